"""Lay the labelled table of an offset or a design out on the model's cells."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._util.typing import Tensor
from wombling_pymc.building.data import ArealData
from wombling_pymc.distributions.labelled import along, in_order, is_numbered, labels_of, positions
from wombling_pymc.geography.period_table import PeriodTable


def as_field(given: Any, data: ArealData) -> np.ndarray:
    """An offset's values. Those that have labels get the axes of a field."""
    if isinstance(given, xr.DataArray) and given.ndim < 3:
        given = given.transpose(*data.dims, ..., missing_dims="ignore").to_pandas()
    if not isinstance(given, pd.Series | pd.DataFrame):
        return np.asarray(in_order(given, *data.dims))
    if _has_cells(given, data):
        table = pd.DataFrame(_by_cell(given, data))
        return data.to_field(along(table, labels_of(layout.OUTCOME), axis=1).to_numpy().T)
    dims = [_dim_of(labels, data) for labels in given.axes]
    if None in dims or len(set(dims)) < len(dims):
        return np.asarray(in_order(given, *data.dims))
    values = xr.DataArray(np.asarray(in_order(given, *map(str, dims))), dims=dims)
    lacking = [dim for dim in data.dims if dim not in dims]
    return values.expand_dims(lacking).transpose(*data.dims).to_numpy()


def as_design(given: Any, field: Tensor, n_nodes: int, data: ArealData) -> Any:
    """Its columns follow the field's dimension, or else the areas or the nodes' numbers."""
    if isinstance(given, xr.DataArray):
        given = given.transpose(data.dim, ..., missing_dims="ignore").to_pandas()
    if not isinstance(given, pd.Series | pd.DataFrame):
        return given
    given = _by_cell(given, data) if _has_cells(given, data) else in_order(given, data.dim)
    if isinstance(given, pd.Series):
        return given
    dim, *_ = pm.modelcontext(None).named_vars_to_dims.get(field.name) or (None,)
    nodes = labels_of(dim or data.dim)
    if len(nodes) == n_nodes:
        return along(given, nodes, axis=1)
    return given.sort_index(axis=1) if set(given.columns) == set(range(n_nodes)) else given


def _dim_of(labels: pd.Index, data: ArealData) -> str | None:
    """The dimension of a field that has just these labels."""
    as_long = (dim for dim in data.dims if len(labels_of(dim)) == len(labels))
    return next((dim for dim in as_long if (positions(labels, labels_of(dim)) >= 0).all()), None)


def _has_cells(given: pd.Series | pd.DataFrame, data: ArealData) -> bool:
    """Whether its rows are areas in periods. For a part of a map there may be more of them."""
    cells = data.low.shape[1]
    is_long = len(given) == cells or (len(given) > cells and given.index.nlevels == 2)
    return data.periods is not None and is_long


def _by_cell(given: Any, data: ArealData) -> Any:
    """Period after period."""
    assert data.periods is not None
    if is_numbered(given.index):
        return given
    if given.index.nlevels == 2:
        ids = pd.Index(list(labels_of(data.dim)))
        cells = PeriodTable(data.periods, pd.DataFrame(index=range(data.low.shape[1])))
        numbers = pd.Series(range(len(given)), given.index)
        rows = cells.with_series("A term", numbers, ids).columns["A term"]
        if rows.notna().all():
            return given.iloc[rows.to_numpy(np.int64)]
    raise ValueError("Index a term's table by the ids and the periods, as areas.by_period is.")
