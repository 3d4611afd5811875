"""Put a user's values into the model's order, by their pandas or xarray labels."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._fit.draws import match_ids
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Ints
from wombling_pymc.geography.periods import spelled


def in_order(given: Any, *dims: str) -> Any:
    """With its axes in the order of the model's `dims`. Plain numbers stay as they are."""
    if isinstance(given, xr.DataArray):
        given = given.transpose(*dict.fromkeys(dims), ..., missing_dims="ignore")
        if given.ndim > 2:
            return given.sel({dim: list(labels_of(dim)) for dim in dims if dim in given.coords})
        given = given.to_pandas()
    if isinstance(given, pd.Series | pd.DataFrame):
        for axis, dim in enumerate(dims[: given.ndim]):
            given = along(given, labels_of(dim), axis, dim in (layout.AREA, layout.BORDER))
    return given


def along(given: Any, wanted: Iterable[Any], axis: int = 0, strict: bool = False) -> Any:
    """A table with one axis in the order of these labels.

    An axis without labels is taken by position. So is one whose labels are all its own, as columns
    often have, unless the match is `strict`. A strict one may have more labels than are wanted.
    """
    labels, wanted = given.axes[axis], list(wanted)
    found = positions(labels, wanted)
    is_as_long = len(labels) == len(wanted)
    if wanted and (found >= 0).all() and (is_as_long or (strict and not is_numbered(labels))):
        if strict and is_numbered(labels) and labels.name is None and np.any(found != labels):
            raise ValueError(
                "This table's index 0, 1, 2, ... could number the map's rows or be its ids, which "
                "are in another order. For rows give table.values; for ids, table.loc[areas.ids]."
            )
        return given.take(found, axis=axis)
    if not is_as_long or is_numbered(labels) or not (strict or (found >= 0).any()):
        return given
    absent = [spelled(label) for label, place in zip(wanted, found, strict=True) if place < 0]
    raise ValueError(
        f"A table is matched to the model by its labels, and has no single entry for "
        f"{listing(absent, 4)}. Its labels are {listing(labels, 4)}."
    )


def positions(labels: pd.Index, wanted: Iterable[Any]) -> Ints:
    """Where each wanted label stands, or -1. Labels that are repeated match nothing."""
    given, asked = (pd.Index(list(map(spelled, x)), dtype=object) for x in (labels, wanted))
    return match_ids(given, asked) if given.is_unique else np.full(len(asked), -1)


def labels_of(dim: str) -> tuple[Any, ...]:
    """Those of the model that is being built, if there is one and it has this dimension."""
    model = pm.Model.get_context(error_if_none=False)
    return () if model is None else model.coords.get(dim) or ()


def is_numbered(labels: pd.Index) -> bool:
    """As pandas labels what was given no labels."""
    return labels.equals(pd.RangeIndex(len(labels)))
