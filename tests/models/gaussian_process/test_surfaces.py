"""Draws of the surface, against dense algebra, finite differences and closed forms."""

import geopandas as gpd
import numpy as np
import pymc as pm
import pytest
import shapely
from scipy.spatial.distance import cdist

import wombling_pymc as wp
from tests.monte_carlo import assert_mean, quiet_fit
from wombling_pymc._covariance.correlations import KERNELS
from wombling_pymc.geography.curves import CurveSegments
from wombling_pymc.models._gaussian_process import model as factory
from wombling_pymc.posterior._surfaces.surfaces import surface_of

pytestmark = [pytest.mark.samples, pytest.mark.filterwarnings("ignore:The points cannot identify")]

RNG = np.random.default_rng(0)
XY = RNG.uniform(0, 4, (60, 2))
XY[1] = XY[0]  # a repeated location
Y = np.sin(XY[:, 0]) + 0.3 * XY[:, 1] + RNG.normal(0, 0.2, 60)
POINTS = gpd.GeoDataFrame({"y": Y, "east": XY[:, 0]}, geometry=shapely.points(XY))
SD, DECAY, NOISE = 1.3, 1.5, 0.25
FIXED = {"sd": SD, "decay": DECAY, "noise_sd": NOISE, "intercept": 0.5}
BENT = shapely.LineString([(0.5, 0.7), (2.0, 1.5), (2.4, 3.1)])
STEP = 1e-3


def fitted(kernel="matern52"):
    """With nothing but a coefficient of next to no size left to sample."""
    priors = FIXED | {"coefficients": pm.Normal.dist(0, 1e-9)}
    return quiet_fit(
        wp.models.gaussian_process(POINTS, "y", "east", kernel, priors=priors), draws=500
    )


def by_differences(kernel):
    """The mean and covariance of a value, dx, dy, and each segment's total gradient."""
    rows = [([(1.0, 2.0)], [1.0])]
    rows += [(np.add((1, 2), [h, -h]), [0.5 / STEP, -0.5 / STEP]) for h in STEP * np.eye(2)]
    segments = CurveSegments.of(np.array([BENT]))
    for start, end, normal, length in zip(
        segments.start, segments.end, segments.normal, segments.length, strict=True
    ):
        along = start + np.outer((np.arange(150) + 0.5) / 150, end - start)
        places = np.vstack([along + STEP * normal, along - STEP * normal])
        rows.append((places, np.repeat([1, -1], 150) * length / 150 / (2 * STEP)))
    places = np.vstack([row[0] for row in rows])
    owners = np.repeat(range(len(rows)), [len(row[1]) for row in rows])
    weights = np.eye(len(rows))[owners].T * np.concatenate([row[1] for row in rows])

    def covariance(a, b):
        return SD**2 * KERNELS[kernel].value(DECAY * cdist(a, b))

    cross = weights @ covariance(places, XY)
    gain = cross @ np.linalg.inv(covariance(XY, XY) + NOISE**2 * np.eye(60))
    return gain @ (Y - 0.5), weights @ covariance(places, places) @ weights.T - gain @ cross.T


def measured(surface):
    """Three separate calls, whose draws must nonetheless belong together."""
    segments = CurveSegments.of(np.array([BENT]))
    apart = CurveSegments(segments.start, segments.end, np.arange(2))
    place = np.array([[1.0, 2.0]])
    parts = (
        surface.values(place),
        surface.gradients(place),
        surface.line_integrals(apart, 2, "gradient"),
    )
    return np.vstack([part.reshape(-1, surface.n_draws) for part in parts]).T


@pytest.mark.parametrize("kernel", ["matern32", "matern52", "squared_exponential"])
@pytest.mark.parametrize("limit", [2000, 10], ids=["exact", "local"])
def test_values_gradients_and_segments_have_the_joint_posterior(kernel, limit, monkeypatch):
    monkeypatch.setattr(factory, "EXACT_LIMIT", limit)
    surface = surface_of(fitted(kernel))
    mean, covariance = by_differences(kernel)
    away = (measured(surface) - mean)[None]
    assert_mean(away, 0)
    assert_mean(away[..., :, None] * away[..., None, :], covariance)
    assert surface.mean(np.array([[1.0, 2.0]])).item() == pytest.approx(mean[0])


@pytest.mark.parametrize("length", [0.3, 4.0])
def test_far_from_the_data_a_segment_has_the_prior_variances(length):
    surface = surface_of(fitted())
    segment = CurveSegments.of(
        np.array([shapely.LineString([(90, 90), (90 + 0.6 * length, 90 + 0.8 * length)])])
    )
    x = DECAY * length
    variances = {
        "gradient": 2 / 3 * SD**2 * (2 * x - 3 + (3 + x) * np.exp(-x)),
        "curvature": 2 * SD**2 * DECAY**2 * (x - 1 + np.exp(-x)),
    }
    for measure, variance in variances.items():
        assert_mean(surface.line_integrals(segment, 1, measure)[0] ** 2, variance)


def test_the_mean_curvature_is_the_second_difference_of_the_mean_surface():
    surface = surface_of(fitted())
    segment = CurveSegments(np.array([[0.5, 1.0]]), np.array([[3.5, 1.0]]), np.zeros(1, int))
    along = np.column_stack([0.5 + 3 * (np.arange(300) + 0.5) / 300, np.ones(300)])
    below, on, above = (surface.mean(along + np.array([0, k * STEP])).mean() for k in (-1, 0, 1))
    assert_mean(
        surface.line_integrals(segment, 1, "curvature")[0], 3 * (below - 2 * on + above) / STEP**2
    )


def test_the_whole_surface_adds_the_regression():
    idata = quiet_fit(wp.models.gaussian_process(POINTS, "y", "~ I(east**2)"), draws=100)
    slope = float(idata["posterior"]["coefficients"].mean())
    whole = {"on": "whole", "covariates": {"I(east ** 2)": lambda places: places.x**2}}
    northwards = shapely.LineString([(2, 0), (2, 3)])

    def added(function, places, column, **options):
        return (
            function(idata, places, **whole, **options)[column]
            - function(idata, places, **options)[column]
        )

    assert added(wp.posterior.gradients, [(2, 1)], "dx").item() == pytest.approx(4 * slope)
    assert added(wp.posterior.curves, northwards, "total").item() == pytest.approx(12 * slope)
    bend = added(wp.posterior.curves, northwards, "total", measure="curvature")
    assert bend.item() == pytest.approx(6 * slope, rel=1e-5)
    with pytest.raises(ValueError, match=r"needs each covariate \(I\(east \*\* 2\)\)"):
        wp.posterior.surface(idata, [(2, 1)], on="whole")


def test_a_rough_kernel_and_a_far_curve_get_a_message():
    with pytest.raises(ValueError, match="too rough to have a gradient"):
        wp.posterior.gradients(fitted("exponential"), [(1, 1)])
    idata = fitted("matern32")
    with pytest.raises(ValueError, match="too rough to have a curvature"):
        wp.posterior.curves(idata, BENT, measure="curvature")
    with pytest.warns(UserWarning, match="1 curve lies mostly far from all data: 1"):
        wp.posterior.curves(idata, [BENT, shapely.LineString([(3, 3), (30, 30)])])
    with pytest.warns(UserWarning, match="1 point lies far from all data: 1"):
        wp.posterior.gradients(idata, [(1, 1), (30, 30)])
