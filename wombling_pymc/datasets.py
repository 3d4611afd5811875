"""Small data sets that need no download: some that libpysal ships, and a grid."""

from importlib.util import find_spec
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from wombling_pymc.geography import Areas, expected_counts

__all__ = ["baltimore", "grid", "north_carolina", "st_louis", "tokyo"]


def baltimore() -> gpd.GeoDataFrame:
    """The sales of 211 houses in and around Baltimore in 1978, as points without a CRS.

    The columns are ``price`` in thousands of dollars, ``log_price``, ``floor_area`` and
    ``lot_area`` in hundreds of square feet, and ``age`` in years. From Dubin (1992), *Regional
    Science and Urban Economics* 22, 433-452.

    Examples
    --------
    >>> len(baltimore())
    211
    """
    source = gpd.read_file(_example("baltim", "baltim.shp")).set_index("STATION")
    names = {"PRICE": "price", "SQFT": "floor_area", "LOTSZ": "lot_area", "AGE": "age"}
    houses = source[[*names, "geometry"]].rename(columns=names).rename_axis("house")
    houses.insert(1, "log_price", np.log(houses["price"]))
    return houses


def north_carolina() -> Areas:
    """Sudden infant deaths in North Carolina's 100 counties, 1974-78 and 1979-84.

    The ids are FIPS codes. Beside ``name``, each period has the columns ``deaths_1974``,
    ``births_1974``, ``expected_1974`` (at the state's rate) and ``nonwhite_1974`` (a share of the
    births), and likewise for ``1979``. From Cressie (1993), *Statistics for Spatial Data*.

    Examples
    --------
    >>> int(north_carolina().table["deaths_1974"].sum())
    667
    """
    source = gpd.read_file(_example("sids2", "sids2.shp"))
    table = pd.DataFrame({"fips": source["FIPS"], "name": source["NAME"]})
    for year in (74, 79):
        table[f"deaths_19{year}"] = source[f"SID{year}"].astype(np.int64)
        table[f"births_19{year}"] = source[f"BIR{year}"].astype(np.int64)
        table[f"expected_19{year}"] = expected_counts(source, f"SID{year}", f"BIR{year}")
        table[f"nonwhite_19{year}"] = source[f"NWBIR{year}"] / source[f"BIR{year}"]
    return Areas(gpd.GeoDataFrame(table, geometry=source.geometry, crs="EPSG:4267"), id="fips")


def st_louis() -> Areas:
    """Homicides in the 78 counties around St Louis, in 1979-84, 1984-88 and 1988-93.

    The ids are FIPS codes, with ``name`` and ``state``. By ``period`` there are ``homicides``,
    ``person_years``, ``expected`` (at the rate of all periods together) and an index of
    ``deprivation``. From Messner and others (1999), *Journal of Quantitative Criminology* 15.

    Examples
    --------
    >>> st_louis().periods.tolist()
    ['1979-84', '1984-88', '1988-93']
    """
    source = gpd.read_file(_example("stl", "stl_hom.shp")).set_index("FIPS").rename_axis("fips")
    parts = {}
    for years, census in (("7984", 80), ("8488", 85), ("8893", 90)):
        names = {f"HC{years}": "homicides", f"PO{years}": "person_years"}
        names[f"RDAC{census}"] = "deprivation"
        parts[f"19{years[:2]}-{years[2:]}"] = source[list(names)].rename(columns=names)
    table = pd.concat(parts, names=["period"])
    table["expected"] = expected_counts(table, "homicides", "person_years", area=["period", "fips"])
    names = {"NAME": "name", "STATE_NAME": "state", "geometry": "geometry"}
    counties = source[list(names)].rename(columns=names).set_crs("EPSG:4267")
    return Areas(counties).with_periods(table, "period")


def tokyo() -> Areas:
    """Deaths at ages 25 to 64 in 262 municipalities around Tokyo, on a map with many faults.

    The columns are ``name``, ``deaths``, ``expected``, the shares ``professional``, ``home_owners``
    and ``elderly``, and ``unemployment`` in percent. From Nakaya, Fotheringham, Brunsdon and
    Charlton (2005), *Statistics in Medicine* 24, 2695-2717.

    Examples
    --------
    >>> len(tokyo())
    262
    """
    names = {
        "AREANAME": "name",
        "db2564": "deaths",
        "eb2564": "expected",
        "OCC_TEC": "professional",
        "OWNH": "home_owners",
        "POP65": "elderly",
        "UNEMP": "unemployment",
        "geometry": "geometry",
    }
    table = pd.read_csv(_example("tokyo", "Tokyomortality.csv"), index_col="IDnum0")
    frame = gpd.read_file(_example("tokyo", "tokyomet262.shp")).join(table, on="AreaID")
    return Areas(frame.set_index("AreaID").rename_axis("id")[list(names)].rename(columns=names))


def grid(rows: int, columns: int) -> Areas:
    """Unit squares with the ids 0, 1, ... row by row, and the columns ``row`` and ``column``.

    Examples
    --------
    >>> len(grid(2, 3).edges)
    7
    """
    row, column = np.divmod(np.arange(rows * columns), columns)
    squares = shapely.box(column, row, column + 1, row + 1)
    return Areas(gpd.GeoDataFrame({"row": row, "column": column}, geometry=squares))


def _example(*parts: str) -> Path:
    """A file in libpysal's wheel, found without the seconds that importing libpysal takes."""
    spec = find_spec("libpysal")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("The example maps come with libpysal: install it.")
    return Path(spec.origin).parent.joinpath("examples", *parts)
