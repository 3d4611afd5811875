"""The plateau model's density and update, against dense algebra and enumeration."""

import itertools
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from scipy import stats
from scipy.special import gammaln, softmax

import wombling_pymc as wp
from tests.monte_carlo import (
    assert_mean,
    critical_value,
    interpreted_fit,
    log_mean_and_error,
    quiet_fit,
)
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._linalg.determinant import unit_variance
from wombling_pymc._sweeps.potts_constant import STRENGTHS, potts_constant
from wombling_pymc.models._plateau.moves import chain
from wombling_pymc.models._plateau.moves.state import remainder
from wombling_pymc.models._plateau.update import PlateauUpdate
from wombling_pymc.steps.finding import find_updates
from wombling_pymc.steps.updates import Position

pytestmark = pytest.mark.samples

# A land mass of four, one of two, and an island.
XS = [0, 3, 4, 6, 7]
BOXES = [shapely.box(a, y, b, y + 1) for y in range(2) for a, b in itertools.pairwise(XS)]
AREAS = wp.Areas(gpd.GeoDataFrame(geometry=BOXES[:7]))
AREAS = AREAS.with_edges(remove=[(1, 2), (5, 6), (2, 6)]).with_columns(
    a=[3, 9, 2, np.nan, 4, 12, 5],
    b=[4, 2, 7, 3, 5, 3, 6],
    e=[3.5, 4.5, 4.0, 5.0, 3.0, 4.2, 2.0],
    x=[0.3, -1.0, 0.5, 1.2, -0.2, 0.1, -0.9],
    y=[0.1, 1.9, 0.4, np.nan, -0.2, 2.3, 1.0],
)
GRAPH = AREAS.contiguity
LAND = np.array([[1, 1, 0, 0, 1, 1, 0], [0, 0, 1, 1, 0, 0, 0]]).T
APART = np.array([2, 1, 1, 1.5, 2])  # between the centroids
APART = APART / stats.gmean(APART)
W = unit_variance(replace(GRAPH, weights=1 / APART))
ANCHOR = W.degree / np.array([4, 4, 2, 2, 4, 4, 1]) + (W.degree == 0)
STEPS = np.eye(7)[GRAPH.left] - np.eye(7)[GRAPH.right]
ALL = np.array(list(itertools.product(range(3), repeat=7)))
PAIRS = (ALL[:, GRAPH.left] == ALL[:, GRAPH.right]).sum(axis=1)
LOG_Z = potts_constant(GRAPH, 3).log_z  # test_potts holds this against enumeration
X = AREAS.table["x"].to_numpy() - AREAS.table["x"].mean()
E = AREAS.table["e"].to_numpy()[:, None]
PRIORS = {
    "strength": pm.Uniform.dist(0.2, 1.5),
    "intercept": pm.Normal.dist(0, 0.3),
    "coefficients": pm.Normal.dist(0, 0.3),
    "land_mass": pm.Normal.dist(0, 0.3),
}


def smooth_precision(power):
    return STEPS.T * W.weights * APART ** (1 - power) @ STEPS + np.diag(ANCHOR)


def smooth_squares(v):
    """Each outcome's quadratic form, and its log determinant."""
    matrices = np.array([smooth_precision(power) for power in v["distance_power"]])
    white = v["structured"] / v["structured_sd"]
    return np.einsum("ik,kij,jk->k", white, matrices, white), np.linalg.slogdet(matrices)[1]


