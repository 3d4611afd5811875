"""Each factory's joint density, against the paper's equations in SciPy and dense algebra.

Nothing is compiled or sampled here, so every model can be crossed with every family.
"""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from scipy.special import expit, logsumexp

import wombling_pymc as wp
from tests import dense
from wombling_pymc._compiler.interpreter import evaluate, starting_values

RNG = np.random.default_rng(0)
AREAS = wp.datasets.grid(3, 3).with_edges(remove=[(5, 8), (7, 8), (0, 3), (1, 4), (2, 5)])
AREAS = AREAS.with_columns(
    a=RNG.poisson(6, 9),
    b=[4, 0, 7, np.nan, 3, 9, 2, 5, 1],
    c=RNG.poisson(9, 9),
    size=RNG.integers(20, 30, 9),
    x=RNG.normal(50, 20, 9),
    kind=list("uvwuvwuvw"),
)
GRAPH, TABLE = AREAS.graph, AREAS.table
W = GRAPH.adjacency.toarray()
VAGUE = stats.gamma(0.01, scale=100)
inv = np.linalg.inv


ICAR = np.linalg.pinv(dense.intrinsic(GRAPH), hermitian=True, rtol=1e-11)
LEVELS = dense.level_covariance(GRAPH)


def icar(x, precision, levels=LEVELS):
    return dense.log_density(x, ICAR / precision + levels)


def miar(v, levels=LEVELS):
    covariance = np.kron(ICAR, inv(v["precision"])) + np.kron(levels, np.eye(3))
    return wishart(v) + dense.log_density(v["field"], covariance)


def leroux(x, precision, rho, cut=0):
    covariance = dense.zero_sum_covariance(dense.leroux(GRAPH, rho, cut))
    return dense.log_density(x, np.kron(covariance, inv(np.atleast_2d(precision))))


def normal(x, precision):
    return stats.norm(0, precision**-0.5).logpdf(x).sum()


def ising(cut, nu):
    meet = AREAS.edge_graph
    return cut.size * np.log(0.5) - nu * (cut[meet.left] * cut[meet.right]).sum()


def wishart(v):
    return stats.wishart(3, 5 * np.eye(3)).logpdf(v["precision"])


def each(density, *arrays):
    return sum(density(*(array[..., k] for array in arrays)) for k in range(3))


def shared_hyperpriors(v):
    np.testing.assert_allclose(
        v["field"], np.outer(v["shared"], [*v["loadings"], 1]) + v["specific"]
    )
    precisions = [v["shared_precision"], *v["specific_precision"]]
    return VAGUE.logpdf(precisions).sum() + normal(v["loadings"], 0.01)


def bym2(v, levels=LEVELS):
    covariance = np.linalg.pinv(dense.intrinsic(GRAPH), hermitian=True, rtol=1e-11)
    sizes = np.bincount(GRAPH.components)
    typical = np.exp(np.bincount(GRAPH.components, np.log(np.diag(covariance))) / sizes)
    scaled = covariance / typical[GRAPH.components]

    def one(u, rest, sd, rho):
        hyper = stats.halfnorm.logpdf(sd) + stats.beta(0.5, 0.5).logpdf(rho)
        return (
            hyper
            + dense.log_density(u, sd**2 * rho * scaled + levels)
            + normal(rest, 1 / (sd**2 * (1 - rho)))
        )

    return each(one, v["structured"], v["unstructured"], v["sd"], v["rho"])


def gmcar(v):
    phi, xi, eye = v["field"].T, v["bridge"], np.eye(9)
    a, b, c = (xi[2 * k] * eye + xi[2 * k + 1] * W for k in range(3))
    residuals = phi[0], phi[1] - a @ phi[0], phi[2] - b @ phi[0] - c @ phi[1]
    hyper = VAGUE.logpdf(v["precision"]).sum() + normal(xi, 0.01) - 3 * np.log(0.99)
    parts = zip(residuals, v["precision"], v["dependence"], strict=True)
    return hyper + sum(dense.log_density(x, inv(t * dense.proper(GRAPH, r))) for x, t, r in parts)


def precisions(v):
    return VAGUE.logpdf(v["precision"]).sum()


