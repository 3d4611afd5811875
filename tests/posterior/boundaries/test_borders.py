import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import entr

import wombling_pymc as wp
from tests.synthetic_fits import OUTCOMES, differences, lognormal_risks, make_fit
from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._util import compat
from wombling_pymc.posterior import blv, boundaries, raw_boundaries

AREAS = wp.datasets.grid(4, 5)
N_BORDERS = len(AREAS.edges)
RISK = lognormal_risks(AREAS)
RISKS = lognormal_risks(AREAS, (3,))
CUT = (np.random.default_rng(1).random((2, 400, N_BORDERS)) < np.linspace(0, 1, N_BORDERS)) * 1
BOUND = {"model_kind": layout.MODELS.index("dissimilarity")}
FIT, MULTI = make_fit(AREAS, RISK), make_fit(AREAS, RISKS)
DELTA, DELTAS = differences(AREAS, RISK), differences(AREAS, RISKS)
LOGS = np.random.default_rng(2).normal(np.linspace(-3, 0, N_BORDERS), 0.3, (2, 400, N_BORDERS))
EXPECTED = np.random.default_rng(3).uniform(20, 90, 20)
CASES = np.random.default_rng(4).poisson(EXPECTED * RISK[0, 0])
ENDS = AREAS.contiguity.left, AREAS.contiguity.right
GAP = np.abs(differences(AREAS, (CASES / EXPECTED)[None, None])[0])
EDGE_FIT = make_fit(
    AREAS,
    log_difference=(["border"], LOGS),
    edge_effect=(["border"], LOGS + 1.5),
    constants={
        "model_kind": layout.MODELS.index("edge_car"),
        "exposure": ("area", EXPECTED),
        "edge_observed": ("border", np.log(GAP)),
        "edge_weight": ("border", (CASES[ENDS[0]] + CASES[ENDS[1]]) * (np.arange(N_BORDERS) > 0)),
    },
)


@pytest.fixture(autouse=True)
def _several_chunks(monkeypatch):
    monkeypatch.setattr(draws, "CHUNK", 6000)


def by_pair(edges):
    pairs = [
        tuple(sorted(map(int, pair))) for pair in zip(edges["left"], edges["right"], strict=True)
    ]
    return edges.set_axis(pairs).sort_index()[["blv", "low", "high", "probability", "boundary"]]


def test_blv_is_the_difference_on_each_scale():
    fit = make_fit(AREAS, RISK, field=(["area"], RISK**2))
    for on, values in [("relative_risk", RISK), ("log_risk", np.log(RISK)), ("residual", RISK**2)]:
        wanted = differences(AREAS, values).reshape(2, 400, -1)
        assert_allclose(blv(fit, AREAS, on=on, signed=True), wanted)
        assert_allclose(blv(fit, AREAS, on=on), np.abs(wanted))


def test_blv_of_some_borders_is_labelled_for_arviz():
    import arviz as az

    some = blv(MULTI, AREAS, borders=[(6, 1), (0, 1)], outcome=["oral", "lung"])
    assert some["left"].to_numpy().tolist() == [1, 0]
    assert_allclose(some.sel(border=0, outcome="oral").to_numpy().ravel(), abs(DELTAS[:, 0, 2]))
    assert len(az.summary(some.to_dataset())) == 4


def test_draws_of_ones_own_are_matched_by_id():
    own = (FIT["posterior"]["relative_risk"] * 3).isel(area=slice(None, None, -1))
    assert_allclose(boundaries(FIT, AREAS, on=own)["blv"], 3 * np.abs(DELTA).mean(axis=0))


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("summary", ["mean", "median"])
def test_summaries_match_numpy(signed, summary):
    edges = boundaries(FIT, AREAS, signed=signed, summary=summary, level=0.9)
    values = DELTA if signed else np.abs(DELTA)
    assert_allclose(edges["blv"], getattr(np, summary)(values, axis=0))
    assert_allclose(edges[["low", "high"]].T, np.quantile(values, [0.05, 0.95], axis=0))
    assert_allclose(edges["probability"], np.maximum((DELTA > 0).mean(0), (DELTA < 0).mean(0)))
    assert edges.geometry.equals(AREAS.edges.geometry)


