"""The same intrinsic CAR model in R's TMB, whose Laplace approximation is the usual alternative.

TMB maximises over the precision and the intercept. Its draws are from the joint normal at that
maximum, with the intercept carried by the field. Its template is compiled beforehand.
"""

import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wombling_pymc as wp
from benchmarks import datasets, tables
from benchmarks.tables import Row
from wombling_pymc._util.typing import Floats

JOBS = {
    "New York": (datasets.nyc_pedestrian, "events_2001", "expected"),
    "Spain": (datasets.spain_simulated, "obs_1", "exp_1"),
}
_TEMPLATE = """
#include <TMB.hpp>
template <class Type> Type objective_function<Type>::operator()() {
    DATA_VECTOR(y); DATA_VECTOR(e); DATA_IVECTOR(i); DATA_IVECTOR(j);
    PARAMETER_VECTOR(eta); PARAMETER(log_tau);
    Type tau = exp(log_tau), squares = 0;
    for (int k = 0; k < i.size(); k++) squares += (eta(i(k)) - eta(j(k))) * (eta(i(k)) - eta(j(k)));
    Type prior = (0.01 + (y.size() - 1) / 2.0) * log_tau - tau * (0.01 + squares / 2);
    return -prior - (y * eta - e * exp(eta)).sum();
}
"""
_SCRIPT = """
suppressMessages({library(TMB); library(Matrix)})
if (!file.exists(dynlib("car"))) invisible(compile("car.cpp"))
dyn.load(dynlib("car"))
d <- c(read.csv("areas.csv"), read.csv("edges.csv"))
n <- length(d$y)
seconds <- system.time({
    start <- list(eta = rep(log(sum(d$y) / sum(d$e)), n), log_tau = 1)
    model <- MakeADFun(d, start, random = "eta", DLL = "car", silent = TRUE)
    nlminb(model$par, model$fn, model$gr)
    factor <- Cholesky(sdreport(model, getJointPrecision = TRUE)$jointPrecision, LDL = FALSE)
    noise <- solve(factor, matrix(rnorm((n + 1) * 4000), n + 1), system = "Lt")
    risks <- exp(model$env$last.par.best + as.matrix(solve(factor, noise, system = "Pt")))[1:n, ]
})[["elapsed"]]
writeBin(c(seconds, rowMeans(risks), apply(risks, 1, sd)), "result.bin")
"""


def _connected(data: Path, job: str) -> wp.Areas:
    """The largest land mass, on which the two models are the same."""
    areas = JOBS[job][0](data)
    return areas.subset(areas.graph.components == np.bincount(areas.graph.components).argmax())


def _ours(data: Path, job: str, **options: Any) -> tuple[float, Floats]:
    model = wp.models.car(_connected(data, job), *JOBS[job][1:])
    started = time.perf_counter()
    risks = tables.fit(model, cores=1, **options)["posterior"]["relative_risk"].astype(float)
    seconds = time.perf_counter() - started
    return seconds, np.array([risks.mean(["chain", "draw"]), risks.std(["chain", "draw"])])


def _theirs(data: Path, job: str, folder: Path) -> tuple[float, Floats]:
    areas = _connected(data, job)
    areas.table[list(JOBS[job][1:])].set_axis(["y", "e"], axis=1).to_csv(
        folder / "areas.csv", index=False
    )
    pd.DataFrame({"i": areas.graph.left, "j": areas.graph.right}).to_csv(
        folder / "edges.csv", index=False
    )
    (folder / "car.cpp").write_text(_TEMPLATE)
    (folder / "fit.R").write_text(_SCRIPT)
    subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    numbers = np.fromfile(folder / "result.bin")
    return numbers[0], numbers[1:].reshape(2, -1)


def against_tmb(data: Path, remember: Callable[..., Any]) -> Iterator[Row]:
    """4,000 draws of the risks on one core, and their errors against NUTS, in posterior sds."""
    with tempfile.TemporaryDirectory() as name:
        for job in JOBS:
            mean, sd = remember(_ours)(data, job)[1]
            both = {
                "Here": _ours(data, job, sampler="laplace"),
                "TMB": _theirs(data, job, Path(name)),
            }
            for method, (seconds, found) in both.items():
                gaps = np.abs(found[0] - mean) / sd
                yield {
                    "Map": job,
                    "Method": method,
                    "Seconds": f"{seconds:.1f}",
                    "Means: rms, worst": f"{np.sqrt(np.mean(gaps**2)):.3f}, {gaps.max():.2f}",
                    "Worst sd": f"{np.abs(found[1] / sd - 1).max():.0%}",
                }
