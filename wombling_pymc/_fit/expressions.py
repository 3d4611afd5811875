"""A term's parameter as a formula in a fit's variables, so that it needs no draws of its own.

A formula is a number, a variable's name, or a list that starts with what to do: the name of one of
NumPy's functions of entries, as in ``["power", "sd", -2]``, or "array", "axes", "entry" or
"sum".
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from wombling_pymc._fit.names import Constants
from wombling_pymc._util.typing import Floats

Expression: TypeAlias = Any

FUNCTIONS = (
    *("add", "subtract", "multiply", "true_divide", "power", "negative"),
    *("reciprocal", "sqrt", "square", "exp", "log"),
)


@dataclass(frozen=True)
class Values:
    """Some `draws` of a fit along one axis of samples, and its constants."""

    draws: Mapping[Any, Any]
    constants: Constants

    def __getitem__(self, formula: Expression) -> Floats:
        """With the samples first. A constant has only one."""
        match formula:
            case str(name) if name in self.draws:
                return np.asarray(self.draws[name], dtype=np.float64)
            case str(name):
                return np.asarray(self.constants[name], dtype=np.float64)[None]
            case ["array", entries]:
                return np.array(entries, dtype=np.float64)[None]
            case ["axes", order, inner]:  # as PyTensor's DimShuffle, with "x" for a new axis
                return _rearranged(self[inner], order)
            case ["entry", position, inner]:
                return self[inner][:, position]
            case ["sum", axes, inner]:
                return self[inner].sum(axis=tuple(1 + axis for axis in axes))
            case [name, only] if name in FUNCTIONS:
                return getattr(np, name)(self[only])
            case [name, *operands] if name in FUNCTIONS:
                arrays: list[Any] = [x if isinstance(x, int | float) else self[x] for x in operands]
                return reduce(getattr(np, name), arrays)
        return np.array([formula], dtype=np.float64)


def _rearranged(values: Floats, order: list[Any]) -> Floats:
    kept = [1 + axis for axis in order if axis != "x"]
    shape = [1 if axis == "x" else values.shape[1 + axis] for axis in order]
    return np.moveaxis(values, kept, range(1, 1 + len(kept))).reshape(len(values), *shape)
