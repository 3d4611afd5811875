"""Approximate fits as users meet them: their results, warnings and refusals."""

import numpy as np
import pymc as pm
import pytest

import wombling_pymc as wp
from tests.cases import CASES, EACH_MODEL, build
from tests.criteria import assert_criteria
from tests.monte_carlo import quiet_fit

pytestmark = pytest.mark.samples

AREAS = wp.datasets.north_carolina()
DATA = (AREAS, "deaths_1974", "expected_1974")
GAUSSIAN = ["iid", "car", "leroux", "proper_car", "bym2", "miar", "multi_iid", "space_time"]
SERVED = [case for case in CASES if case.model in GAUSSIAN]


def laplace(model, **options):
    return wp.fit(model, sampler="laplace", random_seed=1, progressbar=False, **options)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(c, marks=[pytest.mark.slow, pytest.mark.exhaustive] * (c not in EACH_MODEL))
        for c in SERVED
    ],
    ids=str,
)
def test_it_gives_every_result(case, tmp_path):
    areas, model = build(case)
    wp.save_fit(quiet_fit(model, sampler="laplace", draws=100), tmp_path / "fit.nc")
    idata = wp.load_fit(tmp_path / "fit.nc")
    assert set(idata["posterior"].data_vars) == {v.name for v in model.unobserved_RVs}
    edges = wp.posterior.boundaries(idata, areas)
    assert np.isfinite(edges[["blv", "probability"]]).all(axis=None)
    assert_criteria(model, idata)
    assert wp.sampling.diagnostics(idata).attrs["approximate"]


@pytest.mark.samples
def test_it_is_as_near_to_exact_draws_as_the_manual_says():
    model = wp.models.car(*DATA)
    fits = {"laplace": laplace(model, draws=16_000), "nuts": quiet_fit(model, draws=4000)}
    found, right = (
        fit["posterior"]["relative_risk"].values.reshape(-1, 100) for fit in fits.values()
    )
    errors = (found.mean(axis=0) - right.mean(axis=0)) / right.std(axis=0)
    assert np.sqrt(np.mean(errors**2)) < 0.05
    assert np.abs(found.std(axis=0) / right.std(axis=0) - 1).max() < 0.15
    first, second = (wp.posterior.boundaries(fit, AREAS, threshold=0.3) for fit in fits.values())
    assert np.abs(first["probability"] - second["probability"]).max() < 0.05


def test_the_cores_change_no_draw():
    model = wp.models.bym2(*DATA)
    one, two = (laplace(model, draws=300, cores=cores)["posterior"] for cores in (1, 2))
    np.testing.assert_array_equal(one["relative_risk"], two["relative_risk"])
    assert one.sizes["chain"] == 1


def test_sparse_counts_get_a_warning_that_names_the_areas():
    areas = wp.datasets.grid(3, 3).with_columns(
        y=[0, 40, 3, 90, 1, 25, 70, 2, 8], e=[0.1, *[20] * 8]
    )
    with pytest.warns(wp.sampling.ApproximationWarning, match=r"too sparse .* in 1 area: 0\."):
        laplace(wp.models.iid(areas, "y", "e"), draws=200)


def test_a_users_deterministic_intervention_and_observations_are_respected():
    with wp.models.car(*DATA) as model:
        pm.Deterministic("highest", model["relative_risk"].max())
    doubled = pm.observe(model, {"observed": 2 * AREAS.table["deaths_1974"].to_numpy(int)})
    posterior = laplace(pm.do(doubled, {"precision": 1e4}), draws=200)["posterior"]
    np.testing.assert_allclose(posterior["highest"], posterior["relative_risk"].max("area"))
    np.testing.assert_allclose(posterior["relative_risk"].mean(["chain", "draw"]), 2, rtol=0.03)


def with_potential():
    with wp.models.car(*DATA) as model:
        pm.Potential("tilt", -model["precision"])
    return model


def own_model():
    with pm.Model() as model:
        pm.Normal("x")
    return model


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: wp.models.site_edge(*DATA), "it has cut, which needs a step of its own"),
        (own_model, "not built with ArealModel"),
        (with_potential, "the term tilt"),
        (lambda: pm.do(wp.models.car(*DATA), {"field": np.zeros(100)}), "have been changed"),
        (
            lambda: wp.models.car(
                *DATA, priors={"sd": lambda name, dims: 0.1 + pm.Poisson("k", 1)}
            ),
            "k is discrete",
        ),
    ],
)
def test_a_model_that_it_cannot_serve_is_refused_with_the_reason(make, reason):
    with pytest.raises(ValueError, match=reason):
        laplace(make())


def test_options_of_chains_are_refused():
    with pytest.raises(ValueError, match="Leave out tune"):
        laplace(wp.models.car(*DATA), tune=100)
