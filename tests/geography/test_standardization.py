import numpy as np
import pandas as pd
import pytest

from wombling_pymc import expected_counts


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
