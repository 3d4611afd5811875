"""Check a table of cases against a map, and reduce it to what the likelihood needs."""

import hashlib
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography import point_checks
from wombling_pymc.points._inputs.case_covariates import case_column, categories_of
from wombling_pymc.points._inputs.region import Region

MAX_MARKS = 8


@dataclass(frozen=True)
class PointPattern:
    """The cases that are on the map.

    Attributes
    ----------
    table : DataFrame
        Their rows of the user's table.
    xy : ndarray
        Planar coordinates.
    area, mark : ndarray
        Positions among the areas and the marks.
    marks : list or None
        The marks' names; None for an unmarked pattern.
    shape : (int, int)
        The number of areas and of marks.
    """

    table: pd.DataFrame
    xy: Floats
    area: Ints
    mark: Ints
    marks: list[str] | None
    shape: tuple[int, int]

    def totals(self, values: Floats, rows: slice = slice(None)) -> Floats:
        """Sum a row of values for each case (among `rows`) into (area, mark, column)."""
        cell = np.ravel_multi_index((self.area[rows], self.mark[rows]), self.shape)
        entries = np.ones(len(cell)), (cell, np.arange(len(cell)))
        adder = sparse.csr_array(entries, shape=(self.shape[0] * self.shape[1], len(cell)))
        return (adder @ values).reshape(*self.shape, -1)

    @property
    def counts(self) -> Floats:
        """The number of cases by area and mark."""
        return self.totals(np.ones((len(self.area), 1)))[..., 0]

    @property
    def fingerprint(self) -> str:
        """A digest of the places and marks that ignores the order of the rows."""
        names = np.array(self.marks or [""])[self.mark]
        rows = pd.DataFrame(np.round(self.xy, 6) + 0.0).assign(mark=names)
        hashes = np.sort(pd.util.hash_pandas_object(rows, index=False).to_numpy())
        return hashlib.sha256(hashes.tobytes()).hexdigest()[:16]


def read_pattern(region: Region, cases: Any, mark: str | None, drop_outside: bool) -> PointPattern:
    """Find each case's area and mark."""
    if isinstance(cases, gpd.GeoSeries):
        cases = cases.to_frame("geometry")
    if not isinstance(cases, gpd.GeoDataFrame):
        raise TypeError(
            f"`cases` must be a GeoDataFrame of points, not a {type(cases).__name__}. Make one "
            "with geopandas.GeoDataFrame(table, geometry=geopandas.points_from_xy(x, y), crs=...)."
        )
    xy = region.plane.coordinates(cases, "cases")
    area = region.locate(xy)
    if (area < 0).any():
        point_checks.check_axes(cases.set_crs(cases.crs or region.plane.map_crs))
    kept = _on_the_map(region, cases.index, area, drop_outside)
    table = cases[kept]
    names = None
    codes = np.zeros(kept.sum(), dtype=np.int64)
    if mark is not None:
        column = case_column(table, mark)
        names = [str(category) for category in categories_of(column)]
        codes = column.astype("category").cat.remove_unused_categories().cat.codes.to_numpy(int)
        if len(names) > MAX_MARKS:
            raise ValueError(
                f'"{mark}" has {len(names):,} different values, and a model takes at most '
                f"{MAX_MARKS} marks. Group them, or make it one of the case_covariates."
            )
    shape = len(region.shapes), len(names or [0])
    return PointPattern(table, xy[kept], area[kept], codes, names, shape)


def _on_the_map(region: Region, rows: pd.Index, area: Ints, drop: bool) -> Any:
    outside = area < 0
    unpeopled = ~outside & (region.population[area] == 0)
    if outside.all():
        raise ValueError(
            f"All {counted(len(rows), 'case')} lie outside the map. Check the CRS of both, and "
            "that x is the longitude and y the latitude."
        )
    empty = listing(region.areas.ids[np.unique(area[unpeopled])])
    faults = "; ".join(
        f"{counted(int(bad.sum()), 'case lies', 'cases lie')} {where} (rows {listing(rows[bad])})"
        for bad, where in [
            (outside, "outside the map"),
            (unpeopled, f"where there is no population, in {empty}"),
        ]
        if bad.any()
    )
    kept = ~(outside | unpeopled)
    if not kept.any():
        raise ValueError(f"{faults}. No case is left: check the population.")
    if faults and not drop:
        raise ValueError(f"{faults}. Correct them, or leave them out with drop_outside=True.")
    if faults:
        warn(f"{faults}. They are left out.")
    return kept
