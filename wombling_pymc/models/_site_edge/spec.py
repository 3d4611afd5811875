"""How to sample the site-edge models, and how to read their fits."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from wombling_pymc import layout
from wombling_pymc._fit.conditionals import Conditional, CutChange, Effects
from wombling_pymc._fit.names import Constants
from wombling_pymc._fit.spec import (
    MOST_AREAS_WITH_RANDOM_EDGES,
    Mixture,
    ModelSpec,
)
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography import Graph
from wombling_pymc.models._multivariate import spec as multivariate


def _site_edge(effects: Effects) -> Conditional:
    return effects.leroux(layout.FIELD, effects.each("precision"), effects.kept())


def _se_miar(effects: Effects) -> Conditional:
    return multivariate.correlated(effects, effects.leroux(layout.FIELD, 1, effects.kept()))


def _se_shared(effects: Effects) -> Conditional:
    theta = effects.leroux(layout.SHARED, effects.each("shared_precision"), effects.kept())
    return multivariate.loaded(effects, theta, multivariate.independent_residuals(effects))


def _se_shared_car(effects: Effects) -> Conditional:
    theta = effects.leroux(layout.SHARED, effects.each("shared_precision"), effects.kept())
    uncut = replace(effects, cut_change=CutChange())
    precision = effects.each("specific_precision")
    own = uncut.with_levels(uncut.intrinsic(layout.SPECIFIC, precision), layout.SPECIFIC, precision)
    return multivariate.loaded(effects, theta, own)


def _mixture(
    conditional: Callable[[Effects], Conditional],
    field: str,
    precision: str,
    graph: Graph,
    constants: Constants,
) -> Mixture | None:
    """Cuts stay as drawn in a fit without their prior, or if rounding would spoil determinants."""
    if layout.BINDING not in constants or 1 - float(constants["rho"]) < 1e-6 * graph.weights.max():
        return None
    from wombling_pymc.models._site_edge.cut_patterns import CutPrior  # it loads numba

    cuts = CutPrior(graph, constants, field, precision)

    def each_pattern(effects: Effects) -> Iterator[tuple[Floats, Conditional]]:
        """Each is weighed with the area's effect integrated out."""
        for log_density, cut_change in cuts.around_areas(effects):
            prior = conditional(replace(effects, cut_change=cut_change))
            yield log_density - prior.log_density(), prior

    return each_pattern


def _spec(
    name: str,
    conditional: Callable[[Effects], Conditional],
    field: str = layout.FIELD,
    precision: str = "precision",
    **more: Any,
) -> ModelSpec:
    """`field` and `precision` name what the cuts act on."""
    return ModelSpec(
        name,
        conditional,
        mixture=partial(_mixture, conditional, field, precision),
        has_cuts=True,
        most_areas=MOST_AREAS_WITH_RANDOM_EDGES,
        **more,
    )


SITE_EDGE = _spec("site_edge", _site_edge)
SE_MIAR = _spec("se_miar", _se_miar)
SE_SHARED = _spec(
    "se_shared", _se_shared, layout.SHARED, "shared_precision", scales=multivariate.SHARED_SCALES
)
SE_SHARED_CAR = _spec(
    "se_shared_car",
    _se_shared_car,
    layout.SHARED,
    "shared_precision",
    scales=multivariate.SHARED_SCALES,
)
