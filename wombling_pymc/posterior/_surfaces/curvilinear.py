"""Curvilinear wombling: how steeply a surface rises across a curve."""

from dataclasses import replace
from typing import Any, Literal, get_args

import geopandas as gpd
import numpy as np
import shapely

from wombling_pymc._fit import draws, monte_carlo
from wombling_pymc._fit.gathering import Columns
from wombling_pymc._fit.surfaces import Measure, SurfaceDraws
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.options import check_choice, check_fractions
from wombling_pymc._util.typing import Bools, Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.areas import is_drawn
from wombling_pymc.geography.curves import CurveSegments
from wombling_pymc.posterior._boundaries import rules
from wombling_pymc.posterior._surfaces.surfaces import (
    FROM_THE_FIT,
    On,
    map_runs,
    surface_of,
    tabulate,
)
from wombling_pymc.posterior._surfaces.whole import Functions


def curves(
    idata: Fit,
    lines: Any,
    *,
    by: Literal["curve", "segment"] = "curve",
    measure: Literal["gradient", "curvature"] = "gradient",
    fdr: float = 0.05,
    level: float = 0.95,
    on: On = "residual",
    covariates: Functions = None,
) -> Any:
    """The total and the average gradient of the surface across curves.

    The total is the integral along the curve of the derivative at right angles to it. It is
    positive where the surface is higher on the right, seen from someone who walks the curve from
    its first point to its last. Outlines of polygons are walked with the inside on the left, so a
    hot spot has a negative total. Borders are walked with their ``left`` area on the left.

    Parameters
    ----------
    idata : fit
        Of `models.gaussian_process` or `models.predictive_point_process`.
    lines : GeoDataFrame, GeoSeries, shapely geometry or Areas
        Lines or polygons; without a CRS of their own, in that of the map. An `Areas` stands for
        all its borders. Segments are straight in the model's projection.
    by : {"curve", "segment"}
        A row for each curve, or for each of its straight pieces.
    measure : {"gradient", "curvature"}
        The first or the second derivative across the curve. Curvature is negative along a ridge
        and positive along a valley, whichever way the curve runs. It needs the kernel
        ``"matern52"`` or ``"squared_exponential"``.
    fdr : float
        The false discovery rate over all the rows, for each mark. A false discovery is a flagged
        curve across which the surface does not rise on average, or rises the other way. The rate
        supposes a smooth surface. A true step is spread out, so curves beside it are flagged too.
    level : float
        The probability within each interval.
    on, covariates
        As for `surface`.

    Returns
    -------
    GeoDataFrame
        A row for each ``curve`` (and ``segment``, and ``outcome``): its ``length``; the posterior
        mean ``average`` with its ``low`` and ``high``; ``total`` (the average times the length)
        with ``total_low`` and ``total_high``; the ``probability`` that these are positive;
        ``q_value``, ``boundary`` and ``close_call``, as in `boundaries`; and ``unit``, the unit of
        length. Borders also have ``left`` and ``right``; neighbours that share no line get NaN.
        Contours of a fitted surface get no verdict, since it rises across them even if it is
        noise. Nor do curves far from all data.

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
    check_choice("measure", measure, get_args(Measure))
    check_fractions(fdr=fdr, level=level)
    fitted = surface_of(idata, on, covariates)
    places, segments = (
        _borders(fitted, lines) if isinstance(lines, Areas) else _lines(fitted, lines)
    )
    is_judged = ~(_far_curves(fitted, places, segments) | _contours(lines))
    if by == "segment":
        is_judged = is_judged[segments.curve]
        places, segments = _each_segment(fitted, places, segments)
    length = np.bincount(segments.curve, segments.length, len(places))

    def at(run: slice) -> Columns:
        first, last = np.searchsorted(segments.curve, [run.start, run.stop])
        own = replace(segments[first:last], curve=segments.curve[first:last] - run.start)
        totals = fitted.line_integrals(own, len(length[run]), measure)
        totals[length[run] == 0] = np.nan
        return _summarise(totals, length[run, None], level)

    found = map_runs(fitted, len(places), at)
    found |= _verdicts(found.pop("scores"), is_judged & (length > 0), fdr)
    table = tabulate(fitted, places.assign(length=length), found | {"unit": fitted.plane.unit})
    rule = f"{rules.in_words(fdr, holds=True)} on a smooth surface"
    table.attrs = {"boundary": rule if is_judged.any() else "no verdict"}
    return table


def _verdicts(scores: Floats, is_judged: Bools, fdr: float) -> Columns:
    """Benjamini and Hochberg's rule over the curves that are judged."""
    q_values = np.full((3, *scores.shape[:2]), np.nan)
    tail_areas = rules.two_sided(monte_carlo.with_doubt(scores[is_judged]))
    q_values[:, is_judged] = rules.bh_q_values(tail_areas)
    flagged = q_values <= fdr
    close = monte_carlo.is_close_call(flagged)
    return {"q_value": q_values[0], "boundary": flagged[0], "close_call": close}


