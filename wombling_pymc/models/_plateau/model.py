"""The plateau model."""

from dataclasses import replace
from numbers import Integral

import numpy as np
import pymc as pm

from wombling_pymc import layout
from wombling_pymc._building.builder import ModelBuilder, areal_model, store_constant
from wombling_pymc._building.components import Components, level_sd
from wombling_pymc._building.data import ArealData, Columns, Covariates
from wombling_pymc._building.limits import require_size
from wombling_pymc._building.priors import NOT_NEGATIVE, POSITIVE, PriorOverrides
from wombling_pymc._linalg.determinant import unit_variance
from wombling_pymc._linalg.potts_constant import potts_constant
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions import Potts
from wombling_pymc.distributions.car import Independent
from wombling_pymc.distributions.field import gaussian_field
from wombling_pymc.geography import Areas, Graph
from wombling_pymc.geography.weights import spacing
from wombling_pymc.models._plateau import in_time, spec
from wombling_pymc.models._plateau.step import hand_to_step

LEVELS_SCALE = 1.0
"""Of the half-normal prior on the levels' sd. Two zones then differ about twofold as a rule. But
one time in twenty all levels are too close for a cliff, so a map need not have any."""

SMOOTH_MEDIAN = 0.02
SMOOTH_LOG_SD = 1.5
"""The prior of a smooth field's sd is log-normal. Most of it lies near 0, so that few cases can
show a cliff on even ground. Its tail is long, so that rough ground costs less than cliffs do."""

NOISE_MEAN = 0.15
FLUCTUATION_MEAN = 0.1
"""The prior means of the sds. Smaller ones find more cliffs, but take more noise for cliffs."""

POWER_SD = 1.5
"""Rough ground has the power 0, and a slope 2. Fixed at either, it takes the other for cliffs."""

LEAST_RATIO = 1.2
"""A smaller step is no cliff."""

MOST_LEVELS = 20


