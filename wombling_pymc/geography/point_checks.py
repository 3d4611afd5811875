"""Refuse points whose coordinates or rows are probably not what the user meant."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd

from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.trust import refuse
from wombling_pymc._util.typing import Floats

_LATITUDE = re.compile(r"(?<![a-z])lat(itude?)?(?![a-z])", re.IGNORECASE)
_LONGITUDE = re.compile(r"(?<![a-z])(lon|lng|long|longitude?)(?![a-z])", re.IGNORECASE)

_MOST_COPIES = 0.25
"""Of the rows. Repeated measurements at a place agree in every column only now and then."""

_STRAY = 10
"""Times the distance from the middle within which nine points in ten lie."""


def check_axes(points: gpd.GeoDataFrame) -> None:
    """The names of the columns that hold the coordinates show which is which, and their unit."""

    def holding(values: pd.Series, pattern: re.Pattern[str]) -> list[str]:
        named = (name for name in points.select_dtypes("number") if pattern.search(str(name)))
        return [name for name in named if np.allclose(points[name].astype(float), values)]

    x, y = points.geometry.x, points.geometry.y
    if (swapped := holding(x, _LATITUDE) + holding(y, _LONGITUDE)) and not np.allclose(x, y):
        refuse(
            swapped[0],
            f'The points seem to have their axes swapped, going by "{swapped[0]}". Give the '
            "longitude first, as x, and then the latitude.",
        )
    if points.crs is None and (named := holding(y, _LATITUDE) + holding(x, _LONGITUDE)):
        refuse(
            named[0],
            "The points seem to be in longitude and latitude, but have no CRS, so degrees would be "
            "taken for distances. Give it with points.set_crs(4326), or --crs EPSG:4326.",
        )


def check_copies(points: gpd.GeoDataFrame) -> None:
    """Copied rows would pass for measurements without any noise."""
    copies = points.to_wkb(hex=True).astype(str).duplicated()
    if copies.mean() > _MOST_COPIES:
        refuse(
            "rows",
            f"{counted(copies.sum(), 'row is a copy', 'rows are copies')} of earlier ones, in "
            f"every column: {listing(points.index[copies])}. Use points.drop_duplicates().",
        )


def check_strays(xy: Floats, labels: pd.Index) -> None:
    """One point far away, such as (0, 0), would set the projection and the scale of the priors."""
    distances = np.linalg.norm(xy - np.median(xy, axis=0), axis=1)
    usual = np.quantile(distances, 0.9, method="lower")
    if usual > 0 and (far := distances > _STRAY * usual).any():
        refuse(
            "rows",
            f"{counted(int(far.sum()), 'point lies', 'points lie')} far from all the rest: "
            f"{listing(labels[far])}. Correct the coordinates, or leave those rows out.",
        )
