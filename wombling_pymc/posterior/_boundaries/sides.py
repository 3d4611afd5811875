"""Which side of each border is the higher in what was compared, and by what ratio."""

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.draws import Array
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.sides import raw_sides, side_columns
from wombling_pymc.posterior._boundaries import contrasts
from wombling_pymc.posterior._boundaries.contrasts import Contrasts


def sides(
    fit: Fit, areas: Areas, on: str, source: Contrasts, mass: float
) -> tuple[dict[str, Array], Floats]:
    """The columns ``higher`` to ``ratio_high``, and the median of left less right in each panel.

    With ``combine="all"`` the columns are of the smallest gap, if all gaps have one direction.
    """
    if not source.has_sign:
        return _from_the_data(fit, areas), np.zeros((len(source.left), 1))
    logs = contrasts.log_ratios(fit, source, on)
    ends = (logs or source).intervals(mass)
    medians = ends[..., 1].astype(np.float64)
    if source.combine == "all":
        smallest = np.take_along_axis(ends, np.abs(medians).argmin(axis=1)[:, None, None], axis=1)
        ends = np.where(np.ptp(np.sign(medians), axis=1)[:, None, None] > 0, np.nan, smallest)
    low, median, high = np.moveaxis(ends.astype(np.float64), -1, 0)
    return side_columns(areas, median, (low, high), are_logs=logs is not None), medians


def _from_the_data(fit: Fit, areas: Areas) -> dict[str, Array]:
    """A model of the borders fits no risks, so the raw ratios must tell, if it has stored them."""
    raw = draws.constants_of(fit).get(layout.RAW_RATIO)
    ratios = np.full(len(areas), np.nan)
    if raw is not None:
        ratios = raw.to_numpy()[draws.area_positions(fit, areas)]
    return raw_sides(areas, ratios[:, None])
