"""Knots and integration points as GeoDataFrames, to look at or to pass to a model."""

import geopandas as gpd
import shapely

from wombling_pymc.geography import Areas
from wombling_pymc.points._inputs.integration import Placement, quadrature
from wombling_pymc.points._inputs.knots import KnotDesign, place_knots
from wombling_pymc.points._inputs.region import Region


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
