"""Small loops that several kernels share."""

import numpy as np
from numpy.typing import NDArray

from wombling_pymc._compiler.kernel import Index, jit_helper, jit_no_alloc
from wombling_pymc._util.typing import Floats, Ints


@jit_no_alloc
def log_product(factors: Floats) -> float:
    """The sum of the logs of positive numbers, with few calls of log."""
    total, product = 0.0, 1.0
    for k in range(len(factors)):
        product *= factors[k]
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)


@jit_no_alloc
def dot(first: NDArray[np.floating], second: Floats) -> float:
    """Unlike NumPy's, it needs no BLAS and takes mixed precisions."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@jit_no_alloc
def overwrite(target: np.ndarray, source: np.ndarray) -> None:
    """``target[:] = source``, which numba takes seconds to compile."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@jit_no_alloc
def cuts_met(e: int, cut: Ints, meeting_starts: Index, meeting: Index) -> int:
    """How many of the edges that meet edge e are cut."""
    total = 0
    for q in range(meeting_starts[e], meeting_starts[e + 1]):
        total += cut[meeting[q]]
    return total


@jit_helper
def group_sums(values: Floats, weights: Floats | None, groups: Index) -> Floats:
    """The weighted sum in each group. A run of one group is added up in a register."""
    last = np.uint32(0)
    for i in range(len(groups)):
        last = max(last, groups[i])
    sums = np.zeros(last + 1)
    current = groups[0]
    total = 0.0
    for i in range(len(groups)):
        if groups[i] != current:
            sums[current] += total
            current = groups[i]
            total = 0.0
        total += values[i] if weights is None else values[i] * weights[i]
    sums[current] += total
    return sums
