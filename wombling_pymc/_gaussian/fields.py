"""The prior of a field's effects in one area and period, given all its other effects.

It comes from a row of the field's sparse precision. Arrays have the axes (sample, place, period,
column), where a place is an area or a border, and a column is an outcome or stands for all of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from wombling_pymc import layout
from wombling_pymc._fit.expressions import Values
from wombling_pymc._fit.terms import TermRecord, stored_graph
from wombling_pymc._gaussian.autoregression import AR1Process
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats


class NormalData(NamedTuple):
    """Normal log likelihoods of the columns: their `slope` at the effects, and their curvature."""

    slope: Floats
    weight: Floats


@dataclass(frozen=True)
class Block:
    """A normal over the columns: its `precision`, and that times the effects less their mean.

    The precision is its diagonal alone, unless the columns `are_joint`.
    """

    pull: Floats
    precision: Floats

    @property
    def are_joint(self) -> bool:
        """Whether the precision is a matrix."""
        return self.precision.ndim > self.pull.ndim

    @property
    def diagonal(self) -> Floats:
        """Each column's precision given the others."""
        return np.diagonal(self.precision, 0, -2, -1) if self.are_joint else self.precision

    def moments(self) -> tuple[Floats, Floats]:
        """How far the effects lie above their mean, and their variances or covariance."""
        if not self.are_joint:
            return self.pull / self.precision, 1 / self.precision
        covariance = np.linalg.inv(self.precision)
        return times(covariance, self.pull), covariance

    def given_other_columns(self, data: NormalData) -> "Block":
        """Each column with the others integrated out, and with their data but not its own."""
        if not self.are_joint:
            return self
        covariance = np.linalg.inv(self.precision + as_matrix(data.weight))
        variance = np.diagonal(covariance, 0, -2, -1)
        shift = times(covariance, data.slope - self.pull)
        # Taking the column's own weight from 1 / variance would lose digits where that is large.
        precision = (covariance * self.precision).sum(axis=-1) / variance
        return Block(data.slope - shift / variance, precision)

    def with_data(self, data: NormalData) -> "Block":
        """The posterior."""
        weight = as_matrix(data.weight) if self.are_joint else data.weight
        return Block(self.pull - data.slope, self.precision + weight)

    def of_each(self) -> Floats:
        """The log density of each column given the others, but for a constant."""
        return (np.log(self.diagonal) - self.pull**2 / self.diagonal) / 2

    def of_all(self) -> Floats:
        """The log density of all columns, but for a constant."""
        if not self.are_joint:
            return self.of_each().sum(axis=-1, keepdims=True)
        squares = (self.pull * self.moments()[0]).sum(axis=-1)
        return (np.linalg.slogdet(self.precision)[1] - squares)[..., None] / 2


@dataclass(frozen=True)
class CutChange:
    """What other cuts around each place add to its `degree`, and to its neighbours' `pull`."""

    degree: Floats | float = 0.0
    pull: Floats | float = 0.0


def structure_of(term: TermRecord, values: Values) -> PrecisionStructure:
    """As the model had it."""
    graph = stored_graph(values.constants, term.graph, values.draws[term.field].shape[1])
    options: dict[str, list[Any]] = {"intrinsic": [term.level_sd], "leroux": [term.zero_sum]}
    structure = getattr(PrecisionStructure, term.kind)(graph, *options.get(term.kind, []))
    return replace(structure, level_sd=np.array(term.level_sd)) if term.level_sd else structure


