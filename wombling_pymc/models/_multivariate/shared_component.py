"""Shared-component models: one spatial factor that all outcomes load on, and what is left."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.stats import gmean

from wombling_pymc import layout
from wombling_pymc._building.builder import ModelBuilder, areal_model
from wombling_pymc._building.components import Components, level_sd
from wombling_pymc._building.data import ArealData, Columns, Covariates
from wombling_pymc._building.preconditioner import Preconditioner
from wombling_pymc._building.priors import POSITIVE, PriorOverrides
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.messages import listing
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions import MCAR, IntrinsicCAR
from wombling_pymc.distributions.car import Independent
from wombling_pymc.geography import Areas, Graph
from wombling_pymc.models._multivariate import spec

Residuals: TypeAlias = Literal["iid", "car", "mcar"]

_LOG_LOADING_SD = 0.41  # with 95% the two outcomes' gradients are within a factor of 5
_NOISE_SD = 0.5  # the scale of a half-normal prior, in units of the outcome

# Guesses that tell the sampler where to look. They affect speed alone.
_SPECIFIC_SHARE = 0.1  # of an outcome's variance, which the shared field leaves unexplained
_LEAST_VARIANCE = 0.002  # so that a flat map does not start at a variance of zero
_LEAST_LOADING = 0.2  # the loadings are divided by one of them, which must not vanish


def shared(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    residuals: Residuals = "iid",
    reference: str | None = None,
    components: Components = "separate",
    convolution: bool = False,
    constraint: Literal["reference", "product"] = "reference",
    standard_error: Columns | None = None,
) -> pm.Model:
    """The shared-component model: Ma & Carlin (2007), equations (6), (10) and (11).

        log eta_ik = x_ik' beta_k + delta_k theta_i + psi_ik
        theta ~ CAR(tau_s)
        psi_ik ~ N(0, 1 / tau_k)

    theta is ``shared`` and psi ``specific``. The default priors are N(0, 10^2) for the free delta
    (``loadings``; ``all_loadings`` includes the fixed one), Gamma(0.01, 0.01) for
    ``shared_precision`` and ``specific_precision``, and those of `car` for the rest. `fit` keeps
    2,000 draws a chain.

    Parameters
    ----------
    residuals : {"iid", "car", "mcar"}
        psi is independent (the paper's SHARED-G), an intrinsic CAR for each outcome (SHARED-C), or
        the field of `miar`, with its ``precision``. With that, only the priors tell psi from theta.
    reference : str, optional
        The outcome whose loading is 1, by default the last. Pick one with many cases: the scale
        of theta is only as well known as this outcome's field.
    components : {"separate", "shared"}
        As in `car`. The levels belong to theta or, with CAR residuals, to each outcome's psi.
    convolution : bool
        Add an independent effect to theta, and to psi if that is spatial, as Knorr-Held & Best
        (2001) do. ``shared_unstructured_sd`` and ``specific_unstructured_sd`` are HalfNormal(0.5).
    constraint : {"reference", "product"}
        With "product" the loadings are positive and multiply to 1, so that for two outcomes
        delta_1 = 1 / delta_2. The log of each but the `reference`'s is N(0, 0.41^2).

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.shared(
    ...     areas, ["deaths_1974", "deaths_1979"], ["expected_1974", "expected_1979"]
    ... )
    """
    check_choice("residuals", residuals, ("iid", "car", "mcar"))
    check_choice("constraint", constraint, ("reference", "product"))
    data = ArealData.read(areas, outcome, expected, covariates, family, standard_error)
    data = data.several("shared")
    graph = areas.graph
    levels = level_sd(components, data.unit)
    kind = spec.SHARED if residuals == "iid" else spec.SHARED_CAR
    with areal_model(
        kind, areas, data, priors, PrecisionStructure.intrinsic(graph, levels)
    ) as builder:
        component = SharedComponent.create(builder, reference, residuals, constraint == "product")
        # Levels in both theta and psi could not be told apart.
        own = levels[component.in_units_of] if residuals == "iid" and levels is not None else None
        theta = IntrinsicCAR(
            "shared_structured" if convolution else layout.SHARED,
            graph,
            component.precision,
            level_sd=own,
            preconditioner=component.preconditioner,
            dims=layout.AREA,
        )
        if convolution:
            theta = component.with_shared_noise(theta)
        common = theta[:, None] * component.loadings
        psi = component.specific(common, graph, levels, convolution)
        builder.observe(pm.Deterministic(layout.FIELD, common + psi, dims=builder.dims))
    return builder.model


@dataclass(frozen=True)
class SharedComponent:
    """The parameters of a shared component, and its preconditioner.

    theta is `in_units_of` one outcome. `guess` has the typical loadings, and theta's precision.
    """

    builder: ModelBuilder
    residuals: Residuals
    in_units_of: int
    loadings: Tensor
    precision: Tensor
    specific_precision: Tensor
    preconditioner: Preconditioner
    guess: tuple[Floats, float]

    @classmethod
    def create(
        cls,
        builder: ModelBuilder,
        reference: str | None,
        residuals: Residuals,
        product: bool = False,
    ) -> Self:
        """Add the parameters to the current model. With `product` the loadings multiply to 1."""
        names = builder.data.names
        unit = builder.data.unit
        if reference is not None and reference not in names:
            raise ValueError(f"reference must be one of {listing(names)}, not {reference!r}.")
        position = names.index(reference) if reference else len(names) - 1
        fixed = np.arange(len(names)) == position
        typical, field, start = _first_guess(builder, fixed, product)
        loadings = _loadings(builder, fixed, typical, product)
        of_theta = gmean(unit) if product else unit[position]
        precision = builder.priors.precision("shared_", (), np.array(start), of_theta)

        leftover = _SPECIFIC_SHARE / builder.pilot.precision + _LEAST_VARIANCE * unit**2
        if residuals == "mcar":
            specific = builder.priors.precision_matrix(unit)
            variance = builder.model["sd"] ** 2
        else:
            specific = builder.precision("specific_", 1 / leftover)
            variance = 1 / specific
        preconditioner = builder.preconditioner.shared(loadings, typical, field, start)
        if residuals == "iid":
            preconditioner = preconditioner.beside_independent(variance, leftover)
        else:
            preconditioner = preconditioner.beside_smooth(variance)
        parameters = loadings, precision, specific
        first = 0 if product else position
        return cls(builder, residuals, first, *parameters, preconditioner, (typical, start))

    def with_shared_noise(self, structured: Tensor) -> Tensor:
        """theta as the sum of its CAR and an independent effect."""
        builder = self.builder
        typical, start = self.guess
        n = builder.data.low.shape[1]
        sd = pm.HalfNormal.dist(_NOISE_SD * builder.data.unit[self.in_units_of])
        start /= _SPECIFIC_SHARE
        precision = builder.priors.precision("shared_unstructured_", (), np.array(start), sd=sd)
        later = self.preconditioner.after(structured[:, None] * self.loadings)
        later = later.shared(self.loadings, typical, np.zeros(n), start)
        noise = Independent(
            "shared_unstructured", n, precision, preconditioner=later, dims=layout.AREA
        )
        return pm.Deterministic(layout.SHARED, structured + noise, dims=layout.AREA)

    def specific(
        self, common: Tensor, graph: Graph, levels: Floats | None, convolution: bool = False
    ) -> Tensor:
        """psi, which is added to `common`."""
        builder = self.builder
        later = builder.preconditioner.after(common)
        options = {"preconditioner": later, "dims": builder.dims}
        if self.residuals == "iid":
            return Independent(layout.SPECIFIC, graph.n, self.specific_precision, **options)
        spatial = IntrinsicCAR if self.residuals == "car" else MCAR
        if not convolution:
            return spatial(
                layout.SPECIFIC, graph, self.specific_precision, level_sd=levels, **options
            )

        typical = _SPECIFIC_SHARE / builder.pilot.precision
        sd = pm.HalfNormal.dist(_NOISE_SD * builder.data.to_user_shape(builder.data.unit))
        precision = builder.priors.precision(
            "specific_unstructured_", builder.outcome_dims, 1 / typical, sd=sd
        )
        options["preconditioner"] = later.beside_independent(1 / precision, typical)
        smooth = spatial(
            "specific_structured", graph, self.specific_precision, level_sd=levels, **options
        )
        options["preconditioner"] = builder.preconditioner.after(common + smooth)
        noise = Independent("specific_unstructured", graph.n, precision, **options)
        return pm.Deterministic(layout.SPECIFIC, smooth + noise, dims=builder.dims)


def _loadings(builder: ModelBuilder, fixed: np.ndarray, typical: Floats, product: bool) -> Tensor:
    """One for each outcome. The `fixed` one is 1, or makes their product 1."""
    unit = builder.data.unit
    builder.model.add_coord("free_outcome", np.array(builder.data.names)[~fixed].tolist())
    options: dict[str, Any] = {"dims": ("free_outcome",), "start": typical[~fixed]}
    if product:
        prior = pm.LogNormal.dist(np.log(unit[~fixed] / gmean(unit)), _LOG_LOADING_SD)
        free = builder.priors.variable("loadings", prior, within=POSITIVE, **options)
        last = pt.exp(-pt.log(free).sum())
    else:
        usual = unit[~fixed] / unit[fixed]
        builder.priors.suggest("loadings", "pm.Normal", usual, usual)
        free = builder.priors.variable("loadings", pm.Normal.dist(0, 10 * usual), **options)
        last = 1
    loadings = last * fixed + (np.eye(len(fixed))[:, ~fixed] * free).sum(axis=1)
    pm.Deterministic("all_loadings", loadings, dims=builder.outcome_dims)
    return loadings


def _first_guess(
    builder: ModelBuilder, fixed: np.ndarray, product: bool
) -> tuple[Floats, Floats, float]:
    """Loadings, a field and its precision, from the pilot fit of the best known outcome."""
    pilot = builder.pilot
    unit = builder.data.unit
    weights = pilot.weight / pilot.noise[:, None]
    best = np.argmax((weights * pilot.field**2).sum(axis=1))
    field = pilot.field[best]
    centred = pilot.target - np.array([[beta[0]] for beta in pilot.coefficients])
    usual = unit / unit[best]
    prior_precision = 4 / usual**2
    slopes = ((weights * centred) @ field + prior_precision * usual) / (
        weights @ field**2 + prior_precision
    )
    slopes[best] = 1.0
    slopes = np.copysign(np.maximum(np.abs(slopes), _LEAST_LOADING * usual), slopes)
    slopes = np.abs(slopes) if product else slopes
    scale = gmean(slopes) if product else slopes[fixed][0]
    return slopes / scale, field * scale, pilot.precision[best] / scale**2
