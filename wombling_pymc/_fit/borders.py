"""How to read the fits of the edge-domain model, whose data and effects lie on the borders."""

from typing import Self

import numpy as np

from wombling_pymc import layout
from wombling_pymc._families.gaussian import Gaussian
from wombling_pymc._fit import draws
from wombling_pymc._fit.observations import Observations
from wombling_pymc._util.typing import Fit, Floats


class LogDifferences(Gaussian):
    """The family of the observations U. They are logs, so the priors need no unit."""

    name = "edge"
    kind = "differences on borders"

    def unit(self, values: Floats) -> float:
        return 1.0


class OnBorders(Observations):
    """The log differences of a fit."""

    fitted = layout.EDGE_DIFFERENCE
    dim = layout.BORDER

    @classmethod
    def from_fit(cls, fit: Fit) -> Self:
        value = layout.EDGE_OBSERVED
        weight = layout.EDGE_WEIGHT
        return cls.read(fit, LogDifferences(), value, value, weight, weight)

    def place_labels(self) -> draws.Array:
        draws.require_whole(self.fit, layout.AREA)
        ids = super().place_labels()
        constants = draws.constants_of(self.fit)
        ends = [ids[constants[end]] for end in (layout.BORDER_LEFT, layout.BORDER_RIGHT)]
        return np.array(["-".join(sorted(pair)) for pair in zip(*ends, strict=True)], dtype=object)


def beyond_noise(fit: Fit, fitted: Floats) -> Floats | None:
    """For each border, the chance of so large a difference between equal risks.

    The model takes noise for a difference like any other, so its posterior cannot say. Given the
    two areas' total, one count is binomial. The difference that is tested is the smaller of the
    observed and the fitted one, so both must stand out. There is no such test for measurements, or
    for several outcomes.
    """
    from scipy.stats import binom

    stored = draws.constants_of(fit)
    if layout.EXPOSURE not in stored:
        return None
    exposure = stored[layout.EXPOSURE].to_numpy()
    total = stored[layout.EDGE_WEIGHT].to_numpy()
    left, right = (exposure[stored[end]] for end in (layout.BORDER_LEFT, layout.BORDER_RIGHT))
    tested = np.minimum(stored[layout.EDGE_OBSERVED].to_numpy(), fitted)
    share = left / np.where(total > 0, left + right, np.inf)
    excess = np.exp(tested) * share * right * (1 - 1e-9)  # in cases, and never above by rounding
    counts = binom(total, share)
    mean = total * share
    return np.minimum(
        1.0, counts.cdf(np.floor(mean - excess)) + counts.sf(np.ceil(mean + excess) - 1)
    )
