"""What an analysis found, in plain sentences."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wombling_pymc import layout
from wombling_pymc._util.messages import counted, listing
from wombling_pymc.plot._report.results import Shown
from wombling_pymc.plot.fills import quantity_of_lines
from wombling_pymc.plot.lines import rule_in_words
from wombling_pymc.posterior._boundaries.decision import CUT
from wombling_pymc.posterior._boundaries.rules import part_status


@dataclass(frozen=True)
class Teller:
    """`names` are the areas', by id. A table of `edges` is one panel of `Shown.borders`."""

    shown: Shown
    names: pd.Series

    def of_panel(self, edges: pd.DataFrame) -> list[str]:
        """A paragraph on the gaps, and one on what qualifies them."""
        found = edges[edges["boundary"]].sort_values("gap", ascending=False)
        main = self._largest(found, edges) if len(found) else self._why_none(edges)
        return [text for text in (" ".join(main), " ".join(self._doubts(edges))) if text]

    def of_changes(self, changes: pd.DataFrame) -> str:
        """Which gaps of one outcome changed."""
        span = self.shown.span
        caution = "A line that comes or goes between periods does not show a change."
        sure = changes[changes["verdict"] != "unsure"]
        if sure.empty:
            return f"{span}, no gap clearly widened or narrowed. {caution}"
        counts = sure["verdict"].value_counts()
        row = sure.loc[sure["change"].abs().idxmax()]
        ends = row[["before", "after"]].to_numpy(float)
        before, after = map(self._gap, np.exp(ends) if self.shown.is_ratio else ends)
        return (
            f"{span}, {counted(counts.get('widened', 0), 'gap')} clearly widened and "
            f"{counts.get('narrowed', 0):,} narrowed. The largest change is between "
            f"{self.names[row['left']]} and {self.names[row['right']]}: from {before} to {after}. "
            f"{caution}"
        )

    def terms(self) -> dict[str, str]:
        """The page's words, and what they mean."""
        shown = self.shown
        quantity = "zone's level" if shown.has_cliffs else "risk"
        gap = f"How many times as high the {quantity} is on one side of a border as on the other."
        terms = {
            self.shown.kind: self._meaning.capitalize() + ".",
            "gap": gap if shown.is_ratio else "The difference between the two sides of a border.",
            "interval": f"The range that holds the true value with a probability of "
            f"{100 * shown.mass:g}%, if the model is right.",
            "how sure": rule_in_words(shown.edges.attrs.get("probability", ""), [shown.edges])
            + ".",
            "borrowed": "The model is sure, but the border's own data do not say so.",
            "close call": "Another run of the same analysis could change the verdict.",
        }
        if self._is_scan:
            terms["how sure"] = "If one border alone is a boundary, the chance that it is this one."
        if shown.is_ratio:
            terms["relative risk"] = "An area's cases over those expected, without the noise."
        return {word.capitalize(): text for word, text in terms.items()}

    @property
    def _is_scan(self) -> bool:
        return "improvement" in self.shown.edges

    @property
    def _rate(self) -> str | None:
        """The false discovery rate, if the rule holds one."""
        found = re.match(r"FDR ([\d.]+%)", self.shown.edges.attrs.get("boundary", ""))
        return found and found[1]

    @property
    def _meaning(self) -> str:
        if self.shown.has_cliffs:
            return "a border at which the map steps from one level to another"
        if self._rate:
            return "a border whose two sides differ beyond doubt"
        rule = rule_in_words(self.shown.edges.attrs.get("boundary", ""), [self.shown.edges])
        return (
            f"a border that meets the chosen rule ({rule})" if rule else "a border that was chosen"
        )

    def _gap(self, size: float) -> str:
        if self.shown.is_ratio:
            return f"{rounded(size)} times"
        return f"{rounded(size)} {self.shown.unit}".strip()

    def _comparison(self, row: pd.Series) -> str:
        """The two sides of one border."""
        ends = [row["left"], row["right"]]
        higher, lower = (self.names[x] for x in (ends[::-1] if row["higher"] == ends[1] else ends))
        if pd.isna(row["higher"]) or not np.isfinite(row["gap"]):
            return f"between {higher} and {lower}"
        if not self.shown.is_ratio:
            return f"{higher} is {self._gap(row['gap'])} above {lower}"
        quantity = "level" if self.shown.has_cliffs else "risk"
        return f"{higher} has {self._gap(row['gap'])} the {quantity} of {lower}"

    def _largest(self, found: pd.DataFrame, edges: pd.DataFrame) -> Iterator[str]:
        first, *others = (row for _, row in found.head(3).iterrows())
        interval = f"{100 * self.shown.mass:g}% interval"
        ends = first[["gap_low", "gap_high"]].to_numpy(float)
        within = f" ({interval} {' to '.join(map(rounded, ends))})" * bool(np.isfinite(ends).all())
        yield f"The largest gap: {self._comparison(first)}{within}."
        if others:
            yield f"Next, {'; and '.join(map(self._comparison, others))}."
        verb = "is" if len(found) == 1 else "are each"
        kind = self.shown.kind
        yield f"Of {len(edges):,} borders, {len(found):,} {verb} a {kind}: {self._meaning}."
        if self._rate:
            yield f"Up to {self._rate} of such finds are expected to be false."
        if self._is_scan:
            yield "This method ranks the borders, and cannot say whether any is a true boundary."

    def _why_none(self, edges: pd.DataFrame) -> Iterator[str]:
        yield f"None of the {len(edges):,} borders is a {self.shown.kind}: {self._meaning}."
        judged = edges[edges["has_data"]] if "has_data" in edges else edges
        if judged.empty:
            return
        if "q_value" in judged:
            judged = judged[judged["q_value"] == judged["q_value"].min()]
        notes = self.shown.edges.attrs
        is_of_cuts = notes.get("probability") == CUT
        evidence = "gap_low" if is_of_cuts and notes.get("rule") != "cut" else "probability"
        row = judged.nlargest(1, evidence).iloc[0]
        chance = _percent(row["probability"])
        sure = f"and a cut there is {chance} likely" if is_of_cuts else f"which is {chance} sure"
        yield f"The nearest: {self._comparison(row)}, {sure}."
        if notes.get("rule") == "fdr" and not self.shown.has_cliffs and not is_of_cuts:
            yield "Among so many borders a few look that sure by chance, so the rule asks for more."
        yield "That does not show an even map: where data are few, large gaps can be missed."

    def _doubts(self, edges: pd.DataFrame) -> Iterator[str]:
        if (quantity := quantity_of_lines(edges, None)) and not self.shown.has_cliffs:
            yield f"These gaps are in the {quantity}."
        if self.shown.has_cliffs:
            count = int((edges["risks_differ"] & ~edges["boundary"]).sum())
            yield f"Across {counted(count, 'other border')} the sides differ, with no clear cliff."
        if (doubted := part_status(edges) != layout.DONE).any():
            yield (
                f"The fit failed or did not converge at {counted(doubted.sum(), 'border')}, so a "
                f"missing line means nothing there. They lie in part "
                f"{listing(edges.loc[doubted, layout.PART].unique())}."
            )
        if layout.FORECAST in edges and edges[layout.FORECAST].all():
            yield "This period has no data, so its figures are forecasts and get no verdict."
        elif "has_data" in edges and (count := int((~edges["has_data"] & ~doubted).sum())):
            yield f"There is no verdict on {counted(count, 'border')} without data on a side."


def rounded(value: float, spread: float = 0.0) -> str:
    """Two digits are all that such an estimate has, and three tell 1.04 from 1.

    Estimates that vary little about a large mean need more: as many as show two of their `spread`.
    """
    digits = 3 if 0.9 < value < 1.2 else 2
    if 0 < spread < abs(value):
        digits = max(digits, 2 + int(np.floor(np.log10(abs(value))) - np.floor(np.log10(spread))))
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def _percent(probability: float) -> str:
    return "over 99.9%" if probability > 0.999 else f"{probability:.1%}"
