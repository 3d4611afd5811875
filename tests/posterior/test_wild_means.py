"""The warning that a mean rests on a few extreme draws."""

import numpy as np
import pytest
from scipy import stats

import wombling_pymc as wp
from tests.posterior.test_prediction import AREAS, N, fit_with

READERS = [wp.posterior.area_summary, wp.posterior.boundaries, wp.posterior.predict]
QUANTILES = (np.arange(N) + 0.5) / N


def fit_in_which_area_1_has(draws):
    risks = np.random.default_rng(0).lognormal(0, 0.1, (N, 4))
    risks[:, 1] = draws
    return fit_with(wp.models.car(AREAS, "a", "e"), relative_risk=risks)


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    "draws",
    [np.r_[1e30, np.ones(N - 1)], stats.lognorm(2.5).ppf(QUANTILES)],
    ids=["one draw", "a mean inside its interval"],
)
def test_the_area_is_named_at_the_callers_line(read, draws):
    backwards = wp.Areas(AREAS.table[::-1])
    with pytest.warns(UserWarning, match=r"extreme draws in 1 area: 1\. ") as caught:
        read(fit_in_which_area_1_has(draws), backwards)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("family", "own"),
    [("negative_binomial", "dispersion"), ("zero_inflated_poisson", "zero_odds")],
)
def test_a_count_too_large_to_simulate_leaves_the_interval_as_it_is(family, own):
    risks = np.ones((N, 4))
    risks[0, 1] = 1e30
    model = wp.models.car(AREAS, "a", "e", family=family)
    fit = fit_with(model, relative_risk=risks, **{own: np.full(N, 0.5)})
    with pytest.warns(UserWarning, match="extreme draws"):
        row = wp.posterior.predict(fit, AREAS).loc[1]
    assert 50 < row["high"] < 500


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("read", READERS)
def test_the_skewed_risk_of_an_area_without_cases_is_not_wild(read):
    assert len(read(fit_in_which_area_1_has(stats.gamma(0.1).ppf(QUANTILES)), AREAS)) == 4


@pytest.mark.filterwarnings("error")
def test_the_median_is_safe():
    fit = fit_in_which_area_1_has(np.r_[1e30, np.ones(N - 1)])
    assert wp.posterior.boundaries(fit, AREAS, summary="median")["blv"].max() < 1
