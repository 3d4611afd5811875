"""Cut an area off, or join it again, together with a new value of its effect.

An area that is cut off has ten times the prior sd of the others, so with few cases its effect
strays far, and an outlier goes to its own data. A sweep over the edges could join it only once the
effect had come back by chance. Here such an area draws candidates for its effect, and its edges are
drawn with the effect summed over those. With its present value among the candidates the move is
exact (Andrieu, Doucet & Holenstein 2010).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from wombling_pymc._fit.observations import FamilyParameters, Observations
from wombling_pymc._sweeps.summed_out import SummedOut
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography import Graph
from wombling_pymc.steps._loose_areas.candidates import propose
from wombling_pymc.steps._loose_areas.patches import Patches
from wombling_pymc.steps.edge_flips import EdgeFlips

_CANDIDATES = 16
"""About five from each of three normals. A count of 0 rules out half of those that are cut off."""

_ROUNDS = (2, 12)
"""The least and the most turns for each edge of an area that is often cut off. The number that are
kept must walk from none to many, so it gets two rounds for each edge beyond the third."""

_OFTEN = 0.75  # the chance of such an area. Turns take most of the time, so the others get one.

_ATTENTION = 8
"""An area is moved this many times as often as it is likely to be cut off, so it soon returns."""

_LEAST_CHANCE = 0.02  # of being moved, in case that guess is far too low
_LOOP = 1.4  # the root of what an edge that closes a loop typically multiplies the determinant by

_FAR = 20
"""In the predictor's units. A likelihood that has not fallen by then is flat on that side."""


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
    def of(cls, data: Observations, own: FamilyParameters) -> Self:
        """Each normal is fitted around the best predictor for its observation alone."""
        family = data.family
        own = data.for_each(own)
        typical = family.typical(data.low, data.high, data.exposure)
        best = np.array([family.overall(*x) for x in np.c_[typical, data.exposure][..., None]])
        unit = family.unit(data.low)
        with np.errstate(all="ignore"):
            lowest, middle, highest = data.log_density(best + _FAR * unit * np.c_[[-1, 0, 1]], own)
            curvature = data.linearise(best, own, 0.1 * unit)[1]
        curvature = np.where(np.fmax(lowest, highest) > middle - 1, 0, curvature)  # one-sided
        shape = data.shape[:2]
        found = cls(data, np.full(shape, -1), np.zeros(shape), np.zeros(shape))
        cells = data.place, data.panel
        found.slot[cells] = np.arange(len(data))
        found.target[cells] = best
        found.weight[cells] = curvature / 2  # wider, to cover a skewed tail
        return found

    def log_likelihood(self, areas: Ints, predictor: Floats, own: FamilyParameters) -> Floats:
        """Of each area, for predictors with the axes (..., area, outcome)."""
        slots = self.slot[areas].ravel()
        some = self.observations[slots]
        own = some.for_each(own)
        with np.errstate(all="ignore"):
            terms = some.log_density(predictor.reshape(*predictor.shape[:-2], -1), own)
        terms = np.where(slots < 0, 0, np.where(np.isnan(terms), -np.inf, terms))
        return terms.reshape(predictor.shape).sum(axis=-1)


class CutField(NamedTuple):
    """The effects (area, column) under one set of cuts, with no constraint on their sum.

    Their precision is `precision` (x) (rho L + (1 - rho) I). They add ``values @ loadings`` to the
    predictor, whose other terms are `rest`.
    """

    values: Floats
    precision: Floats
    rho: float
    loadings: Floats
    rest: Floats


