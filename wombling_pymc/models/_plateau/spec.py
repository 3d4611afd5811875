"""How to sample the plateau model, and how to read its fits."""

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit.names import Constants
from wombling_pymc._fit.spec import AREA_SCALES, ModelSpec, SamplerSettings, Scale

# Its variables, and then their dimensions.
LABEL = "label"
STRENGTH = "strength"
HEIGHTS = "levels"
HEIGHTS_SD = "levels_sd"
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


def _settings(constants: Constants) -> SamplerSettings:
    """The sds follow the labels, which take longer to change as a whole on a larger map."""
    n = len(constants[layout.LOW])
    return {"tune": 100 * int(np.clip(round(n / 100), 1, 6))}


PLATEAU = ModelSpec(
    "plateau",
    mark=layout.LEAST_STEP,
    scales=AREA_SCALES | {layout.STEP: Scale(layout.STEP, least=layout.LEAST_STEP)},
    default_scale=layout.STEP,
    settings=_settings,
    events=(CLIFF,),
    # The labels and the fields trade the same variance slowly, while their sum is known well.
    nuisance=(
        *(layout.STEP, "n_cliffs", STRENGTH, HEIGHTS_SD, POWER, DRIFT_POWER),
        *(name + end for name in (SMOOTH, NOISE, FLUCTUATION, DRIFT) for end in ("", "_sd")),
    ),
    unidentified=(LABEL, HEIGHTS),
    takes_periods=True,
)
