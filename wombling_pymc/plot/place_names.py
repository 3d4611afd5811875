"""Write names on a map, where they hide no boundary, no small area and no other name."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib import patheffects
from matplotlib.axes import Axes

from wombling_pymc.plot import style

_SIZE = style.FONT_SIZE - 2
_HALO = [patheffects.withStroke(linewidth=2, foreground="white")]
_LEADER = {"arrowstyle": "-", "linewidth": 0.5, "color": style.INK, "shrinkA": 0, "shrinkB": 0}

_MOST_MOVED = 30
"""With more names there is no free room, and each stays on its area."""

_TURNS = np.exp(2j * np.pi * np.arange(16) / 16)
_GAPS = (6, 14, 24, 36)  # points between an area and its name
_WORTH_A_MOVE = 5  # points, to uncover one square point
_LAYOUT_SLACK = 0.85  # the map shrinks by about so much once its colour bar and legend are placed


def write(ax: Axes, shapes: gpd.GeoSeries, names: pd.Series, lines: gpd.GeoSeries | None) -> None:
    """`names` is indexed by row. One that has to stand aside gets a line to its area."""
    places = shapes.iloc[names.index]
    anchors = places.representative_point()
    offsets = np.zeros((len(names), 2))
    if 0 < len(names) <= _MOST_MOVED:
        offsets = _offsets(ax, places, anchors, names, lines)
    for name, anchor, offset in zip(names, anchors, offsets, strict=True):
        look: dict[str, Any] = {"fontsize": _SIZE, "path_effects": _HALO, "zorder": 5}
        look |= {"ha": "center", "va": "center", "arrowprops": _LEADER if offset.any() else None}
        ax.annotate(str(name), anchor.coords[0], tuple(offset), textcoords="offset points", **look)


def _offsets(
    ax: Axes,
    places: gpd.GeoSeries,
    anchors: gpd.GeoSeries,
    names: pd.Series,
    lines: gpd.GeoSeries | None,
) -> np.ndarray:
    """For each name in turn, the nearest spot that covers the least. All is in points."""
    ax.apply_aspect()
    scale = _LAYOUT_SLACK * 72 / ax.figure.dpi

    def on_page(geometry: Any) -> Any:
        return shapely.transform(
            np.asarray(geometry), lambda xy: scale * ax.transData.transform(xy)
        )

    frame = shapely.box(*scale * np.array(ax.bbox.extents))
    areas = on_page(places)
    centres = shapely.get_coordinates(on_page(anchors))
    halves = np.array([[style.text_width(str(name), _SIZE) / 2 + 1, 0.6 * _SIZE] for name in names])
    is_small = shapely.area(areas) < 4 * halves.prod(axis=1)
    taken = [*shapely.buffer(on_page([] if lines is None else lines), 2), *areas[is_small]]

    offsets = []
    directions = np.column_stack([_TURNS.real, _TURNS.imag])
    for centre, half in zip(centres, halves, strict=True):
        tried = np.vstack([[0, 0], *(directions * (half + gap) for gap in _GAPS)])
        boxes = shapely.box(*(centre + tried - half).T, *(centre + tried + half).T)
        hidden = shapely.area(shapely.intersection(boxes, shapely.union_all(taken)))
        hidden += shapely.area(shapely.difference(boxes, frame))
        best = np.argmin(_WORTH_A_MOVE * hidden + np.hypot(*tried.T))
        offsets.append(tried[best])
        taken += [boxes[best], shapely.LineString([centre, centre + tried[best]]).buffer(1)]
    return np.array(offsets)
