"""Knorr-Held's models against dense algebra, on a map in pieces and with uneven periods."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import wombling_pymc as wp
from tests import dense
from tests.monte_carlo import assert_mean, critical_value, log_mean_and_error, quiet_fit
from wombling_pymc._gaussian.walks import walk_courses

YEARS = np.array([2001, 2002, 2004, 2005, 2006])  # the last is a forecast
SEEN = YEARS < 2006
FIXED = {"sd": 0.7, "trend_sd": 2.0, "interaction_sd": 0.4, "intercept": pm.Normal.dist(0, 30)}
PIECES = wp.datasets.grid(3, 3).with_edges(remove=[(5, 8), (7, 8), (0, 3), (1, 4), (2, 5)])


def in_years(areas, y):
    table = pd.DataFrame(y, areas.ids, YEARS).rename_axis(index="id", columns="year")
    table = table.stack(future_stack=True).rename("y").reset_index()
    return areas.with_periods(table, "year", "id").with_columns(se=0.5)


def walk_covariance(order):
    """The inverse of the textbook's precision, which is singular, less what that leaves open."""
    gaps = np.diff(YEARS)
    steps = np.diff(np.eye(len(YEARS)), axis=0) / gaps[:, None]
    variances = 1 / gaps
    if order == 2:
        steps, variances = np.diff(steps, axis=0), (gaps[1:] + gaps[:-1]) / 2
    null = np.vander(YEARS - YEARS[SEEN].mean(), order)
    project = np.eye(len(YEARS)) - null @ np.linalg.pinv(null * SEEN[:, None])
    return project @ np.linalg.pinv(steps.T / variances @ steps) @ project.T


@pytest.mark.parametrize("order", [1, 2])
def test_the_courses_add_up_to_a_random_walk(order):
    courses = walk_courses(YEARS.astype(float), SEEN, order)
    walk = courses[:, : len(YEARS) - order]
    np.testing.assert_allclose(walk @ walk.T, walk_covariance(order), atol=1e-12)
    gram = courses[SEEN].T @ courses[SEEN]
    np.testing.assert_allclose(gram, np.diag(np.diag(gram)), atol=1e-12)


def prior_covariance(areas, interaction, order, unit):
    graph, slope = areas.graph, np.outer(*[YEARS - YEARS[SEEN].mean()] * 2) * (order == 2)
    icar, levels = np.linalg.pinv(dense.intrinsic(graph)), unit**2 * dense.level_covariance(graph)
    walk, everywhere, always = walk_covariance(order), np.ones((9, 9)), np.ones((5, 5))
    total = np.kron(0.49 * icar + levels, always) + np.kron(
        everywhere, 900 + 4 * walk + unit**2 * slope
    )
    if interaction == "none":
        return total
    in_time, slope = (walk, slope) if interaction in ("II", "IV") else (np.eye(5), 0 * slope)
    if interaction in ("I", "II"):
        return total + np.kron(np.eye(9), 0.16 * in_time + 0.04 * slope)
    return total + np.kron(icar, 0.16 * in_time + 0.04 * slope) + np.kron(levels, in_time + slope)


def fit(areas, interaction, order, y, **options):
    priors = FIXED | ({"slope_sd": 0.2} if order == 2 and interaction in ("II", "IV") else {})
    priors = {k: v for k, v in priors.items() if (k, interaction) != ("interaction_sd", "none")}
    model = wp.models.space_time(
        in_years(areas, y),
        "y",
        family="gaussian",
        standard_error="se",
        priors=priors,
        interaction=interaction,
        trend=f"rw{order}",
    )
    return quiet_fit(model, **({"sampler": "laplace"} | options))


Y = np.where(SEEN, np.random.default_rng(0).normal(0, 1, (9, 5)), np.nan)
Y[4, 1] = np.nan
KNOWN = ~np.isnan(Y.ravel())


@pytest.mark.parametrize(
    ("interaction", "order", "sampler"),
    [
        *((kind, 1, "laplace") for kind in ("none", "I", "II", "III", "IV")),
        *((kind, 2, "laplace") for kind in ("II", "IV")),
        pytest.param("IV", 2, "auto", marks=pytest.mark.slow),
    ],
)
def test_the_posterior_and_the_forecast_are_the_dense_ones(interaction, order, sampler):
    prior = prior_covariance(PIECES, interaction, order, np.nanstd(Y))
    gain = prior[:, KNOWN] @ np.linalg.inv(prior[KNOWN][:, KNOWN] + np.eye(KNOWN.sum()) / 4)
    drawn = fit(PIECES, interaction, order, Y, sampler=sampler)["posterior"]["relative_risk"].values
    away = drawn.reshape(1, -1, Y.size) - gain @ Y.ravel()[KNOWN]
    assert_mean(away, 0)
    assert_mean(away[..., :, None] * away[..., None, :], prior - gain @ prior[KNOWN])


@pytest.mark.parametrize(("interaction", "order"), [("I", 1), ("II", 2), ("III", 1), ("IV", 1)])
def test_loo_is_the_dense_one(interaction, order):
    prior = prior_covariance(PIECES, interaction, order, np.nanstd(Y))
    precision = np.linalg.inv(prior[KNOWN][:, KNOWN] + np.eye(KNOWN.sum()) / 4)
    diagonal = np.diag(precision)
    right = stats.norm(0, diagonal**-0.5).logpdf(precision @ Y.ravel()[KNOWN] / diagonal)
    idata = fit(PIECES, interaction, order, Y, draws=16_000)
    terms = wp.posterior.integrated_log_likelihood(idata)["log_likelihood"]["observed"].values[0]
    inverse, errors = np.array([log_mean_and_error(-column) for column in terms.T]).T
    assert np.all(np.abs(inverse + right) < critical_value(len(right)) * errors)


def test_only_the_second_order_continues_a_trend():
    y = np.where(SEEN, 10.0 * (YEARS - 2001) + np.zeros((9, 1)), np.nan)
    forecasts = [fit(PIECES, "II", order, y)["posterior"]["relative_risk"] for order in (1, 2)]
    level, sloping = (float(x[..., -1].mean()) for x in forecasts)
    assert (round(level), round(sloping)) == (40, 50)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interaction": "V"}, '"III" or "IV"'),
        ({"trend": "rw2"}, "with interaction="),
        ({"interaction": "I", "trend": "rw3"}, "rw1"),
        ({"interaction": "I", "stationary": False}, "for the AR"),
        ({"correlated": True}, "two or more"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        wp.models.space_time(in_years(PIECES, Y), "y", family="gaussian", **options)


def test_too_many_periods_for_a_walk_in_each_area_are_refused():
    table = pd.MultiIndex.from_product([PIECES.ids, range(1, 301)], names=["id", "t"]).to_frame(
        False
    )
    areas = PIECES.with_periods(table.assign(y=table["t"] % 5, e=2), "t", "id")
    with pytest.raises(ValueError, match="at most 188 periods"):
        wp.models.space_time(areas, "y", "e", interaction="II")
