"""Labels that are linked in time, against the enumeration of every labelling."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy.special import logsumexp, softmax

import wombling_pymc as wp
from tests.monte_carlo import assert_mean, critical_value, log_mean_and_error, quiet_fit
from wombling_pymc._linalg.determinant import unit_variance
from wombling_pymc.distributions import Potts

pytestmark = pytest.mark.samples

# Three areas in a row, in three years of which the last two lie twice as far apart.
Y = np.array([[0.1, 0.3, 0.2], [0.4, np.nan, 2.1], [1.6, 2.2, 1.9]])
CELLS = pd.MultiIndex.from_product([range(3), [1, 2, 4]], names=["id", "year"])
AREAS = wp.datasets.grid(1, 3).with_periods(pd.DataFrame({"y": Y.ravel()}, CELLS), "year", "id")
ALL = np.array(list(itertools.product(range(2), repeat=9))).reshape(-1, 3, 3)
IN_SPACE = (ALL[:, 1:] == ALL[:, :-1]).sum(axis=(1, 2))
IN_TIME = (ALL[:, :, 1:] == ALL[:, :, :-1]).sum(axis=1)

# Across the gap an area's label takes two steps of its own Markov chain.
ONE_STEP = np.exp(1.2 * np.eye(2))
TWO_STEPS = ONE_STEP @ ONE_STEP
LINKS = np.array([1.2, np.log(TWO_STEPS[0, 0] / TWO_STEPS[0, 1])])

# Gauss and Hermite's rule for the log-normal sds of the two drifts.
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
DRIFT_FACTORS = np.array(list(itertools.product(np.exp(0.6 * NODES), repeat=2)))
DRIFT_WEIGHTS = np.outer(WEIGHTS, WEIGHTS).ravel() / WEIGHTS.sum() ** 2


@pytest.mark.parametrize("strength", [0, 0.5, 2.0])
@pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")
def test_the_density_is_normalised(strength):
    labels = Potts.dist(AREAS.contiguity, 2, strength, persistence=tuple(LINKS))
    energy = strength * IN_SPACE + IN_TIME @ LINKS
    # The tolerance is that of the same table for one period, in test_potts.
    np.testing.assert_allclose(pm.logp(labels, ALL).eval(), energy - logsumexp(energy), atol=0.02)


def by_enumeration(y, drift):
    """The posterior of each strength and labelling, the log evidence, and the drifts' log sds."""
    w = unit_variance(AREAS.contiguity).adjacency.toarray()
    smooth = np.linalg.inv(np.diag(w.sum(axis=1) * (1 + 1 / 3)) - w)
    walk = np.minimum.outer([0, 1, 3], [0, 1, 3])
    centred = (np.eye(3) - 1 / 3) @ walk @ (np.eye(3) - 1 / 3)
    common = 0.25 + np.kron(0.04 * smooth + 0.01 * np.eye(3), np.ones((3, 3)))
    common = common + np.kron(np.ones((3, 3)), 0.09 * centred) + 0.16 * np.eye(9)
    waves = np.linalg.eigh(centred)[1][:, :0:-1] * np.sqrt(3)  # the slowest first
    drifts = np.array([np.kron(smooth, np.outer(wave, wave)) for wave in waves.T])
    sds = drift * DRIFT_FACTORS
    common = common + np.tensordot(sds**2, drifts, 1)[:, None]
    flat = ALL.reshape(-1, 9)
    known = ~np.isnan(y.ravel())
    covariances = (common + (flat[:, :, None] == flat[:, None]))[..., known, :][..., known]
    residual = y.ravel()[known] - 1
    squares = np.linalg.solve(covariances, residual) @ residual
    fits = np.exp(-(squares + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2)
    fits *= DRIFT_WEIGHTS[:, None]
    fit = fits.sum(axis=0)
    strengths = 0.1 + 0.9 * (np.arange(100) + 0.5) / 100
    prior = softmax(np.outer(strengths, IN_SPACE) + IN_TIME @ LINKS, axis=1) / 100
    joint = prior * fit
    log_sds = fits @ prior.sum(axis=0) @ np.log(sds) / joint.sum()
    return strengths, joint / joint.sum(), np.log(joint.sum()), log_sds


def fit_and_check_the_posterior(drift, draws):
    priors = {
        "strength": pm.Uniform.dist(0.1, 1.0),
        "intercept": pm.Normal.dist(1, 0.5),
        "levels": pm.Normal.dist(0, 1),
        "trend_modes": pm.Normal.dist(0, 0.3),
        "structured_sd": 0.2,
        "drift_sd": pm.LogNormal.dist(np.log(drift), 0.6),
        "unstructured_sd": 0.1,
        "noise_sd": 0.4,
    }
    options = {"family": "gaussian", "priors": priors, "levels": 2, "persistence": 1.2}
    idata = quiet_fit(wp.models.plateau(AREAS, "y", **options), draws=draws, thin=1)
    strengths, joint, evidence, log_sds = by_enumeration(Y, drift)
    label = idata["posterior"]["label"].values
    label = label.reshape(*label.shape[:2], 9)
    flat = ALL.reshape(-1, 9)
    same = np.tensordot(joint.sum(axis=0), flat[:, :, None] == flat[:, None], 1)
    assert_mean(label[..., :, None] == label[..., None, :], same)
    assert_mean(idata["posterior"]["strength"], joint.sum(axis=1) @ strengths)
    assert_mean(np.log(idata["posterior"]["drift_sd"]), log_sds)
    return idata, evidence


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_posterior_with_large_drifts_agrees_with_enumeration():
    fit_and_check_the_posterior(drift=0.3, draws=4000)


@pytest.mark.slow
def test_the_posterior_and_loo_agree_with_enumeration():
    # LOO's weights reach a thousand times their mean. A run too short to meet those has too small
    # an estimate, and too small a standard error for it. LOO holds the drifts as they were drawn,
    # so with large ones the weights would have no variance at all.
    idata, evidence = fit_and_check_the_posterior(drift=0.02, draws=24_000)
    terms = wp.posterior.integrated_log_likelihood(idata)["log_likelihood"]["observed"].values
    for column, cell in enumerate(np.flatnonzero(~np.isnan(Y))):
        exact = (
            evidence - by_enumeration(np.where(np.arange(9) == cell, np.nan, Y.ravel()), 0.02)[2]
        )
        inverse, error = log_mean_and_error(-terms[..., column])
        assert abs(exact + inverse) < critical_value(8) * error


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_cliff_that_appears_is_found_from_then_on():
    grid = wp.datasets.grid(6, 6)
    is_east = np.arange(36) % 6 >= 3
    log_risk = np.outer(is_east, [0, 0, 0.6, 0.6]) + 0.1 * np.arange(4)
    cases = np.random.default_rng(0).poisson(100 * np.exp(log_risk))
    cells = pd.MultiIndex.from_product([grid.ids, range(4)], names=["id", "year"])
    table = pd.DataFrame({"cases": cases.ravel(), "e": 100.0}, cells)
    areas = grid.with_periods(table, "year", "id")
    idata = quiet_fit(wp.models.plateau(areas, "cases", "e"), draws=500)

    on_the_line = is_east[grid.graph.left] != is_east[grid.graph.right]
    flagged = wp.posterior.boundaries(idata, areas, certainty=0.9)["boundary"].to_numpy()
    np.testing.assert_array_equal(flagged, np.outer([0, 0, 1, 1], on_the_line).ravel())
    changes = wp.posterior.changes(idata, areas)
    verdicts = changes["verdict"].mask(changes["borrowed"] & (changes["change"] > 0), "widened")
    np.testing.assert_array_equal(verdicts, np.where(on_the_line, "widened", "unsure"))
    assert changes["borrowed"].sum() <= 2  # a border's own counts miss this change once in fifty
    zones = wp.posterior.zones(idata, areas)
    assert zones.groupby("time")["n_areas"].agg(list).tolist() == [[36], [36], [18, 18], [18, 18]]


@pytest.mark.slow
def test_a_slope_that_grows_has_no_cliffs():
    grid = wp.datasets.grid(8, 8)
    log_risk = np.outer(0.2 * (np.arange(64) % 8 - 3.5), np.linspace(0, 1, 6))
    cases = np.random.default_rng(0).poisson(200 * np.exp(log_risk))
    cells = pd.MultiIndex.from_product([grid.ids, range(6)], names=["id", "year"])
    areas = grid.with_periods(
        pd.DataFrame({"cases": cases.ravel(), "e": 200.0}, cells), "year", "id"
    )
    idata = quiet_fit(wp.models.plateau(areas, "cases", "e"), draws=300)
    assert not wp.posterior.boundaries(idata, areas)["boundary"].any()
