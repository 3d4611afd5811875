"""Cut an area off, or join it again, together with a new value of its effect.

An area that is cut off has ten times the prior sd of the others, so with few cases its effect
strays far. A sweep over the edges could join it only once the effect had come back by chance. Here
an area that hangs by one edge or none draws candidates for its effect, both cut off and joined.
Their weights stand in for the two marginal likelihoods, and with its present value among them the
move is exact (Andrieu, Doucet & Holenstein 2010).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from wombling_pymc._fit.observations import Observations, Own
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography import Graph

_CANDIDATES = 8
"""For each state. A count of 0 rules out about half of those that are cut off."""

_FAR = 20
"""In the predictor's units. A likelihood that has not fallen by then is flat on that side."""


class Loose(NamedTuple):
    """The `areas` that may move, each with the `edges` to decide and the `anchors` at their ends.

    An area could have been offered any of so many `choices` of edge. With none it stays cut off.
    """

    areas: Ints
    edges: Ints
    anchors: Ints
    choices: Ints

    @classmethod
    def on(cls, graph: Graph, cut: Ints, rng: np.random.Generator) -> Self:
        """An area with two links is firm, and one with two links to firm areas is an anchor.

        No move changes either, so all loose areas can move at once. On a peninsula no area would
        ever be an anchor, so some are also held at random, most often those with few borders.
        """
        near = np.concatenate([graph.left, graph.right])
        far = np.concatenate([graph.right, graph.left])
        is_kept = np.concatenate([cut, cut]) == 0
        links = np.bincount(near, is_kept, graph.n)
        borders = np.bincount(near, minlength=graph.n)
        leads_out = np.bincount(near, borders[far] <= borders[near], graph.n) > 0
        is_held = leads_out & (rng.random(graph.n) * borders.clip(2) < 1)
        is_firm = is_held | (links > 1)
        is_anchor = is_held | (np.bincount(near, is_kept & is_firm[far], graph.n) > 1)

        offered = np.flatnonzero(~is_firm[near] & is_anchor[far])
        choices = np.bincount(near[offered], minlength=graph.n)
        offered = rng.permutation(offered[is_kept[offered] | (links[near[offered]] == 0)])
        joinable, first = np.unique(near[offered], return_index=True)
        is_loose = ~is_firm & (links == 0)
        is_loose[joinable] = True
        half_edge = np.zeros(graph.n, np.int64)
        half_edge[joinable] = offered[first]
        areas = rng.permutation(np.flatnonzero(is_loose))
        return cls(areas, half_edge[areas] % graph.n_edges, far[half_edge[areas]], choices[areas])


@dataclass(frozen=True)
class AreaData:
    """The likelihood of each (area, outcome), and a rough normal one to draw candidates from.

    `slot` is the cell's position among the `observations`, or -1 without data.
    """

    observations: Observations
    slot: Ints
    target: Floats
    weight: Floats

    @classmethod
    def of(cls, data: Observations, shape: tuple[int, int], own: Own) -> Self:
        """Each normal is fitted around the best predictor for its observation alone."""
        family = data.family
        own = {name: np.ravel(values)[data.panel] for name, values in own.items()}
        typical = family.typical(data.low, data.high, data.exposure)
        best = np.array([family.overall(*x) for x in np.c_[typical, data.exposure][..., None]])
        step = 0.1 * family.unit(data.low)
        nodes = best + step * np.array([-10 * _FAR, -1, 0, 1, 10 * _FAR])[:, None]
        with np.errstate(all="ignore"):
            lowest, below, middle, above, highest = data.log_density(nodes, own)
        is_one_sided = np.fmax(lowest, highest) > middle - 1
        curvature = np.where(is_one_sided, 0, (2 * middle - below - above) / step**2)
        found = cls(data, np.full(shape, -1), np.zeros(shape), np.zeros(shape))
        cells = data.place, data.panel
        found.slot[cells] = np.arange(len(data))
        found.target[cells] = best
        found.weight[cells] = curvature.clip(0) / 2  # wider, to cover a skewed tail
        return found

    def for_outcomes(self, outcomes: slice) -> Self:
        """The same for some columns."""
        part = np.s_[:, outcomes]
        return type(self)(self.observations, self.slot[part], self.target[part], self.weight[part])

    def log_likelihood(self, areas: Ints, predictor: Floats, own: Own) -> Floats:
        """Of each area, for predictors with the axes (..., area, outcome)."""
        slots = self.slot[areas].ravel()
        some = self.observations[slots]
        own = {name: np.ravel(values)[some.panel] for name, values in own.items()}
        with np.errstate(all="ignore"):
            terms = some.log_density(predictor.reshape(*predictor.shape[:-2], -1), own)
        terms = np.where(slots < 0, 0, np.where(np.isnan(terms), -np.inf, terms))
        return terms.reshape(predictor.shape).sum(axis=-1)


