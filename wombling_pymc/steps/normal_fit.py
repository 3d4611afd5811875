"""The field under each of several graphs, if the data were normal about the pilot fit."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wombling_pymc._compiler.kernel import compiled
from wombling_pymc._gaussian.scores import factor_of, to_field, to_scores, whiten
from wombling_pymc._linalg.ldl import SparsityPattern, log_integrals
from wombling_pymc._linalg.loops import log_product
from wombling_pymc._util.typing import Bools, Floats
from wombling_pymc.distributions.nested_graphs import NestedGraphs
from wombling_pymc.distributions.observed import ModelParts
from wombling_pymc.steps.alpha_boxes import AlphaBoxes

Matrix = tuple[Floats, Floats, SparsityPattern]
"""H as the kernels take it: the edges' weights, the rest of the diagonal, and the pattern."""

_NO_EDGES = np.zeros(0, np.int64)


class NormalFit:
    """For one outcome: target ~ N(intercept + field, 1 / weight). The field need not sum to zero.

    Arrays are (period, area), and all periods have the same weights. So the orthonormal `courses`
    over the periods, which are its columns, split the field into independent rows. Given a graph,
    a row with its own precision has the posterior precision H = precision Q + diag(weight).
    The `intercept`, the `precision` and the covariates' coefficients are the pilot's.
    """

    def __init__(
        self, graphs: NestedGraphs | AlphaBoxes, courses: Floats, parts: ModelParts, outcome: int
    ) -> None:
        self.graphs = graphs
        self.courses = courses
        pilot = parts.pilot
        self.precision = pilot.precision[outcome]
        self.intercept, *slopes = pilot.coefficients[outcome]
        target = pilot.target[outcome] - parts.designs[outcome][:, 1:] @ slopes
        target = target.reshape(len(courses), -1)
        information = pilot.information[outcome].reshape(target.shape)
        self.weight = information.mean(axis=0)
        # A period with less than its area's mean weight is drawn towards the area's mean.
        shares = information / self.weight.clip(1e-300)
        lasting = (shares * target).mean(axis=0)
        self.target = lasting + shares * (target - lasting)

    def log_evidence(self, row: int, precision: float) -> Floats:
        """Of a row with this precision, under each graph, up to a constant."""
        graphs = self.graphs
        pull = self._pulls(self.intercept)[row]
        scale = len(pull) * np.log(precision) / 2
        if isinstance(graphs, NestedGraphs):
            matrix = self._matrix(graphs.graph.weights, precision)
            integrals = log_integrals(graphs.order, pull, *matrix)[graphs.cuts]
            return scale + graphs.log_weights - np.log(graphs.masses) + integrals
        matrices = (self._matrix(weights, precision) for weights in graphs.at_centres)
        integrals = np.ravel([log_integrals(_NO_EDGES, pull, *matrix) for matrix in matrices])
        return scale + self._log_volumes + integrals

    @cached_property
    def _log_volumes(self) -> Floats:
        """Half of log |Q| at the centre of each box."""
        graphs = self.graphs
        assert isinstance(graphs, AlphaBoxes)
        diagonal = np.full(graphs.graph.n, 1 - graphs.rho)
        matrices = ((graphs.rho * x, diagonal, graphs.pattern) for x in graphs.at_centres)
        return -np.ravel([log_integrals(_NO_EDGES, np.zeros(0), *matrix) for matrix in matrices])

    def carry(
        self,
        field: Floats,
        intercept: float,
        centred: Bools,
        ends: Sequence[tuple[Floats, Floats]],
        rng: np.random.Generator,
    ) -> tuple[Floats, float, float]:
        """Take a field between two `ends`, each with edge weights and the rows' precisions.

        It sums to zero over the `centred` periods. So it borrows a mean from the intercept, and
        gives its new mean back. The result is the new field and intercept, and what the move adds
        to the log of the acceptance ratio.
        """
        of_mean = self.graphs.graph.n * (1 - self.graphs.rho) * self.courses.sum(axis=0) ** 2
        before, after = (of_mean @ precisions for _, precisions in ends)
        mean = rng.standard_normal() / float(np.sqrt(before))
        rows = self.courses.T @ (field + mean)
        log_ratio = 0.0
        for row, pull in enumerate(self._pulls(intercept - mean)):
            start, end = (self._matrix(weights, precisions[row]) for weights, precisions in ends)
            scores, at_start = _standardise(rows[row], pull, start, True)
            rows[row], at_end = _standardise(scores, pull, end, False)
            log_ratio += at_start - at_end
        moved = self.courses @ rows
        new_mean = moved[centred].mean()
        log_ratio += float(np.log(after / before) + before * mean**2 - after * new_mean**2) / 2
        return moved - new_mean, intercept - mean + new_mean, log_ratio

    def _matrix(self, weights: Floats, precision: float) -> Matrix:
        rho = self.graphs.rho
        return precision * rho * weights, precision * (1 - rho) + self.weight, self.graphs.pattern

    def _pulls(self, intercept: float) -> Floats:
        """H times each row's mean."""
        return self.weight * (self.courses.T @ (self.target - intercept))


@compiled
def _standardise(x: Floats, pull: Floats, matrix: Matrix, forwards: bool) -> tuple[Floats, float]:
    """Turn x into its standard scores under N(H^-1 pull, H^-1), or back. Give log |H| / 2 too."""
    weights, diagonal, pattern = matrix
    factor = factor_of(weights, diagonal, pattern, 1.0)
    centre = np.zeros(len(x))
    whiten(factor, pattern, pull, centre)
    if forwards:
        return to_scores(factor, pattern, centre, x), log_product(factor.roots)
    return to_field(factor, pattern, centre, x), log_product(factor.roots)
