"""The parts that every areal model has, so that a factory states only its random effects."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from wombling_pymc import _changes, layout
from wombling_pymc._typing import Floats, Tensor
from wombling_pymc.geography import Areas, Graph
from wombling_pymc.geography.labels import as_coordinate
from wombling_pymc.models import likelihoods, limits
from wombling_pymc.models.data import Data
from wombling_pymc.models.guides import Guide
from wombling_pymc.models.pilot import DISPERSION, Pilot
from wombling_pymc.models.priors import POSITIVE, Chosen, Priors
from wombling_pymc.models.regression import Regression
from wombling_pymc.ops.structure import Structure


class Parts:
    """A model under construction, with its regression in place and its likelihood still to come.

    Attributes
    ----------
    pilot : Pilot
        A rough fit with a field like the model's. It gives starting values.
    guide : Guide
        For a field's ``guide=``.
    """

    def __init__(
        self, data: Data, priors: Priors, pilot: Pilot, intercept: Tensor, **typical: Any
    ) -> None:
        self.model, self.data, self.priors, self.pilot = pm.modelcontext(None), data, priors, pilot
        self.dims, self.outcome_dims = data.dims, data.outcome_dims
        self.regression = Regression.create(data, priors, pilot, intercept)
        self.guide = Guide(pilot, self.regression, **typical)
        if data.family == "negative_binomial":
            self.guide = replace(self.guide, extra=pt.atleast_1d(1 / self._spread))
        elif not data.is_count:
            self.guide = replace(self.guide, noise=pt.atleast_1d(1 / self._spread))

    @cached_property
    def _spread(self) -> Tensor:
        """The likelihood's own parameter, or None."""
        if self.data.family == "negative_binomial":
            default = pm.LogNormal.dist(np.log(DISPERSION), 2)
            return self.priors.variable(
                layout.DISPERSION, default, self.outcome_dims, within=POSITIVE
            )
        return None if self.data.is_count else self.precision("noise_", 1 / self.pilot.noise)

    def precision(self, prefix: str = "", start: Floats | None = None) -> Tensor:
        """A precision for each outcome."""
        start = self.pilot.precision if start is None else start
        return self.priors.precision(
            prefix, self.outcome_dims, start, self.data.public(self.data.unit)
        )

    def observe(self, field: Tensor) -> None:
        """Add the likelihood and the fitted risks, given the sum of the random effects."""
        data, public = self.data, self.data.public
        predictor = field + public(self.regression.predictor)
        likelihoods.observe(data, predictor, self._spread, self.priors.advice)
        if data.family == "edge":
            pm.Deterministic(layout.EDGE_DIFFERENCE, predictor, dims=self.dims)
            return
        if data.family == "binomial":
            cases = np.maximum(data.imputed.sum(axis=1), 0.5)
            baseline = public(cases / data.exposure.sum(axis=1))
            store(layout.BASELINE, baseline, self.outcome_dims)
            risk = pt.sigmoid(predictor) / baseline
        else:
            risk = pt.exp(predictor) if data.is_count else predictor
        pm.Deterministic(layout.RELATIVE_RISK, risk, dims=self.dims)
        store(layout.EXPOSURE, public(data.exposure), self.dims)
        store(layout.HAS_DATA, public(data.has_data).astype(np.int8), self.dims)
        store(layout.LOW, public(data.low), self.dims)
        store(layout.HIGH, public(data.high), self.dims)


@contextmanager
def areal_model(
    name: str,
    areas: Areas,
    data: Data,
    priors: Chosen,
    structure: Structure,
    *,
    rho: float = 1.0,
    kept: Floats | float = 1.0,
    intercept: Tensor = None,
) -> Iterator[Parts]:
    """Open a model. `structure`, `rho` and `kept` describe its main field for the pilot fit.

    `kept` is the share of the time that each edge is expected to stay uncut.
    """
    limits.require_size(name, areas, len(data.names), limits.FIXED_GRAPH)
    chosen, coords = Priors(priors), {layout.AREA: as_coordinate(areas.ids)}
    if data.listed:
        coords |= {layout.OUTCOME: data.names, layout.OTHER_OUTCOME: data.names}
    with pm.Model(coords=coords, model=None) as model:
        _describe(model, name, areas, data, structure.graph)
        if structure.n_levels:
            store(layout.LEVEL_SD, data.public(structure.level_sd), data.outcome_dims)
        pilot = Pilot.of(data, structure.with_weights(kept * structure.graph.weights), rho)
        yield Parts(data, chosen, pilot, intercept, rho=rho, kept=kept)
    chosen.check_all_used()
    _changes.seal(model)


def _describe(model: pm.Model, name: str, areas: Areas, data: Data, graph: Graph) -> None:
    """Store what `posterior` needs to know, so that a fit is complete without its model."""
    store(layout.VERSION, layout.FORMAT_VERSION)
    store(layout.FAMILY, layout.FAMILIES.index(data.family))
    store(layout.MODEL, layout.MODELS.index(name))
    model.add_coord(layout.BORDER, np.arange(areas.contiguity.n_edges))
    store(layout.BORDER_LEFT, areas.contiguity.left, (layout.BORDER,))
    store(layout.BORDER_RIGHT, areas.contiguity.right, (layout.BORDER,))
    store_order(layout.AREA, layout.BORDER, layout.OUTCOME)
    if graph.n_edges:
        model.add_coord(layout.LINK, np.arange(graph.n_edges))
        store(layout.LINK_LEFT, graph.left, (layout.LINK,))
        store(layout.LINK_RIGHT, graph.right, (layout.LINK,))
        store(layout.LINK_WEIGHT, graph.weights, (layout.LINK,))


def store(name: str, values: ArrayLike, dims: tuple[str, ...] = ()) -> None:
    """Put values into the fit's constant data.

    They are constants, so that ``pm.set_data`` refuses to change them: it could not rebuild what
    follows from them. Call the factory again for new data; that compiles nothing.
    """
    array = np.array(values, order="C")
    constant = pt.constant(array, name=name, dtype=array.dtype)
    pm.modelcontext(None).register_data_var(constant, dims=dims or None)


def store_order(*dims: str) -> None:
    """Mark those of these dimensions that the model has, so that a selection from a fit shows."""
    coords = pm.modelcontext(None).coords
    for dim in filter(coords.__contains__, dims):
        store(layout.ORDER.format(dim), len(coords[dim]) + np.arange(len(coords[dim])), (dim,))
