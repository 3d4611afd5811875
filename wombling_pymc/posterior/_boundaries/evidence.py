"""What the draws say of each border. Every result has the axes (border, panel)."""

import numpy as np
from scipy.special import entr, ndtr

from wombling_pymc._fit.draws import Array, interval
from wombling_pymc._util.typing import Bools, Floats
from wombling_pymc.posterior._boundaries.contrasts import Contrasts

_EPSILONS = np.geomspace(0.01, 1000, 1158)  # in steps of 1%


def sizes(contrasts: Contrasts, *, signed: bool, median: bool, level: float) -> Floats:
    """The BLV and the two ends of its interval, stacked along a first axis."""

    def summarise(chunk: Array) -> Array:
        values = chunk if signed else contrasts.least_over_panels(np.abs(chunk))
        low, middle, high = interval(values, level)
        return np.stack([middle if median else values.mean(axis=-1), low, high], axis=-1)

    return np.moveaxis(contrasts.map(summarise), -1, 0)


def exceeds(contrasts: Contrasts, chunk: Array, threshold: float | Floats) -> Bools:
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


def exceedance(contrasts: Contrasts, threshold: float | Floats) -> Floats:
    """The probability that the difference is larger than the threshold."""
    return contrasts.map(lambda chunk: exceeds(contrasts, chunk, threshold).mean(axis=-1))


def direction(contrasts: Contrasts) -> Floats:
    """The probability that the side that looks higher is higher."""
    return contrasts.map(lambda chunk: agrees(contrasts, chunk).mean(axis=-1))


def cut_probability(cuts: Contrasts) -> Floats:
    """The probability that smoothing stops at the border."""
    return cuts.map(lambda chunk: cuts.least_over_panels(chunk).mean(axis=-1, dtype=np.float64))


def excludes_zero(contrasts: Contrasts, level: float) -> Bools:
    """Whether the central interval of the signed difference lies on one side of zero."""

    def summarise(chunk: Array) -> Array:
        low, _, high = interval(chunk, level)
        return contrasts.least_over_panels(
            (low > 0) | (high < 0) if contrasts.has_sign else low > 0
        )

    return contrasts.map(summarise)


def tail_area(contrasts: Contrasts) -> Floats:
    """Twice the posterior mass beyond zero, from the mean and the standard deviation.

    Counting draws would not do: a map of 10,000 borders needs tail areas near 0.000005.
    """

    def summarise(chunk: Array) -> Array:
        score = _ratio(chunk.mean(axis=-1), chunk.std(axis=-1)).astype(np.float64)
        return contrasts.least_over_panels(np.abs(score) if contrasts.has_sign else score)

    return np.minimum(1.0, 2 * ndtr(-contrasts.map(summarise)))


def epsilon_probability(contrasts: Contrasts) -> tuple[Floats, Floats]:
    """The probability of a difference beyond epsilon standard deviations, and each epsilon.

    An outcome's epsilon is the one that gives its probabilities the largest summed entropy.
    """

    def standardised(chunk: Array) -> Array:
        size = np.abs(chunk) if contrasts.has_sign else chunk
        return contrasts.least_over_panels(_ratio(size, chunk.std(axis=-1, keepdims=True)))

    shares = np.linspace(0, 1, contrasts.n_samples + 1)
    entropy = entr(shares) + entr(1 - shares)

    def summed_entropy(chunk: Array) -> Array:
        ordered = np.sort(standardised(chunk), axis=-1)
        grid = _EPSILONS.astype(ordered.dtype)
        below = [[row.searchsorted(grid, "right") for row in border] for border in ordered]
        return entropy[np.array(below)].sum(axis=0)

    epsilon = _EPSILONS[np.argmax(sum(map(summed_entropy, contrasts)), axis=-1)]
    beyond = contrasts.map(lambda chunk: (standardised(chunk) > epsilon[:, None]).mean(axis=-1))
    return beyond, epsilon


def _ratio(value: Array, spread: Array) -> Array:
    """Divide, with a difference that is 0 in every draw counting as no evidence."""
    with np.errstate(over="ignore"):
        return value / np.maximum(spread, np.finfo(spread.dtype).tiny)
