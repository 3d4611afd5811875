"""The site-edge models of Ma & Carlin (2007), in which the data may cut the graph's edges."""

from collections.abc import Sequence
from typing import Literal

import pymc as pm

from wombling_pymc.building import (
    ArealModel,
    Columns,
    Covariates,
    CutCovariates,
    Loadings,
    PriorOverrides,
    cut_log_odds,
)
from wombling_pymc.distributions import MCAR, Independent, IntrinsicCAR, Ising, LerouxCAR
from wombling_pymc.geography import Areas


def site_edge(
    areas: Areas,
    outcome: Columns,
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    nu: float = 1.0,
    cut_rate: float = 0.5,
    cut_covariates: CutCovariates = (),
    rho: float = 0.99,
    groups: Columns = (),
    standard_error: Columns | None = None,
) -> pm.Model:
    """The site-edge model: Ma & Carlin (2007), equations (3) and (4).

        log eta_i = x_i' beta + phi_i
        phi | c ~ N(0, [tau (rho L(c) + (1 - rho) I)]^-1)
        c ~ Ising(nu)

    c is ``cut``, and L(c) the Laplacian of the borders that are not cut. With a list of outcomes
    each has its own field and cuts, which is the paper's IndSE. With data by period the field
    follows the AR(1) of `space_time`, under cuts that last. The other parameters and default priors
    are those of `car`.

    The paper has rho = 1, under which the posterior is improper once an area without cases is cut
    off, and it omits the square root of the determinant. The field sums to zero, as in `leroux`.

    Parameters
    ----------
    nu : float
        The binding strength. Positive values keep cuts apart, negative ones join them into lines.
    cut_rate : float
        The prior probability of a cut at nu = 0. The paper's 0.5 cuts a fifth to a half of all
        borders, so lower it if a cut is to mean a boundary. At nu = 0 it can have a prior.
    cut_covariates : list of str, or dict of str to array
        Columns of the areas, taken as absolute differences, or values for the rows of
        ``areas.edges``. Less their means and times ``cut_coefficients``, they shift the log odds
        of a cut. At nu = 0 those are estimated, under N(0, 1) per sd. Otherwise `priors` must
        fix them.
    rho : float
        The field's spatial dependence. The default is Lee & Mitchell's (2012).

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.site_edge(areas, "deaths_1979", "expected_1979", nu=-0.3, cut_rate=0.05)
    """
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="site_edge") as m:
        odds = cut_log_odds(m, cut_rate, cut_covariates, nu)
        c = Ising("cut", areas.edge_graph, nu, odds, dims=("border", *m.outcome_dims))
        tau = m.precision()
        phi = LerouxCAR("field", areas.graph, tau, rho=rho, cut=c, zero_sum=True, time=m.time())
        return m.observe(phi)


def se_miar(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    nu: float = 1.0,
    cut_rate: float = 0.5,
    cut_covariates: CutCovariates = (),
    rho: float = 0.99,
    groups: Columns = (),
    standard_error: Columns | None = None,
) -> pm.Model:
    """`miar` with one set of random edges for all outcomes: Ma & Carlin's SEMIAR.

        Phi | c ~ N(0, [Lambda (x) (rho L(c) + (1 - rho) I)]^-1)
        c ~ Ising(nu)

    The prior on Lambda is that of `miar`. The other parameters, and the departures from the paper,
    are those of `site_edge`.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.se_miar(
    ...     areas, ["deaths_1974", "deaths_1979"], ["expected_1974", "expected_1979"]
    ... )
    """
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="se_miar") as m:
        c = Ising("cut", areas.edge_graph, nu, cut_log_odds(m, cut_rate, cut_covariates, nu))
        between = m.precision_matrix()
        phi = MCAR("field", areas.graph, between, rho=rho, cut=c, zero_sum=True, time=m.time(()))
        return m.observe(phi)


def se_shared(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    nu: float = 0.1,
    cut_rate: float = 0.5,
    cut_covariates: CutCovariates = (),
    rho: float = 0.99,
    reference: str | None = None,
    residuals: Literal["iid", "car"] = "iid",
    groups: Columns = (),
    standard_error: Columns | None = None,
) -> pm.Model:
    """`shared` with random edges under the shared component: Ma & Carlin's SESHARED.

        log eta_ik = x_ik' beta_k + delta_k theta_i + psi_ik
        theta | c ~ N(0, [tau_s (rho L(c) + (1 - rho) I)]^-1)
        c ~ Ising(nu)

    nu = 0.1 is the paper's choice, though on its data it fits no better here than other values.
    psi is independent or, with ``residuals="car"``, an intrinsic CAR that no cut acts on.
    `reference` and the default priors are those of `shared`. In time, theta and psi have one
    ``rho_time``. The other parameters, and the departures from the paper, are those of `site_edge`.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.se_shared(
    ...     areas, ["deaths_1974", "deaths_1979"], ["expected_1974", "expected_1979"]
    ... )
    """
    if residuals not in ("iid", "car"):
        raise ValueError(f"`residuals` must be one of 'iid', 'car'; got {residuals!r}.")
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="se_shared") as m:
        c = Ising("cut", areas.edge_graph, nu, cut_log_odds(m, cut_rate, cut_covariates, nu))
        delta = Loadings(m, reference)
        tau_s = delta.precision("shared_")
        time = m.time(())
        theta = LerouxCAR("shared", areas.graph, tau_s, rho=rho, cut=c, zero_sum=True, time=time)
        tau = m.precision("specific_")
        if residuals == "car":
            psi = IntrinsicCAR("specific", areas.graph, tau, level_sd=m.level_sd(), time=time)
        else:
            psi = Independent("specific", len(areas), tau, time=time)
        return m.observe(delta(theta), psi)
