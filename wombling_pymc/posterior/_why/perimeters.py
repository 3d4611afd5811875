"""What each area's borders mean for it."""

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.panels import Outcomes, Panels, stacked_draws
from wombling_pymc._util.options import check_fractions, check_threshold
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.areas import is_drawn
from wombling_pymc.geography.labels import as_coordinate
from wombling_pymc.geography.projection import Plane
from wombling_pymc.posterior._boundaries import contrasts
from wombling_pymc.posterior._boundaries.growth import scale_of_gaps
from wombling_pymc.posterior._boundaries.question import Question

_LEAST_GAP = np.log(1.2)  # as for a cliff of `plateau`
_NAMES = ("steepest", "higher_share", "lower_share")


def perimeters(
    idata: Fit,
    areas: Areas,
    *,
    on: str | xr.DataArray | None = None,
    threshold: float | None = None,
    level: float = 0.95,
    outcome: Outcomes = None,
) -> gpd.GeoDataFrame:
    """Each area's steepest gap, and how much of its outline lies on a boundary.

    In each draw a boundary is a border whose gap exceeds `threshold`. Borders that lack data on a
    side never count. `perimeter_draws` gives the draws themselves.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit.
    areas : Areas
        Its map.
    on : str or xarray.DataArray, optional
        As in `boundaries`. By default the log risk, or the fitted mean of a measurement.
    threshold : float, optional
        By default ``np.log(1.2)`` on a log scale. Any other scale needs one.
    level, outcome
        As in `boundaries`.

    Returns
    -------
    GeoDataFrame
        Like that of `area_summary`, with the posterior means of ``steepest``, the largest gap to a
        neighbour; of ``higher_share``, the share of the outline, coast included, on which the area
        is the higher side of a boundary; and of ``lower_share``. Each has an interval, as in
        ``steepest_low`` to ``steepest_high``. They are empty where no border counts.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.st_louis().in_period("1979-84")
    >>> model = wp.models.car(areas, "homicides", "expected")
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> float(wp.posterior.perimeters(idata, areas).loc["29510", "higher_share"].round(1))
    1.0
    """
    check_fractions(level=level)
    found = perimeter_draws(idata, areas, on=on, threshold=threshold, outcome=outcome)
    columns: dict[str, Floats] = {}
    for name in _NAMES:
        values = stacked_draws(found[name])
        values = np.moveaxis(values.reshape(-1, *values.shape[2:]), 0, -1)
        columns |= draws.summary(name, values, level)
    table = Panels.of(found[_NAMES[0]]).table(areas.table[[areas.table.geometry.name]], columns)
    table.attrs = {"threshold": found.attrs["threshold"]}
    return table


def perimeter_draws(
    idata: Fit,
    areas: Areas,
    *,
    on: str | xr.DataArray | None = None,
    threshold: float | None = None,
    outcome: Outcomes = None,
) -> xr.Dataset:
    """Draws of the quantities of `perimeters`, whose arguments it takes, for a second regression.

    Returns
    -------
    xarray.Dataset
        ``steepest``, ``higher_share`` and ``lower_share``, over ``chain``, ``draw``, ``area``, and
        ``outcome`` and ``time`` if the fit has them.
    """
    check_threshold(threshold)
    idata, on = contrasts.wrap_user_draws(idata, scale_of_gaps(idata) if on is None else on)
    contrasts.area_variable(idata, on)  # refuses a model of the borders
    question = Question.of(idata, areas, on, outcome)
    source = question.source
    if threshold is None and question.log_ratios is not source:
        raise ValueError(f'Give threshold=, the least gap in "{on}" that makes a boundary.')
    threshold = _LEAST_GAP if threshold is None else threshold
    known = question.has_data
    graph = areas.contiguity
    shares = _shares_of_outline(areas)

    shape = len(areas), len(source.panels.positions), source.n_samples
    steepest, higher, lower = np.zeros((3, *shape), np.float32)
    for border, gaps in enumerate(row for chunk in source for row in chunk):
        gaps = gaps * known[border, :, None]
        for area, share, rise in zip(
            (graph.left[border], graph.right[border]), shares[:, border], (gaps, -gaps), strict=True
        ):
            np.maximum(steepest[area], np.abs(rise), out=steepest[area])
            higher[area] += share * (rise > threshold)
            lower[area] += share * (rise < -threshold)
    counted = np.zeros(shape[:2], dtype=bool)
    for ends in (graph.left, graph.right):
        np.logical_or.at(counted, ends, known)

    posterior = draws.posterior_of(idata)
    coords = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
    coords |= {layout.AREA: np.array(as_coordinate(areas.ids)), **source.panels.axes}
    sizes = list(map(len, coords.values()))
    found = {}
    for name, values in zip(_NAMES, (steepest, higher.clip(max=1), lower.clip(max=1)), strict=True):
        values[~counted] = np.nan
        found[name] = tuple(coords), np.moveaxis(values, -1, 0).reshape(sizes)
    return xr.Dataset(found, coords, {"on": on, "threshold": threshold})


def _shares_of_outline(areas: Areas) -> Floats:
    """Each border's length over the outline of its left area, and of its right one."""
    plane = Plane.for_map(areas.table.geometry)
    outlines = shapely.length(plane.shapes(areas.table.geometry))
    lengths = shapely.length(plane.shapes(areas.edges.geometry)) * is_drawn(areas)
    return (lengths / outlines[[areas.contiguity.left, areas.contiguity.right]]).astype(np.float32)
