import os
import re
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import wombling_pymc as wp
from tests.monte_carlo import assert_mean, assert_same_mean, quiet_fit
from wombling_pymc._util import compat
from wombling_pymc.sampling import memory, run, settings
from wombling_pymc.sampling._engine import results
from wombling_pymc.sampling.convergence import entrywise
from wombling_pymc.sampling.verdict import ConvergenceReport

pytestmark = pytest.mark.samples

AREAS = wp.datasets.north_carolina()


def car(areas=AREAS, year=1979, **options):
    return wp.models.car(areas, f"deaths_{year}", f"expected_{year}", **options)


@pytest.fixture(scope="module")
def idata():
    return wp.fit(car(), random_seed=1, progressbar=False)


def test_a_fit_has_what_arviz_needs(idata):
    assert set(compat.groups(idata)) == {
        "posterior",
        "sample_stats",
        "log_likelihood",
        "log_prior",
        "observed_data",
        "constant_data",
    }
    assert list(idata["posterior"]["area"]) == list(AREAS.ids)
    assert list(az.summary(idata, var_names=["intercept", "sd"]).index) == ["intercept", "sd"]
    mean = AREAS.table["expected_1979"].to_numpy() * idata["posterior"]["relative_risk"].to_numpy()
    exact = stats.poisson(mean).logpmf(AREAS.table["deaths_1979"].to_numpy())
    assert wp.posterior.dic(idata)["d_bar"] == pytest.approx(-2 * exact.sum(axis=2).mean())


def test_a_seed_fixes_the_draws_however_many_cores_there_are(idata):
    again, other = (quiet_fit(car(), seed, cores=1)["posterior"] for seed in (1, 2))
    np.testing.assert_array_equal(again["field"], idata["posterior"]["field"])
    assert not np.any(other["sd"].to_numpy() == again["sd"].to_numpy())
    assert len(np.unique(again["sd"][:, 0])) == 4


def test_shuffled_rows_and_other_ids_change_nothing(idata):
    frame = AREAS.table.sample(frac=1, random_state=0)
    shuffled = wp.Areas(frame.set_axis(frame.index.astype(int)))
    risks = quiet_fit(car(shuffled))["posterior"]["relative_risk"].sel(area=AREAS.ids.astype(int))
    assert_same_mean(risks, idata["posterior"]["relative_risk"])


@pytest.mark.parametrize(
    "ids",
    [[(k, "a") for k in range(4)], [(1,), (1, 2), (2,), (2, 3)], [1, "b", 3, "d"]],
    ids=["pairs", "ragged", "mixed"],
)
def test_ids_that_numpy_cannot_hold_come_back_in_the_results(ids, tmp_path):
    plain = wp.datasets.grid(2, 2).with_columns(y=[np.nan, 9, 30, 14], e=15)
    odd = wp.Areas(plain.table.set_axis(pd.Index(ids, tupleize_cols=False)))
    assert list(odd.subset(ids[:2]).ids) == ids[:2]
    priors = {"sd": 0.5}  # three counts cannot bound it, and the missing risk would have no mean
    model = wp.models.car(odd, "y", "e", priors=priors)
    assert np.shape(model.coords["area"]) == (4,)
    wp.save_fit(quiet_fit(model), tmp_path / "fit.nc")
    found = wp.posterior.area_summary(wp.load_fit(tmp_path / "fit.nc"), odd)
    fit = quiet_fit(wp.models.car(plain, "y", "e", priors=priors))
    expected = wp.posterior.area_summary(fit, plain)
    assert list(found.index) == ids
    pd.testing.assert_frame_equal(found.set_axis(expected.index), expected)


def test_tuples_may_label_a_model_of_ones_own():
    with pm.Model(coords={"cell": [(0, 0), (0, 1)]}) as model:
        pm.Normal("x", dims="cell")
    fit = results.assemble(model, {("posterior", "x"): np.zeros((1, 3, 2))}, {})
    assert list(fit["posterior"]["cell"]) == ["(0, 0)", "(0, 1)"]


