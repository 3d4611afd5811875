"""Fits of large maps. Each fit has the default settings, unless it says otherwise."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import wombling_pymc as wp
from benchmarks import datasets, tables
from benchmarks.large.planted import in_years, is_cliff, planted, scores
from benchmarks.maps import tessellation
from benchmarks.memory import Watch, apart
from benchmarks.tables import Row

CAR = partial(wp.models.car, outcome="cases", expected="expected")
PLATEAU = partial(wp.models.plateau, outcome="cases", expected="expected")


def _timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):  # the tables say what has not converged
        return work(*arguments, **options), time.perf_counter() - started


def _in_parts(build: Any, areas: wp.Areas, **options: Any) -> tuple[Any, Any, float]:
    """The result, its boundaries, and the seconds for both."""
    options |= {"random_seed": 1, "progressbar": False}
    result, fitting = _timed(wp.fit_in_parts, build, areas, **options)
    edges, reading = _timed(wp.posterior.boundaries, result, areas)
    return result, edges, fitting + reading


def _done(result: Any) -> str:
    return f"{(result.table['status'] == 'done').sum()} of {len(result)}"


def _compile(*builds: Any) -> None:
    for build in builds:
        tables.fit(build(planted(wp.Areas(tessellation(200)), 1)), draws=10, tune=10, chains=1)


def against_whole(data: Path) -> Iterator[Row]:
    """Parts beside a whole fit. "Kept" is the share of its true finds that the parts have too."""
    maps = {"New York": datasets.nyc_pedestrian(data), "Simulated": wp.Areas(tessellation(1000))}
    _compile(CAR, PLATEAU)
    for place, outlines in maps.items():
        for name, build, expected in (("car", CAR, 100), ("plateau", PLATEAU, 30)):
            areas = planted(outlines, 1, expected)
            idata, seconds = _timed(tables.fit, build(areas))
            whole = wp.posterior.boundaries(idata, areas)
            result, edges, in_parts = _in_parts(build, areas)
            homes = result.of_areas
            seam = homes[edges["left"]].to_numpy() != homes[edges["right"]].to_numpy()
            true = whole["boundary"].to_numpy() & is_cliff(areas)
            row = {"Map": place, "Model": f"`{name}`", "Seconds": f"{seconds:.0f}, {in_parts:.0f}"}
            row |= {"Kept": f"{edges['boundary'][true].mean():.1%}", "Converged": _done(result)}
            for words, table, rows in (
                ("Whole", whole, np.ones_like(seam)),
                ("Within parts", edges, ~seam),
                ("On seams", edges, seam),
            ):
                row[words] = ", ".join(scores(table, areas, rows).values())
            yield row


def spain(data: Path) -> Iterator[Row]:
    """Twofold cliffs at 30 expected cases: `plateau` in parts, and a whole `car` by NUTS."""
    areas = planted(datasets.spain_simulated(data), 1)
    _compile(CAR, PLATEAU)
    idata, seconds = _timed(tables.fit, CAR(areas))
    whole = scores(wp.posterior.boundaries(idata, areas), areas)
    yield {"Fit": "`car`", "Seconds": f"{seconds:.0f}", **whole, "Converged": ""}
    result, edges, seconds = _in_parts(PLATEAU, areas)
    row = {"Fit": "`plateau` in parts", "Seconds": f"{seconds:.0f}"}
    yield row | scores(edges, areas) | {"Converged": _done(result)}


def _watched(build: Any, areas: wp.Areas, options: dict[str, Any]) -> Row:
    with Watch() as watch:
        result, _, seconds = _in_parts(build, areas, sampler="laplace", **options)
    row = {"Areas": f"{len(areas):,}", "Parts": len(result), "Seconds": f"{seconds:.0f}"}
    return row | {"Peak GB, all processes": f"{watch.gigabytes:.1f}"}


def years(data: Path) -> Iterator[Row]:
    """Spain in 25 simulated years, type II by Laplace with 1,000 draws, and its boundaries."""
    areas = in_years(planted(datasets.spain_simulated(data), 1), 25)
    build = partial(wp.models.space_time, outcome="count", expected="expected", interaction="II")
    yield apart(_watched, build, areas, {"draws": 1000})


def growth(data: Path) -> Iterator[Row]:
    """`car` by Laplace on simulated maps, with its boundaries."""
    for n in (4000, 40_000):
        yield apart(_watched, CAR, planted(wp.Areas(tessellation(n)), 1), {})


def workers(data: Path) -> Iterator[Row]:
    """`car` by NUTS on 3,000 areas, on a Dask cluster whose workers have fitted it before."""
    from distributed import Client, LocalCluster

    areas, small = (planted(wp.Areas(tessellation(n)), 1) for n in (3000, 500))
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    for count in (1, 2):
        with LocalCluster(n_workers=count, **options) as cluster, Client(cluster) as client:
            _in_parts(CAR, small, client=client, draws=10)
            _, seconds = _timed(wp.fit_in_parts, CAR, areas, client=client, progressbar=False)
        yield {"Workers": count, "Seconds": f"{seconds:.1f}"}
