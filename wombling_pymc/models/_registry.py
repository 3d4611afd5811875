"""Find a model's spec from its name, its fit or its ``pm.Model``."""

import pkgutil
from functools import cache
from importlib import import_module
from typing import Any

from wombling_pymc import layout, models
from wombling_pymc._fit import draws
from wombling_pymc._fit.names import Constants, model_name
from wombling_pymc._fit.spec import ModelSpec
from wombling_pymc._util.typing import Fit

OWN = ModelSpec("own", conditional=None, has_cuts=True, settings=lambda constants: {})
"""A model of the user's own. The manual tells them to call their random edges ``cut``."""


@cache
def specs() -> dict[str, ModelSpec]:
    """The specs of all folders here, by name."""
    homes = [found.name for found in pkgutil.iter_modules(models.__path__) if found.ispkg]
    modules = [import_module(f"{models.__name__}.{home}.spec") for home in homes]
    found = [spec for module in modules for spec in vars(module).values()]
    return {spec.name: spec for spec in found if isinstance(spec, ModelSpec)}


def spec_in(constants: Constants) -> ModelSpec:
    """The spec that some stored constants name."""
    name = model_name(constants)
    if name is not None and name not in specs():
        raise ValueError(
            f'This is a fit of the model "{name}", which this version of wombling_pymc does not '
            "have. Upgrade the package."
        )
    return OWN if name is None else specs()[name]


def spec_of(fit: Fit) -> ModelSpec:
    """The spec of a fit's model."""
    draws.posterior_of(fit)
    return spec_in(draws.constants_of(fit))


def constants_in(model: Any) -> Constants:
    """What a factory's ``pm.Model``, or any copy of it, will store in its fits."""
    if layout.NAMED not in model.named_vars:
        return {}
    arrays = {v.name: v.data for v in model.data_vars if hasattr(v, "data")}
    return arrays | {dim: model.coords[dim] for dim in (layout.MODEL_NAME, layout.FAMILY_NAME)}
