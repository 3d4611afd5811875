"""The Gaussian process's density and samplers, and what every model promises."""

import geopandas as gpd
import numpy as np
import pymc as pm
import pytest
import shapely
from matplotlib import pyplot as plt
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import softmax

import wombling_pymc as wp
from tests.models.gaussian_process.test_surfaces import BENT, POINTS, XY, Y
from tests.monte_carlo import (
    assert_mean,
    critical_value,
    interpreted_fit,
    log_mean_and_error,
    quiet_fit,
)
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._covariance import site_covariance
from wombling_pymc._covariance.correlations import KERNELS
from wombling_pymc._covariance.site_covariance import Scales, SiteCovariance
from wombling_pymc.models._gaussian_process import model as factory

pytestmark = pytest.mark.filterwarnings("ignore:The points cannot identify")

COUNTS = POINTS.assign(n=40, y=np.random.default_rng(1).binomial(40, 1 / (1 + np.exp(1 - Y))))


def covariance(sd, decay, noise_sd, xy=XY):
    x = decay * cdist(xy, xy)
    return sd**2 * (1 + x + x**2 / 3) * np.exp(-x) + noise_sd**2 * np.eye(len(xy))


@pytest.mark.parametrize("limit", [2000, 10], ids=["exact", "local"])
def test_the_density_is_that_of_dense_algebra(limit, monkeypatch):
    """With no more sites than neighbours, the approximation is exact too."""
    monkeypatch.setattr(factory, "EXACT_LIMIT", limit)
    n = site_covariance.NEIGHBOURS + 1
    model = wp.models.gaussian_process(POINTS[:n], "y", priors={"intercept": 0.4, "decay": 1.5})
    point = {
        model.rvs_to_values[model[k]]: np.log(x) for k, x in {"sd": 1.3, "noise_sd": 0.2}.items()
    }
    right = stats.multivariate_normal(cov=covariance(1.3, 1.5, 0.2, XY[:n]))
    found = evaluate([model.logp([model["observed"]])], point)[0]
    assert found == pytest.approx(right.logpdf(Y[:n] - 0.4))
    whitener = model["observed"].owner.op.covariance.whitener(Scales(1.3, 1.5, 0.2))
    np.testing.assert_allclose(whitener.root.T @ (whitener.root @ right.cov), np.eye(n), atol=1e-9)


def test_neighbours_alone_lose_little_information():
    xy = np.random.default_rng(0).uniform(0, 10, (600, 2))
    whitener = SiteCovariance(xy, KERNELS["matern52"], False).whitener(Scales(1, 2, 0.3))
    divergence = (whitener.log_determinant - np.linalg.slogdet(covariance(1, 2, 0.3, xy))[1]) / 2
    assert 0 < divergence < 0.01 * 600  # Kullback and Leibler's: under 1% of a nat for each site


def test_the_posterior_and_loo_agree_with_a_grid():
    priors = {
        "decay": pm.Uniform.dist(0.3, 3),
        "noise_sd": 0.25,
        "intercept": pm.Normal.dist(1, 0.5),
    }
    idata = quiet_fit(wp.models.gaussian_process(POINTS, "y", priors=priors), draws=700)
    middles = (np.arange(40) + 0.5) / 40
    grid = np.array([(4 * a, 0.3 + 2.7 * b) for a in middles for b in middles])
    matrices = np.array([covariance(*pair, 0.25) + 0.25 for pair in grid])
    inverses = np.linalg.inv(matrices)
    pulls = inverses @ (Y - 1)
    deviance = np.linalg.slogdet(matrices)[1] + pulls @ (Y - 1) + (grid[:, 0] / Y.std()) ** 2
    weights = softmax(-deviance / 2)
    posterior = idata["posterior"]
    assert_mean(np.stack([posterior["sd"], posterior["decay"]], axis=-1), weights @ grid)
    assert_mean(posterior["intercept"], 1 + 0.25 * weights @ pulls.sum(axis=1))

    precisions = np.diagonal(inverses, axis1=1, axis2=2)
    exact = -np.log(weights @ (1 / stats.norm(0, precisions**-0.5).pdf(pulls / precisions)))
    terms = wp.posterior.integrated_log_likelihood(idata)["log_likelihood"]["observed"].values
    for site in range(0, 60, 6):
        inverse, error = log_mean_and_error(-terms[..., site])
        assert abs(exact[site] + inverse) < critical_value(10) * error


def test_dic_is_that_of_the_data_given_the_surface():
    priors = {"sd": 1.3, "decay": 1.5, "noise_sd": 0.25, "intercept": pm.Normal.dist(0.5, 1e-9)}
    found = wp.posterior.dic(
        quiet_fit(wp.models.gaussian_process(POINTS, "y", priors=priors), draws=20)
    )
    hat = covariance(1.3, 1.5, 0) @ np.linalg.inv(covariance(1.3, 1.5, 0.25))
    assert found["p_d"] == pytest.approx(np.trace(hat))
    assert found["d_hat"] == pytest.approx(
        -2 * stats.norm(0.5 + hat @ (Y - 0.5), 0.25).logpdf(Y).sum()
    )


