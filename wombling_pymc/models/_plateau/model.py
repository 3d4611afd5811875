"""The plateau model."""

from dataclasses import replace
from numbers import Integral

import numpy as np
import pymc as pm

from wombling_pymc import layout
from wombling_pymc._fit.limits import require_size
from wombling_pymc._fit.terms import LABELS
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._sweeps.potts_constant import potts_constant
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.building import (
    ArealModel,
    Columns,
    Components,
    Covariates,
    PriorOverrides,
    Term,
    unit_variance,
)
from wombling_pymc.building.priors import NOT_NEGATIVE, POSITIVE
from wombling_pymc.distributions import AR1, Independent, Potts
from wombling_pymc.distributions.constants import store_constant
from wombling_pymc.distributions.field import gaussian_field
from wombling_pymc.geography import Areas, Graph
from wombling_pymc.geography.weights import spacing
from wombling_pymc.models._plateau import in_time, spec
from wombling_pymc.models._plateau.step import hand_to_step

HEIGHTS_SCALE = 1.0
"""Of the half-normal prior on the heights' sd. Two zones then differ about twofold as a rule. But
one time in twenty all heights are too close for a cliff, so a map need not have any."""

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

MOST_LABELS = 20
MOST_AREAS = 5000  # chains must grow longer with the map, while each move grows dearer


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
    """Zones of constant height with cliffs between them, after Green & Richardson (2002).

        log eta_i = x_i' beta + h[z_i] + u_i + v_i
        p(z) ∝ exp(psi * the number of borders whose two sides have the same label)

    z is ``label``, psi ``strength``, h ``levels`` and h[z] ``step``. u, ``structured``, is a CAR
    field that takes up trends and hills. Its weights are 1 / distance^gamma, where gamma is
    ``distance_power``, unless the map has weights of its own. v, ``unstructured``, is independent
    noise, which a Gaussian or negative binomial outcome has already. Neither makes a cliff: that is
    a border across which ``step`` changes by more than log 1.2. Several outcomes share the labels,
    and each has its own heights and fields.

    If the outcome varies by period, so do the labels, while the heights, u and v stay the same:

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
    if not isinstance(levels, Integral) or not 2 <= levels <= MOST_LABELS:
        raise ValueError(f"levels must be a whole number from 2 to {MOST_LABELS}, not {levels!r}.")
    data = areas, outcome, expected, covariates, family, priors
    with _Stepped(*data, standard_error=standard_error, name="plateau") as m:
        step = _zones(m, levels, persistence)
        graph, apart = _by_distance(m)
        terms = [_Zones(step), _smooth(m, graph, apart, spec.SMOOTH)]
        if m.data.periods or not m.data.family.has_noise:
            terms.append(Independent(spec.NOISE, len(areas), _sd(m, spec.NOISE, NOISE_MEAN) ** -2))
        terms += _land_masses(m, components)
        if m.data.periods:
            terms += [in_time.trend(m), in_time.drift(m, _smooth(m, graph, apart, spec.DRIFT))]
        if m.data.periods and not m.data.family.has_noise:
            precision = _sd(m, spec.FLUCTUATION, FLUCTUATION_MEAN) ** -2
            terms.append(Independent(spec.FLUCTUATION, len(areas), precision, time=AR1(0.0)))
        m.observe(*terms)
        _record_cliffs(m, step)
        hand_to_step(m, graph, apart)
    return m.model


class _Stepped(ArealModel):
    is_for_nuts = False


class _Zones(Term):
    _kind = LABELS


def _zones(m: ArealModel, n_labels: int, persistence: float) -> Tensor:
    """h[z]: the height of each area's label."""
    require_size(m.name, len(m.areas), 1, m.data.n_periods, MOST_AREAS)
    borders = m.areas.contiguity
    if not borders.n_edges:
        raise ValueError("This map has no borders, so it can have no cliffs. Check its neighbours.")
    links = in_time.links(m.data.periods, persistence, n_labels)
    if links:
        store_constant(spec.PERSISTENCE, [0, *links], m.data.time_dims)
    m.model.add_coord(spec.LABELS, np.arange(n_labels))
    default = pm.Uniform.dist(*_strength_range(borders, n_labels, links))
    strength = m.priors.variable(spec.STRENGTH, default, within=NOT_NEGATIVE)
    dims = (layout.AREA, *m.data.time_dims)
    step = _heights(m)[Potts(spec.LABEL, borders, n_labels, strength, persistence=links, dims=dims)]
    step = step.swapaxes(1, 2) if step.ndim == 3 else step  # the periods come last
    return pm.Deterministic(layout.STEP, step, dims=m.data.dims)


