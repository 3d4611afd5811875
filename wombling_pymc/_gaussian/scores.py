"""`FieldPosterior` for kernels: a field's standard scores under the normal N(H^-1 pull, H^-1).

A move that changes H and keeps those scores acts as if the field were integrated out.
"""

from typing import NamedTuple

import numpy as np

from wombling_pymc._compiler.kernel import jit_helper, jit_no_alloc
from wombling_pymc._linalg.ldl import SparsityPattern, factorise, solve_lower
from wombling_pymc._util.typing import Floats


class Factor(NamedTuple):
    """P H P' = C C', where C is the unit triangle `lower` times diag(`roots`)."""

    lower: Floats
    roots: Floats


@jit_helper
def factor_of(weights: Floats, diagonal: Floats, pattern: SparsityPattern, sd: float) -> Factor:
    """Of H = (L(weights) + diag(diagonal)) / sd^2."""
    lower, roots = factorise(weights, diagonal, pattern)
    for j in range(len(roots)):
        roots[j] = np.sqrt(roots[j]) / sd
    return Factor(lower, roots)


@jit_no_alloc
def whiten(factor: Factor, pattern: SparsityPattern, pull: Floats, centre: Floats) -> None:
    """centre <- C^-1 P pull, which stands for the mean below."""
    solve_lower(factor.lower, pattern, pull, centre)
    for j in range(len(centre)):
        centre[j] /= factor.roots[j]


@jit_helper
def to_scores(factor: Factor, pattern: SparsityPattern, centre: Floats, field: Floats) -> Floats:
    """C' P field - centre."""
    starts, rows, _, _, position = pattern
    x = np.zeros(len(field))
    for i in range(len(x)):
        x[position[i]] = field[i]
    for j in range(len(x)):
        total = x[j]
        for q in range(starts[j], starts[j + 1]):
            total += factor.lower[q] * x[rows[q]]
        x[j] = factor.roots[j] * total - centre[j]
    return x


@jit_helper
def to_field(factor: Factor, pattern: SparsityPattern, centre: Floats, scores: Floats) -> Floats:
    """The inverse of `to_scores`."""
    starts, rows, _, _, position = pattern
    x = np.zeros(len(scores))
    for j in range(len(x) - 1, -1, -1):
        total = (centre[j] + scores[j]) / factor.roots[j]
        for q in range(starts[j], starts[j + 1]):
            total -= factor.lower[q] * x[rows[q]]
        x[j] = total
    field = np.zeros(len(x))
    for i in range(len(x)):
        field[i] = x[position[i]]
    return field
