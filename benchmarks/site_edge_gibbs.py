"""A single-site sampler for Ma & Carlin's SESHARED and IndSE, with switches for how to read them.

It shares no code with the library's models. The priors are the paper's: flat intercepts,
Gamma(0.01, 0.01) precisions and N(0, 10^2) loadings.
"""

# ruff: noqa: NPY002  (in compiled code these calls use numba's generator, not NumPy's global one)

from typing import NamedTuple

import numpy as np
from numba import njit

from benchmarks.cut_sweeps import Map, Switches, fresh_inverse, pieces, update_cuts
from wombling_pymc import Areas
from wombling_pymc._util.typing import Floats, Ints

VAGUE = 0.01
"""The shape and rate of the gamma priors, and the precision of the loadings' prior."""
STEP = 2.4
"""The best step of a random walk in one dimension, in standard deviations."""
BLOCK = 500
"""Iterations between fresh inverses, which keep rounding errors from building up."""
BURN_IN = 2
"""Blocks that are dropped."""
START_SD = 0.1
"""Specific effects that started at 0 would get a huge precision, and leave it slowly."""
CUT_SHARE = 0.2
"""The share of borders redrawn in an iteration: they cost far more than the areas."""


class State(NamedTuple):
    """The parameters, and the Poisson means that follow from them. Updates change it in place."""

    field: Floats
    specific: Floats
    intercepts: Floats
    loadings: Floats
    cut: Ints
    mean: Floats


@njit
def _seed(seed: int) -> None:
    np.random.seed(seed)


@njit
def _update_field(
    graph: Map, y: Floats, state: State, precision: float, switches: Switches
) -> None:
    field = state.field
    loadings = state.loadings
    mean = state.mean
    rho = switches.rho
    n, p = y.shape
    total = field.sum()
    growth = np.empty(p)
    for i in range(n):
        # The prior's quadratic form is centred, so that only the intercepts carry the level.
        weight = (1 - rho) * (1 - 1 / n)
        pull = (1 - rho) * (total - field[i]) / n
        for e in graph.borders[i]:
            if e >= 0 and not state.cut[e]:
                weight += rho
                pull += rho * field[graph.left[e] + graph.right[e] - i]
        information = precision * weight
        for k in range(p):
            information += loadings[k] ** 2 * (y[i, k] + 0.5)  # the half keeps it above 0
        forced = switches.zero_islands and weight == 0
        step = -field[i] if forced else STEP * np.random.randn() / np.sqrt(information)
        gain = -precision * step * (weight * (field[i] + step / 2) - pull)
        for k in range(p):
            growth[k] = np.exp(loadings[k] * step)
            gain += y[i, k] * loadings[k] * step - mean[i, k] * (growth[k] - 1)
        if forced or gain > -np.random.exponential(1.0):
            field[i] += step
            total += step
            for k in range(p):
                mean[i, k] *= growth[k]


@njit
def _update_specific(y: Floats, state: State, k: int) -> None:
    effects, mean = state.specific[:, k], state.mean[:, k]
    precision = np.random.gamma(VAGUE + len(y) / 2, 1 / (VAGUE + np.sum(effects**2) / 2))
    for i in range(len(y)):
        step = STEP * np.random.randn() / np.sqrt(precision + y[i, k])
        growth = np.exp(step)
        gain = step * (y[i, k] - precision * (effects[i] + step / 2)) - mean[i] * (growth - 1)
        if gain > -np.random.exponential(1.0):
            effects[i] += step
            mean[i] *= growth


@njit
def _update_loading(y: Floats, state: State, k: int) -> None:
    field, mean = state.field, state.mean[:, k]
    step = STEP * np.random.randn() / np.sqrt(VAGUE + np.sum(y[:, k] * field**2))
    growth = np.exp(step * field)
    gain = np.sum(y[:, k] * step * field - mean * (growth - 1))
    if gain - VAGUE * step * (state.loadings[k] + step / 2) > -np.random.exponential(1.0):
        state.loadings[k] += step
        mean *= growth


