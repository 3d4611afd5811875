import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import get_mode
from scipy import linalg

from tests import dense
from tests.monte_carlo import assert_mean, how_many, quiet_fit
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc.distributions import MCAR, IntrinsicCAR, LerouxCAR, ProperCAR

pytestmark = pytest.mark.samples

GRAPH = dense.ragged_graph()
CUT = np.array([1, 0, 0, 1, 1, 0, 1, 0])
CUTS = np.stack([CUT, 1 - CUT], axis=1)
BETWEEN = np.array([[2.0, -0.8, 0.3], [-0.8, 1.0, 0.1], [0.3, 0.1, 0.5]])
inv = np.linalg.inv


def pinv(matrix):
    return np.linalg.pinv(matrix, hermitian=True, rtol=1e-11)


def columns(*covariances):
    """The covariance of a row-major array whose columns are independent."""
    return sum(
        np.kron(c, np.diag(e)) for c, e in zip(covariances, np.eye(len(covariances)), strict=True)
    )


# For a precision t and a dependence r: the distribution, and its covariance by dense algebra.
CASES = {
    "intrinsic": (
        lambda t, r: IntrinsicCAR.dist(GRAPH, t),
        lambda t, r: pinv(t * dense.intrinsic(GRAPH)),
    ),
    "proper": (
        lambda t, r: ProperCAR.dist(GRAPH, t, alpha=r),
        lambda t, r: inv(t * dense.proper(GRAPH, r)),
    ),
    "leroux": (
        lambda t, r: LerouxCAR.dist(GRAPH, t, rho=r),
        lambda t, r: inv(t * dense.leroux(GRAPH, r)),
    ),
    "leroux, zero sum": (
        lambda t, r: LerouxCAR.dist(GRAPH, t, rho=r, zero_sum=True),
        lambda t, r: dense.zero_sum_covariance(t * dense.leroux(GRAPH, r)),
    ),
    "leroux, cut": (
        lambda t, r: LerouxCAR.dist(GRAPH, t, rho=r, cut=CUT, zero_sum=True),
        lambda t, r: dense.zero_sum_covariance(t * dense.leroux(GRAPH, r, CUT)),
    ),
    "leroux, weakened": (
        lambda t, r: LerouxCAR.dist(GRAPH, t, rho=r, cut=0.7 * CUT),
        lambda t, r: inv(t * dense.leroux(GRAPH, r, 0.7 * CUT)),
    ),
    "two lerouxs, each with its cuts": (
        lambda t, r: LerouxCAR.dist(
            GRAPH, t * np.array([1, 3]), rho=r * np.array([1, 0.5]), cut=CUTS
        ),
        lambda t, r: columns(
            inv(t * dense.leroux(GRAPH, r, CUT)), inv(3 * t * dense.leroux(GRAPH, r / 2, 1 - CUT))
        ),
    ),
    "two intrinsics": (
        lambda t, r: IntrinsicCAR.dist(GRAPH, t * np.array([1, 3])),
        lambda t, r: columns(*(pinv(k * t * dense.intrinsic(GRAPH)) for k in (1, 3))),
    ),
    "miar": (
        lambda t, r: MCAR.dist(GRAPH, t * BETWEEN),
        lambda t, r: np.kron(pinv(dense.intrinsic(GRAPH)), inv(t * BETWEEN)),
    ),
    "proper mcar": (
        lambda t, r: MCAR.dist(GRAPH, t * BETWEEN, rho=r),
        lambda t, r: np.kron(inv(dense.leroux(GRAPH, r)), inv(t * BETWEEN)),
    ),
    "mcar, cut": (
        lambda t, r: MCAR.dist(GRAPH, t * BETWEEN, rho=r, cut=CUT, zero_sum=True),
        lambda t, r: np.kron(
            dense.zero_sum_covariance(dense.leroux(GRAPH, r, CUT)), inv(t * BETWEEN)
        ),
    ),
}
every_case = pytest.mark.parametrize(("make", "covariance"), CASES.values(), ids=CASES)


def a_value(covariance, shape):
    span = linalg.orth(covariance, rcond=1e-11)
    return (span @ np.random.default_rng(0).normal(size=span.shape[1])).reshape(shape)


@every_case
@pytest.mark.parametrize(("t", "r"), [(0.2, 0.0), (1.0, 0.5), (30.0, 0.99)])
def test_density_matches_scipy(make, covariance, t, r):
    symbols = pt.scalar(), pt.scalar()
    for distribution in (make(t, r), make(*symbols)):
        value = a_value(covariance(t, r), distribution.type.shape)
        given = dict(zip(symbols, map(np.array, (t, r)), strict=True))
        (found,) = evaluate([pm.logp(distribution, value)], given)
        assert found == pytest.approx(dense.log_density(value, covariance(t, r)), rel=1e-9)


