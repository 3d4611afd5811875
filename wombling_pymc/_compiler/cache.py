"""Have numba keep compiled code in files that `sealed` guards."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

_USERS = ("numba.core.dispatcher", "numba.core.ccallback")


@contextmanager
def forgiving_cache() -> Iterator[None]:
    """Functions that numba decorates in this block get the forgiving cache, and keep it."""
    with ExitStack() as restore:
        with suppress(ImportError, AttributeError):  # these names are private, and may move
            from wombling_pymc._compiler.sealed import open_cache

            for module in map(import_module, _USERS):
                restore.callback(setattr, module, "FunctionCache", module.FunctionCache)
                vars(module)["FunctionCache"] = open_cache
        yield
