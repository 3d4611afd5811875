"""Tie a plateau model's variables to its update, for `fit` and for ``pm.sample``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.step_methods import STEP_METHODS
from pytensor.compile import Mode
from pytensor.graph.traversal import ancestors
from scipy.interpolate import CubicSpline

from wombling_pymc import layout
from wombling_pymc._building.builder import ModelBuilder
from wombling_pymc._building.data import ArealData
from wombling_pymc._building.pilot import centred_design
from wombling_pymc._building.starts import mix_in
from wombling_pymc._compiler.kernel import index
from wombling_pymc._fit.observations import Observations
from wombling_pymc._linalg.clusters import Lattice
from wombling_pymc._linalg.factor import SparseCholesky
from wombling_pymc._linalg.ldl import SparsityPattern
from wombling_pymc._linalg.potts_constant import STRENGTHS, potts_constant
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions.updates import Binding, Position, UpdateStep, scalars, update_for
from wombling_pymc.geography import Graph
from wombling_pymc.geography.borders import edge_numbers
from wombling_pymc.models._plateau import spec
from wombling_pymc.models._plateau.approximation import (
    Linearisation,
    grid_on_support,
    normal_prior,
    widened,
)
from wombling_pymc.models._plateau.moves.state import (
    FLUCTUATION,
    LEVELS,
    NOISE,
    POWER,
    SMOOTH,
    Layout,
    Prior,
)
from wombling_pymc.models._plateau.update import Place, PlateauUpdate

_FIELDS = {spec.SMOOTH: SMOOTH, spec.NOISE: NOISE, spec.FLUCTUATION: FLUCTUATION}

_LOG_SDS = np.linspace(-16, 5, 1051)
"""Of an outcome's unit. The default priors have a millionth of their mass outside."""

_POWERS = np.linspace(0, 6, 19)
"""Where log |Q| is worked out. It is smooth enough for a spline between them.

No move goes beyond, which is four sds of the default prior. Far out, the weights span more digits
than a float has, and a chain that strayed there would stick.
"""


@dataclass(frozen=True, eq=False, repr=False)
class Blueprint:
    """What the factory knows and the update needs. `centre` is the pilot fit's predictor."""

    data: ArealData
    layout: Layout
    places: dict[str, Place]
    centre: Floats
    log_z: Floats
    log_determinant: Callable[[Floats], Floats]


class Moved:
    """Mixed into the Op of each variable that the update moves, so that NUTS leaves it alone."""

    blueprint: Blueprint


def hand_to_step(
    builder: ModelBuilder,
    graph: Graph,
    apart: Floats,
    land: Floats | None,
    modes: Floats,
    courses: Floats,
) -> None:
    """Mark the variables.

    `graph` has the weights 1 / `apart`. `land` has a row of indicators for each land mass with a
    level, and `modes` a row over the periods for each mode of the trend. `courses` has one for
    each drift.
    """
    data = builder.data
    model = builder.model
    regression = builder.regression
    potts = model[spec.LABEL].owner.op
    levels = potts.labels
    p, cells = data.low.shape
    n = graph.n
    land = np.tile(np.zeros((0, n)) if land is None else land, data.n_periods)
    columns = np.vstack([np.ones(cells), regression.covariates, land, modes.repeat(n, axis=1)])

    effects = np.arange(p * (levels + len(columns))).reshape(p, -1)
    ends = np.cumsum([levels, 1, len(regression.covariates), len(land)])
    of_levels, of_intercept, of_slopes, of_land, of_trend = np.split(effects, ends, axis=1)
    of_areas = data.to_user_shape(np.arange(p * n).reshape(p, n))
    sds = (LEVELS + 1) * data.to_user_shape(np.arange(p))
    drifts = p + np.arange(p * len(courses))
    drift_sds = (LEVELS + 1) * drifts.reshape(len(courses), *sds.shape)
    intercept = "level" if len(regression.covariates) else layout.INTERCEPT
    places = {
        spec.LABEL: Place(
            "label", np.arange(cells).reshape(model[spec.LABEL].type.shape, order="F")
        ),
        spec.STRENGTH: Place("strength", np.array(0)),
        spec.LEVELS: Place("effects", data.to_user_shape(of_levels)),
        intercept: Place("effects", data.to_user_shape(of_intercept[:, 0])),
        layout.COEFFICIENTS: Place("effects", of_slopes[regression.owners > 0]),
        spec.LAND_MASS: Place("effects", data.to_user_shape(of_land)),
        spec.TREND_MODES: Place("effects", data.to_user_shape(of_trend)),
        spec.SMOOTH: Place("smooth", of_areas),
        spec.NOISE: Place("noise", of_areas),
        spec.FLUCTUATION: Place("fluctuation", data.to_field(np.arange(p * cells).reshape(p, -1))),
        **{f"{name}_sd": Place("sd", sds + k) for name, k in _FIELDS.items()},
        spec.POWER: Place("sd", sds + POWER),
        spec.LEVELS_SD: Place("sd", sds + LEVELS),
        spec.DRIFT: Place("smooth", n * drifts + np.arange(n)[:, None]),
        f"{spec.DRIFT}_sd": Place("sd", drift_sds + SMOOTH),
        spec.DRIFT_POWER: Place("sd", drift_sds + POWER),
    }
    places = {name: place for name, place in places.items() if name in model.named_vars}
    log_z = potts_constant(potts.graph, levels, potts.persistence).log_z
    pilot = builder.pilot
    fitted = [centred_design(data, k) @ beta for k, beta in enumerate(pilot.coefficients)]
    centre = np.array(fitted) + pilot.field
    arrays = _layout(potts.lattice, graph, apart, columns, courses)
    blueprint = Blueprint(data, arrays, places, centre, log_z, _log_determinant(graph, apart))
    on_areas = [model[name] for name in (spec.LABEL, *_FIELDS, spec.DRIFT) if name in places]
    for rv in (*builder.priors.created, *on_areas):
        mix_in(rv, Moved, blueprint=blueprint)


