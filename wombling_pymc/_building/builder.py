"""The parts that every areal model has, so that a factory states only its random effects."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from wombling_pymc import layout
from wombling_pymc._building import changes, limits, observation
from wombling_pymc._building.data import ArealData
from wombling_pymc._building.pilot import PilotFit
from wombling_pymc._building.preconditioner import Preconditioner
from wombling_pymc._building.priors import POSITIVE, PriorOverrides, Priors
from wombling_pymc._building.regression import Regression
from wombling_pymc._fit.spec import ModelSpec
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.geography import Areas, Graph
from wombling_pymc.geography.graph import repeated
from wombling_pymc.geography.labels import as_coordinate

TYPICAL_RHO = 0.7
"""Where the pilot fit puts a spatial dependence that is unknown. It affects speed alone."""


class ModelBuilder:
    """A model under construction, with its regression in place and its likelihood still to come.

    Attributes
    ----------
    pilot : PilotFit
        A rough fit with a field like the model's. It gives starting values.
    preconditioner : Preconditioner
        For a field's ``preconditioner=``.
    """

    def __init__(
        self,
        data: ArealData,
        priors: Priors,
        pilot: PilotFit,
        intercept: Tensor | None,
        **typical: Any,
    ) -> None:
        self.model = pm.modelcontext(None)
        self.data = data
        self.priors = priors
        self.pilot = pilot
        self.dims = data.dims
        self.outcome_dims = data.outcome_dims
        self._variances: dict[str, Any] = {}
        self._of_family = data.family.add_parameters(pm, self)
        noise = self._variances.get("noise")
        self.regression = Regression.create(data, priors, pilot, intercept, noise)
        self.preconditioner = Preconditioner(pilot, self.regression, **self._variances, **typical)

    def positive(self, name: str, default: Tensor) -> Tensor:
        """A positive parameter for each outcome."""
        return self.priors.variable(name, default, self.outcome_dims, within=POSITIVE)

    def precision(self, prefix: str = "", start: Floats | None = None) -> Tensor:
        """A precision for each outcome."""
        start = self.pilot.precision if start is None else start
        unit = self.data.to_user_shape(self.data.unit)
        return self.priors.precision(prefix, self.outcome_dims, start, unit)

    def expect(self, **variances: Tensor) -> None:
        """Tell the preconditioner that the pilot's `noise` or `extra` is a random variable."""
        self._variances |= {name: pt.atleast_1d(variance) for name, variance in variances.items()}

    def add_likelihood(self, field: Tensor) -> Tensor:
        """Add the observations, given the sum of the random effects. Returns the predictor."""
        predictor = field + self.data.to_field(self.regression.predictor)
        observation.observe(self.data, predictor, self._of_family, self.priors.advice)
        return predictor

    def observe(self, field: Tensor) -> None:
        """Add the likelihood and the fitted risks, given the sum of the random effects."""
        data = self.data
        predictor = self.add_likelihood(field)
        if (baseline := data.family.baseline(data.typical, data.exposure)) is not None:
            baseline = data.to_user_shape(baseline)
            store_constant(layout.BASELINE, baseline, self.outcome_dims)
            baseline = baseline[..., None] if data.periods else baseline
        risk = data.family.to_risk(pt, predictor, baseline)
        pm.Deterministic(layout.RELATIVE_RISK, risk, dims=self.dims)
        for name, values in (
            (layout.EXPOSURE, data.exposure),
            (layout.HAS_DATA, data.has_data.astype(np.int8)),
            (layout.LOW, data.low),
            (layout.HIGH, data.high),
        ):
            store_constant(name, data.to_field(values), self.dims)
        if data.given_exposure is not None and not data.has_data.all():
            store_constant(layout.GIVEN_EXPOSURE, data.to_field(data.given_exposure), self.dims)


@contextmanager
def areal_model(
    spec: ModelSpec,
    areas: Areas,
    data: ArealData,
    priors: PriorOverrides,
    structure: PrecisionStructure,
    *,
    rho: float = 1.0,
    kept: Floats | float = 1.0,
    intercept: Tensor | None = None,
    transformed: bool = True,
) -> Iterator[ModelBuilder]:
    """Open a model. `structure`, `rho` and `kept` describe its main field for the pilot fit.

    `kept` is the share of the time that each edge is expected to stay uncut. `transformed` is for
    `Priors`.
    """
    limits.require_size(spec, areas, len(data.names), data.n_periods)
    # The effect of an area that is cut off has ten times the field's sd.
    chosen = Priors(priors, transformed, firm_sd=0.1 if spec.has_cuts else 0.5)
    coords = {layout.AREA: as_coordinate(areas.ids)}
    if data.has_outcome_dim:
        coords |= {layout.OUTCOME: data.names, layout.OTHER_OUTCOME: data.names}
    if data.periods:
        coords[layout.TIME] = data.periods.labels
    with pm.Model(coords=coords, model=None) as model:
        store_names(spec.name, data.family.name)
        _store_graphs(model, areas, structure.graph)
        if structure.n_levels:
            level_sd = data.to_user_shape(structure.level_sd)
            store_constant(layout.LEVEL_SD, level_sd, data.outcome_dims)
        structure = structure.with_weights(kept * structure.graph.weights)
        if data.periods:
            store_constant(layout.GAP, np.r_[0, data.periods.gaps], data.time_dims)
            # The pilot fit gives each period a field and a level of its own.
            copies = repeated(structure.graph, data.n_periods)
            structure = PrecisionStructure.intrinsic(copies, data.unit)
        pilot = PilotFit.of(data, structure, rho)
        yield ModelBuilder(data, chosen, pilot, intercept, rho=rho, kept=kept)
    chosen.check_all_used()
    changes.seal(model)


def store_names(model: str, family: str) -> None:
    """Say what the model is. PyMC carries text into a fit, and into a copy, only as a label."""
    pm.modelcontext(None).add_coords({layout.MODEL_NAME: [model], layout.FAMILY_NAME: [family]})
    store_constant(layout.VERSION, layout.FORMAT_VERSION)
    store_constant(layout.NAMED, [[1]], (layout.MODEL_NAME, layout.FAMILY_NAME))
    if family in layout.FAMILIES:
        store_constant(layout.FAMILY, layout.FAMILIES.index(family))
    if model in layout.MODELS:
        store_constant(layout.MODEL, layout.MODELS.index(model))


def _store_graphs(model: pm.Model, areas: Areas, graph: Graph) -> None:
    """Store the borders and the prior's graph, so that a fit is complete without its model."""
    model.add_coord(layout.BORDER, np.arange(areas.contiguity.n_edges))
    store_constant(layout.BORDER_LEFT, areas.contiguity.left, (layout.BORDER,))
    store_constant(layout.BORDER_RIGHT, areas.contiguity.right, (layout.BORDER,))
    store_order(layout.AREA, layout.BORDER, layout.OUTCOME, layout.TIME)
    if graph.n_edges:
        model.add_coord(layout.LINK, np.arange(graph.n_edges))
        store_constant(layout.LINK_LEFT, graph.left, (layout.LINK,))
        store_constant(layout.LINK_RIGHT, graph.right, (layout.LINK,))
        store_constant(layout.LINK_WEIGHT, graph.weights, (layout.LINK,))


def store_constant(name: str, values: ArrayLike, dims: tuple[str, ...] = ()) -> None:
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
        store_constant(
            layout.ORDER.format(dim), len(coords[dim]) + np.arange(len(coords[dim])), (dim,)
        )
