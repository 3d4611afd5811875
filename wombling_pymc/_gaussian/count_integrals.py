"""The compiled average of a count's likelihood over a normal prior of its linear predictor.

At a distance t from some predictor, the log likelihood is ``y t - b(t)`` and a constant. For a
binomial of N trials, ``b(t) = N log(1 + rate exp(t) / N)``. A negative binomial has that form too,
and as N grows it becomes the Poisson's ``rate exp(t)``.
"""

import numpy as np

from wombling_pymc._compiler.kernel import compiled, jit_helper
from wombling_pymc._util.typing import Floats

_NARROW = 0.25**2
"""Up to this variance of an integrand, Laplace's series errs by under 1e-5 after two terms."""

_SETTLED = 1e-3  # in sds; Halley's method then leaves an error of about its cube
_MOST_STEPS = 200


@jit_helper
def _cumulant(rate: float, per_trial: float) -> float:
    return np.log1p(per_trial * rate) / per_trial if per_trial else rate


@jit_helper
def _peak(
    y: float, rate: float, per_trial: float, mean: float, precision: float
) -> tuple[float, float]:
    """Where the integrand is highest, and the rate there."""
    t = 0.0
    for _ in range(_MOST_STEPS):
        slope = rate / (1 + per_trial * rate)
        curvature = slope * (1 - per_trial * slope)
        total = curvature + precision
        step = (y - slope - precision * (t - mean)) / total
        bend = step * curvature * (1 - 2 * per_trial * slope) / (2 * total)
        step /= 1 + max(bend, -0.5)
        if step * step * max(total, 1.0) < _SETTLED**2:
            return t + step, rate * (1 + step + step * step / 2)
        # A step may go as far as the prior's mean. Far beyond that it could overflow.
        step = min(max(step, min(mean - t, 0.0) - 2), max(mean - t, 0.0) + 2)
        t += step
        rate *= np.exp(step)
    return t, rate


@jit_helper
def _series(share: float, chance: float, width: float) -> float:
    """The integral over that of its normal approximation, whose variance is `width`.

    The likelihood gives a `share` of that one's precision, and `chance` is that of each trial.
    """
    spread = chance * (1 - chance)
    third = share * (1 - 2 * chance)  # each is a derivative of b, over the precision
    fourth = share * (1 - 6 * spread)
    fifth = third * (1 - 12 * spread)
    sixth = share * (1 - 30 * spread + 120 * spread**2)
    first_order = 5 * third**2 / 24 - fourth / 8
    second_order = 35 * fourth**2 / 384 - sixth / 48 + 7 * third * fifth / 48
    second_order += third**2 * (385 * third**2 / 1152 - 35 * fourth / 64)
    return 1 + width * (first_order + width * second_order)


@compiled
def log_ratios(
    counts: Floats,
    rates: Floats,
    per_trials: Floats,
    deviations: Floats,
    variances: Floats,
    nodes: Floats,
    weights: Floats,
) -> Floats:
    """The log of the average likelihood over that at t = 0, which is `deviations` above the mean.

    `per_trials` is 1 / N. A wide integrand takes Gauss-Hermite `nodes` and `weights`.
    """
    result = np.empty(rates.shape)
    for s in range(len(rates)):
        for i in range(len(counts)):
            y, per_trial = counts[i], per_trials[s, i]
            mean, precision = -deviations[s, i], 1 / variances[s, i]
            t, rate = _peak(y, rates[s, i], per_trial, mean, precision)
            slope = rate / (1 + per_trial * rate)
            curvature = slope * (1 - per_trial * slope)
            width = 1 / (curvature + precision)
            at_peak = _cumulant(rate, per_trial)
            if width < _NARROW:
                factor = _series(curvature * width, per_trial * slope, width)
            else:
                factor = 0.0
                for k in range(len(nodes)):
                    away = nodes[k] * np.sqrt(width)
                    rise = at_peak - _cumulant(rate * np.exp(away), per_trial)
                    factor += weights[k] * np.exp(rise + away * (slope + away * curvature / 2))
            height = y * t - at_peak + _cumulant(rates[s, i], per_trial)
            height -= precision * (t - mean) ** 2 / 2
            result[s, i] = height + np.log(factor * factor * width * precision) / 2
    return result
