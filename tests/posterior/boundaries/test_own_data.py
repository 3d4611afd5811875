"""A verdict needs the border's own data. Here the draws are sure of every border, or made to be."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wombling_pymc as wp
from tests.synthetic_fits import count_data, make_fit
from wombling_pymc import layout
from wombling_pymc._families import FAMILIES, Side
from wombling_pymc._util import compat
from wombling_pymc.posterior import boundaries

PAIR = wp.datasets.grid(1, 2)
CAR = {"model_kind": layout.MODELS.index("car")}


def sure_of(log_risks):
    return np.exp(np.random.default_rng(0).normal(log_risks, 0.002, (2, 200, *np.shape(log_risks))))


def falling(counts, exposure, family="poisson", high=None, **variables):
    """A fit that is sure that each area lies 0.5 below the one before."""
    counts = np.array(counts, float)
    areas = wp.datasets.grid(1, len(counts))
    slope = -0.5 * np.arange(len(counts)).reshape(-1, *[1] * (counts.ndim - 1)) + np.zeros(
        counts.shape
    )
    constants = CAR | count_data(family, counts, exposure, high)
    return make_fit(areas, sure_of(slope), constants=constants, **variables), areas


def mid_p(first, second, ratio=1.0):
    """By enumeration: two Poisson counts with this total, whose means have this ratio."""
    here = np.arange(first + second + 1)
    mass = stats.poisson.pmf(here, 5 * ratio) * stats.poisson.pmf(here[::-1], 5)
    return (mass[first + 1 :].sum() + mass[first] / 2) / mass.sum()


def lean_of(edges):
    """The model is sure, so a q-value is half of the data's own p-value."""
    return 2 * edges["q_value"].to_numpy()


def test_counts_get_the_exact_mid_p_value():
    edges = boundaries(*falling([30, 8, 5, 0], [10, 6, 5, 0.13]))
    wanted = [mid_p(30, 8, 10 / 6), mid_p(8, 5, 6 / 5), mid_p(5, 0, 5 / 0.13)]
    assert_allclose(lean_of(edges), wanted)
    assert edges["boundary"].tolist() == [True, False, False]
    assert edges["borrowed"].tolist() == [False, True, True]
    assert edges["has_data"].all()
    assert not edges["close_call"].any()
    assert edges.attrs["boundary"] == "FDR 5%"


def test_a_model_that_the_data_often_contradict_needs_more_of_them():
    assert boundaries(*falling([9, 3, 2, 1], 5))["boundary"].tolist() == [True, False, False]
    assert not boundaries(*falling([9, 3, 4, 5], 5))["boundary"].any()
    assert boundaries(*falling([19, 3, 4, 5], 5))["boundary"].tolist() == [True, False, False]


def test_a_stricter_rate_asks_more_of_the_data():
    fit, areas = falling([9, 3], 5)
    assert 0.02 < mid_p(9, 3) < 0.1
    assert boundaries(fit, areas)["boundary"].item()
    assert boundaries(fit, areas, fdr=0.01)["borrowed"].item()


@pytest.mark.parametrize("counts", [[3, 9], [0, 0]])
def test_data_that_do_not_lean_that_way_pass_at_no_rate(counts):
    assert not boundaries(*falling(counts, 5), fdr=0.9)["boundary"].item()


@pytest.mark.parametrize(
    ("low", "high", "least_favourable"),
    [
        ([20, 0], [20, 9], (20, 9)),
        ([12, 4], [np.inf, 4], (12, 4)),
        ([15, 1], [19, 4], (15, 4)),
    ],
)
def test_a_censored_count_counts_for_no_more_than_its_range_shows(low, high, least_favourable):
    edges = boundaries(*falling(low, 5, high=np.array(high)))
    assert_allclose(lean_of(edges), mid_p(*least_favourable))


def test_counts_that_are_both_suppressed_show_nothing():
    assert boundaries(*falling([0, 0], 5, high=np.array([9, 9])))["borrowed"].item()


def test_measurements_get_a_z_test():
    noise = ([], np.full((2, 200), 4.0))
    edges = boundaries(*falling([2.0, 1.1], [1, 0.25], "gaussian", noise_precision=noise))
    assert_allclose(lean_of(edges), stats.norm.sf(0.9 / np.sqrt(1 / 4 + 1)))