SHARED = {"components": "shared"}
PRIORS = {
    "iid": ({}, lambda v: precisions(v) + normal(v["field"], v["precision"])),
    "car": ({}, lambda v: precisions(v) + each(icar, v["field"], v["precision"])),
    "leroux": ({}, lambda v: precisions(v) + each(leroux, v["field"], v["precision"], v["rho"])),
    "bym2": ({}, bym2),
    "gmcar": ({}, gmcar),
    "multi_iid": (
        {},
        lambda v: (
            wishart(v) + dense.log_density(v["field"], np.kron(np.eye(9), inv(v["precision"])))
        ),
    ),
    "miar": ({}, miar),
    "car, shared": (
        SHARED,
        lambda v: precisions(v) + each(partial(icar, levels=0), v["field"], v["precision"]),
    ),
    "bym2, shared": (SHARED, partial(bym2, levels=0)),
    "miar, shared": (SHARED, partial(miar, levels=0 * LEVELS)),
    "miar, proper": (
        {"proper": True},
        lambda v: wishart(v) + leroux(v["field"], v["precision"], v["rho"]),
    ),
    "shared": (
        {},
        lambda v: (
            shared_hyperpriors(v)
            + icar(v["shared"], v["shared_precision"])
            + normal(v["specific"], v["specific_precision"])
        ),
    ),
    "shared, car": (
        {"residuals": "car"},
        lambda v: (
            shared_hyperpriors(v)
            + icar(v["shared"], v["shared_precision"], levels=0)
            + each(icar, v["specific"], v["specific_precision"])
        ),
    ),
    "site_edge": (
        {"nu": 0.7},
        lambda v: (
            precisions(v)
            + each(
                lambda x, t, c: leroux(x, t, 0.99, c) + ising(c, 0.7),
                v["field"],
                v["precision"],
                v["cut"],
            )
        ),
    ),
    "se_miar": (
        {"nu": -0.2},
        lambda v: (
            wishart(v) + leroux(v["field"], v["precision"], 0.99, v["cut"]) + ising(v["cut"], -0.2)
        ),
    ),
    "se_shared": (
        {},
        lambda v: (
            shared_hyperpriors(v)
            + leroux(v["shared"], v["shared_precision"], 0.99, v["cut"])
            + normal(v["specific"], v["specific_precision"])
            + ising(v["cut"], 0.1)
        ),
    ),
}


def at_a_random_point(model):
    """The variables' values, and each term of the log density, without Jacobians."""
    rng, point = np.random.default_rng(1), {}
    for rv, start in zip(model.free_RVs, starting_values(model, model.free_RVs, 0), strict=True):
        moved = (
            start + rng.normal(0, 0.5, start.shape)
            if start.dtype.kind == "f"
            else rng.integers(2, size=start.shape)
        )
        point[model.rvs_to_values[rv]] = np.asarray(moved)
    shown = [*model.free_RVs, *model.deterministics]
    values = dict(
        zip(
            [v.name for v in shown],
            evaluate(model.replace_rvs_by_values(shown), point),
            strict=True,
        )
    )
    plain = remove_value_transforms(model)
    given = {plain.rvs_to_values[rv]: np.asarray(values[rv.name]) for rv in plain.free_RVs}
    terms = evaluate(plain.logp(sum=False), given)
    return values, {rv.name: term for rv, term in zip(plain.basic_RVs, terms, strict=True)}


def likelihood(family, y, predictor, v):
    size = TABLE[["size"]].to_numpy()
    mean = size * np.exp(predictor)
    if family == "negative_binomial":
        return stats.nbinom(v["dispersion"], v["dispersion"] / (v["dispersion"] + mean)).logpmf(y)
    if family == "gaussian":
        return stats.norm(predictor, v["noise_sd"]).logpdf(y)
    return (
        stats.poisson(mean) if family == "poisson" else stats.binom(size, expit(predictor))
    ).logpmf(y)


def build(name, family):
    factory, expected = (
        getattr(wp.models, name.split(",")[0]),
        None if family == "gaussian" else "size",
    )
    covariates = {"a": ["x"], "c": ["kind", "x"]}
    return factory(AREAS, ["a", "b", "c"], expected, covariates, family, **PRIORS[name][0])


