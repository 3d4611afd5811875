"""The prior of each random effect given all the others, draw by draw, for every areal model.

Arrays have the axes (sample, place, outcome), where a place is an area or a border.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import sparse

from wombling_pymc import layout
from wombling_pymc._typing import Floats
from wombling_pymc.geography.graph import Graph
from wombling_pymc.ops.structure import Structure


@dataclass(frozen=True)
class Conditional:
    """An effect lies `gap` above its conditional mean, and has this conditional `variance`.

    `tied` is the share of a change in it that falls on an intrinsic field, whose components must
    each keep a sum of zero. `cut_field` is the part of it that cuts act on, if that is not all.
    """

    gap: Floats
    variance: Floats
    tied: Floats | float = 0.0
    cut_field: "Conditional | None" = None

    def log_density(self) -> Floats:
        """Of the drawn effect, but for terms that no cut changes."""
        part = self.cut_field or self
        return -(part.gap**2 / part.variance + np.log(part.variance)) / 2


@dataclass(frozen=True)
class Relinked:
    """What other cuts around each place add to its `degree`, and to its neighbours' `pull`."""

    degree: Floats | float = 0.0
    pull: Floats | float = 0.0


@dataclass(frozen=True)
class Effects:
    """Some draws of a fit, flattened to one axis of samples, and the graph of its prior."""

    model: str
    graph: Graph
    draws: xr.Dataset
    rho: float | None
    level_sd: Floats | None = None
    relinked: Relinked = Relinked()

    def conditional(self) -> Conditional:
        """The conditional prior of the sum of the random effects in each cell."""
        if self.model == "gmcar":
            return self._gmcar()
        if self.model in ("shared", "shared_car", "se_shared"):
            return self._shared()
        if self.model == "bym2":
            variance, rho = self._each("sd") ** 2, self._each("rho")
            smooth = self._field("structured", 1 / (variance * rho))
            smooth = self._with_levels(smooth, "structured", 1 / (variance * rho))
            total = smooth.variance + variance * (1 - rho)
            return Conditional(
                smooth.gap + self._get("unstructured"), total, smooth.tied * smooth.variance / total
            )
        name = layout.EDGE_EFFECT if self.model.startswith("edge") else layout.FIELD
        if self.model not in ("multi_iid", "miar", "se_miar"):
            precision = self._each("precision")
            return self._with_levels(self._field(name, precision), name, precision)
        precision, unit = self.draws["precision"].to_numpy(), self._field(name, 1.0)
        own = np.diagonal(precision, axis1=1, axis2=2)[:, None]
        joint = Conditional(unit.gap @ precision / own, unit.variance / own, unit.tied)
        return self._with_levels(joint, name, own, between=precision)

    def cuts(self) -> Floats:
        """1 where a border is cut, with the axes (sample, border, column)."""
        return self._get(layout.CUT)

    def tension(self) -> tuple[Floats, Floats, float]:
        """The field that cuts act on, the energy that each cut releases, and the power of |Q|."""
        shared, graph = self.model == "se_shared", self.graph
        field = self._get(layout.SHARED if shared else layout.FIELD)
        steps = field[:, graph.left] - field[:, graph.right]
        if self.model == "se_miar":
            pulls = steps @ self.draws["precision"].to_numpy()
            squares, power = (steps * pulls).sum(axis=2, keepdims=True), field.shape[2] / 2
        else:
            precision = self._each("shared_precision" if shared else "precision")
            squares, power = steps**2 * precision, 0.5
        assert self.rho is not None
        return field, self.rho * graph.weights[:, None] * squares / 2, power

    def _get(self, name: str) -> Floats:
        if name not in self.draws:  # as after pm.do
            raise NotImplementedError(f'This fit has no draws of "{name}" to integrate out.')
        values = self.draws[name].to_numpy().astype(np.float64)
        return values.reshape(*values.shape[:2], -1)

    def _each(self, name: str) -> Floats:
        """A parameter that each outcome has."""
        values = self.draws[name].to_numpy().astype(np.float64)
        return values.reshape(len(values), 1, -1)

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        graph, edges = self.graph, np.arange(self.graph.n_edges)
        ends = (np.concatenate([graph.left, graph.right]), np.tile(edges, 2))
        return sparse.csr_array((np.repeat([1.0, -1.0], len(edges)), ends), (graph.n, len(edges)))

    def _field(self, name: str, precision: Floats | float) -> Conditional:
        """An intrinsic or a Leroux field, on the edges that each draw leaves uncut."""
        x, graph = self._get(name), self.graph
        weights = graph.weights[None, :, None]
        if "weight" in self.draws:
            weights = weights * self._get("weight")
        elif layout.CUT in self.draws:
            weights = weights * (1 - self._get(layout.CUT))
        pull = _apply(self._incidence, weights * (x[:, graph.left] - x[:, graph.right]))
        degree = _apply(abs(self._incidence), weights)
        pull, degree = pull + self.relinked.pull, degree + self.relinked.degree
        if self.rho is None and (self.model == "bym2" or "rho" not in self.draws):
            island = (graph.degree == 0)[:, None]
            diagonal = degree + island
            return Conditional((pull + island * x) / diagonal, 1 / (precision * diagonal), 1.0)
        rho = self._each("rho") if self.rho is None else self.rho
        # The field sums to zero, so a change in one area moves the intercept by 1 / n of it.
        diagonal = rho * degree + (1 - rho) * (1 - 1 / graph.n)
        return Conditional((rho * pull + (1 - rho) * x) / diagonal, 1 / (precision * diagonal))

    def _with_levels(
        self, prior: Conditional, name: str, precision: Floats, between: Floats | None = None
    ) -> Conditional:
        """Add what the components' levels and the islands say about an effect of this field.

        Raising it by t raises its component's level by t / size. The field sums to zero over the
        N areas that are no islands, so the intercept rises by t / N, and the islands' effects
        fall by that. `between` is the precision matrix of outcomes that are correlated.
        """
        if self.level_sd is None:
            return prior
        field = self._get(name)
        components = Structure.intrinsic(self.graph).membership
        sizes = components.sum(axis=1)
        averaging = sparse.diags_array(1 / sizes) @ components
        levels = _apply(averaging, field)
        variance = self.level_sd**2
        if name == layout.SHARED:  # it is in the units of the outcome whose loading is fixed at 1
            variance = variance[np.argmax((self._each("all_loadings") == 1).all(axis=(0, 1)))]
        slope = _apply(averaging.T, levels - levels.mean(axis=1, keepdims=True)) / variance
        curvature = (1 - 1 / len(sizes)) * averaging.sum(axis=0)[:, None] ** 2 / variance

        shift = components.sum(axis=0)[:, None] / sizes.sum()
        islands = field[:, self.graph.islands].sum(axis=1, keepdims=True)
        slope = slope - shift * (islands * precision if between is None else islands @ between)
        curvature = curvature + shift**2 * len(self.graph.islands) * precision

        total = 1 / prior.variance + curvature
        return Conditional((prior.gap / prior.variance + slope) / total, 1 / total)

    def _shared(self) -> Conditional:
        """Both effects of an area move, while the sums for its other outcomes stay as they are."""
        precision = self._each("specific_precision")
        if self.model == "shared_car":
            own = self._field(layout.SPECIFIC, precision)
        else:
            own = Conditional(self._get(layout.SPECIFIC), 1 / precision)
        if self.graph.n_components > 1 and self.model != "se_shared" and self.level_sd is None:
            return own
        theta = self._field(layout.SHARED, self._each("shared_precision"))
        if self.model == "shared_car":
            return self._with_levels(self._loaded(theta, own), layout.SPECIFIC, precision)
        theta = self._with_levels(theta, layout.SHARED, self._each("shared_precision"))
        return self._loaded(theta, own)

    def _loaded(self, theta: Conditional, own: Conditional) -> Conditional:
        """Of loading times theta plus an outcome's own effect."""
        loadings = self._each("all_loadings")
        gaps, weights = loadings * theta.gap + own.gap, loadings / own.variance
        firmness = 1 / theta.variance + _of_others(weights * loadings)
        mean = _of_others(weights * gaps) / firmness
        return Conditional(
            gaps - loadings * mean,
            loadings**2 / firmness + own.variance,
            cut_field=Conditional(theta.gap - mean, 1 / firmness),
        )

    def _gmcar(self) -> Conditional:
        """From the gradient and the diagonal of the joint precision of all the fields."""
        w, field = self.graph.adjacency, self._get(layout.FIELD)
        precision, alpha, bridge = map(self._each, ("precision", "dependence", "bridge"))
        degree = self.graph.degree + (self.graph.degree == 0)
        innovations = np.concatenate(
            [self._get(f"innovation_{k}") for k in range(field.shape[2])], 2
        )
        pulls = precision * (degree[:, None] * innovations - alpha * _apply(w, innovations))
        gradient, diagonal, spread = pulls.copy(), precision * degree[:, None], _apply(w, pulls)
        squares, cubes = w.power(2), ((w @ w) * w).sum(axis=1)
        for pair, (k, j) in enumerate(zip(*np.tril_indices(field.shape[2], -1), strict=True)):
            same, next_door, a = bridge[..., 2 * pair], bridge[..., 2 * pair + 1], alpha[..., k]
            gradient[..., j] -= same * pulls[..., k] + next_door * spread[..., k]
            diagonal[..., j] += precision[..., k] * (
                same**2 * degree
                - 2 * same * next_door * a * squares.sum(axis=1)
                + next_door**2 * (squares @ degree - a * cubes)
            )
        return Conditional(gradient / diagonal, 1 / diagonal)


def _of_others(values: Floats) -> Floats:
    return values.sum(axis=2, keepdims=True) - values


def _apply(matrix: sparse.sparray, values: Floats) -> Floats:
    """A matrix times the middle axis."""
    samples, length, outcomes = values.shape
    product = matrix @ values.transpose(1, 0, 2).reshape(length, samples * outcomes)
    return product.reshape(matrix.shape[0], samples, outcomes).transpose(1, 0, 2)
