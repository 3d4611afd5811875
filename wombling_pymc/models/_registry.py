"""How each model's results are shown. What the model stores decides, and not its name."""

from dataclasses import replace
from functools import cache

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit import borders, draws, metrics
from wombling_pymc._fit.expressions import Expression
from wombling_pymc._fit.names import Constants, model_name
from wombling_pymc._fit.spec import AREA_SCALES, ModelSpec, Scale
from wombling_pymc._fit.terms import TermRecord, recorded_terms
from wombling_pymc._util.typing import Fit

PLAIN = ModelSpec("own", has_cuts=True, settings=lambda constants: {})
"""A model in plain PyMC. The manual tells users to call their random edges ``cut``."""

_DISSIMILARITY = ModelSpec(
    "dissimilarity",
    mark=layout.ALPHA_BOUND,
    has_cuts=True,
    default_rule="cut",
    takes_periods=True,
    check=metrics.warn_about_the_bound,
    tables={"Metrics": metrics.metrics},
    auxiliary="alpha_noise|alpha_quantile",
)
_ON_BORDERS = ModelSpec(
    "edge_car",
    mark=layout.EDGE_OBSERVED,
    place=layout.BORDER,
    scales={
        "relative_risk": Scale(layout.EDGE_DIFFERENCE, np.exp, tail_area=borders.beyond_noise),
        "residual": Scale(layout.EDGE_EFFECT, np.exp),
    },
    likelihood=borders.OnBorders.from_fit,
)


@cache
def specs() -> dict[str, ModelSpec]:
    """Those of the factories by name, for the command line and for fits that record no terms."""
    from wombling_pymc.models._gaussian_process.spec import GAUSSIAN_PROCESS
    from wombling_pymc.models._plateau.spec import PLATEAU
    from wombling_pymc.models._point_process.spec import AREAL, PREDICTIVE

    usual = ["iid", "car", "leroux", "proper_car", "bym2", "miar", "multi_iid", "gmcar"]
    found = [
        *map(ModelSpec, usual),
        ModelSpec("space_time", takes_periods=True),
        ModelSpec("site_edge", has_cuts=True, takes_periods=True),
        ModelSpec("se_miar", has_cuts=True, takes_periods=True),
        ModelSpec("shared", scales=_with_components()),
        ModelSpec("se_shared", scales=_with_components(), has_cuts=True, takes_periods=True),
        *(_DISSIMILARITY, _ON_BORDERS, PLATEAU, GAUSSIAN_PROCESS, AREAL, PREDICTIVE),
    ]
    return {spec.name: spec for spec in found}


def spec_in(constants: Constants) -> ModelSpec:
    """The spec that some stored constants call for."""
    if (name := model_name(constants)) is None:
        return PLAIN
    if (terms := recorded_terms(constants)) is not None:
        marked = (spec for spec in specs().values() if spec.mark in constants)
        spec = next(marked, ModelSpec(name, has_cuts=any(term.may_be_cut for term in terms)))
        return replace(spec, name=name, scales={**spec.scales, **_components_in(terms)})
    if name not in specs():
        raise ValueError(
            f'This is a fit of the model "{name}", which this version of wombling_pymc does not '
            "have. Upgrade the package."
        )
    return specs()[name]


def _components_in(terms: list[TermRecord]) -> dict[str, Scale]:
    """The scales of a shared-component model, if these terms make one."""
    # With a convolution, each component is the sum of a structured and an unstructured term.
    loadings = {x.field.removesuffix("_structured"): x.loadings for x in terms if not x.has_design}
    shared = loadings.get(layout.SHARED)
    is_shared = shared is not None and (layout.SPECIFIC, None) in loadings.items()
    return _with_components(shared) if is_shared else {}


def _with_components(loadings: Expression = "all_loadings") -> dict[str, Scale]:
    """The scales of a shared-component model."""
    return AREA_SCALES | {
        "shared": Scale(layout.SHARED, is_term=True, loadings=loadings),
        "specific": Scale(layout.SPECIFIC, is_term=True),
    }


def spec_of(fit: Fit) -> ModelSpec:
    """The spec of a fit's model."""
    draws.posterior_of(fit)
    return spec_in(draws.constants_of(fit))
