"""The models of Ma & Carlin (2007) that let several outcomes share strength on a fixed graph."""

from collections.abc import Sequence

import pymc as pm

from wombling_pymc._building.builder import TYPICAL_RHO, areal_model
from wombling_pymc._building.components import Components, level_sd
from wombling_pymc._building.data import ArealData, Columns, Covariates
from wombling_pymc._building.priors import FRACTION, PriorOverrides
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc.distributions import MCAR
from wombling_pymc.geography import Areas, Graph
from wombling_pymc.models._multivariate import spec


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
    data = ArealData.read(areas, outcome, expected, covariates, family, standard_error).several(
        "miar"
    )
    graph = areas.graph
    levels = level_sd(components, data.unit)
    if proper and levels is None:
        raise ValueError('components="shared" has no effect with proper=True. Leave it out.')
    structure = (
        PrecisionStructure.leroux(graph, True)
        if proper
        else PrecisionStructure.intrinsic(graph, levels)
    )
    with areal_model(
        spec.MIAR, areas, data, priors, structure, rho=TYPICAL_RHO if proper else 1.0
    ) as builder:
        precision = builder.priors.precision_matrix(data.unit, builder.pilot.precision_matrix)
        if proper:
            rho = builder.priors.variable("rho", pm.Uniform.dist(0, 1), within=FRACTION)
            kind = {"rho": rho, "zero_sum": True}
        else:
            kind = {"level_sd": levels}
        field = MCAR(
            "field",
            graph,
            precision,
            **kind,
            preconditioner=builder.preconditioner,
            dims=builder.dims,
        )
        builder.observe(field)
    return builder.model


def multi_iid(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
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
    data = ArealData.read(areas, outcome, expected, covariates, family, standard_error).several(
        "multi_iid"
    )
    with areal_model(
        spec.MULTI_IID, areas, data, priors, PrecisionStructure.independent(len(areas))
    ) as builder:
        precision = builder.priors.precision_matrix(data.unit, builder.pilot.precision_matrix)
        islands = Graph.from_pairs(len(areas))
        builder.observe(
            MCAR(
                "field",
                islands,
                precision,
                preconditioner=builder.preconditioner,
                dims=builder.dims,
            )
        )
    return builder.model
