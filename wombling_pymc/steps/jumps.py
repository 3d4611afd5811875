"""Jump between the nested graphs, and take the field and its precision along.

The posterior of a single alpha has a peak wherever a cut pays, and each peak has a field and a
precision to suit it. NUTS crosses between them only by chance. If the data were normal, the field
could be integrated out, and would be normal given the graph. So a graph is proposed by that
approximation, and the field keeps its standard scores under the new graph's normal. The model's own
density then decides, which makes the move exact.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from scipy.interpolate import CubicSpline
from scipy.special import softmax

from wombling_pymc._compiler.interpreter import Interpreted
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions.field import FieldRV, inputs_of
from wombling_pymc.distributions.observed import parts_of
from wombling_pymc.steps.field_moves import Rewhitening, free_intercept, metropolis
from wombling_pymc.steps.normal_fit import NormalFit
from wombling_pymc.steps.updates import BoundUpdate, Position

MOST_AREAS = 3000
"""The table of proposals takes a time that grows with the square of the map, and sampling not."""

_KNOTS = np.arange(-3.0, 4.0)  # log precisions about the pilot's. A spline is exact enough between.
_SPREAD = 1.5  # the sd of a prior on the log precision that stands in for the model's own

_POWERS = {"precision": 1.0, "sd": -0.5}
"""The free variables that may set the precision, each as a power of it."""


class JumpInputs(NamedTuple):
    """What the move reads. `stages` has each graph's probability given all else."""

    log_density: Floats
    stages: Floats
    field: Floats
    intercept: Floats
    scale: Floats


_READ = len(JumpInputs._fields)


@dataclass(frozen=True)
class GraphJumps:
    """It needs `JumpInputs`, and then the further inputs of `rewhiten`.

    Attributes
    ----------
    power : float
        The `scale` is the precision to this power. With 0 it is a precision that does not move.
    rewhiten : Interpreted
        From the field, the intercept, a scale that moves and others to the values that NUTS holds.
    """

    statistics: ClassVar[tuple[str, ...]] = ("jumped",)
    normal: NormalFit
    power: float
    rewhiten: Interpreted

    @cached_property
    def _proposals(self) -> tuple[Floats, Floats]:
        """The chance that each graph is proposed, and the mean of the log precision under it."""
        normal = self.normal
        at_knots = [normal.log_evidence(normal.precision * np.exp(knot)) for knot in _KNOTS]
        grid = np.linspace(_KNOTS[0], _KNOTS[-1], 121)
        joint = CubicSpline(_KNOTS, at_knots)(grid) - (grid[:, None] / _SPREAD) ** 2 / 2
        chances = softmax(np.logaddexp.reduce(joint, axis=0))
        return chances, grid @ softmax(joint, axis=0)

    def __call__(self, position: Position) -> dict[str, float]:
        rng = position.rng
        chances, log_precisions = self._proposals
        old = JumpInputs(*position.needed[:_READ])
        here = _draw(old.stages, rng)
        there = _draw(chances, rng)
        if here == there:
            return {"jumped": 0.0}

        growth = log_precisions[there] - log_precisions[here] if self.power else 0.0
        precision = old.scale.item() ** (1 / (self.power or 1))
        ends = (here, precision), (there, precision * np.exp(growth))
        field, intercept, log_ratio = self.normal.carry(old.field, old.intercept, *ends, rng)
        scale = [old.scale * np.exp(self.power * growth)] if self.power else []
        proposed = self.rewhiten(field, intercept, *scale, *position.needed[_READ:])
        log_ratio += self.power * growth  # the Jacobian of the scale

        def log_weight(stage: int) -> float:
            now = JumpInputs(*position.needed[:_READ])
            return now.log_density + np.log(now.stages[stage]) - np.log(chances[stage])

        with np.errstate(divide="ignore"):
            log_ratio -= log_weight(here)
        accepted = metropolis(position, proposed, lambda: log_ratio + log_weight(there))
        return {"jumped": float(accepted)}

    def disperse(self, position: Position) -> None:
        """It has no variable of its own."""


def _draw(probabilities: Floats, rng: np.random.Generator) -> int:
    cumulative = probabilities.cumsum()
    return int(cumulative.searchsorted(rng.random() * cumulative[-1], side="right"))


def needs_jumps(rv: Tensor) -> bool:
    """Whether a random variable's posterior can have peaks between which NUTS does not cross."""
    return isinstance(rv.owner.op, FieldRV) and rv.owner.op.mixture is not None


def graph_jumps(model: pm.Model, field: Tensor) -> BoundUpdate | None:
    """For a field that `needs_jumps`. It must sum to zero, beside a free intercept."""
    op = field.owner.op
    precision = inputs_of(field).precision
    parts = parts_of(model)
    intercept = free_intercept(model, precision)
    if parts is None or intercept is None or not op.structure.n_groups:
        return None
    if op.sizes != parts.data.shape or op.sizes[0] > MOST_AREAS:
        return None
    sources = set(ancestors([precision], model.free_RVs))
    scales = [rv for rv in model.free_RVs if rv in sources and rv.name in _POWERS and not rv.ndim][
        :1
    ]
    power = _POWERS[scales[0].name] if scales else 0.0
    rewhitening = Rewhitening.of(model, [field, intercept, *scales])
    stages = op.mixture.mix(field, precision)[1]
    needed = [
        model.logp(jacobian=False),
        stages,
        field,
        intercept,
        scales[0] if scales else precision,
    ]
    update = GraphJumps(NormalFit.of(op.mixture, parts), power, rewhitening.function)
    return BoundUpdate(update, [], [*needed, *rewhitening.inputs], rewhitening.changed)
