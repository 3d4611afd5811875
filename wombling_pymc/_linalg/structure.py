"""The one family of sparse precision matrices behind every CAR distribution."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from wombling_pymc._linalg.factor import SparseCholesky
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography.graph import Graph

FREE = -1
"""The group of a node that no constraint involves."""


@dataclass(frozen=True, eq=False, repr=False)
class PrecisionStructure:
    """Q = rho (L + diag(pins)) + (1 - rho) diag(base), where L is the Laplacian of a graph.

    Attributes
    ----------
    kind : str
        The name of the class method that made it.
    pins : ndarray
        1 for an island that would otherwise have no prior.
    base : ndarray
        The diagonal that remains at rho = 0.
    groups : ndarray
        The field sums to zero over each group of nodes. Groups are numbered from 0.
    level_sd : ndarray or None
        For each outcome, the prior sd of the components' levels, where they have levels.
    """

    graph: Graph
    pins: Floats
    base: Floats
    groups: Ints
    level_sd: Floats | None = None
    kind: str = ""

    @classmethod
    def intrinsic(cls, graph: Graph, level_sd: ArrayLike | None = None) -> Self:
        """D - W at rho = 1. Islands are independent.

        Each component sums to zero. Given `level_sd` only their total does, and each has a level.
        """
        island = graph.degree == 0
        groups = _number_components(graph)
        structure = cls(graph, island.astype(float), np.zeros(graph.n), groups, kind="intrinsic")
        if level_sd is None or structure.n_groups < 2:
            return structure
        level_sd = np.atleast_1d(np.asarray(level_sd, dtype=np.float64))
        return replace(structure, groups=np.where(island, FREE, 0), level_sd=level_sd)

    @classmethod
    def independent(cls, n: int) -> Self:
        """I: every node is an island."""
        return cls.intrinsic(Graph.from_pairs(n))

    @classmethod
    def proper(cls, graph: Graph) -> Self:
        """D - rho W. Islands are independent."""
        island = (graph.degree == 0).astype(float)
        return cls(graph, island, graph.degree + island, np.full(graph.n, FREE), kind="proper")

    @classmethod
    def leroux(cls, graph: Graph, zero_sum: bool = False) -> Self:
        """rho (D - W) + (1 - rho) I, optionally summing to zero over the whole map."""
        groups = np.full(graph.n, 0 if zero_sum else FREE)
        return cls(graph, np.zeros(graph.n), np.ones(graph.n), groups, kind="leroux")

    @classmethod
    def anchored(cls, graph: Graph) -> Self:
        """(D - W + diag(base)) / 2 at rho = 1/2: all but intrinsic, and yet with no constraint.

        The mean of a component varies about as much as one of its nodes does given the neighbours.
        Islands are independent.
        """
        sizes = np.bincount(graph.components)[graph.components]
        base = graph.degree / sizes + (graph.degree == 0)
        return cls(graph, np.zeros(graph.n), base, np.full(graph.n, FREE), kind="anchored")

    def with_weights(self, weights: Floats) -> Self:
        """The same structure with other weights, which may be zero, on the edges."""
        return replace(self, graph=replace(self.graph, weights=weights))

    def in_periods(self, periods: int, columns: int = 1) -> Self:
        """For each period of a field in time. A Leroux field sums to zero only over all of them."""
        if self.kind == "leroux":
            return self.leroux(self.graph)
        if self.level_sd is None:
            return self
        return replace(self, level_sd=np.resize(self.level_sd, columns).repeat(periods))

    @property
    def is_intrinsic(self) -> bool:
        """Whether Q is singular, and defined only at rho = 1."""
        return not self.base.any()

    @property
    def is_independent(self) -> bool:
        """Whether nothing ties one node to another."""
        return not self.graph.n_edges and not self.n_groups

    @property
    def is_constrained(self) -> bool:
        """Whether it sums to zero over a part of the map, so that no intercept can make up."""
        in_pieces = self.graph.n_edges and self.graph.n_components > 1
        return bool(self.is_intrinsic and in_pieces and self.level_sd is None)

    @property
    def n_groups(self) -> int:
        """The number of constraints."""
        return int(self.groups.max()) + 1

    @cached_property
    def without_levels(self) -> Self:
        """The structure of the field less its levels, in which each component sums to zero."""
        return self if self.level_sd is None else self.intrinsic(self.graph)

    @property
    def n_levels(self) -> int:
        """How many of the components' levels are free: all but one, or none."""
        return self.without_levels.n_groups - self.n_groups

    @property
    def rank(self) -> int:
        """The dimension of the space that Q acts on."""
        return self.graph.n - self.without_levels.n_groups

    @property
    def level_precisions(self) -> Floats:
        """The levels' prior as (outcome, node), shared out among the nodes of each component.

        It stands in for that prior where only a diagonal will do, and enters no density.
        """
        if self.level_sd is None:
            return np.zeros((1, self.graph.n))
        members = self.without_levels.membership
        return (1 / members.sum(axis=1)) @ members / self.level_sd[:, None] ** 2

    @cached_property
    def smooth(self) -> sparse.csr_array:
        """L + diag(pins)."""
        return self.graph.laplacian + sparse.diags_array(self.pins)

    @cached_property
    def differences(self) -> sparse.csr_array:
        """The matrix that takes a field to its difference along each edge."""
        nodes = sparse.eye_array(self.graph.n, format="csr")
        return nodes[self.graph.left] - nodes[self.graph.right]

    @cached_property
    def smooth_root(self) -> sparse.csr_array:
        """An R with R' R = L + diag(pins): a row for each edge, then one for each island."""
        of_edges = self.differences * np.sqrt(self.graph.weights)[:, None]
        of_islands = sparse.eye_array(self.graph.n, format="csr")[self.pins > 0]
        return sparse.vstack([of_edges, of_islands], format="csr")

    @cached_property
    def membership(self) -> sparse.csr_array:
        """The constraints, as a matrix of groups by nodes."""
        nodes = np.flatnonzero(self.groups != FREE)
        shape = (self.n_groups, self.graph.n)
        return sparse.csr_array((np.ones(len(nodes)), (self.groups[nodes], nodes)), shape=shape)

    def matrix(self, rho: float, extra: ArrayLike = 0.0) -> sparse.csr_array:
        """Q, plus `extra` on its diagonal."""
        return rho * self.smooth + sparse.diags_array((1 - rho) * self.base + np.asarray(extra))

    @cached_property
    def ground(self) -> Floats:
        """What makes an intrinsic Q regular: 1 on one node of each component.

        The differences between nodes keep their distribution, and the determinant becomes the
        product of the positive eigenvalues divided by the product of the components' sizes.
        """
        extra = np.zeros(self.graph.n)
        if self.is_intrinsic:
            labels, first = np.unique(self.without_levels.groups, return_index=True)
            extra[first[labels != FREE]] = 1.0
        return extra

    def centre(self, fields: Floats) -> Floats:
        """Subtract each group's mean from the columns of `fields`."""
        sizes = self.membership.sum(axis=1)[:, None]
        return fields - self.membership.T @ (self.membership @ fields / sizes)

    def unwhiten(self, noise: Floats, rho: float) -> Floats:
        """Turn columns of standard normal noise into draws of the field, less any levels."""
        return self.without_levels.centre(
            SparseCholesky(self.matrix(rho, self.ground)).unwhiten(noise)
        )


def _number_components(graph: Graph) -> Ints:
    """Number the components of two or more nodes from 0. Islands are `FREE`."""
    joined = graph.degree > 0
    numbers = np.full(graph.n, FREE)
    numbers[joined] = np.unique(graph.components[joined], return_inverse=True)[1]
    return numbers
