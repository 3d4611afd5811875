"""Warn where the mean of a risk, and so of its differences, rests on a few extreme draws."""

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.panels import Outcomes, Panels, stacked_draws
from wombling_pymc._util.doubts import WildMeanWarning
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.typing import Bools, Fit
from wombling_pymc.geography import Areas
from wombling_pymc.posterior._boundaries import contrasts

_MOST_SPREAD = 5
"""A risk's root mean square over its mean. A lognormal that passes it has a mean of five times its
median, and an interval that spans a factor of a thousand."""


def warn_of_wild_means(fit: Fit, areas: Areas, outcome: Outcomes, advice: str) -> None:
    """A risk is the exponential of an effect, so a vague effect gives it a very long tail."""
    if not contrasts.is_ratio(fit):
        return
    values, transform = contrasts.area_variable(fit, layout.RELATIVE_RISK)
    positions = draws.area_positions(fit, areas)
    panels = Panels.of(values, outcome)
    risks = contrasts.Contrasts(stacked_draws(values), positions, None, panels, transform)
    if len(wild := areas.ids[risks.map(_is_wild).any(axis=1)]):
        warn(
            f"The mean risk rests on a few extreme draws in {counted(len(wild), 'area')}: "
            f"{listing(wild)}. The data say little there, as when an area without any is cut off "
            f"from the rest. {advice}",
            WildMeanWarning,
        )


def _is_wild(chunk: Array) -> Bools:
    with np.errstate(all="ignore"):
        relative = chunk / np.abs(chunk).mean(axis=-1, keepdims=True)
        return np.square(relative).mean(axis=-1) > _MOST_SPREAD**2