@pytest.mark.parametrize("name", PRIORS)
def test_the_prior_is_the_papers(name):
    with pytensor.config.change_flags(
        cast_policy="numpy+floatX"
    ):  # or PyMC 5 rounds 0.5 to float32
        values, terms = at_a_random_point(build(name, "poisson"))
    del terms["observed"]
    assert sum(map(np.sum, terms.values())) == pytest.approx(PRIORS[name][1](values), rel=1e-8)


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial", "gaussian"])
@pytest.mark.parametrize("name", ["car", "bym2", "gmcar", "shared, car", "se_miar"])
def test_the_likelihood_with_covariates_and_a_missing_outcome(name, family):
    model = build(name, family)
    v, terms = at_a_random_point(model)
    beta = dict(zip(model.coords["covariate"], v["coefficients"], strict=True))
    predictor = v["intercept"] + v["field"]
    predictor[:, 0] += beta["a: x"] * TABLE["x"]
    predictor[:, 2] += beta["c: x"] * TABLE["x"] + [
        beta.get(f"c: kind[{k}]", 0) for k in TABLE["kind"]
    ]
    y = TABLE[["a", "b", "c"]].to_numpy()
    np.testing.assert_allclose(terms["observed"], likelihood(family, y, predictor, v)[~np.isnan(y)])
    assert [rv.name for rv in model.free_RVs if rv.dtype.startswith("int")] in ([], ["cut"])
    assert v["relative_risk"].shape == (9, 3)


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial"])
def test_censored_counts_add_up_their_range(family):
    cells = ["0-4", "1-9", ">6", "3", "0", "", "12", "7", "2-3"]
    ranges = [(0, 4), (1, 9), (7, 3000), (3, 3), (0, 0), None, (12, 12), (7, 7), (2, 3)]
    v, terms = at_a_random_point(
        wp.models.car(AREAS.with_columns(y=cells), "y", "size", family=family)
    )
    masses = likelihood(family, np.arange(3001), (v["intercept"] + v["field"])[:, None], v)
    exact = [logsumexp(row[r[0] : r[1] + 1]) for row, r in zip(masses, ranges, strict=True) if r]
    np.testing.assert_allclose(terms["observed"], exact, rtol=1e-8)


def test_continuous_dissimilarity_weights():
    model = wp.models.dissimilarity(
        AREAS, "a", "size", metrics="x", weights="continuous", scale=False
    )
    v, terms = at_a_random_point(model)
    x = TABLE["x"].to_numpy()
    weight = np.exp(-v["alpha"] * np.abs(x[GRAPH.left] - x[GRAPH.right]))
    assert terms["field"] == pytest.approx(leroux(v["field"], v["sd"] ** -2, 0.99, 1 - weight))
    assert terms["intercept"] == pytest.approx(normal(v["intercept"], 0.1))
    np.testing.assert_array_equal(v["cut"], weight < 0.5)


def test_the_rate_of_cuts_and_its_covariates():
    river = np.arange(GRAPH.n_edges) % 2
    options = {"nu": 0, "cut_rate": 0.1, "cut_covariates": {"river": river}}
    v, terms = at_a_random_point(wp.models.site_edge(AREAS, "a", "size", **options))
    rate = expit(np.log(1 / 9) + v["cut_coefficients"] * (river - river.mean()))
    assert terms["cut"] == pytest.approx(stats.bernoulli(rate).logpmf(v["cut"]).sum())


def test_the_reference_outcome_has_a_loading_of_one():
    v, _ = at_a_random_point(wp.models.shared(AREAS, ["a", "b", "c"], "size", reference="a"))
    np.testing.assert_array_equal(v["all_loadings"], [1, *v["loadings"]])


def test_priors_are_replaced_fixed_or_built():
    priors = {
        "sd": pm.HalfNormal.dist(2.1),
        "rho": 0.4,
        "intercept": lambda name, dims: pm.Normal(name, pm.Normal("hyper"), 3.1, dims=dims),
    }
    for _ in range(2):  # the same objects serve a second model
        v, terms = at_a_random_point(wp.models.leroux(AREAS, "a", "size", priors=priors))
        assert terms["sd"] == pytest.approx(stats.halfnorm(scale=2.1).logpdf(v["sd"]))
        assert terms["field"] == pytest.approx(leroux(v["field"], v["sd"] ** -2, 0.4))
        assert terms["intercept"] == pytest.approx(
            stats.norm(v["hyper"], 3.1).logpdf(v["intercept"])
        )
