"""Every table of boundaries names the higher side, and the ratio of its risk to the other's."""

import numpy as np
import pytest
from scipy import stats

import wombling_pymc as wp
from tests.synthetic_fits import lognormal_risks, make_fit

AREAS = wp.datasets.grid(3, 3).with_columns(y=[9, 3, 6, 0, 12, 6, 30, np.nan, 5], e=6.0)
RATIOS = ["ratio", "ratio_low", "ratio_high"]


@pytest.mark.parametrize("on", ["relative_risk", "log_risk", "residual"])
def test_the_ratio_is_of_what_is_compared(on):
    risks, effects = lognormal_risks(AREAS), lognormal_risks(AREAS, seed=1)
    fit = make_fit(AREAS, risks, field=(["area"], np.log(effects)))
    compared = effects if on == "residual" else risks
    for row in wp.posterior.boundaries(fit, AREAS, on=on, level=0.8).itertuples():
        lower = row.left + row.right - row.higher
        logs = np.log(compared[..., row.higher] / compared[..., lower])
        logs = np.quantile(logs, [0.5, 0.1, 0.9])
        assert logs[0] > 0
        assert [row.ratio, row.ratio_low, row.ratio_high] == pytest.approx(np.exp(logs))


@pytest.mark.parametrize(("on", "mean"), [("relative_risk", np.mean), ("log_risk", stats.gmean)])
def test_the_mean_of_outcomes_has_the_ratio_of_their_means(on, mean):
    risks = lognormal_risks(AREAS, (2,))
    edges = wp.posterior.boundaries(make_fit(AREAS, risks), AREAS, on=on, combine="mean")
    means = wp.posterior.boundaries(make_fit(AREAS, mean(risks, axis=-1)), AREAS)
    assert edges["higher"].tolist() == means["higher"].tolist()
    np.testing.assert_allclose(edges[RATIOS], means[RATIOS])


def test_all_outcomes_have_the_smallest_ratio_if_they_agree_in_direction():
    fit = make_fit(AREAS, lognormal_risks(AREAS, (2,)))
    each = wp.posterior.boundaries(fit, AREAS).groupby(["left", "right"], sort=False)
    agree = each["higher"].nunique() == 1
    edges = wp.posterior.boundaries(fit, AREAS, combine="all")
    assert 0 < agree.sum() < len(agree)
    assert edges["higher"].notna().tolist() == agree.tolist()
    np.testing.assert_allclose(edges["ratio"], each["ratio"].min().where(agree))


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


def test_draws_of_ones_own_have_their_own_higher_side_and_no_ratio():
    fit = make_fit(AREAS, lognormal_risks(AREAS, (2,)))
    risks = fit["posterior"]["relative_risk"]
    usual = wp.posterior.boundaries(fit, AREAS, outcome=["larynx", "lung"])
    own = wp.posterior.boundaries(fit, AREAS, on=-np.log(risks.sel(outcome=["larynx", "lung"])))
    assert (own["higher"] + usual["higher"] == usual["left"] + usual["right"]).all()
    assert own[RATIOS].isna().all(axis=None)
    part = wp.posterior.boundaries(fit, AREAS.subset([0, 1, 2]), on=2 * risks.sel(area=[0, 1, 2]))
    assert part["higher"].notna().all()
