import numpy as np
import pandas as pd
import pytest

from wombling_pymc import Areas, datasets, expected_counts, trusting


@pytest.fixture
def strata():
    return pd.DataFrame(
        {
            "area": list("bbbaaa"),
            "age": ["young", "old", "oldest"] * 2,
            "sex": "f",
            "cases": [1, 6, 0, 3, 2, 0],
            "population": [100, 30, 0, 300, 10, 0],
        }
    )


def test_internal_rates_by_stratum(strata):
    expected = expected_counts(strata, "cases", area="area", strata=["age", "sex"])
    assert list(expected.items()) == [("b", pytest.approx(7)), ("a", pytest.approx(5))]


def test_external_rates(strata):
    rates = {"old": 0.1, "young": 0.02, "oldest": 1}
    by_two = pd.Series({("f", age): r for age, r in rates.items()}).rename_axis(["sex", "age"])
    for names, given in [("age", rates), (["age", "sex"], by_two)]:
        expected = expected_counts(strata, area="area", strata=names, rates=given)
        np.testing.assert_allclose(expected, [5, 7])
    np.testing.assert_allclose(expected_counts(strata, area="area", rates=0.1), [13, 31])


def test_a_missing_count_leaves_the_rate_alone():
    table = pd.DataFrame({"cases": [2, np.nan], "population": [100, 300]})
    np.testing.assert_allclose(expected_counts(table, "cases"), [2, 6])


def test_small_integers_do_not_overflow():
    table = pd.DataFrame({"cases": [90_000] * 2, "population": [2 * 10**9] * 2}, dtype=np.int32)
    np.testing.assert_allclose(expected_counts(table, "cases"), 90_000)


def test_bad_input_is_refused(strata):
    options = {"area": "area", "strata": "age"}
    with pytest.raises(ValueError, match="no reference rate: oldest"):
        expected_counts(strata, rates={"old": 1, "young": 1}, **options)
    with pytest.raises(ValueError, match=r'"cases".*<5 in the areas a'):
        expected_counts(strata.assign(cases=[1, 1, 0, "<5", 1, 0]), "cases", **options)
    with pytest.raises(ValueError, match="stratum has no rate"):
        expected_counts(strata.assign(cases=1), "cases", **options)
    with pytest.raises(ValueError, match="area="):
        expected_counts(strata, "cases", strata="age")


def test_a_total_beside_its_parts_is_refused(strata):
    totals = strata.groupby(["area", "sex"], as_index=False).sum().assign(age="All ages")
    with pytest.raises(ValueError, match='"All ages" looks like a total'):
        expected_counts(pd.concat([strata, totals]), "cases", area="area", strata="age")
    grand = pd.concat([strata, totals.assign(sex="both")])
    with pytest.raises(ValueError, match='"All ages, both" looks like a total'):
        expected_counts(grand, "cases", area="area", strata=["age", "sex"])
    with pytest.raises(ValueError, match='"ALL" looks like a total'):
        expected_counts(
            strata.assign(kind=["ALL", "AML", "CLL"] * 2), "cases", area="area", strata="kind"
        )
    pooled = strata.assign(sex=["Both", "f", "f"] * 2)  # the young alone are not split by sex
    found = expected_counts(pooled, "cases", area="area", strata=["age", "sex"])
    np.testing.assert_allclose(found, [7, 5])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(index=4), "1 area lacks a row for some stratum.*: a"),
        (lambda table: table.assign(area=["01"] * 3 + ["1"] * 3), "'01', '1' are taken"),
    ],
)
def test_rows_that_may_be_wrong_are_warned_of(strata, change, message):
    with pytest.warns(UserWarning, match=message):
        expected_counts(change(strata), "cases", area="area", strata="age")


def test_identical_rows_are_refused(strata):
    with pytest.raises(ValueError, match="Identical rows would be added up in a"):
        expected_counts(pd.concat([strata, strata[4:5]]), "cases", area="area", strata="age")


