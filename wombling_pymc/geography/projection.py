"""The plane in which a point process lives: kilometres on a locally true projection."""

from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Geod, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import AzimuthalEquidistantConversion

from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography import distances
from wombling_pymc.geography.curves import Shapes

_MOST_DISTORTION = 0.03


@dataclass(frozen=True)
class Plane:
    """Converts between a user's geometry and planar coordinates.

    Attributes
    ----------
    map_crs : CRS or None
        That of the map, which is assumed for geometry that has none.
    crs : CRS or None
        The projection. Planar coordinates are its coordinates, in kilometres.
    """

    map_crs: CRS | None
    crs: CRS | None

    @classmethod
    def for_map(cls, geometry: gpd.GeoSeries) -> Self:
        """Keep a projection that is upright and true to scale here; else centre one on the map."""
        crs = geometry.crs
        if not distances.has_units(crs) or (is_true_to_scale(geometry) and _is_upright(geometry)):
            return cls(crs, crs)
        inner = _inner_points(geometry)
        longitude, latitude = Transformer.from_crs(crs, 4326, always_xy=True).transform(*inner.T)
        if not np.all(np.abs(latitude) <= 90):
            raise ValueError(
                f"The map's coordinates do not fit its CRS, {crs.name}. Give the right one with "
                "set_crs, or with --crs for a table of points."
            )
        middle = np.angle(np.exp(1j * np.radians(longitude)).mean(), deg=True)
        centred = AzimuthalEquidistantConversion(round(np.mean(latitude), 2), round(middle, 2))
        return cls(crs, ProjectedCRS(centred, name="Local azimuthal equidistant"))

    @property
    def unit(self) -> str:
        """The name of the unit of length."""
        return "km" if distances.has_units(self.crs) else "map unit"

    @property
    def _scale(self) -> float:
        return distances.unit_length(self.crs) / 1000 if self.unit == "km" else 1.0

    def series(self, geometry: Any, what: str) -> gpd.GeoSeries:
        """Read a GeoDataFrame, a GeoSeries, shapely geometry or rows of x and y."""
        if isinstance(geometry, gpd.GeoDataFrame):
            geometry = geometry.geometry
        if not isinstance(geometry, gpd.GeoSeries):
            geometry = gpd.GeoSeries(_as_shapes(geometry, what))
        if geometry.empty:
            raise ValueError(f"`{what}` is empty.")
        if geometry.crs is None:
            return geometry.set_crs(self.map_crs)
        if self.crs is None:
            raise ValueError(f"`{what}` has a CRS, but the map has none. Give the map its CRS.")
        return geometry

    def shapes(self, geometry: gpd.GeoSeries) -> Shapes:
        """The geometry in planar coordinates."""
        projected = geometry.to_crs(self.crs) if self.unit == "km" else geometry
        return shapely.transform(projected.to_numpy(), lambda xy: xy * self._scale)

    def coordinates(self, geometry: Any, what: str) -> Floats:
        """A row of planar x and y for each point."""
        series = self.series(geometry, what)
        if np.any(bad := ((series.geom_type != "Point") | series.is_empty).to_numpy()):
            raise ValueError(
                f"{counted(bad.sum(), 'row')} of `{what}` must be a point and is not: "
                f"{listing(series.index[bad])}."
            )
        xy = shapely.get_coordinates(self.shapes(series))
        if np.any(bad := ~np.isfinite(xy).all(axis=1)):
            raise ValueError(
                f"The coordinates of `{what}` are missing, or do not fit their CRS, in "
                f"{counted(bad.sum(), 'row')}: {listing(series.index[bad])}."
            )
        return xy

    def projected(self, shapes: Shapes) -> gpd.GeoSeries:
        """Planar shapes as a GeoSeries in the projection."""
        return gpd.GeoSeries(shapely.transform(shapes, lambda xy: xy / self._scale), crs=self.crs)

    def on_map(self, shapes: Shapes) -> gpd.GeoSeries:
        """Planar shapes as a GeoSeries in the map's CRS."""
        series = self.projected(shapes)
        return series.to_crs(self.map_crs) if self.unit == "km" else series


def is_true_to_scale(geometry: gpd.GeoSeries) -> bool:
    """Whether a map is projected so that short distances are right in every direction."""
    if not (distances.has_units(geometry.crs) and geometry.crs.is_projected):
        return False
    jacobians = _jacobians(geometry)
    if not np.isfinite(jacobians).all():
        return False
    return bool(np.abs(np.linalg.svd(jacobians, compute_uv=False) - 1).max() <= _MOST_DISTORTION)


def diameter(shapes: Shapes) -> float:
    """The largest distance between two points of some planar shapes."""
    hull = shapely.get_coordinates(shapely.convex_hull(shapely.geometrycollections(shapes)))
    return float(max(np.hypot(*(hull - corner).T).max() for corner in hull))


def _as_shapes(geometry: Any, what: str) -> Shapes:
    items = np.atleast_1d(np.asarray(geometry, dtype=object))
    if items.ndim == 1 and shapely.is_geometry(items).all():
        return items
    if items.shape[-1] != 2 or items.ndim > 2 or hasattr(geometry, "columns"):
        raise TypeError(
            f"`{what}` must be a GeoDataFrame, a GeoSeries, shapely geometry or rows of x and y, "
            f"not this {type(geometry).__name__}."
        )
    return shapely.points(np.atleast_2d(items).astype(float))


def _is_upright(geometry: gpd.GeoSeries) -> bool:
    """Whether x runs roughly east and y north."""
    return bool(_jacobians(geometry).mean(axis=0).diagonal().min() > np.cos(np.pi / 4))


def _inner_points(geometry: gpd.GeoSeries) -> Floats:
    return shapely.get_coordinates(shapely.point_on_surface(geometry.to_numpy()))


def _jacobians(geometry: gpd.GeoSeries) -> Floats:
    """In each area, the metres east and north (columns) in a metre along x and y (rows)."""
    crs = geometry.crs
    xy = _inner_points(geometry)
    step = 100 / distances.unit_length(crs)
    earth = Geod(ellps="WGS84")
    to_degrees = Transformer.from_crs(crs, 4326, always_xy=True).transform
    ends = (to_degrees(*(xy + move).T) for move in step * np.eye(2))
    bearing, _, length = np.stack([earth.inv(*to_degrees(*xy.T), *end) for end in ends], axis=1)
    turn = np.radians(bearing)
    return (length / 100 * np.array([np.sin(turn), np.cos(turn)])).T
