"""ArviZ's own tools on what `fit` returns."""

import pickle

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import wombling_pymc as wp
from tests.cases import EACH_MODEL, POINT_PROCESSES, build
from tests.monte_carlo import assert_mean, how_many, quiet_fit
from wombling_pymc.posterior._criteria import loo

AREAS = wp.datasets.north_carolina()
DATA = AREAS, "deaths_1974", "expected_1974"
IS_OLD = az.__version__.startswith("0.")
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape", "ignore::FutureWarning")


def laplace(model, **options):
    return quiet_fit(model, sampler="laplace", **options)


def elpd(idata):
    found = az.loo(idata, reff=1.0)
    return found.elpd_loo if IS_OLD else found.elpd


@pytest.fixture(scope="module")
def fits():
    return {name: laplace(getattr(wp.models, name)(*DATA)) for name in ("iid", "car")}


def test_its_loo_and_its_ranking_are_ours_also_once_saved(fits, tmp_path):
    table = wp.posterior.compare(fits)
    assert list(az.compare(fits).index) == list(table.index) == ["car", "iid"]
    wp.save_fit(fits["car"], tmp_path / "fit.nc")
    for idata in (
        fits["car"],
        wp.load_fit(tmp_path / "fit.nc"),
        az.from_netcdf(tmp_path / "fit.nc"),
    ):
        assert -2 * elpd(idata) == pytest.approx(table.loc["car", "loo_deviance"])
        assert wp.posterior.waic(idata)["waic"] == pytest.approx(table.loc["car", "waic_deviance"])


def test_waic_and_dic_keep_the_likelihood_given_the_effects(fits):
    means = (
        AREAS.table["expected_1974"].values * fits["car"]["posterior"]["relative_risk"].values[0]
    )
    terms = stats.poisson(means).logpmf(AREAS.table["deaths_1974"].values)
    assert wp.posterior.dic(fits["car"])["d_bar"] == pytest.approx(-2 * terms.mean(axis=0).sum())
    assert wp.posterior.waic(fits["car"])["p_waic"] == pytest.approx(terms.var(0, ddof=1).sum())


def test_the_likelihood_is_worked_out_once_and_only_when_it_is_read(monkeypatch):
    calls = []
    monkeypatch.setattr(loo, "integrated", lambda x, f=loo.integrated: calls.append(1) or f(x))
    idata = laplace(wp.models.car(*DATA), draws=200)
    repr(idata["log_likelihood"])
    wp.posterior.boundaries(idata, AREAS)
    part, sent = idata.sel(draw=slice(50, 99)), pickle.loads(pickle.dumps(idata))
    assert not calls
    whole = idata["log_likelihood"]["observed"].to_numpy()
    np.testing.assert_array_equal(part["log_likelihood"]["observed"], whole[:, 50:100])
    assert len(calls) == 1
    np.testing.assert_array_equal(sent["log_likelihood"]["observed"], whole)


@pytest.mark.samples
def test_a_model_with_a_term_on_its_effects_stores_the_plain_likelihood():
    with wp.models.car(*DATA) as model:
        pm.Potential("firm", -(model["field"] ** 2).sum())
    idata = quiet_fit(model, draws=100)
    deviance = -2 * float(idata["log_likelihood"]["observed"].sum("area").mean())
    assert deviance == pytest.approx(wp.posterior.dic(idata)["d_bar"])


@pytest.mark.skipif(not IS_OLD, reason="ArviZ 1 has no such setting")
def test_its_scale_does_not_change_ours(fits):
    with az.rc_context({"stats.ic_scale": "deviance"}):
        table = wp.posterior.compare(fits)
    assert table.equals(wp.posterior.compare(fits))


