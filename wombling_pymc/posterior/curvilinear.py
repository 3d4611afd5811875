"""Curvilinear wombling: how steeply the residual surface rises across a curve."""

from typing import Any, Literal

import geopandas as gpd
import numpy as np
import shapely

from wombling_pymc._messages import counted, listing, warn
from wombling_pymc._typing import Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.borders import edge_numbers
from wombling_pymc.points import stored
from wombling_pymc.posterior import draws, line_integrals
from wombling_pymc.posterior.line_integrals import Segments
from wombling_pymc.posterior.options import check_choice, check_fractions
from wombling_pymc.posterior.point_fit import PointFit
from wombling_pymc.posterior.surfaces import FROM_THE_FIT, Columns, applied, gathered, tabulate

_MEASURES = {"gradient": line_integrals.flux, "curvature": line_integrals.bending}


def curves(
    idata: Fit,
    lines: Any,
    *,
    by: Literal["curve", "segment"] = "curve",
    measure: Literal["gradient", "curvature"] = "gradient",
    level: float = 0.95,
) -> Any:
    """The total and the average gradient of the residual surface across curves.

    The total is the integral along the curve of the derivative at right angles to it. It is
    positive where the surface is higher on the right, seen from someone who walks the curve from
    its first point to its last. Outlines of polygons are walked with the inside on the left, so a
    hot spot has a negative total. Borders are walked with their ``left`` area on the left.

    Parameters
    ----------
    idata : fit
        Of `models.predictive_point_process`.
    lines : GeoDataFrame, GeoSeries, shapely geometry or Areas
        Lines or polygons; without a CRS of their own, in that of the map. An `Areas` stands for
        all its borders. Segments are straight in the model's projection.
    by : {"curve", "segment"}
        A row for each curve, or for each of its straight pieces.
    measure : {"gradient", "curvature"}
        The first or the second derivative across the curve. Curvature is negative along a ridge
        and positive along a valley, whichever way the curve runs. It needs the kernel
        ``"matern52"`` or ``"squared_exponential"``.
    level : float
        The probability within each interval.

    Returns
    -------
    GeoDataFrame
        A row for each ``curve`` (and ``segment``, and ``outcome``): its ``length``; the posterior
        mean ``average`` with its ``low`` and ``high``; ``total`` (the average times the length)
        with ``total_low`` and ``total_high``; the ``probability`` that these are positive;
        ``boundary``, true if the interval excludes 0; and ``unit``, the unit of length. Each curve
        is judged alone, with no allowance for how many there are. Borders also have ``left`` and
        ``right``; neighbours that share no line get NaN.

    References
    ----------
    Liang, Banerjee & Carlin (2009). Bayesian wombling for spatial point processes. Biometrics 65,
    1243-1253.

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
    >>> northwards = shapely.LineString([(2, 0), (2, 4)])
    >>> bool(wp.posterior.curves(idata, northwards)["average"].item() > 0)
    True
    """
    check_choice("by", by, ("curve", "segment"))
    check_choice("measure", measure, _MEASURES)
    check_fractions(level=level)
    read = PointFit(idata)
    kernel, knots = read.kernel, read.constant(stored.KNOT_XY)
    places, segments = _borders(read, lines) if isinstance(lines, Areas) else _lines(read, lines)
    if by == "segment":
        places, segments = _each_segment(read, places, segments)
    length = np.bincount(segments.curve, segments.length, len(places))

    def at(run: slice) -> Columns:
        first, last = np.searchsorted(segments.curve, [run.start, run.stop])
        own, rows = segments[first:last], np.zeros((len(length[run]), read.weights.shape[-1]))
        for part in draws.chunks(len(own.curve), 8 * len(knots)):
            piece = own[part]
            integrals = read.over_nodes(lambda phi: _MEASURES[measure](piece, knots, kernel, phi))  # noqa: B023
            np.add.at(rows, piece.curve - run.start, integrals)
        rows[length[run] == 0] = np.nan
        return _summarise(applied(read, rows), length[run, None], level)

    found = gathered(read, len(places), at)
    return tabulate(read, places.assign(length=length), found, unit=read.plane.unit)


