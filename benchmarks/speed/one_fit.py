"""One job, for whichever copy of the project is on the path. It prints its figures as JSON.

It uses only what the first release offered, so that `earlier` can run it on both.
"""

import json
import sys
import time
from pathlib import Path

import wombling_pymc as wp
from benchmarks import datasets, tables

CANCERS = ("esophagus", "larynx", "lung")


def spain(data: Path, seed: int, sampler: str) -> dict[str, float]:
    """From polygons to boundaries on all cores, after a short fit that loads the kernels."""
    small = wp.datasets.grid(30, 30).with_columns(y=list(range(9)) * 100, e=4.0)
    tables.fit(wp.models.car(small, "y", "e"), sampler=sampler, draws=10)
    started = time.perf_counter()
    areas = datasets.spain_simulated(data)
    idata = tables.fit(wp.models.car(areas, "obs_1", "exp_1"), seed, sampler=sampler)
    wp.posterior.boundaries(idata, areas)
    seconds = time.perf_counter() - started
    return {"rate": 1 / seconds, "seconds": seconds, "divergences": 0}


def mixing(data: Path, seed: int, job: str) -> dict[str, float]:
    """The smallest bulk or tail ESS of any continuous variable, per second on one core."""
    if job == "site_edge":
        model = wp.models.site_edge(datasets.nyc_pedestrian(data), "events_2001", "expected")
    elif job == "se_miar":
        columns = ([f"{cancer}_{kind}" for cancer in CANCERS] for kind in ("obs", "exp"))
        model = wp.models.se_miar(datasets.minnesota(data), *columns)
    else:
        areas = datasets.glasgow(data)
        model = wp.models.dissimilarity(areas, "observed", "expected", metrics="incomedep")
    tables.fit(model, draws=5, tune=5, chains=1)  # some kernels are compiled at their first call
    idata = tables.fit(model, seed, cores=1)
    table = wp.sampling.diagnostics(idata)
    size = table.drop("cut")[["ess_bulk", "ess_tail"]].min(axis=None)
    seconds = idata["posterior"].attrs["sampling_time"]
    return {"rate": size / seconds, "seconds": seconds, "divergences": table.attrs["divergences"]}


if __name__ == "__main__":
    folder, number, job = sys.argv[1:]
    work = spain if job in ("auto", "laplace") else mixing
    print(json.dumps(work(Path(folder), int(number), job)))
