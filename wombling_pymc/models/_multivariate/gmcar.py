"""The generalised MCAR, which builds a joint distribution one outcome at a time."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc import layout
from wombling_pymc._building.builder import ModelBuilder, areal_model
from wombling_pymc._building.data import ArealData, Columns, Covariates
from wombling_pymc._building.priors import FRACTION, PriorOverrides
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Operand, Tensor
from wombling_pymc.distributions import ProperCAR
from wombling_pymc.geography import Areas
from wombling_pymc.models._multivariate import spec
from wombling_pymc.models._multivariate.neighbors import neighbor_sum
from wombling_pymc.models._multivariate.whitened_normal import WhitenedNormal

_TYPICAL_ALPHA = 0.8
"""For the pilot fit. A proper CAR shows little dependence unless its alpha is high."""


def gmcar(
    areas: Areas,
    outcome: Sequence[str],
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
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
    data = ArealData.read(areas, outcome, expected, covariates, family, standard_error).several(
        "gmcar"
    )
    graph = areas.graph
    structure = PrecisionStructure.proper(areas.graph)
    with areal_model(spec.GMCAR, areas, data, priors, structure, rho=_TYPICAL_ALPHA) as builder:
        precision = builder.precision()
        bridges = _Bridges(builder, structure)
        default = pm.Uniform.dist(0, 0.99)
        alpha = builder.priors.variable(
            "dependence", default, builder.outcome_dims, within=FRACTION
        )

        fields: list[Tensor] = []
        for k in range(len(data.names)):
            mean: Operand = 0
            preconditioner = builder.preconditioner
            if k:
                terms = pt.stack([x for phi in fields for x in (phi, neighbor_sum(graph, phi))])
                mean = (bridges.to(k, terms)[:, None] * terms).sum(axis=0)
                preconditioner = preconditioner.after(mean)
            options = {
                "alpha": alpha[k],
                "preconditioner": preconditioner.for_outcome(k),
                "dims": layout.AREA,
            }
            fields.append(mean + ProperCAR(f"innovation_{k}", graph, precision[k], **options))
        bridges.report()
        builder.observe(pm.Deterministic(layout.FIELD, pt.stack(fields, axis=1), dims=builder.dims))
    return builder.model


class _Bridges:
    """The bridging parameters, an outcome at a time.

    How well the data know them depends on the earlier fields, which makes a funnel. Under the
    default prior each outcome's are therefore whitened given those fields.
    """

    def __init__(self, builder: ModelBuilder, structure: PrecisionStructure) -> None:
        self.builder = builder
        self.structure = structure
        self.made = list[Tensor]()
        names = builder.data.names
        labels = [
            f"{name} | {before}{term}"
            for k, name in enumerate(names)
            for before in names[:k]
            for term in ("", " (neighbours)")
        ]
        builder.model.add_coord("bridge_term", labels)
        builder.priors.offered.append("bridge")
        builder.priors.suggest("bridge", "pm.Normal", 0, 0.3)
        own = "bridge" in builder.priors.chosen
        self.chosen = builder.priors.variable("bridge", None, ("bridge_term",)) if own else None

    def to(self, k: int, terms: Tensor) -> Tensor:
        """The coefficients of `terms`, which are (2 k, area), in the mean of outcome k."""
        if self.chosen is not None:
            return self.chosen[k * (k - 1) : k * (k + 1)]
        pilot = self.builder.pilot
        unit = self.builder.data.unit
        variance = pilot.extra[k] + 0.5 / (pilot.precision[k] * self.structure.base)
        weighted = terms * (pilot.weight[k] / (pilot.noise[k] + pilot.weight[k] * variance))
        residual = pilot.target[k] - self.builder.regression.predictor[k]
        sd = np.repeat(10 * unit[k] / unit[:k], 2)
        likelihood = (weighted[:, None] * terms).sum(axis=2), (weighted * residual).sum(axis=1)
        self.made.append(WhitenedNormal(f"bridge_{k}", sd, *likelihood))
        return self.made[-1]

    def report(self) -> None:
        """Gather them under one name."""
        if self.made:
            pm.Deterministic("bridge", pt.concatenate(self.made), dims="bridge_term")