class Reference:
    """The model in NumPy, for the outcomes a and b with the covariate x."""

    def __init__(self, family):
        self.has_noise = family == "poisson"
        priors = PRIORS if self.has_noise else PRIORS | {"dispersion": pm.LogNormal.dist(1.5, 0.7)}
        self.model = wp.models.plateau(AREAS, ["a", "b"], "e", ["x"], family, priors, levels=3)
        self.y = AREAS.table[["a", "b"]].to_numpy(copy=True)

    def draw(self, rng):
        v = {"strength": np.array(rng.uniform(0.2, 1.5))}
        v["label"] = ALL[rng.choice(len(ALL), p=softmax(v["strength"] * PAIRS))].copy()
        v["levels_sd"] = np.abs(rng.normal(0, 1, 2))
        v["levels"] = rng.normal(0, v["levels_sd"], (3, 2))
        v |= {"level": rng.normal(0, 0.3, 2), "coefficients": rng.normal(0, 0.3, 2)}
        v["land_mass"] = rng.normal(0, 0.3, (2, 2))
        v["structured_sd"] = rng.lognormal(np.log(0.02), 1.5, 2)
        v["distance_power"] = np.abs(rng.normal(0, 1.5, 2))
        roots = [np.linalg.cholesky(smooth_precision(power)) for power in v["distance_power"]]
        white = np.transpose([np.linalg.solve(root.T, rng.normal(size=7)) for root in roots])
        v["structured"] = np.ascontiguousarray(v["structured_sd"] * white)
        if not self.has_noise:
            return v | {"dispersion": rng.lognormal(1.5, 0.7, 2)}
        v["unstructured_sd"] = rng.exponential(0.15, 2)
        return v | {"unstructured": v["unstructured_sd"] * rng.normal(size=(7, 2))}

    def mean(self, v):
        regression = v["level"] + np.outer(X, v["coefficients"]) + LAND @ v["land_mass"]
        fields = v["structured"] + v.get("unstructured", 0)
        return E * np.exp(regression + v["levels"][v["label"]] + fields)

    def simulate(self, v, rng):
        k = v.get("dispersion")
        mean = self.mean(v) if k is None else rng.gamma(k, self.mean(v) / k)
        self.y[:] = rng.poisson(mean) + 0 * self.y

    def log_likelihood(self, v):
        y, mean, k = self.y, self.mean(v), v.get("dispersion")
        if k is None:
            return np.nansum(y * np.log(mean) - mean - gammaln(y + 1))
        ways = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
        return np.nansum(ways + k * np.log(k) + y * np.log(mean) - (y + k) * np.log(k + mean))

    @np.errstate(all="ignore")  # a wild proposal overflows, and is refused
    def log_density(self, v):
        """Up to a constant."""
        if not 0.2 <= v["strength"] <= 1.5:
            return -np.inf
        total = v["strength"] * np.sum(v["label"][GRAPH.left] == v["label"][GRAPH.right])
        total -= np.interp(v["strength"], STRENGTHS, LOG_Z)
        spread = v["levels_sd"]
        total -= np.sum(v["levels"] ** 2 / spread**2) / 2 + np.sum(
            3 * np.log(spread) + spread**2 / 2
        )
        total -= sum(np.sum(v[name] ** 2) for name in ("level", "coefficients", "land_mass")) / 0.18
        squares, log_determinants = smooth_squares(v)
        total += np.sum(log_determinants - squares - v["distance_power"] ** 2 / 1.5**2) / 2
        total -= np.sum(
            8 * np.log(v["structured_sd"]) + np.log(v["structured_sd"] / 0.02) ** 2 / 4.5
        )
        if "unstructured" in v:
            sd = v["unstructured_sd"]
            total -= np.sum(v["unstructured"] ** 2 / sd**2) / 2 + np.sum(7 * np.log(sd) + sd / 0.15)
        if "dispersion" in v:
            log = np.log(v["dispersion"])
            total -= np.sum(log + (log - 1.5) ** 2 / 0.98)
        return total + self.log_likelihood(v)

    def summaries(self, v):
        step = v["levels"][v["label"], 0]
        noise = v["unstructured_sd" if self.has_noise else "dispersion"]
        squares = [
            v[name].flat[0] ** 2 for name in ("levels", "level", "coefficients", "land_mass")
        ]
        return np.array(
            [
                *np.log([*noise, *v["structured_sd"], *v["distance_power"], *v["levels_sd"]]),
                *squares,
                v["strength"],
                np.sum(v["label"][GRAPH.left] == v["label"][GRAPH.right]),
                np.abs(step[GRAPH.left] - step[GRAPH.right]).mean(),
                smooth_squares(v)[0].sum(),
                np.log(self.mean(v)).var(),
            ]
        )


FAMILIES = ["poisson", "negative_binomial"]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_density_is_that_of_the_equations(family):
    reference, rng = Reference(family), np.random.default_rng(0)
    model, gaps = reference.model, []
    for point in (reference.draw(rng) for _ in range(4)):
        given = {value: point[value.name] for value in model.value_vars}
        gaps.append(evaluate([model.logp()], given)[0] - reference.log_density(point))
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-7)


