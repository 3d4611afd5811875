"""What helps a reader around a map: a scale bar, names, a close-up's place, and higher sides."""

from collections.abc import Iterable
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, HPacker, TextArea
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from wombling_pymc._fit import draws
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Ints
from wombling_pymc.geography import Areas, distances
from wombling_pymc.geography.labels import find_column, regions_in
from wombling_pymc.geography.projection import Plane
from wombling_pymc.plot import layers, place_names, style
from wombling_pymc.plot.lines import flags

_MARGIN = 0.25  # around a close-up, as a share of its size
_INSET = 0.26  # of its width and height
_CORNERS = {"NE": (0.74, 0.74), "NW": (0, 0.74), "SE": (0.74, 0), "SW": (0, 0)}
_STEP = 0.01  # degrees of latitude, over which north is found


class Marks:
    """From the options of `plot.boundaries`. `view` is the shapes that fill the frame."""

    def __init__(
        self, areas: Areas, zoom: Any, names: Any, sides: bool, scale_bar: bool, overlay: Any
    ) -> None:
        self.areas = areas
        self.sides = sides
        self.scale_bar = scale_bar
        self.view = areas.table.geometry
        if zoom is not None:
            box = shapely.box(*self.view.iloc[_rows(areas, zoom, "zoom")].total_bounds)
            self.view = gpd.GeoSeries([box.buffer(_MARGIN * box.length / 4)], crs=self.view.crs)
        names = names_of(areas, names) if isinstance(names, str) else names
        self.labels = pd.Series({} if names is None else names, dtype=object).dropna()
        if names is not None and not isinstance(names, dict | pd.Series):
            raise TypeError('`names` is a column, or a dict by id such as {"29510": "St Louis"}.')
        if len(self.labels):
            self.labels.index = _rows(areas, self.labels.index, "names")
        self.overlay = _overlay(areas, overlay)

    def draw(self, ax: Axes, edges: gpd.GeoDataFrame | None, width: float, is_last: bool) -> None:
        """Of several panels, only the last has the scale bar and the inset."""
        shapes = self.areas.table.geometry
        style.frame(ax, self.view)
        for overlay in self.overlay.values():
            look: dict[str, Any] = {"colors": style.OVERLAY, "linewidths": 1.7 * width, "zorder": 2}
            parts = map(shapely.get_coordinates, shapely.get_parts(overlay.to_numpy()))
            ax.add_collection(LineCollection(list(parts), **look), autolim=False)
        lines = None if edges is None else edges.geometry[flags(edges) > 0]
        place_names.write(ax, shapes, self.labels, lines)
        if self.sides and edges is not None:
            self._draw_sides(ax, edges, width)
        if self.scale_bar and is_last:
            draw_scale_bar(ax, self.view)
        if len(self.view) < len(shapes) and is_last:
            self._draw_inset(ax, lines)

    def handles(self) -> list[Line2D]:
        """For the legend."""
        look: dict[str, Any] = {"marker": "^", "linestyle": "", "color": style.INK, "markersize": 5}
        return [Line2D([], [], label="Points to the higher side", **look)] * self.sides

    def overlay_handles(self) -> list[Line2D]:
        """For the legend."""
        return [Line2D([], [], color=style.OVERLAY, linewidth=3, label=x) for x in self.overlay]

    def _draw_sides(self, ax: Axes, edges: pd.DataFrame, width: float) -> None:
        """A triangle on each line, at right angles to it."""
        if "higher" not in edges:
            raise ValueError(
                "`sides` needs the column `higher`, as `posterior.boundaries` gives it."
            )
        flagged = edges[edges["higher"].notna() & edges.get("boundary", True)]
        higher = draws.match_ids(self.areas.ids, pd.Index(flagged["higher"]))
        hosts = self.areas.table.geometry.iloc[higher]
        aspect = style.aspect(self.view)
        look: dict[str, Any] = {"color": style.INK, "mec": "white", "mew": 0.3, "zorder": 4}
        for line, host in zip(flagged.geometry, hosts, strict=True):
            longest = max(shapely.get_parts(line), key=shapely.length)
            before, middle, after = shapely.get_coordinates(
                longest.interpolate([0.4, 0.5, 0.6], normalized=True)
            )
            normal = (after - before)[::-1] * [1, -1]
            away = shapely.distance(host, shapely.points([middle + normal, middle - normal]))
            x, y = normal * np.where(away[0] <= away[1], 1, -1)
            tip = complex(x * aspect, y)  # still at right angles once the map is stretched
            corners = np.array([0.7j, 1.3, -0.7j, 0.7j]) * tip / abs(tip)
            marker = np.column_stack([corners.real, corners.imag])
            ax.plot(*middle, marker=marker, markersize=max(5 * width, 7), **look)

    def _draw_inset(self, ax: Axes, lines: gpd.GeoSeries | None) -> None:
        """In the corner where it covers the least of the boundaries."""
        low, high = self.view.total_bounds.reshape(2, 2)

        def covered(corner: str) -> float:
            start = low + (high - low) * _CORNERS[corner]
            box = shapely.box(*start, *start + (high - low) * _INSET)
            hidden = shapely.intersection([] if lines is None else lines.to_numpy(), box)
            return shapely.length(hidden).sum()

        corner = min(_CORNERS, key=covered)
        inset = ax.inset_axes((*_CORNERS[corner], _INSET, _INSET), anchor=corner, zorder=6)
        layers.draw_areas(inset, self.areas.table.geometry, "white")
        box = self.view.envelope.iloc[0].exterior.xy
        inset.plot(*box, color=style.INK, linewidth=0.8, clip_on=False)


