"""The approximation's time and memory beside NUTS's, each in a process of its own."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pymc as pm

import wombling_pymc as wp
from benchmarks import datasets, tables
from benchmarks.maps import simulated
from benchmarks.memory import apart, peak_gigabytes
from benchmarks.tables import Row


def _model(data: Path, job: str) -> pm.Model:
    if job == "tracts_car":
        return wp.models.car(simulated(85_000), "a", "expected")
    areas = datasets.spain_simulated(data)
    if job == "spain_car":
        return wp.models.car(areas, "obs_1", "exp_1")
    return wp.models.miar(areas, ["obs_1", "obs_2", "obs_3"], ["exp_1", "exp_2", "exp_3"])


def _cost(data: Path, job: str, sampler: Any) -> tuple[float, float, Row]:
    model = _model(data, job)
    # A first short fit, so that neither side is charged for imports or for compiling.
    shortest = {"tune": 1, "chains": 1} if sampler == "auto" else {}
    tables.fit(model, sampler=sampler, draws=1, **shortest)
    started = time.perf_counter()
    idata = tables.fit(model, sampler=sampler)
    seconds = time.perf_counter() - started
    return seconds, peak_gigabytes(), tables.convergence(idata) if sampler == "auto" else {}


def against_nuts(data: Path, job: str) -> Iterator[Row]:
    """Seconds in `fit` with its defaults, the process's peak memory, and how NUTS converged."""
    fast, small, _ = apart(_cost, data, job, "laplace")
    slow, large, convergence = apart(_cost, data, job, "auto")
    yield {
        "Job": job,
        "Laplace": f"{fast:.1f} s, {small:.1f} GB",
        "NUTS": f"{slow:.0f} s, {large:.1f} GB",
        "Times as fast": f"{slow / fast:.1f}",
    } | convergence
