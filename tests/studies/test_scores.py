import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wombling_pymc as wp
from tests.synthetic_fits import make_fit
from wombling_pymc import studies

ROW = wp.datasets.grid(1, 6)
TRUTH = studies.Scenario(ROW, [1, 1, 2, 2, 4, 4]).draw(0)


def test_counts_have_poisson_moments_and_follow_ids():
    risk = pd.Series([4.0, 1, 1, 1, 1, 0.5], index=ROW.ids[::-1])
    scenario = studies.Scenario(ROW, risk, expected=10)
    counts = np.array([scenario.draw(seed).areas.table["cases"] for seed in range(300)])
    mean = 10 * risk.sort_index().to_numpy()
    assert np.all(np.abs(counts.mean(axis=0) - mean) < 4 * np.sqrt(mean / 300))
    assert "cases" not in ROW.table


def test_a_risk_function_gives_a_new_surface_each_time():
    scenario = studies.Scenario(ROW, lambda rng: rng.lognormal(size=6), boundary=False)
    assert not scenario.draw(1).risk.equals(scenario.draw(2).risk)
    assert scenario.draw(1).risk.equals(scenario.draw(1).risk)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": [1, 2]}, "`risk` has the shape"),
        ({"risk": 0}, "positive"),
        ({"risk": 1, "expected": np.nan}, "positive"),
        ({"risk": 1, "boundary": [True] * 6}, "5 of them"),
        ({"risk": 1, "outcomes": ["a", "a"]}, "distinct"),
    ],
)
def test_bad_scenarios_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        studies.Scenario(ROW, **options)


def test_scores_of_a_worked_example():
    edges = ROW.edges.assign(boundary=[True, True, False, True, False], blv=[5, 9, 5, 1, 0])
    fitted = np.array([1.1, 1, 2, 2, 1, 4])
    found = studies.score(edges[::-1], TRUTH, make_fit(ROW, np.tile(fitted, (2, 5, 1))))
    assert found.loc["cases"].to_dict() == pytest.approx(
        {
            "flagged": 3,
            "any_flagged": 1,
            "sensitivity": 1,
            "specificity": 2 / 3,
            "fdr": 1 / 3,
            "sign_fdr": 2 / 3,
            "top_sensitivity": 0.5,
            "bias": (0.1 - 0.75) / 6,
            "rmse": np.sqrt((0.1**2 + 0.75**2) / 6),
        }
    )


def test_ties_share_the_last_places_and_no_discovery_is_not_false():
    found = studies.score(ROW.edges.assign(boundary=False, blv=1.0), TRUTH).loc["cases"]
    assert_allclose(found[["top_sensitivity", "fdr", "sensitivity"]], [2 / 5, 0, 0])


def test_outcomes_of_one_data_set_count_once_in_the_error():
    results = pd.DataFrame({"method": "m", "replicate": [0, 0, 1, 1], "fdr": [0, 0.2, 0.4, 0.6]})
    assert_allclose(studies.summarize(results, by="method").loc["m"], [2, 0.3, 0.2])


def test_an_outcome_without_flagged_rows_is_scored_all_the_same():
    truth = studies.Scenario(ROW, [1, 1, 2, 2, 4, 4], outcomes=["a", "b"]).draw(0)
    flagged = ROW.edges[1:2].assign(outcome="a", boundary=True)
    assert studies.score(flagged, truth)["sensitivity"].to_dict() == {"a": 0.5, "b": 0}
    assert studies.score(flagged[:0], truth)["flagged"].tolist() == [0, 0]


def test_labelled_risks_and_cliffs_follow_their_labels():
    risk = pd.DataFrame({"b": 2, "a": 1}, ROW.ids)
    edges = pd.DataFrame({"b": True, "a": False}, ROW.edges.index)
    truth = studies.Scenario(ROW, risk, boundary=edges, outcomes=["a", "b"]).draw(0)
    assert truth.risk.iloc[0].to_dict() == {"a": 1, "b": 2}
    assert truth.boundary.iloc[0].to_dict() == {"a": False, "b": True}
    inside = pd.Series(ROW.ids < 2, ROW.ids)[::-1]
    assert_allclose(studies.cliff(ROW, ratio=3, inside=inside).draw(0).risk["cases"][:3], [3, 3, 1])