def _summarise(totals: Floats, length: Floats, level: float) -> Columns:
    mean, (low, _, high) = totals.mean(axis=-1), draws.interval(totals, level)
    return {
        "average": mean / length,
        "low": low / length,
        "high": high / length,
        "total": mean,
        "total_low": low,
        "total_high": high,
        "probability": np.where(length > 0, (totals > 0).mean(axis=-1), np.nan),
        "boundary": (low > 0) | (high < 0),
    }


def _lines(read: PointFit, lines: Any) -> tuple[gpd.GeoDataFrame, Segments]:
    if getattr(lines, "attrs", {}).get(FROM_THE_FIT):
        warn(
            "These curves are contours of a fitted surface. On the same cases their intervals "
            "overstate significance: a surface rises across its own contours, even if it is noise."
        )
    series = read.plane.series(lines, "lines")
    segments = Segments.of(read.plane.shapes(series))
    length = np.bincount(segments.curve, segments.length, len(series))
    if np.any(bad := ~(np.isfinite(length) & (length > 0))):
        raise ValueError(
            f"{counted(int(bad.sum()), 'curve has', 'curves have')} no length, or coordinates "
            f"that do not fit the CRS: {listing(series.index[bad])}. Give lines or polygons."
        )
    outlines = gpd.GeoSeries(shapely.orient_polygons(series.to_numpy()), crs=series.crs)
    shapes = outlines.where(shapely.get_dimensions(outlines) < 2, outlines.boundary).fillna(
        outlines
    )
    return gpd.GeoDataFrame({"curve": list(series.index)}, geometry=shapes), segments


def _borders(read: PointFit, areas: Areas) -> tuple[gpd.GeoDataFrame, Segments]:
    """The map's borders, each part turned so that the left area is on its left."""
    plane, graph = read.plane, areas.contiguity
    shapes = plane.shapes(plane.series(areas.table, "areas"))
    drawn = plane.shapes(plane.series(areas.edges, "areas"))
    parts, border = shapely.get_parts(drawn, return_index=True)
    pieces = Segments.of(parts)
    left, right = (shapes[end[border[pieces.curve]]] for end in (graph.left, graph.right))
    # Step to each side of a segment. On a border, each step nears one area and leaves the other.
    middle, step = (pieces.start + pieces.end) / 2, 1e-2 * pieces.length[:, None] * pieces.normal
    ahead, behind = shapely.points(middle + step), shapely.points(middle - step)
    gain = sum(
        sign * (shapely.distance(area, ahead) - shapely.distance(area, behind))
        for sign, area in [(1, left), (-1, right)]
    )
    lean = np.bincount(pieces.curve, gain, len(parts))
    parts = np.where(lean < 0, shapely.reverse(parts), parts)
    real = (edge_numbers(areas._borders.graph, graph.left, graph.right) >= 0)[border]
    walked = shapely.multilinestrings(
        parts[real], indices=border[real], out=np.full(len(drawn), None)
    )
    shown = plane.on_map(np.where(shapely.is_missing(walked), drawn, walked))
    places = {
        "curve": areas.edges.index,
        "left": areas.edges["left"],
        "right": areas.edges["right"],
    }
    return gpd.GeoDataFrame(places, geometry=shown), Segments.of(walked)


def _each_segment(
    read: PointFit, places: gpd.GeoDataFrame, segments: Segments
) -> tuple[gpd.GeoDataFrame, Segments]:
    rows = np.arange(len(segments.curve))
    lines = read.plane.on_map(segments.lines)
    table = places.iloc[segments.curve].reset_index(drop=True)
    table["segment"] = rows - np.searchsorted(segments.curve, segments.curve)
    table["geometry"] = lines if lines.crs == places.crs else lines.to_crs(places.crs)
    return table, Segments(segments.start, segments.end, rows)
