"""Keep the places of a point process's cases out of a saved fit.

An area's log likelihood holds the surface at each of its cases, draw by draw. For a case that is
alone in its area, that gives the address. Only totals over the whole map are safe.
"""

import warnings

import numpy as np
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._util import pointwise


def without_places(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """A fit's groups, with the totals that DIC, WAIC and LOO need in place of the areas' terms."""
    name = layout.AREA_LOG_LIKELIHOOD
    kept = {key: group.drop_vars(name, errors="ignore") for key, group in groups.items()}
    kept = {key: group for key, group in kept.items() if group or not groups[key]}
    if name in groups.get("posterior", ()) and "constant_data" in groups:
        totals = _totals(groups["posterior"][name])
        kept["constant_data"] = kept["constant_data"].assign({layout.CRITERIA: totals})
    return kept


def _totals(terms: xr.DataArray) -> xr.DataArray:
    terms = terms.expand_dims([dim for dim in ("chain", "draw") if dim not in terms.dims])
    terms = terms.transpose("chain", "draw", ...)
    flat = terms.to_numpy().astype(np.float64).reshape(terms.shape[0] * terms.shape[1], -1)
    with warnings.catch_warnings(action="ignore"):  # a single draw has no variance
        totals = {"mean": flat.mean(axis=0).sum(), **pointwise.waic(pointwise.waic_terms(flat))}
        elpd, pareto_k = pointwise.loo_terms(flat)
    totals |= {"elpd_loo": elpd.sum(), "high_k_share": np.mean(pareto_k > pointwise.HIGH_K)}
    totals |= {"draws": len(flat), "terms": flat.shape[1]}
    return xr.DataArray(list(totals.values()), {layout.CRITERION: list(totals)})
