"""The covariance of measurements at sites: a smooth surface, plus independent noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from wombling_pymc._covariance.correlations import Kernel
from wombling_pymc._util.typing import Floats, Ints

EXACT_LIMIT = 2000
"""Sites. A dense factor of so many takes a fifth of a second, and a fit needs some thousands."""

NEIGHBOURS = 20
"""Beyond that limit, each site is conditioned on so many earlier ones alone (Vecchia 1988)."""

_FAR = 1e12  # the distance of a neighbour that the first few sites lack
_CHUNK = 500  # sites whose small matrices stay in the processor's cache together


class Scales(NamedTuple):
    """The surface's sd and decay, and the sd of the noise. They may be numbers or tensors."""

    sd: Any
    decay: Any
    noise_sd: Any


@dataclass(frozen=True)
class Whitener:
    """`root` is a triangular matrix, up to the sites' order, with root' root = covariance^-1."""

    root: Any
    log_determinant: float

    def left_out(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Given all other sites: how far each residual lies from its mean, and its variance."""
        precision = (self.root**2).sum(axis=0)
        return self.root.T @ (self.root @ residuals) / precision, 1 / precision


@dataclass(frozen=True, eq=False, repr=False)
class SiteCovariance:
    """For the sites at the planar coordinates `xy`."""

    xy: Floats
    kernel: Kernel
    is_exact: bool

    def between(self, distances: Any, scales: Scales, xp: Any = np) -> Any:
        """The covariance matrix, or a stack of them, for square arrays of distances."""
        smooth = scales.sd**2 * self.kernel.value(scales.decay * distances, xp)
        return smooth + scales.noise_sd**2 * np.eye(distances.shape[-1])

    @cached_property
    def neighbours(self) -> Ints:
        """For each site, its nearest earlier ones in a random order (-1 for none), and itself."""
        n = len(self.xy)
        order = np.random.default_rng(0).permutation(n)
        found = np.full((n, NEIGHBOURS + 1), -1)
        found[:, -1] = np.arange(n)
        start = 1
        while start < n:
            # At least half of the sites in this tree are earlier than any that it is asked about.
            stop = min(2 * start, n)
            count = np.arange(min(stop, 5 * NEIGHBOURS)) + 1
            near = KDTree(self.xy[order[:stop]]).query(self.xy[order[start:stop]], count)[1]
            is_later = near >= np.arange(start, stop)[:, None]
            first = np.argsort(is_later, axis=1, kind="stable")[:, :NEIGHBOURS]
            chosen = np.take_along_axis(np.where(is_later, -1, order[near]), first, axis=1)
            found[order[start:stop], : chosen.shape[1]] = chosen
            start = stop
        return found

    @cached_property
    def distances(self) -> Floats:
        """Between all sites, or else among each site's `neighbours`."""
        if self.is_exact:
            return cdist(self.xy, self.xy)
        found = within(self.xy[self.neighbours])
        absent = self.neighbours < 0
        found[(absent[:, :, None] | absent[:, None]) & ~np.eye(NEIGHBOURS + 1, dtype=bool)] = _FAR
        return found

    def whitener(self, scales: Scales) -> Whitener:
        """Raises LinAlgError where the noise is too faint to keep the matrix regular."""
        if self.is_exact:
            lower = np.linalg.cholesky(self.between(self.distances, scales))
            root = lapack.dtrtri(lower.T, lower=False)[0].T
            return Whitener(root, 2 * np.log(lower.diagonal()).sum())
        n = len(self.xy)
        last = np.eye(NEIGHBOURS + 1)[-1]
        parts = (self.distances[k : k + _CHUNK] for k in range(0, n, _CHUNK))
        rows = np.concatenate([np.linalg.solve(self.between(part, scales), last) for part in parts])
        precisions = rows[:, -1]
        if not np.all(precisions > 0):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        entries = (rows / np.sqrt(precisions)[:, None]).ravel()
        starts = (NEIGHBOURS + 1) * np.arange(n + 1)
        root = sparse.csr_array((entries, self.neighbours.clip(0).ravel(), starts), (n, n))
        return Whitener(root, -np.log(precisions).sum())


def within(groups: Floats) -> Floats:
    """The distances within each group of places, from (group, place, x or y)."""
    x, y = np.moveaxis(groups, -1, 0)
    return np.hypot(x[:, :, None] - x[:, None], y[:, :, None] - y[:, None])
