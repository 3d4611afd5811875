"""The updates as PyMC step methods, which ``pm.sample`` picks by itself."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from wombling_pymc._typing import Tensor
from wombling_pymc.distributions.cutoffs import QuantilesRV
from wombling_pymc.distributions.ising import IsingRV
from wombling_pymc.steps.updates import AlphaSlices, EdgeFlips, plan


def _scalars(names: Sequence[str]) -> dict[str, tuple[type, list[int]]]:
    return {name: (np.float64, []) for name in names}


class _UpdateStep(BlockedStep):
    """Applies the update of one variable."""

    default_blocked = False
    _state_class = StepMethodState
    kind: ClassVar[type]

    def __init__(
        self,
        vars: Sequence[Tensor],
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        compile_kwargs: dict[str, Any] | None = None,
        **_: Any,
    ) -> None:
        model = pm.modelcontext(model)
        (value,) = self.vars = get_value_vars_from_user_vars(vars, model)
        rv = model.values_to_rvs[value]
        if not isinstance(rv.owner.op, self.kind):
            raise ValueError(f'{type(self).__name__} cannot update "{rv.name}", a {rv.owner.op}.')
        self.rng = get_random_generator(rng)
        self._update, needed = plan(model, rv)
        self._names = [variable.name for variable in model.value_vars]
        self._needed = pm.compile(
            model.value_vars,
            model.replace_rvs_by_values(needed),
            on_unused_input="ignore",
            **(compile_kwargs or {}),
        )

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, Any], list[dict[str, float]]]:
        name = self.vars[0].name
        value = np.array(point[name], order="C")
        needed = self._needed(*(point[name] for name in self._names))
        statistics = self._update(value, needed, self.rng)
        return {**point, name: value}, [statistics]

    @classmethod
    def competence(cls, var: Tensor, has_grad: bool = False) -> Competence:
        """Ideal for its own kind of variable, and of no use for any other."""
        suits = var.owner is not None and isinstance(var.owner.op, cls.kind)
        return Competence.IDEAL if suits else Competence.INCOMPATIBLE


class EdgeGibbs(_UpdateStep):
    """Gibbs sampling of an `Ising` variable that cuts the edges of Leroux fields.

    Each sweep draws every edge from its exact full conditional, the change in the determinant
    included. It uses a sparse factor on small maps and local bounds on large ones, and no inverse.
    ``pm.sample`` picks this step without being told and joins it to NUTS in a ``CompoundStep``.

    Its sampler statistics are shares of all edges: ``cut_rate`` and ``join_rate`` for those that
    the sweep cut and joined, ``flip_rate`` for both, and ``share_cut`` for those now cut.

    Parameters
    ----------
    vars : list
        `Ising` variables. Each may be passed to ``cut=`` of `LerouxCAR` or `MCAR` fields on one
        graph with one rho, and to deterministics that no density depends on.
    model : pm.Model, optional
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> import pymc as pm, wombling_pymc as wp
    >>> areas = wp.datasets.grid(3, 4)
    >>> with pm.Model():
    ...     cut = wp.distributions.Ising("cut", areas.edge_graph, nu=1.0)
    ...     field = wp.distributions.LerouxCAR("field", areas.graph, rho=0.99, cut=cut)
    ...     step = wp.steps.EdgeGibbs([cut])
    """

    name = "edge_gibbs"
    kind = IsingRV
    stats_dtypes_shapes = _scalars(EdgeFlips.statistics)


class AlphaSlice(_UpdateStep):
    """The step for the coefficients of a dissimilarity model with several metrics."""

    name = "alpha_slice"
    kind = QuantilesRV
    stats_dtypes_shapes = _scalars(AlphaSlices.statistics)


STEP_METHODS.extend([EdgeGibbs, AlphaSlice])
