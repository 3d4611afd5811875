import numpy as np
import pandas as pd
import pymc as pm
import pytest

import wombling_pymc as wp
from tests.monte_carlo import assert_mean, quiet_fit

pytestmark = pytest.mark.samples

GRID = wp.datasets.grid(5, 5)
AGES = ["young", "old"]
RATES = np.array([0.002, 0.03])
PRIORS = {"sd": 0.3, "intercept": pm.Normal.dist(0, 0.1)}


def simulated(rng):
    people = rng.integers(200, 5000, (25, 2))
    truth = RATES * np.exp(rng.normal(0, 0.1, 2) + rng.normal(0, 0.3, (25, 2)))
    table = {"": rng.poisson(people * truth), "n_": people, "e_": people * RATES}
    columns = {p + age: x[:, k] for p, x in table.items() for k, age in enumerate(AGES)}
    return GRID.with_columns(**columns), truth


def fit(areas, **options):
    model = wp.models.iid(areas, AGES, ["e_young", "e_old"], priors=PRIORS)
    return quiet_fit(model, sampler="laplace", **options)


def test_the_intervals_cover_the_true_rates():
    rng = np.random.default_rng(0)
    covered = []
    for seed in range(40):
        areas, truth = simulated(rng)
        idata = fit(areas, random_seed=seed, draws=400)
        rates = wp.posterior.standardize(idata, areas, [85, 15], population=["n_young", "n_old"])
        table = wp.posterior.area_summary(idata, areas, on=rates, level=0.8)
        true = 1e5 * truth @ [0.85, 0.15]
        covered.append(np.mean((table["low"] < true) & (true < table["high"])))
    assert_mean([covered], 0.8)
    assert {"high", "low"} <= set(table["status"])


def test_a_binomial_fit_in_time_needs_no_population():
    areas = simulated(np.random.default_rng(1))[0]
    table = pd.DataFrame(areas.table[[*AGES, "n_young", "n_old"]]).rename_axis("id").reset_index()
    later = table.assign(t=2, young=table["young"] + 1, old=table["old"] + 1)
    areas = GRID.with_periods(pd.concat([table.assign(t=1), later]), "t", "id")
    priors = {"sd": 1, "rho": 0.5, "rho_time": 0.5}
    model = wp.models.space_time(areas, AGES, ["n_young", "n_old"], (), "binomial", priors)
    idata = quiet_fit(model, sampler="laplace", draws=200)
    rates = wp.posterior.standardize(idata, areas, {"old": 1}, per=1000)
    at = idata["posterior"].sel(outcome="old")
    np.testing.assert_allclose(rates, 1000 / (1 + np.exp(-at["field"] - at["intercept"])))
    assert len(wp.posterior.boundaries(idata, areas, on=rates)) == 2 * len(areas.edges)


@pytest.mark.parametrize(
    ("weights", "population", "message"),
    [
        ([1, 1], None, "Give population="),
        ([1], ["n_young", "n_old"], "for each of young, old"),
        ({"middle": 1}, ["n_young", "n_old"], "names middle"),
        ([1, -1], ["n_young", "n_old"], "none negative"),
        ([1, 1], {"old": "n_old"}, "no column for young"),
        ({"old": 1, "young": 3}, ["n_old", "n_young"], "Give a dict"),
    ],
)
def test_weights_and_people_must_match_the_outcomes(weights, population, message):
    areas = simulated(np.random.default_rng(0))[0]
    with pytest.raises(ValueError, match=message):
        wp.posterior.standardize(fit(areas, draws=10), areas, weights, population=population)
