"""Type names shared across the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

Fit: TypeAlias = Any
"""What ``pm.sample`` returns: ``InferenceData`` under ArviZ 0.23, ``DataTree`` under ArviZ 1."""

Tensor: TypeAlias = Any
"""A PyTensor variable, or anything that PyTensor turns into one."""
