"""A map's shapes as short paths, in the notation of SVG."""

import geopandas as gpd
import numpy as np
import shapely

from wombling_pymc._util.typing import Ints
from wombling_pymc.plot import style

_LEAST_EXTENT = 4_000
_STEPS_PER_AREA = 100  # across the median area, so that it keeps its shape when zoomed to


class Canvas:
    """Whole-numbered coordinates that run right and down from the map's top left corner."""

    def __init__(self, shapes: gpd.GeoSeries) -> None:
        """Make it fine enough for these areas."""
        west, south, east, north = shapes.total_bounds
        stretch = np.array([1.0, style.aspect(shapes)])
        extent = stretch * [east - west, north - south]
        typical = np.sqrt(np.median(shapely.area(shapes.to_numpy())))
        zoom = max(_LEAST_EXTENT / extent.max(), _STEPS_PER_AREA / typical)
        self.corner = np.array([west, north])
        self.scale = zoom * stretch * [1, -1]
        self.size = np.ceil(zoom * extent).astype(int).tolist()

    def outlines(self, polygons: gpd.GeoSeries) -> list[str]:
        """A closed path for each polygon, holes and all."""
        parts, owner = shapely.get_parts(polygons.to_numpy(), return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        return self._paths(rings, owner[part], len(polygons), "z")

    def boxes(self, polygons: gpd.GeoSeries) -> list[list[int]]:
        """Each one's left, top, right and bottom."""
        corners = polygons.bounds.to_numpy()[:, [0, 3, 2, 1]].reshape(-1, 2, 2)
        return ((corners - self.corner) * self.scale).round().astype(int).reshape(-1, 4).tolist()

    def lines(self, lines: gpd.GeoSeries) -> list[str]:
        """An open path for each line."""
        parts, owner = shapely.get_parts(lines.to_numpy(), return_index=True)
        return self._paths(parts, owner, len(lines), "")

    def _paths(self, strokes: np.ndarray, owner: Ints, count: int, ending: str) -> list[str]:
        placed = shapely.transform(strokes, lambda xy: (xy - self.corner) * self.scale)
        points, stroke = shapely.get_coordinates(shapely.simplify(placed, 0.7), return_index=True)
        starts = np.flatnonzero(np.diff(stroke, prepend=-1))
        paths = [""] * count
        for k, run in zip(
            owner[stroke[starts]], np.split(points.round().astype(int), starts[1:]), strict=True
        ):
            moves = " ".join(map(str, np.diff(run, axis=0).ravel().tolist())).replace(" -", "-")
            paths[k] += f"M{run[0, 0]} {run[0, 1]}l{moves}{ending}"
        return paths
