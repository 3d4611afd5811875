"""`space_time` beside CARBayesST's ST.CARar, and how its cost grows with the periods."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import wombling_pymc as wp
from benchmarks import datasets, tables
from benchmarks.maps import simulated
from benchmarks.memory import apart, peak_gigabytes
from benchmarks.speed import runs
from benchmarks.speed.runs import Run
from benchmarks.tables import Row
from wombling_pymc._gaussian.autoregression import Autoregression

PARAMETERS = ["intercept", "jsa", "price", "pm10", "precision", "rho", "rho_time"]
PRIORS = {
    "intercept": pm.Normal.dist(0, 1e5**0.5),
    "coefficients": pm.Normal.dist(0, 1e5**0.5),
    "precision": pm.Gamma.dist(1, 0.01),
}
_SCRIPT = """
suppressMessages(library(CARBayesST))
d <- read.csv("cells.csv")
pairs <- as.matrix(read.csv("edges.csv"))
W <- matrix(0, max(pairs), max(pairs))
W[rbind(pairs, pairs[, 2:1])] <- 1
set.seed({seed})
seconds <- system.time(fit <- ST.CARar(
    observed ~ offset(log(expected)) + jsa + price + pm10, "poisson", d, W = W, AR = 1,
    burnin = 10000, n.sample = 110000, thin = 25, verbose = FALSE
))[["elapsed"]]
s <- fit$samples
by_area <- t(matrix(seq_len(nrow(d)), nrow(W)))
risks <- sweep(unclass(s$fitted), 2, d$expected, "/")[, by_area]
draws <- cbind(unclass(s$beta), 1 / as.vector(s$tau2), unclass(s$rho), risks)
writeBin(c(seconds, ncol(draws), as.vector(t(draws))), "draws.bin")
"""


def _theirs(areas: wp.Areas, seed: int) -> Run:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        areas.by_period.to_csv(folder / "cells.csv")
        ends = pd.DataFrame({"i": areas.graph.left + 1, "j": areas.graph.right + 1})
        ends.to_csv(folder / "edges.csv", index=False)
        (folder / "fit.R").write_text(_SCRIPT.format(seed=seed))
        subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        numbers = np.fromfile(folder / "draws.bin")
    return Run(numbers[2:].reshape(1, -1, int(numbers[1])), numbers[0])


def _as_in_carbayesst(model: pm.Model) -> None:
    """`space_time` integrates over the field's mean. ST.CARar takes the density where that is 0."""
    n, periods = model["field"].type.shape
    process = Autoregression.of(pt, model["rho_time"], np.ones(periods - 1), False)
    rough = model["precision"] * (1 - model["rho"])
    stiffness = rough * n * process.total
    pull = rough * (process.row_sums * model["field"].sum(axis=0)).sum()
    with model:
        pm.Potential("recentred", (pt.log(stiffness) - pull**2 / stiffness) / 2)


def against_carbayesst(data: Path) -> Iterator[Row]:
    """Glasgow, 2007 to 2011, on one core. Posterior means and the smallest ESS a second."""
    areas = datasets.glasgow_years(data)
    options = {"priors": PRIORS, "stationary": False}  # as CARBayesST has it
    model = wp.models.space_time(areas, "observed", "expected", PARAMETERS[1:4], **options)
    names = ["intercept", "coefficients", *PARAMETERS[4:], "relative_risk"]
    plain = runs.ours(model, names, 1)
    _as_in_carbayesst(model)
    both = {
        "space_time, recentred": [runs.ours(model, names, seed) for seed in (1, 2, 3)],
        "ST.CARar": [_theirs(areas, seed) for seed in (1, 2, 3)],
    }
    for sampler, found in ({"space_time": [plain]} | both).items():
        means = np.mean([run.draws.mean(axis=(0, 1)) for run in found], axis=0)
        speeds = [run.sizes().min() / run.seconds for run in found]
        yield (
            {"Sampler": sampler}
            | {name: f"{mean:.4g}" for name, mean in zip(PARAMETERS, means, strict=False)}
            | {"ESS a second, by seed": ", ".join(f"{speed:.1f}" for speed in speeds)}
        )
    worst = runs.require_agreement(*both.values())
    print(f"\nThe largest difference between the means is {worst:.1f} Monte Carlo errors.")


def _cost(n: int, periods: int, options: dict[str, int]) -> Row:
    """Of one fit. A first, tiny one leaves the compiler out of the memory that is added."""
    areas, rng = simulated(n), np.random.default_rng(1)
    walk = np.cumsum(rng.normal(0, 0.03, (periods, n)), axis=0)
    means = areas.table["expected"].to_numpy() * np.exp(areas.table["metric"].to_numpy() + walk)
    cells = pd.MultiIndex.from_product([range(periods), areas.ids], names=["year", "id"])
    areas = areas.with_periods(pd.DataFrame({"y": rng.poisson(means).ravel()}, cells), "year", "id")
    started = time.perf_counter()
    model = wp.models.space_time(areas, "y", "expected")
    tables.fit(model, draws=1, tune=1, chains=1)
    before = peak_gigabytes()
    idata = tables.fit(model, **options)
    wp.posterior.changes(idata, areas, start=1)
    wp.posterior.boundaries(idata, areas)
    return {
        "Areas": n,
        "Periods": periods,
        "Minutes": f"{(time.perf_counter() - started) / 60:.1f}",
        "Peak GB": f"{peak_gigabytes():.2f}",
        "GB added": f"{peak_gigabytes() - before:.2f}",
        "Steps a draw": f"{float(idata['sample_stats']['n_steps'].mean()):.0f}",
    } | (_per_gradient(model) if options else tables.convergence(idata))


def _per_gradient(model: pm.Model) -> Row:
    """CPU time of a longer chain less a shorter one with the same warm-up, over the added steps."""
    found = []
    for thin in (1, 21):
        started = time.process_time()
        steps = tables.fit(model, draws=20, tune=150, chains=1, thin=thin)["sample_stats"][
            "n_steps"
        ]
        found.append((time.process_time() - started, thin * float(steps.sum())))
    seconds, steps = np.subtract(found[1], found[0])
    return {"Milliseconds a gradient": f"{1000 * seconds / steps:.2f}"}


def growth() -> Iterator[Row]:
    """Two chains of 1,000 draws on one core, at 5 and 50 periods, with boundaries and changes."""
    for periods in (5, 50):
        yield apart(_cost, 500, periods, {"chains": 2, "cores": 1, "tune": 200, "draws": 1000})


def large() -> Iterator[Row]:
    """A default fit of 60,000 cells, from building the model to its boundaries and changes."""
    yield apart(_cost, 3000, 20, {})
