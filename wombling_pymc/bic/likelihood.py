"""The profile likelihood of a Gaussian SAR or CAR model, on a graph and on that graph less an edge.

All four forms are built on the symmetric matrix M = D - rho W, where D is the identity for raw
weights and holds the row sums for normalised ones. The precision is M / variance for CAR, and
A'A / variance with A = D^-1 M for SAR. Removing an edge changes a 2 x 2 block of M, so its
determinant follows from that block of the inverse, which `resolvent` gives.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise, minimize_scalar

from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.bic.resolvent import Eigendecomposition, Window, resolvent
from wombling_pymc.geography.graph import Graph

# Stands for the deviance outside the range of rho: the optimisers want finite values.
_OUTSIDE = 1e100

# Values of a normalised rho, closer together towards 1.
_GRID = 1 - np.geomspace(1e-7, 1.9, 40)


class ProfileLikelihood:
    """Minus twice the log likelihood as a function of rho, maximised over everything else."""

    def __init__(
        self, graph: Graph, design: Floats, outcome: Floats, *, sar: bool, normalize: bool
    ) -> None:
        self.graph, self.sar, self.normalize = graph, sar, normalize
        # Orthonormal regressors and least-squares residuals keep the cross products well scaled.
        basis, self._triangle = np.linalg.qr(design)
        self._projection = basis.T @ outcome
        self.columns = np.column_stack([basis, outcome - basis @ self._projection])
        self.lagged = graph.adjacency @ self.columns
        self.diagonal = self.diagonal_for(graph.degree)
        scaled = graph.weights / np.sqrt(self.diagonal[graph.left] * self.diagonal[graph.right])
        self.resolvent = resolvent(Graph(graph.n, graph.left, graph.right, scaled))
        self.bounds = self.resolvent.bounds
        self._scaling = 0 if sar else np.log(self.diagonal).sum()
        self._polynomial = self._cross_product_terms()

    def diagonal_for(self, degree: Floats) -> Floats:
        """The entries of D. An area without neighbours has 1, and so is independent noise."""
        return np.where(self.normalize & (degree > 0), degree, 1.0)

    def _cross_product_terms(self) -> Floats:
        own = self.columns
        lag = self.lagged
        if not self.sar:
            return np.array([(own.T * self.diagonal) @ own, -own.T @ lag])
        lag = lag / self.diagonal[:, None]
        return np.array([own.T @ own, -own.T @ lag - lag.T @ own, lag.T @ lag])

    def cross_products(self, rho: Floats) -> Floats:
        """Z' (variance x precision) Z for each rho, with Z the regressors and then the outcome."""
        powers = rho[..., None] ** np.arange(len(self._polynomial))
        return np.tensordot(powers, self._polynomial, 1)

    def deviance_from(self, log_det: Floats, cross_products: Floats) -> Floats:
        """Combine log |D^-1 M|, with the whole graph's D, and the generalised least squares fit."""
        n = self.graph.n
        log_det = log_det + self._scaling
        log_squares = (
            np.linalg.slogdet(cross_products)[1]
            - np.linalg.slogdet(cross_products[..., :-1, :-1])[1]
        )
        return n * (np.log(2 * np.pi / n) + 1 + log_squares) - (2 if self.sar else 1) * log_det

    def deviance(self, rho: Floats | float) -> Floats:
        """The deviance with every edge in place, for rho strictly within `bounds`."""
        rho = np.asarray(rho)
        return self.deviance_from(self.resolvent.log_det(rho), self.cross_products(rho))

    def best_rho(self) -> float:
        """The maximum likelihood estimate: the best of a grid's local optima, each refined."""
        low, high = self.bounds
        # Maxima crowd against the upper bound, so the grid closes in on it geometrically.
        shares = np.r_[np.linspace(0, 1, self.resolvent.grid_size), 1 - 0.3 ** np.arange(3, 14)]
        grid = low + (high - low) * np.sort(shares)
        options = {"xatol": 1e-12 * (high - low)}
        found = [
            minimize_scalar(self.deviance, bounds=grid[[k - 1, k + 1]], options=options)
            for k in _dips(np.r_[np.inf, self.deviance(grid[1:-1]), np.inf])
        ]
        return float(min(found, key=lambda optimum: optimum.fun).x)

    def least_squares(self, rho: float) -> tuple[Floats, Floats, float]:
        """The coefficients, their covariance and the variance, at a given rho."""
        products = self.cross_products(np.asarray(rho))
        inverse = np.linalg.inv(products[:-1, :-1])
        shift = inverse @ products[:-1, -1]
        variance = (products[-1, -1] - products[-1, :-1] @ shift) / self.graph.n
        back = np.linalg.inv(self._triangle)
        return back @ (self._projection + shift), variance * back @ inverse @ back.T, variance


