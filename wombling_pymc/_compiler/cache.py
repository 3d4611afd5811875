"""Numba's cache, made forgiving: an entry that is damaged or cannot be written is a miss."""

import pickle
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_SUFFIX = ".sealed"
"""Ends the names of our files, so that none shares an index with one that numba keeps itself."""


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)


@cache
def _helpers_stamp(folder: Path) -> int:
    """Numba watches only a kernel's own file, though helpers from others are compiled into it."""
    package = Path(__file__).parents[1]
    if not folder.is_relative_to(package):
        return 0
    homes = folder, package / "_linalg", package / "_sweeps", package / "_gaussian"
    files = [file for home in homes for file in sorted(home.glob("*.py"))]
    return zlib.crc32(b"".join(file.read_bytes() for file in files))


class SealedFiles(IndexDataCacheFile):
    """Damaged machine code can still unpickle, and would then crash the interpreter."""

    def save(self, key: Any, entry: Any) -> None:
        # Numba lists the next free number, and then writes that file. With two processes at
        # work, one can thus load code that was compiled for other types.
        name = self._data_name(zlib.crc32(repr(key).encode()))
        self._save_data(name, entry)
        self._save_index(self._load_index() | {key: name})

    def _dump(self, item: Any) -> bytes:
        data = super()._dump(item)
        return data + _checksum(data)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        size = len(_checksum(b""))
        body = data[:-size]
        if data[-size:] != _checksum(body):
            raise ValueError(f"{name} is damaged.")
        return pickle.loads(body)


class ForgivingCache(FunctionCache):
    """It compiles again where numba's own would raise an error."""

    def load_overload(self, *request: Any) -> Any:
        try:
            return super().load_overload(*request)
        except Exception:
            with suppress(OSError):
                self.flush()  # or a damaged index would never be replaced
            return None

    def save_overload(self, *entry: Any) -> None:
        with suppress(Exception):
            super().save_overload(*entry)


def cached(compiled: Any) -> Any:
    """Give a numba function that is not yet compiled this cache, in place of ``cache=True``."""
    function = compiled.__wrapped__
    # With no folder to write to, or if numba moves these names, it is compiled in each process.
    with suppress(RuntimeError, OSError, AttributeError, TypeError):
        opened = ForgivingCache(function)
        folder = Path(function.__code__.co_filename).parent
        stamp = (opened._cache_file._source_stamp, _helpers_stamp(folder))
        name = opened._impl.filename_base + _SUFFIX
        opened._cache_file = SealedFiles(opened.cache_path, name, stamp)
        compiled._cache = opened
    return compiled
