"""Coordinates in which a coefficient's posterior is about standard normal. No density changes."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import FlatRV
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform

from wombling_pymc._util.typing import Floats, Tensor


class Standardised(Transform):
    """Sample centre + root @ z, so that the units of a covariate do not matter to NUTS."""

    name = "standardised"

    def __init__(self, centre: Floats, root: Floats) -> None:
        self.centre, self.root = np.asarray(centre), np.asarray(root)
        self.ndim_supp = int(self.root.ndim == 2)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        if self.ndim_supp:
            return (np.linalg.inv(self.root) * (value - self.centre)).sum(axis=1)
        return (value - self.centre) / self.root

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        scaled = self.root * value
        return self.centre + (scaled.sum(axis=1) if self.ndim_supp else scaled)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        logs = np.log(np.diag(self.root)).sum() if self.ndim_supp else np.log(self.root)
        return pt.as_tensor(logs)


class ScaledFlat(FlatRV):
    """A flat prior. Its one parameter is a scale, which only `Rescaled` reads."""

    signature = "()->()"


@_logprob.register(ScaledFlat)
def _log_density(op: ScaledFlat, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    return pt.zeros_like(values[0])


class Rescaled(Transform):
    """Sample centre + scale * z, where the scale of a `ScaledFlat` follows other variables."""

    name = Standardised.name
    ndim_supp = 0

    def __init__(self, centre: Floats) -> None:
        self.centre = np.asarray(centre)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (value - self.centre) / inputs[-1]

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.centre + inputs[-1] * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(inputs[-1])
