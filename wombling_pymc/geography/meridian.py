"""Put a map that lies across 180 degrees of longitude into one piece."""

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer

from wombling_pymc._util.messages import listing, warn
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography.curves import Shapes


def in_one_piece(geometry: gpd.GeoSeries) -> Shapes | None:
    """The shapes with the smaller side of the map moved round the globe, or None if none need be.

    The map is then cut where it has its widest gap, and longitudes may pass 180 or -180.
    """
    shapes = geometry.to_numpy()
    west, _, east, _ = geometry.total_bounds
    turn = _full_turn(geometry.crs)
    if turn is None or not turn / 2 < east - west <= 1.001 * turn:
        return None
    start, end = _widest_gap(shapes, turn)
    if end - start <= turn - (east - west):
        _warn_of_seam(geometry, turn)
        return None
    cut = (start + end) / 2
    mostly_west = np.mean(shapely.bounds(shapes)[:, 0] < cut) >= 0.5

    def moved(xy: Floats) -> Floats:
        shift = -turn * (xy[:, 0] > cut) if mostly_west else turn * (xy[:, 0] < cut)
        return np.column_stack([xy[:, 0] + shift, xy[:, 1]])

    return shapely.transform(shapes, moved)


def _full_turn(crs: CRS | None) -> float | None:
    """How far x runs round the globe: in degrees, or in a projection such as Web Mercator."""
    if crs is not None and crs.is_geographic:
        return 360.0
    if crs is None or not crs.is_projected or crs.geodetic_crs is None:
        return None
    project = Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform
    x, _ = project([180, 180, -180], [0, 60, 0])
    return 2 * x[0] if x[0] > 0 and np.allclose(np.abs(x), x[0]) and x[2] < 0 else None


def _widest_gap(shapes: Shapes, turn: float) -> tuple[float, float]:
    """The widest range of x that no outline crosses. A step of over half a turn goes round."""
    xy, part = shapely.get_coordinates(shapely.get_parts(shapes), return_index=True)
    ends = np.sort([xy[:-1, 0], xy[1:, 0]], axis=0)
    ends = ends[:, (part[:-1] == part[1:]) & (ends[1] - ends[0] <= turn / 2)]
    low, high = ends[:, np.argsort(ends[0])]
    reached = np.maximum.accumulate(high)[:-1]
    if not len(reached):
        return 0.0, 0.0
    k = np.argmax(low[1:] - reached)
    return reached[k], low[k + 1]


def _warn_of_seam(geometry: gpd.GeoSeries, turn: float) -> None:
    west, _, east, _ = shapely.bounds(geometry.to_numpy()).T
    at_west = np.isclose(west, -turn / 2)
    at_east = np.isclose(east, turn / 2)
    if (at_west & ~at_east).any() and (at_east & ~at_west).any():
        warn(
            "The map goes all round the globe, so borders along the 180th meridian are not found. "
            f"Add any with with_edges(add=...): see {listing(geometry.index[at_west != at_east])}."
        )
