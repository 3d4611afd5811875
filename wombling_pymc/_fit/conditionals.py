"""The prior of a random effect given all the others: the parts from which specs build theirs.

Arrays have the axes (sample, place, panel). A place is an area or a border, and the panels run over
the outcomes, and within each over any periods.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from wombling_pymc import layout
from wombling_pymc._fit.names import Constants
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography.graph import Graph


@dataclass(frozen=True)
class Conditional:
    """An effect lies `deviation` above its conditional mean, and has this conditional `variance`.

    `constrained_share` is the share of a change in it that falls on an intrinsic field whose
    components must each keep a sum of zero. `cut_field` is the part of it that cuts act on, if
    that is not all.
    """

    deviation: Floats
    variance: Floats
    constrained_share: Floats | float = 0.0
    cut_field: "Conditional | None" = None

    def plus(self, other: "Conditional") -> "Conditional":
        """Of the sum with an independent effect that has no constraint."""
        total = self.variance + other.variance
        share = self.constrained_share * self.variance / total
        return Conditional(self.deviation + other.deviation, total, share)

    def log_density(self) -> Floats:
        """Of the drawn effect, but for terms that no cut changes."""
        part = self.cut_field or self
        return -(part.deviation**2 / part.variance + np.log(part.variance)) / 2


@dataclass(frozen=True)
class CutChange:
    """What other cuts around each place add to its `degree`, and to its neighbours' `pull`."""

    degree: Floats | float = 0.0
    pull: Floats | float = 0.0


@dataclass(frozen=True)
class Effects:
    """Some draws of a fit along one axis of samples, its constants, and the graph of its prior."""

    graph: Graph
    draws: xr.Dataset
    constants: Constants
    cut_change: CutChange = CutChange()

    def has(self, name: str) -> bool:
        """Whether the model has a variable, random or not."""
        return name in self.draws or name in self.constants

    def array(self, name: str) -> Floats:
        """A variable's draws. A prior given as a function, or ``pm.do``, can make it a constant."""
        if name in self.draws:
            return self.draws[name].to_numpy().astype(np.float64)
        return np.asarray(self.constants[name], dtype=np.float64)[None]

    def field(self, name: str) -> Floats:
        """A variable that each place has."""
        if name not in self.draws:  # as after pm.do
            raise NotImplementedError(f'This fit has no draws of "{name}" to integrate out.')
        values = self.array(name)
        return values.reshape(*values.shape[:2], -1)

    def each(self, name: str) -> Floats:
        """A parameter that each outcome has, or that all share."""
        values = self.array(name)
        values = values.reshape(len(values), 1, -1)
        return values.repeat(self.n_periods, axis=2) if values.shape[2] > 1 else values

    @property
    def n_periods(self) -> int:
        """1 for a model that is not in time."""
        return self.draws.sizes.get(layout.TIME, 1)

    def kept(self) -> Floats:
        """1 for each edge that is not cut."""
        return 1 - self.field(layout.CUT) if layout.CUT in self.draws else np.ones((1, 1, 1))

    def intrinsic(self, name: str, precision: Floats | float) -> Conditional:
        """Of an intrinsic field, but for any levels. Without edges its effects are independent."""
        x = self.field(name)
        pull, degree = self.pull_and_degree(x, 1.0)
        island = (self.graph.degree == 0)[:, None]
        diagonal = degree + island
        return Conditional((pull + island * x) / diagonal, 1 / (precision * diagonal), 1.0)

    def leroux(self, name: str, precision: Floats | float, kept: Any = 1.0) -> Conditional:
        """Of a Leroux field with the parameter ``rho``, whose weights are multiplied by `kept`."""
        x = self.field(name)
        rho = self.each("rho")
        pull, degree = self.pull_and_degree(x, kept)
        # The field sums to zero, so a change in one area moves the intercept by 1 / n of it.
        diagonal = rho * degree + (1 - rho) * (1 - 1 / self.graph.n)
        return Conditional((rho * pull + (1 - rho) * x) / diagonal, 1 / (precision * diagonal))

    def with_levels(
        self,
        prior: Conditional,
        name: str,
        precision: Floats,
        between: Floats | None = None,
        outcomes: int | slice = slice(None),
    ) -> Conditional:
        """Add what the components' levels and the islands say about an effect of this field.

        Raising it by t raises its component's level by t / size. The field sums to zero over the
        N areas that are no islands, so the intercept rises by t / N, and the islands' effects
        fall by that. `between` is the precision matrix of outcomes that are correlated, and
        `outcomes` picks those in whose units the field is.
        """
        if layout.LEVEL_SD not in self.constants:
            return prior
        field = self.field(name)
        components = PrecisionStructure.intrinsic(self.graph).membership
        sizes = components.sum(axis=1)
        averaging = sparse.diags_array(1 / sizes) @ components
        levels = along_places(averaging, field)
        variance = np.ravel(self.constants[layout.LEVEL_SD])[outcomes] ** 2
        slope = along_places(averaging.T, levels - levels.mean(axis=1, keepdims=True)) / variance
        curvature = (1 - 1 / len(sizes)) * averaging.sum(axis=0)[:, None] ** 2 / variance

        shift = components.sum(axis=0)[:, None] / sizes.sum()
        islands = field[:, self.graph.islands].sum(axis=1, keepdims=True)
        slope = slope - shift * (islands * precision if between is None else islands @ between)
        curvature = curvature + shift**2 * len(self.graph.islands) * precision

        total = 1 / prior.variance + curvature
        return Conditional((prior.deviation / prior.variance + slope) / total, 1 / total)

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        graph = self.graph
        edges = np.arange(self.graph.n_edges)
        ends = (np.concatenate([graph.left, graph.right]), np.tile(edges, 2))
        return sparse.csr_array((np.repeat([1.0, -1.0], len(edges)), ends), (graph.n, len(edges)))

    def pull_and_degree(self, x: Floats, kept: Any) -> tuple[Floats, Floats]:
        """(D - W) x, and the diagonal of D."""
        graph = self.graph
        weights = graph.weights[None, :, None] * kept
        pull = along_places(self._incidence, weights * (x[:, graph.left] - x[:, graph.right]))
        degree = along_places(abs(self._incidence), weights)
        return pull + self.cut_change.pull, degree + self.cut_change.degree


def along_places(matrix: sparse.sparray, values: Floats) -> Floats:
    """A matrix times the middle axis."""
    samples, length, outcomes = values.shape
    product = matrix @ values.transpose(1, 0, 2).reshape(length, samples * outcomes)
    return product.reshape(matrix.shape[0], samples, outcomes).transpose(1, 0, 2)
