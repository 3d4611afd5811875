"""What the moves read and change. Arrays have a leading axis for the outcomes.

Labels and data belong to cells: the areas, or in a model in time each area in each period, period
after period. The smooth field and the noise belong to the areas, and the fluctuation to the cells.

In time an outcome has several smooth fields: one that lasts, and a drift for each of a few courses
over the periods. So what belongs to the areas has more rows than there are outcomes. The lasting
fields come first, and then the drifts, course after course.
"""

from typing import NamedTuple

import numpy as np

from wombling_pymc._compiler.kernel import Index, jit_no_alloc
from wombling_pymc._linalg.ldl import SparsityPattern
from wombling_pymc._sweeps.clusters import Lattice
from wombling_pymc._util.typing import Bools, Floats, Ints

SMOOTH = 0
NOISE = 1
FLUCTUATION = 2
POWER = 3
HEIGHTS = 4


class State(NamedTuple):
    """A chain's position.

    Attributes
    ----------
    effects : ndarray
        The heights, and then the coefficient of each of `Layout.columns`.
    sd : ndarray
        Of the fields, at `SMOOTH`, `NOISE` and `FLUCTUATION`. It is 0 for one that is absent. The
        smooth field's power of the distance moves as they do, and stands at `POWER`. The one at
        `HEIGHTS` scales the heights' prior. A drift has a `SMOOTH` and a `POWER` of its own.
    q_values : ndarray
        The entries of `Layout`'s Q at that power, which `set_power` keeps up to date.
    predictor : ndarray
        The sum of all terms, which every move keeps up to date.
    """

    label: Ints
    strength: Floats
    effects: Floats
    smooth: Floats
    noise: Floats
    fluctuation: Floats
    sd: Floats
    q_values: Floats
    predictor: Floats


class Layout(NamedTuple):
    """The map and the covariates.

    Attributes
    ----------
    lattice : Lattice
        The links between the cells' labels.
    area : ndarray
        Of each cell.
    q_starts, q_columns, q_edges : ndarray
        The smooth field's precision Q at an sd of 1, in compressed rows, and each entry's edge.
    weights, diagonal, pattern
        Q at the power 0, as `factorise` takes it.
    log_spacing : ndarray
        Of each edge.
    columns : ndarray
        (column, cell): ones, the covariates, an indicator of each land mass, and the trend's modes.
    courses : ndarray
        (course, cell): what a smooth field is multiplied by. The first is 1 throughout.
    """

    lattice: Lattice
    n_labels: int
    area: Index
    q_starts: Index
    q_columns: Index
    q_edges: Index
    weights: Floats
    log_spacing: Floats
    diagonal: Floats
    pattern: SparsityPattern
    columns: Floats
    courses: Floats


class Likelihood(NamedTuple):
    """log p(y | predictor) = -weight (predictor - target)^2 / 2 + remainder + a constant.

    The remainder is tabulated from `origin`, with `resolution` nodes to a unit of the predictor.
    Local moves take the share `trust` of the first term as normal, and the rest as remainder.
    """

    target: Floats
    weight: Floats
    origin: Floats
    resolution: Floats
    remainder: Floats
    trust: float = 1.0


class Prior(NamedTuple):
    """The priors of the parameters. Those that are not `free` are left where they are.

    Attributes
    ----------
    mean, precision : ndarray
        Of the normal approximation to the prior of `State.effects`, where the `HEIGHTS` sd is 1.
    log_sds, sd_density : ndarray
        For each entry of `State.sd`, an even grid of its log, and its log density on that. The
        power's includes half of log |Q|.
    strengths, strength_density : ndarray
        An even grid, and the log of the prior over the Potts distribution's normalising constant.
    """

    free_labels: bool
    free_effects: Bools
    mean: Floats
    precision: Floats
    free_sd: Bools
    log_sds: Floats
    sd_density: Floats
    free_strength: bool
    strengths: Floats
    strength_density: Floats


