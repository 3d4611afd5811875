"""A random field's prior as sparse matrices, for methods that work with those directly."""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

from scipy import sparse

from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Bools, Floats, Tensor


@dataclass(frozen=True)
class SparsePrior:
    """The flattened field is u + columns @ b, where sums @ u + column_sums @ b = 0.

    u has the precision ``structure.smooth`` (x) smooth + diag(``structure.base``) (x) rough, and
    the entries of b are independent and normal about 0.

    Attributes
    ----------
    smooth, rough : tensor
        Square, with a row for each of an area's cells: its outcomes and periods.
    coupled : ndarray
        Where those two can differ from 0.
    log_scale : tensor
        The log of the factor before the exponential in u's density, up to a constant.
    column_precisions : ndarray
        Of b. It is flat where they are 0.
    zero_sums : sparse array
        A row for each group of cells over which the whole field then sums to 0.
    """

    structure: PrecisionStructure
    smooth: Tensor
    rough: Tensor
    coupled: Bools
    log_scale: Tensor
    sums: sparse.sparray
    columns: Floats
    column_precisions: Floats
    column_sums: Floats
    zero_sums: sparse.sparray


@singledispatch
def sparse_prior(op: Any, *inputs: Tensor) -> SparsePrior | None:
    """The prior of the random variable with this Op and inputs, if it is such a field."""
    return None
