"""The point processes with two marks, and truths drawn by dense algebra outside the models."""

from collections.abc import Callable, Iterator
from typing import Any

import geopandas as gpd
import numpy as np
import pymc as pm
import shapely
from scipy import stats
from scipy.spatial.distance import cdist

import wombling_pymc as wp
from wombling_pymc._util.typing import Floats

TITLES = ("Intercept", "sd", "Spatial effect", "Case effect", "One residual", "Effective range")
MODELS = {
    "areal_point_process": None,
    "predictive_point_process": (0.5, 0.5),
    "estimated_range": (0.3, 0.9),
}
"""The bounds of the effective range, as shares of the map's diameter."""

MARKS, LEVEL, SPREAD, DEGREES, SCALE = ("a", "b"), -5.5, 0.3, 8, 1.0
AREAS = wp.datasets.grid(4, 4).with_columns(people=1000)
KNOTS = np.array([(x, y) for x in (0.5, 2, 3.5) for y in (0.5, 2, 3.5)])
TERMS: dict[str, Any] = {
    "population": "people",
    "covariates": {"east": lambda points: points.x - 2},
    "case_covariates": {"stage": ["early", "late"]},
}
PRIORS = {
    "intercept": pm.Normal.dist(LEVEL, SPREAD),
    "coefficients": pm.Normal.dist(0, SPREAD),
    "precision": wp.distributions.Wishart.dist(DEGREES, SCALE * np.eye(2)),
}


def quantities(posterior: Any) -> Floats:
    """Those of the first mark. The residual is that of the first knot, or else the first area."""
    residual = "knot_values" if "knot_values" in posterior else "field"
    names = ("intercept", "sd", "coefficients", residual, "effective_range")
    columns = [
        posterior[name].to_numpy().reshape(posterior.sizes["draw"], -1)
        for name in names
        if name in posterior
    ]
    return np.hstack([draws[:, : 2 if k == 2 else 1] for k, draws in enumerate(columns)])


def trials(name: str, count: int, rng: np.random.Generator) -> Iterator[tuple[Floats, pm.Model]]:
    """True quantities, each with a model of the pattern that they gave."""
    shares = MODELS[name]
    for _ in range(count):
        covariance = np.linalg.inv(stats.wishart(DEGREES, SCALE * np.eye(2)).rvs(random_state=rng))
        intercept, slopes = rng.normal(LEVEL, SPREAD, 2), rng.normal(0, SPREAD, (2, 2))
        reach = np.exp(rng.uniform(*np.log(shares))) * np.hypot(4, 4) if shares else None
        values, residual = _smooth(covariance, reach, rng) if reach else _tiled(covariance, rng)
        cases = wp.points.simulate(
            AREAS,
            intercept=dict(zip(MARKS, intercept, strict=True)),
            coefficients=dict(zip(("east", "stage[late]"), slopes, strict=True)),
            residual=residual,
            random_seed=rng,
            **TERMS,
        )
        truth = [intercept[0], np.sqrt(covariance[0, 0]), *slopes[:, 0], values[0, 0]]
        estimated = [reach] if name == "estimated_range" else []
        yield np.array(truth + estimated), _model(cases, shares)


def _model(cases: gpd.GeoDataFrame, shares: tuple[float, float] | None) -> pm.Model:
    options = TERMS | {"mark": "mark", "priors": PRIORS}
    if shares is None:
        return wp.models.areal_point_process(AREAS, cases, **options)
    options |= {"range_share": shares if shares[0] < shares[1] else shares[0]}
    knots = gpd.GeoSeries(shapely.points(KNOTS))
    return wp.models.predictive_point_process(AREAS, cases, knots=knots, **options)


Residual = tuple[Floats, Callable[[gpd.GeoSeries], Floats]]


def _draw(within: Floats, between: Floats, rng: np.random.Generator) -> Floats:
    joint = np.kron(within, between)
    return rng.multivariate_normal(np.zeros(len(joint)), joint).reshape(-1, 2)


def _tiled(covariance: Floats, rng: np.random.Generator) -> Residual:
    values = _draw(np.linalg.pinv(AREAS.graph.laplacian.toarray()), covariance, rng)
    centres = AREAS.table.centroid.get_coordinates()
    return values, lambda points: values[cdist(points.get_coordinates(), centres).argmin(axis=1)]


def _smooth(covariance: Floats, reach: float, rng: np.random.Generator) -> Residual:
    def correlation(xy: Any) -> Floats:
        return 0.05 ** (cdist(xy, KNOTS) / reach)

    values = _draw(correlation(KNOTS), covariance, rng)
    weights = np.linalg.solve(correlation(KNOTS), values)
    return values, lambda points: correlation(points.get_coordinates()) @ weights
