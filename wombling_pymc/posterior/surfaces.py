"""The residual surface of a predictive point process, its gradient and its contours."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from wombling_pymc import layout
from wombling_pymc._messages import counted, listing, warn
from wombling_pymc._typing import Fit, Floats
from wombling_pymc.points import stored
from wombling_pymc.posterior import draws
from wombling_pymc.posterior.options import check_choice, check_fractions
from wombling_pymc.posterior.point_fit import PointFit

if TYPE_CHECKING:
    from wombling_pymc.geography import Areas

FROM_THE_FIT = "chosen_from_the_fit"
"""The key in the ``attrs`` of curves that were found by looking at the fitted surface."""

Columns = dict[str, Any]
"""Arrays with the axes (place, mark), by the name of their column."""


def surface(idata: Fit, points: Any, *, center: bool = False, level: float = 0.95) -> Any:
    """The residual w(s) of a predictive point process, on the log scale.

    Parameters
    ----------
    idata : fit
        Of `models.predictive_point_process`.
    points : GeoDataFrame, GeoSeries, shapely points or rows of x and y
        Without a CRS of their own, they are in that of the map.
    center : bool
        Subtract the surface's mean over the population from each draw. The data hardly tell that
        mean from the intercept, so this narrows the intervals.
    level : float
        The probability within each interval.

    Returns
    -------
    GeoDataFrame
        A row for each ``point`` (and ``outcome``, the mark): the posterior mean ``residual``, its
        ``low`` and ``high``, and the ``probability`` that it is positive.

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
    read = PointFit(idata)
    xy = read.plane.coordinates(points, "points")
    people = read.constant(stored.POPULATION)
    mean = read.samples(layout.FIELD) @ people / people.sum()

    def at(run: slice) -> Columns:
        values = applied(read, read.correlations(xy[run])) - center * mean.T
        low, _, high = draws.interval(values, level)
        above = (values > 0).mean(axis=-1)
        return {"residual": values.mean(axis=-1), "low": low, "high": high, "probability": above}

    return _by_point(read, points, gathered(read, len(xy), at))


def gradients(
    idata: Fit, points: Any, *, direction: ArrayLike | None = None, level: float = 0.95
) -> Any:
    """The gradient of the residual surface, per kilometre (per map unit if there is no CRS).

    Parameters
    ----------
    idata, points, level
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
        the unit of length. The exponential kernel has no gradient at a knot: such rows are NaN.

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
    read = PointFit(idata)
    xy = read.plane.coordinates(points, "points")
    unit = _unit_vectors(direction, len(xy))

    def at(run: slice) -> Columns:
        dx, dy = applied(read, read.slopes(xy[run]))
        parts = {"dx": dx, "dy": dy, "magnitude": np.hypot(dx, dy)}
        if unit is not None:
            parts["derivative"] = dx * unit[run, 0, None, None] + dy * unit[run, 1, None, None]
        return {k: v for name, part in parts.items() for k, v in summary(name, part, level).items()}

    found = gathered(read, len(xy), at)
    found["bearing"] = np.degrees(np.arctan2(found["dx"], found["dy"])) % 360
    table = _by_point(read, points, found, unit=read.plane.unit)
    if len(on_knots := table.loc[table["dx"].isna(), "point"].unique()):
        warn(
            f"{counted(len(on_knots), 'point lies', 'points lie')} on a knot, where the "
            f'exponential kernel has no gradient: {listing(on_knots)}. "matern32" has one.'
        )
    return table


def contours(
    idata: Fit,
    areas: "Areas",
    levels: int | Sequence[float] = 5,
    *,
    outcome: str | None = None,
    resolution: int = 150,
) -> Any:
    """Contour lines of the posterior mean surface, as candidates for `curves`.

    Curves that are chosen from the data overstate significance: the surface rises across any of
    its own contours, even if it is only noise. Use them to explore, and test on other cases.

    Parameters
    ----------
    idata : fit
    areas : Areas
        The lines are cut at the edge of this map.
    levels : int or sequence of float
        How many evenly spaced levels of the residual, or which.
    outcome : str, optional
        The mark, if there are several.
    resolution : int
        The number of grid cells along the map's longer side.

    Returns
    -------
    GeoDataFrame
        A row for each line, with its ``level``. The surface is higher on a line's right.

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

    read = PointFit(idata)
    if read.marks and len(read.marks) > 1:
        check_choice("outcome", outcome, read.marks)
    land = shapely.union_all(read.plane.shapes(read.plane.series(areas.table, "areas")))
    x, y = grid_over(land, resolution)
    xy = np.column_stack([x.ravel(), y.ravel()])
    mark = read.marks.index(outcome) if read.marks and outcome else 0
    height = _mean_residual(read, xy)[mark].reshape(x.shape)
    if isinstance(levels, int | np.integer):
        inland = height[shapely.contains_xy(land, x, y)]
        levels = np.linspace(inland.min(), inland.max(), levels + 2)[1:-1].tolist()
    generator, found = contour_generator(x, y, height), []
    for level in np.atleast_1d(levels):
        # contourpy keeps the higher ground on the left.
        lines = shapely.MultiLineString([line[::-1] for line in generator.lines(level)])
        parts = shapely.get_parts(shapely.line_merge(lines.intersection(land), directed=True))
        found += [(level, part) for part in parts]
    shapes = read.plane.on_map(np.array([part for _, part in found], dtype=object))
    table = gpd.GeoDataFrame({"level": [level for level, _ in found]}, geometry=shapes)
    table.attrs[FROM_THE_FIT] = True
    return table


