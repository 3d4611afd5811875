"""Sum a Leroux density over a nested sequence of graphs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from wombling_pymc._compiler.kernel import Index, SlopesOp, index
from wombling_pymc._linalg.ldl import SparsityPattern, log_integrals
from wombling_pymc._util.typing import Floats, Ints, Tensor
from wombling_pymc.geography.graph import Graph


@dataclass(frozen=True, eq=False, repr=False)
class NestedGraphs:
    """A mixture of graphs: at stage k the first ``cuts[k]`` edges of `order` are gone.

    Attributes
    ----------
    masses : ndarray
        The prior probability of each stage.
    kept : ndarray or float
        Each edge's rough prior chance of being there.
    cut : str
        The variable that records the cuts.
    """

    graph: Graph
    rho: float
    order: Ints
    cuts: Ints
    masses: Floats
    kept: Floats | float = 1.0
    cut: str = "cut"

    def weights(self, stage: int) -> Floats:
        """The weights of the graph at one stage."""
        weights = self.graph.weights.copy()
        weights[self.order[: self.cuts[stage]]] = 0.0
        return weights

    @cached_property
    def pattern(self) -> SparsityPattern:
        """Of a sparse factor that serves every stage."""
        return SparsityPattern.of(self.graph)

    @cached_property
    def log_weights(self) -> Floats:
        """Each stage's log prior probability plus half of its log determinant."""
        diagonal = np.full(self.graph.n, 1 - self.rho)
        matrix = self.rho * self.graph.weights, diagonal, self.pattern
        return np.log(self.masses) - log_integrals(self.order, np.zeros(0), *matrix)[self.cuts]

    def mix(self, field: Tensor, precision: Tensor) -> tuple[Tensor, Tensor]:
        """What the mixture adds to the whole graph's exponent, and each stage's probability."""
        graph = self.graph
        order = self.order
        edges = graph.weights[order], index(graph.left[order]), index(graph.right[order])
        value, _, _, probabilities = Mixture()(
            field, self.rho * precision, self.log_weights, index(self.cuts), *edges
        )
        return value, probabilities

    def quantile(self, probabilities: Tensor, uniform: Tensor) -> Tensor:
        """A draw of the position in the sequence, as a quantile of its prior."""
        above = uniform - (pt.cumsum(probabilities) - probabilities)
        return (self.masses * pt.clip(above / (probabilities + 1e-300), 0, 1)).sum()


def _mixture(
    field: Floats,
    tie: float,
    log_weights: Floats,
    cuts: Index,
    weights: Floats,
    left: Index,
    right: Index,
) -> tuple[float, Floats, float, Floats]:
    released = np.zeros(len(weights) + 1)
    for e in range(len(weights)):
        released[e + 1] = released[e] + weights[e] * (field[left[e]] - field[right[e]]) ** 2 / 2
    probabilities = np.zeros(len(cuts))
    peak = -np.inf
    for k in range(len(cuts)):
        probabilities[k] = log_weights[k] + tie * released[cuts[k]]
        peak = max(peak, probabilities[k])
    total = 0.0
    for k in range(len(cuts)):
        # Further below the peak, a term is lost in the rounding of the sum.
        probabilities[k] = np.exp(probabilities[k] - peak) if probabilities[k] > peak - 45 else 0.0
        total += probabilities[k]
    d_field = np.zeros(len(field))
    d_tie = 0.0
    is_cut = 0.0
    for k in range(len(cuts) - 1, -1, -1):
        probabilities[k] /= total
        is_cut += probabilities[k]
        d_tie += probabilities[k] * released[cuts[k]]
        if is_cut > 0:
            for e in range(np.int64(cuts[k - 1]) if k else 0, np.int64(cuts[k])):
                flow = is_cut * tie * weights[e] * (field[left[e]] - field[right[e]])
                d_field[left[e]] += flow
                d_field[right[e]] -= flow
    return peak + np.log(total), d_field, d_tie, probabilities


class Mixture(SlopesOp):
    """log sum_k exp(log_weights_k + the energy that stage k releases), and its derivatives."""

    gufunc_signature = "(n),(),(k),(k),(e),(e),(e)->(),(n),(),(k)"
    kernel = staticmethod(_mixture)
