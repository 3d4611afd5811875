"""The site-edge models of Ma & Carlin (2007), in which the data may cut the graph's edges."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pymc as pm

from wombling_pymc import layout
from wombling_pymc.distributions import MCAR, LerouxCAR
from wombling_pymc.distributions.car import Independent
from wombling_pymc.geography import Areas
from wombling_pymc.models import limits
from wombling_pymc.models.builder import Parts, areal_model, store
from wombling_pymc.models.data import Columns, Covariates, Data
from wombling_pymc.models.priors import Chosen
from wombling_pymc.models.random_edges import RHO, CutCovariates, check_graph, cuts, share_kept
from wombling_pymc.models.shared_component import Factor
from wombling_pymc.ops.structure import Structure


def site_edge(
    areas: Areas,
    outcome: Columns,
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: Chosen = None,
    *,
    nu: float = 1.0,
    cut_rate: float = 0.5,
    cut_covariates: CutCovariates = (),
    rho: float = RHO,
) -> pm.Model:
    """The site-edge model: Ma & Carlin (2007), equations (3) and (4).

        log eta_i = x_i' beta + phi_i
        phi | c ~ N(0, [tau (rho L(c) + (1 - rho) I)]^-1)
        c ~ Ising(nu)

    c is ``cut``, and L(c) the Laplacian of the borders that are not cut. With a list of outcomes
    each has its own field and cuts, which is the paper's IndSE. The other parameters and default
    priors are those of `car`. An area that is cut off rejoins only slowly, so `fit` thins the
    chains, unless every area has many cases.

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
        The field's spatial dependence.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.site_edge(areas, "deaths_1979", "expected_1979", nu=-0.3, cut_rate=0.05)
    """
    data = Data.read(areas, outcome, expected, covariates, family)
    with _site_edge_model("site_edge", areas, data, priors, nu, cut_rate, rho) as parts:
        precision = parts.precision()
        cut = cuts(parts, areas, nu, cut_rate, cut_covariates, (layout.BORDER, *parts.outcome_dims))
        options = {"zero_sum": True, "guide": parts.guide, "dims": parts.dims}
        parts.observe(LerouxCAR("field", areas.graph, precision, rho=rho, cut=cut, **options))
    return parts.model


def se_miar(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: Chosen = None,
    *,
    nu: float = 1.0,
    cut_rate: float = 0.5,
    cut_covariates: CutCovariates = (),
    rho: float = RHO,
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
    data = Data.read(areas, outcome, expected, covariates, family).several("se_miar")
    with _site_edge_model("se_miar", areas, data, priors, nu, cut_rate, rho) as parts:
        precision = parts.priors.precision_matrix(data.unit)
        cut = cuts(parts, areas, nu, cut_rate, cut_covariates, (layout.BORDER,))
        options = {"zero_sum": True, "guide": parts.guide, "dims": parts.dims}
        parts.observe(MCAR("field", areas.graph, precision, rho=rho, cut=cut, **options))
    return parts.model


def se_shared(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: Chosen = None,
    *,
    nu: float = 0.1,
    cut_rate: float = 0.5,
    cut_covariates: CutCovariates = (),
    rho: float = RHO,
    reference: str | None = None,
) -> pm.Model:
    """`shared` with random edges under the shared component: Ma & Carlin's SESHARED.

        log eta_ik = x_ik' beta_k + delta_k theta_i + psi_ik
        theta | c ~ N(0, [tau_s (rho L(c) + (1 - rho) I)]^-1)
        c ~ Ising(nu)

    nu = 0.1 is the paper's choice, though on its data it fits no better here than other values.
    psi is independent. `reference` and the default priors are those of `shared`. The other
    parameters, and the departures from the paper, are those of `site_edge`.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.se_shared(
    ...     areas, ["deaths_1974", "deaths_1979"], ["expected_1974", "expected_1979"]
    ... )
    """
    data = Data.read(areas, outcome, expected, covariates, family).several("se_shared")
    with _site_edge_model("se_shared", areas, data, priors, nu, cut_rate, rho) as parts:
        factor = Factor.create(parts, reference)
        cut = cuts(parts, areas, nu, cut_rate, cut_covariates, (layout.BORDER,))
        options = {"zero_sum": True, "guide": factor.guide, "dims": layout.AREA}
        theta = LerouxCAR("shared", areas.graph, factor.precision, rho=rho, cut=cut, **options)
        common = theta[:, None] * factor.loadings

        options = {"guide": parts.guide.after(common), "dims": parts.dims}
        psi = Independent("specific", len(areas), factor.specific_precision, **options)
        parts.observe(pm.Deterministic(layout.FIELD, common + psi, dims=parts.dims))
    return parts.model


@contextmanager
def _site_edge_model(
    name: str, areas: Areas, data: Data, priors: Chosen, nu: float, cut_rate: float, rho: float
) -> Iterator[Parts]:
    """Open a model whose pilot fit and guide see every border weakened by the share of cuts."""
    check_graph(name, areas, rho, len(data.names), limits.RANDOM_EDGES)
    kept = share_kept(areas, nu, cut_rate)
    structure = Structure.leroux(areas.graph, zero_sum=True)
    with areal_model(name, areas, data, priors, structure, rho=rho, kept=kept) as parts:
        store("rho", rho)
        yield parts
