"""The point process with a residual that is constant within each area."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc import layout
from wombling_pymc._fit import limits
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc.building.model import Components, level_sd
from wombling_pymc.building.priors import PriorOverrides
from wombling_pymc.distributions import MCAR, IntrinsicCAR
from wombling_pymc.geography import Areas
from wombling_pymc.models._point_process import spec
from wombling_pymc.models._point_process.building.areal_laplace import ArealLaplace
from wombling_pymc.models._point_process.building.data import PointProcessData, prepare
from wombling_pymc.models._point_process.building.likelihood import log_rates, observe, record_areas
from wombling_pymc.models._point_process.building.parameters import regression, residual_precision
from wombling_pymc.models._point_process.building.resolution import areas_error, with_enough_points
from wombling_pymc.points._inputs.case_covariates import CaseCovariates
from wombling_pymc.points._inputs.integration import Placement, Quadrature, quadrature
from wombling_pymc.points._inputs.pattern import read_pattern
from wombling_pymc.points._inputs.region import Covariates, Region


def areal_point_process(
    areas: Areas,
    cases: gpd.GeoDataFrame,
    *,
    population: str,
    mark: str | None = None,
    covariates: Covariates = (),
    case_covariates: CaseCovariates = (),
    interactions: Sequence[tuple[str, str]] = (),
    integration_points: int | None = None,
    placement: Placement = "population",
    drop_outside: bool = False,
    priors: PriorOverrides = None,
    random_seed: int = 0,
    components: Components = "separate",
) -> pm.Model:
    """A marked Poisson process with one residual for each area, for boundaries between areas.

    Cases with the mark k and the case covariates v arise at the place s in area i with the
    intensity::

        r(s) exp(intercept_k + z(s)' beta_k + v' alpha_k + (v x z(s))' gamma_k + w_ik)

    where r is the population density, and w, the ``field``, is an intrinsic CAR with the precision
    matrix ``precision (x) (D - W)``. The parameters and defaults are those of
    `predictive_point_process`, and `components` is as in `car`.

    If every spatial covariate is a column of the areas, the integral is exact and needs no
    points; without case covariates the model is then `car` or `miar` on the counts. Otherwise
    `integration_points` defaults to 10 for each area, and at least 4,000. That is doubled until no
    area's integral errs by more than its count does by chance.

    References
    ----------
    Liang, Banerjee & Carlin (2009). Bayesian wombling for spatial point processes. Biometrics 65,
    1243-1253, section 2.2.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4).with_columns(people=1000)
    >>> cases = wp.points.simulate(areas, population="people", intercept=-4, random_seed=1)
    >>> model = wp.models.areal_point_process(areas, cases, population="people")
    >>> idata = wp.fit(model, random_seed=1, progressbar=False)
    >>> len(wp.posterior.boundaries(idata, areas, on="residual"))
    24
    """
    region = Region(areas, population, covariates)
    pattern = read_pattern(region, cases, mark, drop_outside)
    limits.require_size(spec.AREAL.name, len(areas), pattern.shape[1])

    def prepared(n: int) -> PointProcessData:
        if region.is_tiled:
            points = Quadrature(region.at_centres()[0], np.arange(len(areas)), region.population)
        else:
            points = quadrature(region, n, placement, random_seed)
        return prepare(region, pattern, points, mark, case_covariates, interactions)

    n = max(10 * len(areas), 4000) if integration_points is None else integration_points
    problem = prepared(n) if region.is_tiled else with_enough_points(prepared, n, areas_error)
    points = problem.points
    levels = level_sd(components, np.ones(problem.n_marks))
    pilot_fits = ArealLaplace(problem, PrecisionStructure.intrinsic(areas.graph, levels))

    with problem.model(spec.AREAL.name, priors) as (model, chosen):
        theta = regression(problem, chosen, pilot_fits.centre, pilot_fits.root)
        precision = residual_precision(problem, chosen, pilot_fits.pilot.precision)
        if pattern.marks and problem.n_marks == 1:
            precision = precision[None]
        dims = (layout.AREA, layout.OUTCOME) if pattern.marks else (layout.AREA,)
        family = MCAR if problem.n_marks > 1 else IntrinsicCAR
        field = family(layout.FIELD, areas.graph, precision, level_sd=levels, dims=dims)
        pilot_fits.whiten(field, theta)

        residual = field if pattern.marks else field[:, None]
        rates = pt.exp(log_rates(problem, theta) + residual[points.area].T)
        at_cases = problem.counts * residual
        observe(problem, theta, at_cases.sum(), (rates * points.people).sum())
        record_areas(problem, theta, at_cases, rates)
    return model