def test_ids_that_are_the_same_as_text_are_named():
    plain = wp.datasets.grid(2, 2).with_columns(y=[12, 9, 30, 14], e=15)
    with pytest.warns(UserWarning, match="1, '1' differ only in their type"):
        areas = wp.Areas(plain.table.set_axis([1, "1", 2, 3]))
    fit = quiet_fit(wp.models.car(areas, "y", "e"))
    with pytest.raises(ValueError, match="several areas with the id 1"):
        wp.posterior.boundaries(fit, areas)
    with pytest.raises(ValueError, match="several areas with the id 1"):
        wp.posterior.compare({"one": fit, "other": fit})


def test_new_data_and_a_new_map_compile_nothing(idata, compilations):
    east = AREAS.subset(AREAS.ids[AREAS.table.bounds["minx"] > AREAS.table.bounds["minx"].median()])
    with compilations() as compiled:
        assert quiet_fit(car(east, 1974), draws=50)["posterior"]["field"].shape == (4, 50, 50)
    assert not compiled.buffer


def test_a_new_process_finds_the_compiled_model_on_disk(idata):
    script = (
        "import wombling_pymc as wp; from numba.core import event;"
        "event.register('numba:compile', compiled := event.RecordingListener());"
        "model = wp.models.car(wp.datasets.north_carolina(), 'deaths_1979', 'expected_1979');"
        "print(float(wp.fit(model, random_seed=1, progressbar=False)['posterior']['sd'].mean()));"
        "assert not compiled.buffer"
    )
    printed = subprocess.check_output([sys.executable, "-c", script])
    assert float(printed) == float(idata["posterior"]["sd"].mean())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["car", pytest.param("site_edge", marks=pytest.mark.exhaustive)])
def test_a_seed_gives_the_same_draws_while_compiling_as_from_the_cache(name, tmp_path):
    script = (
        "import wombling_pymc as wp;"
        f"model = wp.models.{name}(wp.datasets.north_carolina(), 'deaths_1979', 'expected_1979');"
        "idata = wp.fit(model, draws=50, chains=1, random_seed=1, progressbar=False);"
        "print(idata['posterior']['relative_risk'].to_numpy()[0, -1].tolist())"
    )
    empty = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    cold, warm = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | empty)
        for _ in range(2)
    )
    assert cold == warm


@pytest.mark.slow
def test_plain_pymc_samples_and_predicts_the_same_model(idata):
    model = car()
    options = {"progressbar": False, "random_seed": 0, "model": model}
    plain = pm.sample(
        1000, tune=400, chains=2, cores=1, compute_convergence_checks=False, **options
    )
    assert_same_mean(plain["posterior"]["relative_risk"], idata["posterior"]["relative_risk"])
    assert len(wp.posterior.boundaries(plain, AREAS)) == len(AREAS.edges)
    pm.compute_log_likelihood(plain, model=model, progressbar=False)
    assert plain["log_likelihood"]["observed"].shape == (2, 1000, 100)
    predicted = pm.sample_posterior_predictive(idata, **options)["posterior_predictive"]["observed"]
    means = AREAS.table["expected_1979"].to_numpy() * idata["posterior"]["relative_risk"].to_numpy()
    assert_mean(predicted - means, 0.0)


@pytest.mark.slow
def test_the_prior_predictive_of_a_model_with_proper_priors():
    model = car(priors={"intercept": pm.Normal.dist(0, 0.2), "precision": 5.0})
    prior = pm.sample_prior_predictive(400, model=model, random_seed=0)["prior"]
    laplacian = AREAS.graph.laplacian.toarray()
    energy = 5.0 * np.einsum("cdi,ij,cdj->cd", prior["field"], laplacian, prior["field"])
    assert_mean(energy, 99)  # chi-squared, with a degree of freedom for each area but one


def test_set_data_is_refused_because_it_could_not_rebuild_the_model():
    with pytest.raises(TypeError, match="SharedVariable"):
        pm.set_data({"exposure": np.ones(100)}, model=car())


def test_data_of_a_users_model_are_read_at_each_fit():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean"), 1, observed=pm.Data("data", np.array([1.0, 3.0, 5.0])))
    assert_mean(quiet_fit(model)["posterior"]["mean"], 9 / 4)
    pm.set_data({"data": np.array([-7.0, -3.0, 0.5, 2.0])}, model=model)
    assert_mean(quiet_fit(model)["posterior"]["mean"], -7.5 / 5)


