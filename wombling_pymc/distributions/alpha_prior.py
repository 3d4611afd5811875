"""The prior of Lee & Mitchell's coefficients alpha, and the borders that they cut."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wombling_pymc._design.border_values import border_values, name_borders
from wombling_pymc._util.messages import counted
from wombling_pymc._util.typing import Floats
from wombling_pymc.distributions.nested_graphs import NestedGraphs
from wombling_pymc.geography import Areas
from wombling_pymc.geography.graph import Graph

LOG_2 = np.log(2)
"""A border is cut where exp(-metrics @ alpha) falls below a half."""

RECIPROCAL_FLOOR = 0.1
"""The reciprocal prior starts at this share of the no-effect threshold. From 0 it is improper."""


@dataclass(frozen=True, eq=False, repr=False)
class AlphaPrior:
    """Metrics (border, metric), and independent priors for their coefficients on (low, high).

    The prior is uniform, or proportional to 1 / alpha if `reciprocal`. Methods take tensors too.
    """

    metrics: Floats
    low: Floats
    high: Floats
    reciprocal: bool

    @classmethod
    def of(
        cls, metrics: pd.DataFrame, alpha_prior: str, max_share: float, bound: ArrayLike | None
    ) -> Self:
        """From the options of `Dissimilarity`."""
        if alpha_prior not in ("uniform", "reciprocal"):
            raise ValueError(f'alpha_prior must be "uniform" or "reciprocal", not {alpha_prior!r}.')
        if bound is None:
            high = np.array(
                [_bound(str(name), z.to_numpy(), max_share) for name, z in metrics.items()]
            )
        elif np.size(bound) in (1, metrics.shape[1]) and np.all(np.isfinite(bound)):
            high = np.broadcast_to(np.asarray(bound, dtype=np.float64), metrics.shape[1]).copy()
        else:
            raise ValueError(
                f"bound must be one finite number, or one for each metric, not {bound!r}."
            )
        threshold = LOG_2 / metrics.max().to_numpy()
        if not np.all(high > 0) or (high / threshold).sum() <= 1:
            raise ValueError(
                f"With the bound {high.round(5).tolist()} no border can be cut: alpha must be "
                f"able to pass {threshold.round(5).tolist()}. Raise bound or max_share."
            )
        reciprocal = alpha_prior == "reciprocal"
        low = RECIPROCAL_FLOOR * np.minimum(threshold, high) if reciprocal else 0 * high
        return cls(metrics.to_numpy(), low, high, reciprocal)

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

    @property
    def kept(self) -> Floats:
        """Each border's prior chance of being kept, roughly, which is enough for a pilot fit."""
        quantiles = np.linspace(0.3, 1, 8) / len(self.high) ** 0.5
        # A tenth of every border is kept, so that the pilot leaves no area on its own.
        return 1 - 0.9 * np.mean([self.cut(self.alpha(q)) for q in quantiles], axis=0)

    def nested_graphs(self, graph: Graph, cut: str, rho: float = 0.0) -> NestedGraphs:
        """The nested graphs that a single metric selects among. Tied borders go together."""
        with np.errstate(divide="ignore"):
            thresholds = LOG_2 / self.metrics[:, 0]
        order = np.argsort(thresholds, kind="stable")
        inside = np.unique(thresholds[(thresholds > self.low) & (thresholds < self.high)])
        ends = np.concatenate([self.low, inside, self.high])
        cuts = np.searchsorted(thresholds[order], ends[:-1], side="right")
        masses = np.diff(self.quantile(ends))
        stages = order[: cuts[-1]], cuts[masses > 0], masses[masses > 0]
        return NestedGraphs(graph, rho, *stages, self.kept, cut)


def read_metrics(areas: Areas, metrics: Any, scale: bool) -> pd.DataFrame:
    """A column for each metric, and a row for each border."""
    values = border_values(areas, metrics, "metrics")
    if not len(values.columns):
        raise ValueError("metrics is empty. Name a column in which neighbours differ.")
    for name, column in values.items():
        if (negative := column.to_numpy() < 0).any():
            raise ValueError(
                f"{counted(int(negative.sum()), 'border has', 'borders have')} a negative "
                f'"{name}": {name_borders(areas, negative)}. A dissimilarity is at least 0.'
            )
    return values / values.std() if scale else values


def _bound(name: str, z: Floats, max_share: float) -> float:
    """The alpha at which a metric cuts `max_share` of the borders.

    If fewer are positive, as with an indicator, it is twice the alpha that cuts all of those.
    """
    if not 0 < max_share <= 1:
        raise ValueError(f"max_share must be above 0 and at most 1, not {max_share!r}.")
    critical = max(np.quantile(z, 1 - max_share), z[z > 0].min() / 2)
    if critical >= z.max():
        raise ValueError(
            f'"{name}" has its largest value on {np.mean(z == z.max()):.0%} of the borders. Tied '
            f"borders are cut together, so raise max_share from {max_share:g}, or give bound."
        )
    return float(LOG_2 / critical)