@every_case
def test_gradient(make, covariance):
    shape, span = make(1.0, 0.5).type.shape, linalg.orth(covariance(1.0, 0.5), rcond=1e-11)

    def density(z, t, r):
        return pm.logp(make(t, r), pt.dot(span, z).reshape(shape)) + 0 * r

    rng = np.random.default_rng(0)
    points = rng.normal(size=span.shape[1]), np.array(1.7), np.array(0.6)
    with pytensor.config.change_flags(cxx=""):
        pytensor.gradient.verify_grad(density, points, rng=rng, mode=get_mode("FAST_COMPILE"))


@every_case
def test_draws_have_the_right_covariance(make, covariance):
    draws = pm.draw(make(2.0, 0.8), how_many(1200), random_seed=0, mode="FAST_COMPILE")
    draws = draws.reshape(len(draws), -1)
    values, vectors = np.linalg.eigh(covariance(2.0, 0.8))
    kept = values > 1e-10
    np.testing.assert_allclose(draws @ vectors[:, ~kept], 0, atol=1e-10)
    white = draws @ vectors[:, kept] / np.sqrt(values[kept])
    assert_mean((white[:, :, None] * white[:, None])[None], np.eye(kept.sum()))


def test_numba_gives_the_same_density_and_draws():
    make, covariance = CASES["mcar, cut"]
    value, distribution = pt.matrix(), make(2.0, 0.8)
    function = pytensor.function([value], pm.logp(distribution, value), mode="NUMBA")
    draw = pm.draw(distribution, random_seed=3, mode="NUMBA")
    np.testing.assert_allclose(draw, pm.draw(distribution, random_seed=3, mode="FAST_COMPILE"))
    for each in (function, pickle.loads(pickle.dumps(function))):
        assert each(draw) == pytest.approx(dense.log_density(draw, covariance(2.0, 0.8)))


def test_a_value_that_breaks_a_constraint_has_no_density():
    value = a_value(CASES["intrinsic"][1](1.0, 0), GRAPH.n)
    value[[0, 1]] += [0.1, -0.1]  # the whole map still sums to zero, but its components do not
    assert evaluate([pm.logp(IntrinsicCAR.dist(GRAPH), value)]) == [-np.inf]


def test_a_batch_of_values():
    values = np.random.default_rng(0).normal(size=(3, GRAPH.n))
    found = pm.logp(LerouxCAR.dist(GRAPH, 2.0, rho=0.5), values).eval(mode="FAST_COMPILE")
    exact = [dense.log_density(value, CASES["leroux"][1](2.0, 0.5)) for value in values]
    np.testing.assert_allclose(found, exact)


def test_a_model_of_ones_own_has_the_closed_form_posterior():
    y = np.random.default_rng(0).normal(size=GRAPH.n)
    with pm.Model() as model:
        pm.Normal("y", IntrinsicCAR("field", GRAPH, 2.0), 1.0, observed=y)
    prior = CASES["intrinsic"][1](2.0, 0)
    mean = prior @ np.linalg.solve(prior + np.eye(GRAPH.n), y)
    assert_mean(quiet_fit(model)["posterior"]["field"], mean)


TOO_HIGH = pt.constant(1.2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: IntrinsicCAR.dist(np.eye(3)), "Expected a graph"),
        (lambda: IntrinsicCAR.dist(GRAPH, shape=(4, 9)), "no other batch dimension"),
        (lambda: IntrinsicCAR.dist(GRAPH, np.eye(2)), "MCAR takes a matrix"),
        (lambda: LerouxCAR.dist(GRAPH, rho=0.9, cut=[0, 1]), "graph's 8 edges"),
        (lambda: LerouxCAR.dist(GRAPH, [1, 2], rho=[0.1, 0.2, 0.3]), "number of outcomes"),
        (lambda: MCAR.dist(GRAPH, BETWEEN, cut=CUT), "improper"),
        (lambda: IntrinsicCAR.dist(GRAPH, rho=0.5), "IntrinsicCAR takes no rho="),
        (lambda: IntrinsicCAR.dist(GRAPH, cut=CUT, tau=2), "no cut=, tau="),
        (lambda: ProperCAR.dist(GRAPH, alpha=0.9, cut=CUT), "no cut="),
        (lambda: MCAR.dist(GRAPH, [1.0, 2.0]), "square matrix"),
        (lambda: LerouxCAR.dist(GRAPH, rho=1), "below 1, not 1"),
        (lambda: ProperCAR.dist(GRAPH, alpha=[0.5, -0.1]), "at least 0"),
        (lambda: IntrinsicCAR.dist(GRAPH, 0), "must be positive"),
        (lambda: evaluate([pm.logp(LerouxCAR.dist(GRAPH, rho=TOO_HIGH), np.zeros(9))]), "rho < 1"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
