"""A fitted surface, its gradient and its contours."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, get_args

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import ArrayLike

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.gathering import Columns
from wombling_pymc._fit.panels import Panels
from wombling_pymc._fit.surfaces import SurfaceDraws
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.options import check_choice, check_fractions
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.curves import Shapes
from wombling_pymc.models._registry import spec_of, specs
from wombling_pymc.posterior._surfaces.whole import Functions, WholeSurface

FROM_THE_FIT = "chosen_from_the_fit"
"""The column, and the key in ``attrs``, that marks curves found by looking at the surface."""

_DRAWS_FOR_A_PICTURE = 500  # the error of a mean is then 5% of an sd, which no eye can see

_MARGIN = 0.005  # around a hull, as a share of its perimeter

On: TypeAlias = Literal["residual", "whole"]


def surface(
    idata: Fit,
    points: Any,
    *,
    center: bool = False,
    level: float = 0.95,
    on: On = "residual",
    covariates: Functions = None,
) -> Any:
    """The fitted surface at some places: on the log scale for counts and cases.

    Parameters
    ----------
    idata : fit
        Of `models.gaussian_process` or `models.predictive_point_process`.
    points : GeoDataFrame, GeoSeries, shapely points or rows of x and y
        Without a CRS of their own, they are in that of the map.
    center : bool
        Subtract the surface's mean over the data from each draw. The data hardly tell that
        mean from the intercept, so this narrows the intervals.
    level : float
        The probability within each interval.
    on : {"residual", "whole"}
        The residual surface, or the whole one, with the intercept and the covariates.
    covariates : dict, optional
        For the whole surface, each covariate's name and a smooth function that gives it at a
        GeoSeries of places, such as ``{"easting": lambda places: places.x}``.

    Returns
    -------
    GeoDataFrame
        A row for each ``point`` (and ``outcome``, the mark): the posterior mean ``residual`` (or
        ``whole``), its ``low`` and ``high``, and the ``probability`` that it is positive.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4).with_columns(people=1000)
    >>> cases = wp.points.simulate(
    ...     areas, population="people", intercept=-5, residual="column", random_seed=1
    ... )
    >>> model = wp.models.predictive_point_process(areas, cases, population="people", knots=16)
    >>> idata = wp.fit(model, random_seed=1, progressbar=False)
    >>> wp.posterior.surface(idata, [(0.5, 1.0), (3.5, 1.0)]).shape[0]
    2
    """
    check_fractions(level=level)
    fitted = surface_of(idata, on, covariates)
    xy = fitted.plane.coordinates(points, "points")
    average = fitted.average() if center else 0.0

    def at(run: slice) -> Columns:
        values = fitted.values(xy[run]) - average
        low, _, high = draws.interval(values, level)
        above = (values > 0).mean(axis=-1)
        return {on: values.mean(axis=-1), "low": low, "high": high, "probability": above}

    return _by_point(fitted, points, map_runs(fitted, len(xy), at))


def gradients(
    idata: Fit,
    points: Any,
    *,
    direction: ArrayLike | None = None,
    level: float = 0.95,
    on: On = "residual",
    covariates: Functions = None,
) -> Any:
    """The gradient of the surface, per kilometre (per map unit if there is no CRS).

    Parameters
    ----------
    idata, points, level, on, covariates
        As for `surface`.
    direction : array-like, optional
        A vector (x, y) of any length, or one for each point, along which to take the derivative.
        The axes are those of the projection, which run roughly east and north.

    Returns
    -------
    GeoDataFrame
        A row for each ``point`` (and ``outcome``), with the posterior means ``dx``, ``dy``,
        ``magnitude`` (the largest derivative in any direction) and, given a direction,
        ``derivative``. Each has an interval, such as ``dx_low`` and ``dx_high``. ``bearing`` is
        where the mean gradient points, in degrees clockwise from the y axis, and ``unit`` names
        the unit of length. A point process with the exponential kernel has no gradient at a knot:
        such rows are NaN.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4).with_columns(people=1000)
    >>> cases = wp.points.simulate(
    ...     areas, population="people", intercept=-5, residual="column", random_seed=1
    ... )
    >>> model = wp.models.predictive_point_process(areas, cases, population="people", knots=16)
    >>> idata = wp.fit(model, random_seed=1, progressbar=False)
    >>> bool(wp.posterior.gradients(idata, [(2.0, 2.0)])["dx"].item() > 0)
    True
    """
    check_fractions(level=level)
    fitted = surface_of(idata, on, covariates)
    xy = fitted.plane.coordinates(points, "points")
    unit = _unit_vectors(direction, len(xy))

    def at(run: slice) -> Columns:
        dx, dy = fitted.gradients(xy[run])
        found = draws.summary("dx", dx, level) | draws.summary("dy", dy, level)
        found |= draws.summary("magnitude", np.hypot(dx, dy), level)
        if unit is not None:
            along = dx * unit[run, 0, None, None] + dy * unit[run, 1, None, None]
            found |= draws.summary("derivative", along, level)
        return found

    found = map_runs(fitted, len(xy), at)
    found["bearing"] = np.degrees(np.arctan2(found["dx"], found["dy"])) % 360
    table = _by_point(fitted, points, found | {"unit": fitted.plane.unit})
    if len(rough := table.loc[table["dx"].isna(), "point"].unique()):
        subject = counted(len(rough), "point lies", "points lie")
        warn(f"{subject} {fitted.why_no_gradient}: {listing(rough)}.")
    return table


def contours(
    idata: Fit,
    areas: Any = None,
    levels: int | Sequence[float] = 5,
    *,
    outcome: str | None = None,
    resolution: int = 150,
    on: On = "residual",
    covariates: Functions = None,
) -> Any:
    """Contour lines of the posterior mean surface, as candidates for `curves`.

    Curves that are chosen from the data overstate significance: the surface rises across any of
    its own contours, even if it is only noise. Use them to explore, and test on other cases.

    Parameters
    ----------
    idata : fit
    areas : Areas or GeoDataFrame, optional
        The lines are cut at the edge of this map; by default, at the convex hull of the data.
    levels : int or sequence of float
        How many evenly spaced levels of the surface, or which.
    outcome : str, optional
        The mark, if there are several.
    resolution : int
        The number of grid cells along the map's longer side.
    on, covariates
        As for `surface`.

    Returns
    -------
    GeoDataFrame
        A row for each line, with its ``level``. The surface is higher on a line's right. The
        column ``chosen_from_the_fit`` tells `curves` to give them no verdict.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4).with_columns(people=1000)
    >>> cases = wp.points.simulate(
    ...     areas, population="people", intercept=-5, residual="column", random_seed=1
    ... )
    >>> model = wp.models.predictive_point_process(areas, cases, population="people", knots=16)
    >>> idata = wp.fit(model, random_seed=1, progressbar=False)
    >>> set(wp.posterior.contours(idata, areas, 3).geom_type)
    {'LineString'}
    """
    from contourpy import contour_generator

    fitted = surface_of(idata, on, covariates)
    if fitted.outcomes and len(fitted.outcomes) > 1:
        check_choice("outcome", outcome, fitted.outcomes)
    land = shapely.union_all(region_of(fitted, areas))
    x, y = grid_over(land, resolution)
    xy = np.column_stack([x.ravel(), y.ravel()])
    mark = fitted.outcomes.index(outcome) if fitted.outcomes and outcome else 0
    height = fitted.mean(xy)[:, mark].reshape(x.shape)
    if isinstance(levels, int | np.integer):
        inland = height[shapely.contains_xy(land, x, y)]
        levels = np.linspace(inland.min(), inland.max(), levels + 2)[1:-1].tolist()
    generator = contour_generator(x, y, height)
    found = []
    for value in np.atleast_1d(levels):
        # contourpy keeps the higher ground on the left.
        lines = shapely.MultiLineString([line[::-1] for line in generator.lines(value)])
        parts = shapely.get_parts(shapely.line_merge(lines.intersection(land), directed=True))
        found += [(value, part) for part in parts]
    shapes = fitted.plane.on_map(np.array([part for _, part in found], dtype=object))
    table = gpd.GeoDataFrame({"level": [value for value, _ in found]}, geometry=shapes)
    table.insert(1, FROM_THE_FIT, True)
    table.attrs[FROM_THE_FIT] = True
    return table


def surface_of(fit: Fit, on: On = "residual", covariates: Functions = None) -> SurfaceDraws:
    """The draws of a fit's surface."""
    check_choice("on", on, get_args(On))
    if covariates and on == "residual":
        raise ValueError('`covariates` is for on="whole".')
    spec = spec_of(fit)
    if spec.surface is None:
        smooth = listing(name for name, other in specs().items() if other.surface)
        raise ValueError(
            "This model has no smooth surface, and so no gradient. Use `boundaries`, or fit "
            f"{smooth}."
        )
    return WholeSurface(spec.surface(fit), covariates) if on == "whole" else spec.surface(fit)


