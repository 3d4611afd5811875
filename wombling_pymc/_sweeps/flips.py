"""A Gibbs sweep over the edges of a graph, at a cost for each that is free of its size.

An edge's conditional needs only to know whether its resistance r = b' Q^-1 b is above a number.
Conjugate gradients from b give a rising lower bound on r, and Gauss-Radau quadrature a falling
upper one (Meurant & Tichy 2013). Step k touches only the areas within k borders of the edge, and
the steps stop once the bounds settle the question. The decision is therefore the exact one.
"""

import numpy as np

from wombling_pymc._compiler.kernel import Index, compiled, index, jit_no_alloc
from wombling_pymc._linalg.loops import cuts_met
from wombling_pymc._sweeps.summed_out import SummedOut, fasten, loosen
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography.graph import Graph, half_edges


def links(graph: Graph) -> tuple[Index, ...]:
    """Each node's run of half-edges, the node at the far end of each, and each edge's halves."""
    starts, _, far, edges = half_edges(graph)
    return index(starts), index(far), index(np.argsort(edges, kind="stable").reshape(-1, 2))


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
    linked: tuple[Index, ...],
) -> None:
    """Draw each of `edges` in turn from its full conditional, in place.

    The target is exp(sum log_odds cut - binding sum cut cut') |L(weights (1 - cut)) + diagonal|
    to the given `power`. `log_odds` has an entry for each of `edges`. The caller adds logistic
    noise to it, which leaves a comparison: an edge is kept if power log(1 + w r) exceeds its odds,
    r being the resistance without it. The effects in `summed` add to those odds.
    """
    starts, far, halves = linked
    n = len(diagonal)
    floor = 0.99 * diagonal.min()  # Gauss-Radau needs a bound strictly below the spectrum
    kept = np.zeros(len(far))
    degrees = diagonal.copy()
    for e in range(len(cut)):
        _join(halves[e], weights[e] * (1 - cut[e]), kept, degrees, far)
    vectors = np.zeros((n, 3))
    reached = np.zeros(n + 1, np.uint32)
    seen = np.zeros(n, np.uint8)
    beside = np.zeros(n)
    for turn, e in enumerate(edges):
        odds = log_odds[turn] - binding * cuts_met(e, cut, meeting_starts, meeting)
        odds += loosen(summed, turn, cut[e] == 0)
        needed = np.expm1(odds / power) / weights[e]
        _join(halves[e], 0.0, kept, degrees, far)
        reached[0], reached[1] = far[halves[e, 0]], far[halves[e, 1]]
        keep = needed < 1 / degrees[reached[0]] + 1 / degrees[reached[1]]
        if not keep and needed < 1 / (floor / 2 + _detours(reached, kept, starts, far, beside)):
            keep = _exceeds(needed, floor, kept, degrees, starts, far, vectors, reached, seen)
        cut[e] = not keep
        fasten(summed, turn, keep)
        _join(halves[e], weights[e] * keep, kept, degrees, far)


@compiled
def sweep_prior(
    cut: Ints, log_odds: Floats, binding: float, meeting_starts: Index, meeting: Index
) -> None:
    """`sweep` without a field, once for each row of `log_odds`."""
    for noisy in log_odds:
        for e in range(len(cut)):
            cut[e] = noisy[e] > binding * cuts_met(e, cut, meeting_starts, meeting)


@jit_no_alloc
def _join(halves: Index, weight: float, kept: Floats, degrees: Floats, far: Index) -> None:
    for side in range(2):
        degrees[far[halves[side]]] += weight - kept[halves[side]]
        kept[halves[side]] = weight


@jit_no_alloc
def _detours(ends: Index, kept: Floats, starts: Index, far: Index, beside: Floats) -> float:
    """The conductance of the paths through a common neighbour. `beside` stays zero."""
    for q in range(starts[ends[0]], starts[ends[0] + 1]):
        beside[far[q]] = kept[q]
    total = 0.0
    for q in range(starts[ends[1]], starts[ends[1] + 1]):
        if kept[q] * beside[far[q]] > 0:
            total += kept[q] * beside[far[q]] / (kept[q] + beside[far[q]])
    for q in range(starts[ends[0]], starts[ends[0] + 1]):
        beside[far[q]] = 0.0
    return total


_RESIDUAL, _DIRECTION, _IMAGE = 0, 1, 2


@jit_no_alloc
def _exceeds(
    needed: float,
    floor: float,
    kept: Floats,
    degrees: Floats,
    starts: Index,
    far: Index,
    vectors: Floats,
    reached: Index,
    seen: np.ndarray,
) -> bool:
    """Whether r is above `needed`, between the first two nodes of `reached`.

    `floor` lies below every eigenvalue of Q. `vectors` and `seen` are zero before and after.
    """
    for k in range(2):
        seen[reached[k]] = 1
        vectors[reached[k], _RESIDUAL] = vectors[reached[k], _DIRECTION] = 1 - 2 * k
    count = 2
    square = 2.0
    lower = 0.0
    radau = 1 / floor
    while lower <= needed < lower + radau * square and square > 1e-26:
        inside = count
        curvature = 0.0
        for k in range(inside):
            i = reached[k]
            along = vectors[i, _DIRECTION]
            vectors[i, _IMAGE] += degrees[i] * along
            for q in range(starts[i], starts[i + 1]):
                vectors[far[q], _IMAGE] -= kept[q] * along
                new = (kept[q] > 0) & (seen[far[q]] == 0)
                reached[count] = far[q]
                seen[far[q]] |= new
                count += new
        for k in range(inside):
            curvature += vectors[reached[k], _DIRECTION] * vectors[reached[k], _IMAGE]
        step = square / curvature
        remaining = 0.0
        for k in range(count):
            i = reached[k]
            vectors[i, _RESIDUAL] -= step * vectors[i, _IMAGE]
            vectors[i, _IMAGE] = 0.0
            remaining += vectors[i, _RESIDUAL] ** 2
        ratio = remaining / square
        for k in range(count):
            i = reached[k]
            vectors[i, _DIRECTION] = vectors[i, _RESIDUAL] + ratio * vectors[i, _DIRECTION]
        lower = lower + step * square
        square = remaining
        radau = (radau - step) / (floor * (radau - step) + ratio)
    for k in range(count):
        i = reached[k]
        seen[i] = 0
        vectors[i, _RESIDUAL] = 0.0
        vectors[i, _DIRECTION] = 0.0
    return lower > needed
