"""The space-time model."""

import pymc as pm

from wombling_pymc.building import ArealModel, Columns, Covariates, PriorOverrides
from wombling_pymc.distributions import AR1, LerouxCAR
from wombling_pymc.geography import Areas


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
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, standard_error=standard_error, name="space_time") as m:
        tau = m.precision()
        rho = m.fraction("rho")
        time = AR1(m.fraction("rho_time"), stationary)
        return m.observe(LerouxCAR("field", areas.graph, tau, rho=rho, zero_sum=True, time=time))
