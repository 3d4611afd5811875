"""A mean that rests on a few extreme draws gives way to the median."""

import numpy as np
import pytest
from scipy import stats

import wombling_pymc as wp
from tests.posterior.test_prediction import AREAS, N, fit_with

QUANTILES = (np.arange(N) + 0.5) / N


def fit_in_which_area_1_has(draws):
    risks = np.ones((N, 4))
    risks[:, 1] = draws
    return fit_with(wp.models.car(AREAS, "a", "e"), relative_risk=risks)


@pytest.mark.parametrize(
    "draws",
    [np.r_[1e30, np.ones(N - 1)], stats.lognorm(2.5).ppf(QUANTILES)],
    ids=["one draw", "a mean inside its interval"],
)
def test_every_summary_has_the_median(draws):
    fit, median = fit_in_which_area_1_has(draws), np.median(draws)
    summary = wp.posterior.area_summary(fit, AREAS)
    assert summary["mean"].tolist() == pytest.approx([1, median, 1, 1])
    assert summary["sd"].isna().tolist() == [False, True, False, False]
    assert wp.posterior.predict(fit, AREAS)["mean"][1] == pytest.approx(
        median * AREAS.table["e"][1]
    )
    assert wp.posterior.boundaries(fit, AREAS)["blv"][0] == pytest.approx(np.median(abs(draws - 1)))


@pytest.mark.parametrize(
    ("family", "own"),
    [("negative_binomial", "dispersion"), ("zero_inflated_poisson", "zero_odds")],
)
def test_a_count_too_large_to_simulate_leaves_the_interval_as_it_is(family, own):
    risks = np.ones((N, 4))
    risks[0, 1] = 1e30
    model = wp.models.car(AREAS, "a", "e", family=family)
    fit = fit_with(model, relative_risk=risks, **{own: np.full(N, 0.5)})
    assert 50 < wp.posterior.predict(fit, AREAS).loc[1, "high"] < 500


def test_the_skewed_risk_of_an_area_without_cases_keeps_its_mean():
    draws = stats.gamma(0.1).ppf(QUANTILES)
    summary = wp.posterior.area_summary(fit_in_which_area_1_has(draws), AREAS)
    assert summary["mean"][1] == pytest.approx(draws.mean())
