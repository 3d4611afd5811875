"""The exact update of an `Ising` variable, and its PyMC step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS

from wombling_pymc._compiler.kernel import Index, index
from wombling_pymc._linalg import flips
from wombling_pymc._linalg.summed_out import NOTHING, SummedOut
from wombling_pymc._util.typing import Floats, Ints, Tensor
from wombling_pymc.distributions.ising import IsingRV
from wombling_pymc.distributions.updates import (
    Binding,
    Fields,
    Position,
    UpdateStep,
    fields_cut_by,
    scalars,
    update_for,
)
from wombling_pymc.geography import Graph


@dataclass(frozen=True)
class EdgeFlips:
    """A Gibbs sweep over an Ising variable. It needs the log odds, then what `Fields` needs."""

    statistics: ClassVar[tuple[str, ...]] = ("flip_rate", "cut_rate", "join_rate", "share_cut")
    borders: Graph
    nu: float
    fields: Fields | None

    @cached_property
    def _prior(self) -> tuple[float, Index, Index]:
        return self.nu, index(self.borders.adjacency.indptr), index(self.borders.adjacency.indices)

    def __call__(self, position: Position) -> dict[str, float]:
        (value,) = position.values
        before = value.copy()
        self.sweep(value, position.needed, position.rng)
        return self.rates(before, value)

    def sweep(self, value: Ints, needed: Sequence[np.ndarray], rng: np.random.Generator) -> None:
        """Draw every edge, in place."""
        columns = value.reshape(len(value), -1)
        noisy = (needed[0] + rng.logistic(size=value.shape)).reshape(columns.shape).T.copy()
        for k, log_odds in enumerate(noisy):
            cut = np.ascontiguousarray(columns[:, k])
            if self.fields is None:
                flips.sweep_prior(cut, log_odds[None], *self._prior)
            else:
                released, power, rho = self.fields.terms(needed[1:], k if value.ndim == 2 else None)
                self.draw(cut, np.arange(len(cut)), log_odds + released, power, rho, NOTHING)
            columns[:, k] = cut

    def draw(
        self, cut: Ints, edges: Ints, noisy: Floats, power: float, rho: float, summed: SummedOut
    ) -> None:
        """Draw some edges in turn, given their log odds with logistic noise added.

        This adds the binding to other cuts, the determinant of Q to the given `power`, and what
        the effects that are `summed` out say.
        """
        assert self.fields is not None
        weights, diagonal = self.fields.matrix(rho)
        sweep, graph = self.fields.sweeper(diagonal)
        sweep(cut, edges, noisy, summed, *self._prior, power, weights, diagonal, *graph)

    def rates(self, before: Ints, after: Ints) -> dict[str, float]:
        """The `statistics` of a change."""
        cuts, joins, now = (np.count_nonzero(x) for x in (after > before, after < before, after))
        rates = np.array([cuts + joins, cuts, joins, now]) / after.size
        return dict(zip(self.statistics, rates.tolist(), strict=True))

    def disperse(self, position: Position) -> None:
        value = position.values[0]
        rng = position.rng
        value[...] = rng.random(value.shape) < rng.uniform(0, 0.5)


@update_for.register
def _edge_flips(op: IsingRV, model: pm.Model, rv: Tensor) -> Binding:
    fields, needed = fields_cut_by(model, rv, lambda cut: cut is rv)
    sweep = Binding(EdgeFlips(op.graph, op.nu, fields), [rv], [rv.owner.inputs[-1], *needed])
    return op.extended(model, sweep)


class EdgeGibbs(UpdateStep):
    """Gibbs sampling of an `Ising` variable that cuts the edges of Leroux fields.

    Each sweep draws every edge from its exact full conditional, the change in the determinant
    included. It uses a sparse factor on small maps and local bounds on large ones, and no inverse.
    ``pm.sample`` picks this step without being told and joins it to NUTS in a ``CompoundStep``.
    In a factory's model it also moves the effects of areas that may be cut off, with their edges.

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
    stats_dtypes_shapes = scalars(EdgeFlips.statistics)


STEP_METHODS.append(EdgeGibbs)  # PyMC's list of the steps that pm.sample may choose