def test_the_log_prior_is_that_of_the_hyperparameters_alone():
    priors = {"sd": pm.HalfNormal.dist(0.05), "intercept": pm.Normal.dist(0, 2)}
    idata = laplace(wp.models.leroux(*DATA, priors=priors))
    stored, posterior = idata["log_prior"], idata["posterior"]
    assert set(stored.data_vars) == {"sd", "rho", "intercept"}
    np.testing.assert_allclose(stored["sd"], stats.halfnorm(0, 0.05).logpdf(posterior["sd"]))
    np.testing.assert_allclose(stored["intercept"], stats.norm(0, 2).logpdf(posterior["intercept"]))

    def sensitivity(fit):
        if IS_OLD:
            return float(az.psens(fit, var_names=["sd"]))
        return az.psense_summary(fit, var_names=["sd"]).loc["sd", "prior"]

    weak = laplace(wp.models.leroux(*DATA, priors={"sd": pm.HalfNormal.dist(5)}))
    assert sensitivity(weak) < 0.05 < sensitivity(idata)  # ArviZ's own threshold


def test_a_summary_leads_with_the_parameters():
    idata = laplace(wp.models.bym2(*DATA, covariates="nonwhite_1974"), draws=100)
    first = ["intercept", "coefficients[nonwhite_1974]", "sd", "rho"]
    assert list(az.summary(idata, kind="stats").index[:4]) == first


def test_left_out_predictions_are_those_of_a_refit():
    areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=100).draw(1).areas
    priors = {"sd": 0.4, "intercept": 0.2}
    idata = laplace(wp.models.iid(areas, "cases", "expected", priors=priors))
    drawn = wp.posterior.left_out_predictions(idata)["posterior_predictive"]["observed"].values
    mean = 100 * np.exp(0.2 + 0.4**2 / 2)
    assert_mean(drawn, mean)
    assert_mean((drawn - mean) ** 2, mean + mean**2 * np.expm1(0.4**2))


def test_a_censored_count_is_checked_by_a_value_that_its_range_and_the_model_allow():
    counts = np.random.default_rng(0).poisson(6, 400)
    areas = wp.datasets.grid(20, 20).with_columns(y=np.where(counts < 10, "0-9", counts), e=6)
    idata = laplace(wp.models.iid(areas, "y", "e", priors={"sd": 0.01, "intercept": 0}), draws=100)
    filled = wp.posterior.left_out_predictions(idata)["observed_data"]["observed"].to_numpy()
    np.testing.assert_array_equal(filled[counts >= 10], counts[counts >= 10])
    assert_mean(filled[None, counts < 10], stats.poisson(6).expect(ub=9, conditional=True))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["car", "site_edge", "plateau"])
def test_left_out_predictions_have_the_integrated_likelihood(name):
    model = getattr(wp.models, name)(AREAS.subset(AREAS.ids[:30]), *DATA[1:])
    idata = wp.posterior.left_out_predictions(quiet_fit(model, draws=how_many(500)))
    hits = idata["posterior_predictive"]["observed"] == idata["observed_data"]["observed"]
    chances = np.exp(idata["log_likelihood"]["observed"])
    assert_mean((hits - chances).mean("area"), 0)


def draw_all(idata, other):
    names = ["intercept"]
    az.plot_trace(idata, var_names=names)
    az.plot_forest(idata, var_names=names)
    az.plot_compare(az.compare({"one": idata, "other": other}))
    az.plot_khat(az.loo(idata, pointwise=True))
    if "posterior_predictive" in idata:
        az.plot_loo_pit(idata, **({"y": "observed"} if IS_OLD else {}))
        az.plot_ppc(idata, num_pp_samples=5) if IS_OLD else az.plot_ppc_dist(idata, num_samples=5)
    drawn = len(plt.get_fignums())
    plt.close("all")
    return drawn


KINDS = {case.model: case for case in EACH_MODEL[::-1]}
ALWAYS = ("space_time", "areal_point_process")  # the second has areas in which nobody lives


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[pytest.mark.exhaustive] * (x not in ALWAYS)) for x in sorted(KINDS)],
)
def test_its_summary_and_plots_take_every_model(name):
    model = build(KINDS[name])[1]
    run = {"sampler": "laplace"} if name == "space_time" else {"chains": 2, "tune": 100}
    idata, other = (quiet_fit(model, seed, draws=200, **run) for seed in (0, 1))
    assert az.summary(idata, kind="stats").index[0].startswith("intercept")
    if name not in POINT_PROCESSES:
        idata = wp.posterior.left_out_predictions(idata)
    assert draw_all(idata, other) == (4 if name in POINT_PROCESSES else 6)
