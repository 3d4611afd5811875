"""Tie a plateau model's variables to its update, for `fit` and for ``pm.sample``."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from scipy.interpolate import CubicSpline

from wombling_pymc import layout
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._compiler.kernel import index
from wombling_pymc._linalg.factor import SparseCholesky
from wombling_pymc._linalg.ldl import SparsityPattern
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._sweeps.potts_constant import STRENGTHS, potts_constant
from wombling_pymc._util.messages import ModelError, listing
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.building import ArealModel
from wombling_pymc.distributions.observed import parts_of
from wombling_pymc.distributions.potts import PottsRV
from wombling_pymc.distributions.started import normal_parameters
from wombling_pymc.geography import Graph
from wombling_pymc.geography.borders import edge_numbers
from wombling_pymc.models._plateau import in_time, spec
from wombling_pymc.models._plateau.approximation import (
    Linearisation,
    grid_on_support,
    widened,
)
from wombling_pymc.models._plateau.moves.state import (
    FLUCTUATION,
    HEIGHTS,
    NOISE,
    POWER,
    SMOOTH,
    Layout,
    Prior,
)
from wombling_pymc.models._plateau.update import Place, PlateauUpdate
from wombling_pymc.steps.updates import BoundUpdate, at_initial_point

_FIELDS = {spec.SMOOTH: SMOOTH, spec.NOISE: NOISE, spec.FLUCTUATION: FLUCTUATION}

_PRIOR_DRAWS = 2000  # for a prior's quartiles, which only shape the proposals

_LOG_SDS = np.linspace(-16, 5, 1051)
"""Of an outcome's unit. The default priors have a millionth of their mass outside."""

_POWERS = np.linspace(0, 6, 19)
"""Where log |Q| is worked out. It is smooth enough for a spline between them.

No move goes beyond, which is four sds of the default prior. Far out, the weights span more digits
than a float has, and a chain that strayed there would stick.
"""


@dataclass(frozen=True, eq=False, repr=False)
class Blueprint:
    """Where a plateau model's variables lie in the moves' arrays."""

    layout: Layout
    places: dict[str, Place]
    log_z: Floats
    log_determinant: Callable[[Floats], Floats]

    def bound_to(self, model: pm.Model) -> BoundUpdate:
        """The update of the model, or of a copy of it."""
        if (parts := parts_of(model)) is None:
            raise ModelError("A plateau model cannot be sampled without its observations.")
        data = parts.data
        moved = {rv.name: rv for rv in model.free_RVs if hasattr(rv.tag, "update")}
        _require_movable(model, self, moved)
        needed = [model.logp(), *(model[name] for name in (*self.places, *data.family.parameters))]
        start = at_initial_point(model, needed)
        centre = parts.pilot.predictor
        spread = np.zeros_like(centre) + 0.1 * data.units[:, None]  # until a pilot chain knows
        rough = Linearisation(data, centre, spread)
        prior = _prior(self, moved, data.units)
        update = PlateauUpdate(self.layout, prior, rough, self.places, list(moved), start)
        return BoundUpdate(update, list(moved.values()), needed)


