"""Draw areas and borders as single collections, which stays quick on the largest maps."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.path import Path

from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.plot import style

_RASTER_FROM = 5000  # areas; more polygons than this make a PDF too heavy to open


def draw_areas(ax: Axes, shapes: gpd.GeoSeries, colours: Any, outline: str = style.OUTLINE) -> None:
    """Fill each area, leaving its holes open. Large areas go first, so that enclaves show."""
    paths, owners = _paths(shapes)
    faces = np.broadcast_to(to_rgba_array(colours), (len(shapes), 4))[owners]
    is_large = len(shapes) > _RASTER_FROM
    collection = PathCollection(
        paths,
        facecolors=faces,
        edgecolors=faces if is_large else outline,
        linewidths=0.14 * style.line_width(len(shapes)),
        rasterized=is_large,
    )
    ax.add_collection(collection, autolim=False)
    style.frame(ax, shapes)


def hatch_areas(ax: Axes, shapes: gpd.GeoSeries) -> None:
    """Hatch some areas over their colours."""
    look: dict[str, Any] = {"facecolors": "none", "edgecolors": style.OUTLINE, "linewidths": 0}
    ax.add_collection(PathCollection(_paths(shapes)[0], hatch=style.HATCH, **look), autolim=False)


def _paths(shapes: gpd.GeoSeries) -> tuple[list[Path], Ints]:
    """A path for each polygon, the largest first, and the area that it is part of."""
    geometry = shapely.orient_polygons(shapes.to_numpy())
    parts, owners = shapely.get_parts(geometry, return_index=True)
    order = np.argsort(-shapely.area(parts), kind="stable")
    parts = parts[order]
    owners = owners[order]
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    starts = np.diff(ring_of_point, prepend=-1) > 0
    codes = np.where(starts, Path.MOVETO, Path.LINETO).astype(Path.code_type)
    breaks = np.searchsorted(part_of_ring[ring_of_point], np.arange(1, len(parts)))
    return list(map(Path, np.split(points, breaks), np.split(codes, breaks))), owners


def draw_borders(
    ax: Axes, lines: gpd.GeoSeries, strength: Floats, width: float, colour: str | None = style.INK
) -> None:
    """Draw borders darker and wider with their strength, from 0 (not at all) to 1."""
    shown = np.flatnonzero(strength > 0)
    shown = shown[np.argsort(strength[shown], kind="stable")]
    parts, owners = shapely.get_parts(lines.to_numpy()[shown], return_index=True)
    colours, widths = ink(strength[shown][owners], width, colour)
    points, part = shapely.get_coordinates(parts, return_index=True)
    pieces = np.split(points, np.searchsorted(part, np.arange(1, len(parts)))) if len(parts) else []
    options: dict[str, Any] = {"capstyle": "round", "joinstyle": "round", "zorder": 3}
    collection = LineCollection(pieces, colors=colours, linewidths=widths, **options)
    ax.add_collection(collection, autolim=False)


def ink(strength: Floats, width: float, colour: str | None = None) -> tuple[Floats, Floats]:
    """Without a `colour`, that follows the strength too."""
    colours = np.tile(to_rgba(colour), (len(strength), 1)) if colour else style.FUZZY(strength)
    faintest = 0.5 if colour else 0.15  # the least boundary must still differ from a grey outline
    colours[:, 3] = np.minimum(1, faintest + 2 * strength)
    return colours, width * (0.25 + 0.75 * strength)
