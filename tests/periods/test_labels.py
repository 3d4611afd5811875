"""Periods written in many forms get their true order and spacing, or an error. Never another."""

import datetime

import numpy as np
import pandas as pd
import pytest

import wombling_pymc as wp
from wombling_pymc._design.cells import Cells
from wombling_pymc._design.designs import design_matrix
from wombling_pymc.geography.periods import Periods

GRID = wp.Areas(wp.datasets.grid(1, 2).table.assign(zone=["a", "b"]), id="zone")
DAYS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d%m%Y", "%d %b %Y", "%B %d, %Y"]
MONTHS = ["%Y-%m", "%m/%Y", "%Y%m", "%m%Y", "%b %Y", "%Y %B", "%YM%m", "%Y.%m", "%b-%y"]
WEEKS = ["%G-W%V", "%GW%V", "week %V, %G", "W%V %G"]


def month(k):
    return datetime.date(1995 + k // 12, k % 12 + 1, 1)


def week(k):
    return datetime.date(1998, 1, 5) + datetime.timedelta(weeks=k)


FORMS = {
    **{f"days as {form}": lambda k, f=form: f"{week(k):{f}}" for form in DAYS},
    **{f"months as {form}": lambda k, f=form: f"{month(k):{f}}" for form in MONTHS},
    **{f"weeks as {form}": lambda k, f=form: f"{week(k):{f}}" for form in WEEKS},
    "months as numbers": lambda k: int(f"{month(k):%Y%m}"),
    "quarters": lambda k: f"{1995 + k // 4}Q{k % 4 + 1}",
    "quarters first": lambda k: f"Q{k % 4 + 1}/{1995 + k // 4}",
    "years": lambda k: 1900 + k,
    "winters": lambda k: f"{1900 + k}/{(k + 1) % 100:02}",
    "spans": lambda k: f"{1500 + 5 * k}-{1504 + 5 * k}",
    "waves": lambda k: f"wave {k + 1}",
}


@pytest.mark.parametrize("form", FORMS)
def test_labels_get_their_true_order_and_gaps_or_an_error(form):
    rng = np.random.default_rng(list(form.encode()))
    read = 0
    for _ in range(60):
        gaps = np.r_[1, rng.choice([1, 1, 1, 2], rng.integers(2, 14))]
        steps = rng.integers(100) + np.r_[0, gaps.cumsum()]
        order = rng.permutation(len(steps))
        labels = pd.Series([FORMS[form](int(k)) for k in steps[order]], name="when")
        try:
            periods, positions = Periods.of(labels)
        except ValueError as error:
            assert "time_format" in str(error)  # noqa: PT017
            continue
        assert positions.tolist() == order.tolist(), sorted(labels)
        np.testing.assert_allclose(
            periods.gaps / periods.gaps[0], gaps, err_msg=str(sorted(labels))
        )
        read += 1
    assert read > 30 or "%y" in form  # "Mar-01" may be a day


def test_a_format_settles_which_number_is_the_month():
    labels = pd.Series(["03/04/2020", "04/03/2020"], name="when")
    assert Periods.of(labels, "%d/%m/%Y")[1].tolist() == [1, 0]
    assert Periods.of(labels, "%m/%d/%Y")[1].tolist() == [0, 1]


def test_spans_that_overlap_are_refused():
    with pytest.raises(ValueError, match="overlap"):
        Periods.of(pd.Series(["2001-2005", "2002-2006", "2003-2007"], name="when"))


def test_periods_from_a_year_and_a_week():
    table = pd.DataFrame({"year": [2021, 2020, 2020], "week": [1, 53, 51], "cases": [3, 2, 1]})
    areas = GRID.with_periods(table.merge(GRID.ids.to_frame(), "cross"), ["year", "week"])
    assert areas.by_period.loc["a", "cases"].to_dict() == {
        "2020-W51": 1,
        "2020-W53": 2,
        "2021-W01": 3,
    }


@pytest.mark.parametrize("prefix", ["cases_", "Cases ", ""])
def test_a_column_for_each_period(prefix):
    table = pd.DataFrame({"zone": ["b", "a"], f"{prefix}2011": [4, 2], f"{prefix}2010": [3, 1]})
    found = wp.read_areas(GRID.table, table, "zone", time="year", wide="cases").by_period["cases"]
    assert found.to_dict() == {("a", 2010): 1, ("a", 2011): 2, ("b", 2010): 3, ("b", 2011): 4}


def test_a_trend_counts_time_and_not_digits():
    table = pd.DataFrame({"month": [202011, 202012, 202101, 202103], "cases": [1, 2, 3, 4]})
    areas = GRID.with_periods(table.merge(GRID.ids.to_frame(), "cross"), "month")
    assert np.diff(np.unique(design_matrix(Cells.of(areas), "month"))).tolist() == [1, 1, 2]


def test_a_wide_table_keeps_its_flags():
    cells = {"cases_2010": [None, 7], "flag_2010": ["Suppressed", ""], "cases_2011": [5, 6]}
    table = pd.DataFrame({"zone": ["a", "b"], **cells})
    areas = wp.read_areas(GRID.table, table, "zone", time="year", wide="cases")
    assert areas.by_period.loc[("a", 2010), "cases"] == "suppressed"


def test_an_omitted_row_gets_what_its_period_has():
    table = pd.DataFrame(
        {"zone": [*"aba"], "year": [2020, 2020, 2021], "week": [53, 53, 1], "y": 4}
    )
    areas = wp.read_areas(GRID.table, table, "zone", time=["year", "week"], omitted={"y": 0})
    assert areas.by_period.loc[("b", "2021-W01"), ["year", "y"]].tolist() == [2021, 0]
