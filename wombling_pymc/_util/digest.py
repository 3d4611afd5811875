"""A digest of data, code and settings, by which a checkpoint knows work that is already done."""

import hashlib
import re
from collections.abc import Mapping, Set
from dataclasses import fields, is_dataclass
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd


def digest(*values: Any) -> str:
    """It stays the same in a new process."""
    return hashlib.sha256(_describe(list(values)).encode()).hexdigest()[:20]


def _describe(value: Any, depth: int = 8) -> str:
    """Text that changes with a value, or with a function's own code and settings."""
    if value is None or isinstance(value, str | bytes | int | float | np.generic):
        return repr(value)
    if isinstance(value, pd.DataFrame | pd.Series):
        value = pd.util.hash_pandas_object(value.astype(str)).to_numpy()
    if isinstance(value, np.ndarray) and value.dtype != object:
        return hashlib.sha256(value.tobytes()).hexdigest()
    parts = _parts(value) if depth else []
    return f"{type(value).__name__}({','.join(_describe(part, depth - 1) for part in parts)})"


def _parts(value: Any) -> list[Any]:
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, Set):
        return sorted(_describe(item) for item in value)
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index):
        return list(value)
    if any(kind.__module__.startswith("pytensor.graph") for kind in type(value).__mro__):
        return _graph_parts(value)
    return _object_parts(value)


def _graph_parts(variable: Any) -> list[Any]:
    """The Ops and constants behind a PyMC variable, without its generator or any address."""
    from pytensor.graph.basic import Constant, Variable
    from pytensor.graph.traversal import ancestors

    found = ancestors([variable]) if isinstance(variable, Variable) else []
    ops = (v.data if isinstance(v, Constant) else v.owner and str(v.owner.op) for v in found)
    return [re.sub(r" at 0x\w+", "", op) if isinstance(op, str) else op for op in ops]


def _object_parts(value: Any) -> list[Any]:
    """An object's own code and the settings in it. Cached properties come and go."""
    if isinstance(value, type | ModuleType) or hasattr(value, "__qualname__"):
        return [getattr(value, "__name__", None), getattr(value, "__wrapped__", None)]
    kind = type(value)
    names = [field.name for field in fields(value)] if is_dataclass(value) else []
    settings = {
        name: getattr(value, name)
        for name in names or sorted(getattr(value, "__dict__", ()))
        if not isinstance(getattr(kind, name, None), cached_property)
    }
    return [kind.__call__ if callable(value) else None, settings]
