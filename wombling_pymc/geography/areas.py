"""A map, its table and its graph, checked once and kept together."""

import copy
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from wombling_pymc._messages import counted, listing, warn
from wombling_pymc.geography import distances
from wombling_pymc.geography.borders import Borders, edge_numbers
from wombling_pymc.geography.graph import Graph
from wombling_pymc.geography.labels import columns_like, find_column
from wombling_pymc.geography.neighbors import as_graph, from_pairs
from wombling_pymc.geography.repair import repaired

_DEFAULT_TOLERANCE = 1e-6  # as a share of the median area's width
_MOST_FOR_ALL_PAIRS = 2_000


class Areas:
    """A map of areas, with their data and the borders between them.

    Invalid polygons are made valid, an overlap goes to the smaller area, and rows that are parts
    of one area are merged. Print the object to see what was repaired. The ``with_*`` methods
    return changed copies.

    Parameters
    ----------
    frame : GeoDataFrame
        A row for each area, with its polygon and its data. It is not changed.
    id : str, optional
        The column that identifies the areas. By default, the index.
    neighbors : optional
        ``"rook"`` (the default: a shared border of positive length), ``"queen"`` (a shared point
        is enough), a libpysal ``Graph`` or ``W``, a sparse or dense matrix in the order of the
        rows, a DataFrame labelled by ids, pairs of ids, or a dict from each id to its neighbours.
        Any weights are kept, and must be symmetric.
    tolerance : float, optional
        Outlines that run within this distance of each other share a border: metres, or the map's
        units if it has no CRS. The default only allows for rounding in the coordinates.
    suppressed : (low, high), optional
        The least and the most that a count can be where its cell only says ``Suppressed`` or ``*``.

    Attributes
    ----------
    table : GeoDataFrame
        The areas in the order given, indexed by id.
    contiguity : Graph
        Edge k is row k of `edges`, with weight 1.
    graph : Graph
        What the priors smooth over: `contiguity` with its weights.
    repairs : tuple of str
        What had to be done to the map.

    Examples
    --------
    >>> import geopandas, shapely
    >>> squares = [shapely.box(x, 0, x + 1, 1) for x in range(3)]
    >>> areas = Areas(geopandas.GeoDataFrame({"name": list("abc")}, geometry=squares), id="name")
    >>> areas.edges[["left", "right"]].to_numpy().tolist()
    [['a', 'b'], ['b', 'c']]
    """

    table: gpd.GeoDataFrame
    contiguity: Graph
    graph: Graph

    def __init__(
        self,
        frame: gpd.GeoDataFrame,
        id: Hashable | None = None,
        neighbors: Any = None,
        *,
        tolerance: float | None = None,
        suppressed: tuple[float, float] | None = None,
    ) -> None:
        self.suppressed = _checked_range(suppressed)
        self.table, self.repairs = repaired(indexed(frame, id))
        self._borders = Borders.of(self.table.geometry.to_numpy(), self._in_map_units(tolerance))
        if snapped := self._borders.n_snapped:
            self.repairs += (f"{counted(snapped, 'border')} found where the vertices differ",)
        self._connect(self._neighbors(neighbors, frame.index))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def ids(self) -> pd.Index:
        """The areas' ids, in the order of the table."""
        return self.table.index

    @cached_property
    def edges(self) -> gpd.GeoDataFrame:
        """A row for each pair of neighbours: the ids ``left`` and ``right``, and a line.

        The line is their border. Where they have none, it is a short mark across the corner at
        which they touch, or else the shortest link between them.
        """
        ends = {"left": self.ids[self.contiguity.left], "right": self.ids[self.contiguity.right]}
        lines = self._borders.drawn(self.contiguity)
        return gpd.GeoDataFrame(ends, geometry=lines, crs=self.table.crs)

    @cached_property
    def edge_graph(self) -> Graph:
        """The graph over the rows of `edges` that joins borders with a point in common."""
        return self._borders.meeting(self.contiguity)

    def with_columns(self, **columns: Any) -> Self:
        """A copy with columns added or replaced, as by ``DataFrame.assign``."""
        other = copy.copy(self)
        other.table = self.table.assign(**columns)
        return other

    def with_edges(
        self, *, add: Iterable[Sequence[Any]] = (), remove: Iterable[Sequence[Any]] = ()
    ) -> Self:
        """A copy with some pairs of ids made neighbours, and others no longer so.

        A new edge has the weight 1, unless a third item gives another.
        """
        old, new, gone = self.graph, from_pairs(add, self.ids), from_pairs(remove, self.ids)
        if old.n_edges != self.contiguity.n_edges:
            raise ValueError("Change the edges first, and then add weights between all pairs.")
        self._require_neighbors(gone, "so there is no edge to remove")
        keep = (edge_numbers(gone, old.left, old.right) < 0) & (
            edge_numbers(new, old.left, old.right) < 0
        )
        left, right = np.r_[old.left[keep], new.left], np.r_[old.right[keep], new.right]
        weights = np.r_[old.weights[keep], new.weights]
        return self._with_graph(Graph.from_pairs(len(self), left, right, weights))

    def with_islands_joined(self) -> Self:
        """A copy in which each area without neighbours has an edge to its nearest area."""
        islands = self.contiguity.islands
        hosts, _ = distances.nearest(self.table.geometry, islands, np.arange(len(self)))
        pairs = np.unique(np.sort([islands, hosts], axis=0), axis=1)
        return self.with_edges(add=zip(self.ids[pairs[0]], self.ids[pairs[1]], strict=True))

    def with_weights(self, weights: Any) -> Self:
        """A copy that smooths with your own weights, and keeps its `edges`.

        Parameters
        ----------
        weights
            A positive number for each row of `edges`, or weights between any areas in one of the
            forms that ``neighbors`` takes.
        """
        if not _is_vector(weights):
            return self._smoothing_over(as_graph(weights, self.ids, self._borders.graph))
        values, edges = np.asarray(weights, dtype=np.float64), self.contiguity
        if len(values) != edges.n_edges:
            raise ValueError(
                f"There are {len(values):,} weights for {counted(edges.n_edges, 'border')}. "
                "Give one for each row of areas.edges."
            )
        if np.any(bad := ~(np.isfinite(values) & (values > 0))):
            raise ValueError(
                f"Weights must be positive and finite, unlike those of {self._named(edges, bad)}. "
                "Remove an edge with with_edges(remove=...)."
            )
        return self._smoothing_over(Graph.from_pairs(len(self), edges.left, edges.right, values))

    def with_distance_weights(
        self, omega: float, *, over: Literal["neighbors", "all"] = "neighbors"
    ) -> Self:
        """A copy that smooths with the weights ``exp(-omega * d)``, and keeps its `edges`.

        Parameters
        ----------
        omega : float
            The rate of decay with the distance d between centroids: per metre, or per map unit
            if there is no CRS. ``1 / 50_000`` divides the weight by e every 50 km.
        over : {"neighbors", "all"}
            Which pairs get a weight. All pairs is for maps of up to 2,000 areas.
        """
        if not 0 <= omega < np.inf:
            raise ValueError(f"omega must be a finite number of at least 0, not {omega}.")
        i, j = self._pairs(over)
        centres = shapely.get_coordinates(shapely.centroid(self.table.geometry.to_numpy()))
        distance = distances.between(centres[i], centres[j], self.table.crs)
        weights = np.exp(-omega * distance)
        bordering = edge_numbers(self.contiguity, i, j) >= 0
        if np.median(weights[bordering]) < 1e-12 or weights[bordering].min() == 0:
            typical = np.median(distance[bordering])
            raise ValueError(
                f"With omega={omega:g} the weights vanish between neighbours, whose centroids are "
                f"typically {distances.written(typical, self.table.crs)} apart. "
                f"Try a value near {1 / typical:.2g}."
            )
        kept = weights > 0
        return self._smoothing_over(Graph.from_pairs(len(self), i[kept], j[kept], weights[kept]))

    def __repr__(self) -> str:
        graph, crs = self.contiguity, self.table.crs
        sizes = np.sort(np.bincount(graph.components))[::-1]
        parts = f" (sizes {listing(sizes)})" if len(sizes) > 1 else ""
        lines = [
            f"Areas: {counted(len(self), 'area')}, {counted(graph.n_edges, 'border')}, "
            f"{counted(len(sizes), 'component')}{parts}",
            f"CRS: {crs.name if distances.has_units(crs) else 'none'}",
            f"Columns: {listing(self.table.columns.drop(self.table.geometry.name), 12) or 'none'}",
        ]
        if self.graph.n_edges != graph.n_edges or np.any(self.graph.weights != 1):
            low, high = self.graph.weights.min(), self.graph.weights.max()
            lines.append(f"Weights: {low:.3g} to {high:.3g} on {self.graph.n_edges:,} pairs")
        if graph.islands.size:
            lines.append(f"Islands: {self._islands(graph)}")
        return "\n".join([*lines, *(f"Repaired: {repair}" for repair in self.repairs)])

    def _islands(self, graph: Graph, most: int = 8) -> str:
        shown = graph.islands[:most]
        hosts, gaps = distances.nearest(self.table.geometry, shown, np.arange(len(self)))
        described = [
            f"{self.ids[island]} ({distances.written(gap, self.table.crs)} from {self.ids[host]})"
            for island, host, gap in zip(shown, hosts, gaps, strict=True)
        ]
        return listing([*described, *graph.islands[most:]], most)

    def _in_map_units(self, tolerance: float | None) -> float:
        shapes = self.table.geometry.to_numpy()
        least = _DEFAULT_TOLERANCE * float(np.sqrt(np.median(shapely.area(shapes))))
        if tolerance is not None and not 0 <= tolerance < np.inf:
            raise ValueError(f"The tolerance must be a distance of at least 0, not {tolerance}.")
        return max(least, (tolerance or 0) / distances.unit_length(self.table.crs))

    def _neighbors(self, neighbors: Any, row_labels: pd.Index) -> Graph:
        rook = self._borders.graph
        if neighbors is None or (isinstance(neighbors, str) and neighbors.lower() == "rook"):
            return rook
        if isinstance(neighbors, str) and neighbors.lower() == "queen":
            return self._borders.queen()
        graph = as_graph(neighbors, self.ids, rook, row_labels)
        shared = np.sum(edge_numbers(rook, graph.left, graph.right) >= 0)
        if (fewer := min(graph.n_edges, rook.n_edges)) >= 20 and shared < fewer / 2:
            warn(
                f"Only {shared:,} of the {graph.n_edges:,} pairs of neighbours share a border. "
                "If they are numbered by row, check that the map's rows are in the same order."
            )
        return graph

    def _connect(self, graph: Graph) -> None:
        if not graph.n_edges:
            gaps = f" The nearest gaps are: {self._islands(graph, 3)}." if len(self) > 1 else ""
            raise ValueError(
                f"The map has no borders: none of its {counted(len(self), 'area')} has a neighbour."
                f"{gaps} Give a tolerance that bridges the gaps, or list the neighbors."
            )
        self.graph = graph
        self.contiguity = Graph(graph.n, graph.left, graph.right, np.ones(graph.n_edges))

    def _with_graph(self, graph: Graph) -> Self:
        other = self.with_columns()
        for cached in ("edges", "edge_graph"):
            vars(other).pop(cached, None)
        other._connect(graph)
        return other

    def _smoothing_over(self, graph: Graph) -> Self:
        if not graph.n_edges:
            raise ValueError("All the weights are 0. Give some pairs a positive weight.")
        other = self.with_columns()
        other.graph = graph
        return other

    def _pairs(self, over: str) -> tuple[np.ndarray, ...]:
        if over == "neighbors":
            return self.contiguity.left, self.contiguity.right
        if over != "all":
            raise ValueError(f'over must be "neighbors" or "all", not {over!r}.')
        if len(self) > _MOST_FOR_ALL_PAIRS:
            raise ValueError(
                f"Weights between all pairs are for up to {_MOST_FOR_ALL_PAIRS:,} areas, and this "
                f'map has {len(self):,}. Use over="neighbors".'
            )
        return np.triu_indices(len(self), 1)

    def _require_neighbors(self, pairs: Graph, consequence: str) -> None:
        if np.any(apart := edge_numbers(self.contiguity, pairs.left, pairs.right) < 0):
            raise ValueError(f"{self._named(pairs, apart)} are not neighbours, {consequence}.")

    def _named(self, graph: Graph, chosen: np.ndarray) -> str:
        ends = zip(self.ids[graph.left[chosen]], self.ids[graph.right[chosen]], strict=True)
        return listing(f"({left}, {right})" for left, right in ends)


