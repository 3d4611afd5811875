"""Choropleths with crisp or fuzzy boundaries, alone or in panels."""

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wombling_pymc._fit import draws
from wombling_pymc.geography import Areas
from wombling_pymc.plot.names import Name, split
from wombling_pymc.plot.scene import Scene


def boundaries(
    edges: gpd.GeoDataFrame,
    areas: Areas,
    *,
    fill: Any = None,
    fuzzy: bool | str = False,
    top: int | None = None,
    outcome: str | None = None,
    time: Any = None,
    ax: Axes | None = None,
    title: str | None = None,
    legend: bool = True,
    sides: bool = False,
    **colouring: Any,
) -> Axes:
    """Draw boundaries on a map, over a choropleth if `fill` is given.

    A fit's boundaries are drawn darker and wider with the size of their gap.

    Parameters
    ----------
    edges : GeoDataFrame
        From `posterior.boundaries`, `posterior.raw_boundaries` or `bic.rank_edges`. Without a
        column ``boundary`` every row is drawn, or the best tenth of a whole ranking. From
        `posterior.changes`, the gaps that widened and those that narrowed get a colour each.
        So do those of `posterior.contrast`. From
        `posterior.agreement`, so do the borders that all fits flag, and those that some do.
    areas : Areas
        The map.
    fill : optional
        What to colour the areas by, as in `choropleth`. A fit gives its relative risks, whatever
        the borders compare; for another quantity, give `posterior.area_summary` with the same
        ``on``. The legend names what the lines compare, unless that is the relative risk too.
    fuzzy : bool or str
        Draw every border, darker and wider with its ``probability`` or with the column named.
    top : int, optional
        Draw this many borders as boundaries: the best by ``rank``, or else by ``blv``.
    outcome : str, optional
        Which of several outcomes to draw. Left out, they are drawn side by side as in `panels`.
    time : period or list of periods, optional
        Likewise, which periods to draw.
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.
    title : str, optional
    legend : bool
        Whether to add the legend and the colour bar.
    sides : bool
        Put a triangle on each boundary, which points to its higher side.
    **colouring
        ``column``, ``label``, ``center``, ``limits``, ``cmap``, ``breaks``, ``names``, ``zoom``,
        ``scale_bar`` and ``overlay``, as in `choropleth`.

    Returns
    -------
    matplotlib Axes
        The map, or the first of several. Save it with ``ax.figure.savefig``.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(6, 6)).draw(1).areas
    >>> edges = wp.posterior.raw_boundaries(areas, "cases", "expected")
    >>> wp.plot.boundaries(edges, areas, fill="cases", title="Raw ratios").get_title()
    'Raw ratios'
    """
    tables = _split(edges, areas, top)
    scene = Scene(areas, fill, tables, fuzzy, outcome, time, sides=sides, **colouring)
    return scene.draw(ax, title, legend)


def choropleth(
    fill: Any,
    areas: Areas,
    *,
    column: str | None = None,
    label: str | None = None,
    center: float | None = None,
    limits: tuple[float, float] | None = None,
    cmap: Any = None,
    outcome: str | None = None,
    time: Any = None,
    ax: Axes | None = None,
    title: str | None = None,
    legend: bool = True,
    breaks: int | Sequence[float] | None = None,
    names: Any = None,
    zoom: Any = None,
    scale_bar: bool = True,
    overlay: Any = None,
) -> Axes:
    """Colour the areas of a map.

    Parameters
    ----------
    fill : fit, GeoDataFrame, str, Series or array
        A fit (its relative risks), a table from `posterior.area_summary` or `posterior.zones`, a
        column of the areas, values indexed by id (and period), or values in the order of the map.
        Missing values are grey.
    areas : Areas
        The map.
    column : str, default "mean"
        The column of an area summary, such as ``"probability"`` or ``"status"``.
    label : str, optional
        The words on the colour bar.
    center : float, optional
        The value in the middle of a blue to red scale; an area summary brings its own. Around 1
        the scale is logarithmic, so that half the risk is as strong a colour as double.
    limits : (float, float), optional
        The ends of the colour scale. By default a few areas far from the rest do not set them.
    cmap : str or Colormap, optional
    outcome, time, ax, title, legend
        As in `boundaries`.
    breaks : int or list of float, optional
        Colour by classes: this many of equal size, or those between these values.
    names : str, dict or Series, optional
        A column of names to write on all areas, or words for some of them by id.
    zoom : id or list of ids, optional
        Draw a close-up of these areas, with an inset that shows where they lie.
    scale_bar : bool
        Whether to add one, and a north arrow, on a map that has a CRS.
    overlay : str or GeoDataFrame, optional
        A column of regions to outline, or lines or polygons to draw over the areas.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(6, 6)).draw(1).areas
    >>> ratio = areas.table["cases"] / areas.table["expected"]
    >>> ax = wp.plot.choropleth(ratio, areas, center=1, label="Standardised ratio")
    """
    colouring = {"column": column, "label": label, "center": center, "limits": limits, "cmap": cmap}
    colouring |= {"breaks": breaks, "names": names, "zoom": zoom, "scale_bar": scale_bar}
    colouring |= {"overlay": overlay}
    return Scene(areas, fill, {}, False, outcome, time, **colouring).draw(ax, title, legend)


