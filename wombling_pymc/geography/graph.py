"""An undirected, weighted graph over numbered nodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wombling_pymc._util.typing import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Which nodes are neighbours, and how strongly. Build one with `from_pairs`.

    Attributes
    ----------
    n : int
        The number of nodes. A node is a position: a row of ``areas.table`` in ``areas.graph``,
        a row of ``areas.edges`` in ``areas.edge_graph``.
    left, right : ndarray
        The ends of each edge, with ``left < right``, sorted by ``left`` and then ``right``.
    weights : ndarray
        A positive weight for each edge.
    """

    n: int
    left: Ints
    right: Ints
    weights: Floats

    @classmethod
    def from_pairs(
        cls, n: int, left: ArrayLike = (), right: ArrayLike = (), weights: ArrayLike = 1.0
    ) -> Self:
        """Build a graph from pairs of positions in any order. A repeated pair counts once."""
        ends = np.sort(np.array([left, right], dtype=np.int64), axis=0)
        values = np.broadcast_to(np.asarray(weights, dtype=np.float64), ends.shape[1:])
        if ends.size and (ends.min() < 0 or ends.max() >= n):
            raise ValueError(f"The nodes of this graph are numbered from 0 to {n - 1}.")
        if np.any(loops := ends[0] == ends[1]):
            raise ValueError(f"Node {ends[0][loops][0]} is given as its own neighbour.")
        if not np.all(np.isfinite(values) & (values > 0)):
            raise ValueError("The weights of a graph must be positive and finite.")
        _, first, group = np.unique(ends[0] * n + ends[1], return_index=True, return_inverse=True)
        if np.any(clash := ~np.isclose(values, values[first][group], rtol=1e-9, atol=0)):
            i, j = ends[:, clash][:, 0]
            raise ValueError(f"Nodes {i} and {j} are paired twice, with different weights.")
        return cls(int(n), ends[0, first], ends[1, first], values[first])

    @property
    def n_edges(self) -> int:
        """The number of edges."""
        return len(self.left)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric matrix of weights, W."""
        upper = sparse.coo_array((self.weights, (self.left, self.right)), shape=(self.n, self.n))
        return sparse.csr_array(upper + upper.T)

    @cached_property
    def degree(self) -> Floats:
        """Each node's total weight: the diagonal of D."""
        return np.asarray(self.adjacency.sum(axis=1), dtype=np.float64)

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """The matrix D - W."""
        return sparse.csr_array(sparse.diags_array(self.degree) - self.adjacency)

    @cached_property
    def components(self) -> Ints:
        """For each node, the number of its connected component, from 0."""
        return connected_components(self.adjacency, directed=False)[1].astype(np.int64)

    @property
    def n_components(self) -> int:
        """The number of connected components, islands included."""
        return int(self.components.max()) + 1

    @cached_property
    def islands(self) -> Ints:
        """The nodes without a neighbour."""
        return np.flatnonzero(self.degree == 0)

    def __repr__(self) -> str:
        return f"Graph(nodes={self.n}, edges={self.n_edges}, components={self.n_components})"


def half_edges(graph: Graph) -> tuple[Ints, Ints, Ints, Ints]:
    """Each edge once from either end, node after node.

    Returns where each node's run starts, and then each half's near end, far end and edge.
    """
    near = np.r_[graph.left, graph.right].astype(np.int64)
    far = np.r_[graph.right, graph.left].astype(np.int64)
    order = np.argsort(near, kind="stable")
    starts = np.searchsorted(near[order], np.arange(graph.n + 1))
    return starts, near[order], far[order], order % graph.n_edges


def chain(weights: Floats) -> Graph:
    """Nodes in a row, each joined to the next."""
    left = np.arange(len(weights))
    return Graph(len(weights) + 1, left, left + 1, np.asarray(weights, dtype=np.float64))


def repeated(graph: Graph, times: int) -> Graph:
    """Separate copies of a graph, numbered one after another."""
    offsets = graph.n * np.arange(times)[:, None]
    left, right = ((ends + offsets).ravel() for ends in (graph.left, graph.right))
    return Graph(graph.n * times, left, right, np.tile(graph.weights, times))
