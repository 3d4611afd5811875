"""Fits assembled from arrays, so that summaries can be tested without sampling."""

import numpy as np
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._util import compat

OUTCOMES = ["lung", "larynx", "oral"]


def make_fit(areas, risk=None, *, constants=None, **variables):
    """`risk` has the axes (chain, draw, area[, outcome]); variables are given as (dims, draws)."""
    graph = areas.contiguity
    if risk is not None:
        variables[layout.RELATIVE_RISK] = (("area", "outcome")[: risk.ndim - 2], risk)
    posterior = xr.Dataset({k: (("chain", "draw", *d), v) for k, (d, v) in variables.items()})
    coords = {"area": areas.ids.to_numpy()}
    if "outcome" in posterior.dims:
        coords["outcome"] = OUTCOMES[: posterior.sizes["outcome"]]
    ends = {"border_left": ("border", graph.left), "border_right": ("border", graph.right)}
    coords |= {name: np.arange(posterior.sizes[name]) for name in ("chain", "draw")}
    constant = xr.Dataset(ends | (constants or {}), {"area": coords["area"]})
    if "outcome" in constant.dims:
        constant = constant.assign_coords(outcome=OUTCOMES[: constant.sizes["outcome"]])
    return compat.make_fit(
        {"posterior": posterior.assign_coords(coords), "constant_data": constant}
    )


def lognormal_risks(areas, outcomes=(), *, sd=0.1, seed=0, draws=400):
    """Independent log-normal draws around a different mean in every area."""
    rng = np.random.default_rng(seed)
    means = rng.normal(0, 0.3, (len(areas), *outcomes))
    return np.exp(rng.normal(means, sd, (2, draws, *means.shape)))


def count_data(family, low, exposure, high=None, **more):
    """The constant data of an areal model; NaN marks a missing count."""
    dims = ("area", "outcome")[: np.ndim(low)]
    high = low if high is None else high
    return {
        "family": layout.FAMILIES.index(family),
        "outcome_low": (dims, np.nan_to_num(low)),
        "outcome_high": (dims, np.where(np.isnan(high), 0, high)),
        "exposure": (dims, np.broadcast_to(exposure, np.shape(low))),
        "has_data": (dims, (~np.isnan(low)).astype(int)),
    } | more


def differences(areas, values):
    """Left less right by a plain look-up of ids, with the axes (sample, border[, outcome])."""
    flat, ids = values.reshape(-1, *values.shape[2:]), list(areas.ids)
    left, right = ([ids.index(i) for i in areas.edges[end]] for end in ("left", "right"))
    return flat[:, left] - flat[:, right]
