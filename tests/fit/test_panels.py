"""An axis beyond the outcome, which no rule or summary knows of, gives what each slice gives."""

import numpy as np
import pandas as pd
import pytest

import wombling_pymc as wp
from tests.synthetic_fits import count_data, lognormal_risks, make_fit

AREAS = wp.datasets.grid(3, 4)
RISK = lognormal_risks(AREAS, (3, 2))  # (time, outcome): the order in a fit must not matter
COUNTS = np.random.default_rng(0).poisson(20, (12, 3, 2)).astype(float)
COUNTS[4, 1, 0] = np.nan
DIMS = ("area", "time", "outcome")


def at(time):
    return make_fit(
        AREAS, RISK[:, :, :, time], constants=count_data("poisson", COUNTS[:, time], 20)
    )


DATA = count_data("poisson", COUNTS, 20.0)
DATA = {k: (DIMS, v[1]) if isinstance(v, tuple) else v for k, v in DATA.items()}
FIT = make_fit(AREAS, constants=DATA, relative_risk=(DIMS, RISK))


@pytest.mark.parametrize(
    "summary",
    [
        wp.posterior.boundaries,
        lambda fit, areas: wp.posterior.boundaries(fit, areas, outcome="larynx", rule="epsilon"),
        lambda fit, areas: wp.posterior.area_summary(fit, areas).drop(
            columns="has_data", errors="ignore"
        ),
        lambda fit, areas: wp.posterior.joint_probability(fit, areas, around=5).reset_index(),
        lambda fit, areas: (
            wp.posterior.blv(fit, areas).mean(("chain", "draw")).to_series().reset_index()
        ),
        lambda fit, areas: wp.posterior.segments(wp.posterior.boundaries(fit, areas), areas).drop(
            columns="borders"
        ),
    ],
)
def test_each_period_gets_the_result_that_it_would_get_alone(summary):
    whole = summary(FIT, AREAS)
    for time in range(3):
        part = whole[whole["time"] == time].drop(columns="time").reset_index(drop=True)
        pd.testing.assert_frame_equal(part, summary(at(time), AREAS).reset_index(drop=True))


def test_the_criteria_add_up_over_the_periods():
    parts = sum(wp.posterior.dic(at(time)) for time in range(3))
    np.testing.assert_allclose(wp.posterior.dic(FIT), parts)


def test_what_probability_means_survives_a_merge():
    edges = wp.posterior.boundaries(at(0), AREAS, on="log_risk", threshold=0.2, outcome="lung")
    merged = edges.merge(pd.DataFrame({"left": AREAS.ids, "name": "x"}), on="left")
    assert set(merged["meaning"]) == {"P(difference > 0.2), on log_risk"}
    figure = wp.plot.boundaries(merged, AREAS, fuzzy=True).figure
    assert any(
        "differ by over 0.2, on log_risk" in t.get_text()
        for t in figure.findobj(lambda a: hasattr(a, "get_text"))
    )
