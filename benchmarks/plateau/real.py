"""Real counts: whether runs agree, how long they take, and what the two models find."""

import time
from collections.abc import Iterator
from pathlib import Path

import libpysal
import numpy as np

import wombling_pymc as wp
from benchmarks import datasets, memory, tables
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


def _timed(data: Path, place: str, name: str) -> tuple[float, bool, float]:
    """From the areas to a fit, once compiled."""
    areas, *columns = {
        "North Carolina": lambda: (wp.datasets.north_carolina(), "deaths_1974", "expected_1974"),
        "New York": lambda: (datasets.nyc_pedestrian(data), "events_2001", "expected"),
    }[place]()
    tables.fit(getattr(wp.models, name)(areas, *columns), draws=10, tune=10, chains=1, thin=1)
    started = time.perf_counter()
    idata = tables.fit(getattr(wp.models, name)(areas, *columns))
    seconds = time.perf_counter() - started
    return seconds, ConvergenceReport.on(idata).shortfall <= 1, memory.peak_gigabytes()


def speed(data: Path) -> Iterator[Row]:
    """A fit with default settings on all cores, beside `bym2`."""
    for place in ("North Carolina", "New York"):
        ours, other = (memory.apart(_timed, data, place, name) for name in ("plateau", "bym2"))
        yield {
            "Map": place,
            "plateau, seconds": f"{ours[0]:.1f}",
            "bym2": f"{other[0]:.1f}",
            "Ratio": f"{ours[0] / other[0]:.1f}",
            "Converged": f"{ours[1]}, {other[1]}",
            "Peak GB": f"{ours[2]:.1f}",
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
