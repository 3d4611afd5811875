"""Print the tables on lines, overlap, trends and frontiers."""

import time
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import pandas as pd

import wombling_pymc as wp
from benchmarks import datasets, tables
from benchmarks.maps import simulated
from benchmarks.tables import Row
from benchmarks.why import nulls, trends


def sheffield(data: Path) -> Iterator[Row]:
    """The frontiers in the share of residents born abroad, beside the authors'."""
    folder = data / "sheffield_frontiers"
    areas = wp.read_areas(folder / "lsoa.gpkg", id="lsoa")
    columns = areas, "non_uk_born", "residents", (), "binomial"
    idata = tables.fit(wp.models.leroux(*columns, {"rho": 0.99}), sampler="laplace")
    twice = {"rho": 0.99, "precision": 2 * float(idata["posterior"]["precision"].mean())}
    fits = {
        "Estimated": idata,
        "Twice that": tables.fit(wp.models.leroux(*columns, twice), sampler="laplace"),
    }
    theirs = pd.read_csv(folder / "published_borders.csv").query("frontier == 1")
    lists = {"frontier": theirs, "substantial_frontier": theirs.query("std_diff > 1.96")}
    for (precision, fit), (rule, rows) in product(fits.items(), lists.items()):
        edges = wp.posterior.boundaries(fit, areas, on="residual", rule=rule).query("boundary")
        here, there = ({*map(frozenset, x[["left", "right"]].to_numpy())} for x in (edges, rows))
        counts = {"Here": len(here), "Theirs": len(there), "Both": len(here & there)}
        yield {"Precision": precision, "Rule": rule} | counts


def questions(data: Path) -> Iterator[Row]:
    """Does the uninsured share jump at state lines, and do Glasgow's gaps follow deprivation?"""
    areas = datasets.us_counties_diabetes(data)
    model = wp.models.car(areas, "uninsured_2012_2016", family="gaussian")
    print(wp.posterior.alignment(tables.fit(model, sampler="laplace"), areas, "state").T)
    areas = datasets.glasgow(data)
    idata = tables.fit(wp.models.car(areas, "observed", "expected"), sampler="laplace")
    yield from wp.posterior.overlap(idata, "incomedep", areas).round(3).to_dict("records")


def cost(data: Path) -> Iterator[Row]:
    """Seconds for a Laplace fit, and each call's time over that."""
    counties = datasets.us_counties_diabetes(data)
    counties = counties.with_columns(region=counties.table["state"])
    maps = [(counties, "diabetes_2014", {"family": "gaussian"}, "obesity_2014")]
    for n in (3000, 30_000):
        areas = simulated(n)
        areas = areas.with_columns(region=pd.qcut(areas.table.bounds["minx"].rank(), 12, False))
        maps.append((areas, "a", {"expected": "expected"}, "metric"))
    tables.fit(wp.models.car(*maps[1][:2], "expected"), sampler="laplace", draws=10)  # compiles
    for areas, outcome, options, column in maps:
        started = time.perf_counter()
        idata = tables.fit(wp.models.car(areas, outcome, **options), sampler="laplace")
        seconds = time.perf_counter() - started
        calls: dict[str, tuple[Callable[..., object], tuple[object, ...], dict[str, object]]] = {
            "alignment": (wp.posterior.alignment, (areas, "region"), {}),
            "overlap": (wp.posterior.overlap, (column, areas), {}),
            "perimeters": (wp.posterior.perimeters, (areas,), {"threshold": 0.2}),
            "by=": (wp.posterior.area_summary, (areas,), {"by": "region"}),
        }
        row = {"Areas": f"{len(areas):,}", "Fit": f"{seconds:.1f} s"}
        for name, (call, arguments, keywords) in calls.items():
            started = time.perf_counter()
            call(idata, *arguments, **keywords)
            row[f"`{name}`"] = f"{(time.perf_counter() - started) / seconds:.1f}"
        yield row


def main() -> None:
    studies = {part.__name__: part for part in (nulls.nulls, nulls.power, trends.trends)}
    on_data = {part.__name__: part for part in (sheffield, questions, cost)}
    parser = tables.parser(__doc__, [*studies, *on_data])
    parser.add_argument("--replicates", type=int, default=50)
    arguments = parser.parse_args()
    for name in arguments.parts or [*studies, *on_data]:
        part = (studies | on_data)[name]
        given = arguments.replicates if name in studies else arguments.data
        tables.show(str(part.__doc__), part(given))


if __name__ == "__main__":
    main()
