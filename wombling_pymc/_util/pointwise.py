"""Sums over a pointwise log likelihood."""

from collections.abc import Iterable

import numpy as np
from scipy.special import logsumexp

from wombling_pymc._util.typing import Floats

HIGH_K = 0.7
"""A larger Pareto k marks an observation whose LOO term cannot be trusted."""


def waic(chunks: Iterable[Floats]) -> dict[str, float]:
    """From runs of observations, each as (sample, observation)."""
    parts = [(logsumexp(x, axis=0) - np.log(len(x)), x.var(axis=0, ddof=1)) for x in chunks]
    density, penalty = np.concatenate(parts, axis=1)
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
