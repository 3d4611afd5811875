"""Kernels that update the cuts of a field's graph, with the change in its determinant."""

import numpy as np

from wombling_pymc._typing import Floats, Ints
from wombling_pymc.ops.kernel import Index, compiled, inner
from wombling_pymc.ops.ldl import factorise, resistance, reweight
from wombling_pymc.ops.loops import cuts_met, log_product


@compiled
def sweep(
    cut: Ints,
    log_odds: Floats,
    binding: float,
    meeting_starts: Index,
    meeting: Index,
    power: float,
    weights: Floats,
    diagonal: Floats,
    starts: Index,
    rows: Index,
    slots: Index,
    columns: Index,
    position: Index,
) -> None:
    """Draw each edge in turn from its full conditional, in place.

    The target is exp(sum log_odds cut - binding sum cut cut') |L(weights (1 - cut)) + diagonal|
    to the given `power`. The caller adds logistic noise to `log_odds`, which leaves a comparison:
    an edge is kept if power log(1 + w r) exceeds its odds, r being the resistance without it.
    """
    n = len(position)
    kept, x, degrees = weights * (1 - cut), np.zeros(n), np.zeros(n)
    values, pivots = factorise(kept, diagonal, starts, rows, slots, columns, position)
    for i in range(n):
        degrees[position[i]] = diagonal[i]
    for e in range(len(cut)):
        degrees[columns[e]] += kept[e]
        degrees[rows[slots[e]]] += kept[e]
    most = 2 / diagonal.min()
    for e in range(len(cut)):
        w, low, high = weights[e], columns[e], rows[slots[e]]
        odds = log_odds[e] - binding * cuts_met(e, cut, meeting_starts, meeting)
        # Two bounds on r settle most edges without a solve.
        needed = np.expm1(odds / power) / w
        keep = needed < 1 / (degrees[low] - kept[e]) + 1 / (degrees[high] - kept[e])
        if not keep and needed < most:
            r = resistance(low, high, values, pivots, starts, rows, x)
            keep = needed < r / (1 - kept[e] * r)
        if keep == (cut[e] == 1):
            change = w if keep else -w
            reweight(change, low, high, values, pivots, starts, rows, x)
            degrees[low] += change
            degrees[high] += change
            cut[e] = 1 - cut[e]


@compiled
def sweep_prior(
    cut: Ints, log_odds: Floats, binding: float, meeting_starts: Index, meeting: Index
) -> None:
    """`sweep` without a field, once for each row of `log_odds`."""
    for noisy in log_odds:
        for e in range(len(cut)):
            cut[e] = noisy[e] > binding * cuts_met(e, cut, meeting_starts, meeting)


@compiled
def slice_cutoffs(
    point: Floats,
    directions: Floats,
    metrics: Floats,
    low: Floats,
    high: Floats,
    reciprocal: bool,
    released: Floats,
    power: float,
    weights: Floats,
    diagonal: Floats,
    starts: Index,
    rows: Index,
    slots: Index,
    columns: Index,
    position: Index,
    rng: np.random.Generator,
) -> None:
    """Move a point of the unit cube, in place, by one slice step along each direction.

    The point holds the prior quantiles of alpha. The target is exp(sum released cut) times the
    determinant to the given `power`, where the edges with alpha @ metrics > log 2 are cut.
    """
    pattern, edges = (starts, rows, slots, columns, position), (released, power, weights, diagonal)
    prior = (metrics, low, high, reciprocal)
    current = _log_target(point, *prior, *edges, pattern)
    for direction in directions:
        level, back, forth = current - rng.standard_exponential(), -np.inf, np.inf
        for k in range(len(point)):
            if direction[k] != 0:
                to_zero, to_one = -point[k] / direction[k], (1 - point[k]) / direction[k]
                back, forth = max(back, min(to_zero, to_one)), min(forth, max(to_zero, to_one))
        while forth - back > 1e-14:
            step = back + (forth - back) * rng.random()
            proposed = _log_target(point + step * direction, *prior, *edges, pattern)
            if proposed > level:
                current = proposed
                point += step * direction
                break
            back, forth = (step, forth) if step < 0 else (back, step)


@inner
def _log_target(
    point: Floats,
    metrics: Floats,
    low: Floats,
    high: Floats,
    reciprocal: bool,
    released: Floats,
    power: float,
    weights: Floats,
    diagonal: Floats,
    pattern: tuple[Index, ...],
) -> float:
    kept, total = np.zeros(len(weights)), 0.0
    for k in range(len(point)):
        spread = (high[k] / low[k]) ** point[k] if reciprocal else 0.0
        alpha = low[k] * spread if reciprocal else low[k] + (high[k] - low[k]) * point[k]
        for e in range(len(kept)):
            kept[e] += alpha * metrics[k, e]
    for e in range(len(kept)):
        cut = kept[e] > np.log(2.0)
        kept[e] = 0.0 if cut else weights[e]
        total += released[e] if cut else 0.0
    return total + power * log_product(factorise(kept, diagonal, *pattern)[1])
