"""The precision between a field's rows, which are its outcomes and periods, as a band matrix.

Entry [d, j] of such an array is the matrix's entry [j, j - d]. Independent rows have one band,
an AR(1) two, and correlated outcomes as many as there are outcomes. So time costs linearly.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wombling_pymc._compiler.kernel import index
from wombling_pymc._util.typing import Ints, Operand


@dataclass(frozen=True, eq=False)
class Bands:
    """The whole precision is `smooth` (x) (L + pins) + `rough` (x) base.

    Attributes
    ----------
    order : ndarray or None
        Of the field's rows, if the bands have them in another one.
    trend : Bands or None
        For a field in time, a Leroux field over the periods that is like its means over the map.
    """

    smooth: Operand
    rough: Operand
    order: Ints | None = None
    trend: "Bands | None" = None

    @classmethod
    def of(cls, matrix: Operand) -> Self:
        """For rows with this precision matrix, and no graph."""
        bands = bands_of(matrix)
        return cls(bands, np.zeros(bands.type.shape))

    @property
    def width(self) -> int:
        """The number of bands."""
        return self.smooth.type.shape[0]

    def ordered(self, rows: Operand) -> Operand:
        """A field's rows, as the bands have them."""
        return rows if self.order is None else rows[index(self.order)]

    def restored(self, rows: Operand) -> Operand:
        """The inverse of `ordered`."""
        return rows if self.order is None else rows[index(np.argsort(self.order))]


def bands_of(matrix: Operand, width: int | None = None, below: int = 0) -> Operand:
    """The bands of a square block whose diagonal lies so far `below` that of the whole matrix."""
    size = matrix.type.shape[0]
    picks = np.array([np.eye(size, k=below - band) for band in range(width or size)])
    return (picks * matrix).sum(axis=2)
