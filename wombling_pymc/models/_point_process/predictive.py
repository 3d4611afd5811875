"""The point process with a smooth residual surface."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pymc as pm
from scipy.spatial.distance import pdist

from wombling_pymc._covariance.correlations import KernelName, kernel_named
from wombling_pymc._util import trust
from wombling_pymc._util.messages import listing, warn
from wombling_pymc._util.typing import Floats
from wombling_pymc.building.priors import PriorOverrides
from wombling_pymc.geography import Areas
from wombling_pymc.geography.projection import diameter
from wombling_pymc.models._point_process import spec
from wombling_pymc.models._point_process.building import resolution
from wombling_pymc.models._point_process.building.data import PointProcessData, prepare
from wombling_pymc.models._point_process.building.knot_basis import Knots, build_process
from wombling_pymc.models._point_process.building.parameters import residual_precision
from wombling_pymc.models._point_process.building.surface import (
    decay_weights,
    observe_surface,
    store_process,
    surface_and_regression,
)
from wombling_pymc.points._inputs.case_covariates import CaseCovariates
from wombling_pymc.points._inputs.integration import Placement, quadrature
from wombling_pymc.points._inputs.knots import MAX_KNOTS, KnotDesign, place_knots
from wombling_pymc.points._inputs.pattern import read_pattern
from wombling_pymc.points._inputs.region import Covariates, Region

_MOST_TO_CHECK = 800  # knots; a first fit with more would take longer than the sampling


def predictive_point_process(
    areas: Areas,
    cases: gpd.GeoDataFrame,
    *,
    population: str,
    mark: str | None = None,
    covariates: Covariates = (),
    case_covariates: CaseCovariates = (),
    interactions: Sequence[tuple[str, str]] = (),
    knots: Any = 100,
    knot_design: KnotDesign = "cover",
    kernel: KernelName = "exponential",
    range_share: float | tuple[float, float] = 0.5,
    integration_points: int | None = None,
    placement: Placement = "population",
    drop_outside: bool = False,
    priors: PriorOverrides = None,
    random_seed: int = 0,
) -> pm.Model:
    """A marked Poisson process whose residual is a smooth surface, for gradients and curves.

    Cases with the mark k and the case covariates v arise at the place s with the intensity::

        r(s) exp(intercept_k + z(s)' beta_k + v' alpha_k + (v x z(s))' gamma_k + w_k(s))

    where r is the population density. The residual interpolates its values at the knots,
    ``w(s) = c(s)' R^-1 w*``, and ``w* ~ N(0, R (x) covariance)``; c and R are correlations with
    and between the knots. `fit` keeps 1,500 draws a chain by default.

    Parameters
    ----------
    areas : Areas
        The map. Each area's people are taken to be spread evenly over it.
    cases : GeoDataFrame
        A point for each case. Without a CRS of their own, they are in that of the map.
    population : str
        A column of the areas.
    mark : str, optional
        A column of the cases, such as the type of disease. Its values label the ``outcome``.
    covariates : list or dict
        Spatial covariates z: columns of the areas, or functions such as `points.distance_to`
        that take a GeoSeries of projected points. A dict gives them names.
    case_covariates : list or dict
        Categorical columns of the cases, v. In a dict, each has a range ``(low, high)`` if it is
        continuous; or a list of levels, a dict of the levels' shares of the population, or None.
        Unless shares are given, people are taken to be spread evenly over the values.
    interactions : list of pairs
        Each names a case covariate and a spatial one.
    knots : int or points
        How many knots to place, or your own. Gradients and the coefficients of spatial covariates
        depend on them: the paper's settled only at about 200. Up to 400, a number is doubled while
        that moves a coefficient in a first fit. Too few points of your own are refused.
    knot_design : {"cover", "kmeans", "grid"}
        See `points.knots`. They do not follow the cases, as the paper's knots do.
    kernel : {"exponential", "matern32", "matern52", "squared_exponential"}
    range_share : float or (low, high)
        The distance at which the correlation falls to 0.05, as a share of the map's diameter.
        Two shares make it a parameter, ``effective_range``, uniform between them on the log
        scale; sampling is then several times slower.
    integration_points : int, optional
        By default 10 for each area or 40 for each knot, whichever is more. The number is doubled
        until a first fit suits other points too. `posterior.integration_error` checks the draws.
    placement : {"population", "equal", "uniform"}
        See `points.integration_points`.
    drop_outside : bool
        Leave out, with a warning, the cases outside the map or in areas without population.
    priors : dict, optional
        Replacements by name. ``precision``, the inverse of the covariance, is Wishart(K, 5 I) for
        K marks, and else Gamma(0.01, 0.01) or given through ``sd``; it may be fixed. ``intercept``
        (at the covariates' means) is flat, and each of the ``coefficients`` is normal with an sd
        of 5 over its term's spread; these two take any ``.dist()`` on the whole real line. The
        paper states no priors.
    random_seed : int
        For the knots and the integration points.

    References
    ----------
    Liang, Banerjee & Carlin (2009). Bayesian wombling for spatial point processes. Biometrics 65,
    1243-1253. The inverse of R, which its section 2.3.2 omits, is as in its equation (8).

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4).with_columns(people=1000)
    >>> cases = wp.points.simulate(areas, population="people", intercept=-4, random_seed=1)
    >>> model = wp.models.predictive_point_process(areas, cases, population="people", knots=16)
    >>> wp.fit(model, random_seed=1, progressbar=False)["posterior"]["knot_values"].shape
    (4, 1500, 16)
    """
    correlation = kernel_named(kernel)
    region = Region(areas, population, covariates)
    ranges = _shares(range_share) * diameter(region.shapes)
    pattern = read_pattern(region, cases, mark, drop_outside)

    def prepared(n: int) -> PointProcessData:
        points = quadrature(region, n, placement, random_seed)
        return prepare(region, pattern, points, mark, case_covariates, interactions)

    def least_points(n_knots: int) -> int:
        default = max(10 * len(areas), 40 * n_knots)
        return default if integration_points is None else integration_points

    def place(given: Any) -> Knots:
        decay = float(correlation.decay(np.sqrt(ranges[0] * ranges[-1])))
        return Knots(_knots(region, given, knot_design, random_seed), correlation, decay)

    problem, sites = _resolved(prepared, least_points, place, knots)
    process = build_process(problem, sites, ranges)

    with problem.model(spec.PREDICTIVE.name, priors, kernel) as (model, chosen):
        store_process(process, sites.xy)
        start = np.array([1 / pilot.variance for pilot in process.pilots[0]])
        precision = residual_precision(problem, chosen, start)
        nodes = decay_weights(process, ranges)
        weights, theta = surface_and_regression(problem, process, chosen, precision, nodes)
        observe_surface(problem, process, theta, weights)
    return model


def _resolved(
    prepared: Callable[[int], PointProcessData],
    least_points: Callable[[int], int],
    place: Callable[[Any], Knots],
    knots: Any,
) -> tuple[PointProcessData, Knots]:
    """The problem and the knots, with enough of both kinds of points."""
    sites = place(knots)
    error = partial(resolution.surface_error, knots=sites)
    problem = resolution.with_enough_points(prepared, least_points(len(sites.xy)), error)
    twice = 2 * len(sites.xy)
    # A first fit needs about ten points for each knot.
    if not problem.region.sources or twice > min(_MOST_TO_CHECK, len(problem.points.xy) // 10):
        return problem, sites
    if moved := resolution.moved_by_knots(problem, sites, place(twice)):
        too_few = f"{len(sites.xy):,} knots are too few for the coefficient of {listing(moved)}."
        if isinstance(knots, int | np.integer):
            warn(f"{too_few} Their number is raised to {twice:,}.")
            return _resolved(prepared, least_points, place, twice)
        trust.refuse("knots", f"{too_few} Give {twice:,} or more.")
    return problem, sites


def _shares(range_share: Any) -> Floats:
    shares = np.atleast_1d(range_share)
    numeric = shares.dtype.kind in "if" and shares.shape in [(1,), (2,)]
    if not (numeric and shares[0] > 0 and shares[-1] <= 10 and np.all(np.diff(shares) > 0)):
        raise ValueError(
            "range_share is a share of the map's diameter, above 0 and at most 10, such as 0.5; "
            f"or a lower and a higher one to estimate it between. It cannot be {range_share!r}."
        )
    return shares.astype(np.float64)


def _knots(region: Region, knots: Any, design: KnotDesign, seed: int) -> Floats:
    if isinstance(knots, str):
        raise TypeError("knots is a number or some points. Name a design with knot_design=.")
    if isinstance(knots, int | np.integer):
        return place_knots(region, int(knots), design, seed)
    xy = region.plane.coordinates(knots, "knots")
    if not 2 <= len(xy) <= MAX_KNOTS or pdist(xy).min() == 0:
        raise ValueError(f"Give from 2 to {MAX_KNOTS:,} knots, no two of them at the same place.")
    if np.all(region.locate(xy) < 0):
        raise ValueError("All the knots lie outside the map. Check their CRS.")
    return xy
