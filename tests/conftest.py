import gc
import os
from functools import partial

import pytest
from rich.progress import Progress

# Tests run in parallel, and their matrices are small.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

# Graphs are many small objects. At its usual pace the collector takes a sixth of the tests' time.
gc.set_threshold(100_000)


def pytest_collection_modifyitems(items):
    """The notebooks take longest, so they go first. Last, they would leave a core idle."""
    items.sort(key=lambda item: item.path.name != "test_notebooks.py")


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    from tests.monte_carlo import with_one_repeat

    pyfuncitem.obj = partial(with_one_repeat, test := pyfuncitem.obj)
    try:
        return (yield)
    finally:
        pyfuncitem.obj = test


@pytest.fixture
def on_progress(monkeypatch):
    """Have a function called with each change to a progress bar, in the thread that fits."""

    def watch(function):
        monkeypatch.setattr(Progress, "update", lambda bar, task, **changes: function(changes))

    return watch


@pytest.fixture
def compilations():
    """A context that lists what numba compiles in it."""
    from numba.core.event import install_recorder

    return partial(install_recorder, "numba:compile")
