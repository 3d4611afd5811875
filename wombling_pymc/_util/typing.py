"""Type names shared across the package."""

from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from pytensor.tensor.variable import TensorVariable as Tensor
else:  # PyTensor takes seconds to import, and reading a fit does not need it
    Tensor = Any

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

TensorLike: TypeAlias = Tensor | ArrayLike
"""A PyTensor variable, or anything that PyTensor turns into one."""

Operand: TypeAlias = Any
"""A PyTensor variable or a NumPy array, in a formula that is written once for both."""


class Fit(Protocol):
    """What ``pm.sample`` returns: ``InferenceData`` under ArviZ 0.23, ``DataTree`` under 1."""

    attrs: dict[Any, Any]

    def __getitem__(self, group: str) -> Any: ...
