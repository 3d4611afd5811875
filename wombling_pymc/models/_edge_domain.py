"""Smoothing in the edge domain, after Ma, Virnig & Carlin (2006)."""

from typing import Any, Literal

import pymc as pm

from wombling_pymc.building import BorderModel, Columns, Components, PriorOverrides
from wombling_pymc.distributions import Independent, IntrinsicCAR
from wombling_pymc.geography import Areas


def edge_car(
    areas: Areas,
    outcome: Columns,
    expected: Columns | None = None,
    covariates: Any = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    prior: Literal["car", "iid"] = "car",
    components: Components = "separate",
    combine: Literal["norm", "sum"] = "norm",
) -> pm.Model:
    """Smooth the raw differences along the borders that meet: Ma, Virnig & Carlin (2006).

        U_ij = log |Y_i / E_i - Y_j / E_j|
        U_ij ~ N(delta_ij, 1 / ((Y_i + Y_j) tau))
        delta_ij = x_ij' beta + psi_ij
        psi ~ CAR(lambda, W*)

    delta is ``log_difference``, psi ``edge_effect``, tau ``noise_precision`` and lambda
    ``precision``. W* joins borders that meet. The default priors are flat for beta and
    Gamma(0.01, 0.01) for both precisions.

    U does not exist where the two ratios are tied, which includes two zero counts, nor beside a
    missing or censored count. Such a border gives no observation. It keeps its effect, and its
    delta is predicted from its covariates and the borders that it meets.

    Parameters
    ----------
    outcome, expected : str or list of str
        Several outcomes give one U for each border, and so one set of boundaries.
    covariates : list of str, formula, or dict of str to array
        Discrepancies x: columns of the areas or terms of a formula, taken as absolute differences,
        or values for the rows of ``areas.edges``.
    family : {"poisson", "gaussian"}
        Counts beside expected counts; or measurements, for which U_ij = log |Y_i - Y_j| with the
        variance 1 / tau.
    prior : {"car", "iid"}
        psi is an intrinsic CAR over ``areas.edge_graph``, or independent.
    components : {"separate", "shared"}
        As in `car`, for the groups of borders that are joined to each other.
    combine : {"norm", "sum"}
        For several outcomes, U is the log of the Euclidean norm or of the sum of their absolute
        differences. Measurements are first divided by their sds. Counts add up to the weight.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.edge_car(areas, "deaths_1979", "expected_1979", ["nonwhite_1979"])
    """
    if prior not in ("car", "iid"):
        raise ValueError(f'prior must be "car" or "iid", not {prior!r}.')
    with BorderModel(areas, outcome, expected, covariates, family, priors, combine) as m:
        if prior == "iid":
            return m.observe(Independent("edge_effect", len(areas.edges), m.precision()))
        levels = m.level_sd(components)
        psi = IntrinsicCAR("edge_effect", areas.edge_graph, m.precision(), level_sd=levels)
        return m.observe(psi)