def _layout(
    lattice: Lattice, graph: Graph, apart: Floats, columns: Floats, courses: Floats
) -> Layout:
    structure = PrecisionStructure.anchored(graph)
    q = structure.matrix(0.5).tocoo()
    return Layout(
        lattice=lattice,
        area=index(np.arange(columns.shape[1]) % graph.n),
        q_starts=index(np.searchsorted(q.row, np.arange(graph.n + 1))),
        q_columns=index(q.col),
        q_edges=index(edge_numbers(graph, q.row, q.col).clip(0)),
        weights=graph.weights * apart,
        log_spacing=np.log(apart),
        diagonal=structure.base,
        pattern=SparsityPattern.of(graph).arrays,
        columns=np.ascontiguousarray(columns),
        courses=np.vstack([np.ones(courses.shape[1]), courses]).repeat(graph.n, axis=1),
    )


def _log_determinant(graph: Graph, apart: Floats) -> Callable[[Floats], Floats]:
    """log |Q| as a function of the power, up to a constant."""
    structure = PrecisionStructure.anchored(graph)
    at_powers = (structure.with_weights(graph.weights * apart ** (1 - power)) for power in _POWERS)
    return CubicSpline(_POWERS, [SparseCholesky(x.matrix(0.5)).log_determinant for x in at_powers])


@update_for.register
def _plateau_update(op: Moved, model: pm.Model, rv: Tensor) -> Binding:
    blueprint = op.blueprint
    data = blueprint.data
    moved = {rv.name: rv for rv in model.free_RVs if isinstance(rv.owner.op, Moved)}
    _require_movable(model, blueprint, moved)
    needed = [model.logp(), *(model[name] for name in (*blueprint.places, *data.family.parameters))]
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        point = model.initial_point(random_seed=0)
        evaluate = _interpreted(model.value_vars, model.replace_rvs_by_values(needed))
        start = evaluate(*(point[value.name] for value in model.value_vars))
        prior = _prior(blueprint, moved, point)
    spread = np.zeros_like(blueprint.centre) + 0.1 * data.unit[:, None]  # until a pilot chain knows
    rough = Linearisation(_observations(model, data), data.unit, blueprint.centre, spread)
    update = PlateauUpdate(blueprint.layout, prior, rough, blueprint.places, list(moved), start)
    return Binding(update, list(moved.values()), needed)


def _require_movable(model: pm.Model, blueprint: Blueprint, moved: dict[str, Tensor]) -> None:
    """The moves change the fields, and take whatever they do not change to stay as it is."""
    held = [name for name in blueprint.places if name not in moved]
    if fields := [name for name in held if name in (*_FIELDS, spec.DRIFT)]:
        raise ValueError(
            f"A plateau model cannot be sampled with {listing(fields)} held fixed. To take a field "
            f'out, fix its sd at a small value, as in priors={{"{fields[0]}_sd": 0.001}}.'
        )
    for name in held:
        if set(moved.values()) & set(ancestors([model[name]], model.free_RVs)):
            raise ValueError(
                f'"{name}" is computed from another parameter of the plateau model, which its step '
                "cannot follow. Give it a prior of its own, or a fixed value."
            )


