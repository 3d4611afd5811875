"""The space-time model."""

from typing import Literal

import pymc as pm

from wombling_pymc.building import (
    ArealModel,
    Columns,
    Covariates,
    PriorOverrides,
    common_trend,
    own_courses,
)
from wombling_pymc.distributions import AR1, MCAR, IntrinsicCAR, LerouxCAR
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
    correlated: bool = False,
    interaction: Literal["none", "I", "II", "III", "IV"] | None = None,
    trend: Literal["rw1", "rw2"] = "rw1",
    groups: Columns = (),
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

    With `interaction` it is instead the model of Knorr-Held (2000)::

        log eta_it = x_it' beta + u_i + gamma_t + delta_it

    u, ``lasting``, is an intrinsic CAR with the prior of `car`. gamma, ``trend``, is a random walk.
    ``field`` is u + delta. ``trend_sd`` and ``interaction_sd`` are HalfNormal(1).

    Parameters
    ----------
    areas : Areas
        With periods, from ``read_areas(..., time=)`` or `Areas.with_periods`.
    outcome, expected, covariates, family, groups, standard_error
        As for `car`. Any of the columns may vary by period, and the period may be a covariate.
    priors : dict, optional
        As for `car`. ``rho`` and ``rho_time`` are uniform on (0, 1).
    stationary : bool
        Give the first period the variance that the process settles at, 1 / (1 - alpha^2) times
        that of one step. False gives it one step's, as the paper and CARBayesST do. The first
        period is then smoothed most, so boundaries seem to multiply even if no risk changes.
    correlated : bool
        Tie the outcomes' fields by a precision matrix with the prior of `miar`, in place of tau.
        They then share rho and alpha.
    interaction : {"none", "I", "II", "III", "IV"}, optional
        delta is absent, independent (I), a random walk in each area (II), an intrinsic CAR in each
        period (III), or a random walk of intrinsic CARs (IV).
    trend : {"rw1", "rw2"}
        The order of the random walks. A forecast keeps the level under the first, and the slope
        under the second.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> model = wp.models.space_time(wp.datasets.st_louis(), "homicides", "expected")
    >>> model.named_vars_to_dims["relative_risk"]
    ('area', 'time')
    """
    _check(stationary, correlated, interaction, trend)
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="space_time") as m:
        graph = areas.graph
        if interaction is None:
            kind, dims = (MCAR, ()) if correlated else (LerouxCAR, None)
            tau = m.precision_matrix() if correlated else m.precision()
            rho = m.fraction("rho", dims=dims)
            time = AR1(m.fraction("rho_time", dims=dims), stationary)
            return m.observe(kind("field", graph, tau, rho=rho, zero_sum=True, time=time))

        u = IntrinsicCAR("lasting", graph, m.precision(), level_sd=m.level_sd())
        gamma = common_trend(m, "trend", trend)
        if interaction == "none":
            return m.observe(gamma, u)
        in_time = trend if interaction in ("II", "IV") else None
        in_space = graph if interaction in ("III", "IV") else None
        return m.observe(gamma, u, own_courses(m, "interaction", in_time, in_space))


def _check(stationary: bool, correlated: bool, interaction: str | None, trend: str) -> None:
    if interaction not in (None, "none", "I", "II", "III", "IV"):
        raise ValueError(
            f'interaction must be "none", "I", "II", "III" or "IV", not {interaction!r}.'
        )
    if interaction is None and trend != "rw1":
        raise ValueError('trend= is for the models with interaction=, such as "none" or "II".')
    if interaction is not None and (correlated or not stationary):
        raise ValueError(
            "correlated= and stationary= are for the AR(1) field, without interaction=."
        )
