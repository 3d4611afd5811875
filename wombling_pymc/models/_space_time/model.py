"""The space-time model."""

import pymc as pm

from wombling_pymc import layout
from wombling_pymc._building.builder import areal_model, store_constant
from wombling_pymc._building.data import ArealData, Columns, Covariates
from wombling_pymc._building.priors import FRACTION, PriorOverrides
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc.geography import Areas
from wombling_pymc.models._space_time import spec
from wombling_pymc.models._space_time.field import SpaceTimeCAR


def space_time(
    areas: Areas,
    outcome: Columns,
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    stationary: bool = True,
    standard_error: Columns | None = None,
) -> pm.Model:
    """A Leroux field that follows an AR(1) in time, after Rushworth, Lee & Mitchell (2014).

        log eta_it = x_it' beta + phi_it
        phi_1 ~ N(0, ((1 - alpha^2) tau Q)^-1)
        phi_t ~ N(alpha phi_(t-1), (tau Q)^-1)
        Q = rho (D - W) + (1 - rho) I

    Here phi is ``field``, tau ``precision`` and alpha ``rho_time``. The field's mean over the
    periods that have data goes to the intercept. A skipped period counts as time that has passed,
    and a period whose rows have no outcome is forecast. With a list of outcomes, each gets its own
    field.

    Parameters
    ----------
    areas : Areas
        With periods, from ``read_areas(..., time=)`` or `Areas.with_periods`.
    outcome, expected, covariates, family, standard_error
        As for `car`. Any of the columns may vary by period, and the period may be a covariate.
    priors : dict, optional
        As for `car`. ``rho`` and ``rho_time`` are uniform on (0, 1).
    stationary : bool
        Give the first period the variance that the process settles at, 1 / (1 - alpha^2) times
        that of one step. False gives it one step's, as the paper and CARBayesST do. The first
        period is then smoothed most, so boundaries seem to multiply even if no risk changes.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> model = wp.models.space_time(wp.datasets.st_louis(), "homicides", "expected")
    >>> model.named_vars_to_dims["relative_risk"]
    ('area', 'time')
    """
    data = ArealData.read(
        areas, outcome, expected, covariates, family, standard_error, in_time=spec.SPACE_TIME
    )
    data.require_periods("space_time", areas)
    structure = PrecisionStructure.leroux(areas.graph)
    with areal_model(spec.SPACE_TIME, areas, data, priors, structure) as builder:
        each = builder.outcome_dims
        precision = builder.precision()
        rho = builder.priors.variable("rho", pm.Uniform.dist(0, 1), each, within=FRACTION)
        rho_time = builder.priors.variable("rho_time", pm.Uniform.dist(0, 1), each, within=FRACTION)
        field = SpaceTimeCAR(
            "field",
            areas.graph,
            precision,
            rho,
            rho_time,
            stationary=stationary,
            builder=builder,
            dims=builder.dims,
        )
        builder.observe(field)
        store_constant(layout.STATIONARY, int(stationary))
    return builder.model
