"""Which model and family some constants belong to."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from wombling_pymc import layout

Constants: TypeAlias = Mapping[Any, Any]
"""What a factory stores, by name: a fit's ``constant_data``, or the same from its model."""


def family_name(constants: Constants) -> str | None:
    """None for a model of the user's own."""
    if layout.FAMILY_NAME in constants:
        return str(np.ravel(constants[layout.FAMILY_NAME])[0])
    return layout.FAMILIES[int(constants[layout.FAMILY])] if layout.FAMILY in constants else None


def model_name(constants: Constants) -> str | None:
    """None for a model of the user's own."""
    if layout.MODEL_NAME in constants:
        return str(np.ravel(constants[layout.MODEL_NAME])[0])
    # Earlier fits hold a position instead, and those of point processes not even that.
    if family_name(constants) == "point_process":
        return "predictive_point_process" if "knot_xy" in constants else "areal_point_process"
    return layout.MODELS[int(constants[layout.MODEL])] if layout.MODEL in constants else None