def plateau(
    areas: Areas,
    outcome: Columns,
    expected: Columns | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    levels: int = 5,
    *,
    components: Components = "separate",
    standard_error: Columns | None = None,
    persistence: float = in_time.PERSISTENCE,
) -> pm.Model:
    """Zones of constant level with cliffs between them, after Green & Richardson (2002).

        log eta_i = x_i' beta + h[z_i] + u_i + v_i
        p(z) ∝ exp(psi * the number of borders whose two sides have the same label)

    z is ``label``, psi ``strength``, h ``levels`` and h[z] ``step``. u, ``structured``, is a CAR
    field that takes up trends and hills. Its weights are 1 / distance^gamma, where gamma is
    ``distance_power``, unless the map has weights of its own. v, ``unstructured``, is independent
    noise, which a Gaussian or negative binomial outcome has already. Neither makes a cliff: that is
    a border across which ``step`` changes by more than log 1.2. Several outcomes share the labels,
    and each has its own levels and fields.

    If the outcome varies by period, so do the labels, while the levels, u and v stay the same:

        log eta_it = x_it' beta + h[z_it] + u_i + v_i + trend_t + drift_it + fluctuation_it
        p(z) ∝ exp(psi * equal pairs in space + lambda * equal pairs in successive periods)

    The drift takes up slopes that change. It is the sum of up to three fields like u, each times a
    slow wave over the periods.

    Parameters
    ----------
    areas, outcome, expected, covariates, family, standard_error
        As for `car`.
    priors : dict, optional
        ``levels`` are normal with the sd ``levels_sd`` ~ HalfNormal(1), unless they are given a
        prior. ``structured_sd`` and ``drift_sd`` are LogNormal(log 0.02, 1.5). ``unstructured_sd``
        and ``fluctuation_sd`` are exponential with the means 0.15 and 0.1. ``strength`` is uniform
        from where zones begin to form on this map to where few are left. ``distance_power`` and
        ``drift_distance_power`` are HalfNormal(1.5). The rest are as for `car`.
    levels : int
        The number of labels. Any number of zones can have the same one.
    components : {"separate", "shared"}
        Whether each of several land masses has a level of its own, ``land_mass`` ~ N(0, 1).
    persistence : float
        lambda, for data by period. With more, it takes more evidence to change a zone.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(6, 6), ratio=2, expected=100).draw(1).areas
    >>> model = wp.models.plateau(areas, "cases", "expected")
    >>> idata = wp.fit(model, random_seed=1, progressbar=False)
    >>> int(wp.posterior.boundaries(idata, areas)["boundary"].sum())
    6
    """
    if not isinstance(levels, Integral) or not 2 <= levels <= MOST_LEVELS:
        raise ValueError(f"levels must be a whole number from 2 to {MOST_LEVELS}, not {levels!r}.")
    data = ArealData.read(
        areas, outcome, expected, covariates, family, standard_error, in_time=spec.PLATEAU
    )
    require_size(spec.PLATEAU, areas, len(data.names), data.n_periods)
    if not areas.contiguity.n_edges:
        raise ValueError("This map has no borders, so it can have no cliffs. Check its neighbours.")
    links = in_time.links(data.periods, persistence, levels)
    unit = data.to_user_shape(data.unit)
    has_weights = np.ptp(areas.graph.weights) > 0
    apart = (
        np.ones(areas.graph.n_edges) if has_weights else spacing(areas.graph, areas.table.geometry)
    )
    graph = unit_variance(replace(areas.graph, weights=areas.graph.weights / apart))
    land_sd = level_sd(components, data.unit)
    structure = PrecisionStructure.intrinsic(graph, land_sd)
    with areal_model(spec.PLATEAU, areas, data, priors, structure, transformed=False) as builder:
        of_areas = (layout.AREA, *builder.outcome_dims)
        builder.model.add_coord(spec.LABELS, np.arange(levels))
        default = pm.Uniform.dist(*_strength_range(areas.contiguity, levels, links))
        strength = builder.priors.variable(spec.STRENGTH, default, within=NOT_NEGATIVE)
        label = Potts(
            spec.LABEL,
            areas.contiguity,
            levels,
            strength,
            persistence=links,
            dims=(layout.AREA, *data.time_dims),
        )
        step = _levels(builder, unit)[label]
        step = step.swapaxes(1, 2) if step.ndim == 3 else step  # the periods come last
        step = pm.Deterministic(layout.STEP, step, dims=builder.dims)

        if not np.allclose(apart, 1):
            store_constant(spec.SPACING, apart, (layout.LINK,))
        field = _smooth(builder, graph, apart, spec.SMOOTH, unit)
        if data.periods or not data.family.has_noise:
            sd = _sd(builder, spec.NOISE, NOISE_MEAN * unit)
            field += Independent(spec.NOISE, len(areas), sd**-2, dims=of_areas)
        land = structure.without_levels.membership.toarray() if structure.n_levels else None
        if land is not None:
            field += _land_masses(builder, land, data.to_user_shape(land_sd))
        modes = in_time.trend_modes(data.periods)
        courses = in_time.drift_courses(modes)
        if data.periods:
            store_constant(spec.PERSISTENCE, [0, *links], data.time_dims)
            builder.model.add_coord(spec.COURSES, 1 + np.arange(len(courses)))
            builder.model.add_coord(spec.DRIFTS, np.arange(len(courses) * len(data.names)))
            drifts = _smooth(builder, graph, apart, spec.DRIFT, unit)
            field = field[..., None] + in_time.trend(builder, modes)
            field += in_time.drift(builder, drifts, courses)
        if data.periods and not data.family.has_noise:
            sd = _sd(builder, spec.FLUCTUATION, FLUCTUATION_MEAN * unit)
            field += in_time.fluctuation(builder, sd)
        builder.observe(pm.Deterministic(layout.FIELD, step + field, dims=builder.dims))
        _record_cliffs(builder, areas.contiguity, step, np.log(LEAST_RATIO) * unit)
        hand_to_step(builder, graph, apart, land, modes, courses)
    return builder.model


