"""Give a fit what ArviZ's own tools need to answer rightly."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.traversal import ancestors

from wombling_pymc import layout
from wombling_pymc._compiler.interpreter import Batched
from wombling_pymc._util import compat
from wombling_pymc._util.typing import Fit, Tensor
from wombling_pymc.building import changes
from wombling_pymc.distributions.base import WholeRV
from wombling_pymc.distributions.observed import ObservedRV
from wombling_pymc.distributions.wishart import WishartRV
from wombling_pymc.models._registry import spec_of
from wombling_pymc.posterior._criteria.loo import log_likelihood_later

_FIRST = (layout.INTERCEPT, layout.COEFFICIENTS, "sd")
_PLACES = {layout.AREA, layout.BORDER, layout.POINT}


def recorded_observations(model: pm.Model) -> list[Tensor]:
    """Those whose log likelihood a sampler must record. `completed` adds that of an ArealModel."""
    return [rv for rv in model.observed_RVs if not isinstance(rv.owner.op, ObservedRV)]


def completed(model: pm.Model, idata: Fit) -> Fit:
    """With the log likelihood for LOO and the log prior, and the parameters before the maps."""
    changes.record(model, idata)
    groups = compat.groups(idata)
    posterior = groups["posterior"]
    groups["posterior"] = posterior[sorted(posterior, key=lambda name: _rank(posterior[name]))]
    if len(recorded_observations(model)) < len(model.observed_RVs):
        others = groups.get("log_likelihood", {})
        groups["log_likelihood"] = log_likelihood_later(idata).assign(others)
    if own := spec_of(idata).log_likelihood:
        groups.setdefault("log_likelihood", _where_people_live(posterior[own]).to_dataset())
    if layout.NAMED in model.named_vars and (priors := _log_priors(model, posterior)):
        groups["log_prior"] = priors
    return compat.make_fit(groups)


def _where_people_live(terms: xr.DataArray) -> xr.DataArray:
    """An empty area's term is always 0. It is no observation, and ArviZ's LOO fails on it."""
    is_lived_in = terms.any([dim for dim in terms.dims if dim != layout.AREA])
    return terms if is_lived_in.all() else terms.sel({layout.AREA: is_lived_in})


def _rank(variable: xr.DataArray) -> tuple[bool, int, bool]:
    name = str(variable.name)
    order = (*_FIRST, layout.RELATIVE_RISK)
    is_map = not _PLACES.isdisjoint(variable.dims)
    is_unlabelled = any(str(dim).startswith(f"{name}_dim") for dim in variable.dims)
    return is_map or is_unlabelled, order.index(name) if name in order else len(order), not is_map


def _log_priors(model: pm.Model, posterior: xr.Dataset) -> xr.Dataset:
    """Of the variables at the top of the hierarchy. The fields' priors are the model itself."""
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    found = {}
    for rv in model.free_RVs:
        is_field = isinstance(rv.owner.op, WholeRV) and not isinstance(rv.owner.op, WishartRV)
        if is_field or not rv.dtype.startswith("float") or _rank(posterior[rv.name])[0]:
            continue
        value = rv.type()
        density = pt.sum(pm.logp(rv, value, warn_rvs=False))
        if set(model.free_RVs).isdisjoint(ancestors([density])):
            values = posterior[rv.name].to_numpy().astype(rv.dtype)
            samples = values.reshape(-1, *values.shape[2:])
            (terms,) = Batched([value], [density])({value: samples}, len(samples))
            found[rv.name] = (("chain", "draw"), np.array(terms).reshape(shape))
    return xr.Dataset(found, {dim: posterior[dim] for dim in ("chain", "draw")})
