"""Draw a marked Poisson pattern by thinning."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from wombling_pymc._design import columns
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography import Areas
from wombling_pymc.points._inputs.case_covariates import CaseCovariates, read_case_covariates
from wombling_pymc.points._inputs.integration import quadrature, scatter
from wombling_pymc.points._inputs.region import Covariates, Region, Surface
from wombling_pymc.points._inputs.terms import IntensityTerms

Residual = Callable[[Floats, Ints], Floats]
"""From planar points and their areas, the residual with the axes (point, mark or 1)."""

_PROBES_PER_AREA = 40
_MOST_PROPOSALS = 20_000_000

_HEADROOM = 1.5  # over the highest rate seen: a few wasted proposals cost less than a new start


def simulate(
    areas: Areas,
    *,
    population: str,
    intercept: float | Mapping[str, float],
    coefficients: Mapping[str, float | Sequence[float]] | None = None,
    covariates: Covariates = (),
    case_covariates: CaseCovariates = (),
    interactions: Sequence[tuple[str, str]] = (),
    residual: str | Sequence[str] | Surface | None = None,
    mark: str = "mark",
    random_seed: int | np.random.Generator | None = None,
) -> gpd.GeoDataFrame:
    """Simulate cases from a point process with known parameters.

    Parameters
    ----------
    areas, population, covariates, case_covariates, interactions
        As for `models.predictive_point_process`. The levels or range of each case covariate must
        be stated.
    intercept : float or dict
        The log of the number of cases per person; by mark for a marked pattern.
    coefficients : dict, optional
        By label, such as ``"age"``, ``"sex[male]"`` or ``"age:distance"``: one value, or one for
        each mark. Those left out are 0.
    residual : optional
        The residual surface: a column of the areas or a function of points, common to the marks;
        or a column for each mark, or a function that returns one for each.
    mark : str
        The name of the column of marks.
    random_seed : int or Generator, optional

    Returns
    -------
    GeoDataFrame
        A point for each case in the map's CRS, with its ``area``, mark and case covariates.

    Examples
    --------
    >>> import numpy as np, wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4).with_columns(people=1000)
    >>> cases = wp.points.simulate(
    ...     areas, population="people", intercept=np.log(0.01), random_seed=1,
    ...     residual=lambda points: 1.0 * (points.x > 2),
    ... )
    >>> bool((cases.geometry.x > 2).mean() > 0.6)
    True
    """
    region = Region(areas, population, covariates)
    terms = IntensityTerms(region.labels, read_case_covariates(case_covariates, None), interactions)
    marks = list(intercept) if isinstance(intercept, Mapping) else None
    first = list(intercept.values()) if isinstance(intercept, Mapping) else [intercept]
    theta = _coefficient_table(terms, first, coefficients or {})
    surface = _residual(region, residual, len(theta))
    rng = np.random.default_rng(random_seed)
    return draw_pattern(region, terms, theta, surface, mark, marks, rng)


def draw_pattern(
    region: Region,
    terms: IntensityTerms,
    theta: Floats,
    residual: Residual,
    mark: str | None,
    marks: list[str] | None,
    rng: np.random.Generator,
) -> gpd.GeoDataFrame:
    """Draw the places and marks, and then each case's covariates given those."""

    def rates(xy: Floats, area: Ints) -> Floats:
        log_rate = terms.log_rate(theta, region.design(xy, area)).T + residual(xy, area)
        return np.broadcast_to(np.exp(log_rate), (len(xy), len(theta)))

    xy, area, rate = _thin(region, rates, rng)
    kind = rng.multinomial(1, rate / rate.sum(axis=1, keepdims=True)).argmax(axis=1)
    table = pd.DataFrame({"area": region.areas.ids[area]})
    if marks is not None:
        table[mark] = pd.Categorical.from_codes(kind, marks)
    z = region.design(xy, area) if len(xy) else np.empty((0, terms.column.max() + 1))
    slopes = np.array([terms.slope_table(row, z) for row in theta])[kind, np.arange(len(xy))]
    for covariate, run in terms.blocks:
        table[covariate.name] = covariate.draw(slopes[:, run], rng)
    return gpd.GeoDataFrame(table, geometry=region.plane.on_map(shapely.points(xy)))


def _thin(region: Region, rates: Residual, rng: np.random.Generator) -> tuple[Floats, Ints, Floats]:
    """Propose under a ceiling for each area, and start again if a proposal shows it too low."""
    n = len(region.shapes)
    probes = quadrature(region, _PROBES_PER_AREA * n + 4000, "equal", rng)
    probed = rates(probes.xy, probes.area)
    ceiling = _HEADROOM * np.maximum.reduceat(probed.sum(axis=1), probes.starts)
    while (expected := ceiling * region.population).sum() <= _MOST_PROPOSALS:
        counts = rng.poisson(expected)
        area = np.repeat(np.arange(n), counts)
        xy = scatter(region.shapes, counts, rng, even=False)
        rate = rates(xy, area) if len(xy) else probed[:0]
        total = rate.sum(axis=1)
        if np.all(total <= ceiling[area]):
            kept = rng.random(len(xy)) * ceiling[area] < total
            return xy[kept], area[kept], rate[kept]
        np.maximum.at(ceiling, area, _HEADROOM * total)
    raise ValueError(
        f"These parameters give up to {expected.sum():.3g} cases, which is too many to simulate. "
        "The intercept is the log of the number of cases per person, such as log(0.001)."
    )


def _coefficient_table(
    terms: IntensityTerms, intercept: list[float], given: Mapping[str, Any]
) -> Floats:
    if unknown := [label for label in given if label not in terms.labels[1:]]:
        raise ValueError(
            f"There is no term {listing(unknown)}. The terms are: "
            f"{listing(terms.labels[1:], 30) or 'none'}."
        )
    theta = np.zeros((len(intercept), len(terms.labels)))
    for label, values in {"intercept": intercept, **given}.items():
        if np.size(values) not in (1, len(intercept)) or not np.isfinite(values).all():
            raise ValueError(f'"{label}" needs one finite value, or one for each mark: {values}.')
        theta[:, terms.labels.index(label)] = values
    return theta


def _residual(region: Region, given: str | Sequence[str] | Surface | None, width: int) -> Residual:
    if given is None:
        return lambda xy, area: np.zeros((1, 1))
    if callable(given):
        return lambda xy, area: region.evaluate(given, "residual", xy, area, width)
    names = [given] if isinstance(given, str) else given
    if len(names) not in (1, width):
        raise ValueError(f"residual names {len(names)} columns. Name one, or one for each mark.")
    table = np.column_stack([columns.numbers(region.areas, name) for name in names])
    return lambda xy, area: table[area]
