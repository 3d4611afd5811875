"""How far an estimate from the draws could move in another run, by the method of batches."""

from collections.abc import Callable

import numpy as np

from wombling_pymc._fit.draws import Array
from wombling_pymc._util.typing import Bools, Floats

_BATCHES = 20
"""Enough to know the error to a sixth, and few enough that each outlasts a chain's memory."""

_ERRORS = 3
"""So many Monte Carlo errors from the rule's limit, a verdict changes once in hundreds of runs."""


def mean(values: Array) -> Floats:
    """Over the draws, which are the last axis."""
    return values.mean(axis=-1, dtype=np.float64)


def score(values: Array) -> Floats:
    """The mean over the standard deviation. What is 0 in every draw is no evidence, and has 0."""
    spread = values.std(axis=-1).astype(np.float64)
    return values.mean(axis=-1) / np.maximum(spread, 1e-100)


def by_batch(statistic: Callable[[Array], Array], values: Array, batches: int = _BATCHES) -> Floats:
    """A statistic of the last axis, whose place it takes: of all draws, and then of each batch."""
    size = max(values.shape[-1] // batches, 1)
    count = values.shape[-1] // size
    parts = values[..., : count * size].reshape(*values.shape[:-1], count, size)
    return np.concatenate([statistic(values)[..., None], statistic(parts)], axis=-1, dtype=float)


def with_doubt(estimates: Floats, *, falling: bool = False) -> Floats:
    """From `by_batch`: the estimate, the weakest that it could be, and the strongest.

    Those make the first axis. Evidence grows with the statistic, unless it is `falling`.
    """
    estimate, batches = estimates[..., 0], estimates[..., 1:]
    error = batches.std(axis=-1) / np.sqrt(max(batches.shape[-1] - 1, 1))
    margin = _ERRORS * (-error if falling else error)
    return np.stack([estimate, estimate - margin, estimate + margin])


def is_close_call(verdicts: Bools) -> Bools:
    """Whether the verdicts on the three results of `with_doubt` differ."""
    return verdicts.any(axis=0) != verdicts.all(axis=0)
