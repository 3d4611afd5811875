"""Boundaries by period and their changes, from fits whose answers are known."""

import numpy as np
import pandas as pd
import pytest

import wombling_pymc as wp
from tests.periods.fits import AREAS, YEARS, fit_by_period, log_risks
from tests.synthetic_fits import differences, lognormal_risks, make_fit

FIT = fit_by_period()
GAPS = np.abs(differences(AREAS, log_risks()))


def touching(table, area):
    return (table["left"] == area) | (table["right"] == area)


def test_a_change_is_the_later_gap_less_the_earlier_draw_by_draw():
    table = wp.posterior.changes(FIT, AREAS, 2002, "2004", level=0.8)
    growth = (GAPS[..., 3] - GAPS[..., 1]).transpose(0, 2, 1).reshape(1000, -1)
    np.testing.assert_allclose(table["change"], growth.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(table["after"] - table["before"], table["change"], atol=1e-12)
    np.testing.assert_allclose(table[["low", "high"]].T, np.quantile(growth, [0.1, 0.9], axis=0))
    rising = (growth > 0).mean(axis=0)
    np.testing.assert_allclose(table["probability"], np.maximum(rising, 1 - rising))


def test_only_gaps_that_moved_get_a_verdict_while_the_whole_map_drifts():
    table = wp.posterior.changes(FIT, AREAS)
    assert (table.attrs["start"], table.attrs["end"]) == ("2001", "2003")
    moved = [touching(table, area) & (table["outcome"] == "lung") for area in (0, 15)]
    assert table["verdict"].tolist() == np.select(moved, ["widened", "narrowed"], "unsure").tolist()
    alone = wp.posterior.changes(FIT, AREAS, outcome="lung")
    assert alone["q_value"].tolist() == table["q_value"][: len(alone)].tolist()


@pytest.mark.parametrize(
    ("ends", "message"),
    [((2003, 2001), "must come before"), ((2003,), "must come before"), ((1999,), "2001, 2002")],
)
def test_bad_periods_are_named(ends, message):
    with pytest.raises(ValueError, match=message):
        wp.posterior.changes(FIT, AREAS, *ends)


def test_gaps_that_grow_from_a_smoothed_first_period_get_a_warning():
    fit = fit_by_period()
    fit["constant_data"]["stationary"] = 0
    with pytest.warns(UserWarning, match="stationary=True"):
        wp.posterior.changes(fit, AREAS, end=2004)
    assert len(wp.posterior.changes(fit, AREAS, 2002, 2004)) == 48


def test_segments_of_changes_join_the_borders_with_a_verdict():
    table = wp.posterior.changes(FIT, AREAS, outcome="lung")
    assert wp.posterior.segments(table, AREAS)["n_borders"].tolist() == [2, 2]


def test_a_fit_without_periods_has_no_changes():
    with pytest.raises(ValueError, match="no periods"):
        wp.posterior.changes(make_fit(AREAS, lognormal_risks(AREAS)), AREAS)


def test_each_period_has_its_boundaries_and_combining_leaves_out_the_forecast():
    edges = wp.posterior.boundaries(FIT, AREAS, on="log_risk", outcome="lung")
    np.testing.assert_allclose(edges["blv"], GAPS[:, :, 0].mean(axis=0).T.ravel())
    assert edges.groupby("time")["forecast"].all().tolist() == [False, False, False, True]
    always = wp.posterior.boundaries(FIT, AREAS, on="log_risk", outcome="lung", combine="all")
    np.testing.assert_allclose(always["blv"], GAPS[:, :, 0, :3].min(axis=2).mean(axis=0))
    mean = wp.posterior.boundaries(FIT, AREAS, on="log_risk", outcome="lung", combine="mean")
    assert mean["ratio"][0] == pytest.approx(np.exp(0.5), rel=0.005)


def test_dates_survive_a_file(tmp_path):
    dates = pd.to_datetime([f"{year}-07-01" for year in YEARS])
    wp.save_fit(fit_by_period(dates), tmp_path / "fit.nc")
    table = wp.posterior.changes(wp.load_fit(tmp_path / "fit.nc"), AREAS, dates[1], "2003-07-01")
    assert table["change"].equals(wp.posterior.changes(FIT, AREAS, 2002, 2003)["change"])


def test_raw_boundaries_are_those_of_each_period():
    edges = wp.posterior.raw_boundaries(AREAS, "cases", "e")
    for year, part in edges.groupby("time"):
        alone = wp.posterior.raw_boundaries(AREAS.in_period(year), "cases", "e")
        assert (
            part[["blv", "boundary"]].values.tolist() == alone[["blv", "boundary"]].values.tolist()
        )
