"""A run of moves in random order. Each is reversible, and so is the run."""

import numpy as np

from wombling_pymc._compiler.kernel import compiled, jit_helper, jit_no_alloc
from wombling_pymc._sweeps.clusters import Bonding, agreement
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.models._plateau.moves import block, local, rebirth
from wombling_pymc.models._plateau.moves.state import (
    FLUCTUATION,
    HEIGHTS,
    NOISE,
    POWER,
    SMOOTH,
    Layout,
    Likelihood,
    Prior,
    State,
    accepts,
    effect_precision,
    on_grid,
    remainder,
    set_power,
)

# The shares of the moves. Near these, the cliffs got the most effective draws in a second, on
# four real maps of 87 to 544 areas. A block move costs as much as four others.
_SINGLE_LABELS = 0.25
_CLUSTERS = 0.25
_BLOCK = 0.22  # the rest go to the fields of single areas, which must keep up with the labels

_REBIRTHS = 0.08
"""The share of the labels' moves that move a height too, which makes about one in an iteration."""

_DOUBTS = 0.25
_LOW_TRUST = 0.25
"""A quarter of the moves of single areas see a likelihood of twice the width."""

_RUNS = 0.7
"""The share of the labels' moves that keep an area's run of periods together."""

_DRIFTS = 0.6
"""In time, the share of the block moves that go to the drifts, which no other move changes."""

_BLOCK_STEPS = 4
"""Steps in a block move, among which the cost of whitening the state is shared."""

_MOST_COLUMNS = 8
"""About so many coefficients join a block move, whose cost grows with the square of them."""


@compiled
def run(
    state: State,
    layout: Layout,
    data: Likelihood,
    prior: Prior,
    moves: int,
    rng: np.random.Generator,
) -> float:
    """Make so many moves, which keep `_log_density` invariant, and return the change in it."""
    for field in range(len(state.sd)):
        set_power(state, layout, field)
    before = _log_density(state, layout, data, prior)
    for _ in range(moves):
        kind = rng.random()
        o = int(rng.random() * len(state.effects))
        if kind < _SINGLE_LABELS + _CLUSTERS:
            # The strength and the labels hold each other back, so they always move together.
            _move_strength(state, layout, prior, rng)
            if prior.free_labels:
                _move_labels(state, layout, data, prior, kind < _SINGLE_LABELS, rng)
            _move_strength(state, layout, prior, rng)  # the same order either way round
        elif kind < _SINGLE_LABELS + _CLUSTERS + _BLOCK:
            drifts = len(layout.courses) - 1
            course = 1 + int(rng.random() * drifts) if drifts and rng.random() < _DRIFTS else 0
            _move_block(state, layout, data, prior, course * len(state.effects) + o, rng)
        else:
            seen = _with_doubt(data, _DOUBTS, rng)
            local.redraw_cells(state, seen, o, rng)
            local.redraw_areas(state, layout, seen, o, rng)
            local.redraw_cells(state, seen, o, rng)  # the same order either way round
    return _log_density(state, layout, data, prior) - before


@jit_no_alloc
def _log_density(state: State, layout: Layout, data: Likelihood, prior: Prior) -> float:
    """The posterior as the moves see it, up to a constant."""
    pairs, total = agreement(state.label, layout.lattice)
    total += state.strength[0] * pairs
    n = state.smooth.shape[1]
    if prior.free_strength:
        total += on_grid(prior.strengths, prior.strength_density, state.strength[0])
    for o in range(len(state.effects)):
        for k in range(state.effects.shape[1]):
            precision = effect_precision(state, layout, prior, o, k)
            total -= precision * (state.effects[o, k] - prior.mean[o, k]) ** 2 / 2
        for c in range(len(state.label)):
            predictor = state.predictor[o, c]
            total += remainder(data, o, c, predictor)
            total -= data.weight[o, c] * (predictor - data.target[o, c]) ** 2 / 2
            if state.sd[o, FLUCTUATION] > 0:
                total -= (state.fluctuation[o, c] / state.sd[o, FLUCTUATION]) ** 2 / 2
    for field in range(len(state.sd)):
        sd = state.sd[field]
        for k in range(len(sd)):
            if prior.free_sd[field, k]:
                total += on_grid(prior.log_sds[field, k], prior.sd_density[field, k], np.log(sd[k]))
                if k == HEIGHTS:
                    total -= prior.free_effects[field, 0] * layout.n_labels * np.log(sd[k])
                elif k != POWER:
                    total -= (len(state.label) if k == FLUCTUATION else n) * np.log(sd[k])
        for i in range(n):
            if sd[NOISE] > 0:
                total -= (state.noise[field, i] / sd[NOISE]) ** 2 / 2
            for q in range(layout.q_starts[i], layout.q_starts[i + 1]):
                product = state.smooth[field, i] * state.smooth[field, layout.q_columns[q]]
                total -= state.q_values[field, q] * product / (2 * sd[SMOOTH] ** 2)
    return total


@compiled
def carry(
    state: State, layout: Layout, old: Likelihood, new: Likelihood, prior: Prior, o: int, sd: Floats
) -> float:
    """Take an outcome to other sds and another likelihood, with its residuals held.

    Returns the log of the Jacobian.
    """
    moved = np.flatnonzero(prior.free_effects[o])
    terms = block.regression(state, layout, old, prior, o, moved)
    present = block.posterior(layout, old.weight[o], terms, state.sd[o].copy())
    white = block.whiten(state, layout, terms, present)
    terms = block.regression(state, layout, new, prior, o, moved)
    proposed = block.posterior(layout, new.weight[o], terms, sd)
    values, predictor = block.unwhiten(layout, terms, proposed, white)
    block.store(state, terms, sd, values, predictor)
    return block.log_volume(proposed) - block.log_volume(present)


