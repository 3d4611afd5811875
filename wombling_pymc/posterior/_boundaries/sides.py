"""Which side of each border has the higher risk, and by what ratio."""

from dataclasses import replace
from typing import Any

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.panels import Outcomes, Panels
from wombling_pymc._util.typing import Fit
from wombling_pymc.geography import Areas
from wombling_pymc.geography.sides import raw_sides, side_columns
from wombling_pymc.posterior._boundaries import contrasts


def sides(
    fit: Fit, areas: Areas, panels: Panels, outcome: Outcomes, level: float
) -> dict[str, Array]:
    """The columns ``higher`` to ``ratio_high``, for a table with these panels.

    Where one row stands for several outcomes or periods, the ratio is the geometric mean of theirs.
    """
    chosen: Any = panels.axes.get(layout.OUTCOME, outcome)
    try:
        risks = draws.variable(fit, layout.RELATIVE_RISK, layout.AREA)
        chosen = chosen if layout.OUTCOME in risks.dims else None
        source = contrasts.differences(fit, areas, layout.RELATIVE_RISK, chosen)
    except ValueError:  # the boundaries are on something else, and no risks go with them
        return _from_the_data(fit, areas)
    if source.panels.shape != panels.shape:
        source = replace(source, panels=contrasts.combined(fit, source.panels), combine="mean")
    has_ratio = source.values.min() > 0  # a measurement can be negative
    source = replace(source, transform=np.log if has_ratio else None)
    ends = source.map(lambda chunk: np.stack(draws.interval(chunk, level), axis=-1))
    low, median, high = np.moveaxis(ends.astype(np.float64), -1, 0)
    return side_columns(areas, median, (low, high), are_logs=has_ratio)


def _from_the_data(fit: Fit, areas: Areas) -> dict[str, Array]:
    """A model of the borders fits no risks, so the raw ratios must tell, if it has stored them."""
    raw = draws.constants_of(fit).get(layout.RAW_RATIO)
    ratios = np.full(len(areas), np.nan)
    if raw is not None:
        ratios = raw.to_numpy()[draws.area_positions(fit, areas)]
    return raw_sides(areas, ratios[:, None])