def test_other_discrete_variables_go_to_pymc():
    with pm.Model() as model:
        pm.Normal("y", pm.Bernoulli("switch", 0.5) + pm.Normal("shift"), 1, observed=1.0)
    odds = stats.norm(1, 2**0.5).pdf(1) / stats.norm(0, 2**0.5).pdf(1)
    idata = quiet_fit(model, chains=2, cores=1)
    assert_mean(idata["posterior"]["switch"], odds / (1 + odds))
    assert idata["log_likelihood"]["y"].shape[:2] == (2, 1000)


@pytest.mark.parametrize("length", [400, 501])
@pytest.mark.parametrize("memory_", [-0.5, 0.0, 0.9])
def test_diagnostics_match_arviz(memory_, length):
    rng = np.random.default_rng(0)
    draws = rng.standard_t(4, (4, length, 6))
    for t in range(1, length):
        draws[:, t] += memory_ * draws[:, t - 1]
    draws[0, :, 0] += 1.0
    data = xr.Dataset({"x": (("chain", "draw", "entry"), draws)})
    r_hat, bulk, tail = entrywise(draws)
    np.testing.assert_allclose(r_hat, az.rhat(data)["x"], rtol=1e-4)
    np.testing.assert_allclose(bulk, az.ess(data, method="bulk")["x"], rtol=0.01)
    np.testing.assert_allclose(tail, az.ess(data, method="tail", prob=(0.05, 0.95))["x"], rtol=0.01)


def test_diagnostics_keep_their_order_on_several_cores():
    draws = np.random.default_rng(0).normal(size=(4, 1000, 200))
    draws[..., 60:140] = 1.0  # a whole block of entries that do not vary
    varying = [*range(60), *range(140, 200)]
    one_by_one = np.hstack([entrywise(draws[..., k]) for k in varying])
    np.testing.assert_allclose(entrywise(draws, cores=2), one_by_one, rtol=1e-5)


def test_tied_draws_share_their_rank_as_in_arviz():
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    draws = np.stack([draws > 0.5, draws.clip(0), draws.round()], axis=-1)
    data = xr.Dataset({"x": (("chain", "draw", "entry"), draws)})
    r_hat, bulk, _ = entrywise(draws)
    np.testing.assert_allclose(r_hat, az.rhat(data)["x"], rtol=1e-4)
    np.testing.assert_allclose(bulk, az.ess(data, method="bulk")["x"], rtol=0.01)


@pytest.mark.parametrize(("cores", "threads"), [(1, 3), (4, 2), (16, 1)])
def test_chains_share_the_blas_threads_and_a_limit_is_never_raised(
    cores, threads, monkeypatch, on_progress
):
    monkeypatch.setattr(run, "usable_cores", lambda: 8)
    model = car(AREAS, 1974)
    seen = set()
    on_progress(lambda _: seen.update(pool["num_threads"] for pool in threadpool_info()))
    with threadpool_limits(3):
        quiet_fit(model, draws=10, tune=10, chains=16, cores=cores)
    assert seen == {threads}


def test_the_advice_on_draws_allows_for_a_models_own_thinning():
    with pytest.warns(wp.sampling.ConvergenceWarning) as caught:
        idata = wp.fit(car(), draws=20, thin=20, chains=2, random_seed=1, progressbar=False)
    needed = 20 * ConvergenceReport.on(idata).shortfall
    advised = int(re.search(r"draws=(\d+)", str(caught[-1].message))[1])
    assert needed <= advised < 1.5 * needed + 1000


def test_nodes_that_differ_only_in_their_number_of_inputs_are_compiled_apart():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Deterministic("two", pm.math.stack([x, 2 * x]))
        pm.Deterministic("three", pm.math.stack([x, 2 * x, -x]))
    posterior = quiet_fit(model, draws=10, chains=1)["posterior"]
    np.testing.assert_allclose(posterior["three"], posterior["x"].values[..., None] * [1, 2, -1])


def test_warnings_are_in_plain_words():
    draws = np.random.default_rng(0).normal(size=(4, 200)) + np.arange(4)[:, None]
    dims = ("chain", "draw")
    groups = {
        "posterior": xr.Dataset({"sd": (dims, draws), "fixed": (dims, np.ones((4, 200)))}),
        "sample_stats": xr.Dataset({"diverging": (dims, draws > 5)}),
    }
    with pytest.warns(wp.sampling.ConvergenceWarning) as caught:
        ConvergenceReport.on(compat.make_fit(groups)).warn()
    text = " ".join(str(warning.message) for warning in caught)
    assert f"diverged {(draws > 5).sum()} times" in text
    assert "chains disagree about sd:" in text
    assert "draws of sd are worth as few as" in text


