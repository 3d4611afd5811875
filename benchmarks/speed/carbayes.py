"""Run CARBayes through Rscript, where it is installed."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import wombling_pymc as wp
from benchmarks.speed.runs import Run

_SCRIPT = """
suppressMessages(library(CARBayes))
d <- read.csv("areas.csv")
pairs <- as.matrix(read.csv("edges.csv"))
W <- matrix(0, nrow(d), nrow(d))
W[rbind(pairs, pairs[, 2:1])] <- 1
y <- drop(as.matrix(d[grep("^y", names(d))]))
e <- drop(as.matrix(d[grep("^e", names(d))]))
set.seed({seed})
seconds <- system.time(fit <- {function}(
    y ~ offset(log(e)), family = "poisson", W = W, verbose = FALSE,
    burnin = {iterations} / 10, n.sample = {iterations}, thin = {thin} {options}
))[["elapsed"]]
s <- fit$samples
draws <- cbind(sweep(unclass(s$fitted), 2, as.vector(t(e)), "/"), {hyperparameters})
writeBin(c(seconds, ncol(draws), as.vector(t(draws))), "draws.bin")
"""


@cache
def is_installed() -> bool:
    """Whether R can load CARBayes."""
    probe = ["Rscript", "-e", "library(CARBayes)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def run(areas: wp.Areas, columns: dict[str, str], seed: int, **call: object) -> Run:
    """One chain, with a tenth as burn-in. `columns` maps y..., e... and z to columns of the map."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table = pd.DataFrame({ours: areas.table[theirs] for ours, theirs in columns.items()})
        table.to_csv(folder / "areas.csv", index=False)
        ends = pd.DataFrame({"i": areas.graph.left + 1, "j": areas.graph.right + 1})
        ends.to_csv(folder / "edges.csv", index=False)
        (folder / "fit.R").write_text(_SCRIPT.format(seed=seed, **call))
        subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True)
        numbers = np.fromfile(folder / "draws.bin")
    return Run(numbers[2:].reshape(1, -1, int(numbers[1])), numbers[0])