def test_default_rule_is_benjamini_hochberg_on_log_risks():
    logs = differences(AREAS, np.log(RISK))
    tails = 2 * stats.norm.sf(np.abs(logs.mean(axis=0)) / logs.std(axis=0))
    edges = boundaries(FIT, AREAS)
    assert_allclose(edges["q_value"], stats.false_discovery_control(tails))
    assert_array_equal(edges["boundary"], edges["q_value"] <= 0.05)
    assert 0 < edges["boundary"].sum() < N_BORDERS


def test_simple_rules():
    size = np.abs(DELTA)
    low, high = np.quantile(DELTA, [0.025, 0.975], axis=0)
    for options, wanted in [
        ({"rule": "threshold", "threshold": 0.3}, size.mean(0) > 0.3),
        ({"rule": "threshold", "threshold": 0.1, "signed": True}, abs(DELTA.mean(0)) > 0.1),
        ({"share": 0.2}, stats.rankdata(-size.mean(0)) <= 6),
        ({"threshold": 0.3, "certainty": 0.9}, (size > 0.3).mean(0) > 0.9),
        ({"rule": "interval"}, (low > 0) | (high < 0)),
    ]:
        assert_array_equal(boundaries(FIT, AREAS, **options)["boundary"], wanted)


def test_a_threshold_keeps_the_defaults_boundaries_that_very_likely_exceed_it():
    edges = boundaries(FIT, AREAS, threshold=0.4, fdr=0.1)
    exceeds = (np.abs(DELTA) > 0.4).mean(axis=0)
    usual = boundaries(FIT, AREAS, fdr=0.1)["boundary"]
    assert_allclose(edges["probability"], exceeds)
    assert_array_equal(edges["boundary"], usual & (exceeds >= 0.9))
    assert 0 < edges["boundary"].sum() < usual.sum()


def test_epsilon_maximises_the_entropy():
    def beyond(epsilon):
        return (np.abs(DELTA) / DELTA.std(axis=0) > epsilon).mean(axis=0)

    def entropy(epsilon):
        return np.sum(entr(beyond(epsilon)) + entr(1 - beyond(epsilon)))

    edges = boundaries(FIT, AREAS, rule="epsilon")
    (epsilon,) = edges.attrs["epsilon"]
    assert_allclose(edges["probability"], beyond(epsilon))
    assert entropy(epsilon) >= 0.998 * max(map(entropy, np.linspace(0.01, 10, 500)))
    assert (1 - edges["probability"][edges["boundary"]]).mean() <= 0.05


@pytest.mark.parametrize("rule", ["fdr", "top", "interval", "epsilon"])
def test_identical_risks_give_no_boundary(rule):
    same = make_fit(AREAS, np.broadcast_to(RISK[:, :, :1], RISK.shape))
    edges = boundaries(same, AREAS, rule=rule)
    assert not edges["boundary"].any()
    assert edges.pop("higher").isna().all()
    assert edges.notna().all(axis=None)


@pytest.mark.parametrize("rule", ["fdr", "top", "interval", "epsilon"])
def test_each_outcome_is_a_map_of_its_own(rule):
    edges = boundaries(MULTI, AREAS, rule=rule)
    for k, name in enumerate(OUTCOMES):
        alone = by_pair(boundaries(make_fit(AREAS, RISKS[..., k]), AREAS, rule=rule))
        pd.testing.assert_frame_equal(by_pair(edges[edges["outcome"] == name]), alone)
        chosen = boundaries(MULTI, AREAS, rule=rule, outcome=name)
        pd.testing.assert_frame_equal(by_pair(chosen), alone)


def test_composite_boundaries():
    mean = boundaries(MULTI, AREAS, combine="mean", signed=True)
    assert_allclose(mean["blv"], DELTAS.mean(axis=(0, 2)))
    both = boundaries(MULTI, AREAS, combine="all", outcome=OUTCOMES[:2], threshold=0.2)
    assert_allclose(both["probability"], (np.abs(DELTAS[..., :2]) > 0.2).all(axis=2).mean(axis=0))
    signs = np.sign(DELTAS) == np.sign(np.median(DELTAS, axis=0))
    every = boundaries(MULTI, AREAS, combine="all")
    assert_allclose(every["probability"], signs.all(axis=2).mean(axis=0))
    shared = boundaries(make_fit(AREAS, RISKS, shared=(["area"], RISK)), AREAS, on="shared")
    assert_allclose(shared["blv"], np.abs(DELTA).mean(axis=0))