def _contours(lines: Any) -> Bools:
    """Which of the lines were chosen from a fit, or one answer for all."""
    is_marked = np.array(bool(getattr(lines, "attrs", {}).get(FROM_THE_FIT)))
    if FROM_THE_FIT in getattr(lines, "columns", ()):
        is_marked = lines[FROM_THE_FIT].eq(True).to_numpy(bool)
    if is_marked.any():
        warn(
            "These curves are contours of a fitted surface, so they get no verdict, and their "
            "intervals overstate significance: a surface rises across its own contours, even if it "
            "is noise. To test them on other data, pass list(lines.geometry)."
        )
    return is_marked


def _far_curves(fitted: SurfaceDraws, places: gpd.GeoDataFrame, segments: CurveSegments) -> Bools:
    along = np.linspace(0, 1, 9)[:, None, None]
    xy = segments.start + along * (segments.end - segments.start)
    shares = fitted.is_far(xy.reshape(-1, 2)).reshape(len(along), -1).mean(axis=0)
    excess = np.bincount(segments.curve, (shares - 0.5) * segments.length, len(places))
    if len(far := places["curve"][excess > 0]):
        warn(
            f"{counted(len(far), 'curve lies', 'curves lie')} mostly far from all data: "
            f"{listing(far)}. The results there come from the prior, and get no verdict. Check "
            "the CRS of the curves."
        )
    return excess > 0


def _summarise(totals: Floats, length: Floats, mass: float) -> Columns:
    total = draws.summary("total", totals, mass)
    return {
        "average": total["total"] / length,
        "low": total["total_low"] / length,
        "high": total["total_high"] / length,
        **total,
        "probability": np.where(length > 0, (totals > 0).mean(axis=-1), np.nan),
        "scores": np.abs(monte_carlo.by_batch(monte_carlo.score, totals)),
    }


def _lines(fitted: SurfaceDraws, lines: Any) -> tuple[gpd.GeoDataFrame, CurveSegments]:
    series = fitted.plane.series(lines, "lines")
    segments = CurveSegments.of(fitted.plane.shapes(series))
    length = np.bincount(segments.curve, segments.length, len(series))
    if np.any(bad := ~(np.isfinite(length) & (length > 0))):
        raise ValueError(
            f"{counted(int(bad.sum()), 'curve has', 'curves have')} no length, or coordinates "
            f"that do not fit the CRS: {listing(series.index[bad])}. Give lines or polygons."
        )
    outlines = gpd.GeoSeries(shapely.orient_polygons(series.to_numpy()), crs=series.crs)
    is_line = shapely.get_dimensions(outlines) < 2
    shapes = outlines.where(is_line, outlines.boundary).fillna(outlines)
    return gpd.GeoDataFrame({"curve": list(series.index)}, geometry=shapes), segments


def _borders(fitted: SurfaceDraws, areas: Areas) -> tuple[gpd.GeoDataFrame, CurveSegments]:
    """The map's borders, each part turned so that the left area is on its left."""
    plane = fitted.plane
    graph = areas.contiguity
    shapes = plane.shapes(plane.series(areas.table, "areas"))
    drawn = plane.shapes(plane.series(areas.edges, "areas"))
    parts, border = shapely.get_parts(drawn, return_index=True)
    pieces = CurveSegments.of(parts)
    left, right = (shapes[end[border[pieces.curve]]] for end in (graph.left, graph.right))
    # Step to each side of a segment. On a border, each step nears one area and leaves the other.
    middle = (pieces.start + pieces.end) / 2
    step = 1e-2 * pieces.length[:, None] * pieces.normal
    ahead, behind = shapely.points(middle + step), shapely.points(middle - step)
    gain = sum(
        sign * (shapely.distance(area, ahead) - shapely.distance(area, behind))
        for sign, area in [(1, left), (-1, right)]
    )
    lean = np.bincount(pieces.curve, gain, len(parts))
    parts = np.where(lean < 0, shapely.reverse(parts), parts)
    real = is_drawn(areas)[border]
    walked = shapely.multilinestrings(
        parts[real], indices=border[real], out=np.full(len(drawn), None)
    )
    shown = plane.on_map(np.where(shapely.is_missing(walked), drawn, walked))
    places = {"curve": areas.edges.index} | {end: areas.edges[end] for end in ("left", "right")}
    return gpd.GeoDataFrame(places, geometry=shown), CurveSegments.of(walked)


def _each_segment(
    fitted: SurfaceDraws, places: gpd.GeoDataFrame, segments: CurveSegments
) -> tuple[gpd.GeoDataFrame, CurveSegments]:
    rows = np.arange(len(segments.curve))
    lines = fitted.plane.on_map(segments.lines)
    table = places.iloc[segments.curve].reset_index(drop=True)
    table["segment"] = rows - np.searchsorted(segments.curve, segments.curve)
    table["geometry"] = lines if lines.crs == places.crs else lines.to_crs(places.crs)
    return table, CurveSegments(segments.start, segments.end, rows)
