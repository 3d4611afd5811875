"""Exact updates of the variables that decide which edges of a field's graph are cut.

An update works on plain arrays, so that PyMC's steps and `fit` share it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from scipy.special import expit, logit

from wombling_pymc._messages import listing
from wombling_pymc._typing import Floats, Tensor
from wombling_pymc.distributions.cutoffs import Cutoffs, QuantilesRV
from wombling_pymc.distributions.field import FieldRV
from wombling_pymc.distributions.ising import IsingRV
from wombling_pymc.geography.graph import Graph
from wombling_pymc.ops import flips, local_flips
from wombling_pymc.ops.kernel import Index, index
from wombling_pymc.ops.ldl import Pattern

_CUT_INPUT = 4  # of a FieldRV, after the generator, the size, the precision and rho

LOCAL_FROM = 15
"""Once areas times (1 - rho) reach this, local bounds settle the edges faster than a factor."""


class Update(Protocol):
    """Changes a variable's (transformed) value in place, and returns statistics."""

    statistics: ClassVar[tuple[str, ...]]

    def __call__(
        self, value: np.ndarray, needed: Sequence[np.ndarray], rng: np.random.Generator
    ) -> dict[str, float]: ...

    def disperse(self, value: np.ndarray, rng: np.random.Generator) -> None:
        """Move to a random starting value."""


@dataclass(frozen=True)
class Fields:
    """The Leroux fields on one graph that share some cuts."""

    graph: Graph

    @cached_property
    def pattern(self) -> tuple[Index, ...]:
        return Pattern.of(self.graph).arrays

    @cached_property
    def _links(self) -> tuple[Index, ...]:
        return local_flips.links(self.graph)

    def sweeper(self, diagonal: Floats) -> tuple[Callable[..., None], tuple[Index, ...]]:
        """The faster of two sweeps that give the same result, and the graph as it takes it."""
        if diagonal.sum() >= LOCAL_FROM:
            return local_flips.sweep, self._links
        return flips.sweep, self.pattern

    def terms(
        self, needed: Sequence[np.ndarray], column: int | None
    ) -> tuple[Floats, float, Floats, Floats]:
        """What the fields' density says about a column of cuts, or about cuts that all share.

        `needed` holds each field's value, precision and rho. The result is the energy that cutting
        each edge releases, the power of the determinant, and the weights and diagonal of Q.
        """
        graph, released, rhos = self.graph, 0.0, []
        pick = slice(None) if column is None else slice(column, column + 1)
        for field, precision, rho in zip(needed[::3], needed[1::3], needed[2::3], strict=True):
            values = field.reshape(graph.n, -1)[:, pick]
            steps = values.take(graph.left, axis=0) - values.take(graph.right, axis=0)
            pulls = steps @ precision if precision.ndim == 2 else steps * precision[pick]
            released = released + (steps * pulls).sum(axis=1)
            rhos += rho[pick].tolist()
        if min(rhos) != max(rhos):
            raise ValueError("Fields that share their cuts must share rho too.")
        weights = rhos[0] * graph.weights
        return weights * released / 2, len(rhos) / 2, weights, np.full(graph.n, 1 - rhos[0])


@dataclass(frozen=True)
class EdgeFlips:
    """A Gibbs sweep over an Ising variable. It needs the log odds, then what `Fields` needs."""

    statistics: ClassVar[tuple[str, ...]] = ("flip_rate", "cut_rate", "join_rate", "share_cut")
    borders: Graph
    nu: float
    fields: Fields | None

    @cached_property
    def _prior(self) -> tuple[float, Index, Index]:
        return self.nu, index(self.borders.adjacency.indptr), index(self.borders.adjacency.indices)

    def __call__(
        self, value: np.ndarray, needed: Sequence[np.ndarray], rng: np.random.Generator
    ) -> dict[str, float]:
        before, columns = value.copy(), value.reshape(len(value), -1)
        noisy = (needed[0] + rng.logistic(size=value.shape)).reshape(columns.shape).T.copy()
        for k, log_odds in enumerate(noisy):
            cut = np.ascontiguousarray(columns[:, k])
            if self.fields is None:
                flips.sweep_prior(cut, log_odds[None], *self._prior)
            else:
                released, power, *matrix = self.fields.terms(
                    needed[1:], k if value.ndim == 2 else None
                )
                sweep, graph = self.fields.sweeper(matrix[-1])
                sweep(cut, log_odds + released, *self._prior, power, *matrix, *graph)
            columns[:, k] = cut
        cuts, joins, now = (np.count_nonzero(x) for x in (value > before, value < before, value))
        rates = np.array([cuts + joins, cuts, joins, now]) / value.size
        return dict(zip(self.statistics, rates.tolist(), strict=True))

    def disperse(self, value: np.ndarray, rng: np.random.Generator) -> None:
        value[...] = rng.random(value.shape) < rng.uniform(0, 0.5)


