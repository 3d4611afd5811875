"""A model under construction: its data, its priors, and the step that joins its terms to them."""

from functools import cached_property
from types import TracebackType
from typing import Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc import layout
from wombling_pymc._gaussian.pilot import PilotFit
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.building import changes, record
from wombling_pymc.building.data import ArealData
from wombling_pymc.building.priors import FRACTION, POSITIVE, PriorOverrides, Priors
from wombling_pymc.building.regression import Regression
from wombling_pymc.building.terms import PlacedTerm, Term
from wombling_pymc.building.whitening import Whitening, main_of, typical_structure
from wombling_pymc.distributions.constants import store_constant, store_names
from wombling_pymc.distributions.observed import ModelParts, observe
from wombling_pymc.geography import Graph
from wombling_pymc.geography.periods import spelled

Components: TypeAlias = Literal["separate", "shared"]

LEVEL_SD = 1.0
"""Two land masses then differ up to 16-fold in risk with probability 0.95. Any data outweigh that,
and a land mass without data still has a proper posterior."""

_LATER_SHARE = 0.1  # of the variance, at which any field after the first starts


def level_sd(components: str, unit: Any) -> Any:
    """The prior sd of each outcome's levels, or None if all components have the same."""
    if components not in ("separate", "shared"):
        raise ValueError(f'components must be "separate" or "shared", not {components!r}.')
    return LEVEL_SD * unit if components == "separate" else None


