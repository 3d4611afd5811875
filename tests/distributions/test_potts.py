"""The Potts distribution and its step, against the enumeration of every labelling."""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import wombling_pymc as wp
from tests.monte_carlo import assert_mean, how_many, quiet_fit
from wombling_pymc._sweeps.potts_constant import STRENGTHS, potts_constant
from wombling_pymc.distributions import Potts

pytestmark = pytest.mark.samples

# A ring of four with a tail, and an island.
GRAPH = wp.datasets.grid(2, 3).with_edges(remove=[(2, 5), (4, 5)]).contiguity
ALL = np.array(list(itertools.product(range(3), repeat=6)))
EQUAL = ALL[:, GRAPH.left] == ALL[:, GRAPH.right]
Y = np.array([0.1, 0.4, 2.2, -0.3, 1.2, 1.7])


@pytest.fixture(autouse=True)
def _interpreted():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def log_prior(strength):
    energy = strength * EQUAL.sum(axis=1)
    return energy - logsumexp(energy)


def summaries(labels):
    equal = labels[..., GRAPH.left] == labels[..., GRAPH.right]
    return np.concatenate([labels == 0, labels == 2, equal], axis=-1)


@pytest.mark.parametrize("strength", [0, 0.4, 1.3, 3.1, 25])
def test_the_density_is_normalised(strength):
    # Each of some 100 simulated means has an error below 0.03, and a weight of at most 0.25.
    found = pm.logp(Potts.dist(GRAPH, 3, strength), ALL).eval()
    np.testing.assert_allclose(found, log_prior(strength), atol=0.02)


def test_the_constant_of_a_long_chain_is_that_of_the_closed_form():
    chain = wp.datasets.grid(1, 100).contiguity
    exact = np.log(5) + 99 * np.log(np.exp(STRENGTHS) + 4)
    np.testing.assert_allclose(potts_constant(chain, 5).log_z, exact, atol=0.3)


def test_a_label_out_of_range_is_impossible():
    assert pm.logp(Potts.dist(GRAPH, 3, 1.0), [0, 1, 2, 3, 0, 0]).eval() == -np.inf


def test_draws_follow_the_distribution():
    draws = pm.draw(Potts.dist(GRAPH, 3, 0.9), how_many(1500), random_seed=0)
    assert_mean(summaries(draws)[None], np.exp(log_prior(0.9)) @ summaries(ALL))


def each_area(label):
    return pm.Normal("y", label, 0.8, observed=Y)


def some_areas(label):
    return pm.Normal("y", label[:4], 0.8, observed=Y[:4])


def with_neighbours(label):
    return pm.Normal("y", 0.8 * label + 0.2 * label[::-1], 0.8, observed=Y)


@pytest.mark.parametrize(
    ("observe", "means"),
    [(each_area, ALL), (some_areas, ALL[:, :4]), (with_neighbours, 0.8 * ALL + 0.2 * ALL[:, ::-1])],
    ids=["a row for each area", "fewer rows", "rows that mix areas"],
)
def test_the_step_agrees_with_enumeration(observe, means):
    with pm.Model() as model:
        observe(Potts("label", GRAPH, 3, 0.9))
        step = wp.steps.PottsGibbs([model["label"]], rng=0)
    point, draws = model.initial_point(), []
    for _ in range(how_many(3000)):
        point, _ = step.step(point)
        draws.append(point["label"])
    fit = stats.norm(means, 0.8).logpdf(Y[: means.shape[1]]).sum(axis=1)
    assert_mean(summaries(np.array(draws))[None], softmax(log_prior(0.9) + fit) @ summaries(ALL))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["auto", "pymc"])
def test_a_strength_with_a_prior_is_sampled_beside_the_labels(sampler):
    with pm.Model() as model:
        each_area(Potts("label", GRAPH, 3, pm.Uniform("strength", 0, 3)))
    idata = quiet_fit(model, draws=2000, chains=2, cores=1, sampler=sampler)
    grid = np.linspace(0.005, 2.995, 300)
    joint = softmax([log_prior(s) for s in grid] + stats.norm(ALL, 0.8).logpdf(Y).sum(axis=1))
    assert "relabel_rate" in idata["sample_stats"]
    assert_mean(idata["posterior"]["strength"], joint.sum(axis=1) @ grid)
    assert_mean(summaries(idata["posterior"]["label"].values), joint.sum(axis=0) @ summaries(ALL))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((GRAPH, 1, 1.0), "at least 2"),
        ((GRAPH, 2.5, 1.0), "whole"),
        ((GRAPH, 3, [1, 2]), "one num"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Potts.dist(*arguments)
