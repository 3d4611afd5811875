"""How a table of borders becomes lines, and the key that explains them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from wombling_pymc import layout
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats
from wombling_pymc.plot import style
from wombling_pymc.plot.layers import ink
from wombling_pymc.plot.names import common

_NEARLY_ALL = 0.97  # of the lines lie within a scale; the very largest would leave all others faint


@dataclass(frozen=True)
class LineScale:
    """How a table of borders becomes lines: crisp, or fuzzy by one of its columns."""

    column: str | None
    label: str
    low: float = 0.0
    high: float = 1.0
    inks: Mapping[str, str] | None = None  # for each word of the column `verdict` that is drawn
    gap: str | None = None  # the column that sets a boundary's width, from `low` to `high`

    @classmethod
    def of(cls, tables: list[gpd.GeoDataFrame], fuzzy: bool | str, quantity: str | None) -> Self:
        """One scale for all of the tables. Its label names the `quantity` that they compare."""
        if fuzzy:
            return cls._fuzzy(tables, fuzzy if isinstance(fuzzy, str) else "probability", quantity)
        if _all_have(tables, "flagged_by"):
            return cls(None, "A boundary in", inks=style.AGREEMENT)
        rule = _note(tables, "boundary")
        by_rule = f" ({rule_in_words(rule, tables)})" if rule else ""
        if _all_have(tables, "difference", "verdict"):
            first, second = (tables[0].attrs.get(x, f"the {x}") for x in ("first", "second"))
            return cls(None, f"Gaps in {second}, beside {first}{by_rule}", inks=style.CONTRASTS)
        if _all_have(tables, "verdict"):
            start, end = _note(tables, "start"), _note(tables, "end")
            span = f" from {start} to {end}" if start and end else ""
            label = "Trends in gaps" if _note(tables, "trend") else "Gaps"
            if all((table["verdict"] == "unsure").all() for table in tables):
                label = "No gap clearly changed"
            return cls(None, label + span + by_rule, inks=style.VERDICTS)
        kind = f"boundary in {quantity}" if quantity else "boundary"
        if _note(tables, "on") == layout.STEP:
            kind = "cliff"
        if not any(has_boundary(table) for table in tables):
            return cls(None, f"No {kind}{by_rule}")
        return cls(None, kind[0].upper() + kind[1:] + by_rule)._by_size(tables)

    @classmethod
    def _fuzzy(cls, tables: list[gpd.GeoDataFrame], column: str, quantity: str | None) -> Self:
        for table in tables:
            if column not in table:
                raise ValueError(
                    f'The borders have no column "{column}" to draw by. Set `fuzzy` to one of '
                    f"{listing(table.select_dtypes('float'))}."
                )
        prefix = f"Boundaries in {quantity}: " if quantity else ""
        written = common(text for table in tables for text in table.get("meaning", [None]))
        meaning = _note(tables, "probability") or written  # attrs are lost in a merge or a file
        if column == "probability" and meaning:  # a direction is never less likely than not
            label = rule_in_words(meaning, tables)
            if not label.startswith(("Probability of a cliff", "Probability that one risk")):
                label = prefix + label
            return cls(column, label, low=0.5 * meaning.startswith("P(direction)"))
        sizes = np.abs(np.concatenate([table[column].to_numpy(float) for table in tables]))
        sizes = sizes[sizes > 0]
        most = float(np.quantile(sizes, _NEARLY_ALL, method="higher")) if len(sizes) else 1.0
        return cls(column, prefix + {"blv": "BLV"}.get(column, column.capitalize()), high=most)

    def _by_size(self, tables: list[gpd.GeoDataFrame]) -> Self:
        """Fitted gaps get a width each, so that the largest stand out where very many are sure."""
        if not _all_have(tables, "boundary", "blv", "has_data", "ratio_low"):
            return self
        found = pd.concat([pd.DataFrame(table[table["boundary"]]) for table in tables])
        is_measured = any(table.attrs.get("is_measurement") for table in tables)
        is_ratio = not is_measured and found["ratio_low"].notna().all()
        if not is_ratio and len({table.attrs.get("on") for table in tables}) > 1:
            return self  # their units differ
        sized = replace(self, gap="ratio" if is_ratio else "blv")
        most = np.nanquantile(sized._sizes(found), _NEARLY_ALL, method="higher")
        words = "ratio of the two sides" if is_ratio else "difference between the two sides"
        words += f", in {unit}" if (unit := tables[0].attrs.get("unit")) else ""
        return replace(sized, label=f"{self.label}: {words}", high=most) if most > 0 else self

    def _sizes(self, table: pd.DataFrame) -> Floats:
        gaps = np.abs(table[self.gap].to_numpy(float))
        return np.log(gaps) if self.gap == "ratio" else gaps

    @property
    def heading(self) -> str | None:
        """The title of the legend, unless its one entry says it all."""
        return self.label if self.column or self.inks or self.gap else None

    def strengths(self, table: gpd.GeoDataFrame) -> dict[Any, Floats]:
        """For each colour of line, a number for each row: 0 for none, and 1 for a plain one."""
        if self.inks:
            inks = self.inks.items()
            return {shade: (table["verdict"] == word).to_numpy(float) for word, shade in inks}
        if self.gap:
            return {style.INK: flags(table) * self._strength(self._sizes(table))}
        if self.column is None:
            return {style.INK: flags(table)}
        values = np.nan_to_num(np.abs(table[self.column].to_numpy(float)))
        return {None: np.clip((values - self.low) / (self.high - self.low), 0, 1)}

    def _strength(self, sizes: Floats) -> Floats:
        """It grows faster than the gap does, or the many small ones would hide the few large."""
        widest = 2.0  # times a plain boundary's strength, so that it stands out in a small panel
        return widest * (np.nan_to_num(sizes) / self.high).clip(0.2, 1) ** 2.2

    def handles(self, width: float) -> list[Line2D]:
        """Entries for the legend."""
        if self.gap:
            is_ratio = self.gap == "ratio"
            gaps = np.multiply(self.high, [0.3, 0.6, 1])
            digits = 2 + (is_ratio and self.high < np.log(1.5))
            gaps = np.unique(
                [float(f"{x:.{digits}g}") for x in (np.exp(gaps) if is_ratio else gaps)]
            )
            strengths = self._strength(np.log(gaps) if is_ratio else gaps)
            labels = [f"{gap:,g}" + " times" * is_ratio for gap in gaps]
            return _samples(labels, *ink(strengths, width, style.INK))
        if self.inks:
            return _samples(self.inks, self.inks.values(), [width] * len(self.inks))
        if self.column is None:
            line = "" if self.label.startswith("No ") else "-"
            return [Line2D([], [], color=style.INK, ls=line, linewidth=width, label=self.label)]
        ticks = np.array(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(self.low, self.high))
        ticks = ticks[(ticks > self.low) & (ticks <= self.high * (1 + 1e-9))]
        colours, widths = ink(np.minimum(1, (ticks - self.low) / (self.high - self.low)), width)
        return _samples([f"{tick:g}" for tick in ticks], colours, widths)


def _all_have(tables: list[gpd.GeoDataFrame], *columns: str) -> bool:
    return all(column in table for table in tables for column in columns)


def _note(tables: list[gpd.GeoDataFrame], name: str) -> Any:
    """What the ``attrs`` of all tables agree on."""
    return common(table.attrs.get(name) for table in tables)


def _samples(
    labels: Iterable[str], colours: Iterable[Any], widths: Iterable[float]
) -> list[Line2D]:
    entries = zip(labels, colours, widths, strict=True)
    return [
        Line2D([], [], color=shade, linewidth=size, label=words) for words, shade, size in entries
    ]


def without_verdict(table: pd.DataFrame) -> Floats:
    """1 for each border that is not drawn, but lies in a part that failed or did not converge."""
    if layout.PART_STATUS not in table:
        return np.zeros(len(table))
    is_drawn = table["boundary"] if "boundary" in table else table.get("verdict") != "unsure"
    return ((table[layout.PART_STATUS] != layout.DONE) & ~is_drawn).to_numpy(float)


def rule_in_words(note: str, tables: list[gpd.GeoDataFrame]) -> str:
    """Spell out a rule, or what a probability is of."""
    scales = {table.attrs.get("on") for table in tables}
    has_risks = all("ratio_low" not in x or x["ratio_low"].notna().any() for x in tables)
    has_risks = has_risks and not any(x.attrs.get("is_measurement") for x in tables)
    of_risks = has_risks and scales == {layout.RELATIVE_RISK}
    what = "relative risks differ" if of_risks else "sides differ"
    size = re.match(r"P\(difference > ([\d.e+-]+)\)", note)
    if size and scales <= {"log_risk", "log_intensity"}:
        claim = f"one risk is over {np.exp(float(size[1])):.3g} times the other"
        certainty = note[size.end() :]
        if certainty.startswith(" >"):  # a rule
            note = f"{claim}, probability{certainty}"
        else:
            note = f"Probability that {claim}{certainty}"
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
