"""Coordinates in which a coefficient's posterior is about standard normal. No density changes."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import FlatRV
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform

from wombling_pymc._util.typing import Floats, Operand, Tensor


class Standardised(Transform):
    """Sample centre + root @ z, so that the units of a covariate do not matter to NUTS.

    Without a `root` it takes the scale of a `ScaledFlat`, which follows other variables.
    """

    name = "standardised"

    def __init__(self, centre: Floats, root: Operand = None) -> None:
        self.centre = np.asarray(centre)
        self.root = root
        self.ndim_supp = int(np.ndim(root) == 2)

    def _root(self, inputs: tuple[Tensor, ...]) -> Operand:
        return inputs[-1] if self.root is None else np.asarray(self.root)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        root = self._root(inputs)
        if self.ndim_supp:
            return (np.linalg.inv(root) * (value - self.centre)).sum(axis=1)
        return (value - self.centre) / root

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        scaled = self._root(inputs) * value
        return self.centre + (scaled.sum(axis=1) if self.ndim_supp else scaled)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        root = self._root(inputs)
        return pt.log(np.diag(root)).sum() if self.ndim_supp else pt.log(root)


class ScaledFlat(FlatRV):
    """A flat prior. Its one parameter is a scale, which only `Standardised` reads."""

    signature = "()->()"


@_logprob.register(ScaledFlat)
def _log_density(op: ScaledFlat, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    return pt.zeros_like(values[0])
