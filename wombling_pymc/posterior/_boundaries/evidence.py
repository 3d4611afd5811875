"""What the draws say of each border. Results have the axes (border, panel).

Those that a verdict rests on have a first axis more, from `monte_carlo.with_doubt`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import entr

from wombling_pymc._fit import monte_carlo
from wombling_pymc._fit.draws import Array, interval, steady_mean
from wombling_pymc._util.typing import Bools, Floats
from wombling_pymc.posterior._boundaries import rules
from wombling_pymc.posterior._boundaries.contrasts import Contrasts

_EPSILONS = np.geomspace(0.01, 1000, 1158)  # in steps of 1%


def sizes(
    contrasts: Contrasts, *, signed: bool, median: bool, mass: float
) -> tuple[Floats, Floats, Floats]:
    """The BLV, with its doubt, and the two ends of its interval."""

    def centre(values: Array) -> Array:
        return interval(values, mass)[1] if median else steady_mean(values)

    def summarise(chunk: Array) -> Array:
        values = chunk if signed else contrasts.least_over_panels(np.abs(chunk))
        low, _, high = interval(values, mass)
        ends = np.stack([low, high], axis=-1)
        return np.concatenate([ends, monte_carlo.by_batch(centre, values)], axis=-1)

    found = contrasts.map(summarise)
    return monte_carlo.with_doubt(found[..., 2:]), found[..., 0], found[..., 1]


def probability(contrasts: Contrasts, event: Callable[[Array], Array]) -> Floats:
    """The probability of an event, with its doubt."""
    shares = contrasts.map(lambda chunk: monte_carlo.by_batch(monte_carlo.mean, event(chunk)))
    return monte_carlo.with_doubt(shares).clip(0, 1)


def exceeds(contrasts: Contrasts, threshold: float | Floats, chunk: Array) -> Bools:
    """For each draw, whether the difference is larger than the threshold."""
    least = np.asarray(threshold, chunk.dtype).reshape(-1, 1)
    return contrasts.least_over_panels(np.abs(chunk) > least)


def agrees(contrasts: Contrasts, chunk: Array) -> Bools:
    """For each draw, whether the difference has its more probable sign (for a size: is above 0)."""
    positive = chunk > 0
    if not contrasts.has_sign:
        return positive
    mostly = 2 * np.count_nonzero(positive, axis=-1, keepdims=True) >= contrasts.n_samples
    return contrasts.least_over_panels((positive & mostly) | ((chunk < 0) & ~mostly))


def direction(contrasts: Contrasts) -> Floats:
    """The probability that the side that looks higher is higher."""
    return probability(contrasts, lambda chunk: agrees(contrasts, chunk))


def clearance(contrasts: Contrasts, mass: float) -> Floats:
    """How far the central interval of the signed difference lies from zero, if it is positive."""

    def distance(values: Array) -> Array:
        low, _, high = interval(values, mass)
        return contrasts.least_over_panels(np.maximum(low, -high) if contrasts.has_sign else low)

    return monte_carlo.with_doubt(contrasts.map(lambda x: monte_carlo.by_batch(distance, x)))


def separation(contrasts: Contrasts, mass: float) -> Floats:
    """How far apart the central intervals of the two areas' own values lie."""
    if contrasts.right is None or contrasts.combine:
        raise ValueError("A frontier compares two areas' intervals, in one outcome and period.")
    areas = replace(contrasts, left=np.arange(contrasts.values.shape[2]), right=None)

    def end(k: int) -> Floats:
        return areas.map(lambda chunk: monte_carlo.by_batch(lambda x: interval(x, mass)[k], chunk))

    low, high = end(0), end(2)
    left, right = contrasts.left, contrasts.right
    return monte_carlo.with_doubt(np.maximum(low[left] - high[right], low[right] - high[left]))


def tail_area(contrasts: Contrasts) -> Floats:
    """Twice the posterior mass beyond zero, from the mean and the standard deviation.

    Counting draws would not do: a map of 10,000 borders needs tail areas near 0.000005.
    """

    def summarise(chunk: Array) -> Array:
        scores = monte_carlo.by_batch(monte_carlo.score, chunk)
        return contrasts.least_over_panels(np.abs(scores) if contrasts.has_sign else scores)

    return rules.two_sided(monte_carlo.with_doubt(contrasts.map(summarise)))


def epsilon_probability(contrasts: Contrasts) -> tuple[Floats, Floats]:
    """The probability of a difference beyond epsilon standard deviations, and each epsilon.

    An outcome's epsilon is the one that gives its probabilities the largest summed entropy.
    """

    def standardised(chunk: Array) -> Array:
        size = np.abs(chunk) if contrasts.has_sign else chunk
        spread = chunk.std(axis=-1, keepdims=True)
        with np.errstate(over="ignore"):
            return contrasts.least_over_panels(size / spread.clip(np.finfo(spread.dtype).tiny))

    shares = np.linspace(0, 1, contrasts.n_samples + 1)
    entropy = entr(shares) + entr(1 - shares)

    def summed_entropy(chunk: Array) -> Array:
        ordered = np.sort(standardised(chunk), axis=-1)
        grid = _EPSILONS.astype(ordered.dtype)
        below = [[row.searchsorted(grid, "right") for row in border] for border in ordered]
        return entropy[np.array(below)].sum(axis=0)

    epsilon = _EPSILONS[np.argmax(sum(map(summed_entropy, contrasts)), axis=-1)]
    return probability(contrasts, lambda chunk: standardised(chunk) > epsilon[:, None]), epsilon
