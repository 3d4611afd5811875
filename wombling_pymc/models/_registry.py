"""How each model's results are shown. Find a model's spec from its name, its fit or its model."""

from dataclasses import replace
from functools import cache

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit import borders, draws, metrics
from wombling_pymc._fit.names import Constants, model_name
from wombling_pymc._fit.spec import AREA_SCALES, ModelSpec, Scale
from wombling_pymc._util.typing import Fit

PLAIN = ModelSpec("own", has_cuts=True, settings=lambda constants: {})
"""A model in plain PyMC. The manual tells users to call their random edges ``cut``."""

_SHARED_SCALES = AREA_SCALES | {
    "shared": Scale(
        layout.SHARED, common=True, term=lambda of: of(layout.FIELD) - of(layout.SPECIFIC)
    ),
    "specific": Scale(layout.SPECIFIC, term=lambda of: of(layout.SPECIFIC)),
}

_DISSIMILARITY = ModelSpec(
    "dissimilarity",
    has_cuts=True,
    default_rule="cut",
    takes_periods=True,
    check=metrics.warn_about_the_bound,
    tables={"Metrics": metrics.metrics},
    auxiliary="alpha_noise|alpha_quantile",
)

_AREAL = [
    *map(ModelSpec, ["iid", "car", "leroux", "proper_car", "bym2", "miar", "multi_iid"]),
    ModelSpec("space_time", takes_periods=True, auxiliary=r".*_modes.*"),
    ModelSpec("gmcar", auxiliary=r"bridge_\d+"),
    ModelSpec("shared", scales=_SHARED_SCALES),
    ModelSpec("site_edge", has_cuts=True, takes_periods=True),
    ModelSpec("se_miar", has_cuts=True, takes_periods=True),
    ModelSpec("se_shared", has_cuts=True, scales=_SHARED_SCALES, takes_periods=True),
    _DISSIMILARITY,
    ModelSpec(
        "edge_car",
        place=layout.BORDER,
        scales={
            "relative_risk": Scale(layout.EDGE_DIFFERENCE, np.exp, tail_area=borders.beyond_noise),
            "residual": Scale(layout.EDGE_EFFECT, np.exp),
        },
        likelihood=borders.OnBorders.from_fit,
    ),
]


@cache
def specs() -> dict[str, ModelSpec]:
    """The specs of all factories, by name."""
    from wombling_pymc.models._gaussian_process.spec import GAUSSIAN_PROCESS
    from wombling_pymc.models._plateau.spec import PLATEAU
    from wombling_pymc.models._point_process.spec import AREAL, PREDICTIVE

    return {spec.name: spec for spec in (*_AREAL, PLATEAU, GAUSSIAN_PROCESS, AREAL, PREDICTIVE)}


def spec_in(constants: Constants) -> ModelSpec:
    """The spec that some stored constants name. A user's own model is read by its record alone."""
    name = model_name(constants)
    if name is None:
        return PLAIN
    if name in specs():
        return specs()[name]
    if layout.TERMS not in constants:
        raise ValueError(
            f'This is a fit of the model "{name}", which this version of wombling_pymc does not '
            "have. Upgrade the package."
        )
    if layout.ALPHA_BOUND in constants:
        return replace(_DISSIMILARITY, name=name)
    return ModelSpec(name, has_cuts=True)


def spec_of(fit: Fit) -> ModelSpec:
    """The spec of a fit's model."""
    draws.posterior_of(fit)
    return spec_in(draws.constants_of(fit))
