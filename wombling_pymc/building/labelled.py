"""Put what a user gives a term into the model's order, by its pandas or xarray labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._fit.draws import match_ids
from wombling_pymc._util.messages import listing
from wombling_pymc.building.data import ArealData
from wombling_pymc.geography.period_table import PeriodTable
from wombling_pymc.geography.periods import spelled


def along(given: Any, dim: str, axis: int = 0) -> Any:
    """With one axis in the order of the model's `dim`. Plain numbers stay as they are."""
    given = given.to_pandas() if isinstance(given, xr.DataArray) else given
    wanted: Sequence[Any] = pm.modelcontext(None).coords.get(dim) or ()
    if not isinstance(given, pd.Series | pd.DataFrame) or axis >= given.ndim:
        return given
    labels = given.axes[axis]
    if len(labels) != len(wanted):
        return given
    if labels.is_unique:
        found = match_ids(*(pd.Index(list(map(spelled, x))) for x in (labels, wanted)))
        if (found >= 0).all():
            return given.take(found, axis=axis)
        # Columns often have names of their own, but rows of other areas are a mistake.
        if _is_numbered(labels) or ((found < 0).all() and (axis, dim) != (0, layout.AREA)):
            return given
    raise ValueError(
        f"A term's table has the labels {listing(labels, 4)}, where the model's \"{dim}\" has "
        f"{listing(map(spelled, wanted), 4)}. Label it with those."
    )


def by_place(given: Any, data: ArealData) -> Any:
    """With a row for each area, or for each area in each period, period after period."""
    if isinstance(given, xr.DataArray):
        given = given.transpose(data.dim, ..., missing_dims="ignore")
        given = given.to_pandas() if given.ndim < 3 else given.to_series().unstack(layout.OUTCOME)
    if data.periods is None or not _has_cells(given, data):
        return along(given, data.dim)
    if _is_numbered(given.index):
        return given
    if given.index.nlevels == 2:
        ids = pd.Index(list(pm.modelcontext(None).coords[data.dim]))
        cells = PeriodTable(data.periods, pd.DataFrame(index=range(len(given))))
        numbers = pd.Series(range(len(given)), given.index)
        rows = cells.with_series("A term", numbers, ids).columns["A term"]
        if rows.notna().all():
            return given.iloc[rows.to_numpy(np.int64)]
    raise ValueError("Index a term's table by the ids and the periods, as areas.by_period is.")


def as_field(given: Any, data: ArealData) -> np.ndarray:
    """An offset's values, with the axes of a field."""
    given = by_place(given, data)
    if data.periods is None or not _has_cells(given, data):
        columns = layout.OUTCOME if data.has_outcome_dim else layout.TIME
        return np.asarray(along(given, columns, axis=1))
    values = np.asarray(along(given, layout.OUTCOME, axis=1))
    return data.to_field(values.reshape(len(values), -1).T)


def _has_cells(given: Any, data: ArealData) -> bool:
    return isinstance(given, pd.Series | pd.DataFrame) and len(given) == data.low.shape[1]


def _is_numbered(labels: pd.Index) -> bool:
    """As pandas labels what was given no labels."""
    return labels.equals(pd.RangeIndex(len(labels)))
