"""Coordinates in which the posterior of a field is close to standard normal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from wombling_pymc._typing import Floats, Ints, Tensor
from wombling_pymc.ops.basis import Basis
from wombling_pymc.ops.structure import Structure
from wombling_pymc.ops.whitening import Colour

_PROBES = 128


@dataclass(frozen=True, eq=False, repr=False)
class Frame:
    """field = centre + T colour(z): a basis that suits a pilot fit, and Q as that basis sees it.

    The map is an exact change of variables whatever the pilot fit was. A poor one costs only time.

    Attributes
    ----------
    centre : ndarray
        The pilot's field, as (outcome, area).
    diagonals : ndarray
        The diagonals of T' (L + pins) T and of T' base T.
    pulls : ndarray
        T' (L + pins) and T' base, applied to the centre.
    """

    basis: Basis
    centre: Floats
    diagonals: Floats
    pulls: Floats

    @classmethod
    def around(cls, structure: Structure, rho: float, centre: Floats, weight: Floats) -> Self:
        """The frame for a posterior precision proportional to Q + diag(weight)."""
        basis = Basis.whitening(structure, structure.matrix(rho, weight + 1e-9))
        centre = structure.centre(centre.T).T
        diagonals = [smooth_diagonal(basis, structure), diagonal(basis, structure.base)]
        pulls = [basis.project(centre @ structure.smooth), basis.project(centre * structure.base)]
        return cls(basis, centre, np.array(diagonals), np.array(pulls))

    @property
    def homes(self) -> Ints:
        """The node that each mode is centred on."""
        return np.argsort(self.basis.position)[self.basis.free]

    def colour(self, white: Tensor, *posterior: Tensor) -> tuple[Tensor, Tensor]:
        """The field and the log Jacobian, given smooth, rough, information and score."""
        modes, log_jacobian, _, _ = Colour()(white, *posterior, self.diagonals, self.pulls)
        volume = len(self.centre) * self.basis.log_volume
        return self.centre + self.basis.to_nodes(modes), log_jacobian + volume

    def whiten(self, field: Tensor, *posterior: Tensor) -> Tensor:
        """The inverse of `colour`."""
        zeros = np.zeros(self.pulls.shape[1:])
        _, _, root, shift = Colour()(zeros, *posterior, self.diagonals, self.pulls)
        modes = Coordinates(self.basis)(field - self.centre)
        on_diagonal = np.eye(len(zeros), dtype=bool)[..., None]
        return (pt.where(on_diagonal, 1 / root, root) * modes[:, None]).sum(axis=0) - shift


class Coordinates(Op):
    """`Basis.coordinates`. Only starting values need it, so it is not compiled."""

    __props__ = ("basis",)

    def __init__(self, basis: Basis) -> None:
        self.basis = basis

    def make_node(self, nodes: Tensor) -> Apply:
        shape = (nodes.type.shape[0], len(self.basis.free))
        return Apply(self, [nodes], [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Sequence[Floats], storage: Sequence[list[Any]]) -> None:
        storage[0][0] = self.basis.coordinates(inputs[0])


def _signs(count: int) -> Floats:
    """The same random signs every time, so that a model does not depend on when it was built."""
    bits = np.random.default_rng(0).integers(2, size=(_PROBES, count), dtype=np.int8)
    return 2 * bits - 1


def diagonal(basis: Basis, weights: Floats) -> Floats:
    """Estimate the diagonal of T' diag(weights) T from random probes."""
    return np.mean(basis.project(_signs(len(weights)) * np.sqrt(weights)) ** 2, axis=0)


def smooth_diagonal(basis: Basis, structure: Structure) -> Floats:
    """Estimate the diagonal of T' (L + pins) T from random probes."""
    graph = structure.graph
    probes = _signs(graph.n) * np.sqrt(structure.pins)
    for probe, signs in zip(probes, _signs(graph.n_edges), strict=True):
        flows = signs * np.sqrt(graph.weights)
        probe += np.bincount(graph.left, flows, graph.n) - np.bincount(graph.right, flows, graph.n)
    return np.mean(basis.project(probes) ** 2, axis=0)
