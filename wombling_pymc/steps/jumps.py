"""Jump between the graphs that alpha selects, and take the field and its precision along.

The posterior of alpha has a peak wherever a cut pays, and each peak has a field and a precision to
suit it. Other steps cross between them only by chance. If the data were normal, the field could be
integrated out, and would be normal given the graph. So a graph is proposed by that approximation,
and the field keeps its standard scores under the new graph's normal. The model's own density then
decides, which makes the move exact.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from scipy.interpolate import CubicSpline
from scipy.special import expit, log_softmax, logit, logsumexp, softmax

from wombling_pymc._compiler.interpreter import Interpreted
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions.dissimilarity import QuantilesRV
from wombling_pymc.distributions.field import FieldRV, inputs_of
from wombling_pymc.distributions.observed import parts_of
from wombling_pymc.steps.alpha_boxes import AlphaBoxes
from wombling_pymc.steps.field_moves import Rewhitening, free_intercept, in_support
from wombling_pymc.steps.normal_fit import NormalFit
from wombling_pymc.steps.updates import BoundUpdate, Position

MOST_AREAS = 3000
"""The table of proposals takes a time that grows with the square of the map, and sampling not."""

_GRID = np.linspace(-3, 3, 121)  # of the log precision in one period, about the pilot's
_SPREAD = 1.5  # the sd of a prior on that, which stands in for the model's own
_RHOS_TIME = expit(np.linspace(-2, 10, 25))
_LASTING = np.array(1 - 1e-7)  # the rho_time of the courses; a low one is suited by any
_STRIDE = 2.4  # in sds: the best step for a random walk in one dimension

_POWERS = {"precision": 1.0, "sd": -0.5}
"""The free variables that may set the precision, each as a power of it."""


class JumpInputs(NamedTuple):
    """What the move reads.

    `choice` is alpha's prior quantile or, if that is summed out, each graph's chance.
    """

    log_density: Floats
    choice: Floats
    field: Floats
    intercept: Floats
    scale: Floats
    rho_time: Floats


_READ = len(JumpInputs._fields)


class _Proposals(NamedTuple):
    """The log chance that each graph is proposed, and moments under it, as (graph, outcome)."""

    log_chances: Floats
    log_precision: Floats
    logit_rho_time: Floats
    logit_variance: Floats


@dataclass(frozen=True)
class GraphJumps:
    """It needs `JumpInputs`, and then the further inputs of `rewhiten`.

    Attributes
    ----------
    power : float
        The `scale` is the precision to this power.
    moved : list of str
        The `JumpInputs` that change.
    rewhiten : Interpreted
        From those and its further inputs to the values that the chain holds.
    """

    op: FieldRV
    normals: list[NormalFit]
    power: float
    moved: list[str]
    rewhiten: Interpreted

    @cached_property
    def _proposals(self) -> _Proposals:
        evidence, *moments = zip(*map(self._of_outcome, self.normals), strict=True)
        log_chances = log_softmax(np.log(self.normals[0].graphs.masses) + sum(evidence))
        return _Proposals(log_chances, *map(np.transpose, moments))

    def _of_outcome(self, normal: NormalFit) -> tuple[Floats, ...]:
        """Each graph's log evidence, and the moments of `_Proposals`."""
        rhos = _RHOS_TIME if self.op.timeline else np.zeros(1)
        log_precisions = np.log(normal.precision) + _GRID[:, None] - np.log1p(-(rhos**2))
        joint = (np.log(rhos * (1 - rhos) + 1e-9) - (_GRID[:, None] / _SPREAD) ** 2 / 2)[..., None]
        for row, stiffness in enumerate(self._stiffness(rhos).T):
            wanted = log_precisions + np.log(stiffness)
            knots = np.linspace(wanted.min(), wanted.max(), round(np.ptp(wanted)) + 1)
            at_knots = [normal.log_evidence(row, np.exp(knot)) for knot in knots]
            joint = joint + CubicSpline(knots, at_knots)(wanted)
        weights = softmax(joint, axis=(0, 1))
        mean, square = logit(rhos.clip(1e-9)) ** np.array([[1], [2]]) @ weights.sum(axis=0)
        of_precision = np.tensordot(log_precisions, weights)
        return logsumexp(joint, axis=(0, 1)), of_precision, mean, (square - mean**2).clip(0.01)

    def _stiffness(self, rho_time: Floats) -> Floats:
        """Of each row, as a multiple of the precision."""
        if not self.op.timeline:
            return np.ones((len(rho_time), 1))
        courses = self.normals[0].courses
        diagonal, below = self.op.process(np, rho_time).bands
        return diagonal @ courses**2 + 2 * below[:, 1:] @ (courses[1:] * courses[:-1])

    def __call__(self, position: Position) -> dict[str, float]:
        rng = position.rng
        log_chances = self._proposals.log_chances
        graphs = self.normals[0].graphs
        old = JumpInputs(*position.needed[:_READ])
        there = _draw(np.exp(log_chances), rng)
        slide = np.zeros(len(self.normals))
        if isinstance(graphs, AlphaBoxes):
            here = graphs.stage_of(old.choice)
            choice = graphs.point(there, rng.random(len(old.choice)))
            if "rho_time" in self.moved and rng.random() < 0.5:
                # A map that barely changes fixes only precision (1 - rho_time). Slide along that.
                there, choice = here, old.choice.copy()
                variances = self._proposals.logit_variance[here]
                k = _draw(variances, rng)
                slide[k] = rng.normal(0, _STRIDE * np.sqrt(variances[k]))
            weights = graphs.weights_at(old.choice), graphs.weights_at(choice)
        else:
            here = _draw(choice := old.choice, rng)
            weights = graphs.weights(here), graphs.weights(there)
            if here == there:
                return {"jumped": 0.0}
        growth, shift = (means[there] - means[here] + slide for means in self._proposals[1:3])
        new, log_ratio = self._carry(old._replace(choice=choice), growth, shift, weights, rng)

        def log_weight(stage: int) -> float:
            now = JumpInputs(*position.needed[:_READ])
            given_rest = 1.0 if isinstance(graphs, AlphaBoxes) else now.choice[stage]
            return now.log_density + np.log(given_rest) - log_chances[stage]

        before = position.copy_values()
        with np.errstate(all="ignore"):
            proposal = self.rewhiten(*new, *position.needed[_READ:])
            if not in_support(proposal):
                return {"jumped": 0.0}
            log_ratio -= log_weight(here)
            position.move_to(proposal)
            log_ratio += log_weight(there)
        return {"jumped": float(position.metropolis(log_ratio, before))}

    def _carry(
        self,
        old: JumpInputs,
        growth: Floats,
        shift: Floats,
        weights: tuple[Floats, Floats],
        rng: np.random.Generator,
    ) -> tuple[list[Floats], float]:
        """What is `moved`, and the log of the move's Jacobian.

        `growth` is the change in the log precision, and `shift` that in the logit of rho_time.
        """
        n, p, periods = self.op.sizes
        scale, rho = (np.resize(x, p) for x in (old.scale, old.rho_time))
        new_scale, new_rho, log_ratio = scale, rho, 0.0
        if "scale" in self.moved:
            new_scale = scale * np.exp(self.power * growth)
            log_ratio += self.power * growth.sum()
        if "rho_time" in self.moved:
            new_rho = expit(logit(rho) + shift)
            log_ratio += np.log(new_rho * (1 - new_rho) / (rho * (1 - rho))).sum()
        before = scale[:, None] ** (1 / self.power) * self._stiffness(rho)
        after = new_scale[:, None] ** (1 / self.power) * self._stiffness(new_rho)

        field = old.field.reshape(n, p, periods).transpose(1, 2, 0).copy()
        intercept = np.resize(old.intercept, p)
        centred = np.array(self.op.centred or [True])
        for k, normal in enumerate(self.normals):
            ends = (weights[0], before[k]), (weights[1], after[k])
            field[k], intercept[k], gain = normal.carry(field[k], intercept[k], centred, ends, rng)
            log_ratio += gain
        new = JumpInputs(
            old.log_density, old.choice, field.transpose(2, 0, 1), intercept, new_scale, new_rho
        )
        return [getattr(new, x).reshape(getattr(old, x).shape) for x in self.moved], log_ratio

    def disperse(self, position: Position) -> None:
        """It has no variable of its own."""