def test_doubtful_rates_and_blank_ids(strata):
    options = {"area": "area", "strata": "age"}
    with pytest.raises(ValueError, match="3000 is more than one case a person"):
        expected_counts(strata, rates={"young": 100, "old": 3000, "oldest": 0}, **options)
    with pytest.raises(ValueError, match="repeat old"):
        expected_counts(strata, rates=pd.Series(0.1, ["young", "old", "old"]), **options)
    with pytest.raises(TypeError, match="Series by stratum"):
        expected_counts(strata, rates=strata, **options)
    with pytest.raises(ValueError, match='"area" is missing in the rows 5'):
        expected_counts(strata.assign(area=[*"bbbaa", " "]), "cases", **options)


def test_a_series_joins_the_map_although_its_ids_lost_their_zeros():
    areas = Areas(datasets.grid(1, 2).table.set_axis(["01", "02"]))
    assert areas.with_columns(e=pd.Series({2: 5.0, 1: 7.0}).rename_axis("id")).table[
        "e"
    ].tolist() == [7, 5]
    with pytest.warns(UserWarning, match="no value for 01, 02. It has 1, 2 instead"):
        assert areas.with_columns(e=pd.Series([9.0, 7.0, 5.0])[1:]).table["e"].isna().all()


def test_ordinary_strata_give_no_warning():
    table = pd.DataFrame({"area": [*"aabb"], "age": [*"xyxy"], "cases": 1, "population": 10})
    indexed = table.set_index(["area", "age"])
    assert expected_counts(indexed, "cases", area="area", strata="age").tolist() == [2, 2]
    by_area = table.assign(area=[*"abcd"])
    assert expected_counts(by_area, "cases", area="area", strata="age").tolist() == [1] * 4


def test_strata_that_differ_only_in_spelling_are_warned_of(strata):
    strata["sex"] = list("fffFFF")
    with pytest.warns(UserWarning, match="lack a row"), pytest.warns(match="'f', 'F' in \"sex\""):
        expected_counts(strata, "cases", area="area", strata=["age", "sex"])


def test_a_stratum_that_adds_up_by_chance_in_one_area_can_be_kept():
    table = pd.DataFrame({"area": [*"aaabbbccc"], "cover": ["x", "y", "Both"] * 3})
    table["population"] = [6, 4, 10, 6, 4, 8, 6, 4, 5]
    with pytest.raises(ValueError, match='"Both" looks like a total'):
        expected_counts(table, area="area", strata="cover", rates=0.5)
    with trusting("cover"):
        found = expected_counts(table, area="area", strata="cover", rates=0.5)
    assert found.tolist() == [10, 9, 7.5]


def test_expected_counts_by_area_and_period():
    table = pd.DataFrame(
        {"id": [*"aabb"] * 2, "year": [1] * 4 + [2] * 4, "age": [*"yo"] * 4, "population": 100}
    ).assign(cases=[1, 3, 1, 3, 2, 6, 2, 6])
    pooled = expected_counts(table, "cases", area=["id", "year"], strata="age")
    assert pooled.unstack().to_numpy() == pytest.approx(np.full((2, 2), 6))
    apart = expected_counts(table, "cases", area=["id", "year"], strata=["age", "year"])
    assert apart.unstack().to_numpy() == pytest.approx(np.array([[4, 8], [4, 8]]))


def test_an_area_with_neither_count_nor_population_has_no_expected_count():
    table = pd.DataFrame({"cases": [2, np.nan, 4], "population": [100, np.nan, 200]})
    np.testing.assert_allclose(expected_counts(table, "cases"), [2, np.nan, 4])
    with pytest.raises(ValueError, match="missing beside a count in the areas 1"):
        expected_counts(table.fillna({"cases": 1}), "cases")


def test_a_total_is_found_outside_the_strata_and_without_its_label():
    rows = [
        (area, age, sex, n * (k + 1))
        for k, area in enumerate("abc")
        for age in "yo"
        for sex, n in (("F", 110), ("M", 90), ("Total", 200))
    ]
    table = pd.DataFrame(rows, columns=["id", "age", "sex", "population"]).assign(cases=1)
    with pytest.raises(ValueError, match="looks like a total"):
        expected_counts(table, "cases", area="id", strata="age")
    for strata in ("age", ["age", "sex"]):
        with pytest.raises(ValueError, match='"T" in "sex" has as many people'):
            expected_counts(table.replace("Total", "T"), "cases", area="id", strata=strata)
