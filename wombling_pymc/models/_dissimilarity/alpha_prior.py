"""The prior of Lee & Mitchell's coefficients alpha, and the borders that they cut."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wombling_pymc._util.typing import Floats
from wombling_pymc.geography.graph import Graph
from wombling_pymc.models._dissimilarity.nested_graphs import NestedGraphs

LOG_2 = np.log(2)
"""A border is cut where exp(-metrics @ alpha) falls below a half."""


@dataclass(frozen=True, eq=False, repr=False)
class AlphaPrior:
    """Metrics (border, metric), and independent priors for their coefficients on (low, high).

    The prior is uniform, or proportional to 1 / alpha if `reciprocal`. Methods take tensors too.
    """

    metrics: Floats
    low: Floats
    high: Floats
    reciprocal: bool

    def alpha(self, quantile: Any) -> Any:
        """The coefficients at given quantiles of their priors."""
        if self.reciprocal:
            return self.low * (self.high / self.low) ** quantile
        return self.low + (self.high - self.low) * quantile

    def quantile(self, alpha: Floats) -> Floats:
        """The inverse of `alpha`."""
        if self.reciprocal:
            return np.log(alpha / self.low) / np.log(self.high / self.low)
        return (alpha - self.low) / (self.high - self.low)

    def cut(self, alpha: Any) -> Any:
        """1 for each border that these coefficients cut."""
        return ((alpha * self.metrics).sum(axis=-1) > LOG_2).astype("int8")

    def nested_graphs(self, graph: Graph, rho: float) -> NestedGraphs:
        """The nested graphs that a single metric selects among. Tied borders go together."""
        with np.errstate(divide="ignore"):
            thresholds = LOG_2 / self.metrics[:, 0]
        order = np.argsort(thresholds, kind="stable")
        inside = np.unique(thresholds[(thresholds > self.low) & (thresholds < self.high)])
        ends = np.concatenate([self.low, inside, self.high])
        cuts = np.searchsorted(thresholds[order], ends[:-1], side="right")
        masses = np.diff(self.quantile(ends))
        return NestedGraphs(graph, rho, order[: cuts[-1]], cuts[masses > 0], masses[masses > 0])