def _overlay(areas: Areas, given: Any) -> dict[str, gpd.GeoSeries]:
    """Lines to draw under the boundaries, by their label."""
    if given is None:
        return {}
    if isinstance(given, str):
        regions = regions_in(areas.table, given)[0]
        between = regions[areas.contiguity.left] != regions[areas.contiguity.right]
        return {f"Between each {given} and the next": areas.edges.geometry[between]}
    lines = Plane.for_map(areas.table.geometry).series(given, "overlay")
    lines = lines.to_crs(areas.table.crs) if lines.crs else lines
    return {
        "Given lines": lines.where(shapely.get_dimensions(lines.to_numpy()) < 2, lines.boundary)
    }


def names_of(areas: Areas, column: str | None) -> pd.Series:
    """Each area's name, by id. Without a column of names, that is the id itself."""
    if column in (None, areas.ids.name):
        return areas.ids.to_series()
    return areas.table[find_column(areas.table, column)]


def _rows(areas: Areas, ids: Iterable[Any], argument: str) -> Ints:
    wanted = pd.Index(list(ids) if pd.api.types.is_list_like(ids) else [ids])
    rows = draws.match_ids(areas.ids, wanted)
    if not len(rows) or (rows < 0).any():
        raise ValueError(
            f"`{argument}` must name ids of the map; {listing(wanted[rows < 0])} is not."
        )
    return rows


def draw_scale_bar(ax: Axes, shapes: gpd.GeoSeries) -> None:
    """A round length of up to a quarter of the map's width, below it, and north. It needs a CRS."""
    if not distances.has_units(shapes.crs):
        return
    west, south, east, north = shapes.total_bounds
    middle = (south + north) / 2
    across = shapely.LineString([(west, middle), ((3 * west + east) / 4, middle)])
    quarter = distances.length(across, shapes.crs)
    power = 10 ** np.floor(np.log10(quarter))
    metres = power * max(step for step in (1, 2, 5) if step * power <= quarter)
    label = f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"
    size = (east - west) / 4 * metres / quarter
    look = {"frameon": False, "fontproperties": {"size": style.FONT_SIZE - 1}, "borderpad": 0}
    place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": ax.transAxes}
    ax.add_artist(AnchoredSizeBar(ax.transData, size, label, **look, **place))
    _draw_north(ax, shapes)


def _draw_north(ax: Axes, shapes: gpd.GeoSeries) -> None:
    """An arrow below the map's right corner, turned to where north lies at the map's middle."""
    if shapes.crs.geodetic_crs is None:  # a local grid has units, but no place on the globe
        return
    turn = 0.0
    if not shapes.crs.is_geographic:
        to_globe = pyproj.Transformer.from_crs(shapes.crs, shapes.crs.geodetic_crs, always_xy=True)
        x, y = shapes.total_bounds.reshape(2, 2).mean(axis=0)
        longitude, latitude = to_globe.transform(x, y)
        ahead = to_globe.transform(longitude, latitude + _STEP, direction="INVERSE")
        turn = np.degrees(np.arctan2(x - ahead[0], ahead[1] - y))
    if not np.isfinite(turn):  # at a pole
        return
    letter = TextArea("N", textprops={"size": style.FONT_SIZE - 1})
    arrow = TextArea("\N{UPWARDS ARROW}", textprops={"size": style.FONT_SIZE + 3, "rotation": turn})
    both = HPacker(children=[letter, arrow], align="center", pad=0, sep=0)
    place: dict[str, Any] = {"bbox_to_anchor": (1, 0), "bbox_transform": ax.transAxes}
    look: dict[str, Any] = {"frameon": False, "pad": 0.1, "borderpad": 0}
    ax.add_artist(AnchoredOffsetbox("upper right", child=both, **look, **place))
