"""Cuts that a measured difference between neighbours sets, after Lee & Mitchell (2012)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import logodds
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Constant

from wombling_pymc import layout
from wombling_pymc._fit import limits
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions.alpha_prior import LOG_2, AlphaPrior, read_metrics
from wombling_pymc.distributions.base import WholeRV, require_cuttable
from wombling_pymc.distributions.constants import store_constant
from wombling_pymc.distributions.labelled import in_order
from wombling_pymc.distributions.nested_graphs import NestedGraphs
from wombling_pymc.geography import Areas, Graph

_MOST_AREAS_IF_SUMMED = 100_000  # each border that can be cut updates a factor once


class Dissimilarity:
    """Cuts (1) and links (0) on the borders, for ``cut=`` of a field.

        cut_ij = 1 if exp(-z_ij' alpha) < 1/2, else 0

    It adds ``alpha`` to the model too. `posterior.metrics` says which metrics matter.

    Parameters
    ----------
    name : str
    areas : Areas
    metrics : list of str, or dict of str to array
        z: columns of the areas, taken as absolute differences, or values of at least 0 for the
        rows of ``areas.edges``. Tied borders are cut together, and a zero cuts nothing.
    alpha_prior : {"uniform", "reciprocal"}
        The reciprocal prior is improper at 0, so here it starts at a tenth of the no-effect
        threshold, log(2) / max(z).
    max_share : float
        alpha is bounded so that each metric alone can cut at most this share of the borders.
        Several metrics together can cut far more.
    bound : float or list of float, optional
        That bound itself, for each metric.
    scale : bool
        Divide each metric by its standard deviation over the borders, as the paper does.
    weights : {"binary", "continuous"}
        With continuous weights the result is 1 - exp(-z' alpha), which weakens every border. The
        variable `name` then marks those whose ``weight`` is below a half.
    summed : bool, optional
        Sum alpha out of the field's density and draw it exactly afterwards, which mixes best. That
        needs one metric, and one field with one column and a fixed rho. It is the default for one
        metric in a model without outcomes or periods. Otherwise alpha has a step of its own.

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> with pm.Model():
    ...     cut = wp.distributions.Dissimilarity("cut", areas, ["nonwhite_1974"])
    ...     field = wp.distributions.LerouxCAR("field", areas.graph, rho=0.99, cut=cut)
    """

    def __new__(  # type: ignore[misc]
        cls,
        name: str,
        areas: Areas,
        metrics: Any,
        *,
        alpha_prior: Literal["uniform", "reciprocal"] = "uniform",
        max_share: float = 0.5,
        bound: ArrayLike | None = None,
        scale: bool = True,
        weights: Literal["binary", "continuous"] = "binary",
        summed: bool | None = None,
    ) -> Tensor:
        model = pm.modelcontext(None)
        if layout.ALPHA in model.named_vars:
            raise ValueError(
                'This model has an "alpha" already. Give all metrics to one Dissimilarity, and '
                "call nothing else by that name."
            )
        check_choice("weights", weights, ("binary", "continuous"))
        z = read_metrics(areas, metrics, scale)
        model.add_coord(layout.METRIC, list(z.columns))
        prior = AlphaPrior.of(z, alpha_prior, max_share, in_order(bound, layout.METRIC))
        can_sum = weights == "binary" and len(z.columns) == 1
        if summed and not can_sum:
            raise ValueError("Only one metric with binary weights can be summed out.")
        if summed is None:
            summed = can_sum and not {layout.OUTCOME, layout.TIME} & set(model.coords)
        most = _MOST_AREAS_IF_SUMMED if summed else limits.MOST_AREAS_WITH_RANDOM_EDGES
        limits.require_size("dissimilarity", len(areas), 1, most_areas=most)
        require_cuttable(areas)
        if layout.BORDER not in model.coords:
            model.add_coord(layout.BORDER, np.arange(len(z)))
        store_constant(layout.ALPHA_NO_EFFECT, LOG_2 / z.max(), (layout.METRIC,))
        store_constant(layout.ALPHA_BOUND, prior.high, (layout.METRIC,))

        chances = None
        if summed:
            stages = prior.nested_graphs(areas.graph, name)
            chances = pt.as_tensor(stages.masses).copy()
            quantile = stages.quantile(chances, pm.math.invprobit(pm.Normal("alpha_noise")))
        elif weights == "binary":
            centre = np.full(z.shape[1], 0.5)
            rv = QuantilesRV.variable("Uniform", centre.shape, centre, prior=prior, cut=name)
            quantile = model.register_rv(
                rv, "alpha_quantile", dims=(layout.METRIC,), default_transform=logodds
            )
        else:
            quantile = pm.Uniform("alpha_quantile", 0, 1, shape=z.shape[1], dims=layout.METRIC)
        alpha = pm.Deterministic(layout.ALPHA, prior.alpha(quantile), dims=layout.METRIC)
        cut = pm.Deterministic(name, prior.cut(alpha), dims=layout.BORDER)
        if weights == "continuous":
            weight = pt.exp(-(alpha * prior.metrics).sum(axis=1))
            cut = 1 - pm.Deterministic("weight", weight, dims=layout.BORDER)
        cut.tag.dissimilarity = MetricCuts(name, prior, chances)
        return cut


@dataclass(frozen=True, eq=False)
class MetricCuts:
    """What a field learns of the cuts that it is given, while its model is being built.

    `chances` are those of the nested graphs, if alpha is summed out. Until a field takes the cuts
    they are the prior's, and from then on they follow that field.
    """

    name: str
    prior: AlphaPrior
    chances: Tensor | None

    def summed_over(self, graph: Graph, rho: Any) -> NestedGraphs | None:
        """The mixture that takes the place of the cuts in a field's density, if one does."""
        if self.chances is None:
            return None
        if (
            hasattr(rho, "owner")
            or np.ndim(rho)
            or not isinstance(self.chances.owner.inputs[0], Constant)
        ):
            raise ValueError(
                f'"{self.name}" is summed out, which needs one field with a fixed rho. Give '
                "Dissimilarity summed=False."
            )
        return self.prior.nested_graphs(graph, self.name, float(rho))

    def follow(self, chances: Tensor) -> None:
        """Draw alpha given a field."""
        assert self.chances is not None
        self.chances.owner.inputs[0] = chances


class QuantilesRV(WholeRV):
    """Uniform quantiles of the coefficients, marked so that they get a step without gradients.

    Its one parameter is its centre. `cut` names the cuts that follow from it.
    """

    prior: AlphaPrior
    cut: str

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> Floats:
        return rng.uniform(size=self.shape)


@_logprob.register(QuantilesRV)
def _log_density(op: QuantilesRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    return pt.where((values[0] >= 0) & (values[0] <= 1), 0.0, -np.inf)


@_support_point.register(QuantilesRV)
def _centre(op: QuantilesRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return inputs[-1]