@pytest.mark.parametrize("name", FAMILIES)
def test_equal_risks_pass_about_a_tenth_of_the_time_in_every_family(name):
    family, size = FAMILIES[name], 4000
    own = {"dispersion": 8.0, "zero_odds": 0.02, "noise_precision": 2.0}
    own = {key: own[key] for key in family.parameters}

    def side(exposure, seed):
        given = np.full(size, -0.3), np.full(size, exposure)
        values = family.in_scipy(stats, *given, **own).rvs((size,), np.random.default_rng(seed))
        moments = family.expectation(*given, **own), family.variance(*given, **own)
        return Side(values, values, *moments)

    passed = family.lean(side(30, 0), side(90, 1), ()) <= 0.1
    # Only the Poisson test is exact. The others may be off by a quarter.
    assert abs(passed.mean() - 0.1) < 0.025 + 3.5 * np.sqrt(0.09 / size)


def test_residual_boundaries_take_the_covariates_into_the_expected_counts():
    """A covariate explains a ratio of exp(0.4) of the fitted exp(0.5)."""
    field = (["area"], np.log(sure_of([0.1, 0])))
    fit, areas = falling([160, 100], 100, field=field)
    assert boundaries(fit, areas)["boundary"].item()
    edges = boundaries(fit, areas, on="residual")
    assert edges["borrowed"].item()
    assert_allclose(lean_of(edges), mid_p(160, 100, np.exp(0.4)), rtol=0.01)


def test_rows_that_combine_outcomes_combine_the_observations():
    fit, areas = falling([[7, 6, 8], [4, 3, 5]], 5)
    assert boundaries(fit, areas)["borrowed"].all()
    assert_allclose(lean_of(boundaries(fit, areas, combine="mean")), mid_p(21, 12))
    assert_allclose(lean_of(boundaries(fit, areas, combine="all")), mid_p(8, 5))
    assert_allclose(lean_of(boundaries(fit, areas, outcome="larynx")), mid_p(6, 3))


def test_the_shared_component_pools_outcomes_by_the_sign_of_their_loadings():
    field = np.log(sure_of([[0.5], [0]])) * [1, -1]
    each = ["area", "outcome"]
    constants = count_data("poisson", np.array([[9.0, 4], [5, 8]]), 5)
    constants["model_kind"] = layout.MODELS.index("shared")
    parts = {"shared": (["area"], field[..., 0]), "field": (each, field)}
    parts["all_loadings"] = (["outcome"], np.tile([1.0, -1.0], (2, 200, 1)))
    fit = make_fit(PAIR, np.exp(field), constants=constants, specific=(each, 0 * field), **parts)
    assert_allclose(lean_of(boundaries(fit, PAIR, on="shared")), mid_p(9 + 8, 5 + 4))


@pytest.mark.parametrize(
    "rule",
    [
        {},
        {"share": 0.5},
        {"threshold": 0.01},
        {"threshold": 0.01, "fdr": 0.05},
        {"rule": "threshold", "threshold": 0.01},
        {"rule": "interval"},
        {"rule": "epsilon", "fdr": 0.9},
        {"rule": "cut"},
    ],
    ids=str,
)
def test_no_rule_flags_a_border_without_data(rule):
    fit, areas = falling([900, np.nan, 300, 100, 10], 100, cut=(["border"], np.ones((2, 200, 4))))
    fit["constant_data"]["model_kind"] = layout.MODELS.index("site_edge")
    edges = boundaries(fit, areas, **rule)
    assert edges["has_data"].tolist() == [False, False, True, True]
    assert edges["boundary"].tolist()[:3] == [False, False, True]
    assert edges["borrowed"][:2].all()


def test_an_area_without_data_is_neither_high_nor_low():
    status = wp.posterior.area_summary(*falling([9, np.nan, 3], 5), reference=2)["status"]
    assert status.tolist() == ["low", "uncertain", "low"]


def test_draws_that_were_selected_without_their_data_still_find_it():
    fit, areas = falling([[30, 7], [8, 4], [9, 0]], 5)
    groups = compat.groups(fit)
    groups["posterior"] = groups["posterior"].sel(area=[2, 1, 0], outcome=["larynx"])
    found = boundaries(compat.make_fit(groups), areas)
    assert_allclose(found["q_value"], boundaries(fit, areas, outcome="larynx")["q_value"])


def test_a_rate_is_named_only_where_it_holds():
    fit, areas = falling([30, 8], 5, cut=(["border"], np.ones((2, 200, 1))))
    fit["constant_data"]["model_kind"] = layout.MODELS.index("site_edge")
    own = np.log(fit["posterior"]["relative_risk"])
    for rule in ({"rule": "epsilon"}, {"rule": "cut", "fdr": 0.05}, {"on": own}):
        assert "FDR" not in boundaries(fit, areas, **rule).attrs["boundary"]
    assert "FDR" in boundaries(fit, areas, threshold=0.1, fdr=0.05).attrs["boundary"]


