"""The Gaussian process of Banerjee & Gelfand (2006), for data at points."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pymc as pm
import shapely

from wombling_pymc import layout
from wombling_pymc._covariance.correlations import Kernel, KernelName, kernel_named
from wombling_pymc._covariance.site_covariance import EXACT_LIMIT, Scales, SiteCovariance
from wombling_pymc._design.cells import Sites
from wombling_pymc._design.outcomes import Columns
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Floats
from wombling_pymc.building import changes
from wombling_pymc.building.data import ArealData
from wombling_pymc.building.model import ModelOfTerms
from wombling_pymc.building.priors import POSITIVE, PriorOverrides, Priors
from wombling_pymc.building.regression import Regression
from wombling_pymc.distributions.constants import store_constant, store_order
from wombling_pymc.distributions.point_field import point_field
from wombling_pymc.geography import Graph, point_checks
from wombling_pymc.geography.labels import as_coordinate
from wombling_pymc.geography.projection import Plane, diameter
from wombling_pymc.models._gaussian_process import site_fit, spec

MOST_POINTS = 50_000
"""With a Gaussian outcome. Time and memory grow in proportion to the points."""

FEWEST_PLACES = 5

TYPICAL_RANGE = 0.3
RANGE_SD = 1.2
"""The prior's median, as a share of the points' diameter, and its sd on the log scale. The range
then lies between 3% and 300% of the diameter with probability 0.95."""


def gaussian_process(
    points: gpd.GeoDataFrame,
    outcome: str,
    covariates: Columns = (),
    kernel: KernelName = "matern52",
    family: str = "gaussian",
    priors: PriorOverrides = None,
    *,
    expected: str | None = None,
) -> pm.Model:
    """A smooth surface through data at points, after Banerjee & Gelfand (2006).

        Y_i = x_i' beta + w(s_i) + e_i
        Cov(w(s), w(t)) = sigma^2 R(|s - t|)
        e_i ~ N(0, tau^2)

    sigma is ``sd``, and tau, the nugget, ``noise_sd``. R falls to 0.05 at the ``effective_range``,
    in kilometres (or map units, without a CRS). For counts, the right side is the log risk or the
    log odds, and w + e is ``field``. `posterior.surface`, `gradients`, `curves` and `contours`
    draw w from the fit.

    Beyond 2,000 points, each is conditioned on 20 neighbours only (Vecchia 1988).

    Parameters
    ----------
    points : GeoDataFrame
        Up to 50,000, or 2,000 with counts. Longitude and latitude are projected. Locations may
        repeat, and rows without an outcome are left out.
    outcome : str
    covariates : list of str, or formula
        As for `car`.
    kernel : {"matern52", "matern32", "squared_exponential", "exponential"}
        ``"matern32"`` has no curvature, and ``"exponential"`` not even a gradient.
    family : {"gaussian", "poisson", "binomial"}
    priors : dict, optional
        As for `car`. ``sd`` and ``noise_sd`` are half-normal, with the outcome's sd as their scale
        (1 for counts); ``precision`` and ``noise_precision`` can have the priors in their place.
        ``effective_range`` is lognormal about 0.3 times the points' diameter; ``decay`` can have
        the prior in its place.
    expected : str, optional
        For counts: the column of expected counts or, if binomial, of the numbers at risk.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> model = wp.models.gaussian_process(wp.datasets.baltimore(), "log_price", ["floor_area"])
    >>> sorted(rv.name for rv in model.free_RVs)
    ['coefficients', 'effective_range', 'level', 'noise_sd', 'sd']
    """
    check_choice("family", family, ("gaussian", "poisson", "binomial"))
    correlation = kernel_named(kernel)
    data, plane, xy = _read(points, outcome, expected, covariates, family)
    covariance = SiteCovariance(xy, correlation, is_exact=len(xy) <= EXACT_LIMIT)
    with _PointModel(data, Graph.from_pairs(len(xy)), priors, spec.GAUSSIAN_PROCESS.name) as m:
        _store(m.model, xy, site_fit.describe(plane, kernel, covariance.is_exact, outcome))
        scales = _scales(m.priors, correlation, m.unit, diameter(shapely.points(xy)))
        if data.family.is_count:
            w = point_field(covariance, 0.0, scales)
            m.observe(m.model.register_rv(w, "field", dims=(layout.POINT,)))
        else:
            mean = Regression.create(data, m.priors, m.pilot).predictor[0]
            measured = point_field(covariance, mean, scales)
            m.model.register_rv(
                measured, layout.OBSERVED, observed=data.low[0], dims=(layout.POINT,)
            )
            changes.seal(m.model)
        if data.designs[0].shape[1]:
            store_constant(layout.SITE_DESIGN, data.designs[0], (layout.POINT, layout.COVARIATE))
        store_order(layout.POINT, layout.COVARIATE)
    return m.model


class _PointModel(ModelOfTerms):
    def _coords(self) -> dict[str, Any]:
        return {layout.POINT: as_coordinate(self.data.designs[0].index)}

    def _store_data(self) -> None:
        if self.data.family.is_count:  # measurements are all in the observed variable
            super()._store_data()


def _scales(priors: Priors, kernel: Kernel, unit: float, extent: float) -> Scales:
    for prefix in ("", "noise_"):
        priors.precision(prefix, (), np.array(4 / unit**2), unit, sd=pm.HalfNormal.dist(unit))
    at_unit_range = kernel.decay(np.ones(()))
    typical = TYPICAL_RANGE * extent
    if priors.has("decay"):
        if priors.has(site_fit.RANGE):
            raise ValueError(f'Give a prior for "decay" or for "{site_fit.RANGE}", not for both.')
        decay = priors.variable("decay", None, within=POSITIVE, start=at_unit_range / typical)
        pm.Deterministic(site_fit.RANGE, at_unit_range / decay)
    else:
        default = pm.LogNormal.dist(np.log(typical), RANGE_SD)
        reach = priors.variable(site_fit.RANGE, default, within=POSITIVE, start=typical)
        priors.allow("decay")
        decay = pm.Deterministic("decay", at_unit_range / reach)
    model = pm.modelcontext(None)
    return Scales(model["sd"], decay, model["noise_sd"])


def _read(
    points: Any, outcome: str, expected: str | None, covariates: Columns, family: str
) -> tuple[ArealData, Plane, Floats]:
    """The rows that have data, and their places in a plane."""
    if not isinstance(points, gpd.GeoDataFrame):
        raise TypeError(
            f"Expected a GeoDataFrame of points, not {type(points).__name__}. Make one with "
            "geopandas.GeoDataFrame(table, geometry=geopandas.points_from_xy(x, y), crs=...)."
        )
    if family == "gaussian" and expected is not None:
        raise ValueError('expected= is for counts. Give family="poisson" or "binomial" with it.')
    sites = Sites.of(points, outcome)
    most = MOST_POINTS if family == "gaussian" else EXACT_LIMIT
    if len(sites) > most:
        raise ValueError(
            f"gaussian_process takes at most {most:,} points with a {family} outcome, not "
            f"{len(sites):,}. Fit a region at a time, or pool the points that lie close together."
        )
    geometry = sites.table.geometry
    Plane(None, None).coordinates(geometry.set_crs(None, allow_override=True), "points")
    data = ArealData.read(sites, outcome, expected, covariates, family)
    point_checks.check_axes(sites.table)
    if not data.family.is_count:  # people at one address can share a count
        point_checks.check_copies(sites.table)
    point_checks.check_strays(geometry.get_coordinates().to_numpy(), sites.ids)
    plane = Plane.for_map(geometry)
    (kept,) = data.has_data
    xy = plane.coordinates(geometry, "points")[kept]
    if (places := len(np.unique(xy, axis=0))) < FEWEST_PLACES:
        raise ValueError(f"A surface needs data at {FEWEST_PLACES} places or more, not {places}.")
    arrays = {name: getattr(data, name)[:, kept] for name in ("low", "high", "exposure")}
    return replace(data, dim=layout.POINT, designs=[data.designs[0][kept]], **arrays), plane, xy


def _store(model: pm.Model, xy: Floats, description: str) -> None:
    model.add_coords({site_fit.AXIS: ["x", "y"], site_fit.DESCRIPTION: [description]})
    store_constant(site_fit.DESCRIBED, [1], (site_fit.DESCRIPTION,))
    store_constant(site_fit.XY, xy, (layout.POINT, site_fit.AXIS))