def hand_to_step(m: ArealModel, graph: Graph, apart: Floats) -> None:
    """Give the variables their update. `graph` has the weights 1 / `apart`."""
    data = m.data
    model = m.model
    covariates = np.vstack([design[:, 1:].T for design in data.centred])
    owners = np.repeat(np.eye(len(data.names)), [d.shape[1] for d in data.designs], axis=1)
    potts = model[spec.LABEL].owner.op
    n_labels = potts.labels
    p, cells = data.low.shape
    n = graph.n
    land = PrecisionStructure.intrinsic(graph).membership.toarray()
    land = np.tile(land if spec.LAND_MASS in model.named_vars else land[:0], data.n_periods)
    modes = in_time.trend_modes(data.periods)
    courses = in_time.drift_courses(modes)
    columns = np.vstack([np.ones(cells), covariates, land, modes.repeat(n, axis=1)])

    effects = np.arange(p * (n_labels + len(columns))).reshape(p, -1)
    ends = np.cumsum([n_labels, 1, len(covariates), len(land)])
    of_heights, of_intercept, of_slopes, of_land, of_trend = np.split(effects, ends, axis=1)
    of_areas = data.to_user_shape(np.arange(p * n).reshape(p, n))
    sds = (HEIGHTS + 1) * data.to_user_shape(np.arange(p))
    drifts = p + np.arange(p * len(courses))
    drift_sds = (HEIGHTS + 1) * drifts.reshape(len(courses), *sds.shape)
    intercept = layout.CENTRED_INTERCEPT if len(covariates) else layout.INTERCEPT
    places = {
        spec.LABEL: Place(
            "label", np.arange(cells).reshape(model[spec.LABEL].type.shape, order="F")
        ),
        spec.STRENGTH: Place("strength", np.array(0)),
        spec.HEIGHTS: Place("effects", data.to_user_shape(of_heights)),
        intercept: Place("effects", data.to_user_shape(of_intercept[:, 0])),
        layout.COEFFICIENTS: Place("effects", of_slopes[owners > 0]),
        spec.LAND_MASS: Place("effects", data.to_user_shape(of_land)),
        spec.TREND_MODES: Place("effects", data.to_user_shape(of_trend)),
        spec.SMOOTH: Place("smooth", of_areas),
        spec.NOISE: Place("noise", of_areas),
        spec.FLUCTUATION: Place("fluctuation", data.to_field(np.arange(p * cells).reshape(p, -1))),
        **{f"{name}_sd": Place("sd", sds + k) for name, k in _FIELDS.items()},
        spec.POWER: Place("sd", sds + POWER),
        spec.HEIGHTS_SD: Place("sd", sds + HEIGHTS),
        spec.DRIFT: Place("smooth", n * drifts + np.arange(n)[:, None]),
        f"{spec.DRIFT}_sd": Place("sd", drift_sds + SMOOTH),
        spec.DRIFT_POWER: Place("sd", drift_sds + POWER),
    }
    places = {name: place for name, place in places.items() if name in model.named_vars}
    log_z = potts_constant(potts.graph, n_labels, potts.persistence).log_z
    arrays = _layout(potts, graph, apart, columns, courses)
    blueprint = Blueprint(arrays, places, log_z, _log_determinant(graph, apart))
    on_areas = [model[name] for name in (spec.LABEL, *_FIELDS, spec.DRIFT) if name in places]
    for rv in (*m.priors.created, *on_areas):
        rv.tag.update = blueprint.bound_to


def _layout(
    potts: PottsRV, graph: Graph, apart: Floats, columns: Floats, courses: Floats
) -> Layout:
    structure = PrecisionStructure.anchored(graph)
    q = structure.matrix(0.5).tocoo()
    return Layout(
        lattice=potts.lattice,
        n_labels=potts.labels,
        area=index(np.arange(columns.shape[1]) % graph.n),
        q_starts=index(np.searchsorted(q.row, np.arange(graph.n + 1))),
        q_columns=index(q.col),
        q_edges=index(edge_numbers(graph, q.row, q.col).clip(0)),
        weights=graph.weights * apart,
        log_spacing=np.log(apart),
        diagonal=structure.base,
        pattern=SparsityPattern.of(graph),
        columns=np.ascontiguousarray(columns),
        courses=np.vstack([np.ones(courses.shape[1]), courses]).repeat(graph.n, axis=1),
    )


def _log_determinant(graph: Graph, apart: Floats) -> Callable[[Floats], Floats]:
    """log |Q| as a function of the power, up to a constant."""
    structure = PrecisionStructure.anchored(graph)
    at_powers = (structure.with_weights(graph.weights * apart ** (1 - power)) for power in _POWERS)
    return CubicSpline(_POWERS, [SparseCholesky(x.matrix(0.5)).log_determinant for x in at_powers])