class Candidates(NamedTuple):
    """Shifts of the effects (patch, candidate, column). The first is 0, and leaves them be.

    Attributes
    ----------
    likelihood, log_weights : ndarray
        (patch, candidate). The weights are those for a patch that is cut off.
    energy : ndarray
        (edge, candidate): what keeping the edge takes off the log weight.
    """

    shifts: Floats
    likelihood: Floats
    log_weights: Floats
    energy: Floats

    @classmethod
    def draw(
        cls,
        field: CutField,
        graph: Graph,
        patches: Patches,
        data: AreaData,
        own: FamilyParameters,
        rng: np.random.Generator,
    ) -> Self:
        """Propose them, and weigh them by the field's prior and the true likelihood."""
        areas = patches.areas
        starts = patches.area_starts[:-1]
        predictor = field.rest[areas] + field.values[areas] @ field.loadings
        weight = data.weight[areas]
        information = (np.add.reduceat(weight, starts)[:, None] * field.loadings) @ field.loadings.T
        score = (
            np.add.reduceat(weight * (data.target[areas] - predictor), starts) @ field.loadings.T
        )

        shifts = rng.standard_normal((len(starts), _CANDIDATES, len(field.precision)))
        effects = np.ascontiguousarray(field.values), np.ascontiguousarray(field.precision)
        prior = 1 - field.rho, field.rho * graph.weights[patches.edges]
        uniforms = rng.random(shifts.shape[:2])
        of_prior, energy = propose(patches, *effects, *prior, information, score, uniforms, shifts)

        moved = predictor + (shifts[patches.homes] @ field.loadings).swapaxes(0, 1)
        likelihood = np.add.reduceat(data.log_likelihood(areas, moved, own).T, starts)
        return cls(shifts, likelihood, of_prior + likelihood, energy)


def move(
    field: CutField,
    patches: Patches,
    cut: Ints,
    candidates: Candidates,
    chances: Floats,
    flips: EdgeFlips,
    log_odds: Floats,
    rng: np.random.Generator,
) -> float:
    """Change the field's values and the cuts in place. Return the gain in the log likelihood.

    `log_odds` are those of each edge's cut under its prior.
    """
    owners = patches.owners
    kept = cut[patches.edges] == 0
    log_weights = candidates.log_weights.copy()
    np.subtract.at(log_weights, owners[kept], candidates.energy[kept])
    rounds = np.clip(2 * (np.diff(patches.edge_starts)[owners] - 3), *_ROUNDS)
    rounds[chances[patches.near] < _OFTEN] = 1
    turns = rng.permutation(np.arange(len(owners)).repeat(rounds))  # which makes them reversible
    edges = patches.edges[turns]
    noisy_odds = log_odds[edges] + rng.logistic(size=len(edges))
    summed = SummedOut(turns, owners, candidates.energy, log_weights)
    flips.draw(cut, edges, noisy_odds, len(field.precision) / 2, field.rho, summed)

    noisy = log_weights + rng.gumbel(size=log_weights.shape)
    chosen = np.arange(len(noisy)), noisy.argmax(axis=1)
    field.values[patches.areas] += candidates.shifts[chosen][patches.homes]
    return float((candidates.likelihood[chosen] - candidates.likelihood[:, 0]).sum())


def chances(
    field: CutField, graph: Graph, data: AreaData, own: FamilyParameters, share_cut: float
) -> Floats:
    """How often to move each area, from rough odds that it is cut off. Only speed depends on it.

    A chance above 1 counts when two neighbours compete.
    """
    singles = Patches.singles(graph)
    rng = np.random.default_rng(0)
    columns = len(field.precision)
    odds_to_keep = np.log(_LOOP**columns * (1 - share_cut) / share_cut)
    cut_off = []
    joined = []
    for _ in range(5):  # one set of candidates is too few for a lasting verdict
        found = Candidates.draw(field, graph, singles, data, own, rng)
        cut_off.append(found.log_weights[:, 1:].copy())
        np.add.at(found.log_weights, singles.owners, np.logaddexp(0, odds_to_keep - found.energy))
        joined.append(found.log_weights[:, 1:])
    # Each column multiplies the error of a rough precision, so these are the odds for one.
    log_odds = (logsumexp(cut_off, axis=(0, 2)) - logsumexp(joined, axis=(0, 2))) / columns
    # An area's first edge gains the determinant far more than one that closes a loop.
    log_odds += (graph.degree > 0) * np.log(_LOOP * np.sqrt(1 - field.rho))
    return np.fmax(_ATTENTION * np.exp(log_odds), _LEAST_CHANCE)
