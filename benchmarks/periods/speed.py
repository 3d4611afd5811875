"""`space_time` beside CARBayesST's ST.CARar, and how its cost grows with the periods."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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
from wombling_pymc._gaussian.autoregression import AR1Process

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
{fit}
writeBin(c(seconds, ncol(draws), as.vector(t(draws))), "draws.bin")
"""
_OF_GLASGOW = """
seconds <- system.time(fit <- ST.CARar(
    observed ~ offset(log(expected)) + jsa + price + pm10, "poisson", d, W = W, AR = 1,
    burnin = 10000, n.sample = 110000, thin = 25, verbose = FALSE
))[["elapsed"]]
s <- fit$samples
by_area <- t(matrix(seq_len(nrow(d)), nrow(W)))
risks <- sweep(unclass(s$fitted), 2, d$expected, "/")[, by_area]
draws <- cbind(unclass(s$beta), 1 / as.vector(s$tau2), unclass(s$rho), risks)
"""
_OF_TWO_CRIMES = """
y <- cbind(d$dowry_deaths, d$rapes)
e <- cbind(d$expected_dowry_deaths, d$expected_rapes)
seconds <- system.time(fit <- MVST.CARar(
    y ~ offset(log(e)), "poisson", W = W, AR = 1,
    burnin = 5000, n.sample = 55000, thin = 25, verbose = FALSE
))[["elapsed"]]
s <- fit$samples
by_area <- aperm(array(seq_along(e), c(2, nrow(W), nrow(d) / nrow(W))), c(3, 1, 2))
risks <- sweep(unclass(s$fitted), 2, as.vector(t(e)), "/")[, by_area]
draws <- cbind(matrix(s$Sigma, ncol = 4), unclass(s$rho), risks)
"""


def _theirs(areas: wp.Areas, seed: int, fit: str = _OF_GLASGOW) -> Run:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        areas.by_period.to_csv(folder / "cells.csv")
        ends = pd.DataFrame({"i": areas.graph.left + 1, "j": areas.graph.right + 1})
        ends.to_csv(folder / "edges.csv", index=False)
        (folder / "fit.R").write_text(_SCRIPT.format(seed=seed, fit=fit))
        subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        numbers = np.fromfile(folder / "draws.bin")
    return Run(numbers[2:].reshape(1, -1, int(numbers[1])), numbers[0])


def _as_in_carbayesst(model: pm.Model) -> None:
    """`space_time` integrates over the field's mean. ST.CARar takes the density where that is 0."""
    n, periods = model["field"].type.shape
    process = AR1Process.of(pt, model["rho_time"], np.ones(periods - 1), False)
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


def against_mvst(data: Path) -> Iterator[Row]:
    """Uttar Pradesh's two crimes, on one core. Posterior means and the smallest ESS a second."""
    areas = datasets.uttar_pradesh(data)
    crimes = ["dowry_deaths", "rapes"]
    vague = {"precision": wp.distributions.Wishart.dist(2, 1000 * np.eye(2))}  # as theirs is
    expected = [f"expected_{crime}" for crime in crimes]
    model = wp.models.space_time(
        areas, crimes, expected, priors=vague, stationary=False, correlated=True
    )
    names = ["covariance", "rho", "rho_time", "relative_risk"]
    both = {
        "space_time": [runs.ours(model, names, seed) for seed in (1, 2)],
        "MVST.CARar": [_theirs(areas, seed, _OF_TWO_CRIMES) for seed in (1, 2)],
    }
    pooled = [np.concatenate([run.draws for run in found]) for found in both.values()]
    means = [draws.mean(axis=(0, 1)) for draws in pooled]
    shown = {"Variance 1": 0, "Covariance": 1, "Variance 2": 3, "rho": 4, "rho_time": 5}
    for (sampler, found), mean in zip(both.items(), means, strict=True):
        speeds = ", ".join(f"{run.sizes().min() / run.seconds:.1f}" for run in found)
        row = {name: f"{mean[k]:.4g}" for name, k in shown.items()}
        yield {"Sampler": sampler} | row | {"ESS a second, by seed": speeds}
    gaps = np.abs(means[0] - means[1]) / pooled[0].std(axis=(0, 1))
    print(
        f"\nThe risks differ by at most {gaps[6:].max():.2f} sds, the rest by {gaps[:6].max():.2f}."
    )


def _simulated(n: int, periods: int) -> wp.Areas:
    areas, rng = simulated(n), np.random.default_rng(1)
    walk = np.cumsum(rng.normal(0, 0.03, (periods, n)), axis=0)
    means = areas.table["expected"].to_numpy() * np.exp(areas.table["metric"].to_numpy() + walk)
    cells = pd.MultiIndex.from_product([range(periods), areas.ids], names=["year", "id"])
    return areas.with_periods(pd.DataFrame({"y": rng.poisson(means).ravel()}, cells), "year", "id")


def _by_laplace(n: int, periods: int, interaction: Any) -> tuple[float, float]:
    for size in ((100, 7), (n, periods)):  # the first pays for imports and compiling
        model = wp.models.space_time(_simulated(*size), "y", "expected", interaction=interaction)
        started = time.perf_counter()
        tables.fit(model, sampler="laplace")
    return time.perf_counter() - started, peak_gigabytes()


def walks() -> Iterator[Row]:
    """Seconds and peak memory of a default Laplace fit."""
    for n, periods, kind in ((3000, 20, None), (3000, 20, "II"), (300, 5, "II"), (300, 50, "II")):
        seconds, peak = apart(_by_laplace, n, periods, kind)
        row = {"Model": f"Type {kind}" if kind else "AR(1)", "Areas": n, "Periods": periods}
        yield row | {"Seconds": f"{seconds:.1f}", "Peak GB": f"{peak:.1f}"}


def _cost(n: int, periods: int, options: dict[str, int]) -> Row:
    """Of one fit. A first, tiny one leaves the compiler out of the memory that is added."""
    areas = _simulated(n, periods)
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
