"""Counts out of a number at risk."""

from typing import Any

import numpy as np
from scipy import special

from wombling_pymc._families.base import NUMPY, CountFamily
from wombling_pymc._util.typing import Floats


class Binomial(CountFamily):
    """Y ~ Binomial(n, expit(predictor)). The risk is that probability over the whole map's."""

    name = "binomial"
    takes_expected = False

    def log_density(self, xp: Any, y: Any, predictor: Any, exposure: Any, **own: Any) -> Any:
        ways = xp.gammaln(exposure + 1) - xp.gammaln(y + 1) - xp.gammaln(exposure - y + 1)
        return ways + y * predictor - exposure * xp.softplus(predictor)

    def mean(self, xp: Any, predictor: Any, exposure: Any) -> Any:
        return exposure * xp.sigmoid(predictor)

    def as_trials(
        self, y: Floats, predictor: Floats, exposure: Floats, **own: Any
    ) -> tuple[Floats, Floats | float]:
        return exposure * np.exp(predictor), 1 / exposure

    def variance(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        return self.mean(NUMPY, predictor, exposure) * special.expit(-predictor)

    def in_scipy(self, stats: Any, predictor: Floats, exposure: Floats, **own: Any) -> Any:
        return stats.binom(np.round(exposure).astype(np.int64), special.expit(predictor))

    def to_risk(self, xp: Any, predictor: Any, baseline: Any) -> Any:
        return xp.sigmoid(predictor) / baseline

    def to_predictor(self, xp: Any, risk: Any, baseline: Any) -> Any:
        probability = xp.minimum(risk * baseline, 1 - 1e-12)  # rounding can reach 1
        return xp.log(probability / (1 - probability))

    def baseline(self, values: Floats, exposure: Floats) -> Floats:
        return np.maximum(values.sum(axis=1), 0.5) / exposure.sum(axis=1)

    def most(self, exposure: Floats) -> Floats:
        return exposure

    def typical(self, low: Floats, high: Floats, exposure: Floats) -> Floats:
        return imputed_counts(low, high, exposure)

    def overall(self, values: Floats, exposure: Floats) -> float:
        return min(super().overall(values, exposure), special.logit(0.999))


def imputed_counts(low: Floats, high: Floats, trials: Floats) -> Floats:
    """Each count's mean within its range, at the most likely probability common to all areas.

    The middle of the range will not do: ``10+`` among a million is not half a million, and the
    lower end will not either, since ``1-9`` among nine is not 1.
    """
    counts = low.copy()
    censored = high > low
    total = trials.sum()
    if not censored.any():
        return counts
    from scipy import optimize

    ranges = np.round([low[censored], high[censored], trials[censored]])

    def score(log_odds: float) -> float:
        probability = special.expit(log_odds)
        counts[censored] = _mean_within(ranges, probability)
        return float(counts.sum() - probability * total)

    # The score falls as the log odds rise. The bounds leave half a case on either side.
    bound = np.log(2 * total - 1)
    if score(-bound) > 0 and score(bound) < 0:
        score(optimize.brentq(score, -bound, bound))
    return counts


def _mean_within(ranges: Floats, probability: float) -> Floats:
    """E[Y | low <= Y <= high], since y P(Y = y) = n p P(Y' = y - 1) with one trial fewer."""
    low, high, trials = ranges
    mass = _mass(ranges, probability)
    shifted = _mass(ranges - 1, probability)
    # A range so far out that its mass underflows holds the count at its nearer end.
    ratio = np.divide(shifted, mass, out=np.ones_like(mass), where=mass > 1e-250)
    return np.clip(trials * probability * ratio, low, high)


def _mass(ranges: Floats, probability: float) -> Floats:
    """The probability of each range, from the tail in which the difference does not cancel."""
    from scipy.stats import binom

    low, high, trials = ranges
    count = binom(trials, probability)
    above, below = count.sf(low - 1) - count.sf(high), count.cdf(high) - count.cdf(low - 1)
    return np.where(low > trials * probability, above, below)