class ModelOfTerms:
    """`ArealModel`, for data on the nodes of any `graph`."""

    is_for_nuts: ClassVar[bool] = True
    """False for a model whose own step moves all its variables, which then need no transforms."""

    def __init__(self, data: ArealData, graph: Graph, priors: PriorOverrides, name: str) -> None:
        self.data = data
        self.graph = graph
        self.name = name
        self.priors = Priors(priors, self.is_for_nuts)
        self.outcome_dims = data.outcome_dims
        self.unit = data.to_user_shape(data.unit)
        self.centre = data.to_user_shape(data.centre)
        self.model = pm.Model(coords=self._coords(), model=None)
        self._n_fields = 0

    def __enter__(self) -> Self:
        self.model.__enter__()
        store_names(self.name, self.data.family.name)
        self._store_map()
        self._store_data()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.model.__exit__(kind, error, trace)
        if error is None:
            self.priors.check_all_used()
            changes.note_reported(self.model)

    def prior(self, name: str, default: Tensor, dims: tuple[str, ...] | None = None) -> Tensor:
        """A parameter with the prior that ``priors=`` has for it, or else the `default`.

        Each outcome has one of its own, unless `dims` says otherwise. That holds below too.
        """
        return self.priors.variable(name, default, self._dims(dims))

    def fraction(
        self,
        name: str,
        default: Tensor | None = None,
        dims: tuple[str, ...] | None = None,
        *,
        positive: bool = False,
    ) -> Tensor:
        """A parameter from 0 to below 1, such as a dependence. By default it is uniform.

        A `positive` one cannot be fixed at 0.
        """
        default = pm.Uniform.dist(0, 1) if default is None else default
        within = (1e-9, 1 - 1e-9) if positive else FRACTION
        return self.priors.variable(name, default, self._dims(dims), within=within)

    def sd(self, name: str, default: Tensor) -> Tensor:
        """The sd of some effects."""
        start = self._start() ** -0.5
        return self.priors.variable(name, default, self.outcome_dims, within=POSITIVE, start=start)

    def precision(self, prefix: str = "", sd: Tensor | None = None) -> Tensor:
        """The precision of some effects, which is Gamma(0.01, 0.01) unless their `sd` has a prior.

        The fit holds both, as ``{prefix}precision`` and ``{prefix}sd``.
        """
        return self.priors.precision(prefix, self.outcome_dims, self._start(), self.unit, sd)

    def precision_matrix(self) -> Tensor:
        """``precision`` between the outcomes, by default Wishart with the scale 5 I.

        The fit also holds its inverse, ``covariance``, and ``sd``.
        """
        self.data.several(self.name)
        return self.priors.precision_matrix(
            self.data.unit, self.pilot.precision_matrix / self.next_share()
        )

    def level_sd(self, components: Components = "separate") -> Any:
        """For ``level_sd=`` of an intrinsic field: `unit`, or None if land masses share a level."""
        found = level_sd(components, self.unit)
        is_new = layout.LEVEL_SD not in self.model.named_vars
        if is_new and PrecisionStructure.intrinsic(self.graph, found).n_levels:
            store_constant(layout.LEVEL_SD, found, self.outcome_dims)
        return found

    def observe(self, *terms: Tensor | Term, intercept: Tensor | None = None) -> pm.Model:
        """Add the regression and the likelihood, and return the finished model.

        Parameters
        ----------
        *terms : tensor or Term
            What is added to the regression. Give each field apart, and not their sum: only then is
            it whitened, and integrated out for LOO and the Laplace approximation. With none, the
            model is the regression alone.
        intercept : distribution, optional
            Its default prior, in place of a flat one.
        """
        if pm.Model.get_context(error_if_none=False) is not self.model:
            raise ValueError("Call observe inside the block `with ArealModel(...) as m:`.")
        if layout.OBSERVED in self.model.named_vars:
            raise ValueError("Call observe once, with all the terms of the model.")
        if len(terms) == 1 and isinstance(terms[0], list | tuple):
            raise TypeError("Give observe each term apart, as in observe(u, v), and no list.")
        data = self.data
        placed = [PlacedTerm.of(term, data) for term in (*terms, *self._own_terms()) or (0.0,)]
        for term in placed:
            term.require_order(self.graph)
        data.require_followed(any(term.varies_in_time for term in placed))
        main = main_of(placed)
        pilot = self.pilot
        if main is not None and self.is_for_nuts and not data.periods:
            pilot = PilotFit.of(data.observations, data.centred, *typical_structure(main), pilot)
        own = self._family_parameters(pilot)
        noise = data.family.noise(**own)
        noise = None if noise is None else pt.atleast_1d(noise)
        regression = Regression.create(data, self.priors, pilot, intercept, noise)
        movable = record.write(placed)
        if self.is_for_nuts:
            extra = data.family.extra_variance(**own)
            Whitening(pilot, regression, noise, extra).apply(placed, data.to_rows)

        predictor = self._report(self._effects(placed) + data.to_field(regression.predictor))
        incidences = {term.field.name: term.incidence(data) for term in movable}
        parts = ModelParts(data.observations, data.centred, pilot, incidences)
        observe(parts, predictor, own, self._observed_dims())
        changes.seal(self.model)
        return self.model

    @cached_property
    def pilot(self) -> PilotFit:
        """A rough fit with an intrinsic field, which gives starting values."""
        structure = PrecisionStructure.intrinsic(self.graph)
        return PilotFit.of(self.data.observations, self.data.centred, structure)

    def _dims(self, dims: tuple[str, ...] | None) -> tuple[str, ...]:
        return self.outcome_dims if dims is None else dims

    def next_share(self) -> float:
        """Of the pilot's variance, at which the next field starts."""
        self._n_fields += 1
        return 1.0 if self._n_fields == 1 else _LATER_SHARE

    def _start(self) -> Floats:
        """Of the next field's precision."""
        return self.pilot.precision / self.next_share()

    def _coords(self) -> dict[str, Any]:
        data = self.data
        outcomes = (layout.OUTCOME, layout.OTHER_OUTCOME) if data.has_outcome_dim else ()
        periods = {layout.TIME: data.periods.labels} if data.periods else {}
        return dict.fromkeys(outcomes, data.names) | periods

    def _own_terms(self) -> list[Term]:
        """Those that the model's arguments ask for."""
        return []

    def _store_map(self) -> None:
        """What a fit needs to know of the places."""

    def _store_data(self) -> None:
        data = self.data
        for name, values in (
            (layout.EXPOSURE, data.exposure),
            (layout.HAS_DATA, data.has_data.astype(np.int8)),
            (layout.LOW, data.low),
            (layout.HIGH, data.high),
        ):
            store_constant(name, data.to_field(values), data.dims)
        if data.given_exposure is not None and not data.has_data.all():
            store_constant(layout.GIVEN_EXPOSURE, data.to_field(data.given_exposure), data.dims)
        if not data.has_outcome_dim:
            self.model.add_coord(layout.OUTCOME_NAME, data.names[:1])
            store_constant(layout.OUTCOME_NAMED, [1], (layout.OUTCOME_NAME,))
        if data.periods:
            store_constant(layout.GAP, np.r_[0, data.periods.gaps], data.time_dims)

    def _family_parameters(self, pilot: PilotFit) -> dict[str, Tensor]:
        family = self.data.family
        dims = self.outcome_dims
        own = {}
        for name, (_, median, log_sd) in family.parameters.items():
            if log_sd is None:
                prefix = name.removesuffix("precision")
                own[name] = self.priors.precision(prefix, dims, 1 / pilot.noise, self.unit)
            else:
                default = pm.LogNormal.dist(np.log(median), log_sd)
                own[name] = self.priors.variable(name, default, dims, within=POSITIVE)
        for name, value in family.reported(**own).items():
            pm.Deterministic(name, value, dims=dims or None)
        return own

    def _effects(self, placed: list[PlacedTerm]) -> Tensor:
        """The sum of the terms. Those that lie on the areas themselves make up ``field``."""
        if layout.ALL_FIELDS in self.model.named_vars:
            raise ValueError(f'"{layout.ALL_FIELDS}" is for the sum of the terms. Rename yours.')
        on_areas = [term.value for term in placed if term.design is None]
        others = [term.value for term in placed if term.design is not None]
        named = [term.value for term in placed if term.field.name == layout.FIELD]
        is_taken = layout.FIELD in self.model.named_vars and named != on_areas
        name = layout.ALL_FIELDS if is_taken else layout.FIELD
        if on_areas and self.data.dim != layout.BORDER and name not in self.model.named_vars:
            total = self.data.filled(sum(on_areas[1:], on_areas[0]))
            on_areas = [pm.Deterministic(name, total, dims=self.data.dims)]
        first, *rest = *on_areas, *others
        return sum(rest, first)

    def _report(self, predictor: Tensor) -> Tensor:
        """Record the risk. The likelihood reads it back, so that ``pm.do`` can replace it."""
        data = self.data
        if (baseline := data.family.baseline(data.typical, data.exposure)) is not None:
            baseline = data.to_user_shape(baseline)
            store_constant(layout.BASELINE, baseline, self.outcome_dims)
            baseline = baseline[..., None] if data.periods else baseline
        risk = data.family.to_risk(pt, data.filled(predictor), baseline)
        risk = pm.Deterministic(layout.RELATIVE_RISK, risk, dims=data.dims)
        return data.family.to_predictor(pt, risk, baseline)

    def _observed_dims(self) -> tuple[str, ...]:
        """Those of a field, or one that lists the cells with data."""
        data = self.data
        if data.has_data.all():
            return data.dims
        coords = self.model.coords
        places, *others = np.nonzero(data.to_field(data.has_data))
        labels = [coords[data.dim][place] for place in places]
        for dim, positions in zip(data.dims[1:], others, strict=True):
            names = list(map(spelled, coords[dim]))
            labels = [f"{label}: {names[k]}" for label, k in zip(labels, positions, strict=True)]
        self.model.add_coord(layout.OBSERVATION, labels)
        return (layout.OBSERVATION,)
