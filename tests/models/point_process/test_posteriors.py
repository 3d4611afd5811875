"""What the point-process models infer. These sample, and so compile."""

import numpy as np
import pymc as pm
import pytest
import shapely
from scipy import stats

import wombling_pymc as wp
from tests.point_fits import AREAS, CASES, TERMS
from wombling_pymc.sampling.convergence import entrywise

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*knots are too few")]


def fitted(model, seed=1, **options):
    return wp.fit(model, random_seed=seed, progressbar=False, **options)


def assert_same_posterior(first, second, names):
    """Means and mean absolute deviations agree within Monte Carlo error, over all entries."""
    for name in names:
        pair = [fit["posterior"][name].to_numpy() for fit in (first, second)]
        pair = [draws.reshape(*draws.shape[:2], -1) for draws in pair]
        middle = np.median(pair[0], axis=(0, 1))
        for a, b in (pair, [np.abs(draws - middle) for draws in pair]):
            error = np.sqrt(sum(x.var(axis=(0, 1)) / entrywise(x)[1] for x in (a, b)))
            assert np.abs((a.mean(axis=(0, 1)) - b.mean(axis=(0, 1))) / error).max() < 4.5, name


@pytest.mark.parametrize("mark", [None, pytest.param("mark", marks=pytest.mark.exhaustive)])
def test_with_areal_covariates_it_is_the_model_of_the_counts(mark):
    options = {"covariates": ["poor"], "priors": {"coefficients": pm.Normal.dist(0, 2)}}
    model = wp.models.areal_point_process(AREAS, CASES, population="people", mark=mark, **options)
    counts = CASES.groupby(["area", "mark"], observed=False).size().unstack()
    counts["all"] = counts.sum(axis=1)
    share = AREAS.table["people"] / AREAS.table["people"].sum()
    areas = AREAS.with_columns(**counts, **{f"e_{k}": share * counts[k].sum() for k in counts})
    if mark:
        other = wp.models.miar(areas, ["a", "b"], ["e_a", "e_b"], **options)
    else:
        other = wp.models.car(areas, "all", "e_all", **options)
    names = ["relative_risk", "field", "coefficients", "sd"]
    assert_same_posterior(fitted(model), fitted(other), names)


@pytest.mark.exhaustive
def test_plain_pm_sample_gives_the_same_posterior():
    model = wp.models.predictive_point_process(AREAS, CASES, population="people", knots=12)
    options = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    plain = pm.sample(600, tune=400, model=model, nuts_sampler="pymc", **options)
    ours = fitted(model)
    assert_same_posterior(plain, ours, ["relative_risk", "knot_values", "sd"])
    tiled = fitted(wp.models.areal_point_process(AREAS, CASES, population="people"))
    with pytest.warns(UserWarning, match="LOO is unreliable"):  # each area has its own effect
        table = wp.posterior.compare({"plain": plain, "tiled": tiled})
    assert set(table.index) == {"plain", "tiled"}
    assert tiled["log_likelihood"]["area_log_likelihood"].shape[2:] == (len(AREAS),)


@pytest.mark.filterwarnings("ignore::wombling_pymc.sampling.ConvergenceWarning")
def test_intervals_cover_the_coefficients():
    truth = {"poor": 0.3, "distance": -0.2, "age": 0.02, "sex[m]": -0.4}
    truth |= {"age:distance": 0.005, "sex[m]:poor": 0.2}
    rng, covered = np.random.default_rng(0), []
    for seed in range(40):
        # Random waves whose spectrum is that of the squared exponential with a range of 2.5.
        waves, phases = rng.normal(0, 0.98, (2, 50)), rng.uniform(0, 2 * np.pi, 50)

        def residual(points, waves=waves, phases=phases):
            return 0.08 * np.cos(points.get_coordinates().to_numpy() @ waves + phases).sum(axis=1)

        cases = wp.points.simulate(
            AREAS, intercept=-2, coefficients=truth, residual=residual, random_seed=rng, **TERMS
        )
        model = wp.models.predictive_point_process(
            AREAS, cases, knots=16, kernel="squared_exponential", **TERMS
        )
        draws = fitted(model, seed, chains=1, draws=500, tune=200)["posterior"]["coefficients"]
        low, high = (
            draws.sel(covariate=list(truth)).quantile([0.025, 0.975], ("chain", "draw")).values
        )
        covered.append((low < list(truth.values())) & (high > list(truth.values())))
    assert stats.binomtest(int(np.sum(covered)), np.size(covered), 0.95).pvalue > 0.001


@pytest.mark.filterwarnings("ignore::wombling_pymc.sampling.ConvergenceWarning")
def test_a_cliff_is_flagged_and_flat_ground_is_not():
    areas = wp.datasets.grid(6, 6).with_columns(people=1000, east=lambda t: 1.0 * (t["column"] > 2))
    lines = [shapely.LineString([(x, 1), (x, 5)]) for x in (3, 1, 5)]
    flagged = []
    for seed in range(10):
        cases = wp.points.simulate(
            areas, population="people", intercept=-3, residual="east", random_seed=seed
        )
        model = wp.models.predictive_point_process(areas, cases, population="people", knots=49)
        tested = wp.posterior.curves(fitted(model, seed, chains=1, draws=500, tune=200), lines)
        assert tested["low"][0] > 0
        flagged += tested["boundary"][1:].tolist()
    assert sum(flagged) <= stats.binom(len(flagged), 0.05).ppf(0.999)
