"""Place points inside areas: evenly for integration, or independently for simulation."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import geopandas as gpd
import numpy as np
import shapely

from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography import Areas
from wombling_pymc.geography.curves import Shapes
from wombling_pymc.points._inputs.region import Region

Placement: TypeAlias = Literal["population", "equal", "uniform"]

# Multiples of this step, modulo 1, fill the unit square evenly: it holds the inverse powers of
# the real root of x^3 = x + 1.
_LATTICE_STEP = 1.324717957244746 ** -np.array([1.0, 2.0])
_RUNS = 200
_MOST_CANDIDATES = 1_000_000


@dataclass(frozen=True)
class Quadrature:
    """Points that stand for the population, sorted by area.

    Attributes
    ----------
    xy : ndarray
        Planar coordinates.
    area : ndarray
        The position of each point's area. Every area has at least one point.
    people : ndarray
        How many people each point stands for.
    """

    xy: Floats
    area: Ints
    people: Floats

    @property
    def starts(self) -> Ints:
        """The first point of each area."""
        return np.flatnonzero(np.diff(self.area, prepend=-1))

    def area_means(self, values: Floats) -> Floats:
        """Average along the first axis within each area."""
        totals = np.add.reduceat(values, self.starts, axis=0, dtype=np.float64)
        return (totals.T / np.bincount(self.area)).T


def integration_points(
    areas: Areas,
    n: int,
    *,
    population: str,
    placement: Placement = "population",
    random_seed: int = 0,
) -> gpd.GeoDataFrame:
    """The points over which a point-process model sums the intensity.

    Parameters
    ----------
    areas : Areas
    n : int
        How many in all. Each area gets one, and a share of the rest.
    population : str
        A column of the areas.
    placement : {"population", "equal", "uniform"}
        That share: two thirds by population and one third by size; the same for every area, as
        in the paper's analysis; or by size alone.
    random_seed : int

    Returns
    -------
    GeoDataFrame
        Each point with its ``area`` and the ``people`` that it stands for.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(2, 2).with_columns(people=1000)
    >>> float(wp.points.integration_points(areas, 40, population="people")["people"].sum())
    4000.0
    """
    region = Region(areas, population)
    found = quadrature(region, n, placement, random_seed)
    table = {"area": areas.ids[found.area], "people": found.people}
    return gpd.GeoDataFrame(table, geometry=region.plane.on_map(shapely.points(found.xy)))


def quadrature(
    region: Region, n: int, placement: Placement, seed: int | np.random.Generator
) -> Quadrature:
    """Share `n` points among the areas, and spread them evenly within each."""
    shapes = region.shapes
    population = region.population
    by_size = shapely.area(shapes) / shapely.area(shapes).sum()
    shares = {
        "population": by_size + 2 * population / population.sum(),
        "equal": np.ones(len(shapes)),
        "uniform": by_size,
    }
    check_choice("placement", placement, shares)
    if not isinstance(n, int | np.integer) or n < len(shapes):
        raise ValueError(
            f"Each of the {len(shapes):,} areas needs an integration point, so their number must "
            f"be a whole number of at least that, not {n!r}."
        )
    counts = 1 + _apportion(n - len(shapes), shares[placement], 0.5)
    area = np.repeat(np.arange(len(shapes)), counts)
    xy = scatter(shapes, counts, np.random.default_rng(seed), even=True)
    return Quadrature(xy, area, (population / counts)[area])


def other_quadrature(region: Region, n: int, seed: int) -> Quadrature:
    """Points to check a model's own against, from a stream that no seed of the user's gives."""
    return quadrature(region, n, "population", np.random.default_rng(seed).spawn(1)[0])


def scatter(shapes: Shapes, counts: Ints, rng: np.random.Generator, *, even: bool) -> Floats:
    """Uniform points in each shape in turn: from a shifted lattice if `even`, else independent."""
    found = [np.empty((0, 2))]
    for shape, count in zip(shapes[counts > 0], counts[counts > 0], strict=True):
        parts = shapely.get_parts(shape)
        size = shapely.area(parts)
        shares = (
            _apportion(count, size, rng.random())
            if even
            else rng.multinomial(count, size / size.sum())
        )
        place = _balanced if even else partial(_inside, even=False)
        found += [place(part, n, rng) for part, n in zip(parts, shares, strict=True) if n]
    return np.concatenate(found)


def _apportion(total: int, shares: Floats, shift: float) -> Ints:
    running = np.cumsum(shares)
    return np.diff(np.floor(total * (running / running[-1]) + shift), prepend=0).astype(np.int64)


def _balanced(polygon: shapely.Polygon, n: int, rng: np.random.Generator) -> Floats:
    """Of many runs of n lattice points, the one whose mean is nearest to the centroid.

    That all but removes the error in integrating a linear trend.
    """
    xy = _inside(polygon, n + _RUNS, rng, even=True)
    running = np.cumsum(xy - shapely.get_coordinates(polygon.centroid), axis=0)
    first = 1 + np.argmin(np.hypot(*(running[n:] - running[:-n]).T))
    return xy[first : first + n]


def _inside(polygon: shapely.Polygon, n: int, rng: np.random.Generator, even: bool) -> Floats:
    """Keep those points of the tightest rectangle around a polygon that fall inside it."""
    rectangle = shapely.oriented_envelope(polygon)
    corners = shapely.get_coordinates(rectangle)
    sides = corners[[1, 3]] - corners[0]
    batch = int(min(1.2 * n * rectangle.area / polygon.area + 8, _MOST_CANDIDATES))
    start = rng.random(2)
    kept = np.empty((0, 2))
    while len(kept) < n:
        lattice = (start + np.arange(1, batch + 1)[:, None] * _LATTICE_STEP) % 1
        xy = corners[0] + (lattice if even else rng.random((batch, 2))) @ sides
        start = lattice[-1]
        kept = np.vstack([kept, xy[shapely.contains_xy(polygon, *xy.T)]])
    return kept[:n]
