"""Real counts: whether runs agree, how long they take, and what the two models find."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import libpysal
import numpy as np

import wombling_pymc as wp
from benchmarks import datasets, tables
from benchmarks.tables import Row
from wombling_pymc.sampling.verdict import ConvergenceReport


def agreement(data: Path) -> Iterator[Row]:
    """Two independent runs on Glasgow with default settings."""
    areas = datasets.glasgow(data)
    years = wp.io.read_table(data / "glasgow" / "pollutionhealth_2007_2011.csv")
    pooled = areas.with_columns(**years.groupby("IZ")[["observed", "expected"]].sum())
    for name, counts in (("2010", areas), ("2007 to 2011", pooled)):
        model = wp.models.plateau(counts, "observed", "expected")
        fits = [tables.fit(model, seed) for seed in (1, 2)]
        edges = [wp.posterior.boundaries(idata, counts) for idata in fits]
        gap = np.ptp([table["probability"] for table in edges], axis=0).max()
        yield {
            "Years": name,
            "Cliffs": ", ".join(str(table["boundary"].sum()) for table in edges),
            "Largest gap in a probability": f"{gap:.3f}",
            "Converged": sum(ConvergenceReport.on(idata).shortfall <= 1 for idata in fits),
            "Seconds": ", ".join(f"{i['posterior'].attrs['sampling_time']:.0f}" for i in fits),
        }


def _timed(model: Callable[[], Any], seed: int) -> tuple[float, bool]:
    """From the areas to a fit, and whether that converged."""
    started = time.perf_counter()
    idata = tables.fit(model(), seed)
    return time.perf_counter() - started, ConvergenceReport.on(idata).shortfall <= 1


def speed(data: Path) -> Iterator[Row]:
    """Default fits on all cores, once compiled: five seeds, beside the median of `bym2`'s."""
    maps = {
        "Minnesota, lung": (datasets.minnesota(data), "lung_obs", "lung_exp"),
        "Germany, oral": (datasets.germany_4cancers(data), "oral_obs", "oral_exp"),
        "Glasgow": (datasets.glasgow(data), "observed", "expected"),
    }
    for place, columns in maps.items():
        builds = [partial(factory, *columns) for factory in (wp.models.plateau, wp.models.bym2)]
        for build in builds:
            tables.fit(build(), draws=10, tune=10, chains=1)
        runs = np.array([[_timed(build, seed) for build in builds] for seed in range(5)])
        ours, other = runs[:, 0, 0], np.median(runs[:, 1, 0])
        yield {
            "Map": place,
            "`plateau`, seconds": f"{ours.min():.1f} to {ours.max():.1f}",
            "`bym2`": f"{other:.1f}",
            "Worst ratio": f"{ours.max() / other:.1f}",
            "Converged": f"{runs[:, 0, 1].sum():.0f} of 5",
        }


def st_louis() -> Iterator[Row]:
    """Homicides in the 78 counties around St Louis: borders flagged under the default rules."""
    areas = wp.read_areas(libpysal.examples.get_path("stl_hom.shp"), id="FIPS")
    for period in ("7984", "8488", "8893"):
        expected = wp.expected_counts(areas.table, f"HC{period}", f"PO{period}")
        counts = areas.with_columns(expected=expected)
        row: Row = {"Years": f"19{period[:2]} to 19{period[2:]}"}
        for name in ("car", "plateau"):
            idata = tables.fit(getattr(wp.models, name)(counts, f"HC{period}", "expected"))
            row[name] = wp.posterior.boundaries(idata, counts)["boundary"].sum()
        yield row
