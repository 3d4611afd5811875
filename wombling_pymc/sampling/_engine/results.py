"""Label a run's arrays, and assemble them into what ``pm.sample`` would return."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations

from wombling_pymc._util import compat
from wombling_pymc._util.typing import Fit
from wombling_pymc.geography.labels import as_coordinate
from wombling_pymc.sampling._engine.program import Key
from wombling_pymc.sampling.for_arviz import completed


def assemble(model: pm.Model, draws: Mapping[Key, np.ndarray], attrs: dict[str, Any]) -> Fit:
    """A fit from arrays (chain, draw, ...) by group and name, with the model's data beside them."""
    labelled = {dim: labels for dim, labels in model.coords.items() if labels is not None}
    coords = {dim: np.array(as_coordinate(labels)) for dim, labels in labelled.items()}
    dims = model.named_vars_to_dims
    by_group: dict[str, dict[str, np.ndarray]] = {}
    for (group, name), array in draws.items():
        by_group.setdefault(group, {})[name] = array
    datasets = {
        group: _dataset(arrays, ("chain", "draw"), coords, dims).assign_attrs(attrs)
        for group, arrays in by_group.items()
    }
    data = {"observed_data": find_observations(model), "constant_data": find_constants(model)}
    datasets |= {
        name: _dataset(arrays, (), coords, dims) for name, arrays in data.items() if arrays
    }
    return completed(model, compat.make_fit(datasets))


def _dataset(
    arrays: Mapping[str, np.ndarray],
    leading: tuple[str, ...],
    coords: Mapping[str, Any],
    dims: Mapping[str, Any],
) -> xr.Dataset:
    variables = {}
    labels = {}
    for name, array in arrays.items():
        # The log likelihood of a multivariate variable lacks its last dims.
        rank = np.ndim(array) - len(leading)
        own = list(dims.get(name, [None] * rank))[:rank]
        axes = [*leading, *(dim or f"{name}_dim_{k}" for k, dim in enumerate(own))]
        variables[name] = (axes, array)
        for axis, size in zip(axes, np.shape(array), strict=True):
            labels[axis] = coords[axis] if axis in coords else np.arange(size)
    return xr.Dataset(variables, coords=labels)
