"""A map, its table and its graph, checked once and kept together."""

import copy
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import geopandas as gpd
import numpy as np
import pandas as pd

from wombling_pymc._util.messages import counted
from wombling_pymc._util.typing import Bools
from wombling_pymc.geography import distances, touching
from wombling_pymc.geography.borders import Borders, edge_numbers, subgraph
from wombling_pymc.geography.description import describe, islands, named_pairs
from wombling_pymc.geography.graph import Graph
from wombling_pymc.geography.labels import aligned, chosen_rows, folded, indexed
from wombling_pymc.geography.neighbors import as_graph, from_pairs
from wombling_pymc.geography.period_table import PeriodTable
from wombling_pymc.geography.repair import repaired
from wombling_pymc.geography.weights import distance_weights, edge_weights, is_vector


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
        The areas in the order given, indexed by id. Columns that vary by period are in `by_period`.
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
    _varying: PeriodTable | None = None
    _hidden: Bools | None = None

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
        self.table, self.repairs, trimmed = repaired(indexed(frame, id))
        self._ids = self.table.index
        geometry = self.table.geometry
        reach = touching.in_map_units(tolerance, geometry)
        self._borders = Borders.of(geometry.to_numpy(), reach, trimmed)
        if tolerance is None and (neighbors is None or isinstance(neighbors, str)):
            self._borders, closed = touching.without_hairlines(self._borders, geometry, trimmed)
            self.repairs += closed
        if snapped := self._borders.n_snapped:
            self.repairs += (f"{counted(snapped, 'border')} found where the vertices differ",)
        self._connect(touching.chosen_graph(neighbors, self._borders, self.ids, frame.index))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def ids(self) -> pd.Index:
        """The areas' ids, in the order of the table."""
        if not self.table.index.equals(self._ids):
            raise ValueError(
                "The rows of areas.table have changed, and no longer fit its graph. Use "
                "with_columns or subset, or build a new Areas."
            )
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

    @property
    def periods(self) -> pd.Index | None:
        """The periods in order of time, or None if the data have none."""
        return None if self._varying is None else self._varying.periods.labels

    @property
    def by_period(self) -> pd.DataFrame:
        """A copy of all columns with a row for each area and period, indexed by the two."""
        fixed = pd.DataFrame(self.table.drop(columns=self.table.geometry.name))
        return self._require_periods().beside(fixed)

    def with_columns(self, **columns: Any) -> Self:
        """A copy with columns added or replaced, as by ``DataFrame.assign``.

        A Series is matched by its index, in which, if it is named, ids may lack leading zeros. One
        that is indexed by id and period, as those of `by_period` are, varies by period.
        """
        other = copy.copy(self)
        other._varying = self._varying and self._varying.without(list(columns))
        fixed = {}
        for name, values in columns.items():
            if not isinstance(values, pd.Series):
                fixed[name] = values
            elif other._varying and values.index.nlevels == 2:
                other._varying = other._varying.with_series(name, values, self.ids)
            else:
                fixed[name] = aligned(name, values, self.ids)
        other.table = self.table.assign(**fixed)
        other.table = other.table.drop(columns=columns.keys() - fixed.keys(), errors="ignore")
        return other

    def with_periods(
        self,
        table: pd.DataFrame,
        time: str | Sequence[str],
        id: str | None = None,
        *,
        time_format: str | None = None,
        wide: str | Sequence[str] | None = None,
    ) -> Self:
        """A copy with data for several periods, in place of any that it had.

        Columns that never change within an area join `table`, and the others are in `by_period`.
        An absent row is missing data.

        Parameters
        ----------
        table : DataFrame
            A row for each area and period, in any order.
        time : str or list of str
            Its column of periods: numbers, dates, an ordered Categorical, or labels such as
            ``2020-Q1``, ``Mar 2020`` and ``1974-78``. They need not be evenly spaced. Several
            columns, such as ``["year", "week"]``, go from the longest unit to the shortest.
        id : str, optional
            Its column of ids, if that has another name than the map's.
        time_format : str, optional
            A ``strptime`` pattern, such as ``"%d/%m/%Y"``, for labels that can be read in two
            ways. Several columns are joined by spaces.
        wide : str or list of str, optional
            For a table with a column for each period: what those hold. ``"cases"`` takes
            ``cases_2010``, ``cases_2011`` and so on, or else ``2010`` and ``2011``. `time` is then
            the name to give the periods.
        """
        other = copy.copy(self)
        other._varying, fixed = PeriodTable.split(table, self.ids, time, id, time_format, wide)
        name = other._varying.periods.labels.name
        replaced = set(map(folded, [*fixed, *other._varying.columns, name]))
        replaced.discard(folded(self.table.geometry.name))
        kept = [name for name in self.table if folded(name) not in replaced]
        fixed = fixed.drop(columns=self.table.geometry.name, errors="ignore")
        other.table = pd.concat([self.table[kept], fixed], axis=1)
        return other

    def in_period(self, time: Any) -> Self:
        """A copy with the data of one period, which any model takes."""
        other = copy.copy(self)
        other.table = pd.concat([self.table, self._require_periods().at(time, self.ids)], axis=1)
        other._varying = None
        return other

    def with_edges(
        self, *, add: Iterable[Sequence[Any]] = (), remove: Iterable[Sequence[Any]] = ()
    ) -> Self:
        """A copy with some pairs of ids made neighbours, and others no longer so.

        A new edge has the weight 1, unless a third item gives another.
        """
        old, new, gone = self.graph, from_pairs(add, self.ids), from_pairs(remove, self.ids)
        if (old.adjacency.sign() != self.contiguity.adjacency).nnz:
            raise ValueError("The weights join other pairs than the edges. Change the edges first.")
        if np.any(apart := edge_numbers(old, gone.left, gone.right) < 0):
            pairs = named_pairs(gone, apart, self.ids)
            raise ValueError(f"There is no edge to remove between {pairs}.")
        keep = (edge_numbers(gone, old.left, old.right) < 0) & (
            edge_numbers(new, old.left, old.right) < 0
        )
        left, right = np.r_[old.left[keep], new.left], np.r_[old.right[keep], new.right]
        weights = np.r_[old.weights[keep], new.weights]
        return self._with_graph(Graph.from_pairs(len(self), left, right, weights), self.table)

    def with_islands_joined(self) -> Self:
        """A copy in which each area without neighbours has an edge to its nearest area."""
        alone = self.contiguity.islands
        hosts, _ = distances.nearest(self.table.geometry, alone, np.arange(len(self)))
        pairs = np.unique(np.sort([alone, hosts], axis=0), axis=1)
        return self.with_edges(add=zip(self.ids[pairs[0]], self.ids[pairs[1]], strict=True))

    def with_weights(self, weights: Any) -> Self:
        """A copy that smooths with your own weights, and keeps its `edges`.

        Parameters
        ----------
        weights
            A positive number for each row of `edges`, or weights between any areas in one of the
            forms that ``neighbors`` takes.
        """
        if is_vector(weights):
            return self._smoothing_over(edge_weights(self.contiguity, weights, self.ids))
        return self._smoothing_over(as_graph(weights, self.ids, self._borders.graph))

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
        geometry = self.table.geometry
        return self._smoothing_over(distance_weights(self.contiguity, geometry, omega, over))

    def subset(self, keep: Iterable[Any]) -> Self:
        """A copy with only some areas, given as ids or as True or False for each row.

        The areas stay in their order, and the edges and weights among them are kept.
        """
        rows = chosen_rows(keep, self.ids)
        other = self._with_graph(subgraph(self.contiguity, rows), self.table.iloc[rows])
        other.graph = subgraph(self.graph, rows)
        other._borders = self._borders.among(rows)
        other._varying = self._varying and self._varying.among(rows)
        return other

    def __repr__(self) -> str:
        return describe(self.table, self.contiguity, self.graph, self.repairs, self._varying)

    def _require_periods(self) -> PeriodTable:
        if self._varying is None:
            raise ValueError(
                "This map has no periods. Read a table with a row for each area and period, as in "
                'wp.read_areas(map, table, id, time="year"), or use areas.with_periods.'
            )
        return self._varying

    def _connect(self, graph: Graph) -> None:
        if not graph.n_edges:
            gaps = f" Some gaps: {islands(self.table, graph, 3)}." if len(self) > 1 else ""
            raise ValueError(
                f"The map has {counted(len(self), 'area')} and no borders.{gaps} A model needs "
                "neighbours: give a tolerance a little wider than the gaps, or list them."
            )
        self.graph = graph
        self.contiguity = Graph(graph.n, graph.left, graph.right, np.ones(graph.n_edges))

    def _with_graph(self, graph: Graph, table: gpd.GeoDataFrame) -> Self:
        other = copy.copy(self)
        other.table = table.copy()
        other._ids = table.index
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


def period_table(areas: Areas) -> PeriodTable | None:
    """The periods of a map and the columns that vary by them, if it has any."""
    return areas._varying


def hiding(areas: Areas, cells: Bools) -> Areas:
    """A copy in whose `cells`, as (area, period), models take the outcomes to be missing."""
    other = copy.copy(areas)
    other._hidden = cells
    return other


def hidden_cells(areas: object) -> Bools | bool:
    """Those of `hiding`, period after period."""
    cells = getattr(areas, "_hidden", None)
    return False if cells is None else cells.T.ravel()


def is_drawn(areas: Areas) -> Bools:
    """For each border, whether its two polygons share a line, and were not merely joined."""
    graph = areas.contiguity
    return edge_numbers(areas._borders.graph, graph.left, graph.right) >= 0