def test_alpha_on_its_bound_gives_a_warning():
    alpha = np.random.default_rng(0).beta([1, 30], 1, size=(4, 1000, 2))
    coords = {"metric": ["free", "piled"]}
    groups = {
        "posterior": xr.Dataset({"alpha": (("chain", "draw", "metric"), alpha)}, coords),
        "constant_data": xr.Dataset(
            {"alpha_bound": ("metric", [1.0, 1.0]), "model_name": ["dissimilarity"]}, coords
        ),
    }
    with pytest.warns(UserWarning, match='piles up on its bound for "piled"') as caught:
        ConvergenceReport.on(compat.make_fit(groups)).warn()
    assert len(caught) == 1


def test_many_draws_are_stored_in_single_precision_and_too_many_are_refused(idata, monkeypatch):
    monkeypatch.setattr(memory, "DOUBLE_PRECISION_LIMIT", 1000)
    risks = quiet_fit(car(), 1)["posterior"]["relative_risk"]
    np.testing.assert_array_equal(risks, idata["posterior"]["relative_risk"].astype(np.float32))
    with pytest.raises(MemoryError, match="Keep draws times chains below"):
        wp.fit(car(), draws=10**10, progressbar=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must"),
        ({"chains": 1.5}, "chains must"),
        ({"sampler": "stan"}, "sampler must"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        wp.fit(car(), **options)


def test_an_impossible_start_is_named():
    with pm.Model() as model:
        pm.Poisson("count", pm.Exponential("rate", 1), observed=-1)
    with pytest.raises(ValueError, match='"count" is not finite'):
        wp.fit(model, progressbar=False)


def test_a_run_that_has_not_converged_is_repeated_for_longer(monkeypatch):
    model = car()
    monkeypatch.setattr(settings, "suggested", lambda _: {"draws": 60})
    assert quiet_fit(model)["posterior"].attrs["thin"] > 1
    assert quiet_fit(model, draws=60)["posterior"].attrs["thin"] == 1


def test_thinning_keeps_the_last_iteration_of_each_run(idata):
    thinned = quiet_fit(car(), 1, draws=250, thin=4)
    for group, name in (("posterior", "field"), ("sample_stats", "lp")):
        np.testing.assert_array_equal(thinned[group][name], idata[group][name][:, 3::4])


@pytest.mark.slow
def test_slices_squeezed_scalars_and_multivariate_observations():
    x, y = np.array([1.0, -1.0, 2.0]), np.array([[0.5, 1.0, 2.0], [1.5, -1.0, 0.0]])
    with pm.Model(coords={"row": [0, 1], "column": [0, 1, 2]}) as model:
        b = pm.Normal("b", shape=2)
        pm.Deterministic("first", pm.math.exp(b[:1]).squeeze())
        pm.MvNormal("y", b[:1] + b[1:] * x, tau=np.eye(3), observed=y, dims=("row", "column"))
    idata, design = quiet_fit(model), np.column_stack([np.ones(3), x])
    posterior = idata["posterior"]
    assert_mean(
        posterior["b"], np.linalg.solve(2 * design.T @ design + np.eye(2), design.T @ y.sum(0))
    )
    np.testing.assert_allclose(posterior["first"], np.exp(posterior["b"][..., 0]))
    assert idata["log_likelihood"]["y"].dims == ("chain", "draw", "row")


def test_dic_follows_observations_that_pm_observe_has_changed():
    counts = 2 * AREAS.table["deaths_1979"].to_numpy().astype(int)
    idata = quiet_fit(pm.observe(car(), {"observed": counts}), draws=100)
    mean = AREAS.table["expected_1979"].to_numpy() * idata["posterior"]["relative_risk"].to_numpy()
    deviance = -2 * stats.poisson(mean).logpmf(counts).sum(axis=2).mean()
    assert wp.posterior.dic(idata)["d_bar"] == pytest.approx(deviance)
