"""The field under each of the nested graphs, if the data were normal about the pilot fit."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wombling_pymc._compiler.kernel import Index, compiled
from wombling_pymc._linalg.ldl import factorise, multiply_upper, reweight, solve_lower, solve_upper
from wombling_pymc._linalg.loops import log_product
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.distributions.nested_graphs import NestedGraphs
from wombling_pymc.distributions.observed import Parts


@dataclass(frozen=True, eq=False, repr=False)
class NormalFit:
    """target ~ N(intercept + field, 1 / weight), where the field need not sum to zero.

    Given a graph the field then has the precision H = precision Q + diag(weight). `intercept` and
    `precision` are the pilot's.
    """

    graphs: NestedGraphs
    target: Floats
    weight: Floats
    intercept: float
    precision: float

    @classmethod
    def of(cls, graphs: NestedGraphs, parts: Parts) -> Self:
        """The covariates keep the pilot's coefficients."""
        pilot = parts.pilot
        intercept, *slopes = pilot.coefficients[0]
        target = pilot.target[0] - parts.designs[0][:, 1:] @ slopes
        return cls(graphs, target, pilot.information[0], intercept, pilot.precision[0])

    def log_evidence(self, precision: float) -> Floats:
        """The log posterior probability of each graph with this precision, up to a constant."""
        graphs = self.graphs
        ties = precision * graphs.rho * graphs.graph.weights
        matrix = ties, self._diagonal(precision), *graphs.pattern
        integrals = _log_integrals(graphs.order, self._pull(self.intercept), *matrix)[graphs.cuts]
        return graphs.log_weights + graphs.graph.n * np.log(precision) / 2 + integrals

    def carry(
        self,
        field: Floats,
        intercept: Floats,
        start: tuple[int, float],
        end: tuple[int, float],
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats, float]:
        """Take a field that sums to zero from one stage and precision to another.

        It borrows a mean from the intercept for that, and gives its new mean back. The result is
        the new field and intercept, and what the move adds to the log of the acceptance ratio.
        """
        graphs = self.graphs
        before, after = (len(field) * (1 - graphs.rho) * x for _, x in (start, end))
        mean = rng.standard_normal() / np.sqrt(before)
        pull = self._pull(intercept - mean)
        scores = np.empty(len(field))
        scores[graphs.pattern[-1]] = field + mean
        log_ratio = _standardise(scores, pull, True, *self._matrix(*start))
        log_ratio -= _standardise(scores, pull, False, *self._matrix(*end))
        moved = scores[graphs.pattern[-1]]
        new_mean = moved.mean()
        log_ratio += (np.log(after / before) + before * mean**2 - after * new_mean**2) / 2
        return moved - new_mean, intercept - mean + new_mean, log_ratio

    def _matrix(self, stage: int, precision: float) -> tuple[np.ndarray, ...]:
        ties = precision * self.graphs.rho * self.graphs.weights(stage)
        return ties, self._diagonal(precision), *self.graphs.pattern

    def _diagonal(self, precision: float) -> Floats:
        return precision * (1 - self.graphs.rho) + self.weight

    def _pull(self, intercept: float | Floats) -> Floats:
        """H times the field's mean, in the order of the factor's rows."""
        pull = np.empty(len(self.target))
        pull[self.graphs.pattern[-1]] = self.weight * (self.target - intercept)
        return pull


@compiled
def _standardise(
    x: Floats,
    pull: Floats,
    forwards: bool,
    weights: Floats,
    diagonal: Floats,
    starts: Index,
    rows: Index,
    slots: Index,
    columns: Index,
    position: Index,
) -> float:
    """Turn x into its standard scores under N(H^-1 pull, H^-1), or back. Return log |H| / 2."""
    values, pivots = factorise(weights, diagonal, starts, rows, slots, columns, position)
    centre = pull.copy()
    solve_lower(values, starts, rows, centre)
    if forwards:
        multiply_upper(values, starts, rows, x)
        for i in range(len(x)):
            x[i] = (x[i] - centre[i] / pivots[i]) * np.sqrt(pivots[i])
    else:
        for i in range(len(x)):
            x[i] = x[i] / np.sqrt(pivots[i]) + centre[i] / pivots[i]
        solve_upper(values, starts, rows, x)
    return log_product(pivots) / 2


@compiled
def _log_integrals(
    order: Ints,
    pull: Floats,
    weights: Floats,
    diagonal: Floats,
    starts: Index,
    rows: Index,
    slots: Index,
    columns: Index,
    position: Index,
) -> Floats:
    """(pull' H^-1 pull - log |H|) / 2 with none, the first, the first two... of `order` cut."""
    values, pivots = factorise(weights, diagonal, starts, rows, slots, columns, position)
    result = np.zeros(len(order) + 1)
    spare = np.zeros(len(position))
    for k in range(len(result)):
        if k:
            e = order[k - 1]
            reweight(-weights[e], columns[e], rows[slots[e]], values, pivots, starts, rows, spare)
        white = pull.copy()
        solve_lower(values, starts, rows, white)
        for i in range(len(white)):
            result[k] += white[i] ** 2 / pivots[i] / 2
        result[k] -= log_product(pivots) / 2
    return result
