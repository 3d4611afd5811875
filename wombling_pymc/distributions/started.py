"""Priors that know where a sampler should start, and vague ones that say why they give no draws.

PyMC starts every sampler at a distribution's support point. ``initval`` would do the same, but a
model that has one can be neither copied nor given to ``pm.do``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pytensor.graph import Apply
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.random.op import RandomVariable, RNGConsumerOp

from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._compiler.random import draw_as_base
from wombling_pymc._util.typing import Floats, Tensor


@dataclass(frozen=True, eq=False)
class Start:
    """A `value`. It stands in for every draw too, if the prior `is_vague`."""

    value: Floats
    is_vague: bool


class StartedRV(RandomVariable):
    """Its `base` in all but the support point."""

    __props__ = (*RandomVariable.__props__, "base", "start")

    def __init__(self, base: RandomVariable, start: Start, **props: Any) -> None:
        super().__init__(
            **{"name": base.name, "signature": base.signature, "dtype": base.dtype} | props
        )
        self.base = base
        self.start = start
        self._print_name = base._print_name

    def _supp_shape_from_params(self, *parameters: Any, **shapes: Any) -> Any:
        return self.base._supp_shape_from_params(*parameters, **shapes)

    def rng_fn(self, rng: np.random.Generator, *parameters: Any) -> Any:
        return self.start.value if self.start.is_vague else self.base.rng_fn(rng, *parameters)


draw_as_base(StartedRV)


@_logprob.register(StartedRV)
def _log_density(op: StartedRV, values: Any, *inputs: Tensor, **options: Any) -> Tensor:
    return _logprob(op.base, values, *inputs, **options)


@_default_transform.register(StartedRV)
def _transform(op: StartedRV, rv: Tensor) -> Any:
    return _default_transform(op.base, rv)


@_support_point.register(StartedRV)
def _start(op: StartedRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return pt.as_tensor(op.start.value)


class NoDraws(RNGConsumerOp):
    """Hands on a generator, but refuses the update of it that every real draw needs.

    PyMC also evaluates variables without one, to learn their shapes for a picture of the model.
    """

    def __init__(self, error: type[Exception], explain: Callable[[], str]) -> None:
        self.error = error
        self.explain = explain

    def make_node(self, rng: Any) -> Apply:
        return Apply(self, [rng], [rng.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        storage[0][0] = inputs[0]

    def update(self, node: Apply) -> dict[Any, Any]:
        (rng,) = node.inputs
        return {rng: CheckAndRaise(self.error, self.explain())(rng, False)}


def starting_at(rv: Tensor, start: Floats, why_vague: Callable[[], str] | None = None) -> Tensor:
    """The same distribution, from which samplers start at `start`.

    One that is built from others keeps its own start.
    """
    base = rv.owner.op
    if not isinstance(base, RandomVariable):
        return rv
    rng, *others = rv.owner.inputs
    if why_vague is not None:
        rng = NoDraws(NotImplementedError if isinstance(base, pm.Flat) else ValueError, why_vague)(
            rng
        )
    op = StartedRV(base, Start(np.asarray(start, dtype=rv.dtype), why_vague is not None))
    return Apply(op, [rng, *others], [output.type() for output in rv.owner.outputs]).outputs[1]


def normal_parameters(rv: Tensor) -> Sequence[Any] | None:
    """The mean and the sd of a normal variable, or of a flat one. None for any other."""
    op = getattr(rv.owner.op, "base", rv.owner.op)
    if isinstance(op, pm.Flat):
        return pt.as_tensor(np.zeros(())), pt.as_tensor(np.array(np.inf))
    return op.dist_params(rv.owner) if isinstance(op, pm.Normal) else None


def at_start(tensor: Tensor) -> Floats:
    """Its value where each variable of the current model has its support point."""
    variables = pm.modelcontext(None).free_RVs
    known = {
        rv: at_start(_support_point(rv.owner.op, rv, *rv.owner.inputs))
        for rv in ancestors([tensor], variables)
        if rv in variables
    }
    return np.asarray(evaluate([tensor], known)[0])
