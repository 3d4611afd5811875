"""The jump of the dissimilarity model between its nested graphs."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import wombling_pymc as wp
from tests import dense
from tests.monte_carlo import assert_same_mean, quiet_fit
from wombling_pymc.steps.finding import find_updates

pytestmark = pytest.mark.samples

AREAS = wp.datasets.grid(2, 4).with_columns(
    y=[9, 14, "0-2", 2, 20, np.nan, 0, 5], e=6.0, metric=[0, 1, 4, 6, 1, 3, 7, 7]
)


def build(**priors):
    return wp.models.dissimilarity(AREAS, "y", "e", priors=priors, metrics="metric", bound=0.9)


def normal_fit():
    return find_updates(build(), with_jumps=True)[0].update.normal


def precision_of(normal, stage, precision):
    cut = 1 * (normal.graphs.weights(stage) == 0)
    return precision * dense.leroux(AREAS.graph, 0.99, cut)


def test_each_graphs_evidence_is_that_of_dense_algebra():
    normal = normal_fit()
    seen = normal.weight > 0
    gaps = []
    for precision in (0.5, 3.0):
        for stage, found in enumerate(normal.log_evidence(precision)):
            prior = np.linalg.inv(precision_of(normal, stage, precision))[np.ix_(seen, seen)]
            law = stats.multivariate_normal(cov=prior + np.diag(1 / normal.weight[seen]))
            right = law.logpdf(normal.target[seen] - normal.intercept)
            gaps.append(found - right - np.log(normal.graphs.masses[stage]))
    assert len(gaps) > 4
    assert np.ptp(gaps) < 1e-9


def test_if_the_data_were_normal_only_the_evidence_would_decide():
    normal = normal_fit()
    rng = np.random.default_rng(0)
    ends = (0, 2.0), (len(normal.graphs.masses) - 1, 5.0)
    field = rng.normal(size=8)
    field -= field.mean()
    moved, level, log_ratio = normal.carry(field, 0.3, *ends, np.random.default_rng(1))
    assert moved.sum() == pytest.approx(0, abs=1e-12)

    def log_density(field, level, stage, precision):
        matrix = precision_of(normal, stage, precision)
        misfit = normal.weight @ (normal.target - level - field) ** 2
        return dense.log_density(field, dense.zero_sum_covariance(matrix)) - misfit / 2

    def log_evidence(level, stage, precision):
        matrix = precision_of(normal, stage, precision)
        pull = normal.weight * (normal.target - level)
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
