"""Moves of an outcome's heights, coefficients, fields and sds, all at once.

Given the labels and the sds, the rest has a normal posterior under the approximate likelihood. A
move turns the state into standard normal residuals of that posterior, changes the sds or some of
the residuals, and turns them back. So the sds move as if all else were integrated out.

In time, one of the outcome's smooth fields takes part, and the others are held.
"""

from typing import NamedTuple

import numpy as np

from wombling_pymc._compiler.kernel import jit_helper, jit_no_alloc
from wombling_pymc._linalg.ldl import factorise, multiply_upper, solve_lower, solve_upper
from wombling_pymc._linalg.loops import log_product
from wombling_pymc._util.typing import Floats, Ints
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
    passed_on,
    remainder_gain,
    weight_at,
)


class LinearPart(NamedTuple):
    """The effects that are `moved`, with the `mean` and `precision` of their priors.

    `rows` has a row for each, and a last one for what they and the fields have to explain. `held`
    is the rest of the predictor. The first `n_heights` of them are heights. The smooth field is the
    `State`'s row `field`, and enters each cell times its `course`.
    """

    field: int
    course: Floats
    moved: Ints
    n_heights: int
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
    to_cell, passed : ndarray
        The shares of a change that a cell's fluctuation, and an area's noise, do not take up.
    of_area, sums : ndarray
        The information in each area's cells, and each of the regression's rows weighted by it.
    smoothed : ndarray
        D^-1/2 L^-1 times what the noise leaves of each of those sums.
    root : ndarray
        The Cholesky factor of the effects' precision, and in its last row their whitened mean.
    """

    sd: Floats
    lower: Floats
    roots: Floats
    to_cell: Floats
    of_area: Floats
    passed: Floats
    sums: Floats
    smoothed: Floats
    root: Floats
    log_evidence: float


class Terms(NamedTuple):
    """An outcome's moved effects and its fields, or their standard normal residuals."""

    effects: Floats
    smooth: Floats
    noise: Floats
    fluctuation: Floats


