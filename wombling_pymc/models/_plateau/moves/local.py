"""Moves of one area, or one cluster of areas, at a time."""

import numpy as np

from wombling_pymc._compiler.kernel import jit_helper, jit_no_alloc
from wombling_pymc._linalg.clusters import choose, grow_clusters, prior_pull
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.models._plateau.moves.state import (
    NOISE,
    SMOOTH,
    Layout,
    Likelihood,
    State,
    accepts,
    remainder_gain,
)


@jit_helper
def relabel_clusters(
    state: State, layout: Layout, data: Likelihood, share: float, rng: np.random.Generator
) -> None:
    """Offer each cluster every label. The fields take up part of the change in its level."""
    bonding = share * state.strength[0]
    clusters = grow_clusters(state.label, layout.starts, layout.neighbours, bonding, rng)
    log_weights = np.zeros(state.effects.shape[1] - len(layout.columns))
    taken = np.zeros(len(state.effects))
    _relabel(state, layout, data, clusters, state.strength[0] - bonding, log_weights, taken, rng)


@jit_no_alloc
def _relabel(
    state: State,
    layout: Layout,
    data: Likelihood,
    clusters: tuple[Ints, Ints, Ints],
    pull: float,
    log_weights: Floats,
    taken: Floats,
    rng: np.random.Generator,
) -> None:
    """Apart from the allocations, since counting references would cost more than the arithmetic."""
    label = state.label
    cluster, order, firsts = clusters
    count = len(firsts) - 1
    backwards = rng.random() < 0.5  # either way round, which makes the sweep reversible
    for turn in range(count):
        c = count - 1 - turn if backwards else turn
        members = order[firsts[c] : firsts[c + 1]]
        prior_pull(members, cluster, label, layout.starts, layout.neighbours, pull, log_weights)
        for o in range(len(taken)):
            taken[o] = _weigh_levels(state, layout, data, o, members, cluster, log_weights)
        chosen = choose(log_weights, rng.random())
        if chosen != label[members[0]] and accepts(
            _remainder_gain(state, data, members, chosen, taken), rng
        ):
            _move(state, data, members, chosen, taken)


@jit_no_alloc
def _passed_on(state: State, data: Likelihood, o: int, i: int) -> float:
    """The share of a change that reaches an area's predictor. Its noise takes up the rest."""
    return 1 / (1 + data.weight[o, i] * state.sd[o, NOISE] ** 2)


@jit_no_alloc
def _weigh_levels(
    state: State,
    layout: Layout,
    data: Likelihood,
    o: int,
    members: Ints,
    cluster: Ints,
    log_weights: Floats,
) -> float:
    """Add an outcome's evidence for each label. Return the share that the smooth field takes up.

    The data and the smooth field's prior resist a change like two springs in series.
    """
    data_stiffness = data_force = 0.0
    prior_stiffness = prior_force = 0.0
    for i in members:
        information = data.weight[o, i] * _passed_on(state, data, o, i)
        data_stiffness += information
        data_force += information * (data.target[o, i] - state.predictor[o, i] + state.noise[o, i])
        for q in range(layout.q_starts[i], layout.q_starts[i + 1]):
            j = layout.q_columns[q]
            prior_force += layout.q_values[q] * state.smooth[o, j]
            prior_stiffness += layout.q_values[q] * (cluster[j] == cluster[i])
    precision = 1 / state.sd[o, SMOOTH] ** 2
    taken = data_stiffness / (data_stiffness + precision * prior_stiffness)
    force = (1 - taken) * data_force + taken * precision * prior_force
    stiffness = (1 - taken) * data_stiffness
    present = state.effects[o, state.label[members[0]]]
    for k in range(len(log_weights)):
        change = state.effects[o, k] - present
        log_weights[k] += change * (force - stiffness * change / 2)
    return taken


@jit_no_alloc
def _remainder_gain(
    state: State, data: Likelihood, members: Ints, chosen: int, taken: Floats
) -> float:
    total = 0.0
    for o in range(len(taken)):
        change = state.effects[o, chosen] - state.effects[o, state.label[members[0]]]
        for i in members:
            old = state.predictor[o, i]
            new = old + (1 - taken[o]) * change * _passed_on(state, data, o, i)
            total += remainder_gain(data, o, i, old, new)
    return total


@jit_no_alloc
def _move(state: State, data: Likelihood, members: Ints, chosen: int, taken: Floats) -> None:
    for o in range(len(taken)):
        change = state.effects[o, chosen] - state.effects[o, state.label[members[0]]]
        left = (1 - taken[o]) * change
        for i in members:
            passed = left * _passed_on(state, data, o, i)
            state.smooth[o, i] -= taken[o] * change
            state.noise[o, i] -= left - passed
            state.predictor[o, i] += passed
    for i in members:
        state.label[i] = chosen


@jit_no_alloc
def redraw_areas(
    state: State, layout: Layout, data: Likelihood, o: int, rng: np.random.Generator
) -> None:
    """Draw each area's smooth effect and noise anew, given those of its neighbours."""
    n = len(state.label)
    noise_variance = state.sd[o, NOISE] ** 2
    backwards = rng.random() < 0.5
    for turn in range(n):
        i = n - 1 - turn if backwards else turn
        pull = diagonal = 0.0
        for q in range(layout.q_starts[i], layout.q_starts[i + 1]):
            j = layout.q_columns[q]
            pull += layout.q_values[q] * state.smooth[o, j]
            diagonal += layout.q_values[q] * (j == i)
        smooth_mean = state.smooth[o, i] - pull / diagonal
        smooth_variance = state.sd[o, SMOOTH] ** 2 / diagonal
        variance = smooth_variance + noise_variance

        old = state.predictor[o, i]
        expected = old - state.noise[o, i] - state.smooth[o, i] + smooth_mean
        precision = 1 / variance + data.weight[o, i]
        mean = data.weight[o, i] * (data.target[o, i] - expected) / precision
        both = mean + rng.standard_normal() / np.sqrt(precision)
        if accepts(remainder_gain(data, o, i, old, expected + both), rng):
            share = noise_variance / variance
            noise = share * both + np.sqrt(share * smooth_variance) * rng.standard_normal()
            state.noise[o, i] = noise
            state.smooth[o, i] = smooth_mean + both - noise
            state.predictor[o, i] = expected + both