def geweke(family, replicates, rounds=4):
    """Data and parameters are drawn in turn, which must leave the parameters with their prior."""
    reference, rng = Reference(family), np.random.default_rng(0)
    update = find_updates(reference.model)[0].update
    names = [*update.places, *update.rough.data.family.parameters]
    # A poor linearisation, so that the remainder matters.
    near = replace(update.rough, centre=np.zeros((2, 7)), spread=np.full((2, 7), 0.5))
    changes, accepted = [], []
    for _ in range(replicates):
        v, needed = reference.draw(rng), []
        before = reference.summaries(v)

        def refresh(v=v, needed=needed):
            needed[:] = [reference.log_density(v), *(v[name].copy() for name in names)]

        for _ in range(rounds):
            reference.simulate(v, rng)
            counts = reference.y[~np.isnan(reference.y)]
            now = replace(update)
            data = replace(near.data, low=counts, high=counts)
            vars(now)["_linearisation"] = replace(near, data=data)
            position = Position([v[name] for name in update.moved], needed, rng, refresh)
            refresh()
            accepted.append(now(position)["accepted"])
        changes.append(reference.summaries(v) - before)
    z = np.mean(changes, axis=0) / stats.sem(changes, axis=0)
    return np.abs(z).max() / critical_value(len(z), replicates), np.mean(accepted)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_update_keeps_the_joint_distribution(family):
    drift, accepted = geweke(family, replicates=2000)
    assert drift < 1
    assert accepted > 0.9


@pytest.mark.slow
def test_the_joint_distribution_drifts_without_the_jacobian(monkeypatch):
    carry = chain.carry
    monkeypatch.setattr(chain, "carry", lambda *arguments: 0 * carry(*arguments))
    assert geweke("negative_binomial", replicates=300)[0] > 1


GAUSSIAN = {
    "strength": PRIORS["strength"],
    "intercept": pm.Normal.dist(1, 0.5),
    "levels": pm.Normal.dist(0, 1),
    "land_mass": pm.Normal.dist(0, 0.3),
    "structured_sd": 0.2,
    "distance_power": 2.0,
    "noise_sd": 0.3,
}


