"""Priors that know where the sampler should start, and flat ones that say why they give no draws.

PyMC starts every sampler at a distribution's support point. ``initval`` would do the same, but a
model that has one can be neither copied nor given to ``pm.do``.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pytensor.graph import Apply

from wombling_pymc._util.typing import Floats, Tensor


class _Started:
    """Mixed into the Op of a distribution, to give it another support point."""

    start: Floats


@_support_point.register(_Started)
def _start(op: _Started, rv: Tensor, *inputs: Tensor) -> Tensor:
    return pt.as_tensor(op.start)


def starting_at(rv: Tensor, start: Floats) -> Tensor:
    """The same distribution, from which samplers start at `start`."""
    return _variant(rv, (_Started,), {"start": start})


def explaining(flat: Tensor, explain: Callable[[], str]) -> Tensor:
    """The same flat distribution, with an error of our own for whoever tries to draw from it."""

    def refuse(*_: Any) -> NoReturn:
        raise NotImplementedError(explain())

    return _variant(flat, (), {"rng_fn": refuse})


def mix_in(rv: Tensor, mixin: type, **attributes: Any) -> None:
    """Give the Op of a model's variable another base class, by which a step can know it."""
    rv.owner.op = _subclassed(rv.owner.op, (mixin,), attributes)


def _variant(rv: Tensor, mixins: tuple[type, ...], attributes: dict[str, Any]) -> Tensor:
    op = _subclassed(rv.owner.op, mixins, attributes)
    outputs = [output.type() for output in rv.owner.outputs]
    return Apply(op, rv.owner.inputs, outputs).outputs[rv.index]


def _subclassed(op: Any, mixins: tuple[type, ...], attributes: dict[str, Any]) -> Any:
    """An Op of a subclass, which keeps the density, the transform and the name."""
    other: Any = object.__new__(type(type(op).__name__, (*mixins, type(op)), attributes))
    vars(other).update(vars(op))
    return other
