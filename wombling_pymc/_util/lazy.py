"""An array of a fit that is worked out when it is first read."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing


class _Later(BackendArray):
    def __init__(
        self, compute: Callable[[], np.ndarray], shape: tuple[int, ...], dtype: Any
    ) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._source: Callable[[], np.ndarray] | np.ndarray = compute

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        if callable(source := self._source):
            self._source = source = source().astype(self.dtype, copy=False).reshape(self.shape)
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, source.__getitem__)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def later(compute: Callable[[], np.ndarray], shape: tuple[int, ...], dtype: Any) -> Any:
    """Data for an xarray variable, which treats them as it does those of a file that is open."""
    return indexing.CopyOnWriteArray(indexing.LazilyIndexedArray(_Later(compute, shape, dtype)))
