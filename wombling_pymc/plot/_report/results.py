"""The tables of one analysis, as a report shows them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd

from wombling_pymc import layout, posterior
from wombling_pymc._fit import gathering
from wombling_pymc._util.typing import Fit
from wombling_pymc.geography import Areas
from wombling_pymc.geography.borders import edge_numbers
from wombling_pymc.geography.sides import sizes_and_ratios
from wombling_pymc.models._registry import spec_of
from wombling_pymc.plot.names import Name, split
from wombling_pymc.posterior._boundaries.contrasts import observed_periods

_MANY_PERIODS = 5  # from so many on, a line through all says more than the first and the last do


@dataclass(frozen=True)
class Shown:
    """`edges` over the `column` of an area `summary`, with `names` by id if there are any.

    Attributes
    ----------
    changes : DataFrame, optional
        For data by period.
    signed : DataFrame, optional
        `edges` with their signs, for measurements. Only such an interval can reach below 0.
    subject : str
        What was counted or measured.
    mass : float
        Of the intervals.
    """

    areas: Areas
    edges: gpd.GeoDataFrame
    summary: gpd.GeoDataFrame | None
    column: str = "mean"
    names: pd.Series | None = None
    changes: pd.DataFrame | None = None
    signed: pd.DataFrame | None = None
    subject: str = ""
    mass: float = 0.95

    @classmethod
    def of(cls, idata: Fit, areas: Areas, **rule: Any) -> Self:
        """All that is asked of a fit by default. `rule` is for `posterior.boundaries`."""

        def some(*names: str) -> dict[str, Any]:
            return {name: rule[name] for name in names if name in rule}

        edges = posterior.boundaries(idata, areas, **rule)
        subject = edges.attrs.get(layout.OUTCOME, rule.get("outcome", ""))
        shown = cls(areas, edges, None, subject=subject * isinstance(subject, str))
        shown = replace(shown, mass=rule.get("level", shown.mass))
        kind = gathering.example(idata)
        if spec_of(kind).place != layout.AREA:
            return shown
        if edges.attrs["on"] == layout.STEP:
            risks = some("fdr", "combine", "outcome")
            differ = posterior.boundaries(idata, areas, on=layout.RELATIVE_RISK, **risks)
            edges.insert(edges.shape[1] - 1, "risks_differ", differ["boundary"])
        if edges.attrs.get("is_measurement") and rule.get("combine") != "all":
            asked = some("on", "outcome", "combine", "level")
            shown = replace(shown, signed=posterior.boundaries(idata, areas, signed=True, **asked))
        summary = posterior.area_summary(idata, areas, **some("level", "outcome"))
        if layout.TIME in summary and (periods := int(observed_periods(kind).sum())) > 1:
            asked = some("fdr", "level", "outcome") | {"trend": periods >= _MANY_PERIODS}
            shown = replace(shown, changes=posterior.changes(idata, areas, **asked))
        return replace(shown, summary=summary)

    @property
    def unit(self) -> str:
        """Of a measurement's differences."""
        return self.edges.attrs.get("unit", "")

    @property
    def span(self) -> str:
        """That of the `changes`, which are of the fitted values whatever else is compared."""
        assert self.changes is not None
        span = f"From {self.changes.attrs['start']} to {self.changes.attrs['end']}"
        is_whole = self.edges.attrs["on"] in (layout.RELATIVE_RISK, "log_risk")
        return span if is_whole else f"{span}, in the fitted values as a whole"

    @property
    def has_cliffs(self) -> bool:
        """Whether the boundaries are cliffs, and a second column marks the mere differences."""
        return "risks_differ" in self.edges

    @property
    def kind(self) -> str:
        """What a flagged border is called."""
        return "cliff" if self.has_cliffs else "boundary"

    @property
    def is_ratio(self) -> bool:
        """Whether gaps are told as ratios of risks, and not as differences."""
        has_ratios = bool(self.edges["ratio"].notna().any())
        return has_ratios and not self.edges.attrs.get("is_measurement")

    def borders(self) -> dict[Name, pd.DataFrame]:
        """Each panel in the order of the map, with its ``gap`` in ``gap_low`` to ``gap_high``."""
        edges = self.edges
        if self.is_ratio:
            gaps = [edges[name] for name in ("ratio", "ratio_low", "ratio_high")]
        elif self.signed is None:
            gaps = [edges["blv"].abs(), *(edges.get(end, np.nan) for end in ("low", "high"))]
        else:
            difference, low, high = self.signed[["blv", "low", "high"]].to_numpy().T
            gaps = list(sizes_and_ratios(difference, (low, high), are_logs=False)[0])
        edges = edges.assign(**dict(zip(("gap", "gap_low", "gap_high"), gaps, strict=True)))
        return {name: self.in_map_order(part) for name, part in split(edges).items()}

    def in_map_order(self, edges: pd.DataFrame) -> pd.DataFrame:
        """One panel's rows, numbered like those of ``areas.edges``."""
        left, right = (self.areas.ids.get_indexer(edges[end]) for end in ("left", "right"))
        order = edge_numbers(self.areas.contiguity, left, right).argsort()
        return edges.iloc[order].reset_index(drop=True)
