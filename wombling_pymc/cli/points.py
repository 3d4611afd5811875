"""The command's work on data at points: reading them, and the results of a smooth surface."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import wombling_pymc as wp
from wombling_pymc import layout
from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.typing import Fit
from wombling_pymc.cli.arguments import given, refuse_flags
from wombling_pymc.cli.reading import OF_TABLE, reading_choices
from wombling_pymc.geography.labels import columns_like, find_column
from wombling_pymc.io.maps import with_own_marks
from wombling_pymc.io.text import existing
from wombling_pymc.plot.names import spoken
from wombling_pymc.posterior._surfaces.surfaces import On, surface_of

_GRID = 45  # places along the longer side at which the surface is tabulated, so 2,000 at most
_SHOWN = 10


def read_points(path: str | Path, options: Namespace) -> gpd.GeoDataFrame:
    """From a table, given ``--xy``, and else from any file of shapes."""
    choices = {name: value for name, value in reading_choices(options).items() if name in OF_TABLE}
    if not options.xy:
        if not options.table:
            refuse_flags(options, OF_TABLE, "{} is for a table of points, with --xy.")
        points = read_shapes(path, "For a table, name its columns of coordinates with --xy.")
        if options.crs and points.crs is not None and points.crs != options.crs:
            raise ValueError(f"{Path(path).name} has its own CRS, {points.crs}. Leave out --crs.")
        points = with_own_marks(points, None, choices.get("marks"))
        return points.set_crs(options.crs) if options.crs else points
    table = wp.io.read_table(path, **choices)
    x, y = (pd.to_numeric(table[find_column(table, name)], errors="coerce") for name in options.xy)
    if (bad := x.isna() | y.isna()).any():
        raise ValueError(
            f"{Path(path).name} lacks a number for {' or '.join(options.xy)} in "
            f"{counted(bad.sum(), 'row')}: {listing(np.flatnonzero(bad) + 1)}, counting from 1."
        )
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(x, y), crs=options.crs)


def read_shapes(path: str | Path, advice: str = "") -> gpd.GeoDataFrame:
    """Points, lines or polygons."""
    from pyogrio.errors import DataLayerError, DataSourceError

    file = existing(path)
    try:
        shapes = gpd.read_parquet(file) if "parquet" in file.suffix else gpd.read_file(file)
    except (DataSourceError, DataLayerError, ValueError):
        shapes = None
    if not isinstance(shapes, gpd.GeoDataFrame) or shapes.empty:
        raise ValueError(f"{file.name} holds no shapes that can be read. {advice}".strip())
    return shapes


def lines_of(options: Namespace) -> gpd.GeoDataFrame | None:
    """The curves to test, if there are any, by their column of names or else by their file's."""
    if not options.curves:
        return None
    lines = read_shapes(options.curves)
    for column in columns_like(lines.columns, "name"):
        if lines[column].is_unique and lines[column].notna().all():
            return lines.set_axis(lines[column].to_list())
    stem = spoken(Path(options.curves).stem)
    return lines.set_axis(
        [f"{stem} {k + 1}" if len(lines) > 1 else stem for k in range(len(lines))]
    )


def _box_around(points: gpd.GeoDataFrame) -> gpd.GeoSeries:
    """With round coordinates, so that its sides pass through no point."""
    low, high = points.total_bounds.reshape(2, 2)
    unit = 10 ** np.floor(np.log10((high - low).max() / 5))
    corners = (np.ceil(low / unit) - 1) * unit, (np.floor(high / unit) + 1) * unit
    return gpd.GeoSeries([shapely.box(*corners[0], *corners[1])], crs=points.crs)


def _grid_over(region: Any, points: gpd.GeoDataFrame) -> gpd.GeoSeries:
    """The middles of square cells, within the region's outline."""
    shapes = region.geometry
    low, high = shapes.total_bounds.reshape(2, 2)
    step = (high - low).max() / _GRID
    x, y = np.meshgrid(*(np.arange(a + step / 2, b, step) for a, b in zip(low, high, strict=True)))
    grid = gpd.GeoSeries.from_xy(x.ravel(), y.ravel(), crs=shapes.crs or points.crs)
    whole = shapes.union_all()
    return grid[grid.intersects(whole if whole.area else whole.convex_hull)].reset_index(drop=True)


@dataclass(frozen=True)
class SurfaceResults:
    """A fitted surface within a `region`, at a grid of `places`, and across any `curves`."""

    fit: Fit
    region: Any
    on: On
    places: gpd.GeoDataFrame | None
    curves: gpd.GeoDataFrame | None
    has_gradient: bool

    @classmethod
    def of(cls, fit: Fit, region: Any, points: Any, lines: Any, options: Namespace) -> Self:
        """With covariates it is the residual surface, since those are known at the data alone."""
        is_plain = points is not None and layout.COEFFICIENTS not in fit["posterior"]
        on: On = "whole" if is_plain else "residual"
        interval: dict[str, Any] = {"level": options.level or 0.95}
        has_gradient = points is None or dict(options.set).get("kernel") != "exponential"
        places = None
        if points is not None:
            # The points may be people's homes, so the results are on a grid that ignores them.
            region = _box_around(points) if region is None else region
            some = _grid_over(region, points)
            surface = surface_of(fit)
            some = some[~surface.is_far(surface.plane.coordinates(some, "grid"))]
            places = wp.posterior.surface(fit, some, on=on, **interval)
            if has_gradient:
                slopes = wp.posterior.gradients(fit, some, **interval)
                places = places.join(slopes.drop(columns=["point", "geometry"]))
        rule = interval | given(options, "fdr")
        curves = None if lines is None else wp.posterior.curves(fit, lines, **rule)
        return cls(fit, region, on, places, curves, has_gradient)

    def draw(self) -> None:
        """The surface, its steepness and the curves, in a new figure."""
        show: Any = "both" if self.has_gradient else "residual"
        wp.plot.surface(
            self.fit, self.region, show=show, curves=self.curves, on=self.on, sites=False
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """The clearest curves, under a heading that counts them all."""
        if self.curves is None:
            return {}
        clearest = self.curves.iloc[np.argsort(-np.abs(self.curves["probability"] - 0.5))[:_SHOWN]]
        wanted = [layout.OUTCOME, "length", "average", "low", "high", "probability", "boundary"]
        found = counted(self.curves["boundary"].sum(), "boundary", "boundaries")
        rule = self.curves.attrs["boundary"]
        heading = (
            f"{found} among {counted(len(self.curves), 'curve')} ({rule}). "
            f"The average rise to the right, per {self.curves['unit'].iloc[0]}"
        )
        return {heading: pd.DataFrame(clearest).set_index("curve").filter(wanted)}
