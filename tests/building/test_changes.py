"""A factory's model, after a user has added to it or intervened in it."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import ancestors

import wombling_pymc as wp
from tests.monte_carlo import quiet_fit
from wombling_pymc import layout
from wombling_pymc._util import compat
from wombling_pymc.building import changes

pytestmark = pytest.mark.samples

AREAS = wp.studies.cliff(wp.datasets.grid(5, 5), ratio=2, expected=30).draw(1).areas


def car(**options):
    return wp.models.car(AREAS, "cases", "expected", **options)


def from_another_sampler(idata):
    groups = compat.groups(idata)
    groups["constant_data"] = groups["constant_data"].drop_vars(layout.CHANGED)
    return compat.make_fit(groups)


def is_integrated(idata):
    return wp.posterior.compare({"model": idata})["integrated"].item()


@pytest.mark.slow
def test_loo_does_not_integrate_over_a_prior_that_a_potential_has_changed():
    with car() as model:
        pm.Potential("survey", -0.5 * ((model["field"] / 0.03) ** 2).sum())
    idata = quiet_fit(model)
    assert not is_integrated(idata)
    assert not is_integrated(from_another_sampler(idata))
    assert is_integrated(from_another_sampler(quiet_fit(car())))


def added(term):
    def change(model):
        with model:
            term(model)
        return model

    return change


@pytest.mark.parametrize(
    ("change", "matters"),
    [
        (lambda m: m.copy(), False),
        (lambda m: pm.do(m, {"precision": 4.0}), False),
        (lambda m: pm.observe(m, {"observed": np.full(25, 30)}), False),
        (added(lambda m: pm.Deterministic("total", m["relative_risk"].sum())), False),
        (added(lambda m: pm.Potential("firmer", -m["sd"])), False),
        (added(lambda m: pm.Potential("one", -m["relative_risk"][0])), True),
        (added(lambda m: pm.Normal("survey", m["field"][:2], observed=[0, 0])), True),
        (lambda m: pm.do(m, {"field": np.zeros(25)}), True),
    ],
)
def test_only_a_change_that_bears_on_the_effects_is_recorded(change, matters):
    model = change(car())
    idata = {"constant_data": {}}
    changes.record(model, idata)
    assert idata["constant_data"][layout.CHANGED] == matters


def test_two_added_sums_each_keep_their_own_values():
    expected = AREAS.table["expected"].to_numpy()
    region = np.arange(25) % 5
    with car() as model:
        fitted = expected * model["relative_risk"]
        pm.Deterministic("fitted", pt.zeros(5)[region].inc(fitted))
        pm.Deterministic("excess", pt.zeros(5)[region].inc(fitted - expected))
    posterior = quiet_fit(model, draws=20, chains=1)["posterior"]
    sums = (expected * posterior["relative_risk"].to_numpy()) @ np.eye(5)[region]
    np.testing.assert_allclose(posterior["fitted"], sums)
    np.testing.assert_allclose(posterior["excess"], sums - np.bincount(region, expected))


def test_pymc_starts_from_the_pilot_fit_also_under_a_users_prior():
    areas = wp.studies.cliff(wp.datasets.grid(5, 5), ratio=3, expected=1000).draw(1).areas
    for priors in (None, {"intercept": pm.StudentT.dist(3), "sd": pm.Exponential.dist(1)}):
        model = wp.models.car(areas, "cases", "expected", priors=priors)
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            point = model.initial_point()
            (risk,) = model.replace_rvs_by_values([model["relative_risk"]])
            start = risk.eval({value: point[value.name] for value in model.value_vars})
        # Each count has a relative error of 3% or less, and the start smooths them but little.
        np.testing.assert_allclose(start, areas.table["cases"] / 1000, rtol=0.05)


def test_a_vague_precision_alone_is_named_when_its_counts_overflow():
    model = car(priors={"intercept": pm.Normal.dist(0, 1)})
    with pytest.raises(ValueError, match=r'priors=\{"sd"'):
        pm.draw(model["observed"], 50, random_seed=0, mode="FAST_COMPILE")


@pytest.mark.parametrize("copied", [False, True])
@pytest.mark.parametrize("name", ["precision", "sd", "intercept", "relative_risk"])
def test_an_intervention_reaches_the_likelihood(name, copied):
    model = car(covariates=["column"])
    model = model.copy() if copied else model
    changed = pm.do(model, {name: np.full(model[name].type.shape, 2.0)})
    assert changed[name] in ancestors([changed["observed"]])