def _draw(probabilities: Floats, rng: np.random.Generator) -> int:
    cumulative = probabilities.cumsum()
    return int(cumulative.searchsorted(rng.random() * cumulative[-1], side="right"))


def _quantile_of(field: Tensor) -> Tensor | None:
    """That of alpha, if it sets the field's cuts and is not summed out."""
    sources = (x for x in ancestors([inputs_of(field).cut]) if x.owner)
    return next((x for x in sources if isinstance(x.owner.op, QuantilesRV)), None)


def needs_jumps(rv: Tensor) -> bool:
    """Whether a random variable's posterior can have peaks between which NUTS does not cross."""
    is_field = isinstance(rv.owner.op, FieldRV)
    return is_field and (rv.owner.op.mixture is not None or _quantile_of(rv) is not None)


def graph_jumps(model: pm.Model, field: Tensor) -> BoundUpdate | None:
    """For a field that `needs_jumps`. It must sum to zero, beside a free intercept."""
    op, given = field.owner.op, inputs_of(field)
    parts = parts_of(model)
    intercept = free_intercept(model, given.precision, given.rho_time)
    if parts is None or intercept is None or not (op.structure.n_groups or op.centred):
        return None
    is_plain = given.precision.ndim < 2 and isinstance(given.rho, Constant) and not given.rho.ndim
    if not is_plain or op.sizes != parts.data.shape or op.sizes[0] > MOST_AREAS:
        return None
    sources = set(ancestors([given.precision], model.free_RVs))
    scales = (rv for rv in model.free_RVs if rv in sources and rv.name in _POWERS)
    scale = next((rv for rv in scales if rv.type.shape == op.columns), None)
    choice = _quantile_of(field)
    moved = {"field": field, "intercept": intercept}
    moved |= {name: rv for name, rv in (("scale", scale), ("choice", choice)) if rv is not None}
    is_free = given.rho_time in model.free_RVs and given.rho_time not in sources
    if is_free and given.rho_time.type.shape == op.columns:
        moved["rho_time"] = given.rho_time
    rewhitening = Rewhitening(model, list(moved.values()))
    if choice is None:
        graphs, choice = op.mixture, op.mixture.mix(field, given.precision)[1]
    else:
        graphs = AlphaBoxes(op.structure.graph, float(given.rho.data), choice.owner.op.prior)
    courses = _courses(op)
    normals = [NormalFit(graphs, courses, parts, k) for k in range(op.sizes[1])]
    power = 1.0 if scale is None else _POWERS[scale.name]
    update = GraphJumps(op, normals, power, list(moved), rewhitening.function)
    hyperparameters = moved.get("scale", given.precision), given.rho_time
    needed = [model.logp(jacobian=False), choice, field, intercept, *hyperparameters]
    return BoundUpdate(update, [], [*needed, *rewhitening.inputs], rewhitening.changed)


def _courses(op: FieldRV) -> Floats:
    """The eigenvectors of a precision between the periods. The first is the same in all."""
    if not op.timeline:
        return np.ones((1, 1))
    diagonal, below = op.process(np, _LASTING).bands
    return np.linalg.eigh(np.diag(diagonal) + np.diag(below[1:], -1))[1]