def test_random_edges_report_the_probability_of_a_cut():
    cut = CUT.mean(axis=(0, 1))
    site_edge = make_fit(AREAS, RISKS, cut=(["border"], CUT))
    edges = boundaries(site_edge, AREAS)
    assert_allclose(edges["probability"], np.tile(cut, 3))
    assert_array_equal(edges["boundary"], boundaries(MULTI, AREAS)["boundary"])
    composite = boundaries(site_edge, AREAS, rule="cut", combine="mean", certainty=0.8)
    assert_array_equal(composite["boundary"], cut > 0.8)
    own = make_fit(AREAS, RISK, cut=(["border"], CUT), alpha=([], RISK[..., 0]))
    assert_array_equal(boundaries(own, AREAS)["boundary"], boundaries(FIT, AREAS)["boundary"])


def test_the_dissimilarity_model_tests_its_cuts_alone():
    lee = make_fit(AREAS, RISK, cut=(["border"], CUT), constants=BOUND)
    logs = differences(AREAS, np.log(RISK))
    tails = 2 * stats.norm.sf(np.abs(logs.mean(axis=0)) / logs.std(axis=0))
    wanted = stats.false_discovery_control(np.where(CUT.mean(axis=(0, 1)) > 0.5, tails, 1))
    assert_allclose(boundaries(lee, AREAS)["q_value"], wanted)
    assert_allclose(boundaries(lee, AREAS, fdr=0.1)["q_value"], wanted)
    assert_allclose(
        boundaries(lee, AREAS, rule="fdr")["q_value"], boundaries(FIT, AREAS)["q_value"]
    )


def test_cuts_between_equal_risks_are_not_boundaries_unless_asked_for():
    alike = np.random.default_rng(0).lognormal(0, 0.1, RISK.shape)
    fit = make_fit(AREAS, alike, cut=(["border"], CUT), constants=BOUND)
    assert not boundaries(fit, AREAS)["boundary"].any()
    assert_array_equal(boundaries(fit, AREAS, rule="cut")["boundary"], CUT.mean(axis=(0, 1)) > 0.5)


def test_edge_domain_default_matches_an_enumeration_of_the_counts():
    tails = [1.0]  # the first border has no observation
    for k, (i, j) in list(enumerate(zip(*ENDS, strict=True)))[1:]:
        here = np.arange(CASES[i] + CASES[j] + 1)
        mass = stats.poisson.pmf(here, EXPECTED[i]) * stats.poisson.pmf(here[::-1], EXPECTED[j])
        gaps = np.abs(here / EXPECTED[i] - here[::-1] / EXPECTED[j])
        tested = min(GAP[k], np.exp(LOGS[..., k].mean()))
        tails.append(mass[gaps >= tested - 1e-12].sum() / mass.sum())
    edges = boundaries(EDGE_FIT, AREAS)
    assert_allclose(edges["q_value"], stats.false_discovery_control(tails))
    assert edges["boundary"].any()


def test_cuts_of_all_outcomes_at_once():
    cuts = np.stack([CUT, CUT[::-1], CUT[:, ::-1]], axis=-1).astype(bool)
    fit = make_fit(AREAS, RISKS, cut=(["border", "outcome"], cuts))
    for combine, wanted in [("all", cuts.all(axis=3)), ("mean", cuts.mean(axis=3))]:
        edges = boundaries(fit, AREAS, combine=combine)
        assert_allclose(edges["probability"], wanted.mean(axis=(0, 1)), rtol=1e-6)


def test_edge_domain_thresholds_are_on_the_scale_of_ratios():
    edges = boundaries(EDGE_FIT, AREAS, threshold=0.2)
    assert_allclose(edges["blv"], np.exp(LOGS).mean(axis=(0, 1)))
    assert_allclose(edges["probability"], (np.log(0.2) < LOGS).mean(axis=(0, 1)))
    residual = boundaries(EDGE_FIT, AREAS, on="residual", threshold=2)
    assert_allclose(residual["probability"], (np.log(2) < LOGS + 1.5).mean(axis=(0, 1)))


