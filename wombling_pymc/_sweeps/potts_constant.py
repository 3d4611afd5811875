"""The normalising constant Z of the Potts distribution, by simulation.

The slope of log Z in the strength is the expected number of equal pairs. Swendsen-Wang runs
estimate that along a grid, and log Z is its integral.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.integrate import cumulative_trapezoid

from wombling_pymc._compiler.kernel import index
from wombling_pymc._sweeps import clusters
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography.graph import Graph

# Dense where maps pass from disorder to order. At the end even a lone pair is all but equal.
_SIMULATED = np.concatenate([np.arange(0, 2, 0.025), np.arange(2, 10.1, 0.25)])

STRENGTHS = np.linspace(0, 10, 4001)
"""Fine enough for linear interpolation."""

_WORK = 60_000
"""Nodes times sweeps at each strength, which makes about half a second in all."""

_LEAST_SWEEPS = 100


@dataclass(frozen=True, eq=False, repr=False)
class PottsConstant:
    """`log_z` and the expected number of `equal_pairs` at each of `STRENGTHS`."""

    log_z: Floats
    equal_pairs: Floats

    def strength_for(self, equal_pairs: float) -> float:
        """The strength at which so many pairs are expected to be equal."""
        return float(np.interp(equal_pairs, np.maximum.accumulate(self.equal_pairs), STRENGTHS))


def potts_constant(graph: Graph, labels: int, persistence: tuple[float, ...] = ()) -> PottsConstant:
    """The table for a graph, whose weights play no part. It is the same at every call.

    `persistence` links copies of the graph, one for each period. Only pairs in space are counted.
    """
    return _simulate(graph.n, index([graph.left, graph.right]).tobytes(), labels, persistence)


@lru_cache(maxsize=16)
def _simulate(n: int, ends: bytes, labels: int, persistence: tuple[float, ...]) -> PottsConstant:
    graph = Graph.from_pairs(n, *np.frombuffer(ends, np.uint32).reshape(2, -1))
    lattice = clusters.lattice_of(graph, persistence)
    periods = len(persistence) + 1
    rng = np.random.default_rng(0)
    label = np.zeros(n * periods, dtype=np.int64)
    no_data = np.zeros((len(label), labels))
    shares = np.ones(max(_WORK // len(label), _LEAST_SWEEPS))
    # From order to disorder. Each run starts where the last one ended, and drops its first tenth.
    runs = [clusters.sweep(label, no_data, s, shares, lattice, rng) for s in _SIMULATED[::-1]]
    pairs = np.array(runs[::-1])[:, len(shares) // 10 :]
    means = np.interp(STRENGTHS, _SIMULATED, pairs.mean(axis=1))
    variances = np.interp(STRENGTHS, _SIMULATED, pairs.var(axis=1))

    # Z is known at both ends. What the integral misses of that goes where the runs were noisiest.
    first = _log_z_in_time(np.ones(n), labels, persistence)
    last = _log_z_in_time(np.bincount(graph.components), labels, persistence)
    last += STRENGTHS[-1] * graph.n_edges * periods
    if variances.any():
        missed = last - first - cumulative_trapezoid(means, STRENGTHS)[-1]
        means += variances * missed / cumulative_trapezoid(variances, STRENGTHS)[-1]
    return PottsConstant(first + cumulative_trapezoid(means, STRENGTHS, initial=0), means)


def _log_z_in_time(sizes: np.ndarray, labels: int, persistence: tuple[float, ...]) -> float:
    """For separate groups of areas, each of which has one label in each period."""
    stays_or_changes = np.logaddexp(np.outer(sizes, persistence), np.log(labels - 1))
    return len(sizes) * np.log(labels) + stays_or_changes.sum()