@jit_no_alloc
def _step_size(n: int, most: float, rng: np.random.Generator) -> float:
    """From what n areas can determine up to `most`, evenly on the log scale. It needs no tuning."""
    least = n**-0.5
    return least * (most / least) ** rng.random()


@jit_helper
def _with_doubt(data: Likelihood, chance: float, rng: np.random.Generator) -> Likelihood:
    """A count of 1 or 2 has a far heavier tail than its normal approximation.

    An area that strays into that tail would refuse every proposal, unless some of them are wider.
    """
    trust = _LOW_TRUST if rng.random() < chance else 1.0
    target, weight, origin, resolution, table, _ = data
    return Likelihood(target, weight, origin, resolution, table, trust)


@jit_helper
def _move_labels(
    state: State,
    layout: Layout,
    data: Likelihood,
    prior: Prior,
    singly: bool,
    rng: np.random.Generator,
) -> None:
    """A sweep over single areas, or over clusters of a random size."""
    in_space = 0.0 if singly else min(1.0, 0.2 + 0.9 * rng.random())
    has_periods = len(state.label) > state.smooth.shape[1]
    in_time = 1.0 * (has_periods and rng.random() < _RUNS)
    sweep = local.prepare_sweep(state, layout, Bonding(state.strength[0], in_space, in_time), rng)
    if prior.free_effects[0, 0] and rng.random() < _REBIRTHS:
        rebirth.move_height(state, layout, data, prior, sweep, rng)
    else:
        local.relabel_clusters(state, layout, _with_doubt(data, singly * _DOUBTS, rng), sweep, rng)


@jit_no_alloc
def _move_strength(state: State, layout: Layout, prior: Prior, rng: np.random.Generator) -> None:
    """A few steps of a random walk, which cost less than counting the pairs."""
    if not prior.free_strength:
        return
    pairs = agreement(state.label, layout.lattice)[0]
    for _ in range(5):
        old = state.strength[0]
        new = old + _step_size(len(state.label), 1.0, rng) * rng.standard_normal() / 2
        gain = on_grid(prior.strengths, prior.strength_density, new)
        gain -= on_grid(prior.strengths, prior.strength_density, old)
        if accepts(gain + (new - old) * pairs, rng):
            state.strength[0] = new


@jit_helper
def _some_effects(layout: Layout, prior: Prior, o: int, rng: np.random.Generator) -> Ints:
    """The heights and the intercept, which are confounded, and a random choice of the rest."""
    free = prior.free_effects[o]
    intercept = layout.n_labels
    moved = np.zeros(len(free), np.int64)
    count = 0
    for k in range(len(free)):
        if free[k] and (k <= intercept or rng.random() * len(layout.columns) < _MOST_COLUMNS):
            moved[count] = k
            count += 1
    return moved[:count]


@jit_helper
def _move_block(
    state: State,
    layout: Layout,
    data: Likelihood,
    prior: Prior,
    field: int,
    rng: np.random.Generator,
) -> None:
    """Half the steps change the sds, and half the effects. Half of each also move the field."""
    n = state.smooth.shape[1]
    o = field % len(state.effects)
    state.sd[field, FLUCTUATION] = state.sd[o, FLUCTUATION]  # a drift holds these two as they are
    state.sd[field, HEIGHTS] = state.sd[o, HEIGHTS]
    moved = _some_effects(layout, prior, o, rng)
    terms = block.regression(state, layout, data, prior, field, moved)
    present = block.posterior(layout, data.weight[o], terms, state.sd[field].copy())
    white = block.whiten(state, layout, terms, present)
    for _ in range(_BLOCK_STEPS):
        proposed = present
        new = block.Terms(white.effects.copy(), white.smooth.copy(), white.noise, white.fluctuation)
        gain = 0.0
        if rng.random() < 0.5:
            sd = present.sd.copy()
            for k in range(len(sd)):
                if prior.free_sd[field, k]:
                    size = len(state.label) if k == FLUCTUATION else 1 if k == HEIGHTS else n
                    before = np.log(sd[k])
                    after = before + _step_size(size, 1.5, rng) * rng.standard_normal()
                    grid, density = prior.log_sds[field, k], prior.sd_density[field, k]
                    gain += after + on_grid(grid, density, after)
                    gain -= before + on_grid(grid, density, before)
                    sd[k] = np.exp(after)
            if not gain > -np.inf:
                continue
            proposed = block.posterior(layout, data.weight[o], terms, sd)
            gain += proposed.log_evidence - present.log_evidence
        else:
            for a in range(len(new.effects)):
                new.effects[a] = rng.standard_normal()
        if rng.random() < 0.5:
            fresh = min(1.0, 5 * _step_size(n, 0.4, rng))
            kept = np.sqrt(1 - fresh**2)
            for i in range(n):
                new.smooth[i] = kept * white.smooth[i] + fresh * rng.standard_normal()
        values, predictor = block.unwhiten(layout, terms, proposed, new)
        if accepts(gain + block.total_remainder_gain(state, data, o, predictor), rng):
            block.store(state, terms, proposed.sd, values, predictor)
            present = proposed
            white = new
    set_power(state, layout, field)
