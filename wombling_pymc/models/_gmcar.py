"""The generalised MCAR, which builds a joint distribution one outcome at a time."""

from collections.abc import Sequence

import pymc as pm

from wombling_pymc.building import ArealModel, Columns, Covariates, PriorOverrides, bridged
from wombling_pymc.geography import Areas


def gmcar(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    groups: Columns = (),
    standard_error: Columns | None = None,
) -> pm.Model:
    """The generalised MCAR of Jin, Carlin & Banerjee (2005): Ma & Carlin (2007), equation (9).

    Each outcome's field is a proper CAR around a regression on the fields listed before it:

        phi_k = sum over l < k of (xi_kl I + xi'_kl W) phi_l + epsilon_k
        epsilon_k ~ N(0, [tau_k (D - alpha_k W)]^-1)

    List the outcome with the most cases first; other orders mix slowly. ``bridge`` holds xi and
    xi' for each pair of outcomes. The default priors are N(0, 10^2) for ``bridge``,
    Uniform(0, 0.99) for alpha (``dependence``), and those of `car` for the rest.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.gmcar(
    ...     areas, ["deaths_1979", "deaths_1974"], ["expected_1979", "expected_1974"]
    ... )
    """
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="gmcar") as m:
        tau = m.precision()
        alpha = m.fraction("dependence", pm.Uniform.dist(0, 0.99))
        return m.observe(*bridged(m, tau, alpha))
