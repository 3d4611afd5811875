"""Shared-component models: one spatial factor that all outcomes load on, and what is left."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pymc as pm

from wombling_pymc import layout
from wombling_pymc._building.builder import ModelBuilder, areal_model
from wombling_pymc._building.components import Components, level_sd
from wombling_pymc._building.data import ArealData, Columns, Covariates
from wombling_pymc._building.preconditioner import Preconditioner
from wombling_pymc._building.priors import PriorOverrides
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions import IntrinsicCAR
from wombling_pymc.distributions.car import Independent
from wombling_pymc.geography import Areas
from wombling_pymc.models._multivariate import spec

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
    residuals: Literal["iid", "car"] = "iid",
    reference: str | None = None,
    components: Components = "separate",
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
    residuals : {"iid", "car"}
        psi is independent (the paper's SHARED-G) or an intrinsic CAR for each outcome (SHARED-C).
    reference : str, optional
        The outcome whose loading is 1, by default the last. Pick one with many cases: the scale
        of theta is only as well known as this outcome's field.
    components : {"separate", "shared"}
        As in `car`. The levels belong to theta or, with CAR residuals, to each outcome's psi.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.shared(
    ...     areas, ["deaths_1974", "deaths_1979"], ["expected_1974", "expected_1979"]
    ... )
    """
    if residuals not in ("iid", "car"):
        raise ValueError(f'residuals must be "iid" or "car", not {residuals!r}.')
    data = ArealData.read(areas, outcome, expected, covariates, family).several("shared")
    graph = areas.graph
    levels = level_sd(components, data.unit)
    kind = spec.SHARED if residuals == "iid" else spec.SHARED_CAR
    with areal_model(
        kind, areas, data, priors, PrecisionStructure.intrinsic(graph, levels)
    ) as builder:
        component = SharedComponent.create(builder, reference, smooth=residuals == "car")
        # Levels in both theta and psi could not be told apart.
        own = levels[component.reference] if residuals == "iid" and levels is not None else None
        theta = IntrinsicCAR(
            "shared",
            graph,
            component.precision,
            level_sd=own,
            preconditioner=component.preconditioner,
            dims=layout.AREA,
        )
        common = theta[:, None] * component.loadings

        options = {"preconditioner": builder.preconditioner.after(common), "dims": builder.dims}
        if residuals == "car":
            precision = component.specific_precision
            psi = IntrinsicCAR("specific", graph, precision, level_sd=levels, **options)
        else:
            psi = Independent("specific", len(areas), component.specific_precision, **options)
        builder.observe(pm.Deterministic(layout.FIELD, common + psi, dims=builder.dims))
    return builder.model


@dataclass(frozen=True)
class SharedComponent:
    """The parameters of a shared component, and its preconditioner."""

    reference: int
    loadings: Tensor
    precision: Tensor
    specific_precision: Tensor
    preconditioner: Preconditioner

    @classmethod
    def create(cls, builder: ModelBuilder, reference: str | None, smooth: bool = False) -> Self:
        """Add the parameters to the current model. `smooth` says that the residuals are CARs."""
        names = builder.data.names
        unit = builder.data.unit
        if reference is not None and reference not in names:
            raise ValueError(f"reference must be one of {listing(names)}, not {reference!r}.")
        position = names.index(reference) if reference else len(names) - 1
        fixed = np.arange(len(names)) == position
        typical, field, start = _first_guess(builder, fixed)
        builder.model.add_coord("free_outcome", np.array(names)[~fixed].tolist())
        vague = pm.Normal.dist(0, 10 * unit[~fixed] / unit[fixed])
        builder.priors.suggest("loadings", "pm.Normal", *[unit[~fixed] / unit[fixed]] * 2)
        free = builder.priors.variable("loadings", vague, ("free_outcome",), start=typical[~fixed])
        loadings = fixed + (np.eye(len(names))[:, ~fixed] * free).sum(axis=1)
        pm.Deterministic("all_loadings", loadings, dims=builder.outcome_dims)

        precision = builder.priors.precision("shared_", (), np.array(start), unit[fixed][0])
        leftover = _SPECIFIC_SHARE / builder.pilot.precision + _LEAST_VARIANCE * unit**2
        specific = builder.precision("specific_", 1 / leftover)
        preconditioner = builder.preconditioner.shared(loadings, typical, field, start)
        if smooth:
            preconditioner = preconditioner.beside_smooth(1 / specific)
        else:
            preconditioner = preconditioner.beside_independent(1 / specific, leftover)
        return cls(position, loadings, precision, specific, preconditioner)


def _first_guess(builder: ModelBuilder, fixed: np.ndarray) -> tuple[Floats, Floats, float]:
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
    scale = slopes[fixed][0]
    return slopes / scale, field * scale, pilot.precision[best] / scale**2
