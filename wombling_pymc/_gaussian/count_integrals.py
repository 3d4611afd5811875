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
_COMMON_STEPS = 2  # which settle nearly all
_MOST_STEPS = 200


@jit_helper
def _cumulant(rate: float, per_trial: float) -> float:
    return np.log1p(per_trial * rate) / per_trial if per_trial else rate


@jit_helper
def _step(y: float, rate: float, per_trial: float, away: float, precision: float) -> float:
    """Halley's, towards the integrand's peak, from a point `away` above the prior's mean."""
    slope = rate / (1 + per_trial * rate)
    curvature = slope * (1 - per_trial * slope)
    total = curvature + precision
    step = (y - slope - precision * away) / total
    step /= 1 + max(step * curvature * (1 - 2 * per_trial * slope) / (2 * total), -0.5)
    # A step may go as far as the prior's mean. Far beyond that it could overflow.
    return min(max(step, min(-away, 0.0) - 2), max(-away, 0.0) + 2)


@jit_helper
def _peaks(
    counts: Floats, rates: Floats, per_trials: Floats, deviations: Floats, precisions: Floats
) -> tuple[Floats, Floats]:
    """Where each integrand is highest, and the rate there. All take their steps together."""
    peaks = np.zeros(len(counts))
    steps = np.zeros(len(counts))
    rates = rates.copy()
    for _ in range(_COMMON_STEPS):
        for i in range(len(counts)):
            rates[i] *= np.exp(steps[i]) if steps[i] else 1.0
        for i in range(len(counts)):
            away = peaks[i] + deviations[i]
            steps[i] = _step(counts[i], rates[i], per_trials[i], away, precisions[i])
            peaks[i] += steps[i]
    for i in range(len(counts)):
        step = steps[i]
        for _ in range(_MOST_STEPS):
            if step * step * (rates[i] + precisions[i] + 1) < _SETTLED**2:
                break
            rates[i] *= np.exp(step)
            away = peaks[i] + deviations[i]
            step = _step(counts[i], rates[i], per_trials[i], away, precisions[i])
            peaks[i] += step
        rates[i] *= 1 + step + step * step / 2
    return peaks, rates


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
    factors = np.empty(len(counts))
    widths = np.empty(len(counts))
    # Loops that do little to many counts take vector instructions, so each stage has its own.
    for s in range(len(rates)):
        per_trial = per_trials[s]
        precisions = 1 / variances[s]
        peaks, at_peaks = _peaks(counts, rates[s], per_trial, deviations[s], precisions)
        slopes = at_peaks / (1 + per_trial * at_peaks)
        for i in range(len(counts)):
            chance = per_trial[i] * slopes[i]
            curvature = slopes[i] * (1 - chance)
            widths[i] = 1 / (curvature + precisions[i])
            factors[i] = _series(curvature * widths[i], chance, widths[i])
        for i in range(len(counts)):
            at_peak = _cumulant(at_peaks[i], per_trial[i])
            if widths[i] >= _NARROW:
                curvature = slopes[i] * (1 - per_trial[i] * slopes[i])
                factors[i] = 0.0
                for k in range(len(nodes)):
                    away = nodes[k] * np.sqrt(widths[i])
                    rise = at_peak - _cumulant(at_peaks[i] * np.exp(away), per_trial[i])
                    rise += away * (slopes[i] + away * curvature / 2)
                    factors[i] += weights[k] * np.exp(rise)
            height = counts[i] * peaks[i] - at_peak + _cumulant(rates[s, i], per_trial[i])
            height -= precisions[i] * (peaks[i] + deviations[s, i]) ** 2 / 2
            result[s, i] = height + np.log(factors[i] ** 2 * widths[i] * precisions[i]) / 2
    return result
