"""nutpie's sampler in Rust, without the Python package around it.

That package imports ArviZ, for results that are not asked of it here, which would add half to the
time of a small analysis. It also takes only models that it has compiled itself.
"""

import inspect
import sys
from collections.abc import Callable
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from threading import Lock
from typing import Any

import numpy as np

_CORE = "nutpie._lib"
_LOADING = Lock()


def _core() -> Any:
    """The extension module, under its own name, where a later ``import nutpie`` finds it."""
    with _LOADING:
        if _CORE not in sys.modules:
            package: Any = find_spec("nutpie")
            spec: Any = PathFinder.find_spec(_CORE, package.submodule_search_locations)
            module = module_from_spec(spec)
            spec.loader.exec_module(module)
            sys.modules[_CORE] = module
    return sys.modules[_CORE]


class Sampler:
    """One chain, in a thread of nutpie's, on the two functions that `native` compiles."""

    def __init__(
        self,
        density: Any,
        record: Any,
        table: np.ndarray,
        start: Callable[[], np.ndarray],
        size: int,
        seed: int,
        **settings: Any,
    ) -> None:
        core = _core()
        alive = density, record, table
        model = core.PyMcModel(
            core.LogpFunc(density.address, table.ctypes.data, alive),
            core.ExpandFunc(size, 1, record.address, table.ctypes.data, alive),
            core.PyVariable.new_variables(["row"], ["float64"], [()], {}, {}),
            size,
            {},
            {},
            lambda seed: start(),
            None,
        )
        options = core.PyNutsSettings.Diag(seed)
        for name, value in (settings | {"num_chains": 1}).items():
            setattr(options, name, value)
        create = core.PySampler.from_pymc
        # Later versions take a callback for the progress, and its rate.
        callback = (None, 100) if "extra_callback" in inspect.signature(create).parameters else ()
        self._sampler = create(
            options, 1, model, core.ProgressType.none(), *callback, core.PyStorage.arrow()
        )

    def wait(self, seconds: float) -> bool:
        """Whether the chain has ended within this time."""
        try:
            self._sampler.wait(seconds)
        except TimeoutError:
            return False
        return True

    def abort(self) -> None:
        """End the chain now."""
        self._sampler.abort()

    def results(self, *statistics: str) -> list[np.ndarray]:
        """What `record` returned at each iteration, and then these statistics."""
        (rows,), (found,) = self._sampler.take_results().get_arrow_trace()
        columns = [rows.column("row"), *map(found.column, statistics)]
        arrays = [column.to_numpy() for column in columns]
        return [array.astype(np.int64) if array.dtype.kind == "u" else array for array in arrays]
