"""The prior of Lee & Mitchell's coefficients alpha, and the borders that they cut."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import LogOddsTransform, Transform

from wombling_pymc._typing import Floats, Tensor
from wombling_pymc.distributions.base import WholeRV
from wombling_pymc.geography.graph import Graph
from wombling_pymc.ops.ladder import Ladder

HALF = np.log(2)
"""A border is cut where exp(-metrics @ alpha) falls below a half."""


@dataclass(frozen=True, eq=False, repr=False)
class Cutoffs:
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
        return ((alpha * self.metrics).sum(axis=-1) > HALF).astype("int8")

    def ladder(self, graph: Graph, rho: float) -> Ladder:
        """The nested graphs that a single metric selects among. Tied borders go together."""
        with np.errstate(divide="ignore"):
            thresholds = HALF / self.metrics[:, 0]
        order = np.argsort(thresholds, kind="stable")
        inside = np.unique(thresholds[(thresholds > self.low) & (thresholds < self.high)])
        ends = np.concatenate([self.low, inside, self.high])
        cuts = np.searchsorted(thresholds[order], ends[:-1], side="right")
        masses = np.diff(self.quantile(ends))
        return Ladder(graph, rho, order[: cuts[-1]], cuts[masses > 0], masses[masses > 0])


class Quantiles(Continuous):
    """Uniform quantiles of the coefficients, marked so that they get a step without gradients."""

    @classmethod
    def dist(cls, cutoffs: Cutoffs, **shape: Any) -> Tensor:
        op = QuantilesRV("Uniform", "(q)->(q)", "float64", cutoffs=cutoffs)
        return op.variable(np.full(len(cutoffs.high), 0.5), **shape)


class QuantilesRV(WholeRV):
    """Its one parameter is its centre."""

    __props__ = (*WholeRV.__props__, "cutoffs")
    cutoffs: Cutoffs

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> Floats:
        return rng.uniform(size=len(parameters[0]))


@_logprob.register(QuantilesRV)
def _log_density(op: QuantilesRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    return pt.where((values[0] >= 0) & (values[0] <= 1), 0.0, -np.inf).sum(axis=-1)


@_support_point.register(QuantilesRV)
def _centre(op: QuantilesRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return inputs[-1]


@_default_transform.register(QuantilesRV)
def _transform(op: QuantilesRV, rv: Tensor) -> Transform:
    return _LogOdds()


class _LogOdds(LogOddsTransform):
    """PyMC's transform, for a vector."""

    ndim_supp = 1

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return -(pt.softplus(value) + pt.softplus(-value)).sum(axis=-1)
