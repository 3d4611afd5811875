"""Choose the knots of a predictive process."""

import warnings
from typing import Literal, TypeAlias

import geopandas as gpd
import numpy as np
import shapely
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

from wombling_pymc._util.typing import Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.curves import Shapes
from wombling_pymc.points._inputs.integration import quadrature
from wombling_pymc.points._inputs.region import Region

KnotDesign: TypeAlias = Literal["cover", "kmeans", "grid"]

MAX_KNOTS = 2_000
_CANDIDATES_PER_KNOT = 12
_MOST_SWEEPS = 6
_SWAPS_TRIED = 24  # the nearest candidates, for each knot in each sweep


def knots(
    areas: Areas, n: int, *, population: str, design: KnotDesign = "cover", random_seed: int = 0
) -> gpd.GeoSeries:
    """Choose knots for `models.predictive_point_process`, as it would itself.

    Parameters
    ----------
    areas : Areas
    n : int
        How many. A grid comes as near to this as fits the map.
    population : str
        A column of the areas.
    design : {"cover", "kmeans", "grid"}
        The space-covering design of Royle & Nychka, the centres of k-means, or a square grid. The
        first two work on points that follow the population (two thirds) and the land (one third).
        None looks at the cases, whereas the paper's space-covering knots avoid places with few.
    random_seed : int

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.grid(4, 4).with_columns(people=1000)
    >>> len(wp.points.knots(areas, 9, population="people", design="grid"))
    9
    """
    region = Region(areas, population)
    xy = place_knots(region, n, design, random_seed)
    return region.plane.on_map(shapely.points(xy))


def place_knots(region: Region, n: int, design: KnotDesign, seed: int) -> Floats:
    """`n` planar knots, or for a grid as near to `n` as fit the map."""
    if design not in ("cover", "kmeans", "grid"):
        raise ValueError(f'The knot design must be "cover", "kmeans" or "grid", not {design!r}.')
    if not isinstance(n, int | np.integer) or not 2 <= n <= MAX_KNOTS:
        raise ValueError(f"The number of knots must be from 2 to {MAX_KNOTS:,}, not {n!r}.")
    if design == "grid":
        return _grid(region.shapes, n)
    # A third of the candidates follow the land, and the rest the people.
    size = _CANDIDATES_PER_KNOT * n
    rng = np.random.default_rng(seed)
    pool = quadrature(region, 4 * size + len(region.shapes), "population", rng).xy
    if design == "kmeans":
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")  # it stays in place
            return kmeans2(pool, _farthest_first(pool, n), iter=30, minit="matrix")[0]
    return _cover(pool[rng.permutation(len(pool))[:size]], n)


def _grid(shapes: Shapes, n: int) -> Floats:
    tree = shapely.STRtree(shapes)
    bounds = shapely.total_bounds(shapes).reshape(2, 2)
    grids = []
    for spacing in np.sqrt(shapely.area(shapes).sum() / n) * np.geomspace(0.7, 1.4, 25):
        counts = np.ceil(np.ptp(bounds, axis=0) / spacing - 1e-9)
        axes = [(np.arange(count) - (count - 1) / 2) * spacing for count in counts]
        xy = bounds.mean(axis=0) + np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        grids.append(xy[np.unique(tree.query(shapely.points(xy), "intersects")[0])])
    # The widest of equally good grids reaches farthest towards the edge of the map.
    return min(reversed(grids), key=lambda xy: abs(len(xy) - n))


def _farthest_first(pool: Floats, n: int) -> Floats:
    chosen = [pool[0]]
    gap = np.full(len(pool), np.inf)
    for _ in range(n - 1):
        gap = np.minimum(gap, np.hypot(*(pool - chosen[-1]).T))
        chosen.append(pool[gap.argmax()])
    return np.array(chosen)


def _cover(pool: Floats, n: int) -> Floats:
    """Swap knots for nearby candidates while that lowers Royle and Nychka's coverage criterion.

    A candidate's distance from the design is the soft minimum (sum of d^-8)^(-1/8), and the
    criterion sums its fourth power.
    """
    unit = pool / np.ptp(pool, axis=0).max()
    chosen = np.arange(n)

    def closeness(rows: Floats) -> Floats:
        # The floor keeps the running sums below accurate.
        return 1 / np.square(np.square(cdist(rows, unit, "sqeuclidean") + 1e-2 / n))

    for _ in range(_MOST_SWEEPS):
        total = sum(closeness(unit[[row]])[0] for row in chosen)
        before = chosen.copy()
        for k in range(n):
            near = np.argsort(np.hypot(*(unit - unit[chosen[k]]).T))[:_SWAPS_TRIED]
            near = np.r_[chosen[k], near[~np.isin(near, chosen)]]
            options = closeness(unit[near])
            totals = np.maximum(total - options[0], 0) + options
            best = np.argmin((1 / np.sqrt(totals)).sum(axis=1))
            chosen[k] = near[best]
            total = totals[best]
        if np.array_equal(chosen, before):
            break
    return pool[chosen]
