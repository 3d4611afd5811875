"""Distances in metres on a map with a CRS, and in the map's own units on one without."""

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Geod, Transformer

from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography.curves import Shapes

_METRES_PER_DEGREE = 111_195.0  # along a meridian of the sphere with the Earth's mean radius
_DISTORTION = 0.01  # national grids stay well within this, in their own countries


def has_units(crs: CRS | None) -> bool:
    """Whether the coordinates are tied to the Earth."""
    return crs is not None and (crs.is_geographic or crs.is_projected)


def unit_length(crs: CRS | None) -> float:
    """The length of one unit of the coordinates, going north."""
    if crs is None or not has_units(crs):
        return 1.0
    return _METRES_PER_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor


def written(distance: float, crs: CRS | None) -> str:
    """A distance with its unit."""
    if not has_units(crs):
        return f"{distance:.3g} map units"
    return f"{distance / 1000:,.1f} km" if distance >= 999.5 else f"{distance:.3g} m"


def centroids(geometry: gpd.GeoSeries) -> Floats:
    """A row of x and y for each shape, in the map's own coordinates."""
    return shapely.get_coordinates(shapely.centroid(geometry.to_numpy()))


def between(start: Floats, end: Floats, crs: CRS | None) -> Floats:
    """The distance between rows of coordinates: on the ground, unless the map's is as good."""
    flat = np.hypot(*(end - start).T) * unit_length(crs)
    if crs is None or not has_units(crs):
        return flat
    if not crs.is_geographic or crs.axis_info[0].unit_name == "grad":
        to_degrees = Transformer.from_crs(crs, 4326, always_xy=True).transform
        start, end = (np.column_stack(to_degrees(*xy.T.tolist())) for xy in (start, end))
    earth = crs.get_geod() or Geod(ellps="WGS84")
    true = np.asarray(earth.inv(*start.T.tolist(), *end.T.tolist())[2])
    distorted = np.isfinite(true).all() and not np.allclose(flat, true, rtol=_DISTORTION, atol=1e-3)
    return true if crs.is_geographic or distorted else flat


def length(line: shapely.Geometry, crs: CRS | None) -> float:
    """The length of a line of one or more parts."""
    xy, part = shapely.get_coordinates(shapely.get_parts(line), return_index=True)
    joined = part[:-1] == part[1:]
    return float(between(xy[:-1][joined], xy[1:][joined], crs).sum())


def local_unit(geometry: gpd.GeoSeries) -> float:
    """`unit_length` in the middle of this map. In Web Mercator it shrinks towards the poles."""
    if geometry.crs is None or geometry.crs.is_geographic:
        return unit_length(geometry.crs)
    middle = np.median(shapely.bounds(geometry.to_numpy())[:, :2], axis=0, keepdims=True)
    return float(between(middle, middle + np.array([0, 100]), geometry.crs)[0] / 100)


def nearest(geometry: gpd.GeoSeries, sources: Ints, targets: Ints) -> tuple[Ints, Floats]:
    """For each source the nearest other area among the targets, and the gap between them."""
    shapes = geometry.to_numpy()
    flat = _true_to_shape(shapes, geometry.crs)
    tree = shapely.STRtree(flat[targets])
    found = targets[tree.query_nearest(flat[sources], exclusive=True, all_matches=False)[1]]
    links = shapely.get_coordinates(shapely.shortest_line(shapes[sources], shapes[found]))
    return found, between(links[::2], links[1::2], geometry.crs)


def _true_to_shape(shapes: Shapes, crs: CRS | None) -> Shapes:
    """Shrink degrees of longitude to the length that they have in the middle of the map."""
    if crs is None or not crs.is_geographic:
        return shapes
    latitude = np.median(shapely.bounds(shapes)[:, 1])
    return shapely.transform(shapes, lambda xy: xy * [np.cos(np.radians(latitude)), 1.0])
