"""A Gibbs sweep over the edges that an `Ising` variable cuts."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from wombling_pymc._compiler.kernel import Index, index
from wombling_pymc._sweeps import flips
from wombling_pymc._sweeps.summed_out import NOTHING, SummedOut
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography import Graph
from wombling_pymc.steps.updates import Fields, Position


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
        cut = position.values[0]
        before = cut.copy()
        self.move(position)
        cuts, joins, now = (np.count_nonzero(x) for x in (cut > before, cut < before, cut))
        rates = np.array([cuts + joins, cuts, joins, now]) / cut.size
        return dict(zip(self.statistics, rates.tolist(), strict=True))

    def move(self, position: Position) -> None:
        """Draw every edge."""
        value = position.values[0]
        prior, *of_fields = position.needed
        columns = value.reshape(len(value), -1)
        noisy = (prior + position.rng.logistic(size=value.shape)).reshape(columns.shape).T.copy()
        for k, log_odds in enumerate(noisy):
            cut = np.ascontiguousarray(columns[:, k])
            if self.fields is None:
                flips.sweep_prior(cut, log_odds[None], *self._prior)
            else:
                released, power, rho = self.fields.terms(of_fields, k if value.ndim == 2 else None)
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
        matrix = *self.fields.matrix(rho), self.fields.links
        flips.sweep(cut, edges, noisy, summed, *self._prior, power, *matrix)

    def disperse(self, position: Position) -> None:
        value = position.values[0]
        rng = position.rng
        value[...] = rng.random(value.shape) < rng.uniform(0, 0.5)
