"""Results in cases and not in ratios: for the two sides of a border, and for larger regions."""

from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.gathering import each_fit
from wombling_pymc._fit.panels import Panels, stacked, stacked_draws
from wombling_pymc._util.typing import Bools, Fit, Floats, Ints
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import find_column
from wombling_pymc.posterior._boundaries import contrasts
from wombling_pymc.posterior._boundaries.borders import boundaries
from wombling_pymc.posterior._boundaries.own_data import areas_with_data
from wombling_pymc.posterior._boundaries.question import Question


@dataclass(frozen=True)
class Cases:
    """As (area of the map, panel): the `observed` counts, and those `expected` at a risk of 1.

    A missing or censored count is NaN. Measurements have no expected counts, and 1 stands for them.
    """

    observed: Floats
    expected: Floats

    @classmethod
    def of(cls, fit: Fit, areas: Areas, panels: Panels) -> Self:
        """Of a model of the areas."""
        constants = draws.constants_of(fit)
        if layout.HAS_DATA not in constants:
            raise ValueError(
                "This fit does not hold its counts. Build the model with wp.ArealModel."
            )
        draws.require_aligned(fit)
        low = constants[layout.LOW]
        observed = low.where((low == constants[layout.HIGH]) & (constants[layout.HAS_DATA] > 0))
        expected = constants.get(layout.GIVEN_EXPOSURE, constants[layout.EXPOSURE]).fillna(0)
        expected = expected * constants.get(layout.BASELINE, 1.0)
        expected = expected if contrasts.is_ratio(fit) else 0 * low + 1.0
        rows = draws.area_positions(fit, areas)
        return cls(*(stacked(x)[rows][:, panels.positions] for x in (observed, expected)))


def by_region(
    idata: Fit, areas: Areas, regions: Ints, panels: Panels
) -> tuple[Array, Cases, Bools]:
    """Draws of each region's risk, as `stacked_draws` has them; its totals; and if it has data.

    The cases of several parts are added up as independent, which their own data nearly make them.
    """
    shape = regions.max() + 1, len(panels.positions)
    observed, expected, with_data = np.zeros((3, *shape))
    missed = np.bincount(regions)
    sums: list[Array] = []
    for fit, some, rows, own in each_fit(idata, areas):
        risks = draws.variable(fit, layout.RELATIVE_RISK, layout.AREA)
        cases = Cases.of(fit, some, panels)
        positions = draws.area_positions(fit, some)[own]
        of = regions[rows[own]]
        np.add.at(observed, of, cases.observed[own])
        np.add.at(expected, of, cases.expected[own])
        np.add.at(with_data, of, areas_with_data(fit, risks)[positions][:, panels.positions])
        np.subtract.at(missed, of, 1)
        values = stacked_draws(risks)
        fitted = np.empty((*values.shape[:2], *shape))
        for k, panel in enumerate(panels.positions):
            entries = cases.expected[own, k], (positions, of)
            weights = sparse.csr_array(entries, (len(some), shape[0]))
            for chain, block in enumerate(values):
                fitted[chain, :, :, k] = block[:, :, panel] @ weights
        sums.append(fitted.reshape(1, -1, *shape))
        common = min(x.shape[1] for x in sums)  # parts may differ in their numbers of draws
        sums = [np.sum([x[:, :common] for x in sums], axis=0)]
    observed[missed > 0] = expected[missed > 0] = np.nan  # a part of the region failed
    with np.errstate(invalid="ignore"):  # a region without expected counts has no risk
        return sums[0] / expected, Cases(observed, expected), with_data > 0


def gap_table(
    idata: Fit, areas: Areas, *, names: str | None = None, level: float = 0.95, **rule: Any
) -> gpd.GeoDataFrame:
    """The boundaries as a table for a paper, with the largest gap in cases first.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of counts.
    areas : Areas
        Its map.
    names : str, optional
        A column of the areas' names. By default their ids serve.
    level, **rule
        For `boundaries`, but for ``combine``. They choose the borders. Whatever those compare, the
        table's figures are of the two whole risks.

    Returns
    -------
    GeoDataFrame
        A row for each boundary (``outcome``, ``time``): the names of the ``higher`` and the
        ``lower`` side; each one's counts, from ``higher_observed`` to ``lower_expected``; the
        ``ratio`` with its interval; and the ``excess`` in ``excess_low`` to ``excess_high``. That
        is how many fewer cases the higher side would have at the lower side's risk. The excesses
        of one area's borders overlap, so do not add them up.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.st_louis().in_period("1979-84")
    >>> model = wp.models.car(areas, "homicides", "expected")
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> wp.posterior.gap_table(idata, areas, names="name")["higher"].iloc[0]
    'St. Louis City'
    """
    if not contrasts.is_ratio(idata):
        raise ValueError("Measurements have no cases. Their gaps are the `blv` of `boundaries`.")
    if rule.get("combine"):
        raise ValueError("Cases belong to one outcome and period. Leave out combine=.")
    question = Question.of(idata, areas, layout.RELATIVE_RISK, rule.get("outcome"))
    source = question.source
    cases = Cases.of(idata, areas, source.panels)
    edges = boundaries(idata, areas, level=level, **rule)
    graph = areas.contiguity
    if len(edges) != graph.n_edges * len(source.panels.positions):
        raise ValueError("These boundaries are not of one outcome each, so they have no cases.")
    ratios, direction = question.sides(level)
    flagged = edges[edges["boundary"] & (direction.T.ravel() != 0)]
    panel, border = np.divmod(flagged.index.to_numpy(), graph.n_edges)
    is_left = direction[border, panel] > 0
    ends = np.array([graph.left[border], graph.right[border]])
    sides = dict(zip(("higher", "lower"), np.where(is_left, ends, ends[::-1]), strict=True))

    words = areas.ids if names is None else areas.table[find_column(areas.table, names)]
    columns: dict[str, Any] = {side: words.to_numpy()[rows] for side, rows in sides.items()}
    for side, rows in sides.items():
        columns[f"{side}_observed"] = cases.observed[rows, panel]
        columns[f"{side}_expected"] = cases.expected[rows, panel]
    columns |= {name: ratios[name][border, panel] for name in ("ratio", "ratio_low", "ratio_high")}
    needed, where = np.unique(border, return_inverse=True)
    gaps = source.only(needed).intervals(level)[:, where, panel]
    low, median, high = np.where(is_left, gaps, -gaps[::-1]) * columns["higher_expected"]
    columns |= {"excess": median, "excess_low": low, "excess_high": high}
    labels = pd.DataFrame(flagged.filter(source.panels.axes)).assign(**columns)
    table = gpd.GeoDataFrame(labels, geometry=flagged.geometry)
    table = table.iloc[np.lexsort([-columns["excess"], panel])].reset_index(drop=True)
    table.attrs = edges.attrs
    return table
