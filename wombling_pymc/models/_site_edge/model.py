"""The site-edge models of Ma & Carlin (2007), in which the data may cut the graph's edges."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

import numpy as np
import pymc as pm

from wombling_pymc import layout
from wombling_pymc._building import limits
from wombling_pymc._building.builder import ModelBuilder, areal_model, store_constant
from wombling_pymc._building.components import level_sd
from wombling_pymc._building.data import ArealData, Columns, Covariates
from wombling_pymc._building.priors import PriorOverrides
from wombling_pymc._fit.spec import ModelSpec
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.options import check_choice
from wombling_pymc.distributions import MCAR, LerouxCAR
from wombling_pymc.geography import Areas
from wombling_pymc.models._multivariate.shared_component import SharedComponent
from wombling_pymc.models._site_edge import spec
from wombling_pymc.models._site_edge.cuts import CutCovariates, cuts, share_kept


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
    rho: float = limits.CUT_RHO,
    standard_error: Columns | None = None,
) -> pm.Model:
    """The site-edge model: Ma & Carlin (2007), equations (3) and (4).

        log eta_i = x_i' beta + phi_i
        phi | c ~ N(0, [tau (rho L(c) + (1 - rho) I)]^-1)
        c ~ Ising(nu)

    c is ``cut``, and L(c) the Laplacian of the borders that are not cut. With a list of outcomes
    each has its own field and cuts, which is the paper's IndSE. The other parameters and default
    priors are those of `car`.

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
    data = ArealData.read(areas, outcome, expected, covariates, family, standard_error)
    with _site_edge_model(spec.SITE_EDGE, areas, data, priors, nu, cut_rate, rho) as builder:
        precision = builder.precision()
        cut = cuts(
            builder, areas, nu, cut_rate, cut_covariates, (layout.BORDER, *builder.outcome_dims)
        )
        options = {"zero_sum": True, "preconditioner": builder.preconditioner, "dims": builder.dims}
        builder.observe(LerouxCAR("field", areas.graph, precision, rho=rho, cut=cut, **options))
    return builder.model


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
    rho: float = limits.CUT_RHO,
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
    data = ArealData.read(areas, outcome, expected, covariates, family, standard_error).several(
        "se_miar"
    )
    with _site_edge_model(spec.SE_MIAR, areas, data, priors, nu, cut_rate, rho) as builder:
        precision = builder.priors.precision_matrix(data.unit)
        cut = cuts(builder, areas, nu, cut_rate, cut_covariates, (layout.BORDER,))
        options = {"zero_sum": True, "preconditioner": builder.preconditioner, "dims": builder.dims}
        builder.observe(MCAR("field", areas.graph, precision, rho=rho, cut=cut, **options))
    return builder.model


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
    rho: float = limits.CUT_RHO,
    reference: str | None = None,
    residuals: Literal["iid", "car"] = "iid",
    standard_error: Columns | None = None,
) -> pm.Model:
    """`shared` with random edges under the shared component: Ma & Carlin's SESHARED.

        log eta_ik = x_ik' beta_k + delta_k theta_i + psi_ik
        theta | c ~ N(0, [tau_s (rho L(c) + (1 - rho) I)]^-1)
        c ~ Ising(nu)

    nu = 0.1 is the paper's choice, though on its data it fits no better here than other values.
    psi is independent or, with ``residuals="car"``, an intrinsic CAR that no cut acts on.
    `reference` and the default priors are those of `shared`. The other parameters, and the
    departures from the paper, are those of `site_edge`.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.se_shared(
    ...     areas, ["deaths_1974", "deaths_1979"], ["expected_1974", "expected_1979"]
    ... )
    """
    data = ArealData.read(areas, outcome, expected, covariates, family, standard_error).several(
        "se_shared"
    )
    check_choice("residuals", residuals, ("iid", "car"))
    kind = spec.SE_SHARED if residuals == "iid" else spec.SE_SHARED_CAR
    with _site_edge_model(kind, areas, data, priors, nu, cut_rate, rho) as builder:
        component = SharedComponent.create(builder, reference, residuals)
        cut = cuts(builder, areas, nu, cut_rate, cut_covariates, (layout.BORDER,))
        options = {
            "zero_sum": True,
            "preconditioner": component.preconditioner,
            "dims": layout.AREA,
        }
        theta = LerouxCAR("shared", areas.graph, component.precision, rho=rho, cut=cut, **options)
        common = theta[:, None] * component.loadings
        levels = level_sd("separate", data.unit)
        if residuals == "car" and PrecisionStructure.intrinsic(areas.graph, levels).n_levels:
            store_constant(layout.LEVEL_SD, np.asarray(levels), builder.outcome_dims)
        psi = component.specific(common, areas.graph, levels)
        builder.observe(pm.Deterministic(layout.FIELD, common + psi, dims=builder.dims))
    return builder.model


@contextmanager
def _site_edge_model(
    kind: ModelSpec,
    areas: Areas,
    data: ArealData,
    priors: PriorOverrides,
    nu: float,
    cut_rate: float,
    rho: float,
) -> Iterator[ModelBuilder]:
    """Open a model whose pilot fit sees every border weakened by the share of cuts."""
    limits.require_size(kind, areas, len(data.names))
    limits.require_cuttable(kind.name, areas, rho)
    kept = share_kept(areas, nu, cut_rate)
    structure = PrecisionStructure.leroux(areas.graph, zero_sum=True)
    with areal_model(kind, areas, data, priors, structure, rho=rho, kept=kept) as builder:
        store_constant("rho", rho)
        yield builder
