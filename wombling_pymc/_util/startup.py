"""Spend less time on imports and compilation, which outweigh sampling on most maps."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import lazy_loader


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause the search for cycles, which takes a tenth of any work that makes many objects."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            if not gc.get_freeze_count():
                # This files the new objects as old, or the next search would go through them all.
                gc.freeze()
                gc.unfreeze()
            gc.enable()


def lazy_exports(package: str, file: str) -> tuple[Callable[..., Any], Any, list[str]]:
    """A package's ``__getattr__``, ``__dir__`` and ``__all__``, for the names in its stub."""
    load, list_names, names = lazy_loader.attach_stub(package, file)
    return without_collection()(load), list_names, names