@jit_helper
def regression(
    state: State, layout: Layout, data: Likelihood, prior: Prior, field: int, moved: Ints
) -> LinearPart:
    """Effects are measured from their prior means."""
    o = field % len(state.effects)
    course = layout.courses[field // len(state.effects)]
    cells = len(state.label)
    n_labels = state.effects.shape[1] - len(layout.columns)
    rows = np.zeros((len(moved) + 1, cells))
    held = np.zeros(cells)
    mean = np.zeros(len(moved))
    precision = np.zeros(len(moved))
    for c in range(cells):
        of_area = state.smooth[field, layout.area[c]] + state.noise[field, layout.area[c]]
        held[c] = state.predictor[o, c] - course[c] * of_area - state.fluctuation[o, c]
    moved_heights = 0
    for a in range(len(moved)):
        k = moved[a]
        moved_heights += k < n_labels
        mean[a] = prior.mean[o, k]
        precision[a] = prior.precision[o, k]
        for c in range(cells):
            rows[a, c] = state.label[c] == k if k < n_labels else layout.columns[k - n_labels, c]
            held[c] -= rows[a, c] * (state.effects[o, k] - mean[a])
    for c in range(cells):
        rows[-1, c] = data.target[o, c] - held[c]
    return LinearPart(field, course, moved, moved_heights, rows, held, mean, precision)


@jit_helper
def posterior(layout: Layout, weight: Floats, terms: LinearPart, sd: Floats) -> Posterior:
    """Integrate out the fluctuation, the noise, the smooth field and then the effects."""
    starts, rows, _, _, position = layout.pattern
    n = len(position)
    m = len(terms.moved)
    to_cell = np.zeros(len(weight))
    information = np.zeros(len(weight))
    for c in range(len(weight)):
        to_cell[c] = passed_on(weight[c], sd[FLUCTUATION])
        information[c] = weight[c] * to_cell[c]
    of_area = np.zeros(n)
    weighted = np.zeros(len(weight))
    for c in range(len(weight)):
        weighted[c] = information[c] * terms.course[c]
    _add_periods(weighted, terms.course, of_area)
    passed = np.zeros(n)
    diagonal = np.zeros(n)
    for i in range(n):
        passed[i] = passed_on(of_area[i], sd[NOISE])
        diagonal[i] = layout.diagonal[i] + of_area[i] * passed[i] * sd[SMOOTH] ** 2
    weights = np.zeros(len(layout.weights))
    for e in range(len(weights)):
        weights[e] = weight_at(layout, e, sd[POWER])
    # The precision times sd^2 is factorised, which leaves its weights as they are.
    lower, roots = factorise(weights, diagonal, layout.pattern)
    log_evidence = (log_product(to_cell) + log_product(passed) - log_product(roots)) / 2
    for i in range(n):
        roots[i] = np.sqrt(roots[i]) / sd[SMOOTH]

    sums = np.zeros((m + 1, n))
    smoothed = np.zeros((m + 1, n))
    root = np.zeros((m + 1, m + 1))
    for a in range(m + 1):
        for c in range(len(weight)):
            weighted[c] = information[c] * terms.rows[a, c]
        _add_periods(weighted, terms.course, sums[a])
        for i in range(n):
            smoothed[a, position[i]] = passed[i] * sums[a, i]
        solve_lower(lower, starts, rows, smoothed[a])
        for i in range(n):
            smoothed[a, i] /= roots[i]
        for first in range(0, len(weight), n):  # less what the noise explains
            for i in range(n):
                noise = sd[NOISE] ** 2 * passed[i] * sums[a, i]
                weighted[first + i] -= information[first + i] * terms.course[first + i] * noise
        for b in range(a + 1):
            entry = _dot(weighted, terms.rows[b]) - _dot(smoothed[a], smoothed[b])
            entry -= _dot(root[a, :b], root[b, :b])
            if b < a:
                root[a, b] = entry / root[b, b]
            elif a < m:
                scale = sd[HEIGHTS] if a < terms.n_heights else 1.0
                root[a, a] = np.sqrt(entry + terms.precision[a] / scale**2)
                log_evidence -= np.log(root[a, a] * scale)
            else:
                log_evidence -= entry / 2
    return Posterior(sd, lower, roots, to_cell, of_area, passed, sums, smoothed, root, log_evidence)


@jit_helper
def whiten(state: State, layout: Layout, terms: LinearPart, given: Posterior) -> Terms:
    """The residuals of the state."""
    field = terms.field
    o = field % len(state.effects)
    starts, rows, _, _, position = layout.pattern
    n = len(position)
    m = len(terms.moved)
    white = Terms(np.zeros(m), np.zeros(n), np.zeros(n), np.zeros(len(state.label)))
    effects = np.zeros(m)
    for a in range(m):
        effects[a] = state.effects[o, terms.moved[a]] - terms.mean[a]
    for a in range(m):
        white.effects[a] = _dot(given.root[a:m, a], effects[a:]) - given.root[m, a]

    for i in range(n):
        white.smooth[position[i]] = state.smooth[field, i]
    multiply_upper(given.lower, starts, rows, white.smooth)
    smooth_mean = _left_over(given.smoothed, effects)
    slopes = _left_over(given.sums, effects)
    for i in range(n):
        white.smooth[i] = given.roots[i] * white.smooth[i] - smooth_mean[i]
        if given.sd[NOISE] > 0:
            mean, sd = _noise(given, i, slopes[i], state.smooth[field, i])
            white.noise[i] = (state.noise[field, i] - mean) / sd
    if given.sd[FLUCTUATION] > 0:
        unexplained = _left_over(terms.rows, effects)
        for c in range(len(unexplained)):
            of_area = state.smooth[field, layout.area[c]] + state.noise[field, layout.area[c]]
            mean, sd = _fluctuation(given, c, unexplained[c] - terms.course[c] * of_area)
            white.fluctuation[c] = (state.fluctuation[o, c] - mean) / sd
    return white


@jit_helper
def unwhiten(
    layout: Layout, terms: LinearPart, given: Posterior, white: Terms
) -> tuple[Terms, Floats]:
    """The inverse of `whiten`, and the predictor."""
    starts, rows, _, _, position = layout.pattern
    n = len(position)
    m = len(terms.moved)
    new = Terms(np.zeros(m), np.zeros(n), np.zeros(n), np.zeros(len(terms.held)))
    for a in range(m - 1, -1, -1):
        later = _dot(given.root[a + 1 : m, a], new.effects[a + 1 :])
        new.effects[a] = (white.effects[a] + given.root[m, a] - later) / given.root[a, a]

    smooth = _left_over(given.smoothed, new.effects)
    for i in range(n):
        smooth[i] = (smooth[i] + white.smooth[i]) / given.roots[i]
    solve_upper(given.lower, starts, rows, smooth)
    slopes = _left_over(given.sums, new.effects)
    for i in range(n):
        new.smooth[i] = smooth[position[i]]
        mean, sd = _noise(given, i, slopes[i], new.smooth[i])
        new.noise[i] = mean + sd * white.noise[i]
    predictor = _left_over(terms.rows, new.effects)
    for c in range(len(predictor)):
        of_area = new.smooth[layout.area[c]] + new.noise[layout.area[c]]
        unexplained = predictor[c] - terms.course[c] * of_area
        if given.sd[FLUCTUATION] > 0:
            mean, sd = _fluctuation(given, c, unexplained)
            new.fluctuation[c] = mean + sd * white.fluctuation[c]
        predictor[c] = terms.held[c] + terms.rows[m, c] - unexplained + new.fluctuation[c]
    return new, predictor


@jit_helper
def log_volume(given: Posterior) -> float:
    """The log of the factor by which `unwhiten` stretches volumes."""
    total = -log_product(given.roots)
    for a in range(len(given.root) - 1):
        total -= np.log(given.root[a, a])
    for sd, passed in ((given.sd[NOISE], given.passed), (given.sd[FLUCTUATION], given.to_cell)):
        if sd > 0:
            total += len(passed) * np.log(sd) + log_product(passed) / 2
    return total


@jit_no_alloc
def total_remainder_gain(state: State, data: Likelihood, o: int, predictor: Floats) -> float:
    """`remainder_gain` over all cells."""
    total = 0.0
    for c in range(len(predictor)):
        total += remainder_gain(data, o, c, state.predictor[o, c], predictor[c])
    return total


@jit_no_alloc
def store(state: State, terms: LinearPart, sd: Floats, new: Terms, predictor: Floats) -> None:
    """Move to what `unwhiten` gave."""
    o = terms.field % len(state.effects)
    for k in range(len(sd)):
        state.sd[terms.field, k] = sd[k]
    for a in range(len(new.effects)):
        state.effects[o, terms.moved[a]] = terms.mean[a] + new.effects[a]
    for i in range(len(new.smooth)):
        state.smooth[terms.field, i] = new.smooth[i]
        state.noise[terms.field, i] = new.noise[i]
    for c in range(len(predictor)):
        state.fluctuation[o, c] = new.fluctuation[c]
        state.predictor[o, c] = predictor[c]


@jit_no_alloc
def _noise(given: Posterior, i: int, slope: float, smooth: float) -> tuple[float, float]:
    """The mean and sd of an area's noise, given the `slope` of its data if it had no fields."""
    variance = given.sd[NOISE] ** 2 * given.passed[i]
    return variance * (slope - given.of_area[i] * smooth), np.sqrt(variance)


@jit_no_alloc
def _fluctuation(given: Posterior, c: int, unexplained: float) -> tuple[float, float]:
    """The mean and sd of a cell's fluctuation."""
    return (1 - given.to_cell[c]) * unexplained, given.sd[FLUCTUATION] * np.sqrt(given.to_cell[c])


@jit_no_alloc
def _add_periods(cells: Floats, course: Floats, areas: Floats) -> None:
    for t in range(len(cells) // len(areas)):
        for i in range(len(areas)):
            areas[i] += course[t * len(areas) + i] * cells[t * len(areas) + i]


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