def region_of(fitted: SurfaceDraws, areas: Any) -> Shapes:
    """Planar polygons: a map's own, or else the convex hull of its shapes or of the data."""
    if areas is None:
        shapes = shapely.points(fitted.sites)
    else:
        given = areas.table if isinstance(areas, Areas) else areas
        shapes = fitted.plane.shapes(fitted.plane.series(given, "areas"))
    if (shapely.get_dimensions(shapes) == 2).all():
        return shapes
    hull = shapely.convex_hull(shapely.geometrycollections(shapes))
    return np.array([hull.buffer(_MARGIN * hull.length)])


def mean_steepness(fitted: SurfaceDraws, xy: Floats) -> Floats:
    """The mean of the largest gradient, as (place, outcome)."""
    some = fitted.thinned(math.ceil(fitted.n_draws / _DRAWS_FOR_A_PICTURE))
    steepest = [np.hypot(*some.gradients(xy[run])).mean(axis=-1) for run in some.runs(len(xy))]
    return np.concatenate(steepest)


def grid_over(shape: shapely.Geometry, resolution: int) -> Sequence[Floats]:
    """The x and y of a square grid that reaches a little beyond a shape."""
    if not resolution >= 2:
        raise ValueError(f"`resolution` is a number of cells, at least 2; got {resolution!r}.")
    west, south, east, north = shape.bounds
    step = max(east - west, north - south) / resolution
    axes = (np.arange(a - step / 3, b + step, step) for a, b in [(west, east), (south, north)])
    return np.meshgrid(*axes)


