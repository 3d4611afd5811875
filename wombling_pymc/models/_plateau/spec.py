"""How to sample the plateau model, and how to read its fits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit.conditionals import Conditional, Effects, along_places
from wombling_pymc._fit.names import Constants
from wombling_pymc._fit.spec import AREA_SCALES, Mixture, ModelSpec, SamplerSettings, Scale
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography import Graph

# Its variables, and then their dimensions.
LABEL = "label"
STRENGTH = "strength"
LEVELS = "levels"
LEVELS_SD = "levels_sd"
SMOOTH = "structured"
POWER = "distance_power"
SPACING = "spacing"
NOISE = "unstructured"
LAND_MASS = "land_mass"
FLUCTUATION = "fluctuation"
DRIFT = "drift"
DRIFT_POWER = "drift_distance_power"
TREND_MODES = "trend_modes"
PERSISTENCE = "persistence"
CLIFF = "cliff"
LABELS = "label_number"
LAND_MASSES = "land_mass_number"
MODES = "trend_mode_number"
COURSES = "drift_course"
DRIFTS = "drift_number"  # each course of each outcome

_NO_EFFECT = 1e-4
"""As a share of the least step: the sd of an effect that is too small to matter."""


def _conditional(effects: Effects) -> Conditional:
    """A cell's own effects move, and its label stays. In time, its area's fields stay too."""
    if FLUCTUATION in effects.draws:
        return Conditional(effects.field(FLUCTUATION), effects.each(f"{FLUCTUATION}_sd") ** 2)
    if effects.n_periods > 1:
        variance = (_NO_EFFECT * effects.each(layout.LEAST_STEP)) ** 2
        return Conditional(np.zeros(effects.field(layout.STEP).shape), variance)
    kept: Floats | float = 1.0
    if SPACING in effects.constants:
        kept = effects.array(SPACING)[..., None] ** (1 - effects.each(POWER))
    anchor = PrecisionStructure.anchored(effects.graph).base[:, None]
    pull, degree = effects.pull_and_degree(effects.field(SMOOTH), kept)
    diagonal = degree + anchor
    deviation = (pull + anchor * effects.field(SMOOTH)) / diagonal
    variance = effects.each(f"{SMOOTH}_sd") ** 2 / diagonal
    if NOISE not in effects.draws:
        return Conditional(deviation, variance)
    return Conditional(
        deviation + effects.field(NOISE), variance + effects.each(f"{NOISE}_sd") ** 2
    )


def _each_label(effects: Effects) -> Iterator[tuple[Floats, Conditional]]:
    """An area's label bears on its count more than its fields do, so LOO sums over the labels."""
    ends = (effects.constants[name] for name in (layout.BORDER_LEFT, layout.BORDER_RIGHT))
    borders = Graph.from_pairs(effects.graph.n, *ends)
    label = effects.field(LABEL)
    levels = effects.array(LEVELS)
    levels = levels.reshape(*levels.shape[:2], -1)
    outcomes = levels.shape[2]
    levels = levels.repeat(effects.n_periods, axis=2)
    persistence = np.ravel(effects.constants.get(PERSISTENCE, 0.0))
    drawn = _conditional(effects)
    for k in range(levels.shape[1]):
        shift = effects.field(layout.STEP) - levels[:, k, None]
        prior = replace(drawn, deviation=drawn.deviation + shift)
        # The area's other outcomes keep their risks, which say something of the label.
        densities = prior.log_density().reshape(*label.shape[:2], outcomes, -1)
        others = densities.sum(axis=2, keepdims=True) - densities
        has_it = label == k
        pull = effects.each(STRENGTH) * along_places(borders.adjacency, has_it)
        pull += persistence * np.roll(has_it, 1, axis=2) + np.roll(persistence * has_it, -1, axis=2)
        yield (pull[:, :, None] + others).reshape(shift.shape), prior


def _mixture(graph: Graph, constants: Constants) -> Mixture | None:
    return None if LABEL in constants else _each_label  # pm.do can fix the labels


def _settings(constants: Constants) -> SamplerSettings:
    """The sds follow the labels, which take longer to change as a whole on a larger map."""
    n = len(constants[layout.LOW])
    return {"tune": 100 * int(np.clip(round(n / 100), 1, 6))}


PLATEAU = ModelSpec(
    "plateau",
    _conditional,
    mixture=_mixture,
    scales=AREA_SCALES | {layout.STEP: Scale(layout.STEP, least=layout.LEAST_STEP)},
    default_scale=layout.STEP,
    most_areas=5000,  # chains must grow longer with the map, while each move grows dearer
    settings=_settings,
    events=(CLIFF,),
    unidentified=(LABEL, LEVELS),
    takes_periods=True,
    auxiliary=TREND_MODES,
)
