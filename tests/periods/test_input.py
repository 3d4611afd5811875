"""Long tables: the order of their periods, their gaps, and their faults."""

import numpy as np
import pandas as pd
import pytest

import wombling_pymc as wp
from wombling_pymc.geography.periods import Periods

GRID = wp.Areas(wp.datasets.grid(2, 3).table.assign(zone=list("abcdef")), id="zone")


def long_table(periods=(2001, 2002, 2003)):
    rows = [(zone, time) for time in periods for zone in GRID.ids]
    table = pd.DataFrame(rows, columns=["zone", "year"])
    table["people"] = np.tile(1000 * np.arange(1, 7), len(periods))
    return table.assign(cases=10 + np.arange(len(table)), x=np.sin(np.arange(len(table))))


@pytest.mark.parametrize(
    ("labels", "gaps"),
    [
        ([2001, 2002, 2004, 2005], [1, 2, 1]),
        ([1990, 1995, 2000], [1, 1]),
        ([201911, 201912, 202001], [1, 1]),
        (["9", "10", "11"], [1, 1]),
        (["wave 9", "wave 10", "wave 12"], [1, 2]),
        (["2019-Q3", "2019-Q4", "2020-Q1"], [1, 1]),
        (["Q4 2019", "Q1 2020", "Q3 2020"], [1, 2]),
        (["2020-W52", "2020-W53", "2021-W01"], [1, 1]),
        (["Nov 2019", "Dec 2019", "Jan 2020"], [1, 1]),
        (["1974-78", "1979-83", "1984-88"], [1, 1]),
        (["1998/99", "1999/00", "2000/01"], [1, 1]),
        (["31/01/2020", "29/02/2020", "31/03/2020"], [1, 1]),
        (pd.to_datetime(["2020-01-01", "2020-02-01", "2020-03-01"]), [1, 1]),
        (pd.to_datetime(["2020-01-06", "2020-01-13", "2020-01-27"]), [1, 2]),
        (pd.period_range("2019-12", periods=3, freq="M"), [1, 1]),
        (pd.Categorical(["before", "after"], ["before", "after"], ordered=True), [1]),
    ],
    ids=str,
)
def test_periods_are_put_in_order_of_time(labels, gaps):
    periods, positions = Periods.of(pd.Series(labels, name="when")[::-1])
    assert positions.tolist() == list(range(len(labels)))[::-1]
    assert periods.gaps.tolist() == gaps


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["before", "during", "after"], "no clear order"),
        (["2001", "2002", "all years"], "no clear order"),
        (["03/04/2020", "04/03/2020"], "time_format"),
        (["2020-1", "2020-01", "2020-02"], "the same period"),
        ([2001], "only the period 2001"),
        ([2001, None], "is empty"),
    ],
)
def test_labels_without_an_order_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        GRID.with_periods(long_table(labels), "year")


def test_a_mistyped_year_is_pointed_out():
    with pytest.warns(UserWarning, match="times the usual gap before 2030"):
        GRID.with_periods(long_table([2001, 2002, 2030]), "year")


def test_rows_may_come_in_any_order_and_constant_columns_join_the_map():
    table = long_table()
    areas = GRID.with_periods(table.sample(frac=1, random_state=0), "year")
    assert areas.periods.tolist() == [2001, 2002, 2003]
    assert (
        areas.by_period["cases"].to_dict() == table.set_index(["zone", "year"])["cases"].to_dict()
    )
    assert areas.table["people"].tolist() == [1000, 2000, 3000, 4000, 5000, 6000]
    assert areas.in_period(2002).table["cases"].tolist() == list(range(16, 22))
    assert areas.subset(list("bce")).by_period.loc[("e", 2003), "cases"] == 26


def test_a_repeated_row_is_named():
    table = long_table()
    with pytest.raises(ValueError, match="several rows for b in 2002"):
        GRID.with_periods(pd.concat([table, table.iloc[[7]]]), "year")


def test_a_file_with_absent_and_suppressed_cells(tmp_path):
    table = long_table().astype({"cases": object}).drop(index=8)
    table.loc[3, "cases"] = "<5"
    table.to_csv(tmp_path / "years.csv", index=False)
    given = (GRID.table.reset_index(), tmp_path / "years.csv", "zone")
    with pytest.warns(UserWarning, match="c in 2002"):
        areas = wp.read_areas(*given, time="year")
    with pytest.warns(UserWarning, match="c in 2002.*latest value"):
        model = wp.models.space_time(areas, "cases", "people", ["x"], family="binomial")
    assert np.argwhere(model["has_data"].data == 0).tolist() == [[2, 1]]
    assert (model["outcome_low"].data[3, 0], model["outcome_high"].data[3, 0]) == (0, 4)

    filled = wp.read_areas(*given, time="year", omitted={"cases": 0})
    assert float(filled.by_period.loc[("c", 2002), "cases"]) == 0


def test_rows_that_are_put_back_need_their_expected_counts():
    table = long_table().assign(e=lambda table: 15 + table["x"]).drop(index=8)
    areas = wp.read_areas(
        GRID.table.reset_index(), table, "zone", time="year", omitted={"cases": 0}
    )
    with pytest.raises(ValueError, match="count of 0 but no expected count: c in 2002"):
        wp.models.space_time(areas, "cases", "e")


def test_a_misspelt_column_is_found_among_those_by_period():
    with pytest.raises(ValueError, match='Did you mean "cases"'):
        wp.models.space_time(GRID.with_periods(long_table(), "year"), "casse", "people")


def test_a_table_with_diseases_as_rows_is_spread_within_each_period():
    table = long_table().drop(columns="x")
    both = pd.concat(
        [table.assign(site="lung"), table.assign(site="oral", cases=table["cases"] * 2)]
    )
    areas = wp.read_areas(GRID.table.reset_index(), both, "zone", time="year", by="site")
    assert areas.by_period["cases_oral"].tolist() == (2 * table["cases"]).tolist()


def test_expected_counts_over_all_periods_keep_the_trend_and_within_each_remove_it():
    areas = GRID.with_periods(long_table(), "year")
    cells = areas.by_period
    options = {"area": ["zone", "year"]}
    areas = areas.with_columns(
        overall=wp.expected_counts(cells, "cases", "people", **options),
        within=wp.expected_counts(cells, "cases", "people", strata="year", **options),
    )
    totals = areas.by_period.groupby("year")[["cases", "overall", "within"]].sum()
    np.testing.assert_allclose(totals["overall"], totals["cases"].mean())
    np.testing.assert_allclose(totals["within"], totals["cases"])


@pytest.mark.parametrize("name", ["car", "edge_car", "leroux"])
def test_a_model_of_one_map_says_how_to_pick_a_period(name):
    areas = GRID.with_periods(long_table(), "year")
    with pytest.raises(ValueError, match=r"varies by period.*in_period"):
        getattr(wp.models, name)(
            areas.with_columns(e=areas.by_period["cases"].mean()), "cases", "e"
        )


def test_the_model_in_time_refuses_one_map():
    with pytest.raises(ValueError, match="does not vary by period"):
        wp.models.space_time(GRID.with_columns(cases=range(6), e=2.5), "cases", "e")