@njit
def _field_precision(graph: Map, state: State, switches: Switches) -> float:
    field = state.field
    rho = switches.rho
    n = len(field)
    rank = n - 1
    if rho == 1 and not switches.fixed_rank:
        rank = np.sum(pieces(graph, state.cut) != np.arange(n))
    form = (1 - rho) * n * field.var()
    for e in range(len(state.cut)):
        form += rho * (1 - state.cut[e]) * (field[graph.left[e]] - field[graph.right[e]]) ** 2
    return np.random.gamma(VAGUE + rank / 2, 1 / (VAGUE + form / 2))


@njit
def _recentre(graph: Map, state: State, switches: Switches) -> None:
    field = state.field
    n = len(field)
    label = pieces(graph, state.cut) if switches.centre_pieces else np.zeros(n, np.int64)
    totals, sizes = np.zeros(n), np.zeros(n)
    for i in range(n):
        totals[label[i]] += field[i]
        sizes[label[i]] += 1
    for i in range(n):
        field[i] -= totals[label[i]] / sizes[label[i]]
    if not (switches.recentre or switches.centre_pieces):
        for k in range(len(state.loadings)):
            state.intercepts[k] += state.loadings[k] * totals[0] / n


@njit
def _block(
    graph: Map,
    y: Floats,
    expected: Floats,
    state: State,
    inverse: Floats,
    nu: float,
    switches: Switches,
) -> Floats:
    """Run one block; return the sums of the log means and of the means, stacked."""
    n, p = y.shape
    sums = np.zeros((2, n, p))
    offset = np.log(expected)
    count = 0 if switches.fixed_graph else int(CUT_SHARE * len(state.cut))
    for _ in range(BLOCK):
        precision = _field_precision(graph, state, switches)
        update_cuts(graph, state.cut, inverse, state.field, precision, nu, switches, count)
        _update_field(graph, y, state, precision, switches)
        for k in range(p):
            if p > 1:
                _update_specific(y, state, k)
            if k < p - 1:
                _update_loading(y, state, k)
            level = np.random.gamma(y[:, k].sum(), 1 / state.mean[:, k].sum())
            state.intercepts[k] += np.log(level)
        _recentre(graph, state, switches)
        for i in range(n):
            for k in range(p):
                effect = state.loadings[k] * state.field[i] + state.specific[i, k]
                log_mean = offset[i, k] + state.intercepts[k] + effect
                state.mean[i, k] = np.exp(log_mean)
                sums[0, i, k] += log_mean
                sums[1, i, k] += state.mean[i, k]
    return sums


def _padded(rows: Floats) -> Ints:
    """The positions of each row's entries that are not 0, then -1."""
    found = [np.flatnonzero(row) for row in rows]
    width = max(map(len, found))
    return np.array([np.pad(row, (0, width - len(row)), constant_values=-1) for row in found])


def read_map(areas: Areas) -> Map:
    """The areas' graphs as plain arrays."""
    left, right = areas.graph.left, areas.graph.right
    unit = np.eye(len(areas))
    meeting = areas.edge_graph.adjacency.toarray()
    return Map(left, right, _padded(unit[:, left] + unit[:, right]), _padded(meeting))


def chain(
    graph: Map, y: Floats, expected: Floats, nu: float, switches: Switches, blocks: int, seed: int
) -> Floats:
    """One chain of SESHARED, or of SE if there is one outcome.

    Returns the posterior means of the Poisson means' logs and of those means, stacked.
    """
    _seed(seed)
    n, p = y.shape
    y, expected = np.ascontiguousarray(y), np.ascontiguousarray(expected)
    raw = np.log((y[:, -1] + 1) / (expected[:, -1] + 1))  # a rough start, so no precision is huge
    specific = np.random.default_rng(seed).normal(0, START_SD if p > 1 else 0, (n, p))
    mean = expected * np.exp(raw[:, None] + specific)
    state = State(raw, specific, np.zeros(p), np.ones(p), np.zeros(len(graph.left), np.int64), mean)
    sums = []
    for _ in range(BURN_IN + blocks):
        inverse = fresh_inverse(graph, state.cut, switches.rho)
        sums.append(_block(graph, y, expected, state, inverse, nu, switches))
    return np.mean(sums[BURN_IN:], axis=0) / BLOCK
