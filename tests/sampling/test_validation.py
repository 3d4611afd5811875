"""Leaving out groups, against dense algebra and against refits with blanked cells."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.sparse.csgraph import shortest_path

import wombling_pymc as wp
from tests import dense
from tests.cases import make_map
from tests.monte_carlo import critical_value, how_many, log_mean_and_error, quiet_fit
from wombling_pymc.distributions.observed import parts_of
from wombling_pymc.sampling.folds import folds

Y = np.r_[np.random.default_rng(0).normal(0, 1, 8), np.nan]
AREAS = wp.datasets.grid(3, 3).with_columns(y=Y, se=0.5, side=list("aab" * 3))
FIXED = {"sd": 1, "rho": 0.8, "intercept": pm.Normal.dist(0, 30)}
BUILDS = {
    "leroux": lambda a: wp.models.leroux(a, "y", None, (), "gaussian", FIXED, standard_error="se")
}


def validate(builds, areas, leave_out, seed=0):
    run = {"sampler": "laplace", "draws": how_many(2000), "progressbar": False}
    return wp.cross_validate(builds, areas, leave_out, random_seed=seed, **run)


@pytest.mark.samples
@pytest.mark.parametrize("leave_out", ["neighbors", "side"])
def test_it_agrees_with_the_dense_predictive_density(leave_out):
    covariance = dense.zero_sum_covariance(dense.leroux(AREAS.graph, 0.8)) + 900 + np.eye(9) / 4
    side = AREAS.table["side"].to_numpy()
    near = AREAS.graph.adjacency.toarray() + np.eye(9) > 0
    right = 0
    for i in range(8):
        seen = ~(near[i] if leave_out == "neighbors" else side == side[i]) & ~np.isnan(Y)
        gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen, i])
        sd = np.sqrt(covariance[i, i] - gain @ covariance[seen, i])
        right -= 2 * stats.norm(gain @ Y[seen], sd).logpdf(Y[i])
    runs = [validate(BUILDS, AREAS, leave_out, seed)["deviance"].item() for seed in range(6)]
    assert abs(np.mean(runs) - right) < critical_value(1, len(runs)) * stats.sem(runs)


@pytest.mark.samples
def test_the_last_period_is_forecast_as_by_a_fit_without_it():
    areas = wp.datasets.st_louis()
    areas = areas.subset(areas.ids[:20])
    table = areas.by_period[["homicides", "person_years"]].round().reset_index()
    last = table.iloc[:, 1] == areas.periods[-1]

    def build(areas):
        return wp.models.space_time(areas, "homicides", "person_years", family="binomial")

    def with_counts(counts):
        return areas.with_periods(table.assign(homicides=counts), *table.columns[[1, 0]])

    refit = quiet_fit(build(with_counts(table["homicides"].mask(last))), sampler="laplace")
    chances = refit["posterior"]["relative_risk"][..., -1] * refit["constant_data"]["baseline"]
    counts, trials = table.loc[last, ["homicides", "person_years"]].to_numpy().T
    terms = stats.binom(trials.astype(int), chances.values[0]).logpmf(counts)
    right, errors = np.array([log_mean_and_error(column) for column in terms.T]).T
    found = validate({"model": build}, with_counts(table["homicides"]), "last_period")
    # Both sides have about that error.
    allowed = critical_value(1) * np.sqrt(2 * (errors**2).sum())
    assert abs(found["deviance"].item() / 2 + right.sum()) < allowed


def test_every_area_is_judged_once_far_from_the_others_of_its_refit():
    areas = make_map("large").with_columns(y=3, e=3)
    plan, _ = folds(areas, parts_of(wp.models.iid(areas, "y", "e")).data, "neighbors")
    steps = shortest_path(areas.graph.adjacency, unweighted=True)
    assert sorted(np.concatenate([fold.judged for fold in plan])) == list(range(len(areas)))
    assert len(plan) < len(areas) / 2
    for hidden, judged in plan:
        np.testing.assert_array_equal(hidden[:, 0], steps[judged].min(axis=0) <= 1)
        assert hidden.mean() <= 0.1
        assert (steps[judged][:, judged] > 4).sum() == len(judged) * (len(judged) - 1)


@pytest.mark.parametrize(
    ("builds", "leave_out", "message"),
    [
        (BUILDS, "last_period", "two or more"),
        (BUILDS, ["all"] * 9, "holds all the data"),
        (BUILDS, [None, *"aaaabbbb"], "empty in 0"),
        ({"fixed": lambda _: BUILDS["leroux"](AREAS)}, "side", "areas that it is given"),
        (BUILDS | {"other": lambda a: BUILDS["leroux"](a.with_columns(y=-Y))}, "side", "different"),
        ({"edges": lambda a: wp.models.edge_car(a, "y", family="gaussian")}, "side", "outcomes"),
    ],
)
def test_what_would_mislead_is_refused(builds, leave_out, message):
    with pytest.raises(ValueError, match=message):
        validate(builds, AREAS, leave_out)
