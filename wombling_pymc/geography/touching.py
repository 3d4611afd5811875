"""Decide which areas are neighbours, and mend or refuse what the polygons contradict."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from wombling_pymc._util.messages import counted
from wombling_pymc._util.trust import refuse
from wombling_pymc.geography import distances
from wombling_pymc.geography.borders import Borders, edge_numbers
from wombling_pymc.geography.description import named_pairs
from wombling_pymc.geography.graph import Graph
from wombling_pymc.geography.neighbors import as_graph

# As shares of the median area's width: a gap that is closed silently, and one that is listed.
_ROUNDING = 1e-6
_HAIRLINE = 2e-3

_ENOUGH_PAIRS = 20  # with fewer, a list of neighbours that ignores the borders may well be meant


def in_map_units(tolerance: float | None, geometry: gpd.GeoSeries) -> float:
    """The widest gap across which outlines share a border, from a user's tolerance in metres."""
    if tolerance is not None and not 0 <= tolerance < np.inf:
        raise ValueError(f"The tolerance must be a distance of at least 0, not {tolerance}.")
    unit = distances.local_unit(geometry) if tolerance else 1.0
    width = _typical_width(geometry)
    if tolerance and tolerance > width * unit:
        message = (
            f"A tolerance of {tolerance:g} is too large for areas that are typically "
            f"{distances.written(width * unit, geometry.crs)} wide, and will lose borders."
        )
        if not distances.has_units(geometry.crs):
            message += " The map has no CRS (a .prj file), so it is in map units, perhaps degrees."
        refuse("tolerance", message)
    return max(_ROUNDING * width, (tolerance or 0) / unit)


def chosen_graph(neighbors: Any, borders: Borders, ids: pd.Index, row_labels: pd.Index) -> Graph:
    """The graph that `neighbors` names or lists. `row_labels` are as for `as_graph`."""
    rook = borders.graph
    if neighbors is None or (isinstance(neighbors, str) and neighbors.lower() == "rook"):
        return rook
    if isinstance(neighbors, str) and neighbors.lower() == "queen":
        return borders.queen()
    graph = as_graph(neighbors, ids, rook, row_labels)
    touching = np.sum(edge_numbers(rook, graph.left, graph.right) >= 0)
    fewer = min(graph.n_edges, rook.n_edges)
    if fewer >= _ENOUGH_PAIRS and touching < fewer / 2:
        refuse(
            "neighbors",
            f"Only {touching:,} of the {graph.n_edges:,} pairs of neighbours share a border. "
            "If they are numbered by row, check that the map's rows are in the same order.",
        )
    return graph


def without_hairlines(
    borders: Borders, geometry: gpd.GeoSeries, trimmed: ArrayLike
) -> tuple[Borders, tuple[str, ...]]:
    """Close the gaps between areas that all but share a border, and note which those are."""
    reach = _HAIRLINE * _typical_width(geometry)
    near = borders.near_misses(reach)
    if not np.any(missed := edge_numbers(borders.graph, near.left, near.right) < 0):
        return borders, ()
    note = (
        f"a hairline gap closed between {counted(int(missed.sum()), 'pair')} of areas "
        f"(tolerance=0 keeps it): {named_pairs(near, missed, geometry.index)}"
    )
    return Borders.of(geometry.to_numpy(), reach, trimmed), (note,)


def _typical_width(geometry: gpd.GeoSeries) -> float:
    return float(np.sqrt(np.median(shapely.area(geometry.to_numpy()))))
