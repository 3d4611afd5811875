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
from benchmarks.speed.runs import Run, have_converged, require_agreement
from benchmarks.tables import Row


def throughput(data: Path, names: list[str], repeats: int) -> Iterator[Row]:
    """The smallest bulk ESS per second of warm-up and sampling, on one core: medians of runs."""
    for name in names:
        runs: dict[str, list[Run]] = {}
        for seed in range(1, repeats + 1):
            for who, run in JOBS[name](data, seed):
                runs.setdefault(who, []).append(run)
        rates = {who: [run.sizes().min() / run.seconds for run in runs[who]] for who in runs}
        for peer in [who for who in runs if who != "ours"]:
            there, ratio, difference = "Not converged", "", ""
            if have_converged(runs[peer]):
                there = _median_and_range(rates[peer])
                ratio = f"{np.median(rates['ours']) / np.median(rates[peer]):,.1f}"
                difference = f"{require_agreement(runs['ours'], runs[peer]):.1f}"
            yield {
                "Job": JOBS[name].__doc__,
                "Peer": peer,
                "Here": _median_and_range(rates["ours"]),
                "There": there,
                "Ratio": ratio,
                "Largest difference, in Monte Carlo errors": difference,
            }


def seeds(data: Path) -> Iterator[Row]:
    """The same rate for this package alone, over five seeds."""
    for job in JOBS.values():
        runs = [next(job(data, seed))[1] for seed in range(1, 6)]
        rates = [run.sizes().min() / run.seconds for run in runs]
        yield {
            "Job": job.__doc__,
            "Median (range)": _median_and_range(rates),
            "Median over worst": f"{np.median(rates) / min(rates):.1f}",
        }


def _median_and_range(rates: list[float]) -> str:
    low, middle, high = (
        f"{x:,.0f}" if x >= 10 else f"{x:.2f}" for x in np.quantile(rates, [0, 0.5, 1])
    )
    return f"{middle} ({low} to {high})"


def scan(data: Path, repeats: int) -> None:
    """Print the BIC scan's time beside that of one spatialreg fit for each border."""
    runs = [run for _ in range(repeats) if (run := bic.against_spatialreg(data))]
    if not runs:
        print("\nspatialreg is not installed, so the BIC scan was not compared.")
        return
    row = {key: f"{np.median([run[key] for run in runs]):.4g}" for key in runs[0]}
    tables.show("The BIC scan of Glasgow 271: medians of runs.", [row])


def main() -> None:
    parts = [*JOBS, "seeds", "bic", "latency"]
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
        if "seeds" in chosen:
            tables.show(str(seeds.__doc__), seeds(data))
        if "bic" in chosen:
            scan(data, repeats)
    if "latency" in chosen:
        tables.show(str(time_to_answer.__doc__), time_to_answer(data, repeats))


if __name__ == "__main__":
    main()
