"""Which areas touch, the line between each pair, and which of those lines meet."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from wombling_pymc._util.typing import Ints
from wombling_pymc.geography.curves import CurveSegments, Shapes
from wombling_pymc.geography.graph import Graph
from wombling_pymc.geography.segments import alongside, close_pairs, twins

_SHORTEST = 3.0  # in tolerances: a shorter stretch between unmatched outlines is only a corner
_LONG = 20.0  # in widths of a gap: a stretch that is surely a border
_TICK = 0.1  # half the mark drawn at a corner, as a share of the smaller area's width


@dataclass(frozen=True)
class Borders:
    """The borders of positive length on a map: edge k of `graph` runs along `lines[k]`."""

    shapes: Shapes
    tolerance: float
    graph: Graph
    lines: Shapes
    n_snapped: int  # borders along which the two outlines have no segment in common
    loose: CurveSegments  # the segments that only one outline has

    @classmethod
    def of(cls, shapes: Shapes, tolerance: float, trimmed: ArrayLike = ()) -> Self:
        """Match the segments that two outlines share, and then those that lie side by side.

        A segment shared with a `trimmed` area may be no more than the edge of an overlap at a
        corner, so like an unshared one it only counts as part of a border of some length.
        """
        n = len(shapes)
        segments = CurveSegments.of(shapes)
        twin = twins(segments)
        is_border = (twin >= 0) & (segments.curve < segments.curve[twin])
        exact = _keys(segments.curve[is_border], segments.curve[twin[is_border]], n)
        stretches, near = _snapped(segments[twin < 0], tolerance, n)
        pieces = np.concatenate([segments[is_border].lines, stretches.lines])
        keys, lines = _merged(pieces, np.concatenate([exact, near]))
        left, right = np.divmod(keys, n)
        matched = np.isin(keys, exact)
        certain = matched & ~np.isin(left, trimmed) & ~np.isin(right, trimmed)
        keep = certain | (shapely.length(lines) > _SHORTEST * tolerance)
        graph = Graph.from_pairs(n, left[keep], right[keep])
        n_snapped = int(np.sum(keep & ~matched))
        return cls(shapes, tolerance, graph, lines[keep], n_snapped, segments[twin < 0])

    def among(self, rows: Ints) -> Self:
        """The borders between some of the areas."""
        inside = np.isin(self.graph.left, rows) & np.isin(self.graph.right, rows)
        graph = subgraph(self.graph, rows)
        return replace(self, shapes=self.shapes[rows], graph=graph, lines=self.lines[inside])

    def near_misses(self, reach: float) -> Graph:
        """The pairs whose outlines run within `reach` of each other for a long way."""
        n = self.graph.n
        stretches, keys = _snapped(self.loose, reach, n)
        length = pd.Series(stretches.length).groupby(keys).sum()
        return Graph.from_pairs(n, *np.divmod(length.index[length > _LONG * reach].to_numpy(), n))

    def queen(self) -> Graph:
        """The graph that also joins areas which touch only at a point."""
        i, j = close_pairs(self.shapes, self.tolerance)
        unknown = (i < j) & (edge_numbers(self.graph, i, j) < 0)
        i, j = i[unknown], j[unknown]
        touch = shapely.dwithin(self.shapes[i], self.shapes[j], self.tolerance)
        left, right = np.r_[self.graph.left, i[touch]], np.r_[self.graph.right, j[touch]]
        return Graph.from_pairs(self.graph.n, left, right)

    def drawn(self, graph: Graph) -> Shapes:
        """A line for each edge: its border, a mark across its corner, or a link over its gap."""
        lines, stand_in = self._lines_or_links(graph)
        left, right = self.shapes[graph.left[stand_in]], self.shapes[graph.right[stand_in]]
        lines[stand_in] = _visible(lines[stand_in], left, right)
        return lines

    def meeting(self, graph: Graph) -> Graph:
        """The graph over the edges of `graph` that joins those which have a point in common."""
        lines, stand_in = self._lines_or_links(graph)
        # A link meets what lies at its ends, not what it passes over.
        lines[stand_in] = shapely.extract_unique_points(lines[stand_in])
        slack = _SHORTEST * self.tolerance
        i, j = close_pairs(lines, slack)
        i, j = i[i < j], j[i < j]
        meet = shapely.dwithin(lines[i], lines[j], slack)
        return Graph.from_pairs(graph.n_edges, i[meet], j[meet])

    def _lines_or_links(self, graph: Graph) -> tuple[Shapes, Ints]:
        number = edge_numbers(self.graph, graph.left, graph.right)
        lines = np.empty(len(number), dtype=object)
        stand_in = np.flatnonzero(number < 0)
        lines[number >= 0] = self.lines[number[number >= 0]]
        left, right = self.shapes[graph.left[stand_in]], self.shapes[graph.right[stand_in]]
        lines[stand_in] = shapely.shortest_line(left, right)
        return lines, stand_in


def edge_numbers(graph: Graph, i: Ints, j: Ints) -> Ints:
    """The number of the edge between each pair of nodes, or -1."""
    known, wanted = _keys(graph.left, graph.right, graph.n), _keys(i, j, graph.n)
    return pd.Index(known).get_indexer(wanted.ravel()).reshape(wanted.shape)


def subgraph(graph: Graph, nodes: Ints) -> Graph:
    """The graph among some nodes, which are given in increasing order and numbered anew."""
    inside = np.isin(graph.left, nodes) & np.isin(graph.right, nodes)
    left, right = (np.searchsorted(nodes, end[inside]) for end in (graph.left, graph.right))
    return Graph.from_pairs(len(nodes), left, right, graph.weights[inside])


def _merged(pieces: Shapes, keys: Ints) -> tuple[Ints, Shapes]:
    """Each distinct key, and the line that its pieces make."""
    if not len(pieces):
        return keys, pieces
    distinct, border = np.unique(keys, return_inverse=True)
    order = np.argsort(border, kind="stable")
    return distinct, shapely.line_merge(
        shapely.multilinestrings(pieces[order], indices=border[order])
    )


def _keys(i: Ints, j: Ints, n: int) -> Ints:
    return np.minimum(i, j).astype(np.int64) * n + np.maximum(i, j)


def _snapped(loose: CurveSegments, tolerance: float, n: int) -> tuple[CurveSegments, Ints]:
    """The borders between outlines that run close together, each traced on its longer side."""
    stretches, other = alongside(loose, tolerance)
    key = _keys(stretches.curve, other, n)
    border = np.unique(key, return_inverse=True)[1]
    side = (stretches.curve > other).astype(int)
    length = np.zeros((border.max(initial=0) + 1, 2))
    np.add.at(length, (border, side), stretches.length)
    keep = length.argmax(axis=1)[border] == side
    return stretches[keep], key[keep]


def _visible(links: Shapes, left: Shapes, right: Shapes) -> Shapes:
    """Replace each link that is too short to see by a mark that separates its two areas."""
    size = _TICK * np.sqrt(np.minimum(shapely.area(left), shapely.area(right)))
    middle = shapely.get_coordinates(links).reshape(-1, 2, 2).mean(axis=1)
    start, end = (shapely.get_coordinates(shapely.point_on_surface(s)) for s in (left, right))
    angle = np.arctan2(*(end - start).T[::-1])
    across = size[:, None] * np.column_stack([-np.sin(angle), np.cos(angle)])
    marks = shapely.linestrings(np.stack([middle - across, middle + across], axis=1))
    return np.where(shapely.length(links) > size, links, marks)
