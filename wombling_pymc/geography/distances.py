"""Distances in metres on a map with a CRS, and in the map's own units on one without."""

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Geod

from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography.segments import Shapes

_METRES_PER_DEGREE = 111_195.0  # along a meridian of the sphere with the Earth's mean radius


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


def between(start: Floats, end: Floats, crs: CRS | None) -> Floats:
    """The distance between rows of coordinates."""
    if crs is not None and crs.is_geographic:
        return np.asarray((crs.get_geod() or Geod(ellps="WGS84")).inv(*start.T, *end.T)[2])
    return np.hypot(*(end - start).T) * unit_length(crs)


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
