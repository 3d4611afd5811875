"""Maps of a fitted surface, its gradient and tested curves."""

from typing import Any, Literal

import geopandas as gpd
import numpy as np
import shapely
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from wombling_pymc import layout
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.models._registry import spec_of
from wombling_pymc.plot import layers, style
from wombling_pymc.plot.marks import draw_scale_bar
from wombling_pymc.plot.names import of_one_outcome
from wombling_pymc.plot.text import show_as_written
from wombling_pymc.posterior._surfaces.surfaces import (
    On,
    grid_over,
    mean_steepness,
    region_of,
    surface_of,
)
from wombling_pymc.posterior._surfaces.whole import Functions

_HALO = [patheffects.withStroke(linewidth=2.2, foreground="white")]
_MOST_ARROWS = 40
_PAGE = 7.0  # inches, the width of a journal's page within its margins
_BAR = 1.1  # inches, for a colour bar and its words


def surface(
    idata: Fit,
    areas: Any = None,
    *,
    show: Literal["both", "residual", "gradient"] = "both",
    curves: gpd.GeoDataFrame | None = None,
    outcome: str | None = None,
    resolution: int = 120,
    on: On = "residual",
    covariates: Functions = None,
    sites: bool = True,
) -> Figure:
    """Draw the mean surface and its mean largest gradient, with a panel for each mark.

    Parameters
    ----------
    idata : fit
        Of `models.gaussian_process` or `models.predictive_point_process`.
    areas : Areas or GeoDataFrame, optional
        The map; by default, the convex hull of the data. It is drawn in the model's projection.
    show : {"both", "residual", "gradient"}
        ``"residual"`` is the surface itself, whatever `on` is.
    curves : GeoDataFrame, optional
        From `posterior.curves`, to draw on top as `plot.curves` does.
    outcome : str, optional
        One mark to draw; by default, all.
    resolution : int
        The number of grid cells along the map's longer side.
    on, covariates
        As for `posterior.surface`.
    sites : bool
        Draw a Gaussian process's data as dots. Leave them out if they are people's homes, and give
        `areas` too, since the hull of the data runs through some.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4).with_columns(people=1000)
    >>> cases = wp.points.simulate(
    ...     areas, population="people", intercept=-5, residual="column", random_seed=1
    ... )
    >>> model = wp.models.predictive_point_process(areas, cases, population="people", knots=16)
    >>> idata = wp.fit(model, random_seed=1, progressbar=False)
    >>> wp.plot.surface(idata, areas, show="gradient").axes[1].get_ylabel().splitlines()
    ['Largest gradient', '(per map unit)']
    """
    check_choice("show", show, ("both", "residual", "gradient"))
    fitted = surface_of(idata, on, covariates)
    check_choice("outcome", outcome, [None, *(fitted.outcomes or [])])
    plane = fitted.plane
    marks: list[str | None] = [*(fitted.outcomes or ())] or [None]
    shapes = plane.projected(region_of(fitted, areas))
    land = shapely.orient_polygons(shapes.union_all())
    x, y = grid_over(land, resolution)
    xy = plane.coordinates(gpd.GeoSeries.from_xy(x.ravel(), y.ravel(), crs=plane.crs), "grid")
    labels = {
        "residual": f"{'Fitted' if on == 'whole' else 'Residual'} {fitted.quantity}",
        "gradient": f"Largest gradient\n(per {plane.unit})",
    }
    rows = list(labels) if show == "both" else [show]
    shown = [k for k, mark in enumerate(marks) if outcome in (None, mark)]
    inland = shapely.contains_xy(land, x, y).ravel()
    near = shapely.contains_xy(land.buffer(2 * (x[0, 1] - x[0, 0])), x, y).ravel()
    images = {name: np.full((len(marks), len(xy)), np.nan) for name in rows}
    if "residual" in images:
        images["residual"][:, near] = fitted.mean(xy[near]).T
    if "gradient" in images:
        # Far from the data, the gradient's size would only show how little is known of it.
        known = near & ~fitted.is_far(xy)
        images["gradient"][:, known] = mean_steepness(fitted, xy[known]).T
    has_sites = spec_of(idata).place == layout.POINT
    if has_sites and on in images:  # its mean is arbitrary, and would tint the whole map
        images[on] -= fitted.average().mean()
        labels[on] += ",\nless its average"
    figure, axes = _panels(shapes, len(rows), len(shown))
    for name, row in zip(rows, axes, strict=True):
        center = 0.0 if name == on else None
        values = images[name][shown][:, inland]
        scale = style.ColourScale.spanning(values, labels[name], center=center)
        for k, ax in zip(shown, row, strict=True):
            _draw_image(ax, x, y, images[name][k].reshape(x.shape), scale, land)
            layers.draw_areas(ax, shapes, (0, 0, 0, 0))
            if has_sites and sites:
                _draw_sites(ax, plane.projected(shapely.points(fitted.sites)))
            ax.set_title(marks[k] if name == rows[0] else None, fontsize=style.FONT_SIZE + 1)
            if curves is not None:
                _draw_curves(ax, _of_outcome(curves, marks[k]), shapes)
        scale.add_bar(row[0], ax=row, shrink=0.75, pad=0.02)
    draw_scale_bar(axes[-1, -1], shapes)
    if curves is not None:
        _legend(figure, curves)
    show_as_written(figure)
    return figure


