"""Weights other than 0 and 1 for the graph that priors smooth over."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from wombling_pymc._util.messages import counted
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography import distances
from wombling_pymc.geography.borders import edge_numbers
from wombling_pymc.geography.description import named_pairs
from wombling_pymc.geography.graph import Graph

_MOST_FOR_ALL_PAIRS = 2_000

_LEAST_DISTANCE = 0.5
"""As a share of two neighbours' mean width. Squares side by side are a whole width apart."""


def is_vector(weights: Any) -> bool:
    """Whether `weights` is a plain run of numbers."""
    if isinstance(weights, list | tuple):
        return all(np.isscalar(weight) for weight in weights)
    return getattr(weights, "ndim", None) == 1


def edge_weights(contiguity: Graph, weights: ArrayLike, ids: pd.Index) -> Graph:
    """The same edges with a weight for each."""
    values = np.asarray(weights, dtype=np.float64)
    if len(values) != contiguity.n_edges:
        raise ValueError(
            f"There are {len(values):,} weights for {counted(contiguity.n_edges, 'border')}. "
            "Give one for each row of areas.edges."
        )
    if np.any(bad := ~(np.isfinite(values) & (values > 0))):
        raise ValueError(
            f"Weights must be positive and finite, unlike those of "
            f"{named_pairs(contiguity, bad, ids)}. Remove an edge with with_edges(remove=...)."
        )
    return Graph.from_pairs(contiguity.n, contiguity.left, contiguity.right, values)


def distance_weights(contiguity: Graph, geometry: gpd.GeoSeries, omega: float, over: str) -> Graph:
    """The weights ``exp(-omega * d)``, with d the distance between centroids."""
    if not 0 <= omega < np.inf:
        raise ValueError(f"omega must be a finite number of at least 0, not {omega}.")
    i, j = _pairs(contiguity, over)
    centres = distances.centroids(geometry)
    distance = distances.between(centres[i], centres[j], geometry.crs)
    weights = np.exp(-omega * distance)
    bordering = edge_numbers(contiguity, i, j) >= 0
    if np.median(weights[bordering]) < 1e-12 or weights[bordering].min() == 0:
        typical = np.median(distance[bordering])
        raise ValueError(
            f"With omega={omega:g} the weights vanish between neighbours, whose centroids are "
            f"typically {distances.written(typical, geometry.crs)} apart. "
            f"Try a value near {1 / typical:.2g}."
        )
    kept = weights > 0
    return Graph.from_pairs(contiguity.n, i[kept], j[kept], weights[kept])


def spacing(graph: Graph, geometry: gpd.GeoSeries) -> Floats:
    """The distance between each pair of neighbours, over the geometric mean of all."""
    centres = distances.centroids(geometry)
    distance = distances.between(centres[graph.left], centres[graph.right], geometry.crs)
    # A town and the county around it can share their centroid, and are still not one place.
    widths = np.sqrt(shapely.area(geometry.to_numpy())) * distances.local_unit(geometry)
    least = _LEAST_DISTANCE * (widths[graph.left] + widths[graph.right]) / 2
    distance = np.maximum(distance, least)
    return distance / np.exp(np.log(distance).mean())


def _pairs(contiguity: Graph, over: str) -> tuple[Ints, ...]:
    if over == "neighbors":
        return contiguity.left, contiguity.right
    if over != "all":
        raise ValueError(f'over must be "neighbors" or "all", not {over!r}.')
    if contiguity.n > _MOST_FOR_ALL_PAIRS:
        raise ValueError(
            f"Weights between all pairs are for up to {_MOST_FOR_ALL_PAIRS:,} areas, and this map "
            f'has {contiguity.n:,}. Use over="neighbors".'
        )
    return np.triu_indices(contiguity.n, 1)
