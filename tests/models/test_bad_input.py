import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import wombling_pymc as wp
from wombling_pymc import models
from wombling_pymc._design import columns
from wombling_pymc._design.border_values import border_values
from wombling_pymc._families.binomial import imputed_counts

AREAS = wp.datasets.grid(2, 3).with_columns(
    y=[3, 0, 5, 8, 0, 4],
    z=[1, 2, 3, 4, 5, 6],
    e=[3.5, 2, 4, 5, 3, 4],
    none=[0] * 6,
    same=[2.0] * 6,
    x=[0.1, 0.9, 0.4, 0.3, 0.7, 0.2],
    group=list("abaaba"),
)
ONE, TWO = (AREAS, "y", "e"), (AREAS, ["y", "z"], "e")


def changed(**columns):
    return AREAS.with_columns(**columns), "y", "e"


def moved_border():
    weights = AREAS.graph.adjacency.toarray()
    weights[0, 1] = weights[1, 0] = 0
    weights[0, 5] = weights[5, 0] = 1
    return weights


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.car(*changed(y=[3, -1, 5, 8, 0, 4])), 'negative count in "y": 1'),
        (lambda: models.car(*changed(y=[3, 1.5, 5, 8, 0, 4])), 'fractional count in "y": 1'),
        (lambda: models.car(*changed(e=[0, 2, 4, 5, 3, 4])), "cases but an expected count of 0: 0"),
        (lambda: models.car(*changed(x=[1, np.nan, 2, 3, 4, 5]), ["x"]), 'missing value in "x": 1'),
        (lambda: models.car(AREAS, "none", "e"), "no certain cases"),
        (lambda: models.car(*ONE, ["group"]), r"cannot bound the coefficient of group\[b\]"),
        (lambda: models.car(*changed(y=["3", "<5", "5", "8", "<5", "4"]), "group"), "cannot bound"),
        (lambda: models.car(*changed(y=[0, 4, 0, 0, 2, 0]), "group"), "cannot bound"),
        (lambda: models.car(*changed(y=[">4"] * 6)), "no upper limit"),
        (
            lambda: models.car(*changed(y=[3, None, 5, 8, None, 4])[:2], None, "group", "gaussian"),
            "cannot bound",
        ),
        (lambda: models.car(*changed(y=[3, 2**32, 5, 8, 0, 4])), "above two billion.*: 1"),
        (lambda: models.car(*ONE, priors={"sd": pm.Normal.dist()}), "allows negative values"),
        (
            lambda: models.car(*TWO, priors={"intercept": lambda name, dims: pm.Normal(name)}),
            "Pass its dims on",
        ),
        (
            lambda: models.site_edge(AREAS.with_weights(moved_border()), "y", "e"),
            "not its 7 borders",
        ),
        (lambda: models.car(*ONE, family="poison"), "family must be one of"),
        (lambda: models.car(*ONE, family="binomial"), 'fractional number at risk in "e": 0'),
        (lambda: models.car(AREAS, "y", "z", family="binomial"), "more cases .* 0, 2, 3"),
        (lambda: models.car(AREAS, "y", family="binomial"), "needs the number at risk"),
        (lambda: models.car(*ONE, family="gaussian"), "no expected counts"),
        (lambda: models.car(AREAS, "same", family="gaussian"), "does not vary"),
        (lambda: models.car(AREAS, np.arange(6), "e"), "name of a column"),
        (lambda: models.car(AREAS.table, "y", "e"), "Expected Areas"),
        (lambda: models.car(AREAS, ["y", "z"], ["e"]), "2 outcomes but 1 column"),
        (lambda: models.car(AREAS, ["y", "y"], "e"), "listed twice"),
        (lambda: models.car(*TWO, {"w": ["x"]}), "given for w"),
        (lambda: models.car(*ONE, priors={"tau": 1}), "no parameter 'tau'.* precision, sd"),
        (lambda: models.car(*ONE, priors={"sd": 1, "precision": 1}), "not for both"),
        (lambda: models.car(*ONE, priors={"precision": -1}), "must be positive"),
        (lambda: models.car(*ONE, priors={"precision": "vague"}), "must be a distribution"),
        (lambda: models.car(*TWO, priors={"sd": pm.HalfNormal.dist([1, 2, 3])}), "needs"),
        (lambda: models.leroux(*ONE, priors={"rho": 1.0}), "below 1"),
        (lambda: models.miar(*ONE), "two or more"),
        (lambda: models.miar(*TWO, priors={"precision": pm.Gamma.dist(1, 1)}), r"needs \(2, 2\)"),
        (lambda: models.miar(*TWO, priors={"precision": [[1, 2], [2, 1]]}), "positive definite"),
        (lambda: models.shared(*TWO, reference="w"), "reference must be one of y, z"),
        (lambda: models.site_edge(*ONE, rho=1.0), "improper"),
        (lambda: models.site_edge(*ONE, cut_rate=0), "cut_rate must lie"),
        (lambda: models.site_edge(*ONE, nu=np.nan), "nu must be"),
        (lambda: models.site_edge(*ONE, cut_covariates="x"), "only at nu=0"),
        (
            lambda: models.site_edge(AREAS.with_distance_weights(0.1, over="all"), "y", "e"),
            "15 pairs",
        ),
        (lambda: models.edge_car(*TWO, combine="max"), "combine"),
        (lambda: models.edge_car(AREAS, "same", "same"), "too few for edge_car"),
        (lambda: models.dissimilarity(*ONE, metrics="same"), '"same" is constant'),
        (lambda: models.dissimilarity(*ONE, metrics=[]), "metrics is empty"),
        (lambda: models.dissimilarity(*ONE, metrics={"m": [1, 2]}), "7 rows of areas.edges"),
        (lambda: models.dissimilarity(*ONE, metrics={"m": np.arange(7) - 1}), 'negative "m": 0-1'),
        (lambda: models.dissimilarity(*ONE, metrics={"m": [np.nan, *range(6)]}), '"m": 0-1'),
        (lambda: models.dissimilarity(*ONE, metrics="group"), "Tied borders are cut together"),
        (lambda: models.dissimilarity(*ONE, metrics="x", bound=1e-3), "no border can be cut"),
    ],
)
def test_the_error_names_the_cause(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_a_map_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(wp.building.cuts, "MOST_AREAS_WITH_RANDOM_EDGES", 5)
    with pytest.raises(ValueError, match="at most 5 areas, and this map has 6"):
        models.site_edge(*ONE)


def test_counts_without_expected_counts_are_refused():
    with pytest.raises(ValueError, match="no expected counts"):
        models.car(AREAS, "y")


def test_no_cases_and_no_expected_count_is_no_information():
    model = models.car(*changed(e=[3.5, 0, 4, 5, np.nan, 4]))
    assert model.coords["observation"] == (0, 2, 3, 5)


def test_the_bound_lets_a_share_of_the_borders_be_cut():
    areas = wp.datasets.north_carolina()
    z = border_values(areas, "nonwhite_1974", "metrics").to_numpy()[:, 0]
    for share in (0.2, 0.5):
        model = models.dissimilarity(
            areas, "deaths_1974", "expected_1974", metrics="nonwhite_1974", max_share=share
        )
        cut = np.exp(-model["alpha_bound"].data * z / z.std(ddof=1)) < 0.5 - 1e-12
        assert share - 1 / len(z) <= cut.mean() <= share + 1 / len(z)


def test_an_indicator_metric_cuts_its_borders_with_even_prior_odds():
    model = models.dissimilarity(*ONE, metrics={"river": [1, 0, 0, 1, 0, 0, 0]})
    assert model["alpha_bound"].data == pytest.approx(2 * model["alpha_no_effect"].data)


def test_values_given_by_pair_may_come_in_any_order():
    table = pd.DataFrame(
        {"left": AREAS.edges["right"], "right": AREAS.edges["left"], "m": range(7)}
    )
    assert border_values(AREAS, table[::-1], "metrics")["m"].tolist() == list(range(7))


def test_zeros_on_both_sides_bound_a_coefficient():
    model = models.car(*changed(y=[0, 0, 5, 0, 0, 0]), ["x"])
    assert model.coords["covariate"] == ("x",)


@pytest.mark.parametrize(
    ("cells", "trials"),
    [
        (["10+", "<5", "3", "9"], [1000] * 4),
        (["1-9", "1-9", "0", "11"], [4, 9, 3, 14]),
        (["1-9", "20+", "", "7"], [1, 30, 30, 30]),
    ],
)
def test_the_baseline_of_censored_binomial_counts_is_the_most_likely_one(cells, trials):
    areas = wp.datasets.grid(2, 2).with_columns(y=cells, n=trials)
    grid = np.linspace(0, 1, 40_001)[1:-1]
    likelihood = np.ones(len(grid))
    for low, high, n in zip(*columns.count_bounds(areas, "y"), trials, strict=True):
        if not np.isnan(low):
            counts = np.arange(low, min(high, n, 100) + 1)
            likelihood *= stats.binom.pmf(counts[:, None], n, grid).sum(axis=0)
    found = wp.models.car(areas, "y", "n", family="binomial")["baseline"].data
    assert found == pytest.approx(grid[likelihood.argmax()], abs=grid[0])


@pytest.mark.parametrize(
    ("low", "high", "trials", "wanted"),
    [
        ([1, 50_000], [9, 50_000], [10**6, 10**5], [9, 50_000]),
        ([10**5, 0], [10**5 + 9, 0], [10**6, 10**8], [10**5, 0]),
        ([1, 1], [8, 8], [8, 8], [7.75, 7.75]),
        ([0, 0], [4, 4], [500, 500], [0.25, 0.25]),
    ],
)
def test_imputed_counts_at_the_extremes(low, high, trials, wanted):
    found = imputed_counts(*np.array([low, high, trials], dtype=float))
    np.testing.assert_allclose(found, wanted, atol=0.01)


def test_border_values_by_another_case_or_by_pairs():
    areas = wp.datasets.grid(2, 2).with_columns(kind=pd.Categorical([1, 5, 5, 5]))
    assert border_values(areas, "KIND", "metrics")["KIND"].tolist() == [1, 1, 0, 0]
    pairs = areas.edges.assign(d=[1.0, 2, 3, 4])[::-1].set_index(["left", "right"])["d"]
    renamed = pairs.rename_axis(["focal", "neighbor"])
    both = pairs.reset_index().set_index(["left", "right"], drop=False)
    for given in (pairs, {"d": pairs}, pairs.to_frame(), renamed, renamed.to_frame(), both):
        assert border_values(areas, given, "metrics")["d"].tolist() == [1, 2, 3, 4]


def test_border_values_of_a_larger_map_or_from_a_groupby():
    edges = AREAS.edges.assign(d=np.arange(7.0))[["left", "right", "d", "geometry"]]
    by_pair, part = edges[::-1].set_index(["left", "right"]), AREAS.subset(AREAS.ids[:5])
    wanted = part.edges.merge(edges, on=["left", "right"])["d"].tolist()
    for given in (by_pair, by_pair["d"], {"d": by_pair["d"].rename_axis(["a", "b"])}):
        assert border_values(part, given, "metrics").to_dict("list") == {"d": wanted}
    grouped = edges.groupby("right")["d"].apply(lambda d: d)
    for given in (grouped, edges.set_index(["left", "right"], append=True)["d"]):
        assert border_values(AREAS, {"d": given}, "metrics")["d"].tolist() == list(range(7))
    strangers = pd.Series(range(7), pd.MultiIndex.from_product([["x"], [*"abcdefg"]]))
    with pytest.raises(ValueError, match="neither pairs of neighbours nor rows"):
        border_values(AREAS, {"d": strangers}, "metrics")
