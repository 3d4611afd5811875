"""What the criteria of any areal fit must meet."""

import numpy as np
import pymc as pm
import pytest

import wombling_pymc as wp
from wombling_pymc._compiler.interpreter import evaluate


def assert_criteria(model, idata):
    """DIC has the model's own likelihood, and the stored one is that which `compare` takes."""
    first = idata.isel(draw=[0])
    point = {rv: first["posterior"][rv.name].to_numpy()[0, 0] for rv in model.free_RVs}
    observed = model["observed"]
    (terms,) = evaluate([pm.logp(observed, model.rvs_to_values[observed], warn_rvs=False)], point)
    assert wp.posterior.dic(first)["d_bar"] == pytest.approx(-2 * terms.sum())
    stored = idata["log_likelihood"]["observed"]
    if "lasting" in model.named_vars and not wp.posterior.compare({"": idata})["integrated"].item():
        # Some of Knorr-Held's models have no effect that can change in one cell alone.
        np.testing.assert_allclose(stored[0, 0], terms)
        return
    again = wp.posterior.left_out_predictions(idata)
    np.testing.assert_allclose(again["log_likelihood"]["observed"], stored, equal_nan=False)
    assert again["posterior_predictive"]["observed"].dims == stored.dims