@dataclass(frozen=True)
class FieldDraws:
    """Draws of a field's `effects` and its parameters, with axes that match those.

    `kept` runs over the edges. `loadings` turn one column into all outcomes.
    """

    structure: PrecisionStructure
    effects: Floats
    precision: Floats
    rho: Floats
    kept: Floats
    process: AR1Process
    loadings: Floats | None

    @classmethod
    def of(cls, term: TermRecord, structure: PrecisionStructure, values: Values) -> Self:
        """Read them from a fit."""
        gaps: Floats = np.ravel(
            values.constants.get(layout.GAP, 0) if term.courses is None else 0.0
        )[1:]
        in_time = term.rho_time is not None
        rho_time = values[term.rho_time if in_time else 0.0]
        process = AR1Process.of(np, _by_column(rho_time)[:, :, 0], gaps, term.stationary)
        precision = values[term.precision]
        cut = np.zeros((1, 1)) if term.cut is None else values[term.cut]
        return cls(
            structure,
            by_period(values[term.field], len(gaps) + 1),
            precision[:, None, None] if precision.ndim == 3 else _by_column(precision),
            _by_column(values[term.rho]),
            1 - by_period(cut, 1),
            process,
            None if term.loadings is None else _by_column(values[term.loadings]),
        )

    def between_rows(self, values: Floats) -> Floats:
        """The precision between the outcomes and periods, times these values."""
        return self._between_columns(self._between_periods(values))

    def block(self, change: CutChange | None = None) -> Block:
        """The intercept takes up any change in the mean of a field that sums to zero."""
        structure = self.structure
        change = change or CutChange()
        pull, degree = self._pull_and_degree
        own = self.rho * structure.pins[:, None, None]
        own = own + (1 - self.rho) * structure.base[:, None, None]
        pull = self._between_periods(self.rho * (pull + change.pull) + own * self.effects)
        stiffness = _by_row(self.process.bands[0]) * (self.rho * (degree + change.degree) + own)
        if structure.n_groups and not structure.is_intrinsic:
            # A shift of the whole field is integrated out.
            row_sums = _by_row(self.process.row_sums)
            share = (1 - self.rho) * row_sums / (structure.graph.n * self.process.total[:, :, None])
            pull = pull - share * (row_sums * self.effects).sum(axis=(1, 2), keepdims=True)
            stiffness = stiffness - share * row_sums
        is_joint = self.precision.ndim > pull.ndim
        precision = self.precision * (stiffness[..., None] if is_joint else stiffness)
        found = Block(self._between_columns(pull), precision)
        return found if structure.level_sd is None else self._with_levels(found)

    def _between_columns(self, values: Floats) -> Floats:
        is_joint = self.precision.ndim > values.ndim
        return times(self.precision, values) if is_joint else self.precision * values

    def _between_periods(self, values: Floats) -> Floats:
        if values.shape[2] == 1:
            return values
        diagonal, below = map(_by_row, self.process.bands)
        return diagonal * values + below * np.roll(values, 1, 2) + np.roll(below * values, -1, 2)

    @cached_property
    def _pull_and_degree(self) -> tuple[Floats, Floats]:
        """(D - W) x, and the diagonal of D."""
        graph = self.structure.graph
        if self.kept.size == 1:
            pull = along_places(self.kept.item() * graph.laplacian, self.effects)
            return pull, self.kept * graph.degree[:, None, None]
        incidence = self.structure.differences.T
        weights = graph.weights[:, None, None] * self.kept
        flows = weights * (self.effects[:, graph.left] - self.effects[:, graph.right])
        return along_places(incidence, flows), along_places(abs(incidence), weights)

    def _with_levels(self, block: Block) -> Block:
        """Add what the components' levels and the islands say about an effect.

        Raising it by t raises its component's level by t / size. The field sums to zero over the
        N areas that are no islands, so the intercept rises by t / N, and the islands' effects
        fall by that.
        """
        structure = self.structure
        assert structure.level_sd is not None
        islands = structure.graph.islands
        shift = ((structure.groups == 0) / (structure.graph.n - len(islands)))[:, None, None]
        slope = -shift * self._between_columns(self.effects[:, islands].sum(axis=1, keepdims=True))
        curvature = np.zeros(self.effects.shape[-1])
        if structure.n_levels:
            components = structure.without_levels.membership
            averaging = sparse.diags_array(1 / components.sum(axis=1)) @ components
            levels = along_places(averaging, self.effects)
            variance = structure.level_sd**2 * np.ones(self.effects.shape[-1])
            levels -= levels.mean(axis=1, keepdims=True)
            slope += along_places(averaging.T, levels) / variance
            shares = averaging.sum(axis=0)[:, None, None]
            curvature = (1 - 1 / levels.shape[1]) * shares**2 / variance
        if block.are_joint:
            curvature = as_matrix(curvature)
            shift = shift[..., None]
        curvature = curvature + shift**2 * len(islands) * self.precision
        return Block(block.pull + slope, block.precision + curvature)


def by_period(values: Floats, n_periods: int) -> Floats:
    """From the stored axes, (sample, place[, outcome][, period])."""
    return values.reshape(*values.shape[:2], -1, n_periods).swapaxes(2, 3)


def by_panel(values: Floats) -> Floats:
    """To the axes (sample, place, panel)."""
    return values.swapaxes(2, 3).reshape(*values.shape[:2], -1)


def _by_column(values: Floats) -> Floats:
    return values.reshape(len(values), 1, 1, -1)


def _by_row(values: Floats) -> Floats:
    """From the axes of an `AR1Process`, whose periods come last."""
    return values.swapaxes(2, 3)


def as_matrix(diagonal: Floats) -> Floats:
    """With these diagonals."""
    return diagonal[..., None] * np.eye(diagonal.shape[-1])


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    return np.einsum("...ab,...b->...a", matrices, vectors)


def along_places(matrix: sparse.sparray, values: Floats) -> Floats:
    """A matrix times the second axis."""
    moved = values.swapaxes(0, 1)
    product = matrix @ moved.reshape(len(moved), int(np.prod(moved.shape[1:])))
    return product.reshape(matrix.shape[0], *moved.shape[1:]).swapaxes(0, 1)
