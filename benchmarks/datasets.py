"""The public data sets that the benchmarks use, each read from a folder given by ``--data``."""

from pathlib import Path

from wombling_pymc import Areas, expected_counts, read_areas
from wombling_pymc.io import read_table


def minnesota(
    data: Path, table: str = "three_cancers_1990_2000", *, authors_graph: bool = False
) -> Areas:
    """87 counties by FIPS code, with 216 borders or the authors' 209.

    The tables are ``three_cancers_1990_2000``, ``pneumonia_influenza``, ``two_cancers_gmcar`` and
    ``colorectal_late_1995_1997``. The cancers' columns are like ``lung_obs`` and ``lung_exp``.
    """
    folder = Path(data, "minnesota")
    neighbors = folder / "adjacency.gal" if authors_graph else None
    return read_areas(folder / "counties.gpkg", folder / f"{table}.csv", "fips", neighbors)


def glasgow(data: Path) -> Areas:
    """271 zones with 701 borders: ``observed``, ``expected``, ``incomedep``."""
    folder = Path(data, "glasgow")
    return read_areas(folder / "zones.gpkg", folder / "respiratory_2010_all271.csv", "IZ")


def glasgow_years(data: Path) -> Areas:
    """271 zones with 712 queen edges, 2007 to 2011: ``observed``, ``expected`` and covariates."""
    folder = Path(data, "glasgow")
    table = folder / "pollutionhealth_2007_2011.csv"
    return read_areas(folder / "zones.gpkg", table, "IZ", "queen", time="year")


def glasgow_north(data: Path) -> Areas:
    """The 134 zones north of the Clyde with 360 queen edges, as in CARBayes's example."""
    folder = Path(data, "glasgow")
    table = folder / "respiratory_2010_north134.csv"
    return read_areas(folder / "zones.gpkg", table, "IZ", "queen", only_matched=True)


def scotland_lip(data: Path) -> Areas:
    """56 districts with the GeoBUGS adjacency: ``observed``, ``expected``, ``pcaff``."""
    folder = Path(data, "scotland_lip")
    return read_areas(folder / "districts.gpkg", id="id", neighbors=folder / "adjacency_bugs.txt")


def west_yorkshire(data: Path) -> Areas:
    """126 wards with the GeoBUGS adjacency: ``oral_obs``, ``oral_exp`` and the same for lung."""
    folder = Path(data, "west_yorkshire")
    return read_areas(folder / "wards.gpkg", id="id", neighbors=folder / "adjacency_bugs.txt")


def germany_4cancers(data: Path, *, inla_graph: bool = False) -> Areas:
    """544 districts: ``oral_obs``, ``oral_exp`` and the same for osph, lary and lung."""
    folder = Path(data, "germany_4cancers")
    neighbors = folder / "germany.graph" if inla_graph else None
    return read_areas(folder / "districts.gpkg", id="id", neighbors=neighbors)


def pennsylvania_lung(data: Path) -> Areas:
    """67 counties: ``cases``, ``smoking``, and ``expected`` for their race, sex and age."""
    folder = Path(data, "pennsylvania_lung")
    strata = read_table(folder / "strata.csv")
    expected = expected_counts(strata, "cases", area="county", strata=["race", "gender", "age"])
    areas = read_areas(folder / "counties.gpkg", id="county")
    return areas.with_columns(cases=strata.groupby("county")["cases"].sum(), expected=expected)


def pbc_newcastle(data: Path) -> Areas:
    """545 small areas with 415 ``cases`` of a liver disease, and ``expected``."""
    areas = read_areas(Path(data, "pbc_newcastle", "lsoa.gpkg"), id="LSOA04CD")
    return areas.with_columns(expected=expected_counts(areas.table, "cases", "pop"))


def germany_meningococcal(data: Path) -> Areas:
    """413 districts with 636 ``cases``, and ``expected``."""
    folder = Path(data, "germany_meningococcal")
    areas = read_areas(folder / "districts.gpkg", id="KEY")
    cases = read_table(folder / "cases.csv", "tile")["tile"].value_counts()
    areas = areas.with_columns(cases=cases.reindex(areas.ids, fill_value=0))
    return areas.with_columns(expected=expected_counts(areas.table, "cases", "POPULATION"))


def germany_influenza(data: Path) -> Areas:
    """140 districts, 2001 to 2008: ``cases``, and ``expected`` at each year's own rate."""
    folder = Path(data, "germany_influenza")
    return read_areas(folder / "districts.gpkg", folder / "yearly.csv", "id", time="year")


def influenza_2001(data: Path) -> Areas:
    """The first of those years, in which 61 districts have no case."""
    return germany_influenza(data).in_period(2001)


def georgia_acs(data: Path) -> Areas:
    """159 counties with survey estimates: ``insurance`` and ``insurance.se``, among others."""
    folder = Path(data, "georgia_acs")
    return read_areas(folder / "georgia_counties.geojson", folder / "georgia_acs.csv", "GEOID")


def nyc_pedestrian(data: Path) -> Areas:
    """1,921 tracts, 5,461 queen edges: ``events_2001``, ``people`` (10 or more), ``expected``."""
    path = Path(data, "nyc_pedestrian", "tracts_2001.gpkg")
    areas = read_areas(path, id="GEOID10", neighbors="queen")
    areas = areas.with_columns(people=areas.table["pop_2001"].clip(lower=10))
    return areas.with_columns(expected=expected_counts(areas.table, "events_2001", "people"))


def us_counties_diabetes(data: Path) -> Areas:
    """3,075 counties: ``diabetes_2014`` in percent, ``obesity_2014``, ``inactivity_2014``, ..."""
    folder = Path(data, "us_counties_diabetes")
    return read_areas(folder / "counties.gpkg", folder / "diabetes.csv", "fips", only_matched=True)


def spain_simulated(data: Path) -> Areas:
    """7,907 municipalities with simulated counts: ``obs_1`` and ``exp_1``, up to 3."""
    folder = Path(data, "spain_simulated")
    return read_areas(folder / "municipalities.gpkg", folder / "three_cancers.csv", "ID")


def michigan_ages(data: Path, year: int) -> Areas:
    """83 counties' heart attacks in a year: ``deaths_35-44``, ``expected_35-44`` and so on."""
    folder = Path(data, "michigan_heart")
    table = read_table(folder / "deaths.csv", "fips").query("year == @year").drop(columns="year")
    totals = table.groupby("age")[["deaths", "population"]].transform("sum")
    table["expected"] = table["population"] * totals["deaths"] / totals["population"]
    return read_areas(folder / "counties.gpkg", table, "fips", by="age")


def uttar_pradesh(data: Path) -> Areas:
    """70 districts, 2001 to 2014: ``dowry_deaths``, ``rapes``, ``expected_rapes`` and so on."""
    folder = Path(data, "uttar_pradesh")
    table = read_table(folder / "counts.csv", "district")
    women = table["women_15_49"]
    for crime in ("dowry_deaths", "rapes"):
        table[f"expected_{crime}"] = women * table[crime].sum() / women.sum()
    graph = folder / "districts.graph"
    return read_areas(folder / "districts.gpkg", table, "district", graph, time="year")
