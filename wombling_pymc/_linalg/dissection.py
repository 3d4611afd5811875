"""Nested dissection: an order of elimination that keeps a Cholesky factor sparse (George 1973).

A thin set of nodes, the separator, cuts the graph in two. Each part is ordered likewise, and the
separator comes last. Nothing then fills in between the parts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from wombling_pymc._util.typing import Bools, Ints

_LEAF = 48
"""A part of this size is left whole. Smaller ones save less than it takes to find them."""

_LEAST_SHARE = 0.3
"""Of the nodes, on either side of a separator. An uneven cut pays if it is much thinner."""


@dataclass(frozen=True)
class Block:
    """Some `nodes` that are eliminated together, after the blocks numbered in `children`."""

    nodes: Ints
    children: list[int]


def dissect(adjacency: sparse.csr_array) -> list[Block]:
    """The blocks of a symmetric matrix, each after its children."""
    blocks: list[Block] = []

    def add(nodes: Ints, children: list[int]) -> list[int]:
        blocks.append(Block(nodes, children))
        return [len(blocks) - 1]

    def order(nodes: Ints, graph: sparse.csr_array) -> list[int]:
        """Add the blocks of a subgraph, and return those that have no parent yet."""
        if len(nodes) <= _LEAF:
            return add(nodes, [])
        count, labels = csgraph.connected_components(graph, connection="strong")
        if count > 1:
            parts = _packed(labels)
            return [k for part in parts for k in order(nodes[part], _among(graph, part))]
        is_separator, is_before = _cut(graph)
        if is_separator.all():
            return add(nodes, [])
        sides = (np.flatnonzero(side & ~is_separator) for side in (is_before, ~is_before))
        children = [k for s in sides if len(s) for k in order(nodes[s], _among(graph, s))]
        return add(nodes[is_separator], children)

    order(np.arange(adjacency.shape[0]), sparse.csr_array(adjacency, dtype=np.float64))
    return blocks


def _among(graph: sparse.csr_array, nodes: Ints) -> sparse.csr_array:
    """A leaf's own graph is never read."""
    return graph if len(nodes) <= _LEAF else graph[nodes][:, nodes]


def _packed(labels: Ints) -> list[Ints]:
    """The nodes of each component, with small ones such as islands gathered into leaves."""
    by_label = np.argsort(labels, kind="stable")
    components = np.split(by_label, np.cumsum(np.bincount(labels))[:-1])
    parts: list[list[Ints]] = []
    room = 0
    for nodes in sorted(components, key=len):
        if len(nodes) > room:
            parts.append([])
            room = _LEAF
        parts[-1].append(nodes)
        room -= len(nodes)
    return list(map(np.concatenate, parts))


def _cut(graph: sparse.csr_array) -> tuple[Bools, Bools]:
    """The best of the rings around each of three far-flung nodes, and what lies inside it."""
    n = graph.shape[0]
    best = np.inf, np.ones(n, dtype=bool), np.ones(n, dtype=bool)
    nearest = _steps_from(graph, 0)
    for attempt in range(3):
        steps = _steps_from(graph, int(np.argmax(nearest)))
        nearest = np.minimum(nearest, steps) if attempt else steps
        # A node of a ring is needed only if it touches the next one.
        leads_on = np.maximum.reduceat(steps[graph.indices], graph.indptr[:-1]) > steps
        widths = np.bincount(steps, leads_on)
        inside = np.cumsum(np.bincount(steps)) - widths
        smaller = np.minimum(inside, n - inside - widths) / n
        costs = np.where(smaller > 0, widths / np.clip(smaller, 1e-9, _LEAST_SHARE) ** 2, np.inf)
        if costs[ring := np.argmin(costs)] < best[0]:
            best = costs[ring], leads_on & (steps == ring), steps <= ring
    return best[1:]


def _steps_from(graph: sparse.csr_array, node: int) -> Ints:
    return csgraph.dijkstra(graph, indices=node, unweighted=True).astype(np.int64)