@pytest.mark.parametrize("rule", ["fdr", "interval", "epsilon"])
def test_edge_domain_flags_only_borders_above_the_average(rule):
    flagged = boundaries(EDGE_FIT, AREAS, rule=rule, on="residual")["boundary"]
    assert flagged.iloc[-1]
    assert not flagged[: N_BORDERS // 2].any()


@pytest.mark.parametrize("fit", [FIT, EDGE_FIT, make_fit(AREAS, RISK, cut=(["border"], CUT))])
def test_row_order_and_id_type_change_nothing(fit):
    shuffled = wp.Areas(AREAS.table.sample(frac=1, random_state=1).rename(index=str))
    pd.testing.assert_frame_equal(
        by_pair(boundaries(fit, shuffled)), by_pair(boundaries(fit, AREAS))
    )


def test_single_precision_and_strided_draws_agree_and_are_left_alone():
    stored = np.asfortranarray(RISK.astype(np.float32))
    edges = boundaries(make_fit(AREAS, stored), AREAS)
    assert_allclose(edges["blv"], np.abs(DELTA).mean(axis=0), rtol=1e-5)
    assert_array_equal(stored, RISK.astype(np.float32))


def test_another_map_is_refused():
    with pytest.raises(ValueError, match="5 areas are on the map but not in the fit: 20, 21"):
        boundaries(FIT, wp.datasets.grid(5, 5))
    with pytest.raises(ValueError, match="in the fit but not on the map"):
        boundaries(FIT, wp.datasets.grid(3, 5))
    with pytest.raises(ValueError, match="1 border is on the map but not in the fit: 0-19"):
        boundaries(EDGE_FIT, AREAS.with_edges(add=[(0, 19)]))


def test_cuts_without_their_ends_need_the_same_order():
    fit = make_fit(AREAS, RISK, cut=(["border"], CUT))
    bare = compat.make_fit({"posterior": compat.group(fit, "posterior")})
    assert_allclose(boundaries(bare, AREAS)["probability"], CUT.mean(axis=(0, 1)))
    with pytest.raises(ValueError, match="in the same order"):
        boundaries(bare, wp.Areas(AREAS.table.iloc[::-1]))


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        (FIT, {"rule": "best"}, "must be one of"),
        (FIT, {"fdr": 5}, "between 0 and 1"),
        (FIT, {"threshold": -1}, "0 or more"),
        (FIT, {"rule": "exceedance"}, "needs `threshold`"),
        (FIT, {"rule": "interval", "share": 0.1}, "does not use `share`"),
        (FIT, {"rule": "cut"}, "no random edges"),
        (FIT, {"on": "shared"}, 'no draws of "shared".*relative_risk'),
        (FIT, {"combine": "all"}, "several outcomes"),
        (FIT, {"outcome": "lung"}, "not split by outcome"),
        (MULTI, {"outcome": "liver"}, "lung, larynx, oral"),
        (MULTI, {"combine": "all", "signed": True}, "no sign"),
        (EDGE_FIT, {"signed": True}, "no sign"),
        (make_fit(AREAS, RISK - 1), {"on": "log_risk"}, "not positive"),
        (make_fit(AREAS, np.where(np.arange(20) == 7, np.nan, RISK)), {}, "in 1 area: 7"),
        (make_fit(AREAS, RISK, constants={"wombling_format": 99}), {}, "Upgrade"),
    ],
)
def test_bad_requests_say_what_is_wrong(fit, options, message):
    with pytest.raises(ValueError, match=message):
        boundaries(fit, AREAS, **options)


def test_swapped_arguments_are_refused():
    with pytest.raises(TypeError, match="Expected a fit"):
        boundaries(AREAS, FIT)


def test_raw_ratios_skip_what_is_unknown():
    areas = wp.datasets.grid(1, 5).with_columns(y=[2, 8, 9, None, 3], e=[2, 2, 3, 1, 1])
    edges = raw_boundaries(areas, "y", "e", share=0.5)
    assert_allclose(edges["blv"], [3, 1, np.nan, np.nan])
    assert edges["boundary"].tolist() == [True, False, False, False]
    assert raw_boundaries(areas, ["y", "e"], threshold=1.5)["boundary"].sum() == 2


def test_posterior_does_not_import_pymc():
    code = "import sys, wombling_pymc.posterior; sys.exit('pymc' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
