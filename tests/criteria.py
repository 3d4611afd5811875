"""What the criteria of any areal fit must meet."""

import warnings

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
    with warnings.catch_warnings(action="ignore"):  # of high Pareto k, from so few draws
        is_plain = not wp.posterior.compare({"fit": idata})["integrated"].item()
    if is_plain and "lasting" in model.named_vars:
        # Some of Knorr-Held's models have no effect that can change in one cell alone.
        np.testing.assert_allclose(stored[0, 0], terms)
        return
    again = wp.posterior.left_out_predictions(idata)
    np.testing.assert_allclose(again["log_likelihood"]["observed"], stored, equal_nan=False)
    assert again["posterior_predictive"]["observed"].dims == stored.dims
