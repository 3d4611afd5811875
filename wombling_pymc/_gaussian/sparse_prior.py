"""A random field's prior as sparse matrices, for methods that work with those directly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np
from scipy import sparse

from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Bools, Floats, Ints, Tensor

_JITTER = 1e-8
"""Added to an intrinsic field's diagonal, which is singular where a land mass has no data. It lies
far below the least eigenvalue of any map's Laplacian, and far above the rounding error."""


@dataclass(frozen=True)
class SparsePrior:
    """The flattened field is u + columns @ b, where sums @ u + column_sums @ b = 0.

    u is normal about 0, and so is each entry of b.

    Attributes
    ----------
    places : ndarray
        The rows and the columns at which u's precision matrix has entries.
    precision : callable
        From the values of the `parameters`: those entries, and the log of the factor before the
        exponential in u's density, up to a constant.
    column_precisions : ndarray
        Of b. It is flat where they are 0.
    zero_sums : sparse array
        A row for each group of cells over which the whole field then sums to 0.
    """

    places: Ints
    parameters: Sequence[Tensor]
    precision: Callable[..., tuple[Floats, float]]
    sums: sparse.sparray
    columns: Floats
    column_precisions: Floats
    column_sums: Floats
    zero_sums: sparse.sparray


@singledispatch
def sparse_prior(op: Any, *inputs: Tensor) -> SparsePrior | None:
    """The prior of the random variable with this Op and inputs, if it is such a field."""
    return None


class KroneckerPrecision:
    """``structure.smooth`` (x) smooth + diag(``structure.base``) (x) rough.

    smooth and rough are bands over the rows in this `order`, and are 0 where they are not `used`.
    """

    def __init__(self, structure: PrecisionStructure, used: Bools, order: Ints) -> None:
        ties = sparse.coo_array(structure.graph.adjacency)
        diagonal = structure.smooth.diagonal() * (1 + _JITTER * structure.is_intrinsic)
        smooth = np.r_[diagonal, -ties.data]
        self._between = np.column_stack([smooth, np.r_[structure.base, np.zeros(ties.nnz)]])
        band, row = np.nonzero(used)
        mirrored = band > 0
        self._within = np.r_[band, band[mirrored]], np.r_[row, row[mirrored]]
        rows = order[np.hstack([[row, row - band], np.array([row - band, row])[:, mirrored]])]
        nodes = np.hstack([np.tile(np.arange(len(diagonal)), (2, 1)), ties.coords])
        self.places: Ints = (len(order) * nodes[:, :, None] + rows[:, None]).reshape(2, -1)

    def __call__(self, smooth: Floats, rough: Floats, log_scale: float) -> tuple[Floats, float]:
        within = np.array([smooth[self._within], rough[self._within]])
        return (self._between @ within).ravel(), log_scale
