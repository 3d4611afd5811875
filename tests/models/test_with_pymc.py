"""Every areal model is a plain PyMC model. These run in PyTensor's interpreter, to save time."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest

import wombling_pymc as wp
from benchmarks.calibration.areal import IN_PIECES, IN_TIME, MODELS
from tests.monte_carlo import interpreted_fit

pytestmark = pytest.mark.samples

RNG = np.random.default_rng(0)
AREAS = wp.datasets.grid(3, 3).with_columns(
    a=[9, 12, np.nan, 7, 15, 11, 6, 13, 10],
    b=RNG.poisson(10, 9),
    expected=RNG.uniform(8, 12, 9),
    x=RNG.random(9),
    error=1.0,
)


def through_time(areas):
    both = areas.table[["a", "b"]]
    years = {1: both, 2: both.set_axis(["b", "a"], axis=1)}
    return areas.with_periods(pd.concat(years, names=["year", "id"]), "year", "id")


@pytest.mark.filterwarnings("ignore:.*(shape|samples|draws).*")
@pytest.mark.parametrize(
    "name",
    [
        # The plateau's kernels take long to compile, and other slow tests need them anyway.
        pytest.param(name, marks=[pytest.mark.slow] * name.startswith("plateau"))
        for name in MODELS
        if name not in IN_PIECES
    ],
)
def test_sampling_and_both_predictives(name):
    factory, outcomes, priors, options = MODELS[name]
    expected = None if "standard_error" in options else "expected"
    weak = pm.Normal.dist(0 if expected else 10, 3)  # as the integrated likelihood needs
    priors = priors | {"intercept": weak, "coefficients": pm.Normal.dist(0, 1)}
    areas = through_time(AREAS) if name in IN_TIME else AREAS
    model = getattr(wp.models, factory)(areas, outcomes, expected, ["x"], priors=priors, **options)
    shared = {"model": model, "random_seed": 0}
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        prior = pm.sample_prior_predictive(3, **shared)
        idata = interpreted_fit(model)
        predicted = pm.sample_posterior_predictive(idata, progressbar=False, **shared)

    shape = idata["observed_data"]["observed"].shape
    assert prior["prior_predictive"]["observed"].shape == (1, 3, *shape)
    assert predicted["posterior_predictive"]["observed"].shape == (1, 10, *shape)
    assert ("flip_rate" in idata["sample_stats"]) == (
        name.startswith(("two_metrics", "site_edge", "se_", "dissimilarity_in_time"))
    )
    assert np.isfinite(wp.posterior.boundaries(idata, AREAS, share=0.2)["blv"]).all()
    assert np.isfinite(wp.posterior.dic(idata)).all()
    assert np.isfinite(
        wp.posterior.integrated_log_likelihood(idata)["log_likelihood"]["observed"]
    ).all()
    assert "observed" in model.str_repr()
