"""A small marked pattern, and fits of it at arbitrary parameters that need no compiler."""

from functools import cache

import geopandas as gpd
import numpy as np
import shapely

import wombling_pymc as wp
from wombling_pymc._compiler.interpreter import evaluate, starting_values
from wombling_pymc.sampling._engine.results import assemble

AREAS = wp.datasets.grid(3, 4).with_columns(
    people=np.arange(12) * 40.0 + 200, poor=np.cos(np.arange(12))
)
CLINIC = gpd.GeoSeries([shapely.Point(1, 1)])
TERMS = {
    "population": "people",
    "covariates": ["poor", wp.points.distance_to(CLINIC)],
    "case_covariates": {"age": (20, 80), "sex": {"f": 0.6, "m": 0.4}},
    "interactions": [("age", "distance"), ("poor", "sex")],
}
CASES = wp.points.simulate(
    AREAS,
    intercept={"a": -3, "b": -3.5},
    coefficients={"age": 0.02, "poor": 0.3},
    residual=lambda points: np.tanh(points.x - 2),
    random_seed=0,
    **TERMS,
)


def at_random(model, rng):
    """Values for the sampler's own variables, near the bulk of the posterior."""
    starts = starting_values(model, model.free_RVs, 0)
    pairs = zip(model.free_RVs, starts, strict=True)
    return {model.rvs_to_values[rv]: x + rng.normal(0, 0.5, x.shape) for rv, x in pairs}


def values_of(model, point):
    """Every named variable at a point."""
    named = [*model.free_RVs, *model.deterministics, *model.potentials]
    found = evaluate(model.replace_rvs_by_values(named), point)
    return {variable.name: value for variable, value in zip(named, found, strict=True)}


def arbitrary_fit(model, draws=6):
    rng = np.random.default_rng(0)
    rows = [values_of(model, at_random(model, rng)) for _ in range(draws)]
    arrays = {("posterior", name): np.array([[row[name] for row in rows]]) for name in rows[0]}
    return assemble(model, arrays, {})


@cache
def smooth_model(kernel="matern52", range_share=0.5):
    options = {"kernel": kernel, "range_share": range_share, "integration_points": 601}
    return wp.models.predictive_point_process(
        AREAS, CASES, mark="mark", knots=12, **options, **TERMS
    )


@cache
def tiled_model():
    return wp.models.areal_point_process(AREAS, CASES, mark="mark", integration_points=601, **TERMS)


@cache
def smooth_fit(*options):
    return arbitrary_fit(smooth_model(*options))


@cache
def tiled_fit():
    return arbitrary_fit(tiled_model())
