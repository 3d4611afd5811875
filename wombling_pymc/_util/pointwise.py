"""Criteria from a pointwise log likelihood, whose axes are (sample, observation)."""

import numpy as np
from scipy.special import softmax

from wombling_pymc._util import compat
from wombling_pymc._util.typing import Floats

HIGH_K = 0.7
"""A larger Pareto k marks an observation whose LOO term cannot be trusted."""

_SHORTEST_TAIL = 5  # draws, to which a Pareto distribution is fitted


def log_mean(values: Floats) -> Floats:
    """The log of the mean density over the samples."""
    top = values.max(axis=0)
    return top + np.log(np.exp(values - top).mean(axis=0))


def waic_terms(values: Floats) -> Floats:
    """Each observation's log mean density, and its penalty."""
    return np.array([log_mean(values), values.var(axis=0, ddof=1)])


def waic(terms: Floats) -> dict[str, float]:
    """From the `waic_terms` of all observations."""
    density, penalty = terms
    elpd = density - penalty
    return {
        "waic": -2 * elpd.sum(),
        "se": 2 * error_of_sum(elpd),
        "p_waic": penalty.sum(),
        "elpd_waic": elpd.sum(),
    }


def error_of_sum(terms: Floats) -> float:
    """The standard error of a sum over observations."""
    return float(np.sqrt(len(terms) * terms.var()))


def loo_terms(values: Floats, length: int | None = None) -> Floats:
    """Each observation's elpd and Pareto k, by Pareto-smoothed importance sampling.

    This is ``az.loo`` with ``reff=1`` (Vehtari and others 2024), for many observations at once.
    """
    length = compat.pareto_tail(len(values)) if length is None else length
    least = values.min(axis=0)
    ratios = np.exp(least - values).T.copy()
    ratios.partition(-length - 1)
    body = ratios[:, : len(values) - length]
    raw = np.sort(ratios[:, len(values) - length :]).clip(1e-300)
    smoothed, k = raw, np.full(len(raw), np.inf)
    if length >= _SHORTEST_TAIL:
        smoothed, k = _smoothed(raw, cutoff=body[:, -1:])
    # In the body, a weight times its density is always the same.
    total = body.shape[1] + (smoothed / raw).sum(axis=1)
    found = np.array([least + np.log(total / (body.sum(axis=1) + smoothed.sum(axis=1))), k])
    if not compat.pareto_tail_has_ties():  # a sampler that rejects a move repeats a weight
        above = (raw > body[:, -1:].clip(1e-300)).sum(axis=1)
        for shorter in np.unique(above[(above > 0) & (above < length)]):
            found[:, above == shorter] = loo_terms(values[:, above == shorter], int(shorter))
    return found


def _smoothed(tails: Floats, cutoff: Floats) -> tuple[Floats, Floats]:
    """Quantiles of the generalised Pareto fit to each row, and its k (Zhang & Stephens 2009)."""
    excess = tails - cutoff
    n = excess.shape[1]
    quartile = excess[:, int(n / 4 + 0.5) - 1, None]
    size = 30 + int(np.sqrt(n))  # their grid, and below it their prior
    with np.errstate(all="ignore"):  # weights that are all equal have no tail to fit
        grid = 1 / excess[:, -1:] + (1 - np.sqrt(size / np.arange(0.5, size))) / (3 * quartile)
        shapes = np.column_stack([np.log1p(-x[:, None] * excess).mean(axis=1) for x in grid.T])
        weights = softmax(n * (np.log(-grid / shapes) - shapes - 1), axis=1)
        theta = (weights * grid).sum(axis=1, keepdims=True)
        k = np.log1p(-theta * excess).mean(axis=1, keepdims=True)
        scale = -k / theta
        k = (n * k + 10 * 0.5) / (n + 10)  # as if ten more draws had shown a k of 0.5
        quantiles = cutoff + scale * np.expm1(-k * np.log1p(-np.arange(0.5, n) / n)) / k
    if compat.pareto_tail_has_ties():
        k[quartile <= excess[:, :1]] = np.nan  # a quarter of the tail is tied
    return np.where(np.isfinite(k), quantiles.clip(max=1), tails), k[:, 0]
