"""Isotropic correlation functions and their derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.optimize import brentq

from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats

KernelName: TypeAlias = Literal["exponential", "matern32", "matern52", "squared_exponential"]
Radial: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Kernel:
    """A correlation as a function of x, the distance times the decay.

    At an offset d from a knot, in those units, the gradient is ``slope(x) d`` and the Hessian
    ``slope(x) I + bend(x) d d'``. `bend` is None if the process has no second derivative. `tail`
    is the share of its variance that lies in waves above a frequency. `value` also takes
    ``pytensor.tensor`` as `xp`, in place of NumPy.
    """

    value: Callable[..., Any]
    tail: Radial
    slope: Radial
    bend: Radial | None = None

    def decay(self, effective_range: Floats) -> Floats:
        """The decay phi at which the correlation is 0.05 at this distance."""
        return brentq(lambda x: self.value(x) - 0.05, 0.1, 20, xtol=1e-14) / effective_range


KERNELS = {
    "exponential": Kernel(
        value=lambda x, xp=np: xp.exp(-x),
        tail=lambda frequency: (1 + frequency**2) ** -0.5,
        slope=lambda x: -np.exp(-x) / x,
    ),
    "matern32": Kernel(
        value=lambda x, xp=np: (1 + x) * xp.exp(-x),
        tail=lambda frequency: (1 + frequency**2) ** -1.5,
        slope=lambda x: -np.exp(-x),
    ),
    "matern52": Kernel(
        value=lambda x, xp=np: (1 + x + x**2 / 3) * xp.exp(-x),
        tail=lambda frequency: (1 + frequency**2) ** -2.5,
        slope=lambda x: -(1 + x) * np.exp(-x) / 3,
        bend=lambda x: np.exp(-x) / 3,
    ),
    "squared_exponential": Kernel(
        value=lambda x, xp=np: xp.exp(-(x**2) / 2),
        tail=lambda frequency: np.exp(-(frequency**2) / 2),
        slope=lambda x: -np.exp(-(x**2) / 2),
        bend=lambda x: np.exp(-(x**2) / 2),
    ),
}


def kernel_named(name: str) -> Kernel:
    """Look a kernel up, or say which there are."""
    if name not in KERNELS:
        raise ValueError(f"kernel must be one of {listing(map(repr, KERNELS))}, not {name!r}.")
    return KERNELS[name]
