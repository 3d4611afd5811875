"""Small groups of areas whose effects shift together, and the edges around each group."""

from typing import NamedTuple, Self

import numpy as np

from wombling_pymc._compiler.kernel import compiled
from wombling_pymc._util.typing import Bools, Floats, Ints
from wombling_pymc.geography.graph import Graph, half_edges


class Patches(NamedTuple):
    """Patch k has the `areas` from ``area_starts[k]`` up to ``area_starts[k + 1]``.

    Attributes
    ----------
    edge_starts, edges : ndarray
        Likewise, the edges that lead from it to an area in no patch.
    near, far : ndarray
        Their ends inside and outside it.
    """

    area_starts: Ints
    areas: Ints
    edge_starts: Ints
    edges: Ints
    near: Ints
    far: Ints

    @classmethod
    def singles(cls, graph: Graph) -> Self:
        """Every area as a patch of its own."""
        edge_starts, near, far, edges = half_edges(graph)
        starts = np.arange(graph.n + 1)
        return cls(starts, starts[:-1], edge_starts, edges, near, far)

    def some(self, chances: Floats, sharing: float, cut: Ints, rng: np.random.Generator) -> Self:
        """From the `singles`, pick each by its chance.

        Two picked neighbours both stay with the probability `sharing`, or else one gives way. They
        share a patch unless their edge is cut. That edge is never among the `edges`, so no move
        changes what the patches are, and all can move at once.
        """
        rank = rng.random(len(chances)) / chances
        is_picked = rank < 1
        beaten = self.near[(rank[self.far] < rank[self.near]) & is_picked[self.near]]
        is_picked[beaten[rng.random(len(beaten)) >= sharing]] = False
        area_starts, areas, edge_starts, halves = _gather(
            is_picked, cut[self.edges], self.edge_starts, self.far
        )
        edges = self.edges[halves], self.near[halves], self.far[halves]
        return type(self)(area_starts, areas, edge_starts, *edges)

    @property
    def homes(self) -> Ints:
        """The patch of each of the `areas`."""
        return _numbered(self.area_starts)

    @property
    def owners(self) -> Ints:
        """The patch of each of the `edges`."""
        return _numbered(self.edge_starts)


def _numbered(starts: Ints) -> Ints:
    return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])


@compiled
def _gather(is_picked: Bools, cut: Ints, starts: Ints, far: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Search out each joined group of picked areas, and its half-edges to areas not picked."""
    n = len(is_picked)
    area_starts = np.zeros(n + 1, np.int64)
    edge_starts = np.zeros(n + 1, np.int64)
    areas = np.zeros(n, np.int64)
    halves = np.zeros(len(far), np.int64)
    is_found = np.zeros(n, np.int64)
    n_patches = n_areas = n_edges = 0
    for first in range(n):
        if is_found[first] or not is_picked[first]:
            continue
        is_found[first] = 1
        areas[n_areas] = first
        searched = n_areas
        n_areas += 1
        while searched < n_areas:
            for q in range(starts[areas[searched]], starts[areas[searched] + 1]):
                if not is_picked[far[q]]:
                    halves[n_edges] = q
                    n_edges += 1
                elif not cut[q] and not is_found[far[q]]:
                    is_found[far[q]] = 1
                    areas[n_areas] = far[q]
                    n_areas += 1
            searched += 1
        n_patches += 1
        area_starts[n_patches] = n_areas
        edge_starts[n_patches] = n_edges
    end = n_patches + 1
    return area_starts[:end], areas[:n_areas], edge_starts[:end], halves[:n_edges]
