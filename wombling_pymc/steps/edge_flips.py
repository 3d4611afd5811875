"""A Gibbs sweep over the edges that an `Ising` variable cuts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from wombling_pymc._compiler.kernel import Index, index
from wombling_pymc._sweeps import flips
from wombling_pymc._sweeps.summed_out import NOTHING, SummedOut
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography import Graph
from wombling_pymc.steps.updates import (
    Fields,
    Position,
)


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
        matrix = *self.fields.matrix(rho), self.fields.links
        flips.sweep(cut, edges, noisy, summed, *self._prior, power, *matrix)

    def rates(self, before: Ints, after: Ints) -> dict[str, float]:
        """The `statistics` of a change."""
        cuts, joins, now = (np.count_nonzero(x) for x in (after > before, after < before, after))
        rates = np.array([cuts + joins, cuts, joins, now]) / after.size
        return dict(zip(self.statistics, rates.tolist(), strict=True))

    def disperse(self, position: Position) -> None:
        value = position.values[0]
        rng = position.rng
        value[...] = rng.random(value.shape) < rng.uniform(0, 0.5)
