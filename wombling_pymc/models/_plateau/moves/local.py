"""Moves of one area or cell, or of one cluster of cells, at a time."""

from typing import NamedTuple

import numpy as np

from wombling_pymc._compiler.kernel import jit_helper, jit_no_alloc
from wombling_pymc._sweeps.clusters import Bonding, choose, grow_clusters, prior_pull
from wombling_pymc._util.typing import Bools, Floats, Ints
from wombling_pymc.models._plateau.moves.state import (
    FLUCTUATION,
    NOISE,
    SMOOTH,
    Layout,
    Likelihood,
    State,
    accepts,
    passed_on,
    remainder_gain,
)


class Sweep(NamedTuple):
    """Clusters of cells, and room for the sums about one of them at a time.

    Attributes
    ----------
    cluster, order, firsts : ndarray
        As `grow_clusters` returns them.
    whole : ndarray
        Whether an area lies in one cluster with all its periods. Only then do its own fields take
        up part of a change in its height.
    log_weights, taken : ndarray
        Of each label, and the share of a change that each outcome's smooth field takes up.
    """

    bonding: Bonding
    cluster: Ints
    order: Ints
    firsts: Ints
    whole: Bools
    log_weights: Floats
    taken: Floats


@jit_helper
def prepare_sweep(
    state: State, layout: Layout, bonding: Bonding, rng: np.random.Generator
) -> Sweep:
    """All the allocations, since counting references in a sweep would cost more than its sums."""
    cluster, order, firsts = grow_clusters(state.label, layout.lattice, bonding, rng)
    whole = np.ones(state.smooth.shape[1], np.bool_)
    for c in range(len(whole), len(cluster)):
        whole[layout.area[c]] &= cluster[c] == cluster[layout.area[c]]
    log_weights = np.zeros(layout.n_labels)
    return Sweep(bonding, cluster, order, firsts, whole, log_weights, np.zeros(len(state.effects)))


@jit_no_alloc
def relabel_clusters(
    state: State, layout: Layout, data: Likelihood, sweep: Sweep, rng: np.random.Generator
) -> None:
    """Offer each cluster every label. The fields take up part of the change in its height."""
    count = len(sweep.firsts) - 1
    backwards = rng.random() < 0.5  # either way round, which makes the sweep reversible
    for turn in range(count):
        k = count - 1 - turn if backwards else turn
        members = sweep.order[sweep.firsts[k] : sweep.firsts[k + 1]]
        weigh_labels(state, layout, data, sweep, members)
        chosen = choose(sweep.log_weights, rng.random())
        if chosen != state.label[members[0]] and accepts(
            relabelling_gain(state, layout, data, sweep, members, chosen), rng
        ):
            relabel(state, layout, data, sweep, members, chosen)


@jit_no_alloc
def weigh_labels(
    state: State, layout: Layout, data: Likelihood, sweep: Sweep, members: Ints
) -> None:
    """Set the sweep's `log_weights` and `taken` for a cluster, under the normal approximation."""
    bonding, cluster, _, _, whole, log_weights, taken = sweep
    prior_pull(members, cluster, state.label, layout.lattice, bonding, log_weights)
    for o in range(len(taken)):
        taken[o] = _weigh_heights(state, layout, data, o, members, cluster, whole, log_weights)


@jit_no_alloc
def _to_cell(state: State, data: Likelihood, o: int, c: int) -> float:
    """The share of a change that reaches a cell's predictor. Its fluctuation takes up the rest."""
    sd = state.sd[o, FLUCTUATION]
    return passed_on(data.trust * data.weight[o, c], sd) if sd else 1.0


@jit_no_alloc
def _of_cell(state: State, data: Likelihood, o: int, c: int) -> tuple[float, float]:
    """The information and the slope of a cell's data, with its fluctuation integrated out."""
    information = data.trust * data.weight[o, c] * _to_cell(state, data, o, c)
    residual = data.target[o, c] - state.predictor[o, c] + state.fluctuation[o, c]
    return information, information * residual


@jit_no_alloc
def _of_area(state: State, data: Likelihood, o: int, i: int) -> tuple[float, float]:
    """The same for all the cells of an area."""
    information = slope = 0.0
    c = i
    while c < len(state.label):
        more_information, more_slope = _of_cell(state, data, o, c)
        information += more_information
        slope += more_slope
        c += state.smooth.shape[1]
    return information, slope


@jit_no_alloc
def _weigh_heights(
    state: State,
    layout: Layout,
    data: Likelihood,
    o: int,
    members: Ints,
    cluster: Ints,
    whole: Bools,
    log_weights: Floats,
) -> float:
    """Add an outcome's evidence for each label. Return the share that the smooth field takes up.

    In whole areas, the data and that field's prior resist a change like two springs in series.
    """
    stiffness = force = 0.0
    data_stiffness = data_force = 0.0
    prior_stiffness = prior_force = 0.0
    for c in members:
        i = np.int64(layout.area[c])
        if not whole[i]:
            information, slope = _of_cell(state, data, o, c)
            stiffness += information
            force += slope
        elif c == i:
            information, slope = _of_area(state, data, o, i)
            passed = passed_on(information, state.sd[o, NOISE])
            data_stiffness += passed * information
            data_force += passed * (slope + information * state.noise[o, i])
            for q in range(layout.q_starts[i], layout.q_starts[i + 1]):
                j = layout.q_columns[q]
                prior_force += state.q_values[o, q] * state.smooth[o, j]
                prior_stiffness += state.q_values[o, q] * (whole[j] & (cluster[j] == cluster[i]))
    precision = 1 / state.sd[o, SMOOTH] ** 2
    taken = data_stiffness and data_stiffness / (data_stiffness + precision * prior_stiffness)
    force += (1 - taken) * data_force + taken * precision * prior_force
    stiffness += (1 - taken) * data_stiffness
    present = state.effects[o, state.label[members[0]]]
    for k in range(len(log_weights)):
        change = state.effects[o, k] - present
        log_weights[k] += change * (force - stiffness * change / 2)
    return taken


