"""Large maps, from polygons to boundaries."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import wombling_pymc as wp
from benchmarks import datasets, tables
from benchmarks.maps import simulated
from benchmarks.memory import apart, peak_gigabytes
from benchmarks.tables import Row


def _spain(data: Path) -> wp.Areas:
    """The map has no covariate, so the second outcome's smoothed ratio serves as a metric."""
    areas = datasets.spain_simulated(data)
    nearby = (areas.graph.adjacency @ areas.table[["obs_2", "exp_2"]].to_numpy()).T
    return areas.with_columns(metric=np.log((nearby[0] + 5) / (nearby[1] + 5)))


_ONE, _THREE = ("obs_1", "exp_1"), ([f"{kind}_{k}" for k in "123"] for kind in ("obs", "exp"))
LARGE: dict[str, tuple[Callable[[Path], wp.Areas], str, tuple[Any, ...], dict[str, Any]]] = {
    "spain_car": (_spain, "car", _ONE, {}),
    "spain_bym2": (_spain, "bym2", _ONE, {}),
    "spain_miar": (_spain, "miar", tuple(_THREE), {}),
    "spain_dissimilarity": (_spain, "dissimilarity", _ONE, {"metrics": "metric"}),
    "new_york_site_edge": (datasets.nyc_pedestrian, "site_edge", ("events_2001", "expected"), {}),
    "tracts_car": (lambda _: simulated(85_000), "car", ("a", "expected"), {}),
}


def _whole_analysis(job: str, data: Path) -> Row:
    read, name, columns, options = LARGE[job]
    start = time.perf_counter()
    areas = read(data)
    idata = tables.fit(getattr(wp.models, name)(areas, *columns, **options))
    wp.posterior.boundaries(idata, areas)
    seconds, memory = time.perf_counter() - start, peak_gigabytes()
    row = {
        "Job": job,
        "Areas": f"{len(areas):,}",
        "Seconds": f"{seconds:.0f}",
        "GB": f"{memory:.1f}",
    }
    row["Of which sampling"] = f"{idata['posterior'].attrs['sampling_time']:.0f}"
    return row | tables.convergence(idata)


def main() -> None:
    arguments = tables.parser(__doc__, LARGE).parse_args()
    rows = (apart(_whole_analysis, job, arguments.data) for job in arguments.parts or LARGE)
    tables.show("From polygons to boundaries, with default settings.", rows)


if __name__ == "__main__":
    main()
