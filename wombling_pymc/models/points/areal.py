"""The point process with a residual that is constant within each area."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc import _changes, layout
from wombling_pymc.distributions import MCAR, IntrinsicCAR
from wombling_pymc.geography import Areas
from wombling_pymc.geography.integration import Placement, Quadrature, quadrature
from wombling_pymc.models import limits
from wombling_pymc.models.components import Components, level_sd
from wombling_pymc.models.points.likelihood import log_rates, observe, record_areas
from wombling_pymc.models.points.parameters import regression, residual_precision
from wombling_pymc.models.points.problem import prepare
from wombling_pymc.models.points.tiles import Tiles
from wombling_pymc.models.priors import Chosen, Priors
from wombling_pymc.ops.structure import Structure
from wombling_pymc.points.pattern import read_pattern
from wombling_pymc.points.region import Covariates, Region
from wombling_pymc.points.traits import CaseCovariates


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
    priors: Chosen = None,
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
    `integration_points` defaults to 10 for each area, and at least 4,000.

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
    limits.require_size("areal_point_process", areas, pattern.shape[1], limits.FIXED_GRAPH)
    points = _points(region, integration_points, placement, random_seed)
    problem = prepare(region, pattern, points, mark, case_covariates, interactions)
    levels = level_sd(components, np.ones(problem.n_marks))
    tiles = Tiles(problem, Structure.intrinsic(areas.graph, levels))

    with problem.model() as model:
        chosen = Priors(priors)
        theta = regression(problem, chosen, tiles.centre, tiles.root)
        precision = residual_precision(problem, chosen, tiles.pilot.precision)
        if pattern.marks and problem.n_marks == 1:
            precision = precision[None]
        dims = (layout.AREA, layout.OUTCOME) if pattern.marks else (layout.AREA,)
        family = MCAR if problem.n_marks > 1 else IntrinsicCAR
        field = family(
            layout.FIELD,
            areas.graph,
            precision,
            level_sd=levels,
            guide=tiles.guide(theta),
            dims=dims,
        )

        residual = field if pattern.marks else field[:, None]
        rates = pt.exp(log_rates(problem, theta) + residual[points.area].T)
        at_cases = problem.counts * residual
        observe(problem, theta, at_cases.sum(), (rates * points.people).sum())
        record_areas(problem, theta, at_cases, rates)
    chosen.check_all_used()
    _changes.seal(model)
    return model


def _points(region: Region, n: int | None, placement: Placement, seed: int) -> Quadrature:
    if region.is_tiled:
        return Quadrature(region.at_centres()[0], np.arange(len(region.shapes)), region.population)
    n = max(10 * len(region.shapes), 4000) if n is None else n
    return quadrature(region.shapes, region.population, n, placement, np.random.default_rng(seed))