def _strength_range(borders: Graph, n_labels: int, links: tuple[float, ...]) -> tuple[float, float]:
    """From where neighbours agree a fifth of the way from chance to always, to where few differ.

    Below that range the labels would be mere noise. Above it one label takes the whole map, a state
    that chains seldom enter or leave. A map without cliffs has heights that are close instead.
    """
    constant = potts_constant(borders, n_labels, links)
    periods = len(links) + 1
    n = borders.n_edges
    # With fewer unequal borders than this, the prior favours the state of one label too much.
    few = min(30, 0.13 * n)
    many = 0.8 * (1 - 1 / n_labels) * n
    low = constant.strength_for(periods * (n - many))
    high = constant.strength_for(periods * (n - few))
    return round(low, 2), round(max(high, low + 0.1 / periods), 2)


def _heights(m: ArealModel) -> Tensor:
    """Of each label. Unless the user has a prior for them, their spread is unknown."""
    sd = m.unit
    if not m.priors.has(spec.HEIGHTS):
        spread = pm.HalfNormal.dist(HEIGHTS_SCALE * m.unit)
        sd = m.priors.variable(spec.HEIGHTS_SD, spread, m.outcome_dims, within=POSITIVE)
    return m.prior(spec.HEIGHTS, pm.Normal.dist(0, sd), (spec.LABELS, *m.outcome_dims))


def _sd(m: ArealModel, field: str, mean: float) -> Tensor:
    default = pm.Exponential.dist(scale=mean * m.unit)
    return m.priors.variable(f"{field}_sd", default, m.outcome_dims, within=POSITIVE)


def _by_distance(m: ArealModel) -> tuple[Graph, Floats]:
    """A graph with the weights 1 / distance, unless the map has its own; and those distances."""
    graph = m.graph
    has_weights = np.ptp(graph.weights) > 0
    apart = np.ones(graph.n_edges) if has_weights else spacing(graph, m.areas.table.geometry)
    if not np.allclose(apart, 1):
        m.model.add_coord(layout.LINK, np.arange(graph.n_edges))
        store_constant(spec.SPACING, apart, (layout.LINK,))
    return unit_variance(replace(graph, weights=graph.weights / apart)), apart


def _smooth(m: ArealModel, graph: Graph, apart: Floats, name: str) -> Tensor:
    """A field with the precision (L + diag(anchor)) / sd^2, which is 2 Q / sd^2 at rho = 1/2.

    `graph` has the weights of the power 1. Where neighbours are all equally far `apart`, any other
    power would give the same. The drifts are several such fields for each outcome, side by side.
    """
    is_drift = name == spec.DRIFT
    dims = (spec.COURSES,) * is_drift + m.outcome_dims
    columns = (spec.DRIFTS,) if is_drift else m.outcome_dims
    power_name = spec.DRIFT_POWER if is_drift else spec.POWER
    default = pm.LogNormal.dist(np.log(SMOOTH_MEDIAN * m.unit), SMOOTH_LOG_SD)
    sd = m.priors.variable(f"{name}_sd", default, dims, within=POSITIVE)
    cut = None
    m.priors.allow(power_name)
    if not np.allclose(apart, 1):
        default = pm.HalfNormal.dist(POWER_SD)
        power = m.priors.variable(power_name, default, dims, within=NOT_NEGATIVE)
        apart = m.model[spec.SPACING]
        cut = 1 - apart[:, None] ** (1 - power.ravel()) if columns else 1 - apart ** (1 - power)
    precision = 2 / (sd.ravel() if columns else sd) ** 2
    rv = gaussian_field("AnchoredCAR", PrecisionStructure.anchored(graph), precision, 0.5, cut)
    return m.model.register_rv(rv, name, dims=(layout.AREA, *columns))


def _land_masses(m: ArealModel, components: Components) -> list[Tensor]:
    """The level of each area's land mass, if they have levels. An island has none."""
    structure = PrecisionStructure.intrinsic(m.graph, sd := m.level_sd(components))
    if not structure.n_levels:
        return []
    land = structure.without_levels.groups
    m.model.add_coord(spec.LAND_MASSES, np.arange(land.max() + 1))
    level = m.prior(spec.LAND_MASS, pm.Normal.dist(0, sd), (spec.LAND_MASSES, *m.outcome_dims))
    return [(land >= 0).reshape(-1, *[1] * len(m.outcome_dims)) * level[land.clip(0)]]


def _record_cliffs(m: ArealModel, step: Tensor) -> None:
    """What the user reads, so that the diagnostics cover it."""
    borders = m.areas.contiguity
    least = np.log(LEAST_RATIO) * m.unit
    store_constant(layout.LEAST_STEP, least, m.outcome_dims)
    each = m.data.dims[1:]
    least = least[..., None] if m.data.periods else least
    cliff = abs(step[borders.left] - step[borders.right]) > least
    pm.Deterministic(spec.CLIFF, cliff.astype("int8"), dims=(layout.BORDER, *each))
    pm.Deterministic("n_cliffs", cliff.sum(axis=0).astype("float64"), dims=each or None)
