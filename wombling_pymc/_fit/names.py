"""Which model and family some constants belong to."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from wombling_pymc import layout

Constants: TypeAlias = Mapping[Any, Any]
"""What a model stores, by name: a fit's ``constant_data``, or the same from its model."""

_VARIANTS = {"edge_iid": "edge_car", "shared_car": "shared", "se_shared_car": "se_shared"}
"""Names that older fits have for one option of a factory."""


def constants_in(model: Any) -> Constants:
    """What a ``pm.Model`` of ours, or any copy of it, will store in its fits."""
    if layout.NAMED not in model.named_vars:
        return {}
    arrays = {v.name: v.data for v in model.data_vars if hasattr(v, "data")}
    labels = layout.MODEL_NAME, layout.FAMILY_NAME, layout.TERMS
    return arrays | {dim: model.coords[dim] for dim in labels if dim in model.coords}


def family_name(constants: Constants) -> str | None:
    """None for a model that is written in plain PyMC."""
    if layout.FAMILY_NAME in constants:
        return str(np.ravel(constants[layout.FAMILY_NAME])[0])
    return layout.FAMILIES[int(constants[layout.FAMILY])] if layout.FAMILY in constants else None


def model_name(constants: Constants) -> str | None:
    """None for a model that is written in plain PyMC."""
    name = stored_model_name(constants)
    return name and _VARIANTS.get(name, name)


def stored_model_name(constants: Constants) -> str | None:
    """As the fit has it."""
    if layout.MODEL_NAME in constants:
        return str(np.ravel(constants[layout.MODEL_NAME])[0])
    # Earlier fits hold a position instead, and those of point processes not even that.
    if family_name(constants) == "point_process":
        return "predictive_point_process" if "knot_xy" in constants else "areal_point_process"
    return layout.MODELS[int(constants[layout.MODEL])] if layout.MODEL in constants else None