def _require_movable(model: pm.Model, blueprint: Blueprint, moved: dict[str, Tensor]) -> None:
    """The moves change the fields, and take whatever they do not change to stay as it is."""
    held = [name for name in blueprint.places if name not in moved]
    if fields := [name for name in held if name in (*_FIELDS, spec.DRIFT)]:
        raise ModelError(
            f"A plateau model cannot be sampled with {listing(fields)} held fixed. To take a field "
            f'out, fix its sd at a small value, as in priors={{"{fields[0]}_sd": 0.001}}.'
        )
    for name in held:
        if set(moved.values()) & set(ancestors([model[name]], model.free_RVs)):
            raise ModelError(
                f'"{name}" is computed from another parameter of the plateau model, which its step '
                "cannot follow. Give it a prior of its own, or a fixed value."
            )


def _log_prior(rv: Tensor, values: Floats) -> Floats:
    return evaluate([pm.logp(rv, values)])[0]


def _as_normal(rv: Tensor) -> list[Floats]:
    """A prior's mean and sd. Unless it is normal or flat, they come from its quartiles."""
    if parameters := normal_parameters(rv):
        return evaluate(parameters)
    drawn = pm.draw(rv, _PRIOR_DRAWS, random_seed=0, mode="FAST_COMPILE")
    low, median, high = np.quantile(drawn, [0.25, 0.5, 0.75], axis=0)
    return [median, (high - low) / 1.349]


def _prior(blueprint: Blueprint, moved: dict[str, Tensor], unit: Floats) -> Prior:
    """Read the model's own priors, whether they are the defaults or the user's."""
    columns = blueprint.layout.columns
    n_labels = blueprint.layout.n_labels
    free = np.zeros((len(unit), n_labels + len(columns)), dtype=bool)
    mean = np.zeros(free.shape)
    precision = np.zeros(free.shape)
    log_units = np.tile(np.log(unit), len(blueprint.layout.courses))
    log_sds = np.outer(log_units, np.arange(HEIGHTS + 1) != POWER)[..., None] + _LOG_SDS
    free_sd = np.zeros(log_sds.shape[:2], dtype=bool)
    sd_density = np.zeros(log_sds.shape)
    strengths = STRENGTHS
    strength_density = np.zeros(len(strengths))

    for name, (array, positions) in blueprint.places.items():
        if name not in moved:
            continue
        if name == spec.HEIGHTS and spec.HEIGHTS_SD in blueprint.places:
            free.put(positions, True)
            precision.put(positions, 1)
        elif array == "effects":
            means, sds = (x + np.zeros(positions.shape) for x in _as_normal(moved[name]))
            free.put(positions, True)
            mean.put(positions, means)
            precision.put(positions, sds**-2)
        elif array == "sd":
            entries = np.unravel_index(positions, free_sd.shape)
            free_sd[entries] = True
            grid = np.moveaxis(np.exp(log_sds[entries]), -1, 0)
            on_grid = _log_prior(moved[name], grid)
            sd_density[entries] = widened(np.moveaxis(on_grid, 0, -1))
        elif array == "strength":
            # On a large map the strength can lie hard against an end of its prior.
            log_density = partial(_log_prior, moved[name])
            strengths = grid_on_support(log_density, STRENGTHS)
            strength_density = widened(log_density(strengths))
    strength_density -= np.interp(strengths, STRENGTHS, blueprint.log_z)
    powers = np.exp(_LOG_SDS)
    half = blueprint.log_determinant(powers.clip(max=_POWERS[-1])) / 2
    sd_density[:, POWER] += widened(np.where(powers <= _POWERS[-1], half, -np.inf))
    # A label that no area has needs a proper prior for its height, if only to propose one from.
    flat = free[:, :n_labels] & (precision[:, :n_labels] == 0)
    precision[:, :n_labels] += flat / unit[:, None] ** 2
    of_sds = (free_sd, log_sds, sd_density)
    of_strength = (spec.STRENGTH in moved, strengths, strength_density)
    return Prior(spec.LABEL in moved, free, mean, precision, *of_sds, *of_strength)
