"""A model that a user writes in `ArealModel` gets all that a factory's gets."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import wombling_pymc as wp
from manual import ROOT, examples
from tests import dense
from tests.building.toy_term import spillover
from tests.cases import make_map
from tests.monte_carlo import assert_mean, how_many, quiet_fit
from wombling_pymc._compiler.interpreter import evaluate, starting_values
from wombling_pymc._util import compat
from wombling_pymc.building import Term
from wombling_pymc.distributions import (
    AR1,
    MCAR,
    Dissimilarity,
    Independent,
    IntrinsicCAR,
    Ising,
    LerouxCAR,
    ProperCAR,
)
from wombling_pymc.sampling._engine.results import assemble

pytestmark = pytest.mark.samples

ONE = "deaths_1974", "expected_1974"
FACTORIES = {
    "car": (ONE, {}),
    "bym2": (ONE, {}),
    "miar": ((["deaths_1974", "deaths_1979"], ["expected_1974", "expected_1979"]), {}),
    "site_edge": (ONE, {}),
    "dissimilarity": (ONE, {"metrics": ["nonwhite_1974"]}),
}


def by_hand_and_by_factory(name):
    page = (ROOT / "docs" / "own-models.md").read_text("utf-8")
    imports, *blocks = (found["code"] for found in examples.EXAMPLE.finditer(page))
    (block,) = (block for block in blocks if f"    {name} = m.observe" in block)
    assert block.count("\n") <= 15
    exec(imports + block, scope := {})
    columns, options = FACTORIES[name]
    return scope[name], getattr(wp.models, name)(scope["areas"], *columns, **options)


def some_values(model, seed=0):
    """Of all its variables, near the start."""
    rng = np.random.default_rng(seed)
    starts = starting_values(model, model.free_RVs, 0)
    point = {
        value: rng.normal(x, 0.4) if x.dtype == float else rng.integers(2, size=x.shape)
        for value, x in zip(model.value_vars, starts, strict=True)
    }
    shown = [*model.free_RVs, *model.deterministics]
    found = evaluate(model.replace_rvs_by_values(shown), {k: np.array(x) for k, x in point.items()})
    return {variable.name: np.array(x) for variable, x in zip(shown, found, strict=True)}


def log_density(model, values, names=None):
    plain = remove_value_transforms(model)
    density = plain.logp(names and [plain[name] for name in names])
    return evaluate([density], {plain.rvs_to_values[rv]: values[rv.name] for rv in plain.free_RVs})[
        0
    ]


def as_fit(model, draws):
    arrays = {("posterior", name): np.array([[draw[name] for draw in draws]]) for name in draws[0]}
    return assemble(model, arrays, {})


def left_out(fit):
    return wp.posterior.integrated_log_likelihood(fit)["log_likelihood"]["observed"].to_numpy()


@pytest.mark.parametrize("name", FACTORIES)
def test_the_manuals_models_have_their_factories_density_dic_and_loo(name):
    mine, factory = by_hand_and_by_factory(name)
    draws = [some_values(mine, seed) for seed in range(3)]
    for draw in draws:  # what only the factory reports
        draw.setdefault("sd", draw.get("precision", 1.0) ** -0.5 if name != "miar" else 0.0)
        draw.setdefault("precision", draw["sd"] ** -2.0 if name != "miar" else None)
        assert log_density(mine, draw) == pytest.approx(log_density(factory, draw))
    draws = [{k: x for k, x in draw.items() if name != "miar" or k != "sd"} for draw in draws]
    first, second = as_fit(mine, draws), as_fit(factory, draws)
    np.testing.assert_allclose(wp.posterior.dic(first), wp.posterior.dic(second))
    np.testing.assert_allclose(left_out(first), left_out(second))


@pytest.mark.slow
@pytest.mark.parametrize("name", FACTORIES)
def test_the_manuals_models_get_half_their_factories_effective_draws_per_gradient(name):
    def rate(model):
        idata = quiet_fit(model, draws=1000)
        table = wp.sampling.diagnostics(idata).filter(["relative_risk", "precision", "sd"], axis=0)
        return table["ess_bulk"].min() / int(idata["sample_stats"]["n_steps"].sum())

    mine, factory = map(rate, by_hand_and_by_factory(name))
    assert mine > factory / 2


def test_a_term_from_outside_the_package_goes_through_every_sampler_and_result(tmp_path):
    """With measurements of known error and fixed sds, dense algebra gives the posterior."""
    areas = make_map("islands")
    y = np.random.default_rng(0).normal(areas.table["column"] // 3 * 2.0, 0.5)
    areas = areas.with_columns(y=y, error=0.3)
    options = {"family": "gaussian", "standard_error": "error"}
    with wp.ArealModel(areas, "y", priors={"source_sd": 1.5}, **options) as m:
        term = spillover(m)
        model = m.observe(term, Independent("noise", 25, 9.0))
    design = term.design.toarray()
    covariance = 1.5**2 * design @ design.T + np.eye(25) / 9 + 1e6
    inverse = np.linalg.inv(covariance + 0.09 * np.eye(25))
    for sampler in ("auto", "laplace"):
        wp.save_fit(quiet_fit(model, sampler=sampler), tmp_path / "fit.nc")
        idata = wp.load_fit(tmp_path / "fit.nc")
        assert_mean(idata["posterior"]["relative_risk"], covariance @ inverse @ y)
        rest = idata["posterior"]["relative_risk"] - idata["posterior"]["noise"]
        exact = stats.norm(rest, np.sqrt(1 / 9 + 0.09)).logpdf(y)
        np.testing.assert_allclose(left_out(idata), exact, atol=1e-4)
        edges = wp.posterior.boundaries(idata, areas)
        assert edges["boundary"].any()
        assert edges.attrs["boundary"] == "FDR 5%"
        assert np.isfinite(wp.posterior.predict(idata, areas)["mean"]).all()


def in_years(areas):
    cells = pd.MultiIndex.from_product([areas.ids, [0, 1, 3]], names=["id", "year"])
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(len(cells), 2)), cells, ["a", "b"])
    return areas.with_periods(table.assign(error=0.5), "year", "id")


BETWEEN = np.array([[2.0, -0.8], [-0.8, 1.0]])
CUT = np.arange(12) % 4 == 0
IN_TIME = {
    "correlated": lambda g, time: MCAR("x", g, BETWEEN, rho=0.8, zero_sum=True, time=time),
    "cut": lambda g, time: LerouxCAR(
        "x", g, [2.0, 1.0], rho=0.8, cut=CUT, zero_sum=True, time=time
    ),
    "proper": lambda g, time: ProperCAR("x", g, [2.0, 1.0], alpha=0.8, time=time),
    "intrinsic": lambda g, time: IntrinsicCAR("x", g, [2.0, 1.0], time=time),
    "independent": lambda g, time: Independent("x", g.n, BETWEEN, time=time),
}


@pytest.mark.parametrize("kind", IN_TIME)
def test_every_field_in_time_matches_dense_algebra(kind):
    areas = in_years(wp.datasets.grid(3, 3))
    graph = areas.graph
    with wp.ArealModel(areas, ["a", "b"], family="gaussian", standard_error="error") as m:
        model = m.observe(IN_TIME[kind](graph, AR1(0.6)))
    in_space = {
        "correlated": dense.leroux(graph, 0.8),
        "cut": dense.leroux(graph, 0.8, CUT),
        "proper": dense.proper(graph, 0.8),
        "intrinsic": dense.intrinsic(graph),
        "independent": np.eye(9),
    }[kind]
    between = BETWEEN if kind in ("correlated", "independent") else np.diag([2.0, 1.0])
    in_time = 0.6 ** np.abs(np.subtract.outer([0, 1, 3], [0, 1, 3])) / (1 - 0.36)
    covariance = np.kron(np.kron(np.linalg.pinv(in_space), np.linalg.inv(between)), in_time)
    same_outcome = np.kron(np.kron(np.ones((9, 9)), np.eye(2)), np.ones((3, 3)))
    centring = np.eye(54) - (kind in ("correlated", "cut")) * same_outcome / 27
    covariance = centring @ covariance @ centring

    values = some_values(model)
    exact = dense.log_density(values["x"], covariance)
    assert log_density(model, values, ["x"]) == pytest.approx(exact)
    with pm.Model():
        field = IN_TIME[kind](graph, AR1(0.6, gaps=[1, 2]))
    drawn = pm.draw(field, how_many(800), random_seed=0, mode="FAST_COMPILE").reshape(1, -1, 54)
    assert_mean(drawn[..., :12, None] * drawn[..., None, :12], covariance[:12, :12])

    y = areas.by_period[["a", "b"]].unstack().to_numpy().ravel()
    if kind != "cut":
        total = covariance + 1e6 * same_outcome
        mean = total @ np.linalg.solve(total + 0.25 * np.eye(54), y)
        assert_mean(
            quiet_fit(model, sampler="laplace")["posterior"]["relative_risk"], mean.reshape(9, 2, 3)
        )
    if kind in ("correlated", "cut"):
        precision = np.linalg.inv(covariance + 1e6 * same_outcome)
        slope = precision @ values["x"].ravel()
        exact = np.zeros(54)
        for pair in np.arange(54).reshape(9, 2, 3).transpose(0, 2, 1).reshape(-1, 2):
            prior = np.linalg.inv(precision[np.ix_(pair, pair)])
            error = y[pair] - values["relative_risk"].ravel()[pair] + prior @ slope[pair]
            inverse = np.linalg.inv(prior + 0.25 * np.eye(2))
            given_other = stats.norm(0, inverse.diagonal() ** -0.5)
            exact[pair] = given_other.logpdf(inverse @ error / inverse.diagonal())
        np.testing.assert_allclose(left_out(as_fit(model, [values])).ravel(), exact, atol=1e-4)


AREAS = wp.datasets.grid(2, 3).with_columns(y=[3, 9, 4, 7, 12, 5], e=6.0, x=[0, 1, 4, 6, 1, 9])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda: Independent("u", 4, 1.0), r'"u" has the shape \(4,\).*design='),
        (lambda: Term(Independent("u", 2, 1.0), [0, 1, 2, 0, 1, 1]), "whole numbers from 0 to 1"),
        (lambda: Term(Independent("u", 2, 1.0), np.ones((5, 2))), "a row for each of the 6 areas"),
        (lambda: Term(Independent("u", 6, 1.0), loadings=[1, 2]), "one for each of 1 outcome"),
        (lambda: Independent.dist(6, 1.0), "Give each a name"),
        (lambda: Independent("u", 6, pm.Gamma.dist(1, 1)), "Give each a name"),
        (lambda: Term(Independent("u", 6, 1.0), loadings=pm.Normal.dist(size=1)), "each a name"),
        (lambda: 2 * pm.Normal.dist(), "Give each a name"),
        (lambda: Term(Independent("u", 2, 1.0), "x"), "pd.factorize"),
        (lambda: [Independent("u", 6, 1.0), Independent("v", 6, 1.0)], "each term apart"),
        (lambda: Independent("u", 6, 1.0, time=AR1(0.5)), "does not vary by period"),
        (lambda: Independent("u", 6, 1.0, rho=0.9), "Independent takes no rho="),
        (lambda: Independent("field_total", 6, 1.0), "sum of the terms"),
        (lambda: AREAS.table["y"], "has its outcome already"),
        (lambda: "y", "has its outcome already"),
    ],
)
def test_a_term_that_does_not_suit_the_data_is_refused(term, message):
    refused = pytest.raises((TypeError, ValueError), match=message)
    with refused, wp.ArealModel(AREAS, "y", "e") as m:
        m.observe(term())


def test_the_residual_holds_every_field_though_one_is_called_field():
    with wp.ArealModel(AREAS, "y", "e") as m:
        model = m.observe(IntrinsicCAR("field", AREAS.graph, 2.0), Independent("v", 6, 3.0))
    idata = wp.fit(model, draws=200, sampler="laplace", random_seed=1, progressbar=False)
    whole, residual, own = (
        wp.posterior.boundaries(idata, AREAS, on=on) for on in ("log_risk", "residual", "field")
    )
    np.testing.assert_allclose(residual["blv"], whole["blv"], rtol=1e-5)
    assert own["blv"].mean() < 0.9 * whole["blv"].mean()


def test_the_residual_is_the_term_though_a_part_of_it_is_called_field():
    with wp.ArealModel(AREAS, "y", "e") as m:
        model = m.observe(0.1 * pm.Normal("field", dims="area"))
    idata = as_fit(model, [some_values(model)] * 20)
    whole, residual = (wp.posterior.blv(idata, AREAS, on=on) for on in ("log_risk", "residual"))
    np.testing.assert_allclose(residual, whole, rtol=1e-5)


@pytest.mark.parametrize("has_offset", [False, True])
def test_without_a_random_term_a_model_is_a_regression(has_offset):
    offset = has_offset * AREAS.table["x"] / 10
    with wp.ArealModel(AREAS, "y", "e") as m:
        model = m.observe(offset[::-1]) if has_offset else m.observe()
    (risk,) = evaluate([model["relative_risk"]], {model["intercept"]: np.array(0.3)})
    np.testing.assert_allclose(risk, np.exp(0.3 + offset))


def test_a_field_that_something_else_depends_on_is_not_integrated_out():
    with wp.ArealModel(AREAS, "y", "e") as m:
        u = Independent("u", 6, 1.0)
        model = m.observe(u, u**2)
    with pytest.raises(NotImplementedError, match="none to integrate out"):
        left_out(as_fit(model, [some_values(model)]))
    with pytest.raises(ValueError, match="u is not simply added"):
        wp.fit(model, sampler="laplace")


def test_a_parameter_that_no_formula_can_say_is_stored():
    def fit(precision):
        with wp.ArealModel(AREAS, "y", "e") as m:
            model = m.observe(Independent("u", 6, precision(pm.HalfNormal("a"))))
        return as_fit(model, [some_values(model)])

    odd, plain = fit(lambda a: pm.math.cosh(a)), fit(lambda a: (np.e**a + pm.math.exp(-a)) / 2)
    assert set(compat.groups(odd)["posterior"]) - set(compat.groups(plain)["posterior"]) == {
        "u_precision"
    }
    np.testing.assert_allclose(left_out(odd), left_out(plain))


def test_cuts_that_are_summed_out_serve_one_field():
    with pm.Model():
        cut = Dissimilarity("cut", AREAS, "x")
        LerouxCAR("first", AREAS.graph, rho=0.9, cut=cut)
        with pytest.raises(ValueError, match="summed=False"):
            LerouxCAR("second", AREAS.graph, rho=0.9, cut=cut)


@pytest.mark.parametrize("name", ["plateau", "edge_car", "gaussian_process", "dissimilarity"])
def test_a_name_changes_no_result(name):
    areas = wp.studies.cliff(wp.datasets.grid(4, 4), expected=200).draw(1).areas
    tables = []
    for called in ("own", name):
        with wp.ArealModel(areas, "cases", "expected", name=called) as m:
            model = m.observe(IntrinsicCAR("field", areas.graph, m.precision()))
        idata = wp.fit(model, draws=200, sampler="laplace", random_seed=1, progressbar=False)
        tables.append(wp.posterior.boundaries(idata, areas))
    pd.testing.assert_frame_equal(*tables)
    assert tables[0]["boundary"].sum() >= 4


def test_a_model_takes_one_dissimilarity():
    with pm.Model():
        Dissimilarity("cut", AREAS, "x")
        with pytest.raises(ValueError, match="all metrics to one Dissimilarity"):
            Dissimilarity("second", AREAS, "y")


def test_fields_that_share_cuts_but_not_rho_are_refused_by_every_sampler():
    with wp.ArealModel(AREAS, "y", "e") as m:
        cut = Ising("cut", AREAS.edge_graph)
        fields = [LerouxCAR(f"u{rho}", AREAS.graph, rho=rho / 10, cut=cut) for rho in (5, 9)]
        model = m.observe(*fields)
    with pytest.raises(ValueError, match="must share rho"):
        quiet_fit(model, draws=20)


@pytest.mark.parametrize("on", ["row", "x_slope", "other"])
def test_cuts_say_nothing_of_a_term_that_they_do_not_cut(on):
    with wp.ArealModel(AREAS, "y", "e", ["x"], groups="row") as m:
        cut = Dissimilarity("cut", AREAS, "x")
        phi = LerouxCAR("phi", AREAS.graph, rho=0.9, cut=cut)
        model = m.observe(phi, wp.building.varying(m, "x"), Independent("other", 6))
    idata = as_fit(model, [some_values(model, seed) for seed in range(20)])
    edges = wp.posterior.boundaries(idata, AREAS, on=on)
    pd.testing.assert_frame_equal(edges, wp.posterior.boundaries(idata, AREAS, on=on, rule="fdr"))
    assert edges.attrs["probability"] == "P(direction)"
    for holding in ("phi", "residual", None):
        assert wp.posterior.boundaries(idata, AREAS, on=holding).attrs["probability"] == "P(cut)"


def test_cuts_in_a_slope_say_nothing_of_the_residual():
    with wp.ArealModel(AREAS, "y", "e") as m:
        slope = LerouxCAR("slope", AREAS.graph, rho=0.9, cut=Dissimilarity("cut", AREAS, "x"))
        model = m.observe(Term(slope, np.diag(AREAS.table["x"] / 10)), Independent("v", 6))
    idata = as_fit(model, [some_values(model, seed) for seed in range(20)])
    residual, alone = (wp.posterior.boundaries(idata, AREAS, on=on) for on in ("residual", "v"))
    np.testing.assert_allclose(residual["probability"], alone["probability"])
    assert residual.attrs["probability"] == "P(direction)"


def test_a_shared_field_with_a_metrics_cuts_holds_its_rate():
    with wp.ArealModel(AREAS, ["y", "x"], "e") as m:
        theta = LerouxCAR("shared", AREAS.graph, rho=0.9, cut=Dissimilarity("cut", AREAS, "x"))
        model = m.observe(Term(theta, loadings=[1, 2]), Independent("specific", 6, [1.0, 1.0]))
    idata = as_fit(model, [some_values(model, seed) for seed in range(20)])
    assert wp.posterior.boundaries(idata, AREAS, on="shared").attrs["boundary"] == "FDR 5%"
    with pytest.raises(ValueError, match='reordered along "outcome"'):
        wp.posterior.boundaries(idata.sel(outcome=["x", "y"]), AREAS, on="shared")


def test_a_field_with_one_course_has_boundaries():
    areas = in_years(wp.datasets.grid(3, 3))
    with wp.ArealModel(areas, "a", family="gaussian") as m:
        model = m.observe(Term(IntrinsicCAR("slope", areas.graph), courses=[-1, 0, 2]))
    idata = as_fit(model, [some_values(model, seed) for seed in range(20)])
    assert len(wp.posterior.boundaries(idata, areas, on="slope")) == 12


@pytest.mark.parametrize(
    ("prior", "is_weak"),
    [
        (pm.Normal.dist(0, 3), True),
        (pm.StudentT.dist(3, sigma=2.5), True),
        (pm.Uniform.dist(-10, 10), True),
        (pm.Normal.dist(0, 0.05), False),
        (pm.Normal.dist(8, 1), False),
        (pm.Uniform.dist(1, 2), False),
        (0.0, False),
    ],
)
def test_a_field_that_sums_to_zero_is_integrated_out_only_beside_a_weak_intercept(prior, is_weak):
    with wp.ArealModel(AREAS, "y", "e") as m:
        model = m.observe(IntrinsicCAR("u", AREAS.graph, 2.0), intercept=prior)
    values = some_values(model)
    assert np.isfinite(log_density(model, values))
    idata = as_fit(model, [values])
    plain = stats.poisson(6 * values["relative_risk"]).logpmf(AREAS.table["y"])
    assert np.allclose(idata["log_likelihood"]["observed"], plain) != is_weak


@pytest.mark.parametrize("by_do", [False, True])
def test_beside_a_fixed_intercept_an_independent_effect_is_still_integrated_out(by_do):
    priors = {"intercept": pm.Normal.dist(0, 30) if by_do else 0.5}
    with wp.ArealModel(AREAS, "y", family="gaussian", standard_error="e", priors=priors) as m:
        model = m.observe(IntrinsicCAR("u", AREAS.graph, 0.1), Independent("v", 6, 1 / 64))
    model = pm.do(model, {"intercept": 0.5}) if by_do else model
    values = some_values(model)
    exact = stats.norm(0.5 + values["u"], np.hypot(6, 8)).logpdf(AREAS.table["y"])
    np.testing.assert_allclose(left_out(as_fit(model, [values])).ravel(), exact, atol=1e-4)