class Field(NamedTuple):
    """The effects (area, column) under one set of cuts, with no constraint on their sum.

    Their precision is `precision` (x) (rho L + (1 - rho) I). They add ``values @ loadings`` to the
    predictor, whose other terms are `rest`.
    """

    values: Floats
    precision: Floats
    rho: float
    loadings: Floats
    rest: Floats


def move(
    field: Field,
    graph: Graph,
    cut: Ints,
    data: AreaData,
    own: Own,
    decide: Callable[[Ints, Floats], None],
    rng: np.random.Generator,
) -> float:
    """Change the field's values and the cuts in place. Return the gain in the log likelihood.

    `decide` draws the cuts of some edges, given what the field and the data add to their log odds.
    """
    loose = Loose.on(graph, cut, rng)
    areas = loose.areas
    if not len(areas):
        return 0.0
    rows = np.arange(len(areas))
    can_join = loose.choices > 0

    def state() -> Ints:
        return np.where(can_join, cut[loose.edges], 1)

    before = state()
    ties = np.outer([field.rho, 0], graph.weights[loose.edges])  # joined, and cut off
    candidates, log_proposal = _candidates(field, loose, ties, before, data, rng)
    likelihood = data.log_likelihood(areas, field.rest[areas] + candidates @ field.loadings, own)
    energy = (1 - field.rho) * _squared(candidates, field.precision)
    energy += ties * _squared(candidates - field.values[loose.anchors], field.precision)
    log_weights = likelihood - energy / 2 - log_proposal

    joined, cut_off = np.logaddexp.reduce(log_weights, axis=0)
    decide(loose.edges[can_join], (cut_off - joined)[can_join] - np.log(loose.choices[can_join]))
    after = state()
    chosen = np.argmax(log_weights[:, after, rows] + rng.gumbel(size=(_CANDIDATES, len(rows))), 0)
    field.values[areas] = candidates[chosen, after, rows]
    return float((likelihood[chosen, after, rows] - likelihood[0, before, rows]).sum())


def _candidates(
    field: Field, loose: Loose, ties: Floats, state: Ints, data: AreaData, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Effects as (candidate, state, area, column), and the log density that they are drawn from.

    The first candidate in an area's present `state` is its present value.
    """
    areas = loose.areas
    weighted = data.weight[areas, None, :] * field.loadings
    precision = (ties + 1 - field.rho)[..., None, None] * field.precision
    precision += weighted @ field.loadings.T
    pull = ties[..., None] * (field.values[loose.anchors] @ field.precision)
    pull += _times(weighted, data.target[areas] - field.rest[areas])

    root = np.linalg.cholesky(precision)
    inverse = np.linalg.inv(root)
    centre = _times(inverse, pull)
    noise = rng.standard_normal((_CANDIDATES, *pull.shape))
    present = state, np.arange(len(areas))
    noise[0][present] = _times(root[present].swapaxes(1, 2), field.values[areas]) - centre[present]
    log_scale = np.log(root.diagonal(axis1=2, axis2=3)).sum(axis=-1)
    return _times(inverse.swapaxes(2, 3), centre + noise), log_scale - (noise**2).sum(axis=-1) / 2


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _squared(vectors: Floats, matrix: Floats) -> Floats:
    return ((vectors @ matrix) * vectors).sum(axis=-1)
