import numpy as np
import pandas as pd
import pytest

from wombling_pymc import Areas, datasets
from wombling_pymc._design import columns, designs


def areas_with(suppressed=None, **values):
    table = datasets.grid(1, 4).table.assign(**values).set_axis(list("abcd"))
    return Areas(table, suppressed=suppressed)


@pytest.mark.parametrize(
    ("cell", "bounds"),
    [
        (0, (0, 0)),
        (" 7.0 ", (7, 7)),
        ("", (np.nan, np.nan)),
        (None, (np.nan, np.nan)),
        (pd.NA, (np.nan, np.nan)),
        ("Not Available", (np.nan, np.nan)),
        ("<5", (0, 4)),
        ("\u2264 5", (0, 5)),
        ("1-9", (1, 9)),
        ("1 \u2013 9", (1, 9)),
        ("1 to 9", (1, 9)),
        (">10", (11, np.inf)),
        ("10+", (10, np.inf)),
    ],
)
def test_zero_missing_and_censored_are_three_things(cell, bounds):
    low, high = columns.count_bounds(areas_with(y=pd.array([1, cell, 2, 3], dtype=object)), "y")
    np.testing.assert_array_equal([low[1], high[1]], bounds)


def test_a_cell_without_a_range_takes_the_stated_one():
    cells = ["Suppressed", "*", "<5", "0"]
    with pytest.raises(ValueError, match=r"a \(Suppressed\), b \(\*\).*suppressed=\(1, 9\)"):
        columns.count_bounds(areas_with(y=cells), "y")
    bounds = columns.count_bounds(areas_with((1, 9), y=cells), "y")
    np.testing.assert_array_equal(bounds, [[1, 1, 1, 0], [9, 9, 4, 0]])
    bounds = columns.count_bounds(areas_with((5, 9), y=["*", "n.p.", "<5", "DSU"]), "y")
    np.testing.assert_array_equal(bounds, [[5, 5, 0, 5], [9, 9, 4, 9]])
    with pytest.raises(ValueError, match="least and the most"):
        areas_with((9, 1))


@pytest.mark.parametrize(
    ("cell", "fault"),
    [(-1, "negative"), (2.5, "fractional"), (np.inf, "infinite"), ("9-1", "not a"), ("?", "not a")],
)
def test_bad_counts_are_refused_by_column_and_area(cell, fault):
    with pytest.raises(ValueError, match=f'{fault} count in "y": c'):
        columns.count_bounds(areas_with(y=[1, 2, cell, 3]), "y")


def test_no_cases_and_no_expected_count_is_no_information():
    areas = areas_with(e=[0, np.nan, np.nan, 2])
    expected = columns.check_expected(areas, "y", "e", np.array([0, 0, np.nan, 1]))
    assert expected.tolist() == [0, 0, 0, 2]
    with pytest.raises(ValueError, match=r'expected count of 0: a\. Correct "e"'):
        columns.check_expected(areas, "y", "e", np.array([1, 0, 0, 1]))
    with pytest.raises(ValueError, match="no expected count: b"):
        columns.check_expected(areas, "y", "e", np.array([0, 1, 0, 1]))


def test_design_matrix_codes_categories_against_the_first_level():
    kind = pd.Categorical(list("uuvw"), categories=list("zwvu"))
    areas = areas_with(kind=kind, x=["1", "2", "4", "8"], urban=[True, False, True, True])
    assert designs.design_matrix(areas, ["kind", "x"]).to_dict("list") == {
        "kind[v]": [0, 0, 1, 0],
        "kind[u]": [1, 1, 0, 0],
        "x": [1, 2, 4, 8],
    }
    assert designs.design_matrix(areas, "urban")["urban"].tolist() == [1, 0, 1, 1]
    assert designs.design_matrix(areas, ()).shape == (4, 0)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([1, np.nan, 2, 3], 'missing value in "x": b'),
        (["u", None, "v", "v"], 'missing value in "x": b'),
        (["1", "2", "3", "4o"], r'text in "x": d \(4o\)'),
        (["*", "*", "*", "4"], r'text in "x": a'),
        ([3, 3, 3, 3], "constant"),
        (list("uuuu"), "constant"),
        (list("stuv"), "4 different values"),
        ([5, 7, 9, 11], '"column", "x" are collinear'),
    ],
)
def test_bad_covariates_are_refused(x, message):
    with pytest.raises(ValueError, match=message):
        designs.design_matrix(areas_with(x=x), ["column", "x"])


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_levels_that_differ_only_in_spelling_are_warned_of(dtype):
    kind = pd.Series(["Urban", "rural", "urban ", "rural"], dtype=dtype).array
    with pytest.warns(UserWarning, match="labels 'Urban', 'urban ' in \"kind\""):
        assert designs.design_matrix(areas_with(kind=kind), "kind").shape == (4, 2)
