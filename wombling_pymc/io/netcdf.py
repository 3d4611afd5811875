"""A fit as groups of a netCDF file, with labels and attributes that netCDF itself cannot hold."""

import ast
import datetime
import json
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._util import compat
from wombling_pymc._util.typing import Fit

_TYPED = "wombling_typed_labels"  # marks labels that are stored as "type:text"
_AS_JSON = "wombling_json_attributes"  # lists the attributes that are stored as JSON
_LABEL_TYPES: dict[str, Callable[[str], Any]] = {
    "bool": ast.literal_eval,
    "date": datetime.date.fromisoformat,
    "Decimal": Decimal,
    "float": float,
    "int": int,
    "tuple": ast.literal_eval,
    "UUID": UUID,
}


def write(file: Path, groups: Mapping[str, xr.Dataset], attributes: Mapping[str, Any]) -> None:
    """Begin a file."""
    root = xr.Dataset(
        attrs=_stored_attributes(attributes) | {layout.VERSION: layout.FORMAT_VERSION}
    )
    root.to_netcdf(file, engine="h5netcdf")
    append(file, groups, "")


def append(file: Path, groups: Mapping[str, xr.Dataset], under: str) -> None:
    """Add the groups of one fit."""
    for name, group in groups.items():
        _stored(group).to_netcdf(file, mode="a", group=f"{under}/{name}", engine="h5netcdf")


def read(file: Path, under: str = "", only: Collection[str] | None = None) -> Fit:
    """The fit that lies `under` a group, or `only` some of its groups."""
    options: dict[str, Any] = {"engine": "h5netcdf", "decode_timedelta": False}
    try:
        tree = xr.open_datatree(file.absolute(), group=under or None, **options)
    except (OSError, ValueError) as error:
        raise ValueError(f"{file.name} is not a saved fit, or is damaged or cut short.") from error
    with tree:
        _require_known_format(tree, file.name)
        groups = {
            name: _restored(node.to_dataset().load())
            for name, node in tree.children.items()
            if (only is None or name in only) and not node.children
        }
    fit = compat.make_fit(groups)
    fit.attrs = _restored_attributes(tree.attrs)
    return fit


def _require_known_format(tree: xr.DataTree, name: str) -> None:
    constants = tree.children.get("constant_data", {})
    version = max(int(place.get(layout.VERSION, 0)) for place in (tree.attrs, constants))
    if version > layout.FORMAT_VERSION:
        raise ValueError(
            f"{name} has format version {version}, and this wombling_pymc reads up to "
            f"{layout.FORMAT_VERSION}. Upgrade wombling_pymc to open it."
        )
    if not version and not {"posterior", layout.PART} & set(tree.children):
        raise ValueError(f'{name} is netCDF but not a saved fit: it has no "posterior" group.')


def _stored(group: xr.Dataset) -> xr.Dataset:
    stacked = [name for name in group.dims if isinstance(group.indexes.get(name), pd.MultiIndex)]
    group = group.reset_index(stacked).drop_encoding()
    for name, labels in list(group.coords.items()):
        if labels.ndim == 1 and not _is_storable(labels):
            typed = [_typed_label(label) for label in labels.to_index()]
            group = group.assign_coords({name: (labels.dims, typed, {_TYPED: 1})})
    for item in (group, *group.variables.values()):
        item.attrs = _stored_attributes(item.attrs)
    for variable in group.data_vars.values():
        if variable.ndim and variable.size and variable.dtype.kind in "biu":
            variable.encoding = {"zlib": True, "complevel": 1}
    return group


def _restored(group: xr.Dataset) -> xr.Dataset:
    group = group.drop_encoding()
    for name, labels in list(group.coords.items()):
        if _TYPED in labels.attrs:
            parts = (label.split(":", 1) for label in labels.values)
            values = pd.Series(
                [_LABEL_TYPES.get(kind, str)(text) for kind, text in parts], dtype=object
            )
            group = group.assign_coords({name: (labels.dims, values.to_numpy())})
    for item in (group, *group.variables.values()):
        item.attrs = _restored_attributes(item.attrs)
    return group


def _is_storable(labels: xr.DataArray) -> bool:
    values = labels.to_numpy()
    return values.dtype != object or all(isinstance(label, str) for label in values)


def _typed_label(label: Any) -> str:
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, tuple):
        label = tuple(part.item() if isinstance(part, np.generic) else part for part in label)
    return f"{type(label).__name__}:{label}"


def _stored_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """netCDF takes text and numbers; samplers also record None, booleans, lists and dicts."""
    as_json = {
        name: json.dumps(value, default=_plain)
        for name, value in attributes.items()
        if isinstance(value, bool) or not isinstance(value, str | int | float | np.number)
    }
    return {**attributes, **as_json, **({_AS_JSON: json.dumps(list(as_json))} if as_json else {})}


def _plain(item: object) -> object:
    return item.tolist() if isinstance(item, np.ndarray | np.generic) else str(item)


def _restored_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    restored = dict(attributes)
    for name in json.loads(restored.pop(_AS_JSON, "[]")):
        restored[name] = json.loads(restored[name])
    return restored