def mean_surfaces(read: PointFit, xy: Floats) -> dict[str, Floats]:
    """The mean residual, and the mean largest gradient over at most 500 draws: (mark, place)."""
    weights = read.weights[:: -(-len(read.weights) // 500)]
    slopes = (
        np.tensordot(read.slopes(xy[run]), weights, (2, 2)) for run in read.runs(len(xy), 500)
    )
    gradient = np.concatenate([np.hypot(*part).mean(axis=1) for part in slopes]).T
    return {"residual": _mean_residual(read, xy), "gradient": gradient}


def _mean_residual(read: PointFit, xy: Floats) -> Floats:
    mean = read.weights.mean(axis=0)
    return np.hstack([mean @ read.correlations(xy[run]).T for run in read.runs(len(xy), 1)])


def grid_over(shape: shapely.Geometry, resolution: int) -> Sequence[Floats]:
    """The x and y of a square grid that reaches a little beyond a shape."""
    if not resolution >= 2:
        raise ValueError(f"`resolution` is a number of cells, at least 2; got {resolution!r}.")
    west, south, east, north = shape.bounds
    step = max(east - west, north - south) / resolution
    axes = (np.arange(a - step / 3, b + step, step) for a, b in [(west, east), (south, north)])
    return np.meshgrid(*axes)


def applied(read: PointFit, rows: Floats) -> Floats:
    """Draws of linear functionals of the surface: (..., mark, sample)."""
    return np.tensordot(rows, read.weights, (-1, 2)).swapaxes(-1, -2)


def summary(name: str, values: Floats, level: float) -> Columns:
    """The mean and the interval of draws."""
    low, _, high = draws.interval(values, level)
    return {name: values.mean(axis=-1), f"{name}_low": low, f"{name}_high": high}


def gathered(read: PointFit, n: int, summarise: Callable[[slice], Columns]) -> Columns:
    """Summarise n places a few at a time."""
    parts = [summarise(run) for run in read.runs(n)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def tabulate(read: PointFit, places: gpd.GeoDataFrame, found: Columns, **same: Any) -> Any:
    """Put the columns beside their places, with a block of rows for each mark."""
    blocks = [
        places.assign(
            **({layout.OUTCOME: mark} if read.marks else {}),
            **{name: values[:, k] for name, values in found.items()},
            **same,
        )
        for k, mark in enumerate(read.marks or [None])
    ]
    table = pd.concat(blocks, ignore_index=True)
    return table[[*table.columns.drop("geometry"), "geometry"]]


def _by_point(read: PointFit, points: Any, found: Columns, **same: Any) -> Any:
    series = read.plane.series(points, "points")
    places = gpd.GeoDataFrame({"point": list(series.index)}, geometry=series.array)
    return tabulate(read, places, found, **same)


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
