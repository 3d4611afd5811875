"""Coordinates in which the posterior of a field is close to standard normal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from scipy import sparse

from wombling_pymc._linalg.bands import Bands
from wombling_pymc._linalg.basis import Basis
from wombling_pymc._linalg.eigenbasis import Eigenbasis
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._linalg.whitening import unwhiten, whiten
from wombling_pymc._util.typing import Floats, Tensor

DENSE_LIMIT = 150
"""Up to this many nodes, a dense basis costs no more than a sparse one."""

EXACT_LIMIT = 400
"""Up to this many, it costs at most a few times as much, which a funnel would cost anyway."""


class WhiteningBasis:
    """field = centre + T colour(z): a basis that suits a pilot fit, and Q as that basis sees it.

    The map is an exact change of variables whatever the pilot fit was. A poor one costs only time.

    Attributes
    ----------
    centre : ndarray
        The pilot's field, as (row, node).
    diagonals : ndarray
        The diagonals of T' (L + pins) T and of T' base T.
    pulls : ndarray
        T' (L + pins) and T' base, applied to the centre.
    """

    def __init__(
        self,
        structure: PrecisionStructure,
        rho: float,
        centre: Floats,
        weight: Floats,
        *,
        varies: bool = False,
    ) -> None:
        """For a posterior precision proportional to Q + diag(weight).

        The weight `varies` if the posterior moves it by orders of magnitude, as a Gaussian
        outcome's noise does. Only the dense basis then goes on whitening.
        """
        basis: Basis | Eigenbasis
        limit = EXACT_LIMIT if varies else DENSE_LIMIT
        if structure.graph.n <= limit and structure.graph.n_edges:
            basis = Eigenbasis(structure, rho, weight)
        else:
            basis = Basis.whitening(structure, structure.matrix(rho, weight + 1e-9))
        self.basis = basis
        smooth = basis.diagonal(structure.smooth_root)
        rough, data = (basis.diagonal(_root(values)) for values in (structure.base, weight + 1e-9))
        # The three parts add up to 1, which removes much of the error of an estimated diagonal.
        self.correction = 1 / (rho * smooth + (1 - rho) * rough + data)
        self.diagonals = self.correction * [smooth, rough]
        self.centre = structure.centre(centre.T).T
        pulls = self.centre @ structure.smooth, self.centre * structure.base
        self.pulls = np.array([basis.project(pull) for pull in pulls])

    def in_modes(self, weights: Floats) -> Floats:
        """The diagonal of T' diag(w) T, for each row w."""
        return self.correction * [self.basis.diagonal(_root(row)) for row in weights]

    @property
    def shape(self) -> tuple[int, int]:
        """Of the modes."""
        return len(self.centre), len(self.correction)

    def project(self, nodes: Floats) -> Floats:
        """The slope in each mode, given that in each node."""
        return self.basis.project(nodes)

    def to_modes(self, nodes: Tensor) -> Tensor:
        """`project` for tensors."""
        return self.basis.to_modes(nodes)

    def unwhiten(
        self, white: Tensor, prior: Bands, information: Tensor, score: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The field as (row, node), and the log Jacobian."""
        modes, log_jacobian = unwhiten(white, prior, information, score, self.diagonals, self.pulls)
        volume = len(self.centre) * self.basis.log_volume
        return self.centre + self.basis.to_nodes(modes), log_jacobian + volume

    def whiten(self, field: Tensor, prior: Bands, information: Tensor, score: Tensor) -> Tensor:
        """The inverse of `unwhiten`."""
        modes = Coordinates(self.basis, len(self.correction))(field - self.centre)
        return whiten(modes, prior, information, score, self.diagonals, self.pulls)


class Coordinates(Op):
    """`Basis.coordinates`. No gradient needs it, so it is not compiled."""

    __props__ = ("basis", "size")

    def __init__(self, basis: Basis | Eigenbasis, size: int) -> None:
        self.basis, self.size = basis, size

    def make_node(self, nodes: Tensor) -> Apply:
        shape = (nodes.type.shape[0], self.size)
        return Apply(self, [nodes], [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Sequence[Floats], storage: Sequence[list[Any]]) -> None:
        storage[0][0] = self.basis.coordinates(inputs[0])


def _root(diagonal: Floats) -> sparse.sparray:
    return sparse.diags_array(np.sqrt(diagonal), format="csr")
