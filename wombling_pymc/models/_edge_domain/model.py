"""Smoothing in the edge domain, after Ma, Virnig & Carlin (2006)."""

from typing import Any, Literal

import numpy as np
import pymc as pm

from wombling_pymc import layout
from wombling_pymc._building.builder import areal_model, store_constant
from wombling_pymc._building.components import Components, level_sd
from wombling_pymc._building.data import ArealData, Columns
from wombling_pymc._building.priors import PriorOverrides
from wombling_pymc._design import designs
from wombling_pymc._design.border_values import border_values
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Floats
from wombling_pymc.distributions import IntrinsicCAR
from wombling_pymc.geography import Areas, Graph
from wombling_pymc.models._edge_domain import spec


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
    if family not in ("poisson", "gaussian"):
        raise ValueError(
            'edge_car compares ratios or measurements, so family must be "poisson" or "gaussian".'
        )
    check_choice("combine", combine, ("norm", "sum"))
    if prior not in ("car", "iid"):
        raise ValueError(f'prior must be "car" or "iid", not {prior!r}.')
    raw = ArealData.read(areas, outcome, expected, (), family)
    data = _on_borders(areas, raw, covariates, combine)
    graph = areas.edge_graph if prior == "car" else Graph.from_pairs(areas.contiguity.n_edges)
    levels = level_sd(components, data.unit)
    structure = PrecisionStructure.intrinsic(graph, levels)
    kind = spec.EDGE_CAR if prior == "car" else spec.EDGE_IID
    with areal_model(kind, areas, data, priors, structure) as builder:
        precision = builder.precision()
        psi = IntrinsicCAR(
            layout.EDGE_EFFECT,
            graph,
            precision,
            level_sd=levels,
            preconditioner=builder.preconditioner,
            dims=builder.dims,
        )
        pm.Deterministic(layout.EDGE_DIFFERENCE, builder.add_likelihood(psi), dims=builder.dims)
        store_constant(layout.EDGE_OBSERVED, data.low[0], builder.dims)
        store_constant(layout.EDGE_WEIGHT, data.exposure[0], builder.dims)
        if len(raw.names) == 1:
            store_constant(layout.RAW_RATIO, _raw_ratios(raw)[0], (layout.AREA,))
        if len(raw.names) == 1 and raw.family.is_count:
            store_constant(layout.EXPOSURE, raw.exposure[0], (layout.AREA,))
    return builder.model


def _raw_ratios(raw: ArealData) -> Floats:
    """Or the measurements, as (outcome, area). NaN where one is missing or censored."""
    return raw.low / np.where(raw.has_data & (raw.low == raw.high), raw.exposure, np.nan)


def _on_borders(areas: Areas, raw: ArealData, covariates: Any, combine: str) -> ArealData:
    """The observations U and their weights: Y_i + Y_j for counts, and else 1."""
    left = areas.contiguity.left
    right = areas.contiguity.right
    ratios = _raw_ratios(raw) / (raw.unit[:, None] if len(raw.names) > 1 else 1)
    gap = np.linalg.norm(ratios[:, left] - ratios[:, right], 2 if combine == "norm" else 1, axis=0)
    usable = gap > 1e-12 * np.abs(ratios[:, left]).max(axis=0)
    design = border_values(areas, covariates, "covariates")
    if usable.sum() < design.shape[1] + 3:
        raise ValueError(
            f"Only {counted(int(usable.sum()), 'border has', 'borders have')} two known, unequal "
            f"ratios of {listing(raw.names)}, which is too few for edge_car. Use car."
        )
    designs.require_independence(design[usable])
    u = np.log(np.where(usable, gap, 1.0))[None]
    cases = raw.low.sum(axis=0)
    weight = usable * (cases[left] + cases[right] if raw.family.is_count else 1.0)
    return ArealData(
        spec.LogDifferences(),
        layout.BORDER,
        [" and ".join(raw.names)],
        False,
        u,
        u,
        weight[None],
        [design],
    )
