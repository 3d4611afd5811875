"""Which borders lie along some regions or lines, and placebo lines to set beside those."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Bools, Floats, Ints
from wombling_pymc.geography import Areas, Graph
from wombling_pymc.geography.labels import find_column, regions_in
from wombling_pymc.geography.projection import Plane

FEWEST = 5
"""Borders on the lines, and off them."""

_TRIALS = 20  # partitions, whose median number of borders stands for all of that size


def borders_along(areas: Areas, along: Any, middles: Floats, plane: Plane) -> Bools:
    """For a column of regions, for lines or polygons, or for a flag on each border."""
    flags = _flags(areas, along, middles, plane)
    if min(flags.sum(), (~flags).sum()) < FEWEST:
        raise ValueError(
            f"{flags.sum():,} of the {len(flags):,} borders lie along these lines. A comparison "
            f"needs {FEWEST} or more on them, and as many elsewhere. Check their place and CRS."
        )
    return flags


def _flags(areas: Areas, along: Any, middles: Floats, plane: Plane) -> Bools:
    graph = areas.contiguity
    if isinstance(along, str):
        regions = regions_in(areas.table, along)[0]
        flags = regions[graph.left] != regions[graph.right]
        if flags.mean() > 0.5 and areas.table[find_column(areas.table, along)].dtype.kind in "iuf":
            raise ValueError(
                f'The numbers in "{along}" differ across most borders, so they are no regions. To '
                "ask whether gaps follow a covariate, use overlap."
            )
        return flags
    if isinstance(along, gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry):
        return _crossed(graph, plane.shapes(plane.series(along, "along")), middles)
    if isinstance(along, pd.Series) and along.index.sort_values().equals(areas.edges.index):
        along = along.sort_index()
    flags = np.asarray(along)
    if flags.dtype != bool or flags.shape != (graph.n_edges,):
        raise ValueError(
            "`along` is a column of regions, a GeoDataFrame of lines, or True or False for each of "
            f"the {graph.n_edges:,} rows of areas.edges."
        )
    return flags


def _crossed(graph: Graph, shapes: Any, middles: Floats) -> Bools:
    """A line need not lie on a border. It counts if it runs between the two areas' middles."""
    shapes = shapely.get_parts(shapes[~shapely.is_missing(shapes)])
    dimensions = shapely.get_dimensions(shapes)
    if (dimensions < 1).any():
        kinds = {shape.geom_type for shape in shapes[dimensions < 1]}
        raise ValueError(f"`along` must hold lines or polygons, and has a {listing(kinds)}.")
    polygons = shapes[dimensions == 2]
    links = shapely.linestrings(np.stack([middles[graph.left], middles[graph.right]], axis=1))
    flags = np.zeros(graph.n_edges, dtype=bool)
    flags[shapely.STRtree(links).query(shapes[dimensions == 1], predicate="intersects")[1]] = True
    # A polygon parts two areas if it holds just one of them, however its coast winds between.
    polygon, area = shapely.STRtree(shapely.points(middles)).query(polygons, predicate="covers")
    inside = sparse.csr_array((np.ones(len(area)), (area, polygon)), (graph.n, len(shapes)))
    return flags | (abs(inside[graph.left] - inside[graph.right]).sum(axis=1) > 0)


def random_regions(graph: Graph, count: int, rng: np.random.Generator) -> Ints:
    """Each area joins the nearest of some random areas. Random lengths break the ties."""
    lengths = replace(graph, weights=rng.uniform(0.5, 1.5, graph.n_edges)).adjacency
    seeds = rng.choice(graph.n, count, replace=False)
    nearest = dijkstra(lengths, indices=seeds, min_only=True, return_predecessors=True)[2]
    return np.where(nearest < 0, graph.n + graph.components, nearest)  # a land mass without one


def placebo_lines(
    graph: Graph, size: int, count: int, middles: Floats, rng: np.random.Generator
) -> sparse.csr_array:
    """So many sets of about `size` borders between random regions, as (set, border)."""

    def between(n_regions: int) -> Ints:
        regions = random_regions(graph, n_regions, rng)
        return np.flatnonzero(regions[graph.left] != regions[graph.right])

    n_regions = 2
    while n_regions < graph.n:
        found = np.median([len(between(n_regions)) for _ in range(_TRIALS)])
        if found >= size:
            break
        # The borders between regions grow with the root of their number.
        wanted = n_regions * min(size / max(found, 1), 3) ** 2
        n_regions = min(int(wanted) + 1, graph.n)
    places = middles[graph.left] + middles[graph.right]
    sets = []
    for _ in range(count):
        borders = between(n_regions)
        away = np.hypot(*(places[borders] - places[rng.integers(graph.n_edges)]).T)
        sets.append(borders[np.argsort(away)[:size]])
    starts = np.cumsum([0, *map(len, sets)])
    return sparse.csr_array(
        (np.ones(starts[-1]), np.concatenate(sets), starts), (count, graph.n_edges)
    )
