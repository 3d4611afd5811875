"""Draw areas and borders as single collections, which stays quick on the largest maps."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from wombling_pymc import layout
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.plot import style

_RASTER_FROM = 5000  # areas; more polygons than this make a PDF too heavy to open


def draw_areas(ax: Axes, shapes: gpd.GeoSeries, colours: Any, outline: str = style.OUTLINE) -> None:
    """Fill each area, leaving its holes open. Large areas go first, so that enclaves show."""
    paths, owners = _paths(shapes)
    faces = np.broadcast_to(to_rgba_array(colours), (len(shapes), 4))[owners]
    is_large = len(shapes) > _RASTER_FROM
    collection = PathCollection(
        paths,
        facecolors=faces,
        edgecolors=faces if is_large else outline,
        linewidths=0.14 * style.line_width(len(shapes)),
        rasterized=is_large,
    )
    ax.add_collection(collection, autolim=False)
    style.frame(ax, shapes)


def hatch_areas(ax: Axes, shapes: gpd.GeoSeries) -> None:
    """Hatch some areas over their colours."""
    look: dict[str, Any] = {"facecolors": "none", "edgecolors": style.OUTLINE, "linewidths": 0}
    ax.add_collection(PathCollection(_paths(shapes)[0], hatch=style.HATCH, **look), autolim=False)


def _paths(shapes: gpd.GeoSeries) -> tuple[list[Path], Ints]:
    """A path for each polygon, the largest first, and the area that it is part of."""
    geometry = shapely.orient_polygons(shapes.to_numpy())
    parts, owners = shapely.get_parts(geometry, return_index=True)
    order = np.argsort(-shapely.area(parts), kind="stable")
    parts = parts[order]
    owners = owners[order]
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    starts = np.diff(ring_of_point, prepend=-1) > 0
    codes = np.where(starts, Path.MOVETO, Path.LINETO).astype(Path.code_type)
    breaks = np.searchsorted(part_of_ring[ring_of_point], np.arange(1, len(parts)))
    return list(map(Path, np.split(points, breaks), np.split(codes, breaks))), owners


def draw_borders(
    ax: Axes, lines: gpd.GeoSeries, strength: Floats, width: float, colour: str | None = style.INK
) -> None:
    """Draw borders darker and wider with their strength, from 0 (not at all) to 1."""
    shown = np.flatnonzero(strength > 0)
    shown = shown[np.argsort(strength[shown], kind="stable")]
    parts, owners = shapely.get_parts(lines.to_numpy()[shown], return_index=True)
    colours, widths = _ink(strength[shown][owners], width, colour)
    points, part = shapely.get_coordinates(parts, return_index=True)
    pieces = np.split(points, np.searchsorted(part, np.arange(1, len(parts)))) if len(parts) else []
    options: dict[str, Any] = {"capstyle": "round", "joinstyle": "round", "zorder": 3}
    collection = LineCollection(pieces, colors=colours, linewidths=widths, **options)
    ax.add_collection(collection, autolim=False)


def _ink(strength: Floats, width: float, colour: str | None = None) -> tuple[Floats, Floats]:
    """Without a `colour`, that follows the strength too."""
    colours = np.tile(to_rgba(colour), (len(strength), 1)) if colour else style.FUZZY(strength)
    colours[:, 3] = np.minimum(1, 0.15 + 2 * strength)
    return colours, width * (0.25 + 0.75 * strength)


@dataclass(frozen=True)
class LineScale:
    """How a table of borders becomes lines: crisp, or fuzzy by one of its columns."""

    column: str | None
    label: str
    low: float = 0.0
    high: float = 1.0
    inks: Mapping[str, str] | None = None  # for each word of the column `verdict` that is drawn

    @classmethod
    def of(cls, tables: list[gpd.GeoDataFrame], fuzzy: bool | str, quantity: str | None) -> Self:
        """One scale for all of the tables. Its label names the `quantity` that they compare."""
        subject = f" in {quantity}" if quantity else ""
        notes = {name: {t.attrs.get(name) for t in tables} for name in ("boundary", "probability")}
        rule, meaning = (found.pop() if len(found) == 1 else None for found in notes.values())
        written = {text for table in tables for text in table.get("meaning", [None])}
        if meaning is None and len(written) == 1:  # attrs are lost in a merge or a file
            meaning = written.pop()
        if not fuzzy and all("flagged_by" in table for table in tables):
            return cls(None, "A boundary in", inks=style.AGREEMENT)
        if not fuzzy and all("difference" in table and "verdict" in table for table in tables):
            first, second = (tables[0].attrs.get(x, f"the {x}") for x in ("first", "second"))
            note = f" ({_in_words(rule, tables)})" if rule else ""
            return cls(None, f"Gaps in {second}, beside {first}{note}", inks=style.CONTRASTS)
        if not fuzzy and all("verdict" in table for table in tables):
            spans = {(table.attrs.get("start"), table.attrs.get("end")) for table in tables}
            start, end = spans.pop() if len(spans) == 1 else (None, None)
            words = [f"from {start} to {end}"] * bool(start) + [
                f"({_in_words(rule or '', tables)})"
            ] * bool(rule)
            any_found = any((table["verdict"] != "unsure").any() for table in tables)
            subject = "Gaps" if any_found else "No gap clearly changed"
            return cls(None, " ".join([subject, *words]), inks=style.VERDICTS)
        if not fuzzy:
            has_lines = any(has_boundary(table) for table in tables)
            label = ("Boundary" if has_lines else "No boundary") + subject
            if all(table.attrs.get("on") == layout.STEP for table in tables):
                label = "Cliff" if has_lines else "No cliff"
            return cls(None, f"{label} ({_in_words(rule, tables)})" if rule else label)
        prefix = f"Boundaries{subject}: " if quantity else ""
        column = fuzzy if isinstance(fuzzy, str) else "probability"
        for table in tables:
            if column not in table:
                raise ValueError(
                    f'The borders have no column "{column}" to draw by. Set `fuzzy` to one of '
                    f"{listing(table.select_dtypes('float'))}."
                )
        if column == "probability" and meaning:  # a direction is never less likely than not
            label = _in_words(meaning, tables)
            names_quantity = label.startswith(
                ("Probability of a cliff", "Probability that one risk")
            )
            low = 0.5 * meaning.startswith("P(direction)")
            return cls(column, label if names_quantity else prefix + label, low)
        sizes = np.abs(np.concatenate([table[column].to_numpy(float) for table in tables]))
        sizes = sizes[sizes > 0]
        # The very largest would leave all other lines faint.
        most = float(np.quantile(sizes, 0.97, method="higher")) if len(sizes) else 1.0
        return cls(column, prefix + {"blv": "BLV"}.get(column, column.capitalize()), 0.0, most)

    @property
    def heading(self) -> str | None:
        """The title of the legend, unless its one entry says it all."""
        return self.label if self.column or self.inks else None

    def strengths(self, table: gpd.GeoDataFrame) -> dict[Any, Floats]:
        """For each colour of line, a number from 0 to 1 for each row."""
        if self.inks:
            inks = self.inks.items()
            return {ink: (table["verdict"] == word).to_numpy(float) for word, ink in inks}
        if self.column is None:
            return {style.INK: flags(table)}
        values = np.nan_to_num(np.abs(table[self.column].to_numpy(float)))
        return {None: np.clip((values - self.low) / (self.high - self.low), 0, 1)}

    def handles(self, width: float) -> list[Line2D]:
        """Entries for the legend."""
        if self.inks:
            inks = self.inks.items()
            return [Line2D([], [], color=ink, linewidth=width, label=word) for word, ink in inks]
        if self.column is None:
            line = "" if self.label.startswith("No ") else "-"
            return [Line2D([], [], color=style.INK, ls=line, linewidth=width, label=self.label)]
        ticks = np.array(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(self.low, self.high))
        ticks = ticks[(ticks > self.low) & (ticks <= self.high * (1 + 1e-9))]
        colours, widths = _ink(np.minimum(1, (ticks - self.low) / (self.high - self.low)), width)
        return [
            Line2D([], [], color=colour, linewidth=size, label=f"{tick:g}")
            for tick, colour, size in zip(ticks, colours, widths, strict=True)
        ]


def _in_words(note: str, tables: list[gpd.GeoDataFrame]) -> str:
    """Spell out a rule, or what a probability is of."""
    scales = {table.attrs.get("on") for table in tables}
    what = "relative risks differ" if scales == {layout.RELATIVE_RISK} else "sides differ"
    size = re.match(r"P\(difference > ([\d.e+-]+)\)", note)
    if size and scales <= {"log_risk", "log_intensity"}:
        claim = f"one risk is over {np.exp(float(size[1])):.3g} times the other"
        certainty = note[size.end() :]
        is_rule = certainty.startswith(" >")
        note = (
            f"{claim}, probability{certainty}"
            if is_rule
            else f"Probability that {claim}{certainty}"
        )
    note = re.sub(r"\d*\.\d{5,}", lambda long: f"{float(long[0]):.4g}", note)
    for pattern, words in {
        r"P\(difference > ([\d.e+-]+)\) > ([\d.]+)": rf"{what} by over \1, probability > \2",
        r"P\(difference > ([\d.e+-]+)\)": rf"Probability that the {what} by over \1",
        r"P\(cut\) > ([\d.]+)": r"smoothing stops, with probability above \1",
        r"P\(cut\)": "Probability that smoothing stops",
        r"P\(direction\)$": "Probability that the side which looks higher is so",
        r"FDR ([\d.]+%)": r"false discovery rate \1",
        r"BLV >": "difference above",
    }.items():
        note = re.sub(pattern, words, note)
    if scales == {layout.STEP} and note.startswith("Probability that the sides"):
        return "Probability of a cliff"
    return note


def has_boundary(table: gpd.GeoDataFrame) -> bool:
    """Whether any of the borders is flagged."""
    return bool(flags(table).any())


def flags(table: gpd.GeoDataFrame) -> Floats:
    """1 for each border that is drawn as a boundary."""
    return table["boundary"].to_numpy(float) if "boundary" in table else np.ones(len(table))
