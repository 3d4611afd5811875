"""How to sample the plateau model, and how to read its fits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wombling_pymc import layout
from wombling_pymc._families import family_named
from wombling_pymc._fit.conditionals import Conditional, Effects, along_places
from wombling_pymc._fit.names import Constants, family_name
from wombling_pymc._fit.spec import AREA_SCALES, Mixture, ModelSpec, SamplerSettings, Scale
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography import Graph

# Its variables, and then their dimensions.
LABEL = "label"
STRENGTH = "strength"
LEVELS = "levels"
SMOOTH = "structured"
NOISE = "unstructured"
LAND_MASS = "land_mass"
CLIFF = "cliff"
LABELS = "label_number"
LAND_MASSES = "land_mass_number"


def _conditional(effects: Effects) -> Conditional:
    """Both fields of an area move, and its label stays."""
    precision = PrecisionStructure.anchored(effects.graph).matrix(0.5) * 2
    diagonal = precision.diagonal()[:, None]
    deviation = along_places(precision, effects.field(SMOOTH)) / diagonal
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
    drawn = _conditional(effects)
    for k in range(levels.shape[1]):
        shift = effects.field(layout.STEP) - levels[:, k, None]
        prior = replace(drawn, deviation=drawn.deviation + shift)
        # The area's other outcomes keep their risks, which say something of the label.
        densities = prior.log_density()
        others = densities.sum(axis=2, keepdims=True) - densities
        yield effects.each(STRENGTH) * along_places(borders.adjacency, label == k) + others, prior


def _mixture(graph: Graph, constants: Constants) -> Mixture | None:
    return None if LABEL in constants else _each_label  # pm.do can fix the labels


def _settings(constants: Constants) -> SamplerSettings:
    """The sds follow the labels, which take longer to change as a whole on a larger map."""
    n = len(constants[layout.LOW])
    thin = int(np.clip(round(n / 100), 1, 6))
    has_own = family_named(str(family_name(constants))).parameters  # they move less often
    return {"tune": 100 * thin, "thin": max(thin, 2 if has_own else 1)}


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
)
