"""Move a label's height far, by taking the label off the map and bringing it back elsewhere.

The other moves change a height only as far as its areas allow, and a label only where its height
suits. So on a large map they never find a height that a few outlying areas would share.

Here the label is forbidden to one cluster after another, and then allowed again at a new height.
Each of those steps changes the posterior's total mass by a known factor. Their product makes the
Metropolis test, as in annealed importance sampling (Neal 2001).
"""

import numpy as np

from wombling_pymc._compiler.kernel import jit_helper, jit_no_alloc
from wombling_pymc._linalg.loops import overwrite
from wombling_pymc._sweeps.clusters import choose
from wombling_pymc._util.typing import Floats
from wombling_pymc.models._plateau.moves import local
from wombling_pymc.models._plateau.moves.state import (
    Layout,
    Likelihood,
    Prior,
    State,
    accepts,
    effect_precision,
)

_REACH = 4
"""The sd of a jump, in prior sds of a height. A city's parks can lie seven from the rest."""


@jit_helper
def move_height(
    state: State,
    layout: Layout,
    data: Likelihood,
    prior: Prior,
    sweep: local.Sweep,
    rng: np.random.Generator,
) -> None:
    """Choose a label at random, and offer it a new height for every outcome."""
    label = int(rng.random() * layout.n_labels)
    trial = State(
        state.label.copy(),
        state.strength,
        state.effects.copy(),
        state.smooth.copy(),
        state.noise.copy(),
        state.fluctuation.copy(),
        state.sd,
        state.q_values,
        state.predictor.copy(),
    )
    gain = 0.0
    for stage in range(2):
        allow = stage == 1
        if allow:
            gain += _jump(trial, layout, prior, label, rng)
        gain += _forbid_or_allow(trial, layout, data, sweep, label, allow, rng)
    if accepts(gain, rng):
        overwrite(state.label, trial.label)
        overwrite(state.effects, trial.effects)
        overwrite(state.smooth, trial.smooth)
        overwrite(state.noise, trial.noise)
        overwrite(state.fluctuation, trial.fluctuation)
        overwrite(state.predictor, trial.predictor)


@jit_no_alloc
def _forbid_or_allow(
    state: State,
    layout: Layout,
    data: Likelihood,
    sweep: local.Sweep,
    label: int,
    allow: bool,
    rng: np.random.Generator,
) -> float:
    """The two take the clusters in opposite orders, so that each can undo the other."""
    gain = 0.0
    count = len(sweep.firsts) - 1
    for turn in range(count):
        k = turn if allow else count - 1 - turn
        members = sweep.order[sweep.firsts[k] : sweep.firsts[k + 1]]
        local.weigh_labels(state, layout, data, sweep, members)
        log_odds = _set_aside(sweep.log_weights, label)
        log_growth = np.logaddexp(0.0, log_odds)  # of the mass, when the label is allowed
        gain += log_growth if allow else -log_growth

        present = chosen = state.label[members[0]]
        if allow and accepts(log_odds - log_growth, rng):
            chosen = label
        elif not allow and present == label:
            chosen = choose(sweep.log_weights, rng.random())
        if chosen != present:
            gain += local.relabelling_gain(state, layout, data, sweep, members, chosen)
            local.relabel(state, layout, data, sweep, members, chosen)
    return gain


@jit_no_alloc
def _set_aside(log_weights: Floats, label: int) -> float:
    """Take away a label's weight, and return the log odds that it had."""
    own = log_weights[label]
    log_weights[label] = -np.inf
    top = -np.inf
    for value in log_weights:
        top = max(top, value)
    total = 0.0
    for value in log_weights:
        total += np.exp(value - top)
    return own - top - np.log(total)


@jit_no_alloc
def _jump(
    state: State, layout: Layout, prior: Prior, label: int, rng: np.random.Generator
) -> float:
    """Move the height of a label that no cell has, and return the gain in the log prior.

    The heights keep their mean, and the intercept makes up for that, so no predictor changes.
    """
    effects = state.effects
    n_labels = layout.n_labels
    gain = 0.0
    for o in range(len(effects)):
        spread = effect_precision(state, layout, prior, o, label) ** -0.5
        jump = _REACH * spread * rng.standard_normal()
        shift = prior.free_effects[o, n_labels] * jump / n_labels
        for k in range(n_labels + 1):
            change = shift if k == n_labels else jump * (k == label) - shift
            precision = effect_precision(state, layout, prior, o, k)
            gain -= precision * change * (effects[o, k] - prior.mean[o, k] + change / 2)
            effects[o, k] += change
    return gain
