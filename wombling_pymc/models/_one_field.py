"""Models with one field on a fixed graph. With a list of outcomes, each gets its own field."""

import pymc as pm

from wombling_pymc.building import (
    ArealModel,
    Columns,
    Components,
    Covariates,
    PriorOverrides,
    unit_variance,
)
from wombling_pymc.distributions import Independent, IntrinsicCAR, LerouxCAR, ProperCAR
from wombling_pymc.geography import Areas


def car(
    areas: Areas,
    outcome: Columns,
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    components: Components = "separate",
    groups: Columns = (),
    standard_error: Columns | None = None,
) -> pm.Model:
    """The intrinsic CAR model of Lu & Carlin (2005), the usual start for a boundary map.

        Y_i ~ Poisson(E_i eta_i)
        log eta_i = x_i' beta + phi_i
        p(phi) ∝ exp(-tau/2 sum over i~j of w_ij (phi_i - phi_j)^2)

    Here eta is ``relative_risk``, phi ``field`` and tau ``precision``. An island has an
    independent effect, and the other effects sum to zero. With a list of outcomes this is the
    IndCAR of Ma & Carlin (2007).

    Parameters
    ----------
    areas : Areas
    outcome : str or list of str
        Columns of ``areas.table``. An empty cell is missing, and its area is still mapped. A count
        such as ``<5`` is censored.
    expected : str or list of str, optional
        The expected counts E; for a binomial outcome, the numbers at risk.
    covariates : list of str, formula, or dict of outcome to either
        Numeric or categorical columns, or a formula such as ``"~ log(income) + C(region)"``.
    family : str
        "poisson", "binomial", "negative_binomial", "zero_inflated_poisson",
        "zero_inflated_negative_binomial" or "gaussian".
    priors : dict, optional
        Replacements by name: a distribution such as ``pm.Gamma.dist(1, 1)``, or a fixed value. The
        defaults are flat for ``intercept`` (at the covariates' means) and ``coefficients``, and
        Gamma(0.01, 0.01) for ``precision``, in whose place ``sd`` can have the prior.
    components : {"separate", "shared"}
        On a map with several land masses, each has a level of its own with the prior N(0, 1). With
        "shared" they all have the same mean log risk, as in INLA. That makes false boundaries
        wherever their risks differ.
    groups : str or list of str, optional
        Columns that put the areas into groups, such as ``"state"``. Each group gets a random
        effect, ``state_effect``, whose ``state_sd`` is HalfNormal(1).
    standard_error : str or list of str, optional
        For a Gaussian outcome such as a survey's estimates, the column of their known errors. They
        take the place of the estimated noise.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.car(areas, "deaths_1979", "expected_1979", ["nonwhite_1979"])
    """
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="car") as m:
        phi = IntrinsicCAR("field", areas.graph, m.precision(), level_sd=m.level_sd(components))
        return m.observe(phi)


def iid(
    areas: Areas,
    outcome: Columns,
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    groups: Columns = (),
    standard_error: Columns | None = None,
) -> pm.Model:
    """Independent effects, which shrink towards the overall risk and ignore the neighbours.

        log eta_i = x_i' beta + phi_i
        phi_i ~ N(0, 1 / tau)

    This is the global areal smoothing of Ma, Virnig & Carlin (2006), and with a list of outcomes
    the IID of Ma & Carlin (2007). The parameters and default priors are those of `car`. With a
    Gaussian or negative binomial outcome, only the priors tell the effects from the noise.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> model = wp.models.iid(wp.datasets.north_carolina(), "deaths_1979", "expected_1979")
    """
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="iid") as m:
        return m.observe(Independent("field", len(areas), m.precision()))


def leroux(
    areas: Areas,
    outcome: Columns,
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    groups: Columns = (),
    standard_error: Columns | None = None,
) -> pm.Model:
    """The model of Leroux, Lei & Breslow (2000), which estimates how spatial the field is.

        log eta_i = x_i' beta + phi_i
        phi ~ N(0, [tau (rho (D - W) + (1 - rho) I)]^-1)

    The field is conditioned on summing to zero, which under a flat intercept changes no risk. The
    parameters and default priors are those of `car`, and ``rho`` is uniform on (0, 1).

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> model = wp.models.leroux(wp.datasets.north_carolina(), "deaths_1979", "expected_1979")
    """
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="leroux") as m:
        phi = LerouxCAR("field", areas.graph, m.precision(), rho=m.fraction("rho"), zero_sum=True)
        return m.observe(phi)


def proper_car(
    areas: Areas,
    outcome: Columns,
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    groups: Columns = (),
    standard_error: Columns | None = None,
) -> pm.Model:
    """The proper CAR of Besag (1974), as in section 2.1 of Ma & Carlin (2007).

        log eta_i = x_i' beta + phi_i
        phi ~ N(0, [tau (D - rho W)]^-1)

    The parameters and default priors are those of `car`, and ``rho`` is uniform on (0, 1). The
    field has no constraint, so where rho is near 1 the intercept alone is poorly known.
    It takes a rho near 1 to give much correlation, which makes that of `leroux` easier to read.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> model = wp.models.proper_car(wp.datasets.north_carolina(), "deaths_1979", "expected_1979")
    """
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="proper_car") as m:
        return m.observe(ProperCAR("field", areas.graph, m.precision(), alpha=m.fraction("rho")))


def bym2(
    areas: Areas,
    outcome: Columns,
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    components: Components = "separate",
    groups: Columns = (),
    standard_error: Columns | None = None,
) -> pm.Model:
    """The BYM2 model of Riebler et al. (2016): a spatial and an independent effect in each area.

        log eta_i = x_i' beta + sigma (sqrt(rho) u_i + sqrt(1 - rho) v_i)

    v is standard normal. u is an intrinsic CAR, scaled in each component so that the geometric
    mean of its variances is 1. The two terms are ``structured`` and ``unstructured``, and their
    sum is ``field``. ``structured`` also holds the components' levels, which sigma does not scale.
    The parameters are those of `car`. The default priors, after Morris et al. (2019), are
    HalfNormal(1) for ``sd`` and Beta(0.5, 0.5) for ``rho``.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> model = wp.models.bym2(wp.datasets.north_carolina(), "deaths_1979", "expected_1979")
    """
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="bym2") as m:
        sigma = m.sd("sd", pm.HalfNormal.dist(m.unit))
        rho = m.fraction("rho", pm.Beta.dist(0.5, 0.5), positive=True)
        scaled = unit_variance(areas.graph)
        u = IntrinsicCAR("structured", scaled, sigma**-2 / rho, level_sd=m.level_sd(components))
        v = Independent("unstructured", len(areas), sigma**-2 / (1 - rho))
        return m.observe(u, v)
