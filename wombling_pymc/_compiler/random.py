"""Let numba graphs draw from random variables that are written in Python."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from pytensor.graph import Apply
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify


def draw_in_python(kind: type) -> None:
    """Register a kind of Op that has the method ``draw(rng, *parameters)``."""
    numba_core_rv_funcify.register(kind)(_draw_under_numba)


def draw_as_base(kind: type) -> None:
    """Register a kind of Op that draws as its attribute ``base`` does."""
    numba_core_rv_funcify.register(kind)(lambda op, node: numba_core_rv_funcify(op.base, node))


def _draw_under_numba(op: Any, node: Apply) -> tuple[Callable[..., Any], None]:
    """Call back into Python, as PyTensor's fallback would, but without its warning."""
    output = node.default_output()
    returned = numba.types.Array(getattr(numba, output.dtype), output.ndim, "C")

    def in_python(seed: Any, parameters: tuple[Any, ...]) -> np.ndarray:
        drawn = op.draw(np.random.default_rng(seed), *parameters)
        return np.ascontiguousarray(drawn, dtype=output.dtype)

    @numba.njit
    def draw(rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        seed = rng.integers(0, 2**62)
        with numba.objmode(result=returned):
            result = in_python(seed, parameters)
        return result  # noqa: RET504 (a block in object mode cannot return)

    return draw, None
