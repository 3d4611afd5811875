"""A whole model in one file: a proper CAR with a fixed spatial dependence."""

from wombling_pymc._building.builder import areal_model
from wombling_pymc._building.data import ArealData
from wombling_pymc._fit.conditionals import Conditional, along_places
from wombling_pymc._fit.spec import ModelSpec, usual_settings_with
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc.distributions import ProperCAR

ALPHA = 0.9


def conditional(effects):
    field = effects.field("field")
    degree = effects.graph.degree[:, None]
    mean = ALPHA * along_places(effects.graph.adjacency, field) / degree
    return Conditional(field - mean, 1 / (effects.each("precision") * degree))


SPEC = ModelSpec("proper_car", conditional, settings=usual_settings_with(draws=1200))


def proper_car(areas, outcome, expected=None, covariates=(), family="poisson", priors=None):
    data = ArealData.read(areas, outcome, expected, covariates, family)
    structure = PrecisionStructure.proper(areas.graph)
    with areal_model(SPEC, areas, data, priors, structure, rho=ALPHA) as builder:
        options = {"preconditioner": builder.preconditioner, "dims": builder.dims}
        builder.observe(
            ProperCAR("field", areas.graph, builder.precision(), alpha=ALPHA, **options)
        )
    return builder.model
