"""Boundaries from the raw ratios, with no model: the baseline that the papers start from."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np

from wombling_pymc import layout
from wombling_pymc._design import columns
from wombling_pymc._fit.panels import Panels
from wombling_pymc._util import doubts
from wombling_pymc._util.options import check_fractions, check_threshold
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.sides import raw_sides
from wombling_pymc.posterior._boundaries import rules
from wombling_pymc.posterior._boundaries.borders import border_table


def raw_boundaries(
    areas: Areas,
    outcome: str | Sequence[str],
    expected: str | Sequence[str] | None = None,
    *,
    share: float | None = None,
    threshold: float | None = None,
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
    if share is not None and threshold is not None:
        raise ValueError("Give `share` or `threshold`, but not both.")
    names = [outcome] if isinstance(outcome, str) else list(outcome)
    bases = [expected] * len(names) if expected is None or isinstance(expected, str) else expected
    if not names or len(bases) != len(names):
        raise ValueError("Give at least one outcome, and one column of `expected` for each.")
    ratios = np.column_stack([_ratios(areas, *pair) for pair in zip(names, bases, strict=True)])
    blv = np.abs(ratios[areas.contiguity.left] - ratios[areas.contiguity.right])
    if threshold is None:
        share = share or 0.1
        rule, words, boundary = "top", f"top {100 * share:g}%", rules.top_share(blv, share)
    else:
        rule, words, boundary = "threshold", f"BLV > {threshold:g}", blv > threshold
    panels = Panels(
        np.arange(len(names)), {} if isinstance(outcome, str) else {layout.OUTCOME: names}
    )
    table = border_table(
        areas, panels, {"blv": blv, "boundary": boundary} | raw_sides(areas, ratios)
    )
    table.attrs = {"on": "raw ratio", "rule": rule, "boundary": words}
    return table


def _ratios(areas: Areas, outcome: str, expected: str | None) -> Floats:
    if expected is None:
        return columns.numbers(areas, outcome, missing=True)
    low, high = columns.count_bounds(areas, outcome)
    base = columns.check_expected(areas, outcome, expected, low)
    doubts.warn_of_scale(outcome, expected, low, high, base)
    return np.divide(low, base, out=np.full(len(areas), np.nan), where=(low == high) & (base > 0))
