"""Run this package and its peers on the same data, model and core, and compare their speed."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import bic, tables
from benchmarks.speed import carbayes
from benchmarks.speed.jobs import JOBS
from benchmarks.speed.latency import time_to_answer
from benchmarks.speed.runs import compare
from benchmarks.tables import Row


def throughput(data: Path, names: list[str], repeats: int) -> Iterator[Row]:
    """The smallest bulk ESS per second of warm-up and sampling, on one core: medians of runs."""
    for name in names:
        results: dict[str, list[tuple[float, float, float]]] = {}
        for seed in range(1, repeats + 1):
            runs = dict(JOBS[name](data, seed))
            ours = runs.pop("ours")
            for peer, run in runs.items():
                results.setdefault(peer, []).append(compare(ours, run))
        for peer, found in results.items():
            here, there, difference = np.array(found).T
            yield {
                "Job": JOBS[name].__doc__,
                "Peer": peer,
                "Here": f"{np.median(here):,.0f}",
                "There": f"{np.median(there):,.1f}",
                "Ratio": f"{np.median(here / there):,.1f}",
                "Largest difference, in Monte Carlo errors": f"{np.median(difference):.1f}",
            }


def scan(data: Path, repeats: int) -> None:
    """Print the BIC scan's time beside that of one spatialreg fit for each border."""
    runs = [run for _ in range(repeats) if (run := bic.against_spatialreg(data))]
    if not runs:
        print("\nspatialreg is not installed, so the BIC scan was not compared.")
        return
    row = {key: f"{np.median([run[key] for run in runs]):.4g}" for key in runs[0]}
    tables.show("The BIC scan of Glasgow 271: medians of runs.", [row])


def main() -> None:
    parts = [*JOBS, "bic", "latency"]
    parser = tables.parser(__doc__, parts)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    chosen, data, repeats = arguments.parts or parts, arguments.data, arguments.repeats
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with threadpool_limits(1):
        if jobs := [name for name in chosen if name in JOBS]:
            if not carbayes.is_installed():
                print("CARBayes is not installed, so the comparisons with it are left out.")
            tables.show(str(throughput.__doc__), throughput(data, jobs, repeats))
        if "bic" in chosen:
            scan(data, repeats)
    if "latency" in chosen:
        tables.show(str(time_to_answer.__doc__), time_to_answer(data, repeats))


if __name__ == "__main__":
    main()