def map_runs(fitted: SurfaceDraws, n: int, summarise: Callable[[slice], Columns]) -> Columns:
    """Summarise n places a few at a time."""
    parts = [summarise(run) for run in fitted.runs(n)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def tabulate(fitted: SurfaceDraws, places: gpd.GeoDataFrame, found: Mapping[str, Any]) -> Any:
    """Put columns with the axes (place, mark) beside the places, with a block for each mark."""
    axes = {layout.OUTCOME: fitted.outcomes} if fitted.outcomes else {}
    panels = Panels(np.arange(len(fitted.outcomes or [None])), axes)
    places = places[[*places.columns.drop("geometry"), "geometry"]]
    return panels.table(places, found).reset_index(drop=True)


def _by_point(fitted: SurfaceDraws, points: Any, found: Mapping[str, Any]) -> Any:
    series = fitted.plane.series(points, "points")
    if len(far := series.index[fitted.is_far(fitted.plane.coordinates(series, "points"))]):
        warn(
            f"{counted(len(far), 'point lies', 'points lie')} far from all data: {listing(far)}. "
            "The results there come from the prior. Check the CRS of the points."
        )
    places = gpd.GeoDataFrame({"point": list(series.index)}, geometry=series.array)
    return tabulate(fitted, places, found)


def _unit_vectors(direction: ArrayLike | None, n: int) -> Floats | None:
    if direction is None:
        return None
    vectors = np.asarray(direction, dtype=np.float64)
    shaped = vectors.shape in [(2,), (n, 2)]
    if not (shaped and np.isfinite(vectors).all() and vectors.any(axis=-1).all()):
        raise ValueError(
            "`direction` is a vector (x, y) other than (0, 0), or one for each point: (1, 0) is "
            "east, and (0, 1) north."
        )
    return np.broadcast_to(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True), (n, 2))
