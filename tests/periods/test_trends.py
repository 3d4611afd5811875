"""Slopes of gaps, and their changes between windows."""

import numpy as np
import pandas as pd
import pytest

import wombling_pymc as wp
from tests.monte_carlo import quiet_fit

GRID = wp.datasets.grid(3, 4)
YEARS = np.array([2000, 2001, 2002, 2004, 2005, 2006, 2007, 2008])  # the last is a forecast
EAST = GRID.table["column"].to_numpy() > 1
ACROSS = EAST[GRID.graph.left] != EAST[GRID.graph.right]


@pytest.fixture(scope="module")
def fitted():
    log_risk = np.outer(0.6 - 0.05 * (YEARS - 2000), EAST)
    counts = np.random.default_rng(0).poisson(500 * np.exp(log_risk)).astype(float)
    counts[-1] = counts[2, 1] = np.nan
    cells = pd.MultiIndex.from_product([YEARS, GRID.ids], names=["year", "id"])
    areas = GRID.with_periods(pd.DataFrame({"y": counts.ravel(), "e": 600}, cells), "year", "id")
    return quiet_fit(wp.models.space_time(areas, "y", "e"), sampler="laplace", draws=1000), areas


def gaps(fitted):
    return wp.posterior.blv(*fitted, on="log_risk", signed=True).stack(sample=["chain", "draw"])


def test_a_trend_is_the_least_squares_line_through_the_periods_with_data(fitted):
    table = wp.posterior.changes(*fitted, trend=True)
    line = gaps(fitted).sel(time=YEARS[:-1]).polyfit("time", 1)["polyfit_coefficients"]
    first, last = (abs(line.sel(degree=1) * year + line.sel(degree=0)) for year in (2000, 2007))
    np.testing.assert_allclose(table["slope"], (last - first).mean("sample") / 7, atol=1e-8)
    assert (table["verdict"][ACROSS] == "narrowed").all()
    assert (table["verdict"][~ACROSS] != "unsure").sum() <= 1  # the rule allows a false one


def test_a_model_without_interaction_finds_no_trend(fitted):
    areas = fitted[1]
    idata = quiet_fit(wp.models.space_time(areas, "y", "e", interaction="none"), sampler="laplace")
    table = wp.posterior.changes(idata, areas, trend=True)
    assert set(table["change"]) == {0}
    assert set(table["verdict"]) == {"unsure"}


def test_windows_compare_mean_gaps(fitted):
    table = wp.posterior.changes(*fitted, [2000, 2001, 2002], [2006, 2007])
    before = abs(gaps(fitted).sel(time=[2000, 2001, 2002]).mean("time")).mean("sample")
    np.testing.assert_allclose(table["before"], before)
    assert table["has_data"].all()
    assert (table["verdict"][ACROSS] == "narrowed").all()
    assert table.attrs["end"] == "2006 and 2007"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": [2000, 2005], "end": [2004, 2007]}, "must come before"),
        ({"start": []}, "empty list"),
        ({"start": [2000, 2001], "trend": True}, "no lists"),
        ({"start": 2007, "end": 2008, "trend": True}, "two periods or more"),
    ],
)
def test_what_has_no_answer_is_refused(fitted, options, message):
    with pytest.raises(ValueError, match=message):
        wp.posterior.changes(*fitted, **options)