def _interpreted(inputs: Sequence[Tensor], outputs: Any) -> Callable[..., Any]:
    mode = Mode(linker="py", optimizer="merge")
    function = pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")
    return np.errstate(all="ignore")(function)


def _observations(model: pm.Model, data: ArealData) -> Observations:
    """With the values that the model has now, which ``pm.observe`` may have changed."""
    numbers = data.to_field(np.arange(data.low.size).reshape(data.low.shape))
    panel, place = np.divmod(numbers[data.to_field(data.has_data)], data.low.shape[1])
    low, high, exposure = (array[panel, place] for array in (data.low, data.high, data.exposure))
    values = _interpreted([], model.rvs_to_values[model[layout.OBSERVED]])().ravel()
    low, high = (np.where(high > low, ends, values) for ends in (low, high))
    return Observations(data.family, place, panel, low, high, exposure, np.ones(len(low)))


def _prior(blueprint: Blueprint, moved: dict[str, Tensor], point: dict[str, Floats]) -> Prior:
    """Read the model's own priors, whether they are the defaults or the user's."""
    unit = blueprint.data.unit
    columns = blueprint.layout.columns
    levels = len(blueprint.places[spec.LEVELS].positions)
    # A step that changes the predictor by a tenth of a unit.
    steps = np.outer(0.1 * unit, 1 / np.r_[np.ones(levels), np.abs(columns).max(axis=1)])
    free = np.zeros(steps.shape, dtype=bool)
    mean = np.zeros(steps.shape)
    precision = np.zeros(steps.shape)
    log_units = np.tile(np.log(unit), len(blueprint.layout.courses))
    log_sds = np.outer(log_units, np.arange(LEVELS + 1) != POWER)[..., None] + _LOG_SDS
    free_sd = np.zeros(log_sds.shape[:2], dtype=bool)
    sd_density = np.zeros(log_sds.shape)
    strengths = STRENGTHS
    strength_density = np.zeros(len(strengths))

    for name, (array, positions) in blueprint.places.items():
        if name not in moved:
            continue
        if name == spec.LEVELS and spec.LEVELS_SD in blueprint.places:
            free.put(positions, True)
            precision.put(positions, 1)
        elif array == "effects":
            value = pt.tensor(shape=positions.shape)
            total = _interpreted([value], pm.logp(moved[name], value).sum())
            means, precisions = normal_prior(total, point[name], steps.take(positions))
            free.put(positions, True)
            mean.put(positions, means)
            precision.put(positions, precisions)
        elif array == "sd":
            entries = np.unravel_index(positions, free_sd.shape)
            free_sd[entries] = True
            grid = np.moveaxis(np.exp(log_sds[entries]), -1, 0)
            on_grid = _interpreted([], pm.logp(moved[name], grid))()
            sd_density[entries] = widened(np.moveaxis(on_grid, 0, -1))
        elif array == "strength":
            # On a large map the strength can lie hard against an end of its prior.
            value = pt.vector()
            log_density = _interpreted([value], pm.logp(moved[name], value))
            strengths = grid_on_support(log_density, STRENGTHS)
            strength_density = widened(log_density(strengths))
    strength_density -= np.interp(strengths, STRENGTHS, blueprint.log_z)
    powers = np.exp(_LOG_SDS)
    half = blueprint.log_determinant(powers.clip(max=_POWERS[-1])) / 2
    sd_density[:, POWER] += widened(np.where(powers <= _POWERS[-1], half, -np.inf))
    # A label that no area has needs a proper prior for its level, if only to propose one from.
    flat = free[:, :levels] & (precision[:, :levels] == 0)
    precision[:, :levels] += flat / unit[:, None] ** 2
    of_sds = (free_sd, log_sds, sd_density)
    of_strength = (spec.STRENGTH in moved, strengths, strength_density)
    return Prior(spec.LABEL in moved, free, mean, precision, *of_sds, *of_strength)


class PlateauStep(UpdateStep):
    """`PlateauUpdate` for ``pm.sample``."""

    name = "plateau"
    kind = Moved
    default_blocked = True
    stats_dtypes_shapes = scalars(PlateauUpdate.statistics)
    _is_new = True

    def reset_tuning(self) -> None:
        """PyMC calls this before each chain that reuses the step."""
        self._is_new = True

    def apply(self, position: Position) -> dict[str, float]:
        """PyMC jitters no variable of this step, so each chain first disperses itself."""
        if self._is_new:
            self._is_new = False
            self._update.disperse(position)
        return super().apply(position)


STEP_METHODS.insert(0, PlateauStep)  # of several ideal steps, PyMC takes the first
