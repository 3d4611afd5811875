"""How a table of borders becomes lines, and the key that explains them."""

import re
from collections.abc import Mapping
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
            note = f" ({rule_in_words(rule, tables)})" if rule else ""
            return cls(None, f"Gaps in {second}, beside {first}{note}", inks=style.CONTRASTS)
        if not fuzzy and all("verdict" in table for table in tables):
            spans = {(table.attrs.get("start"), table.attrs.get("end")) for table in tables}
            start, end = spans.pop() if len(spans) == 1 else (None, None)
            words = [f"from {start} to {end}"] * bool(start) + [
                f"({rule_in_words(rule or '', tables)})"
            ] * bool(rule)
            any_found = any((table["verdict"] != "unsure").any() for table in tables)
            kind = "Trends in gaps" if all(x.attrs.get("trend") for x in tables) else "Gaps"
            subject = kind if any_found else "No gap clearly changed"
            return cls(None, " ".join([subject, *words]), inks=style.VERDICTS)
        if not fuzzy:
            has_lines = any(has_boundary(table) for table in tables)
            label = ("Boundary" if has_lines else "No boundary") + subject
            if all(table.attrs.get("on") == layout.STEP for table in tables):
                label = "Cliff" if has_lines else "No cliff"
            plain = cls(None, f"{label} ({rule_in_words(rule, tables)})" if rule else label)
            return plain._by_size(tables) if has_lines else plain
        prefix = f"Boundaries{subject}: " if quantity else ""
        column = fuzzy if isinstance(fuzzy, str) else "probability"
        for table in tables:
            if column not in table:
                raise ValueError(
                    f'The borders have no column "{column}" to draw by. Set `fuzzy` to one of '
                    f"{listing(table.select_dtypes('float'))}."
                )
        if column == "probability" and meaning:  # a direction is never less likely than not
            label = rule_in_words(meaning, tables)
            names_quantity = label.startswith(
                ("Probability of a cliff", "Probability that one risk")
            )
            low = 0.5 * meaning.startswith("P(direction)")
            return cls(column, label if names_quantity else prefix + label, low)
        sizes = np.abs(np.concatenate([table[column].to_numpy(float) for table in tables]))
        sizes = sizes[sizes > 0]
        most = float(np.quantile(sizes, _NEARLY_ALL, method="higher")) if len(sizes) else 1.0
        return cls(column, prefix + {"blv": "BLV"}.get(column, column.capitalize()), 0.0, most)

    def _by_size(self, tables: list[gpd.GeoDataFrame]) -> Self:
        """Fitted gaps get a width each, so that the largest stand out where very many are sure."""
        if not all({"boundary", "blv", "has_data", "ratio_low"} <= set(table) for table in tables):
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
            inks = self.inks.items()
            return [
                Line2D([], [], color=shade, linewidth=width, label=word) for word, shade in inks
            ]
        if self.column is None:
            line = "" if self.label.startswith("No ") else "-"
            return [Line2D([], [], color=style.INK, ls=line, linewidth=width, label=self.label)]
        ticks = np.array(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(self.low, self.high))
        ticks = ticks[(ticks > self.low) & (ticks <= self.high * (1 + 1e-9))]
        colours, widths = ink(np.minimum(1, (ticks - self.low) / (self.high - self.low)), width)
        return _samples([f"{tick:g}" for tick in ticks], colours, widths)


def _samples(labels: list[str], colours: Floats, widths: Floats) -> list[Line2D]:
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
    what = (
        "relative risks differ"
        if scales == {layout.RELATIVE_RISK} and has_risks
        else "sides differ"
    )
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