@jit_no_alloc
def _share_left(
    state: State, layout: Layout, data: Likelihood, whole: Bools, o: int, c: int, taken: float
) -> float:
    """The share of a change that is left to a cell: all, unless its whole area moves."""
    i = np.int64(layout.area[c])
    if not whole[i]:
        return 1.0
    return (1 - taken) * passed_on(_of_area(state, data, o, i)[0], state.sd[o, NOISE])


@jit_no_alloc
def relabelling_gain(
    state: State, layout: Layout, data: Likelihood, sweep: Sweep, members: Ints, chosen: int
) -> float:
    """The gain in the remainder from `relabel`."""
    whole, taken = sweep.whole, sweep.taken
    total = 0.0
    for o in range(len(taken)):
        change = state.effects[o, chosen] - state.effects[o, state.label[members[0]]]
        for c in members:
            left = change * _share_left(state, layout, data, whole, o, c, taken[o])
            total += _shift_gain(state, data, o, c, left)
    return total


@jit_no_alloc
def relabel(
    state: State, layout: Layout, data: Likelihood, sweep: Sweep, members: Ints, chosen: int
) -> None:
    """Give the cluster that was last weighed another label."""
    whole, taken = sweep.whole, sweep.taken
    for o in range(len(taken)):
        change = state.effects[o, chosen] - state.effects[o, state.label[members[0]]]
        for c in members:
            left = change * _share_left(state, layout, data, whole, o, c, taken[o])
            _shift(state, data, o, c, left)
            i = np.int64(layout.area[c])
            if whole[i] and c == i:
                state.smooth[o, i] -= taken[o] * change
                state.noise[o, i] -= (1 - taken[o]) * change - left
    for c in members:
        state.label[c] = chosen


@jit_no_alloc
def _shift_gain(state: State, data: Likelihood, o: int, c: int, change: float) -> float:
    """The gain in the remainder from `_shift`."""
    old = state.predictor[o, c]
    return remainder_gain(data, o, c, old, old + change * _to_cell(state, data, o, c))


@jit_no_alloc
def _shift(state: State, data: Likelihood, o: int, c: int, change: float) -> None:
    """Share a change in a cell's other terms between its fluctuation and its predictor."""
    passed = change * _to_cell(state, data, o, c)
    state.fluctuation[o, c] -= change - passed
    state.predictor[o, c] += passed


@jit_no_alloc
def redraw_areas(
    state: State, layout: Layout, data: Likelihood, o: int, rng: np.random.Generator
) -> None:
    """Draw each area's smooth effect and noise anew, given those of its neighbours."""
    n = state.smooth.shape[1]
    periods = len(state.label) // n
    noise_variance = state.sd[o, NOISE] ** 2
    backwards = rng.random() < 0.5
    for turn in range(n):
        i = n - 1 - turn if backwards else turn
        pull = diagonal = 0.0
        for q in range(layout.q_starts[i], layout.q_starts[i + 1]):
            j = layout.q_columns[q]
            pull += state.q_values[o, q] * state.smooth[o, j]
            diagonal += state.q_values[o, q] * (j == i)
        smooth_mean = state.smooth[o, i] - pull / diagonal
        smooth_variance = state.sd[o, SMOOTH] ** 2 / diagonal
        variance = smooth_variance + noise_variance

        old = state.noise[o, i] + state.smooth[o, i] - smooth_mean
        information, slope = _of_area(state, data, o, i)
        precision = 1 / variance + information
        mean = (slope + information * old) / precision
        both = mean + rng.standard_normal() / np.sqrt(precision)
        gain = 0.0
        for t in range(periods):
            gain += _shift_gain(state, data, o, t * n + i, both - old)
        if accepts(gain, rng):
            share = noise_variance / variance
            noise = share * both + np.sqrt(share * smooth_variance) * rng.standard_normal()
            state.noise[o, i] = noise
            state.smooth[o, i] = smooth_mean + both - noise
            for t in range(periods):
                _shift(state, data, o, t * n + i, both - old)


@jit_no_alloc
def redraw_cells(state: State, data: Likelihood, o: int, rng: np.random.Generator) -> None:
    """Draw each cell's fluctuation anew, if the model has one."""
    sd = state.sd[o, FLUCTUATION]
    for c in range(len(state.label) if sd else 0):
        mean = sd**2 * _of_cell(state, data, o, c)[1]
        new = mean + sd * np.sqrt(_to_cell(state, data, o, c)) * rng.standard_normal()
        predictor = state.predictor[o, c] - state.fluctuation[o, c] + new
        if accepts(remainder_gain(data, o, c, state.predictor[o, c], predictor), rng):
            state.fluctuation[o, c] = new
            state.predictor[o, c] = predictor