def curves(
    tested: gpd.GeoDataFrame, areas: Any, *, outcome: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw tested curves: solid if they are boundaries, and dotted if not.

    An arrowhead at its end shows the direction in which a curve was walked. A ``+`` or ``-`` on a
    boundary's right is its sign: for a gradient, whether the surface is higher on that side.
    Beyond 40 curves, only the boundaries are drawn, without those marks.

    Parameters
    ----------
    tested : GeoDataFrame
        From `posterior.curves`.
    areas : Areas or GeoDataFrame
        Of polygons, to draw beneath.
    outcome : str, optional
        The mark, if there are several.
    ax : matplotlib Axes, optional
        A map to draw on, in the CRS of `areas`; by default, a new one.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4).with_columns(people=1000)
    >>> cases = wp.points.simulate(
    ...     areas, population="people", intercept=-5, residual="column", random_seed=1
    ... )
    >>> model = wp.models.predictive_point_process(areas, cases, population="people", knots=16)
    >>> idata = wp.fit(model, random_seed=1, progressbar=False)
    >>> import shapely
    >>> tested = wp.posterior.curves(idata, shapely.LineString([(2, 0), (2, 4)]))
    >>> [text.get_text() for text in wp.plot.curves(tested, areas).texts if text.get_text()]
    ['+']
    """
    table = _of_outcome(tested, outcome)
    shapes = (areas.table if isinstance(areas, Areas) else areas).geometry
    if ax is None:
        ax = style.new_axes(shapes)
        layers.draw_areas(ax, shapes, style.PAPER)
        _legend(ax.figure, table)
    _draw_curves(ax, table, shapes)
    return ax


def _panels(shapes: gpd.GeoSeries, rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    """A row of axes for each quantity, laid out so that the maps are large but fit a page."""
    width, height = style.map_size(shapes, 1.0)
    if height / width < (0.75 if columns == 1 else 0.5):  # side by side, wide maps would be tiny
        across, bars = 1, 1
    else:
        across, bars = (rows, rows) if columns == 1 else (columns, 1)
    down = rows * columns // across
    inches = min((_PAGE - bars * _BAR) / (across * width), 3.0 / height)
    figure = style.new_figure(
        across * width * inches + bars * _BAR, down * (height * inches + 0.25) + 0.6
    )
    return figure, figure.subplots(down, across, squeeze=False).reshape(rows, columns)


def _draw_image(
    ax: Axes, x: Floats, y: Floats, z: Floats, scale: style.ColourScale, land: shapely.Geometry
) -> None:
    rings = shapely.get_rings(shapely.get_parts(land))
    outline = Path.make_compound_path(*(Path(ring.coords, closed=True) for ring in rings))
    image = ax.pcolormesh(x, y, z, norm=scale.norm, cmap=scale.cmap, shading="gouraud")
    steps = np.unique(np.linspace(scale.norm.vmin, scale.norm.vmax, 10)[1:-1])  # one, if flat
    lines = ax.contour(x, y, z, steps, colors=style.INK, linewidths=0.3, linestyles="solid")
    image.set_rasterized(True)
    for artist in (image, lines):
        artist.set_clip_path(outline, ax.transData)


def _draw_sites(ax: Axes, sites: gpd.GeoSeries) -> None:
    size = np.clip(600 / len(sites), 0.02, 4)  # in square points
    ax.scatter(sites.x, sites.y, size, style.INK, linewidths=0, rasterized=len(sites) > 5000)


def _of_outcome(table: gpd.GeoDataFrame, outcome: str | None) -> gpd.GeoDataFrame:
    if not (isinstance(table, gpd.GeoDataFrame) and {"average", "boundary"} <= set(table)):
        raise TypeError("Expected tested curves, as `posterior.curves(idata, lines)` returns.")
    return of_one_outcome(table, outcome)


def _draw_curves(ax: Axes, table: gpd.GeoDataFrame, shapes: gpd.GeoSeries) -> None:
    table = table.dropna(subset="average")
    lines = table.geometry if table.crs == shapes.crs else table.geometry.to_crs(shapes.crs)
    if len(table) > _MOST_ARROWS:
        layers.draw_borders(ax, lines, table["boundary"].to_numpy(float), 1.4)
        return
    for line, flagged, average in zip(lines, table["boundary"], table["average"], strict=True):
        parts = shapely.get_parts(line)
        for part in parts:
            xy = shapely.get_coordinates(part).T
            ax.plot(*xy, "-" if flagged else ":", color=style.INK, lw=1.1, path_effects=_HALO)
        sign = "+" if average > 0 else "\N{MINUS SIGN}"
        longest = parts[np.argmax(shapely.length(parts))]
        _mark_direction(ax, longest, sign if flagged else "", shapely.box(*shapes.total_bounds))


def _mark_direction(ax: Axes, line: shapely.LineString, sign: str, frame: shapely.Polygon) -> None:
    """Where the line ends or leaves the frame, so that the marks hide little of the surface."""
    along = line.interpolate(np.linspace(0, 0.999, 1000), normalized=True)
    last = np.flatnonzero(frame.intersects(along)).max(initial=1)
    before, after = shapely.get_coordinates(along[last - 1 : last + 1])
    head = {"arrowstyle": "-|>", "color": style.INK, "shrinkA": 0, "shrinkB": 0, "lw": 0}
    ax.annotate("", after, before, arrowprops={**head, "mutation_scale": 13})
    dx, dy = (after - before) * [1, ax.get_aspect() if ax.get_aspect() != "auto" else 1]
    right = 8 * np.array([dy, -dx]) / np.hypot(dx, dy)
    text: dict[str, Any] = {"ha": "center", "va": "center", "weight": "bold", "path_effects": _HALO}
    ax.annotate(sign, after, right, textcoords="offset points", fontsize=style.FONT_SIZE, **text)


def _legend(figure: Figure | SubFigure, table: gpd.GeoDataFrame) -> None:
    handles = [Line2D([], [], color=style.INK, label="Boundary")]
    marks = table[layout.OUTCOME].nunique() if layout.OUTCOME in table else 1
    if len(table) <= _MOST_ARROWS * marks:
        if not table["boundary"].all():
            handles.append(Line2D([], [], color=style.INK, ls=":", label="Not flagged"))
        handles[0].set_label("Boundary, with its sign on the arrow's right")
    place = {"loc": "outside lower center", "ncols": 2, "frameon": False}
    figure.legend(handles=handles, fontsize=style.FONT_SIZE, **place)