@pytest.mark.parametrize(
    ("counts", "verdict"),
    [
        ([[100, 272], [100, 100]], "widened"),
        ([[100, 103], [100, 100]], "unsure"),
        ([[270, 272], [100, 100]], "unsure"),
        ([[100, np.nan], [100, 100]], "unsure"),
    ],
)
def test_a_change_needs_the_observations_of_both_periods(counts, verdict):
    dims = ("area", "time")
    constants = count_data("poisson", np.array(counts, float), 100)
    constants = {k: (dims, v[1]) if isinstance(v, tuple) else v for k, v in constants.items()}
    risks = (dims, sure_of([[0.01, 1], [0, 0]]))
    fit = make_fit(PAIR, relative_risk=risks, constants=CAR | constants)
    groups = {name: group.assign_coords(time=[1, 2]) for name, group in compat.groups(fit).items()}
    row = wp.posterior.changes(compat.make_fit(groups), PAIR).iloc[0]
    assert (row["verdict"], row["borrowed"]) == (verdict, verdict == "unsure")
    assert row["has_data"] == (not np.isnan(counts).any())


@pytest.mark.parametrize(
    "rule",
    [{}, {"threshold": 0.1, "fdr": 0.05}, {"threshold": 0.3}, {"share": 0.3}, {"rule": "interval"}],
    ids=str,
)
def test_a_verdict_that_another_run_changes_is_a_close_call(rule):
    areas = wp.datasets.grid(25, 25)
    rng = np.random.default_rng(0)
    means = rng.normal(0, 0.3, len(areas))
    runs = (np.exp(rng.normal(means, 0.1, (4, 1000, len(areas)))) for _ in range(6))
    tables = [boundaries(make_fit(areas, risks), areas, **rule) for risks in runs]
    flagged, close = (
        pd.DataFrame([t[name] for t in tables]) for name in ("boundary", "close_call")
    )
    assert (flagged.any() != flagged.all()).any()
    assert not ((flagged & ~close).any() & (~flagged & ~close).any()).any()
    assert close.mean(axis=None) < 0.1


@pytest.mark.samples
def test_a_rare_outcome_gets_no_boundaries_from_a_common_one():
    """It follows the common outcome in cities, and is flat where it has hardly a case."""
    grid, rng = wp.datasets.grid(10, 10), np.random.default_rng(0)
    is_city = rng.permutation(100) < 25
    common = np.exp(rng.normal(0, 0.35, 100))
    expected = np.where(is_city, 150, 0.5)
    rare = rng.poisson(expected * np.where(is_city, common, 1))
    areas = grid.with_columns(a=rng.poisson(400 * common), b=rare, ea=400, eb=expected)
    model = wp.models.miar(areas, ["a", "b"], ["ea", "eb"])
    fit = wp.fit(model, sampler="laplace", draws=1000, random_seed=0, progressbar=False)
    edges = boundaries(fit, areas, outcome="b")
    is_rural = ~is_city[grid.graph.left] & ~is_city[grid.graph.right]
    sure = edges[is_rural & (edges["boundary"] | edges["borrowed"])]
    assert len(sure) > 10
    assert stats.binom.sf(sure["boundary"].sum() - 1, len(sure), 0.1) > 0.0005


@pytest.mark.samples
@pytest.mark.filterwarnings("ignore::wombling_pymc.sampling.ApproximationWarning")
def test_noise_that_a_rough_field_has_taken_up_gives_no_boundaries():
    grid, rng = wp.datasets.grid(16, 16), np.random.default_rng(0)
    step = 6.0 * ((grid.table["column"] > 6) ^ (grid.table["row"] > 9)).to_numpy()
    is_true = step[grid.graph.left] != step[grid.graph.right]
    flags, borrowed = [], []
    for seed in range(6):
        x = rng.normal(0, 5, len(grid))
        y = np.where(rng.random(len(grid)) < 0.03, np.nan, step + x + rng.normal(size=len(grid)))
        areas = grid.with_columns(x=x, y=y)
        model = wp.models.car(areas, "y", covariates=["x"], family="gaussian")
        idata = wp.fit(model, 1000, sampler="laplace", random_seed=seed, progressbar=False)
        edges = boundaries(idata, areas, on="residual")
        flags.append(edges["boundary"].to_numpy())
        borrowed.append(edges["borrowed"].to_numpy())
    flags = np.array(flags)
    assert np.array(borrowed)[:, ~is_true].sum() > flags.sum()  # the model alone is mostly wrong
    assert flags[:, is_true].mean() > 0.5
    assert stats.binom(flags.sum(), 0.05).sf(flags[:, ~is_true].sum() - 1) > 0.001
