"""A file of finished tasks, a line of JSON for each, from which a study resumes."""

import hashlib
import json
from collections.abc import Mapping, Set
from dataclasses import fields, is_dataclass
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from wombling_pymc.studies.tasks import Rows, Task

_HEADER = b'{"wombling_study": 1}'


class Checkpoint:
    """Finished tasks by their keys. Lines are only ever added, so nothing in the file is lost."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        if self.path.is_dir():
            raise ValueError(f"The checkpoint {self.path} is a folder. Name a file in it.")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        content = self.path.read_bytes() if self.path.exists() else b""
        lines = content.removeprefix(b"\xef\xbb\xbf").splitlines()
        if lines and lines[0].strip() != _HEADER:
            raise ValueError(
                f"{self.path} is not a checkpoint that this version can read, and is left as it "
                "is. Name another file."
            )
        self.finished: dict[str, Rows] = dict(filter(None, map(_parse, lines[1:])))
        if not content.endswith(b"\n"):  # new, or cut off within a line
            self._append(b"" if lines else _HEADER)

    def save(self, key: str, rows: Rows) -> None:
        """Add a finished task."""
        self._append(json.dumps({"key": key, "rows": rows}).encode())

    def _append(self, line: bytes) -> None:
        with self.path.open("ab") as file:
            file.write(line + b"\n")


def _parse(line: bytes) -> tuple[str, Rows] | None:
    """A damaged line is passed over, and its task is done again."""
    try:
        record = json.loads(line)
        return str(record["key"]), [dict(row) for row in record["rows"]]
    except (ValueError, KeyError, TypeError):
        return None


def fingerprint(task: Task) -> str:
    """A digest of what a task's result depends on, which stays the same in a new process."""
    truth = task.simulate()
    table = truth.areas.table
    graph = truth.areas.graph
    data = [table.drop(columns=table.geometry.name), truth.risk, truth.boundary, truth.extras]
    settings = [task.scenario_name, task.method_name, task.method, task.rules, task.fit_options]
    text = _describe([data, graph.left, graph.right, graph.weights, settings, task.random_seed])
    return hashlib.sha256(text.encode()).hexdigest()[:20]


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
    """The Ops and constants of a prior such as ``pm.HalfNormal.dist(1)``, without its generator."""
    from pytensor.graph.basic import Constant, Variable
    from pytensor.graph.traversal import ancestors

    found = ancestors([variable]) if isinstance(variable, Variable) else []
    return [v.data if isinstance(v, Constant) else v.owner and str(v.owner.op) for v in found]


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
