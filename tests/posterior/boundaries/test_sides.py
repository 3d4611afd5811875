"""Every table of boundaries names the higher side, and the ratio of its risk to the other's."""

import numpy as np
import pytest

import wombling_pymc as wp
from tests.synthetic_fits import lognormal_risks, make_fit

AREAS = wp.datasets.grid(3, 3).with_columns(y=[9, 3, 6, 0, 12, 6, 30, np.nan, 5], e=6.0)
RATIOS = ["ratio", "ratio_low", "ratio_high"]


@pytest.mark.parametrize("on", ["relative_risk", "log_risk", "own"])
def test_the_ratio_is_that_of_the_risks_whatever_is_compared(on):
    risks = lognormal_risks(AREAS)
    fit = make_fit(AREAS, risks)
    own = -fit["posterior"]["relative_risk"]
    edges = wp.posterior.boundaries(fit, AREAS, on=own if on == "own" else on, level=0.8)
    for row in edges.itertuples():
        lower = row.left + row.right - row.higher
        logs = np.quantile(np.log(risks[..., row.higher] / risks[..., lower]), [0.5, 0.1, 0.9])
        assert logs[0] > 0
        assert [row.ratio, row.ratio_low, row.ratio_high] == pytest.approx(np.exp(logs))


def test_combined_outcomes_have_the_geometric_mean():
    risks = lognormal_risks(AREAS, (2,))
    edges = wp.posterior.boundaries(make_fit(AREAS, risks), AREAS, combine="all")
    means = wp.posterior.boundaries(make_fit(AREAS, np.sqrt(risks.prod(axis=-1))), AREAS)
    assert edges["higher"].tolist() == means["higher"].tolist()
    np.testing.assert_allclose(edges[RATIOS], means[RATIOS])


def test_values_that_can_be_negative_have_a_higher_side_and_no_ratio():
    risks = lognormal_risks(AREAS)
    edges, logs = (
        wp.posterior.boundaries(make_fit(AREAS, x), AREAS) for x in (risks, np.log(risks))
    )
    assert logs["higher"].tolist() == edges["higher"].tolist()
    assert logs[RATIOS].isna().all(axis=None)


def test_raw_ratios_with_a_zero_a_tie_and_a_missing_count():
    edges = wp.posterior.raw_boundaries(AREAS, "y", "e").set_index(["left", "right"])
    assert edges.loc[(1, 4), ["higher", "ratio"]].tolist() == [4, pytest.approx(4)]
    assert edges.loc[(0, 3), ["higher", "ratio"]].tolist() == [0, np.inf]
    assert edges.loc[(2, 5), ["higher", "ratio"]].tolist() == [None, 1]
    assert edges.loc[(4, 7), ["higher", "ratio"]].isna().all()


def test_the_scan_has_the_raw_ratios():
    areas = AREAS.with_columns(y=[9, 3, 6, 1, 12, 7, 30, 8, 5])
    ranked = wp.bic.rank_edges(areas, "y", expected="e", progressbar=False).sort_index()
    raw = wp.posterior.raw_boundaries(areas, "y", "e")
    assert ranked["higher"].tolist() == raw["higher"].tolist()
    np.testing.assert_allclose(ranked["ratio"], raw["ratio"])


def test_draws_of_ones_own_find_their_outcomes_by_name_and_need_no_risks():
    fit = make_fit(AREAS, lognormal_risks(AREAS, (2,)))
    risks = fit["posterior"]["relative_risk"]
    usual = wp.posterior.boundaries(fit, AREAS, outcome=["larynx", "lung"])
    own = wp.posterior.boundaries(fit, AREAS, on=2 * risks.sel(outcome=["larynx", "lung"]))
    np.testing.assert_allclose(own["ratio"], usual["ratio"])
    part = wp.posterior.boundaries(fit, AREAS.subset([0, 1, 2]), on=2 * risks.sel(area=[0, 1, 2]))
    assert part[["higher", *RATIOS]].isna().all(axis=None)