@jit_no_alloc
def weight_at(layout: Layout, edge: int, power: float) -> float:
    """Of the smooth field."""
    return layout.weights[edge] * np.exp(-power * layout.log_spacing[edge])


@jit_no_alloc
def effect_precision(state: State, layout: Layout, prior: Prior, o: int, k: int) -> float:
    """Of an effect's prior."""
    return prior.precision[o, k] / (state.sd[o, HEIGHTS] ** 2 if k < layout.n_labels else 1.0)


@jit_no_alloc
def set_power(state: State, layout: Layout, o: int) -> None:
    """Work out a smooth field's `q_values`."""
    for i in range(len(layout.diagonal)):
        total = layout.diagonal[i]
        own = np.int64(0)
        for q in range(layout.q_starts[i], layout.q_starts[i + 1]):
            if layout.q_columns[q] == i:
                own = np.int64(q)
            else:
                state.q_values[o, q] = -weight_at(layout, layout.q_edges[q], state.sd[o, POWER])
                total -= state.q_values[o, q]
        state.q_values[o, own] = total


@jit_no_alloc
def remainder(data: Likelihood, o: int, i: int, predictor: float) -> float:
    """Interpolate by the cubic through four nodes."""
    last = data.remainder.shape[2] - 1
    position = (predictor - data.origin[o, i]) * data.resolution[o, i]
    if position < 0 or position > last:
        return _beyond_table(data, o, i, position)
    node = min(max(int(position), 1), last - 2)
    t = position - node
    before = data.remainder[o, i, node - 1]
    left = data.remainder[o, i, node]
    right = data.remainder[o, i, node + 1]
    after = data.remainder[o, i, node + 2]
    outer = t * (t - 1) * (after * (t + 1) - before * (t - 2)) / 6
    return outer + (t + 1) * (t - 2) * (left * (t - 1) - right * t) / 2


@jit_no_alloc
def _beyond_table(data: Likelihood, o: int, i: int, position: float) -> float:
    """Follow the parabola through the last three nodes, which suits a Poisson's long tail.

    If the moves saw a lighter tail than the model has, its density would refuse their way back.
    """
    end = 0 if position < 0 else data.remainder.shape[2] - 1
    inwards = 1 if position < 0 else -1
    outer = data.remainder[o, i, end]
    middle = data.remainder[o, i, end + inwards]
    inner = data.remainder[o, i, end + 2 * inwards]
    straight = data.weight[o, i] / data.resolution[o, i] ** 2  # with more, the tail would rise
    bend = min(outer - 2 * middle + inner, straight)
    steps = abs(position - end)
    return outer + steps * (outer - middle) + bend * steps * (steps + 1) / 2


@jit_no_alloc
def remainder_gain(data: Likelihood, o: int, i: int, old: float, new: float) -> float:
    """What the normal approximation misses of the change in a cell's log likelihood."""
    doubted = (1 - data.trust) * data.weight[o, i]
    gain = doubted * (new - old) * (data.target[o, i] - (new + old) / 2)
    return gain + remainder(data, o, i, new) - remainder(data, o, i, old)


@jit_no_alloc
def passed_on(weight: float, sd: float) -> float:
    """The share of a change that reaches data of this weight. An effect of this sd takes some."""
    return 1 / (1 + weight * sd**2)


@jit_no_alloc
def on_grid(grid: Floats, values: Floats, x: float) -> float:
    """Interpolate a log density linearly on an even grid, outside which the density is zero."""
    position = (x - grid[0]) / (grid[1] - grid[0])
    if not 0 <= position < len(grid) - 1:
        return -np.inf
    node = int(position)
    return values[node] + (position - node) * (values[node + 1] - values[node])


@jit_no_alloc
def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    """The Metropolis test."""
    return log_ratio >= 0 or log_ratio > -rng.standard_exponential()
