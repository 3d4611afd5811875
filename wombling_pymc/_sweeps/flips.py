"""Kernels that update the cuts of a field's graph, with the change in its determinant."""

import numpy as np

from wombling_pymc._compiler.kernel import Index, compiled
from wombling_pymc._linalg.ldl import factorise, resistance, reweight
from wombling_pymc._linalg.loops import cuts_met
from wombling_pymc._sweeps.summed_out import SummedOut, fasten, loosen
from wombling_pymc._util.typing import Floats, Ints


@compiled
def sweep(
    cut: Ints,
    edges: Ints,
    log_odds: Floats,
    summed: SummedOut,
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
    """Draw each of `edges` in turn from its full conditional, in place.

    The target is exp(sum log_odds cut - binding sum cut cut') |L(weights (1 - cut)) + diagonal|
    to the given `power`. `log_odds` has an entry for each of `edges`. The caller adds logistic
    noise to it, which leaves a comparison: an edge is kept if power log(1 + w r) exceeds its odds,
    r being the resistance without it. The effects in `summed` add to those odds.
    """
    n = len(position)
    kept = weights * (1 - cut)
    x = np.zeros(n)
    degrees = np.zeros(n)
    values, pivots = factorise(kept, diagonal, starts, rows, slots, columns, position)
    for i in range(n):
        degrees[position[i]] = diagonal[i]
    for e in range(len(cut)):
        degrees[columns[e]] += kept[e]
        degrees[rows[slots[e]]] += kept[e]
    most = 2 / diagonal.min()
    for turn, e in enumerate(edges):
        w = weights[e]
        low = columns[e]
        high = rows[slots[e]]
        odds = log_odds[turn] - binding * cuts_met(e, cut, meeting_starts, meeting)
        odds += loosen(summed, turn, cut[e] == 0)
        # Two bounds on r settle most edges without a solve.
        needed = np.expm1(odds / power) / w
        keep = needed < 1 / (degrees[low] - kept[e]) + 1 / (degrees[high] - kept[e])
        if not keep and needed < most:
            r = resistance(low, high, values, pivots, starts, rows, x)
            keep = needed < r / (1 - kept[e] * r)
        fasten(summed, turn, keep)
        if keep == (cut[e] == 1):
            change = w if keep else -w
            reweight(change, low, high, values, pivots, starts, rows, x)
            kept[e] += change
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
