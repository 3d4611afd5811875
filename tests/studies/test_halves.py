import numpy as np
import pytest

import wombling_pymc as wp
from tests.monte_carlo import assert_mean

GRID = wp.datasets.grid(40, 50)


def test_the_halves_of_poisson_counts_are_independent_poisson_counts():
    areas = wp.studies.flat(GRID, expected=12).draw(0).areas
    halves = wp.studies.split(areas, "cases", "expected", random_seed=1)
    first, second = (half.table["cases"].to_numpy() for half in halves)
    np.testing.assert_array_equal(first + second, areas.table["cases"])
    assert all((half.table["expected"] == 6).all() for half in halves)
    moments = [first, second, (first - 6) ** 2, (second - 6) ** 2, (first - 6) * (second - 6)]
    assert_mean(np.transpose(moments)[None], np.array([6, 6, 6, 6, 0]))


def test_missing_counts_stay_missing_and_shared_expected_counts_are_halved_once():
    areas = wp.datasets.grid(1, 3).with_columns(a=[4, None, 6], b=[5, 5, 5], e=5.0)
    for half in wp.studies.split(areas, ["a", "b"], "e"):
        assert half.table["a"].isna().tolist() == [False, True, False]
        assert half.table["e"].tolist() == [2.5] * 3


def test_suppressed_counts_are_refused():
    areas = wp.datasets.grid(1, 3).with_columns(a=[7, "<5", 6], e=5.0)
    with pytest.raises(ValueError, match=r"suppressed count cannot be split.*: 1"):
        wp.studies.split(areas, "a", "e")
