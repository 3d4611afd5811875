"""Areas that were recoded or merged."""

import pandas as pd
import pytest

import wombling_pymc as wp

MAP = wp.datasets.grid(1, 2).table.assign(zone=["a", "b"])


def merged(part, whole=("7", "8", "9"), **options):
    """In three years "old" becomes "a". "part" has a row for each count given, and joins "b"."""
    rows = [("old", 1, "0"), ("a", 2, "6"), ("a", 3, "5")]
    for zone, counts in (("b", whole), ("part", part)):
        rows += [(zone, year, cell) for year, cell in enumerate(counts, 1) if cell is not None]
    table = pd.DataFrame(rows, columns=["zone", "year", "cases"])
    table["copy"] = table["cases"]
    options = {"time": "year", "crosswalk": {"old": "a", "part": "b"}, "add_up": "cases"} | options
    return wp.read_areas(MAP, table, "zone", **options).by_period


@pytest.mark.parametrize(
    ("cell", "total"), [("3", "10"), ("0-4", "7-11"), ("<5", "8-11"), ("*", "8-16"), ("5+", "12+")]
)
def test_counts_are_recoded_and_added_up(cell, total):
    cases = merged([cell], suppressed=(1, 9))["cases"]
    assert cases["a"].astype(float).tolist() == [0, 6, 5]
    assert str(cases["b", 1]).removesuffix(".0") == total


def test_a_number_that_is_not_added_up_is_empty_though_the_parts_agree():
    assert merged(["7"]).loc["b", "copy"].isna().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("part", "options", "message"),
    [
        (["3"], {"add_up": None}, "add_up="),
        (["-2"], {}, "cannot be added"),
        (["*"], {}, "suppressed="),
        (["99999"], {}, "placeholder"),
        (["3", None, "3"], {"omitted": {"cases": (0, 9)}}, "absent for part"),
        (["3", "3", "3"], {"whole": ["7", None, "9"]}, "absent for b"),
        (["3"], {"crosswalk": pd.DataFrame({"x": "part", "y": ["a", "b"]})}, "splits part"),
    ],
)
def test_a_sum_that_would_be_wrong_is_refused(part, options, message):
    with pytest.raises(ValueError, match=message):
        merged(part, **options)
