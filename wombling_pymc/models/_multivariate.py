"""The models of Ma & Carlin (2007) that let several outcomes share strength on a fixed graph."""

from collections.abc import Sequence

import pymc as pm

from wombling_pymc.building import ArealModel, Columns, Components, Covariates, PriorOverrides
from wombling_pymc.distributions import MCAR, Independent
from wombling_pymc.geography import Areas


def miar(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    proper: bool = False,
    components: Components = "separate",
    groups: Columns = (),
    standard_error: Columns | None = None,
) -> pm.Model:
    """The multivariate intrinsic CAR: Ma & Carlin (2007), equations (7) and (8).

        log eta_ik = x_ik' beta_k + phi_ik
        p(Phi) ∝ exp(-Phi' [Lambda (x) (D - W)] Phi / 2)

    Lambda is ``precision``, by default Wishart with p degrees of freedom and the scale 5 I. The fit
    also holds its inverse, ``covariance``, and ``sd``. The other parameters are those of `car`.

    Parameters
    ----------
    proper : bool
        Use Leroux's rho (D - W) + (1 - rho) I in place of D - W, with ``rho`` uniform on (0, 1).

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.miar(
    ...     areas, ["deaths_1974", "deaths_1979"], ["expected_1974", "expected_1979"]
    ... )
    """
    if proper and components != "separate":
        raise ValueError(f'components="{components}" has no effect with proper=True. Leave it out.')
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="miar") as m:
        precision = m.precision_matrix()
        if proper:
            rho = m.fraction("rho", dims=())
            return m.observe(MCAR("field", areas.graph, precision, rho=rho, zero_sum=True))
        return m.observe(MCAR("field", areas.graph, precision, level_sd=m.level_sd(components)))


def multi_iid(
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
    """Effects that are correlated between outcomes but not in space: Ma & Carlin's MultiIID.

        log eta_ik = x_ik' beta_k + phi_ik
        phi_i ~ N(0, Lambda^-1)

    The parameters and default priors are those of `miar`.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.multi_iid(
    ...     areas, ["deaths_1974", "deaths_1979"], ["expected_1974", "expected_1979"]
    ... )
    """
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="multi_iid") as m:
        return m.observe(Independent("field", len(areas), m.precision_matrix()))