def test_counts_agree_with_importance_sampling_from_the_prior():
    few = POINTS[:6].assign(y=[0, 1, 4, 2, 0, 3], e=1.5)
    priors = {"sd": 0.7, "decay": 1.0, "noise_sd": 0.3, "intercept": 0.0}
    model = wp.models.gaussian_process(few, "y", family="poisson", priors=priors, expected="e")
    idata = quiet_fit(model)
    prior = np.random.default_rng(0).multivariate_normal(
        np.zeros(6), covariance(0.7, 1, 0.3, XY[:6]), 10**6
    )
    terms = stats.poisson(1.5 * np.exp(prior)).logpmf(few["y"])
    weights = softmax(terms.sum(axis=1))
    assert_mean(idata["posterior"]["field"], weights @ prior)
    integrated = wp.posterior.integrated_log_likelihood(idata)["log_likelihood"]["observed"].values
    for site, exact in enumerate(np.log(weights @ np.exp(-terms))):
        inverse, error = log_mean_and_error(-integrated[..., site])
        assert abs(inverse - exact) < critical_value(6) * error


def test_other_units_and_longitudes_give_the_same_answer():
    metres = gpd.GeoSeries(shapely.points(1000 * XY + [500_000, 5_000_000]), crs=32632)
    degrees = POINTS.assign(y=100 * Y + 7).set_geometry(metres.to_crs(4326))
    plain, other = (
        quiet_fit(wp.models.gaussian_process(p, "y"), draws=500)["posterior"]
        for p in (POINTS, degrees)
    )
    wanted = {"sd": 100, "noise_sd": 100, "effective_range": 1}
    for name, factor in wanted.items():
        logs = np.log(plain[name].values)
        assert_mean(np.log(other[name] / factor), logs.mean(), 1.5 * stats.sem(logs, axis=None))


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_a_saved_fit_gives_every_result(family, tmp_path):
    points = (POINTS if family == "gaussian" else COUNTS).assign(kind=np.resize(["a", "b"], 60))
    points = points.assign(y=points["y"].mask(points.index == 5))
    expected = None if family == "gaussian" else "n"
    model = wp.models.gaussian_process(points, "y", ["kind"], family=family, expected=expected)
    wp.save_fit(
        quiet_fit(model.copy(), draws=100 if family == "gaussian" else 2000), tmp_path / "fit.nc"
    )
    idata = wp.load_fit(tmp_path / "fit.nc")
    assert idata["log_likelihood"].sizes["point"] == 59
    table = wp.posterior.compare({"fit": idata})
    assert np.isfinite(table.to_numpy(float)).all()
    assert table["integrated"].item()
    assert wp.posterior.coefficients(idata).index.tolist() == ["kind[b]"]
    borders = wp.posterior.curves(idata, wp.datasets.grid(4, 4))
    assert np.isfinite(borders["average"]).sum() == 24
    assert len(wp.posterior.contours(idata, levels=2, resolution=20)) >= 2
    assert len(wp.plot.surface(idata, curves=borders, resolution=10).axes) == 4
    plt.close("all")
    with pytest.raises(ValueError, match="a fit to points"):
        wp.posterior.boundaries(idata, wp.datasets.grid(4, 4))
    assert all(rv.name in pm.model_to_graphviz(model).source for rv in model.basic_RVs)


@pytest.mark.samples
@pytest.mark.filterwarnings("ignore:Only 10 samples", "ignore:LOO is unreliable")
def test_pm_sample_and_prior_draws_work():
    model = wp.models.gaussian_process(POINTS, "y", priors={"intercept": pm.Normal.dist()})
    idata = interpreted_fit(model)
    assert np.isfinite(wp.posterior.curves(idata, BENT)["average"].item())
    assert np.isfinite(wp.posterior.waic(idata)).all()
    assert pm.draw(model["observed"], 3, mode="FAST_COMPILE").shape == (3, 60)


@pytest.mark.filterwarnings("error:The points cannot identify")
def test_a_range_that_the_data_cannot_identify_gets_a_warning():
    noise = POINTS.assign(y=np.random.default_rng(2).normal(size=60))
    with pytest.warns(UserWarning, match="cannot identify the effective range"):
        quiet_fit(wp.models.gaussian_process(noise, "y"), draws=200)


def test_degrees_and_a_range_in_the_wrong_unit_are_named():
    with pytest.raises(ValueError, match="seem to be in longitude and latitude"):
        wp.models.gaussian_process(POINTS.assign(lat=XY[:, 1]), "y")
    with pytest.warns(UserWarning, match="fixed at 2e.03 .* Check its unit"):
        quiet_fit(
            wp.models.gaussian_process(POINTS, "y", priors={"effective_range": 2000}), draws=20
        )


@pytest.mark.parametrize(
    ("points", "options", "error", "message"),
    [
        (POINTS.drop(columns="geometry"), {}, TypeError, "GeoDataFrame of points"),
        (POINTS.set_geometry(POINTS.buffer(0.1)), {}, ValueError, "must be a point"),
        (POINTS[:5], {}, ValueError, "5 places or more, not 4"),
        (POINTS, {"kernel": "cubic"}, ValueError, "kernel must be one of"),
        (POINTS.assign(y="high"), {}, ValueError, '60 rows have text in "y"'),
        (COUNTS.sample(2001, replace=True), {"family": "poisson"}, ValueError, "at most 2,000"),
        (POINTS, {"priors": {"decay": 1, "effective_range": 1}}, ValueError, "not for both"),
    ],
)
def test_bad_input_is_named(points, options, error, message):
    with pytest.raises(error, match=message):
        wp.models.gaussian_process(points, "y", **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda points: points.iloc[[*range(60)] * 2], "60 rows are copies"),
        (lambda points: points.assign(latitude=XY[:, 0]), "axes swapped"),
        (lambda points: points.set_geometry(shapely.points([*XY[1:], (900, 0)])), "rest: 59"),
        (lambda points: points.assign(y=["<0.5", *points["y"][1:]]), "<0.5"),
    ],
)
def test_faults_in_a_table_of_points_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        wp.models.gaussian_process(change(POINTS), "y")
