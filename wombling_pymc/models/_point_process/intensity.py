"""The fitted intensity of a point process: by area, its integration error, and new patterns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._design import columns
from wombling_pymc._fit import draws
from wombling_pymc._util.messages import listing
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Fit, Floats, Ints
from wombling_pymc.geography import Areas
from wombling_pymc.models._point_process.point_fit import PointFit
from wombling_pymc.points import stored
from wombling_pymc.points._inputs.integration import other_quadrature
from wombling_pymc.points._inputs.region import Covariates, Region, named
from wombling_pymc.points._inputs.simulation import draw_pattern


def log_intensity(
    idata: Fit,
    profile: Mapping[str, Any] | None = None,
    *,
    over: Literal["centroid", "mean", "integral"] = "centroid",
) -> xr.DataArray:
    """Draws of each area's log relative intensity, log pi(s, v, k), for `boundaries` to compare.

    Parameters
    ----------
    idata : fit
        Of either point-process model.
    profile : dict, optional
        Values of the case covariates, such as ``{"age": 65, "stage": "early"}``. Those left out
        are averaged over the population.
    over : {"centroid", "mean", "integral"}
        Take pi at the area's centroid, average it over the area, or integrate it over the area.
        The integral, which the paper also suggests, grows with the size of the area.

    Returns
    -------
    DataArray
        Over chain, draw, area (and outcome), to pass as ``on=`` to `boundaries` or `blv`. Its
        exponential is cases per person, times square kilometres for the integral. Differences of
        these logs are the BLVs of the paper's section 3.1. Those of its section 2.2 are
        differences of pi itself: pass ``np.exp`` of the result.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4).with_columns(people=1000)
    >>> cases = wp.points.simulate(
    ...     areas, population="people", intercept=-5, residual="column", random_seed=1
    ... )
    >>> model = wp.models.predictive_point_process(areas, cases, population="people", knots=16)
    >>> idata = wp.fit(model, random_seed=1, progressbar=False)
    >>> values = wp.posterior.log_intensity(idata)
    >>> len(wp.posterior.boundaries(idata, areas, on=values))
    24
    """
    check_choice("over", over, ("centroid", "mean", "integral"))
    fitted = PointFit(idata)
    size = fitted.constant(stored.SIZE)
    features = _profile(fitted, profile or {})
    if over == "centroid":
        xy = fitted.constant(stored.CENTRE_XY)
        area = np.arange(len(size))
        z = fitted.constant(stored.CENTRE_DESIGN)
    else:
        xy = fitted.points.xy
        area = fitted.points.area
        z = fitted.constant(stored.POINT_DESIGN)
    theta = fitted.theta.reshape(-1, fitted.theta.shape[-1])
    total = np.zeros((len(size), len(theta)))
    for run in fitted.runs(len(xy)):
        slopes = fitted.terms.slopes(theta, z[run])
        residual = fitted.residual(fitted.weights, xy[run], area[run])
        log_rate = slopes[0] + residual.reshape(len(theta), -1)
        for covariate, own in fitted.terms.blocks:
            if covariate.name in features:
                pairs = zip(slopes[own], features[covariate.name], strict=True)
                log_rate += sum(slope * feature for slope, feature in pairs)
            else:
                log_rate += covariate.log_mean(slopes[own], np)
        present, starts = np.unique(area[run], return_index=True)
        total[present] += np.add.reduceat(np.exp(log_rate), starts, axis=1).T
    values = np.log(total.T * (size if over == "integral" else 1) / np.bincount(area))
    like = fitted.posterior[layout.FIELD].transpose("chain", "draw", ..., layout.AREA)
    found = like.copy(data=values.reshape(like.shape)).rename("log_intensity")
    return found.transpose("chain", "draw", layout.AREA, ...)


def integration_error(
    idata: Fit, areas: Areas, covariates: Covariates = (), *, times: int = 10, random_seed: int = 0
) -> pd.DataFrame:
    """Check a fit's integration points against a larger set, over 200 posterior draws.

    Parameters
    ----------
    idata : fit
        Of either point-process model.
    areas : Areas
        The map that was fitted.
    covariates
        The model's covariates, if any is a function: a fit cannot store those.
    times : int
        How many times as many points to use.
    random_seed : int

    Returns
    -------
    DataFrame
        A row for each mark. ``cases`` is the mean of the finer integral; ``median_error`` and
        ``largest_error`` are those of the fit's integral, as shares of it. ``log_likelihood_sd``
        is how much the error varies between draws, which is what distorts the posterior.
        ``adequate`` is true if that is below 1; if not, refit with more ``integration_points``.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4).with_columns(people=1000)
    >>> cases = wp.points.simulate(
    ...     areas, population="people", intercept=-5, residual="column", random_seed=1
    ... )
    >>> model = wp.models.predictive_point_process(areas, cases, population="people", knots=16)
    >>> idata = wp.fit(model, random_seed=1, progressbar=False)
    >>> bool(wp.posterior.integration_error(idata, areas)["adequate"].all())
    True
    """
    if not (isinstance(times, int | np.integer) and times >= 2):
        raise ValueError(f"`times` must be a whole number of at least 2; got {times!r}.")
    fitted = PointFit(idata)
    region, positions = _region(idata, fitted, areas, covariates)
    finer = other_quadrature(region, times * len(fitted.points.xy), random_seed)
    design = region.design(finer.xy, finer.area)
    finer = replace(finer, area=positions[finer.area])
    some = np.unique(np.linspace(0, len(fitted.theta) - 1, 200).astype(int))
    theta = fitted.theta[some]
    weights = fitted.weights[some]
    reference = fitted.expected_cases(theta, weights, finer, design)
    used = fitted.expected_cases(
        theta, weights, fitted.points, fitted.constant(stored.POINT_DESIGN)
    )
    relative = np.abs(used / reference - 1)
    spread = (used - reference).std(axis=0)
    table = {
        "cases": reference.mean(axis=0),
        "median_error": np.median(relative, axis=0),
        "largest_error": relative.max(axis=0),
        "log_likelihood_sd": spread,
        "adequate": spread < 1,
    }
    return pd.DataFrame(table, index=pd.Index(fitted.marks or ["all"], name=layout.OUTCOME))


def simulate_cases(
    idata: Fit,
    areas: Areas,
    covariates: Covariates = (),
    *,
    random_seed: int | np.random.Generator | None = None,
) -> Any:
    """Simulate a new pattern from one posterior draw, chosen at random.

    Repeated calls sample the posterior predictive distribution.

    Parameters
    ----------
    idata, areas, covariates
        As for `integration_error`.
    random_seed : int or Generator, optional

    Returns
    -------
    GeoDataFrame
        As from `points.simulate`.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4).with_columns(people=1000)
    >>> cases = wp.points.simulate(
    ...     areas, population="people", intercept=-5, residual="column", random_seed=1
    ... )
    >>> model = wp.models.predictive_point_process(areas, cases, population="people", knots=16)
    >>> idata = wp.fit(model, random_seed=1, progressbar=False)
    >>> list(wp.posterior.simulate_cases(idata, areas, random_seed=1))
    ['area', 'geometry']
    """
    fitted = PointFit(idata)
    rng = np.random.default_rng(random_seed)
    region, positions = _region(idata, fitted, areas, covariates)
    chosen = rng.integers(len(fitted.theta))

    def residual(xy: Floats, area: Ints) -> Floats:
        return fitted.residual(fitted.weights[[chosen]], xy, positions[area])[0].T

    theta = fitted.theta[chosen]
    return draw_pattern(region, fitted.terms, theta, residual, fitted.about.mark, fitted.marks, rng)


def _profile(fitted: PointFit, profile: Mapping[str, Any]) -> dict[str, Floats]:
    of_cases = {covariate.name: covariate for covariate in fitted.terms.of_cases}
    if unknown := [name for name in profile if name not in of_cases]:
        raise ValueError(
            f"The profile names {listing(unknown)}, but the model's case covariates are: "
            f"{listing(of_cases) or 'none'}."
        )
    return {
        name: of_cases[name].features(pd.Series([value], index=["profile"], name=name))[0]
        for name, value in profile.items()
    }


def _region(idata: Fit, fitted: PointFit, areas: Areas, given: Covariates) -> tuple[Region, Ints]:
    """The map with the fit's covariates, and each of its areas' position in the fit."""
    positions = draws.area_positions(idata, areas)
    functions = named(given)
    sources = fitted.about.sources
    if lost := [name for name, column in sources.items() if not column and name not in functions]:
        raise ValueError(
            f"A fit cannot store a function of location, such as {listing(lost)}. "
            "Pass the model's `covariates` again."
        )
    covariates = {name: column or functions[name] for name, column in sources.items()}
    # A column that was fitted as one slope stays one, even if it would now be read as codes.
    slopes = [c for name, c in sources.items() if c and fitted.terms.spatial[name] == [name]]
    areas = areas.with_columns(**{column: columns.numbers(areas, column) for column in slopes})
    region = Region(areas, fitted.about.population, covariates, fitted.plane)
    if region.labels != fitted.terms.spatial:
        raise ValueError("The levels of the areas' covariates differ from those that were fitted.")
    return region, positions
