"""What `fit` keeps on disk disturbs neither PyTensor's own entries nor another process."""

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from wombling_pymc._compiler.cache import cached


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def double(x):
    return 2 * x


def plain():
    return numba.njit(cache=True)(double)


def ours():
    return cached(numba.njit(double))


def is_found(function, value):
    """Whether the call needs no compiling. Its result must be right either way."""
    assert function(value) == 2 * value
    return bool(function.stats.cache_hits)


def test_a_function_that_numba_keeps_too_stays_in_both_caches():
    assert not is_found(plain(), 1.5)
    assert not is_found(ours(), 3)
    assert is_found(plain(), 1.5)
    assert is_found(ours(), 3)


def test_two_processes_that_save_at_once_do_not_take_the_same_file(tmp_path, monkeypatch):
    ours()(3)
    (index,) = tmp_path.rglob("*.nbi")
    first = index.read_bytes()

    # The second read the index before the first had written it, and wrote its own earlier too.
    with monkeypatch.context() as meanwhile:
        meanwhile.setattr(IndexDataCacheFile, "_load_index", lambda _: {})
        ours()(1.5)
    index.write_bytes(first)

    function = ours()
    assert is_found(function, 3)
    assert function.signatures == [(numba.int64,)]
