"""A slice step for the coefficients alpha of dissimilarity metrics."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm
from scipy.special import expit, logit

from wombling_pymc._compiler.kernel import compiled, jit_helper
from wombling_pymc._linalg.ldl import SparsityPattern, factorise
from wombling_pymc._linalg.loops import log_product
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions.alpha_prior import AlphaPrior
from wombling_pymc.distributions.dissimilarity import QuantilesRV
from wombling_pymc.steps.updates import (
    BoundUpdate,
    Fields,
    Position,
    UpdateStep,
    fields_cut_by,
    scalars,
    update_for,
)


@dataclass(frozen=True)
class AlphaSlices:
    """Slice sampling of several dissimilarity coefficients, given the field.

    The conditional density is constant on cells of the cube of prior quantiles. Each move shrinks
    a whole chord of that cube, so it can reach any cell on the chord and needs no tuning. Chords
    run along each axis and in as many random directions, which follow ridges between metrics.
    """

    statistics: ClassVar[tuple[str, ...]] = ("flip_rate", "share_cut")
    prior: AlphaPrior
    fields: Fields | None

    def __call__(self, position: Position) -> dict[str, float]:
        (value,) = position.values
        needed = position.needed
        rng = position.rng
        if self.fields is None:  # as after pm.do on the cuts, which leaves alpha with its prior
            self.disperse(position)
            return dict.fromkeys(self.statistics, np.nan)
        released, power, rho = self.fields.terms(needed, None)
        prior = self.prior
        point = expit(value)
        before = prior.cut(prior.alpha(point))
        directions = np.vstack([np.eye(len(point)), rng.normal(size=(len(point),) * 2)])
        of_prior = prior.metrics.T.copy(), prior.low, prior.high, prior.reciprocal
        target = _Target(*of_prior, released, power, *self.fields.matrix(rho), self.fields.pattern)
        _slice_alpha(point, directions, target, rng)
        value[...] = logit(point)
        after = prior.cut(prior.alpha(point))
        return {"flip_rate": float(np.mean(after != before)), "share_cut": float(np.mean(after))}

    def disperse(self, position: Position) -> None:
        (value,) = position.values
        rng = position.rng
        value[...] = rng.logistic(size=value.shape)


@update_for.register
def _alpha_slices(op: QuantilesRV, model: pm.Model, rv: Tensor) -> BoundUpdate:
    cut = model[op.cut]
    # A copy of a model passes on what a Deterministic views, and not the view.
    fields, needed = fields_cut_by(model, rv, [cut, *cut.owner.inputs[:1]] if cut.owner else [])
    return BoundUpdate(AlphaSlices(op.prior, fields), [rv], needed)


class AlphaSlice(UpdateStep):
    """`AlphaSlices` for ``pm.sample``."""

    name = "alpha_slice"
    kind = QuantilesRV
    stats_dtypes_shapes = scalars(AlphaSlices.statistics)


class _Target(NamedTuple):
    """exp(sum released cut) |Q|^power, where the edges with alpha @ metrics > log 2 are cut.

    The first four describe the prior, and the last three Q without cuts.
    """

    metrics: Floats
    low: Floats
    high: Floats
    reciprocal: bool
    released: Floats
    power: float
    weights: Floats
    diagonal: Floats
    pattern: SparsityPattern


@compiled
def _slice_alpha(
    point: Floats, directions: Floats, target: _Target, rng: np.random.Generator
) -> None:
    """Move the prior quantiles of alpha, in place, by one slice step along each direction."""
    current = _log_target(point, target)
    for direction in directions:
        floor = current - rng.standard_exponential()
        back = -np.inf
        forth = np.inf
        for k in range(len(point)):
            if direction[k] != 0:
                to_zero, to_one = -point[k] / direction[k], (1 - point[k]) / direction[k]
                back, forth = max(back, min(to_zero, to_one)), min(forth, max(to_zero, to_one))
        while forth - back > 1e-14:
            step = back + (forth - back) * rng.random()
            proposed = _log_target(point + step * direction, target)
            if proposed > floor:
                current = proposed
                point += step * direction
                break
            back, forth = (step, forth) if step < 0 else (back, step)


@jit_helper
def _log_target(point: Floats, target: _Target) -> float:
    metrics, low, high, reciprocal, released, power, weights, diagonal, pattern = target
    kept = np.zeros(len(weights))
    total = 0.0
    for k in range(len(point)):
        spread = (high[k] / low[k]) ** point[k] if reciprocal else 0.0
        alpha = low[k] * spread if reciprocal else low[k] + (high[k] - low[k]) * point[k]
        for e in range(len(kept)):
            kept[e] += alpha * metrics[k, e]
    for e in range(len(kept)):
        cut = kept[e] > np.log(2.0)
        kept[e] = 0.0 if cut else weights[e]
        total += released[e] if cut else 0.0
    return total + power * log_product(factorise(kept, diagonal, pattern)[1])