class EdgeRemovals:
    """The models that each lack one of the given edges."""

    def __init__(
        self, base: ProfileLikelihood, near: Eigendecomposition | Window, left: Ints, right: Ints
    ) -> None:
        self.base, self.near = base, near
        self.ends = np.column_stack([left, right])
        self.weight = np.asarray(base.graph.adjacency[left, right])
        alone = np.diff(base.graph.adjacency.indptr)[self.ends] == 1
        alone &= self.weight[:, None] > 0
        self.isolates = alone.any(axis=1)
        degree = np.where(alone, 0, base.graph.degree[self.ends] - self.weight[:, None])
        self.diagonal = base.diagonal_for(degree)

    def maximise(self, start: float) -> tuple[Floats, Floats]:
        """Each model's own estimate of rho and its deviance, searching from `start`."""
        edges = np.arange(len(self.ends))
        rho = np.full(len(edges), start)
        # Removing an edge can narrow the range of rho; 0 is always within it.
        rho[self.deviance(rho, edges) >= _OUTSIDE] = 0
        low, high = self.base.bounds
        step = 0.02 * min(start - low, high - start)
        rho, deviance = _minimise(self.deviance, rho, step, edges)
        # As a normalised rho nears 1, only islands bear on the intercept. A new island can then
        # have it to itself, which makes a second maximum.
        for edge in edges[self.isolates & self.base.normalize]:
            on_grid = self.deviance(_GRID, np.full(len(_GRID), edge))
            for dip in _GRID[_dips(on_grid)]:
                other = _minimise(self.deviance, np.array([dip]), 0.02 * (1 - dip), edges[[edge]])
                if other[1][0] < deviance[edge]:
                    (rho[edge],), (deviance[edge],) = other
        return rho, deviance

    def deviance(self, rho: Floats, edges: Ints) -> Floats:
        """The deviance of each model at its own rho, which may lie outside the base's range."""
        base = self.base
        ends = self.ends[edges]
        log_det, inverse, negative = self.near.blocks(rho, ends)
        root = np.sqrt(base.diagonal[ends])
        inverse = inverse / (root[:, :, None] * root[:, None])
        change = self._change(rho, edges)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_det = log_det + np.linalg.slogdet(np.eye(2) + inverse @ change)[1]
            if base.sar:
                log_det -= np.log(self.diagonal[edges] / base.diagonal[ends]).sum(axis=1)
            deviance = base.deviance_from(log_det, self._cross_products(rho, edges, change))
        # Haynsworth's inertia formula counts the negative eigenvalues of the changed M.
        negative += _positive(change + change @ inverse @ change) - _positive(change)
        inside = (negative == 0) & np.isfinite(deviance)
        return np.where(inside, deviance, _OUTSIDE)

    def _change(self, rho: Floats, edges: Ints) -> Floats:
        """What each removal adds to M in the rows and columns of its two ends."""
        on = self.diagonal[edges] - self.base.diagonal[self.ends[edges]]
        off = rho * self.weight[edges]
        return on[:, None] * np.eye(2) + off[:, None, None] * (1 - np.eye(2))

    def _cross_products(self, rho: Floats, edges: Ints, change: Floats) -> Floats:
        base = self.base
        ends = self.ends[edges]
        own = base.columns[ends]
        if not base.sar:
            return base.cross_products(rho) + own.mT @ change @ own
        diagonal = base.diagonal[ends][..., None]
        rows = diagonal * own - rho[:, None, None] * base.lagged[ends]
        before, after = rows / diagonal, (rows + change @ own) / self.diagonal[edges][..., None]
        return base.cross_products(rho) + after.mT @ after - before.mT @ before


def _dips(values: Floats) -> Ints:
    return 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))


def _positive(matrices: Floats) -> Ints:
    return (np.linalg.eigvalsh(matrices) > 0).sum(axis=-1)


def _minimise(
    function: Callable[[Floats, Ints], Floats], start: Floats, step: float, index: Ints
) -> tuple[Floats, Floats]:
    found = elementwise.bracket_minimum(
        function, start, xl0=start - step, xr0=start + step, args=(index,)
    )
    tolerances = {"xatol": 1e-5 * step, "xrtol": 0, "fatol": 1e-10, "frtol": 0}
    best = elementwise.find_minimum(function, found.bracket, args=(index,), tolerances=tolerances)
    if not np.all(found.success & best.success):
        raise ValueError(
            "The likelihood has no maximum in rho once a border is removed. "
            "The map has too few areas or borders for this model."
        )
    return best.x, best.f_x
