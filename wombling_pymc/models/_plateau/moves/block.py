"""Moves of an outcome's heights, coefficients, fields and sds, all at once.

Given the labels and the sds, the rest has a normal posterior under the approximate likelihood. A
move turns the state into standard normal residuals of that posterior, changes the sds or some of
the residuals, and turns them back. So the sds move as if all else were integrated out.

In time, one of the outcome's smooth fields takes part, and the others are held.
"""

from typing import NamedTuple

import numpy as np

from wombling_pymc._compiler.kernel import jit_helper, jit_no_alloc
from wombling_pymc._gaussian import scores
from wombling_pymc._linalg.loops import dot, log_product, overwrite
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
    factor : Factor
        Of the smooth field's precision.
    to_cell, passed : ndarray
        The shares of a change that a cell's fluctuation, and an area's noise, do not take up.
    of_area, sums : ndarray
        The information in each area's cells, and each of the regression's rows weighted by it.
    smoothed : ndarray
        What the noise leaves of each of those sums, whitened by that factor.
    root : ndarray
        The Cholesky factor of the effects' precision, and in its last row their whitened mean.
    """

    sd: Floats
    factor: scores.Factor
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
    n_labels = layout.n_labels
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
    n = len(layout.diagonal)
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
    factor = scores.factor_of(weights, diagonal, layout.pattern, sd[SMOOTH])
    log_evidence = (log_product(to_cell) + log_product(passed)) / 2
    log_evidence -= log_product(factor.roots) + n * np.log(sd[SMOOTH])

    sums = np.zeros((m + 1, n))
    smoothed = np.zeros((m + 1, n))
    root = np.zeros((m + 1, m + 1))
    pull = np.zeros(n)
    for a in range(m + 1):
        for c in range(len(weight)):
            weighted[c] = information[c] * terms.rows[a, c]
        _add_periods(weighted, terms.course, sums[a])
        for i in range(n):
            pull[i] = passed[i] * sums[a, i]
        scores.whiten(factor, layout.pattern, pull, smoothed[a])
        for first in range(0, len(weight), n):  # less what the noise explains
            for i in range(n):
                noise = sd[NOISE] ** 2 * passed[i] * sums[a, i]
                weighted[first + i] -= information[first + i] * terms.course[first + i] * noise
        for b in range(a + 1):
            entry = dot(weighted, terms.rows[b]) - dot(smoothed[a], smoothed[b])
            entry -= dot(root[a, :b], root[b, :b])
            if b < a:
                root[a, b] = entry / root[b, b]
            elif a < m:
                scale = sd[HEIGHTS] if a < terms.n_heights else 1.0
                root[a, a] = np.sqrt(entry + terms.precision[a] / scale**2)
                log_evidence -= np.log(root[a, a] * scale)
            else:
                log_evidence -= entry / 2
    return Posterior(sd, factor, to_cell, of_area, passed, sums, smoothed, root, log_evidence)


@jit_helper
def whiten(state: State, layout: Layout, terms: LinearPart, given: Posterior) -> Terms:
    """The residuals of the state."""
    field = terms.field
    o = field % len(state.effects)
    m = len(terms.moved)
    effects = np.zeros(m)
    for a in range(m):
        effects[a] = state.effects[o, terms.moved[a]] - terms.mean[a]
    centre = _left_over(given.smoothed, effects)
    smooth = scores.to_scores(given.factor, layout.pattern, centre, state.smooth[field])
    white = Terms(np.zeros(m), smooth, np.zeros(len(smooth)), np.zeros(len(state.label)))
    for a in range(m):
        white.effects[a] = dot(given.root[a:m, a], effects[a:]) - given.root[m, a]
    if given.sd[NOISE] > 0:
        slopes = _left_over(given.sums, effects)
        for i in range(len(smooth)):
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
    m = len(terms.moved)
    effects = np.zeros(m)
    for a in range(m - 1, -1, -1):
        later = dot(given.root[a + 1 : m, a], effects[a + 1 :])
        effects[a] = (white.effects[a] + given.root[m, a] - later) / given.root[a, a]
    centre = _left_over(given.smoothed, effects)
    smooth = scores.to_field(given.factor, layout.pattern, centre, white.smooth)
    new = Terms(effects, smooth, np.zeros(len(smooth)), np.zeros(len(terms.held)))
    slopes = _left_over(given.sums, effects)
    for i in range(len(smooth)):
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
    total = -log_product(given.factor.roots)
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
    overwrite(state.sd[terms.field], sd)
    for a in range(len(new.effects)):
        state.effects[o, terms.moved[a]] = terms.mean[a] + new.effects[a]
    overwrite(state.smooth[terms.field], new.smooth)
    overwrite(state.noise[terms.field], new.noise)
    overwrite(state.fluctuation[o], new.fluctuation)
    overwrite(state.predictor[o], predictor)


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
