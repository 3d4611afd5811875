"""The probability of a binomial outcome over the whole map, when some counts are censored."""

import numpy as np
from scipy import optimize, special

from wombling_pymc._typing import Floats


def imputed_counts(low: Floats, high: Floats, trials: Floats) -> Floats:
    """Each count's mean within its range, at the most likely probability common to all areas.

    The middle of the range will not do: ``10+`` among a million is not half a million, and the
    lower end will not either, since ``1-9`` among nine is not 1.
    """
    counts, censored, total = low.copy(), high > low, trials.sum()
    if not censored.any():
        return counts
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
    mass, shifted = _mass(ranges, probability), _mass(ranges - 1, probability)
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