def by_enumeration(y):
    """The posterior of each labelling and strength, and the log evidence."""
    known = ~np.isnan(y)
    common = 0.25 + 0.09 * LAND @ LAND.T + 0.09 * np.eye(7)
    common += 0.04 * np.linalg.inv(smooth_precision(2))
    covariances = (common + (ALL[:, :, None] == ALL[:, None]))[:, known][:, :, known]
    residual = y[known] - 1
    squares = np.linalg.solve(covariances, residual) @ residual
    fit = np.exp(-(squares + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2)
    strengths = 0.2 + 1.3 * (np.arange(100) + 0.5) / 100
    joint = softmax(np.outer(strengths, PAIRS), axis=1) * fit / 100
    return strengths, joint / joint.sum(), np.log(joint.sum())


def assert_enumerated(idata, tilt=0.0):
    strengths, joint, _ = by_enumeration(AREAS.table["y"].to_numpy())
    joint = joint * np.exp(tilt * (ALL[:, 0] == ALL[:, 1]))
    joint /= joint.sum()
    label = idata["posterior"]["label"].values
    first, second = np.triu_indices(7, 1)
    exact = joint.sum(axis=0) @ (ALL[:, first] == ALL[:, second])
    same = label[..., first] == label[..., second]
    # A rare pair meets in a few spells, which leaves most batches empty and its error unknown.
    # So the rare pairs are counted together, like the small cells of a chi-squared test.
    rare = exact < 0.05
    groups = np.column_stack([np.eye(len(exact))[:, ~rare], rare])
    assert_mean(same @ groups, exact @ groups)
    assert_mean(idata["posterior"]["strength"], joint.sum(axis=1) @ strengths)


def gaussian_model():
    return wp.models.plateau(AREAS, "y", family="gaussian", priors=GAUSSIAN, levels=3)


def test_the_posterior_and_loo_agree_with_enumeration():
    idata = quiet_fit(gaussian_model(), draws=5000, thin=1)
    assert_enumerated(idata)
    terms = wp.posterior.integrated_log_likelihood(idata)["log_likelihood"]["observed"].values
    y = AREAS.table["y"].to_numpy()
    for column, i in enumerate(np.flatnonzero(~np.isnan(y))):
        exact = by_enumeration(y)[2] - by_enumeration(np.where(np.arange(7) == i, np.nan, y))[2]
        inverse, error = log_mean_and_error(-terms[..., column])
        assert abs(exact + inverse) < critical_value(6) * error


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_term_that_the_user_adds_is_respected_by_pm_sample():
    with gaussian_model() as model:
        pm.Potential("alike", 2.0 * pm.math.eq(model["label"][0], model["label"][1]))
        options = {"mp_ctx": "spawn", "progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(20_000, tune=100, chains=2, cores=2, random_seed=0, **options)
    assert_enumerated(idata, tilt=2.0)


def test_the_moves_and_the_model_agree_on_the_drifts_of_several_outcomes():
    """The model's own density refuses a run of moves that has misread any variable."""
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([AREAS.ids, range(5)], names=["id", "year"])
    table = pd.DataFrame(rng.normal(0, [1, 30], (35, 2)), cells, ["u", "v"])
    areas = AREAS.with_periods(table, "year", "id")
    priors = {"drift_sd": pm.LogNormal.dist(np.log([0.3, 9]), 0.5), "noise_sd": [0.5, 15]}
    idata = interpreted_fit(wp.models.plateau(areas, ["u", "v"], family="gaussian", priors=priors))
    assert idata["posterior"]["drift_distance_power"].shape == (1, 10, 3, 2)
    assert (idata["posterior"]["drift_sd"].std("draw") > 0).mean() > 0.5
    assert idata["sample_stats"]["accepted"].mean() >= 0.9


def test_a_strength_at_the_end_of_its_prior_stops_no_move():
    """A chequerboard asks for no strength at all, and the prior allows no less than 1.2345."""
    board = np.indices((12, 12)).sum(axis=0).ravel() % 2
    areas = wp.datasets.grid(12, 12).with_columns(y=6.0 * board)
    priors = {"strength": pm.Uniform.dist(1.2345, 2), "noise_sd": 0.1, "structured_sd": 0.01}
    model = wp.models.plateau(areas, "y", family="gaussian", priors=priors)
    idata = quiet_fit(model, draws=100, chains=2, thin=1)
    assert idata["posterior"]["strength"].max() < 1.3
    assert idata["sample_stats"]["accepted"].mean() > 0.98


def test_a_level_far_from_all_others_is_found_from_a_start_with_one_label(monkeypatch):
    """Twelve lone areas gain from a level of their own only if it is over six prior sds high."""
    is_park = np.isin(np.arange(400), [20 * i + j for i in (3, 9, 15) for j in (2, 7, 12, 17)])
    areas = wp.datasets.grid(20, 20).with_columns(y=88.0 * is_park)
    priors = {"levels": pm.Normal.dist(0, 0.7), "strength": 4.0, "noise_sd": 5.0}
    model = wp.models.plateau(areas, "y", family="gaussian", priors=priors | {"structured_sd": 0.1})
    assert not model.initial_point()["label"].any()
    monkeypatch.setattr(PlateauUpdate, "disperse", lambda *_: None)  # so each chain starts there
    step = quiet_fit(model, draws=100, tune=300, thin=1)["posterior"]["step"].values
    height = step[..., is_park].mean(axis=-1) - np.median(step, axis=-1)
    assert height.mean(axis=1).min() > 10


def test_a_small_count_far_above_its_expectation_keeps_changing_its_label():
    """Either its area has the high level, or the count lies in a heavy tail of the Poisson."""
    areas = wp.datasets.grid(1, 2).with_columns(cases=[2, 500], expected=[0.02, 500.0])
    priors = {"levels": np.array([0.0, 5.0]), "intercept": 0.0, "strength": 4.0}
    priors |= {"structured_sd": 1e-3, "unstructured_sd": 0.6}
    model = wp.models.plateau(areas, "cases", "expected", priors=priors, levels=2)
    noise, weights = np.polynomial.hermite_e.hermegauss(60)
    low, high = (weights @ stats.poisson.pmf(2, 0.02 * np.exp(h + 0.6 * noise)) for h in (0, 5))
    label = quiet_fit(model, thin=1)["posterior"]["label"].values[..., 0]
    assert_mean(label, high / (high + np.exp(4) * low))
    assert np.mean(np.diff(label) != 0, axis=1).min() > 0.05


def test_the_moves_see_a_poisson_tail_far_beyond_their_table():
    """With a lighter tail, the final test would hold a chain there once it had strayed."""
    areas = wp.datasets.grid(1, 2).with_columns(cases=[5, 500], expected=[5.0, 500.0])
    (binding,) = find_updates(wp.models.plateau(areas, "cases", "expected"))
    data = replace(binding.update.rough, centre=np.zeros((1, 2))).tabulate({})
    risks = data.origin[0, 0] - np.arange(4)
    seen = np.array([remainder(data, 0, 0, x) for x in risks])
    seen -= data.weight[0, 0] * (risks - data.target[0, 0]) ** 2 / 2
    refusals = np.exp(stats.poisson.logpmf(5, 5 * np.exp(risks)) - seen)  # about, for each return
    assert np.all((refusals > 0.5) & (refusals < 2))
