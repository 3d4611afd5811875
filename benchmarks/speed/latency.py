"""Time to answer: from starting the interpreter to converged boundaries, for `car` on Minnesota."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

import wombling_pymc as wp
from benchmarks import datasets, tables
from benchmarks.speed import stock
from benchmarks.tables import Row

_OURS = """
import sys
import time
import wombling_pymc as wp

folder = sys.argv[2]
areas = wp.read_areas(f"{folder}/counties.gpkg", f"{folder}/three_cancers_1990_2000.csv", "fips")
model = wp.models.car(areas, "lung_obs", "lung_exp")
idata = wp.fit(model, random_seed=1, progressbar=False, sampler=sys.argv[1])
wp.posterior.boundaries(idata, areas)
print(time.time(), wp.sampling.diagnostics(idata)["r_hat"].get("relative_risk", 1))
"""


def _seconds(arguments: list[str], cache: str) -> tuple[float, float]:
    """Until an analysis has its boundaries, and until Python has ended, with caches in one folder.

    It prints the time of the first, and its largest R-hat.
    """
    folders = {"NUMBA_CACHE_DIR": f"{cache}/numba", "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    start = time.time()
    run = subprocess.run(
        [sys.executable, *arguments], env=os.environ | folders, stdout=subprocess.PIPE, check=True
    )
    answered, r_hat = map(float, run.stdout.split())
    if r_hat > 1.015:
        raise AssertionError(f"An analysis did not converge: R-hat is {r_hat:.3f}.")
    return answered - start, time.time() - start


def time_to_answer(data: Path, repeats: int) -> Iterator[Row]:
    """Seconds to an answer for `car` on Minnesota, on all cores."""
    times: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for _ in range(repeats):
        scripts = {sampler: ["-c", _OURS, sampler] for sampler in ("auto", "laplace")}
        for who, script in (scripts | {"stock": ["-P", stock.__file__]}).items():
            with tempfile.TemporaryDirectory() as cache:
                for state in ("Cold cache", "Warm cache"):
                    seconds = _seconds([*script, str(data / "minnesota")], cache)
                    times.setdefault((state, who), []).append(seconds)
    areas = datasets.minnesota(data)
    again = []
    for cancer in ["lung", *["esophagus"] * repeats]:
        start = time.perf_counter()
        tables.fit(wp.models.car(areas, f"{cancer}_obs", f"{cancer}_exp"))
        again.append(time.perf_counter() - start)
    for sampler, state in product(("auto", "laplace"), ("Cold cache", "Warm cache")):
        here, peer = (np.median(times[state, who], axis=0) for who in (sampler, "stock"))
        yield {
            "Start": state + ", by Laplace" * (sampler == "laplace"),
            "Here": f"{here[0]:.1f}",
            "Stock PyMC with nutpie": f"{peer[0]:.1f}",
            "Ratio": f"{here[0] / peer[0]:.2f}",
            "Until Python has ended": f"{here[1] / peer[1]:.2f}",
        }
    yield {
        "Start": "A second fit, to new data",
        "Here": f"{np.median(again[1:]):.2f}",
        "Stock PyMC with nutpie": "",
        "Ratio": "",
        "Until Python has ended": "",
    }
