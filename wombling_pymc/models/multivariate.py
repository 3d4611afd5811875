"""The models of Ma & Carlin (2007) that let several outcomes share strength on a fixed graph."""

from collections.abc import Sequence

import pymc as pm
import pytensor.tensor as pt

from wombling_pymc import layout
from wombling_pymc._typing import Tensor
from wombling_pymc.distributions import MCAR, ProperCAR
from wombling_pymc.geography import Areas, Graph
from wombling_pymc.models.builder import areal_model, suggest
from wombling_pymc.models.data import Columns, Covariates, Data
from wombling_pymc.models.priors import FRACTION, Chosen
from wombling_pymc.ops.neighbors import neighbor_sum
from wombling_pymc.ops.structure import Structure


def miar(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: Chosen = None,
    *,
    proper: bool = False,
) -> pm.Model:
    r"""The multivariate intrinsic CAR: Ma & Carlin (2007), equations (7) and (8).

    .. math::

        \log \eta_{ik} = x_{ik}' \beta_k + \phi_{ik}, \quad
        p(\Phi) \propto \exp(-\Phi' [\Lambda \otimes (D - W)] \Phi / 2)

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
    data, graph = (
        Data.read(areas, outcome, expected, covariates, family).several("miar"),
        areas.graph,
    )
    structure = Structure.leroux(graph, zero_sum=True) if proper else Structure.intrinsic(graph)
    with areal_model("miar", areas, data, priors, structure, rho=0.7 if proper else 1.0) as parts:
        precision = parts.priors.precision_matrix(data.unit)
        rho = (
            parts.priors.variable("rho", pm.Uniform.dist(0, 1), within=FRACTION) if proper else None
        )
        field = MCAR(
            "field", graph, precision, rho=rho, zero_sum=True, guide=parts.guide, dims=parts.dims
        )
        parts.observe(field)
    return parts.model


def multi_iid(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: Chosen = None,
) -> pm.Model:
    r"""Effects that are correlated between outcomes but not in space: Ma & Carlin's MultiIID.

    .. math:: \log \eta_{ik} = x_{ik}' \beta_k + \phi_{ik}, \quad \phi_i \sim N(0, \Lambda^{-1})

    The parameters and default priors are those of `miar`.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.multi_iid(
    ...     areas, ["deaths_1974", "deaths_1979"], ["expected_1974", "expected_1979"]
    ... )
    """
    data = Data.read(areas, outcome, expected, covariates, family).several("multi_iid")
    with areal_model("multi_iid", areas, data, priors, Structure.independent(len(areas))) as parts:
        precision = parts.priors.precision_matrix(data.unit)
        islands = Graph.from_pairs(len(areas))
        parts.observe(MCAR("field", islands, precision, guide=parts.guide, dims=parts.dims))
    return parts.model


def gmcar(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: Chosen = None,
) -> pm.Model:
    r"""The generalised MCAR of Jin, Carlin & Banerjee (2005): Ma & Carlin (2007), equation (9).

    Each outcome's field is a proper CAR around a regression on the fields listed before it:

    .. math::

        \phi_k = \sum_{l < k} (\xi_{kl} I + \xi'_{kl} W) \phi_l + \epsilon_k, \quad
        \epsilon_k \sim N(0, [\tau_k (D - \alpha_k W)]^{-1})

    List the outcome with the most cases first; other orders mix slowly. The default priors are
    N(0, 10^2) for xi (``bridge_area``) and xi' (``bridge_neighbors``), Uniform(0, 0.99) for alpha
    (``dependence``), and those of `car` for the rest. `fit` keeps 2,000 draws a chain.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.gmcar(
    ...     areas, ["deaths_1979", "deaths_1974"], ["expected_1979", "expected_1974"]
    ... )
    """
    data, graph = (
        Data.read(areas, outcome, expected, covariates, family).several("gmcar"),
        areas.graph,
    )
    pairs = [(k, before) for k in range(len(data.names)) for before in range(k)]
    with areal_model("gmcar", areas, data, priors, Structure.proper(graph), rho=0.8) as parts:
        parts.model.add_coord("pair", [f"{data.names[k]} | {data.names[j]}" for k, j in pairs])
        variable, precision = parts.priors.variable, parts.precision()
        alpha = variable(
            "dependence", pm.Uniform.dist(0, 0.99), parts.outcome_dims, within=FRACTION
        )
        vague = pm.Normal.dist(0, [10 * data.unit[k] / data.unit[j] for k, j in pairs])
        same, next_door = (
            variable(f"bridge_{to}", vague, ("pair",)) for to in ("area", "neighbors")
        )

        fields: list[Tensor] = []
        for k in range(len(data.names)):
            mean = sum(
                same[pair] * fields[j] + next_door[pair] * neighbor_sum(graph, fields[j])
                for pair, (target, j) in enumerate(pairs)
                if target == k
            )
            guide = (parts.guide.after(mean) if k else parts.guide).for_outcome(k)
            innovation = ProperCAR(
                f"innovation_{k}",
                graph,
                precision[k],
                alpha=alpha[k],
                guide=guide,
                dims=layout.AREA,
            )
            fields.append(mean + innovation)
        parts.observe(pm.Deterministic(layout.FIELD, pt.stack(fields, axis=1), dims=parts.dims))
    suggest(parts.model, draws=2000, target_accept=0.9)
    return parts.model