def indexed(frame: gpd.GeoDataFrame, id: Hashable | None) -> gpd.GeoDataFrame:
    """The map with its ids as the index."""
    if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name not in frame:
        raise TypeError(
            f"Areas needs a GeoDataFrame with a column of polygons, not this {type(frame).__name__}"
            ". Read a file with read_areas, or join your table to a map."
        )
    if frame.empty:
        raise ValueError("The map has no rows.")
    if id is not None and (id in frame or not columns_like([frame.index.name], id)):
        frame = frame.set_index(find_column(frame, id, "The map"))
    if isinstance(frame.index, pd.MultiIndex):
        raise ValueError("The map's index has several levels. Name one column of ids with id=.")
    if np.any(blank := frame.index.isna() | (frame.index.astype(str).str.strip() == "")):
        raise ValueError(
            f'{counted(blank.sum(), "area has", "areas have")} no id in "{frame.index.name}": '
            f"rows {listing(np.flatnonzero(blank) + 1)}, counting from 1. Fill in or drop them."
        )
    # Categorical and nullable ids become plain ones, which can label a fit.
    return frame.set_axis(pd.Index(frame.index.tolist(), name=frame.index.name))


def _is_vector(weights: Any) -> bool:
    if isinstance(weights, list | tuple):
        return all(np.isscalar(weight) for weight in weights)
    return getattr(weights, "ndim", None) == 1


def _checked_range(suppressed: tuple[float, float] | None) -> tuple[float, float] | None:
    if suppressed is None:
        return None
    ends = np.asarray(suppressed, dtype=np.float64)
    whole = ends.shape == (2,) and np.array_equal(ends, np.round(ends))
    if not (whole and 0 <= ends[0] <= ends[1] and ends[0] < np.inf):
        raise ValueError(
            "suppressed is the least and the most that a hidden count can be, such as (1, 9), "
            f"not {suppressed}."
        )
    return float(ends[0]), float(ends[1])
