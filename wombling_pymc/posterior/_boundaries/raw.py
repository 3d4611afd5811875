"""Boundaries from the raw ratios, with no model: the baseline that the papers start from."""

from collections.abc import Callable, Hashable, Sequence
from typing import Literal

import geopandas as gpd
import numpy as np

from wombling_pymc import layout
from wombling_pymc._cells import doubts
from wombling_pymc._design import columns
from wombling_pymc._design.cells import Cells, Rows, rows_for
from wombling_pymc._design.outcomes import column_names, exposure_columns
from wombling_pymc._fit.gathering import Findings
from wombling_pymc._fit.panels import Panels
from wombling_pymc._util.messages import listing, warn
from wombling_pymc._util.options import check_choice, check_fractions, check_threshold
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.sides import raw_sides
from wombling_pymc.posterior._boundaries import rules
from wombling_pymc.posterior._boundaries.borders import border_table

_SCORES: dict[str, Callable[..., Floats]] = {"norm": np.linalg.norm, "sum": np.sum, "mean": np.mean}


def raw_boundaries(
    areas: Areas,
    outcome: str | Sequence[str],
    expected: str | Sequence[str] | None = None,
    *,
    share: float | None = None,
    threshold: float | None = None,
    log: bool = False,
    combine: Literal["norm", "sum", "mean"] | None = None,
) -> gpd.GeoDataFrame:
    """The absolute differences between neighbours' raw ratios, and the largest of them.

    This ignores how uncertain a ratio is, so small areas dominate, and it finds boundaries on any
    map at all. Use it to see what a model adds.

    Parameters
    ----------
    areas : Areas
        The map.
    outcome, expected : str or list of str
        Columns of counts and expected counts. Without `expected` the values are taken as they are.
    share : float, default 0.1
        Flag this share of the borders, and any that tie with the last.
    threshold : float, optional
        In place of `share`, flag the differences above this.
    log : bool
        Take the differences between the logs of the ratios. A count of 0 then has none.
    combine : {"norm", "sum", "mean"}, optional
        One set of boundaries for several outcomes or periods, from the Euclidean norm, the sum or
        the mean of their absolute differences. It has no higher side. Standardise measurements
        first.

    Returns
    -------
    GeoDataFrame
        ``left``, ``right``, ``blv``, ``boundary``, the ``higher`` side, the ``ratio`` of its value
        to the other's, and the line. ``blv`` is NaN beside an area whose count is missing or
        censored, or whose expected count is 0. ``ratio_low`` and ``ratio_high`` are always NaN.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=5000).draw(1).areas
    >>> edges = wp.posterior.raw_boundaries(areas, "cases", "expected", threshold=0.25)
    >>> int(edges["boundary"].sum())
    4
    """
    check_fractions(share=share)
    check_threshold(threshold)
    check_choice("combine", combine, (None, *_SCORES))
    if share is not None and threshold is not None:
        raise ValueError("Give `share` or `threshold`, but not both.")
    names = column_names(outcome, "outcome")
    bases = exposure_columns(names, expected)
    ratios, panels = raw_ratios(areas, names, bases, by_outcome=not isinstance(outcome, str))
    values = _logs(ratios, areas) if log else ratios
    blv = np.abs(values[areas.contiguity.left] - values[areas.contiguity.right])
    if combine:
        if len(panels.positions) < 2:
            raise ValueError("`combine` needs several outcomes or periods.")
        blv = _SCORES[combine](blv, axis=1, keepdims=True)
        ratios = np.full((len(areas), 1), np.nan)
    if threshold is None:
        share = share or 0.1
        rule, words = "top", f"top {100 * share:g}%"
        boundary = blv > rules.top_cutoff(blv, share)
    else:
        rule, words, boundary = "threshold", f"BLV > {threshold:g}", blv > threshold
    columns = {"blv": blv, "boundary": boundary} | raw_sides(areas, ratios)
    notes = {"on": "raw log ratio" if log else "raw ratio", "rule": rule, "boundary": words}
    return border_table(areas, Findings(panels.combined() if combine else panels, columns, notes))


def raw_ratios(
    areas: Areas, names: Sequence[str], bases: Sequence[str | None], *, by_outcome: bool
) -> tuple[Floats, Panels]:
    """Observed over expected, as (area, panel). It is NaN where either is not known exactly."""
    rows = rows_for(areas, names)
    ratios = np.array([_ratios(rows, *pair) for pair in zip(names, bases, strict=True)])
    ratios = ratios.reshape(-1, len(areas)).T
    axes: dict[str, Sequence[Hashable]] = {layout.OUTCOME: names} if by_outcome else {}
    if isinstance(rows, Cells):
        axes[layout.TIME] = rows.periods.labels.tolist()
    return ratios, Panels(np.arange(ratios.shape[1]), axes)


def _logs(ratios: Floats, areas: Areas) -> Floats:
    if (none := (ratios <= 0).any(axis=1)).any():
        warn(f"A value of 0 or less has no log, so there is no BLV by {listing(areas.ids[none])}.")
    return np.log(np.where(ratios > 0, ratios, np.nan))


def _ratios(areas: Rows, outcome: str, expected: str | None) -> Floats:
    if expected is None:
        return columns.numbers(areas, outcome, missing=True)
    low, high = columns.count_bounds(areas, outcome)
    base = columns.check_expected(areas, outcome, expected, low)
    doubts.check_scale(outcome, expected, low, high, base)
    return np.divide(low, base, out=np.full(len(areas), np.nan), where=(low == high) & (base > 0))