@dataclass(frozen=True)
class AlphaSlices:
    """Slice sampling of several dissimilarity coefficients, given the field.

    The conditional density is constant on cells of the cube of prior quantiles. Each move shrinks
    a whole chord of that cube, so it can reach any cell on the chord and needs no tuning. Chords
    run along each axis and in as many random directions, which follow ridges between metrics.
    """

    statistics: ClassVar[tuple[str, ...]] = ("flip_rate", "share_cut")
    cutoffs: Cutoffs
    fields: Fields | None

    def __call__(
        self, value: np.ndarray, needed: Sequence[np.ndarray], rng: np.random.Generator
    ) -> dict[str, float]:
        if self.fields is None:  # as after pm.do on the cuts, which leaves alpha with its prior
            self.disperse(value, rng)
            return dict.fromkeys(self.statistics, np.nan)
        released, power, weights, diagonal = self.fields.terms(needed, None)
        prior, point = self.cutoffs, expit(value)
        before = prior.cut(prior.alpha(point))
        directions = np.vstack([np.eye(len(point)), rng.normal(size=(len(point),) * 2)])
        flips.slice_cutoffs(
            point,
            directions,
            *(prior.metrics.T.copy(), prior.low, prior.high, prior.reciprocal),
            *(released, power, weights, diagonal, *self.fields.pattern),
            rng,
        )
        value[...] = logit(point)
        after = prior.cut(prior.alpha(point))
        return {"flip_rate": float(np.mean(after != before)), "share_cut": float(np.mean(after))}

    def disperse(self, value: np.ndarray, rng: np.random.Generator) -> None:
        value[...] = rng.logistic(size=value.shape)


def has_update(rv: Tensor) -> bool:
    """Whether a random variable is one that this module updates."""
    return isinstance(rv.owner.op, IsingRV | QuantilesRV)


def find_updates(model: pm.Model) -> dict[Tensor, tuple[Update, list[Tensor]]]:
    """For each variable that has one, its update and the tensors whose values that needs."""
    return {rv: plan(model, rv) for rv in model.free_RVs if has_update(rv)}


def plan(model: pm.Model, rv: Tensor) -> tuple[Update, list[Tensor]]:
    """The update of one variable, and the tensors whose values it needs."""
    op = rv.owner.op
    dependents = _dependent_fields(model, rv)
    needed = [tensor for field in dependents for tensor in (field, *field.owner.inputs[2:4])]
    graphs = {field.owner.op.structure.graph for field in dependents}
    if len(graphs) > 1:
        raise ValueError(f'The fields that share "{rv.name}" must all be given the same graph.')
    fields = Fields(graphs.pop()) if graphs else None
    if isinstance(op, IsingRV):
        return EdgeFlips(op.graph, op.nu, fields), [rv.owner.inputs[-1], *needed]
    return AlphaSlices(op.cutoffs, fields), needed


def _is_cut_by(cut: Tensor, rv: Tensor) -> bool:
    return cut is rv if isinstance(rv.owner.op, IsingRV) else rv in ancestors([cut])


def _dependent_fields(model: pm.Model, rv: Tensor) -> list[Tensor]:
    """The fields that `rv` cuts. An update is exact only if nothing else depends on it."""
    fields, others = [], []
    for term in (*model.basic_RVs, *model.potentials):
        inputs = [term] if term in model.potentials else list(term.owner.inputs)
        if isinstance(term.owner.op, FieldRV) and _is_cut_by(inputs[_CUT_INPUT], rv):
            fields.append(term)
            del inputs[_CUT_INPUT]
        if rv in ancestors(inputs, blockers=model.basic_RVs):
            others.append(f'"{term.name}"')
    if others:
        raise ValueError(
            f'The edge step is exact only if "{rv.name}" is passed, as it is, to cut= of LerouxCAR '
            f"or MCAR and used nowhere else, but {listing(others)} depends on it in another way. "
            f'Sample with pm.sample(step=pm.BinaryGibbsMetropolis([model["{rv.name}"]])).'
        )
    return fields
