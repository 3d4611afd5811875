"""Moves of an outcome's levels, coefficients, fields and sds, all at once.

Given the labels and the sds, the rest has a normal posterior under the approximate likelihood. A
move turns the state into standard normal residuals of that posterior, changes the sds or some of
the residuals, and turns them back. So the sds move as if all else were integrated out.
"""

from typing import NamedTuple

import numpy as np

from wombling_pymc._compiler.kernel import jit_helper, jit_no_alloc
from wombling_pymc._linalg.ldl import factorise, multiply_upper, solve_lower, solve_upper
from wombling_pymc._linalg.loops import log_product
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.models._plateau.moves.state import (
    NOISE,
    SMOOTH,
    Layout,
    Likelihood,
    Prior,
    State,
    remainder_gain,
)


class Regression(NamedTuple):
    """The effects that are `moved`, with the `mean` and `precision` of their priors.

    `rows` has a row for each, and a last one for what they and the fields have to explain. `held`
    is the rest of the predictor.
    """

    moved: Ints
    rows: Floats
    held: Floats
    mean: Floats
    precision: Floats


class Posterior(NamedTuple):
    """The normal posterior at some sds.

    Attributes
    ----------
    lower, roots : ndarray
        The factor L and the roots of the pivots D of the smooth field's precision.
    passed : ndarray
        For each area, the share of a change that its noise does not take up.
    smoothed : ndarray
        D^-1/2 L^-1 times each of the regression's rows, weighted.
    root : ndarray
        The Cholesky factor of the effects' precision, and in its last row their whitened mean.
    """

    sd: Floats
    lower: Floats
    roots: Floats
    passed: Floats
    smoothed: Floats
    root: Floats
    log_evidence: float


@jit_helper
def regression(
    state: State, layout: Layout, data: Likelihood, prior: Prior, o: int, moved: Ints
) -> Regression:
    """Effects are measured from their prior means."""
    n = len(state.label)
    levels = state.effects.shape[1] - len(layout.columns)
    rows = np.zeros((len(moved) + 1, n))
    held = np.zeros(n)
    mean = np.zeros(len(moved))
    precision = np.zeros(len(moved))
    for i in range(n):
        held[i] = state.predictor[o, i] - state.smooth[o, i] - state.noise[o, i]
    for a in range(len(moved)):
        k = moved[a]
        mean[a] = prior.mean[o, k]
        precision[a] = prior.precision[o, k]
        for i in range(n):
            rows[a, i] = state.label[i] == k if k < levels else layout.columns[k - levels, i]
            held[i] -= rows[a, i] * (state.effects[o, k] - mean[a])
    for i in range(n):
        rows[-1, i] = data.target[o, i] - held[i]
    return Regression(moved, rows, held, mean, precision)


@jit_helper
def posterior(layout: Layout, weight: Floats, terms: Regression, sd: Floats) -> Posterior:
    """Integrate out the noise, then the smooth field, then the effects."""
    starts, rows, slots, columns, position = layout.pattern
    n = len(weight)
    m = len(terms.moved)
    passed = np.zeros(n)
    diagonal = np.zeros(n)
    for i in range(n):
        passed[i] = 1 / (1 + weight[i] * sd[NOISE] ** 2)
        diagonal[i] = layout.diagonal[i] + weight[i] * passed[i] * sd[SMOOTH] ** 2
    # The precision times sd^2 is factorised, which leaves its weights as they are.
    lower, roots = factorise(layout.weights, diagonal, starts, rows, slots, columns, position)
    log_evidence = (log_product(passed) - log_product(roots)) / 2
    for i in range(n):
        roots[i] = np.sqrt(roots[i]) / sd[SMOOTH]

    smoothed = np.zeros((m + 1, n))
    root = np.zeros((m + 1, m + 1))
    weighted = np.zeros(n)
    for a in range(m + 1):
        for i in range(n):
            weighted[i] = weight[i] * passed[i] * terms.rows[a, i]
            smoothed[a, position[i]] = weighted[i]
        solve_lower(lower, starts, rows, smoothed[a])
        for i in range(n):
            smoothed[a, i] /= roots[i]
        for b in range(a + 1):
            entry = _dot(weighted, terms.rows[b]) - _dot(smoothed[a], smoothed[b])
            entry -= _dot(root[a, :b], root[b, :b])
            if b < a:
                root[a, b] = entry / root[b, b]
            elif a < m:
                root[a, a] = np.sqrt(entry + terms.precision[a])
                log_evidence -= np.log(root[a, a])
            else:
                log_evidence -= entry / 2
    return Posterior(sd, lower, roots, passed, smoothed, root, log_evidence)


