"""Groups, bent and varying effects of covariates, and penalised-complexity priors."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate

import wombling_pymc as wp
from tests import dense
from tests.cases import make_map
from tests.monte_carlo import assert_mean, quiet_fit
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc.building import Term, smooth, unit_variance, varying
from wombling_pymc.distributions import Independent, IntrinsicCAR, pc_sd, pc_share

RNG = np.random.default_rng(0)
AREAS = make_map("components").with_columns(
    y=RNG.normal(0, 1, 25), x=RNG.normal(50, 9, 25), se=0.5, kind=RNG.choice(list("uvw"), 25)
)
Y = AREAS.table["y"].to_numpy()
X = (AREAS.table["x"] - AREAS.table["x"].mean()).to_numpy()
MEASURED = {"family": "gaussian", "standard_error": "se"}


def assert_dense(model, prior):
    gain = prior @ np.linalg.inv(prior + np.eye(25) / 4)
    away = quiet_fit(model, sampler="laplace")["posterior"]["relative_risk"].values - gain @ Y
    assert_mean(away, 0)
    assert_mean(away[..., :, None] * away[..., None, :], prior - gain @ prior)


def test_crossed_groups_give_the_dense_posterior():
    priors = {"sd": 0.3, "row_sd": 0.8, "kind_sd": 0.5}
    model = wp.models.iid(AREAS, "y", priors=priors, groups=["row", "kind"], **MEASURED)
    row, kind = (np.equal.outer(x, x) for x in AREAS.table[["row", "kind"]].to_numpy().T)
    assert_dense(model, 1e4 + 0.09 * np.eye(25) + 0.64 * row + 0.25 * kind)


def test_the_boundaries_of_groups_and_of_what_is_left(tmp_path):
    grid = wp.datasets.grid(6, 6)
    state = np.array(["west", "west", "middle", "middle", "east", "east"])[grid.table["column"]]
    risk = np.where(state == "east", 2, 1) * np.where(grid.table["row"] < 3, 1.5, 1)
    areas = grid.with_columns(state=state, y=RNG.poisson(1000 * risk), e=1500)
    fit = quiet_fit(wp.models.car(areas, "y", "e", groups="state"), sampler="laplace")
    wp.save_fit(fit, tmp_path / "fit.nc")
    idata = wp.load_fit(tmp_path / "fit.nc")
    assert list(idata["posterior"]["state_effect"]["state"]) == ["west", "middle", "east"]
    shuffled = wp.Areas(areas.table.sample(frac=1, random_state=0))
    for on, ends in [("state", [{3, 4}, "column"]), ("residual", [{2, 3}, "row"])]:
        edges = wp.posterior.boundaries(idata, shuffled, on=on)
        sides = areas.table[ends[1]]
        true = [
            {sides[a], sides[b]} == ends[0]
            for a, b in zip(edges["left"], edges["right"], strict=True)
        ]
        assert edges["boundary"][true].all()
        assert edges["boundary"].sum() <= 7  # the rule allows a false one now and then
        assert edges.attrs["boundary"] == "FDR 5%"


@pytest.mark.parametrize(
    ("column", "name", "message"),
    [
        ("all", "g", "two or more values"),
        (range(25), "g", "which areas share"),
        ([None, " ", *"ab" * 11, "a"], "g", "empty in 0, 1"),
        (list("abcde" * 5), "field", "uses the name"),
    ],
)
def test_groups_that_make_no_sense_are_refused(column, name, message):
    with pytest.raises(ValueError, match=message):
        wp.models.iid(AREAS.with_columns(**{name: column}), "y", groups=name, **MEASURED)


def test_a_varying_coefficient_gives_the_dense_posterior():
    with wp.ArealModel(AREAS, "y", covariates=["x"], priors={"x_slope_sd": 0.1}, **MEASURED) as m:
        model = m.observe(varying(m, "x"))
    slopes = 0.01 * np.linalg.pinv(dense.intrinsic(AREAS.graph))
    slopes += Y.var() / X.var() * dense.level_covariance(AREAS.graph)
    assert_dense(model, 1e4 + np.outer(X, X) * (slopes + 100))


def test_a_bend_and_the_line_add_up_to_the_true_curve():
    grid = wp.datasets.grid(12, 12)
    x = RNG.uniform(0, 6, 144)
    areas = grid.with_columns(x=x, y=RNG.poisson(200 * np.exp(np.sin(x))), e=250)
    with wp.ArealModel(areas, "y", "e", ["x"]) as m:
        model = m.observe(smooth(m, "x"), IntrinsicCAR("field", areas.graph, m.precision()))
    posterior = quiet_fit(model, sampler="laplace")["posterior"]
    knots = posterior["x_knot"]
    curve = posterior["intercept"] + posterior["coefficients"].squeeze("covariate") * knots
    error = curve + posterior["x_bend"] - np.sin(knots) - np.log(200 / 250)
    assert (abs(error.mean(["chain", "draw"])) < 4 * error.std(["chain", "draw"])).all()
    assert (error.std(["chain", "draw"]) < 0.1).all()


def test_they_need_the_covariate_in_the_regression():
    with pytest.raises(ValueError, match="among the covariates"):
        smooth(wp.ArealModel(AREAS, "y", **MEASURED), "x")


def density(prior, values):
    return np.exp(evaluate([pm.logp(prior, values)])[0])


@pytest.mark.parametrize("kind", ["islands", "large"])
def test_the_prior_of_the_share_is_exponential_in_the_dense_distance(kind):
    graph = make_map(kind).graph
    shares = np.linspace(0, 1, 4001) ** 2
    found = density(pc_share(graph, 0.25, 0.6), shares)
    mass = integrate.cumulative_simpson(found, x=shares, initial=0)
    np.testing.assert_allclose(mass[[2000, -1]], [0.6, 1], atol=1e-6)

    values = np.linalg.eigvalsh(unit_variance(graph).laplacian.toarray())
    variances = 1 + shares[:, None] * (1 / values[values > 1e-9] - 1)
    distance = np.sqrt((variances - 1 - np.log(variances)).sum(axis=1))
    inner = slice(200, -200)
    logs = np.log(found / np.gradient(distance, shares))[inner]
    line = np.polynomial.Polynomial.fit(distance[inner], logs, 1)
    np.testing.assert_allclose(line(distance[inner]), logs, atol=1e-4)


def test_the_priors_draw_as_they_say_and_serve_a_fit():
    prior = pc_share(AREAS.graph)
    assert_mean(pm.draw(prior, 4000, random_seed=0, mode="FAST_COMPILE")[None] < 0.5, 2 / 3)
    assert np.exp(evaluate([pm.logcdf(pc_sd(0.5, 0.05), 0.5)])[0]) == pytest.approx(0.95)
    with pytest.raises(ValueError, match="higher probability"):
        pc_share(AREAS.graph, 0.5, 0.2)
    model = wp.models.bym2(AREAS, "y", priors={"sd": pc_sd(), "rho": prior}, **MEASURED)
    idata = quiet_fit(model, sampler="laplace", draws=200)
    shares = idata["posterior"]["rho"].values
    np.testing.assert_allclose(np.exp(idata["log_prior"]["rho"]), density(prior, shares))


def test_a_design_follows_its_ids():
    def design_of(rows):
        with wp.ArealModel(AREAS, "y", **MEASURED) as m:
            model = m.observe(Term(Independent("r", 5), design=rows))
        return evaluate(
            [model["relative_risk"]], {model["r"]: np.arange(5.0), model["intercept"]: np.zeros(())}
        )[0]

    np.testing.assert_array_equal(design_of(AREAS.table["row"][::-1]), AREAS.table["row"])
    with pytest.raises(ValueError, match="no single entry for 0"):
        design_of(AREAS.table["row"].rename(lambda x: x + 1))


def test_the_prior_of_an_sd_is_refused_for_a_precision():
    with pytest.raises(ValueError, match='Give it as "sd"'):
        wp.models.car(AREAS, "y", priors={"precision": pc_sd()}, **MEASURED)
