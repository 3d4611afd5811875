"""A map as a point process sees it: planar shapes, people, and covariates at any place."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from wombling_pymc._cells import doubts
from wombling_pymc._design import columns, designs
from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography import Areas, distances
from wombling_pymc.geography.projection import Plane, is_true_to_scale

Surface: TypeAlias = Callable[[gpd.GeoSeries], Any]
"""A function of location: a value for each of some projected points, which carry their CRS."""

Covariates: TypeAlias = str | Surface | Sequence[str | Surface] | Mapping[str, str | Surface]

_SNAP = 1e-3  # as a share of the median area's width: reprojection bends borders by less
_EDGE = 5000  # metres


class Region:
    """The areas in the plane, with their population and the spatial covariates."""

    def __init__(
        self, areas: Areas, population: str, covariates: Covariates = (), plane: Plane | None = None
    ) -> None:
        self.areas = areas
        self.population_column = population
        self.population = _population(areas, population)
        self.plane = plane or Plane.for_map(areas.table.geometry)
        self.shapes = self.plane.shapes(_subdivided(self.plane, areas))
        self.sources = named(covariates)
        self._tables = {
            name: designs.design_matrix(areas, [source]).rename(columns={source: name})
            for name, source in self.sources.items()
            if isinstance(source, str)
        }

    @property
    def labels(self) -> dict[str, list[str]]:
        """For each spatial covariate, the labels of its columns."""
        return {name: list(self._tables.get(name, [name])) for name in self.sources}

    @property
    def is_tiled(self) -> bool:
        """Whether every covariate is constant within each area."""
        return len(self._tables) == len(self.sources)

    @cached_property
    def _keeps_map_crs(self) -> bool:
        """A mirrored or turned projection will not do as the plane, but users can measure in it."""
        plane = self.plane
        return plane.crs != plane.map_crs and is_true_to_scale(plane.on_map(self.shapes))

    def at_centres(self) -> tuple[Floats, Floats]:
        """The areas' centroids, and `design` there.

        If a covariate is undefined at a centroid, those outside their areas are moved inside.
        """
        centres = shapely.centroid(self.shapes)
        every = np.arange(len(self.shapes))
        try:
            return (xy := shapely.get_coordinates(centres)), self.design(xy, every)
        except ValueError:
            outside = ~shapely.intersects(self.shapes, centres)
            centres[outside] = shapely.point_on_surface(self.shapes[outside])
            return (xy := shapely.get_coordinates(centres)), self.design(xy, every)

    def design(self, xy: Floats, area: Ints) -> Floats:
        """A column of ones and the spatial covariates, at planar points in known areas."""
        parts = [
            self._tables[name].to_numpy()[area]
            if isinstance(source, str)
            else self.evaluate(source, name, xy, area)
            for name, source in self.sources.items()
        ]
        return np.column_stack([np.ones(len(xy)), *parts])

    def evaluate(
        self, function: Surface, name: str, xy: Floats, area: Ints, width: int = 1
    ) -> Floats:
        """Call a user's function of location, which gives 1 or `width` values at each point."""
        convert = self.plane.on_map if self._keeps_map_crs else self.plane.projected
        values = np.asarray(function(convert(shapely.points(xy))), dtype=np.float64)
        if values.shape not in [(len(xy),), (len(xy), 1), (len(xy), width)]:
            raise ValueError(
                f'The function for "{name}" must return a number for each point it is given, '
                f"but for {len(xy):,} points returned the shape {values.shape}."
            )
        values = values if values.ndim == 2 else values[:, None]
        if np.any(bad := ~np.isfinite(values).all(axis=1)):
            raise ValueError(
                f'"{name}" is not finite at {counted(int(bad.sum()), "place")}, in the areas '
                f"{listing(self.areas.ids[np.unique(area[bad])])}. Define it on the whole map."
            )
        for column in values.T:
            doubts.refuse_placeholders(name, column, doubts.in_areas(self.areas.ids[area]))
        return values

    def locate(self, xy: Floats) -> Ints:
        """The area of each point, or -1. On a border, it is the first area that has people."""
        tree = shapely.STRtree(self.shapes)
        points = shapely.points(xy)
        n = len(self.shapes)
        order = np.arange(n) + n * (self.population == 0)
        best = np.full(len(xy), 2 * n)
        area, point = shapely.STRtree(points).query(self.shapes, "intersects")
        np.minimum.at(best, point, order[area])
        unsettled = np.flatnonzero(best >= n)
        slack = _SNAP * np.sqrt(np.median(shapely.area(self.shapes)))
        point, area = tree.query(points[unsettled], "dwithin", slack)
        np.minimum.at(best, unsettled[point], order[area])
        return np.where(best < 2 * n, best % n, -1)


def distance_to(sites: Any, *, name: str = "distance", log: bool = False) -> Surface:
    """A spatial covariate: the distance to the nearest of some sites.

    Parameters
    ----------
    sites : GeoDataFrame or GeoSeries
        Points, with a CRS if the map has one.
    name : str
        The label of its coefficient.
    log : bool
        Give ``log(1 + distance)``, which is finite at a site. The distance is in kilometres, or
        in map units if there is no CRS.

    Examples
    --------
    >>> import geopandas, shapely
    >>> clinics = geopandas.GeoSeries(shapely.points([(0, 0), (9, 9)]))
    >>> distance_to(clinics)(geopandas.GeoSeries(shapely.points([(3, 4)])))
    array([5.])
    """

    def distance(points: gpd.GeoSeries) -> Floats:
        if distances.has_units(points.crs) and getattr(sites, "crs", None) is None:
            raise ValueError(f'The map has a CRS, but the sites of "{name}" have none. Set theirs.')
        plane = Plane(points.crs, points.crs)
        if points.crs is not None and points.crs.is_geographic:
            plane = Plane.for_map(points)
        tree = KDTree(plane.coordinates(sites, "sites"))
        nearest = tree.query(plane.coordinates(points, "points"))[0]
        return np.log1p(nearest) if log else nearest

    distance.__name__ = name
    return distance


def _subdivided(plane: Plane, areas: Areas) -> gpd.GeoSeries:
    """Only vertices are projected, so a long edge needs more of them to stay where it is."""
    series = plane.series(areas.table, "areas")
    if plane.unit != "km" or series.crs == plane.crs:
        return series
    return series.segmentize(_EDGE / distances.unit_length(series.crs))


def _population(areas: Areas, column: str) -> Floats:
    people = columns.numbers(areas, column)
    if np.any(people < 0):
        raise ValueError(f'"{column}" is negative in {listing(areas.ids[people < 0])}. Correct it.')
    if not people.any():
        raise ValueError(f'"{column}" is 0 everywhere. Name the column that holds the population.')
    return people


def named(covariates: Covariates) -> dict[str, str | Surface]:
    """The spatial covariates by the names of their coefficients."""
    if isinstance(covariates, Mapping):
        pairs = list(covariates.items())
    else:
        items = [covariates] if isinstance(covariates, str) or callable(covariates) else covariates
        pairs = [(c if isinstance(c, str) else getattr(c, "__name__", ""), c) for c in items]
    names = [name for name, _ in pairs]
    for name, source in pairs:
        if not (isinstance(source, str) or callable(source)):
            raise TypeError(
                "A spatial covariate is the name of a column of the areas or a function of "
                f"points, not a {type(source).__name__}."
            )
        if name in ("", "<lambda>") or names.count(name) > 1:
            raise ValueError(
                f'Each covariate needs a name of its own, which "{name}" is not. '
                'Give them as a dict, such as covariates={"altitude": function}.'
            )
    return dict(pairs)
