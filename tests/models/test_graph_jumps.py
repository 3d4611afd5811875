"""The jump of the dissimilarity model between its nested graphs."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import wombling_pymc as wp
from benchmarks.hostile.truths import Ground, real_map
from tests import dense
from tests.monte_carlo import assert_mean, assert_same_mean, quiet_fit
from wombling_pymc.steps.finding import find_updates

pytestmark = pytest.mark.samples

AREAS = wp.datasets.grid(2, 4).with_columns(
    y=[9, 14, "0-2", 2, 20, np.nan, 0, 5], e=6.0, metric=[0, 1, 4, 6, 1, 3, 7, 7]
)


def build(**priors):
    return wp.models.dissimilarity(AREAS, "y", "e", priors=priors, metrics="metric", bound=0.9)


def normal_fit():
    return find_updates(build(), with_jumps=True)[0].update.normals[0]


def precision_of(normal, stage, precision):
    cut = 1 * (normal.graphs.weights(stage) == 0)
    return precision * dense.leroux(AREAS.graph, 0.99, cut)


def test_each_graphs_evidence_is_that_of_dense_algebra():
    normal = normal_fit()
    seen = normal.weight > 0
    gaps = []
    for precision in (0.5, 3.0):
        for stage, found in enumerate(normal.log_evidence(0, precision)):
            prior = np.linalg.inv(precision_of(normal, stage, precision))[np.ix_(seen, seen)]
            law = stats.multivariate_normal(cov=prior + np.diag(1 / normal.weight[seen]))
            right = law.logpdf(normal.target[0, seen] - normal.intercept)
            gaps.append(found - right)
    assert len(gaps) > 4
    assert np.ptp(gaps) < 1e-9


def test_if_the_data_were_normal_only_the_evidence_would_decide():
    normal = normal_fit()
    rng = np.random.default_rng(0)
    ends = (0, 2.0), (len(normal.graphs.masses) - 1, 5.0)
    field = rng.normal(size=8)
    field -= field.mean()
    by_row = [(normal.graphs.weights(stage), np.array([precision])) for stage, precision in ends]
    (moved,), level, log_ratio = normal.carry(
        field[None], 0.3, [True], by_row, np.random.default_rng(1)
    )
    assert moved.sum() == pytest.approx(0, abs=1e-12)

    def log_density(field, level, stage, precision):
        matrix = precision_of(normal, stage, precision)
        misfit = normal.weight @ (normal.target[0] - level - field) ** 2
        return dense.log_density(field, dense.zero_sum_covariance(matrix)) - misfit / 2

    def log_evidence(level, stage, precision):
        matrix = precision_of(normal, stage, precision)
        pull = normal.weight * (normal.target[0] - level)
        whole = matrix + np.diag(normal.weight)
        volume = np.linalg.slogdet(matrix)[1] - np.linalg.slogdet(whole)[1]
        return (volume + pull @ np.linalg.solve(whole, pull)) / 2

    rest = 0.3 - np.random.default_rng(1).standard_normal() / np.sqrt(8 * 0.01 * 2.0)
    gain = log_density(moved, level, *ends[1]) - log_density(field, 0.3, *ends[0])
    right = log_evidence(rest, *ends[1]) - log_evidence(rest, *ends[0])
    assert gain + log_ratio == pytest.approx(right)


@pytest.mark.parametrize(
    "prior",
    [
        {"sd": pm.Gamma.dist(4, 8)},
        pytest.param({"precision": 3.0}, marks=[pytest.mark.slow, pytest.mark.exhaustive]),
    ],
    ids=["sd", "fixed"],
)
def test_jumps_leave_the_posterior_of_plain_nuts_with_a_term_of_the_users(prior):
    model = build(intercept=pm.Normal.dist(0, 0.3), **prior)
    with model:
        pm.Potential("pull", -(model["field"][5] ** 2))
    jumping = quiet_fit(model, draws=3000)
    plain = quiet_fit(model, draws=3000, sampler="nutpie", target_accept=0.95)
    assert jumping["sample_stats"]["jumped"].mean() > 0.05
    assert "jumped" not in plain["sample_stats"]
    for name in ("alpha", "sd", "intercept", "field"):
        assert_same_mean(jumping["posterior"][name], plain["posterior"][name])


@pytest.mark.slow
def test_two_metrics_shared_by_outcomes_in_uneven_periods_have_the_exact_posterior():
    years, rng = np.array([1, 2, 4, 5]), np.random.default_rng(0)
    errors = rng.uniform(0.2, 0.6, 32)
    values = np.tile(0.5 * (AREAS.table["metric"] > 3), (2, 4)) + rng.normal(0, errors, (2, 32))
    values[:, 24:] = values[0, 3] = np.nan  # a forecast, and a missing cell
    cells = pd.MultiIndex.from_product([years, AREAS.ids], names=["year", "id"])
    table = pd.DataFrame({"a": values[0], "b": values[1], "se": errors}, cells)
    metrics = {"first": [1, 3, 1, 2, 2, 3, 1, 2, 4, 0], "second": [2, 0, 1, 3, 1, 0, 2, 1, 1, 3]}
    priors = {"sd": pm.Gamma.dist(4, 12), "rho_time": pm.Beta.dist(3, 3)}
    priors["intercept"] = pm.Normal.dist(0, 0.3)
    options = {"metrics": metrics, "bound": 0.25, "scale": False, "standard_error": "se"}
    areas = AREAS.with_periods(table, "year", "id")
    model = wp.models.dissimilarity(areas, ["a", "b"], None, (), "gaussian", priors, **options)

    nodes = (np.arange(500) + 0.5) / 2000
    alphas = np.stack(np.meshgrid(nodes, nodes * (1 + 1e-6)), axis=-1).reshape(-1, 2)
    is_cut = alphas @ np.array(list(metrics.values())) > np.log(2)
    cuts, counts = np.unique(is_cut.astype(int), axis=0, return_counts=True)
    sd, rho = np.meshgrid(np.linspace(0.01, 1.2, 60), np.linspace(0.025, 0.975, 20))
    log_prior = stats.gamma(4, scale=1 / 12).logpdf(sd) + stats.beta(3, 3).logpdf(rho)
    centring = np.eye(24) - 1 / 24
    in_time = rho[:, :1, None] ** abs(years[:3, None] - years[:3]) / (1 - rho[:, :1, None] ** 2)

    def log_joint(cut, y):
        in_space = np.linalg.inv(dense.leroux(AREAS.graph, 0.99, cut))
        field = centring @ np.kron(in_time, in_space) @ centring
        whole = sd[..., None, None] ** 2 * field[:, None] + 0.3**2 + np.diag(errors[:24] ** 2)
        seen = np.flatnonzero(~np.isnan(y))
        whole = whole[..., seen[:, None], seen]
        squares = np.linalg.solve(whole, y[seen]) @ y[seen]
        return log_prior - (np.linalg.slogdet(whole)[1] + squares) / 2

    joint = np.array([[log_joint(cut, y) for y in values] for cut in cuts])
    chances = softmax(np.log(counts) + logsumexp(joint, axis=(2, 3)).sum(axis=1))
    given_cut = softmax(joint, axis=(2, 3))
    idata = quiet_fit(model, draws=2000, chains=2)
    assert idata["sample_stats"]["jumped"].mean() > 0.05
    assert_mean(idata["posterior"]["cut"], chances @ cuts)
    for name, grid in {"sd": sd, "rho_time": rho}.items():
        assert_mean(idata["posterior"][name], chances @ (given_cut * grid).sum(axis=(2, 3)))


@pytest.mark.slow
def test_shared_cuts_reach_the_peak_that_each_outcome_prefers():
    """Without jumps, chains stay where 34 borders are cut and the field is twice as rough."""
    ground = Ground(*real_map("North Carolina"), rng := np.random.default_rng(5))
    step = ground.patches(2, 2, 2)
    columns = dict(zip("abc", rng.poisson(15 * np.exp(step), (3, len(step))), strict=True))
    areas = ground.areas.with_columns(e=15.0, metric=step + 0.15 * ground.noise(), **columns)

    def cuts(outcome):
        idata = quiet_fit(wp.models.dissimilarity(areas, outcome, "e", metrics="metric"), draws=300)
        return idata["posterior"]["cut"].sum("border").median("draw").to_numpy()

    apart = [cuts(name) for name in columns]
    assert np.min(apart) > 60
    assert cuts(list(columns)).min() > 60


@pytest.mark.filterwarnings("ignore:The (chains|draws|sampler)", "ignore:alpha piles")
def test_a_sampler_without_jumps_warns():
    model = build(intercept=pm.Normal.dist(0, 0.3), sd=pm.Gamma.dist(4, 8))
    with model:
        pm.Potential("pull", -(model["field"][5] ** 2))  # the form that is compiled already
    with pytest.warns(wp.sampling.ConvergenceWarning, match="cannot jump"):
        wp.fit(model, draws=50, chains=1, sampler="nutpie", random_seed=0, progressbar=False)


def test_a_copy_keeps_the_jump_and_a_fixed_intercept_loses_it():
    assert len(find_updates(build().copy(), with_jumps=True)) == 1
    assert not find_updates(build())
    assert not find_updates(build(intercept=0.0), with_jumps=True)


@pytest.mark.slow
def test_a_jump_beyond_the_bounds_of_a_prior_is_refused():
    """Most proposals leave so narrow a range. Falling back on pm.sample warns, which fails here."""
    cells = pd.MultiIndex.from_product([[1, 2, 3], AREAS.ids], names=["year", "id"])
    counts = np.random.default_rng(0).poisson(6, (24, 2))
    areas = AREAS.with_periods(pd.DataFrame(counts, cells, ["a", "b"]), "year", "id")
    priors = {"sd": pm.Uniform.dist(0.29, 0.31)}
    model = wp.models.dissimilarity(areas, ["a", "b"], "e", priors=priors, metrics="metric")
    idata = quiet_fit(model, draws=100, tune=100, chains=1)
    assert np.isfinite(idata["posterior"]["relative_risk"]).all()
    assert 0 < idata["sample_stats"]["jumped"].mean() < 1