def panels(
    areas: Areas,
    *,
    fill: Any = None,
    edges: gpd.GeoDataFrame | Mapping[str, gpd.GeoDataFrame] | None = None,
    fuzzy: bool | str = False,
    time: Any = None,
    columns: int | None = None,
    title: str | None = None,
    **colouring: Any,
) -> Figure:
    """Draw a map for each outcome, period or model, with one colour scale and one legend.

    Parameters
    ----------
    areas : Areas
        The map.
    fill, edges : optional
        As in `boundaries`. Either is split by its outcomes and periods, or may be a dict from the
        panels' titles to what each shows; `fill` may also list columns. One that is not split
        appears in every panel.
    fuzzy, time, title, **colouring
        As in `boundaries`.
    columns : int, optional
        The number of maps in a row.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(6, 6), outcomes=["a", "b"]).draw(1).areas
    >>> edges = wp.posterior.raw_boundaries(areas, ["a", "b"], "expected")
    >>> figure = wp.plot.panels(areas, fill=["a", "b"], edges=edges, label="Cases")
    >>> [ax.get_title() for ax in figure.axes[:2]]
    ['(a) a', '(b) b']
    """
    if fill is None and edges is None:
        raise ValueError("There is nothing to draw. Give `fill`, `edges` or both.")
    if isinstance(edges, Mapping):
        tables = {
            part.under(name): table
            for name, whole in edges.items()
            for part, table in _split(whole, areas).items()
        }
    else:
        tables = {} if edges is None else _split(edges, areas)
    return Scene(areas, fill, tables, fuzzy, None, time, **colouring).draw_panels(columns, title)


def _split(edges: Any, areas: Areas, top: int | None = None) -> dict[Name, gpd.GeoDataFrame]:
    """A table of borders for each outcome and period, in the coordinates of the map."""
    if not isinstance(edges, gpd.GeoDataFrame):
        raise TypeError(
            f"Expected a table of borders, as `posterior.boundaries(idata, areas)` returns; "
            f"got {type(edges).__name__}."
        )
    if edges.crs and areas.table.crs and edges.crs != areas.table.crs:
        edges = edges.to_crs(areas.table.crs)
    if {"left", "right"} <= set(edges):  # the map may be a part of the one that was fitted
        ends = (draws.match_ids(areas.ids, pd.Index(edges[end])) for end in ("left", "right"))
        inside = np.minimum(*ends) >= 0
        edges = edges[inside] if inside.any() else edges
    return {name: _best(table, areas, top) for name, table in split(edges).items()}


def _best(table: gpd.GeoDataFrame, areas: Areas, top: int | None) -> gpd.GeoDataFrame:
    """Flag the `top` borders. A whole ranking with no flags of its own gets the best tenth."""
    if top is None and "rank" in table and "boundary" not in table:
        top = max(1, round(len(table) / 10)) if len(table) == len(areas.edges) else None
    if top is None:
        return table
    if top < 1 or not {"rank", "blv"} & set(table):
        raise ValueError("`top` is a number of borders, and needs a column `rank` or `blv`.")
    order = table["rank"] if "rank" in table else -np.abs(table["blv"])
    order = order.where(table["has_data"]) if "has_data" in table else order
    flagged = table.assign(boundary=order.rank(method="first") <= top)
    flagged.attrs = {**table.attrs, "boundary": f"top {top:,}"}
    return flagged