def _strength_range(borders: Graph, levels: int, links: tuple[float, ...]) -> tuple[float, float]:
    """From where neighbours agree a fifth of the way from chance to always, to where few differ.

    Below that range the labels would be mere noise. Above it one label takes the whole map, a state
    that chains seldom enter or leave. A map without cliffs has levels that are close instead.
    """
    constant = potts_constant(borders, levels, links)
    periods = len(links) + 1
    n = borders.n_edges
    # With fewer unequal borders than this, the prior favours the state of one label too much.
    few = min(30, 0.13 * n)
    many = 0.8 * (1 - 1 / levels) * n
    low = constant.strength_for(periods * (n - many))
    high = constant.strength_for(periods * (n - few))
    return round(low, 2), round(max(high, low + 0.1 / periods), 2)


def _levels(builder: ModelBuilder, unit: Floats) -> Tensor:
    """The height of each label. Unless the user has a prior for them, their spread is unknown."""
    default = None
    if spec.LEVELS not in builder.priors.chosen:
        spread = pm.HalfNormal.dist(LEVELS_SCALE * unit)
        sd = builder.priors.variable(spec.LEVELS_SD, spread, builder.outcome_dims, within=POSITIVE)
        default = pm.Normal.dist(0, sd)
    return builder.priors.variable(spec.LEVELS, default, (spec.LABELS, *builder.outcome_dims))


def _sd(builder: ModelBuilder, field: str, mean: Floats) -> Tensor:
    default = pm.Exponential.dist(scale=mean)
    return builder.priors.variable(f"{field}_sd", default, builder.outcome_dims, within=POSITIVE)


def _smooth(builder: ModelBuilder, graph: Graph, apart: Floats, name: str, unit: Floats) -> Tensor:
    """A field with the precision (L + diag(anchor)) / sd^2, which is 2 Q / sd^2 at rho = 1/2.

    `graph` has the weights of the power 1. Where neighbours are all equally far `apart`, any other
    power would give the same. The drifts are several such fields for each outcome, side by side.
    """
    is_drift = name == spec.DRIFT
    dims = (spec.COURSES,) * is_drift + builder.outcome_dims
    columns = (spec.DRIFTS,) if is_drift else builder.outcome_dims
    power_name = spec.DRIFT_POWER if is_drift else spec.POWER
    default = pm.LogNormal.dist(np.log(SMOOTH_MEDIAN * unit), SMOOTH_LOG_SD)
    sd = builder.priors.variable(f"{name}_sd", default, dims, within=POSITIVE)
    cut = None
    if np.allclose(apart, 1):
        builder.priors.offered.append(power_name)
    else:
        default = pm.HalfNormal.dist(POWER_SD)
        power = builder.priors.variable(power_name, default, dims, within=NOT_NEGATIVE)
        cut = 1 - apart[:, None] ** (1 - power.ravel()) if columns else 1 - apart ** (1 - power)
    precision = 2 / (sd.ravel() if columns else sd) ** 2
    rv = gaussian_field("AnchoredCAR", PrecisionStructure.anchored(graph), precision, 0.5, cut)
    return builder.model.register_rv(rv, name, dims=(layout.AREA, *columns))


def _land_masses(builder: ModelBuilder, land: Floats, sd: Floats) -> Tensor:
    """The level of each area's land mass. An island has none."""
    builder.model.add_coord(spec.LAND_MASSES, np.arange(len(land)))
    dims = (spec.LAND_MASSES, *builder.outcome_dims)
    level = builder.priors.variable(spec.LAND_MASS, pm.Normal.dist(0, sd), dims)
    on_land = land.any(axis=0).reshape(-1, *[1] * len(builder.outcome_dims))
    return on_land * level[land.argmax(axis=0)]


def _record_cliffs(builder: ModelBuilder, borders: Graph, step: Tensor, least: Floats) -> None:
    """What the user reads, so that the diagnostics cover it."""
    store_constant(layout.LEAST_STEP, least, builder.outcome_dims)
    each = builder.dims[1:]
    least = least[..., None] if builder.data.periods else least
    cliff = abs(step[borders.left] - step[borders.right]) > least
    pm.Deterministic(spec.CLIFF, cliff.astype("int8"), dims=(layout.BORDER, *each))
    pm.Deterministic("n_cliffs", cliff.sum(axis=0).astype("float64"), dims=each or None)