@jit_helper
def whiten(
    state: State, layout: Layout, o: int, terms: Regression, given: Posterior
) -> tuple[Floats, Floats]:
    """The residuals of the effects, and those of the two fields as rows."""
    starts, rows, _, _, position = layout.pattern
    n = len(state.label)
    m = len(terms.moved)
    effects = np.zeros(m)
    for a in range(m):
        effects[a] = state.effects[o, terms.moved[a]] - terms.mean[a]
    white_effects = np.zeros(m)
    for a in range(m):
        white_effects[a] = _dot(given.root[a:m, a], effects[a:]) - given.root[m, a]

    white = np.zeros((2, n))
    for i in range(n):
        white[SMOOTH, position[i]] = state.smooth[o, i]
    multiply_upper(given.lower, starts, rows, white[SMOOTH])
    smooth_mean = _left_over(given.smoothed, effects)
    unexplained = _left_over(terms.rows, effects)
    for i in range(n):
        white[SMOOTH, i] = given.roots[i] * white[SMOOTH, i] - smooth_mean[i]
        if given.sd[NOISE] > 0:
            mean = (1 - given.passed[i]) * (unexplained[i] - state.smooth[o, i])
            white[NOISE, i] = (state.noise[o, i] - mean) / _noise_sd(given, i)
    return white_effects, white


@jit_helper
def unwhiten(
    layout: Layout, terms: Regression, given: Posterior, white_effects: Floats, white: Floats
) -> tuple[Floats, Floats]:
    """The effects, and as rows the two fields and the predictor."""
    starts, rows, _, _, position = layout.pattern
    n = white.shape[1]
    m = len(terms.moved)
    effects = np.zeros(m)
    for a in range(m - 1, -1, -1):
        later = _dot(given.root[a + 1 : m, a], effects[a + 1 :])
        effects[a] = (white_effects[a] + given.root[m, a] - later) / given.root[a, a]

    smooth = _left_over(given.smoothed, effects)
    for i in range(n):
        smooth[i] = (smooth[i] + white[SMOOTH, i]) / given.roots[i]
    solve_upper(given.lower, starts, rows, smooth)
    unexplained = _left_over(terms.rows, effects)
    fields = np.zeros((3, n))
    for i in range(n):
        own = smooth[position[i]]
        mean = (1 - given.passed[i]) * (unexplained[i] - own)
        noise = mean + _noise_sd(given, i) * white[NOISE, i]
        fields[SMOOTH, i] = own
        fields[NOISE, i] = noise
        fields[-1, i] = terms.held[i] + terms.rows[m, i] - unexplained[i] + own + noise
    return effects, fields


@jit_helper
def log_volume(given: Posterior) -> float:
    """The log of the factor by which `unwhiten` stretches volumes."""
    total = -log_product(given.roots)
    for a in range(len(given.root) - 1):
        total -= np.log(given.root[a, a])
    if given.sd[NOISE] > 0:
        total += len(given.passed) * np.log(given.sd[NOISE]) + log_product(given.passed) / 2
    return total


@jit_no_alloc
def total_remainder_gain(state: State, data: Likelihood, o: int, predictor: Floats) -> float:
    """`remainder_gain` over the whole map."""
    total = 0.0
    for i in range(len(predictor)):
        total += remainder_gain(data, o, i, state.predictor[o, i], predictor[i])
    return total


@jit_no_alloc
def store(
    state: State, o: int, terms: Regression, sd: Floats, effects: Floats, fields: Floats
) -> None:
    """Move to what `unwhiten` gave."""
    state.sd[o, SMOOTH] = sd[SMOOTH]
    state.sd[o, NOISE] = sd[NOISE]
    for a in range(len(effects)):
        state.effects[o, terms.moved[a]] = terms.mean[a] + effects[a]
    for i in range(fields.shape[1]):
        state.smooth[o, i] = fields[SMOOTH, i]
        state.noise[o, i] = fields[NOISE, i]
        state.predictor[o, i] = fields[-1, i]


@jit_no_alloc
def _noise_sd(given: Posterior, i: int) -> float:
    return given.sd[NOISE] * np.sqrt(given.passed[i])


@jit_helper
def _left_over(rows: Floats, effects: Floats) -> Floats:
    """The last row, less the others times the effects."""
    left = rows[-1].copy()
    for a in range(len(effects)):
        for i in range(len(left)):
            left[i] -= effects[a] * rows[a, i]
    return left


@jit_no_alloc
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
