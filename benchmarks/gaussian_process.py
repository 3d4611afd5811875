"""The Gaussian process: the coverage of its intervals, a published fit, a peer, and a large set."""

import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import shapely
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

import wombling_pymc as wp
from benchmarks import tables
from benchmarks.memory import peak_gigabytes
from benchmarks.speed import runs
from benchmarks.speed.runs import Run
from benchmarks.tables import Row
from wombling_pymc._util.typing import Floats
from wombling_pymc.models._gaussian_process import model as factory

REPLICATES = 60
_STEP = 2e-3  # of the finite differences that give the truth, on a unit square
_ALONG = 30  # points on each curve
PRIORS = {
    "sd": pm.LogNormal.dist(0, 0.3),
    "noise_sd": pm.LogNormal.dist(np.log(0.3), 0.3),
    "decay": pm.LogNormal.dist(np.log(10), 0.3),
    "intercept": pm.Normal.dist(0, 1),
}


def _points(path: Path, x: str, y: str, crs: int | None = None) -> gpd.GeoDataFrame:
    table = pd.read_csv(path)
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table[x], table[y]), crs=crs)


def _covered(n: int, family: str, replicate: int) -> list[float]:
    """The shares of ten gradients and of ten curves that their intervals cover.

    The truth is drawn by dense algebra, at the sites and beside the places and curves.
    """
    rng = np.random.default_rng([2026, replicate])
    sd, noise_sd, decay = np.exp(rng.normal(np.log([1, 0.3, 10]), 0.3))
    sites, places = rng.random((n, 2)), rng.random((10, 2))
    starts = rng.uniform(0.2, 0.8, (10, 2))
    turn = rng.uniform(0, 2 * np.pi, 10)
    ways = np.column_stack([np.cos(turn), np.sin(turn)])
    along = starts + 0.2 * ways * (np.arange(_ALONG)[:, None, None] + 0.5) / _ALONG
    centres = np.vstack([places, *along])
    across = np.vstack([np.tile([1, 0], (10, 1)), *[ways[:, ::-1] * [1, -1]] * _ALONG])
    xy = np.vstack([sites, centres + _STEP * across, centres - _STEP * across])
    x = decay * cdist(xy, xy)
    values, vectors = np.linalg.eigh((1 + x + x**2 / 3) * np.exp(-x))
    surface = sd * vectors @ (np.sqrt(values.clip(0)) * rng.standard_normal(len(xy)))
    ahead, behind = surface[n:].reshape(2, -1, 10)
    slopes = (ahead - behind) / (2 * _STEP)

    y = rng.normal() + surface[:n] + rng.normal(0, noise_sd, n)
    options: dict[str, Any] = {"family": family, "priors": PRIORS}
    if family != "gaussian":
        y = rng.poisson(10 * np.exp(y)) if family == "poisson" else rng.binomial(10, expit(y))
        options["expected"] = "ten"
    points = gpd.GeoDataFrame({"y": y, "ten": 10}, geometry=shapely.points(sites))
    model = wp.models.gaussian_process(points, "y", **options)
    idata = tables.fit(model, replicate, chains=1, cores=1, draws=400)
    found = wp.posterior.gradients(idata, places)
    lines = shapely.linestrings(np.stack([starts, starts + 0.2 * ways], axis=1))
    tested = wp.posterior.curves(idata, lines)
    average = slopes[1:].mean(axis=0)
    return [
        np.mean((found["dx_low"] < slopes[0]) & (slopes[0] < found["dx_high"])),
        np.mean((tested["low"] < average) & (average < tested["high"])),
    ]


def coverage(data: Path) -> Iterator[Row]:
    """Percent (standard error) of the 95% intervals that cover, on surfaces from the prior."""
    for name, n, family, limit in (
        ("Exact", 100, "gaussian", 2000),
        ("From neighbours", 400, "gaussian", 0),
        ("Poisson", 100, "poisson", 2000),
        ("Binomial", 100, "binomial", 2000),
    ):
        with mock.patch.object(factory, "EXACT_LIMIT", limit), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            shares = 100 * np.array([_covered(n, family, k) for k in range(REPLICATES)])
        cells = (f"{x.mean():.1f} ({stats.sem(x):.1f})" for x in shares.T)
        yield {"Model": name, "Points": n} | dict(zip(("Gradients", "Curves"), cells, strict=True))


def _quantiles(draws: Floats) -> str:
    median, low, high = np.quantile(draws, [0.5, 0.025, 0.975])
    return f"{median:.3g} ({low:.3g} to {high:.3g})"


def _by_grid(points: gpd.GeoDataFrame) -> Floats:
    """Draws of Colorado's sill, nugget and decay from a grid, by eigenvalues."""
    design = np.column_stack([np.ones(len(points)), points[["lon", "lat"]] - [-105, 39]])
    distances = cdist(*[points.get_coordinates()] * 2)
    axes = np.geomspace(2, 40, 150), np.geomspace(0.2, 4, 60), np.geomspace(0.00357, 0.03, 80)
    sill, nugget = (x.ravel() for x in np.meshgrid(*axes[:2], indexing="ij"))
    found = []
    for decay in axes[2]:
        values, vectors = np.linalg.eigh(np.exp(-decay * distances))
        both = vectors.T @ np.column_stack([design, points["temp"]])
        variances = np.outer(sill, values) + nugget[:, None]
        moments = np.tensordot(1 / variances, both[:, :, None] * both[:, None], 1)
        root = np.linalg.cholesky(moments).diagonal(axis1=1, axis2=2)
        fit = (
            -np.log(variances).sum(axis=1) / 2
            - np.log(root[:, :3]).sum(axis=1)
            - root[:, 3] ** 2 / 2
        )
        found.append(fit + np.log(decay) - 2 * np.log(sill * nugget) - 5 / sill - 5 / nugget)
    cells = np.random.default_rng(0).choice(np.size(found), 10**5, p=softmax(np.ravel(found)))
    row, column = np.divmod(cells, len(sill))
    return np.array([sill[column], nugget[column], axes[2][row]])


def colorado(data: Path) -> Iterator[Row]:
    """Spring temperatures under spBayes's priors: the median, and the 95% interval."""
    path = data / "colorado_temperature" / "colorado_spring_tmin.csv"
    points = _points(path, "utm13_x_km", "utm13_y_km")
    priors = dict.fromkeys(["precision", "noise_precision"], pm.Gamma.dist(2, 5))
    priors["decay"] = pm.Uniform.dist(0.00356, 0.35645)
    model = wp.models.gaussian_process(points, "temp", ["lon", "lat"], "exponential", priors=priors)
    posterior = tables.fit(model, draws=2000)["posterior"]
    ours = [posterior["sd"] ** 2, posterior["noise_sd"] ** 2, posterior["decay"]]
    for name, draws in {"Here": ours, "A grid": _by_grid(points)}.items():
        cells = zip(("Partial sill", "Nugget", "Decay"), map(_quantiles, draws), strict=True)
        yield {"Source": name} | dict(cells)


_SCRIPT = """
d <- read.csv("points.csv")
set.seed({seed})
seconds <- system.time(fit <- spWombling::hlmBayes_sp(
    d$value, as.matrix(d[c("x", "y")]), niter = 10000, nburn = 2500, report = 100,
    cov.type = "matern2", verbose = FALSE
))[["elapsed"]]
writeBin(c(seconds, rbind(sqrt(fit$sig2), sqrt(fit$tau2), sqrt(5) * fit$phi)), "draws.bin")
"""


def _spwombling(points: gpd.GeoDataFrame, seed: int) -> Run:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (points.get_coordinates() / 1000).assign(value=points["value"]).to_csv(
            folder / "points.csv"
        )
        (folder / "fit.R").write_text(_SCRIPT.format(seed=seed))
        subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        numbers = np.fromfile(folder / "draws.bin")
    return Run(numbers[1:].reshape(1, -1, 3), numbers[0])


def spwombling(data: Path) -> Iterator[Row]:
    """Centred log zinc by the Meuse, on one core: medians, and the smallest ESS a second.

    spWombling proposes on the log scale without a Jacobian, which these priors allow for.
    """
    points = _points(data / "meuse" / "meuse.csv", "x", "y", 28992)
    points["value"] = np.log(points["zinc"]) - np.log(points["zinc"]).mean()
    priors: dict[str, Any] = dict.fromkeys(["precision", "noise_precision"], pm.Gamma.dist(3, 1))
    ends = np.log(5**0.5 * np.array([1e-3, 30]))
    priors |= {
        "intercept": 0,
        "decay": lambda *_, **__: pm.math.exp(pm.Uniform("log_decay", *ends)),
    }
    model = wp.models.gaussian_process(points, "value", priors=priors)
    names = ["sd", "noise_sd", "decay"]
    both = {
        "Here": [runs.ours(model, names, seed) for seed in (1, 2, 3)],
        "spWombling": [_spwombling(points, seed) for seed in (1, 2, 3)],
    }
    for sampler, found in both.items():
        medians = np.median(np.concatenate([run.draws for run in found]), axis=(0, 1))
        speeds = ", ".join(f"{run.sizes().min() / run.seconds:.1f}" for run in found)
        yield (
            {"Sampler": sampler}
            | dict(zip(names, medians.round(3), strict=True))
            | {"ESS a second": speeds}
        )


def meuse(data: Path) -> Iterator[Row]:
    """The rise in log zinc across the river's bank. It draws meuse.png in the working folder."""
    folder = data / "meuse"
    points = _points(folder / "meuse.csv", "x", "y", 28992)
    points["log_zinc"] = np.log(points["zinc"])
    idata = tables.fit(wp.models.gaussian_process(points, "log_zinc"))
    plain, bank, river = (
        gpd.read_file(folder / f"meuse_{x}.geojson") for x in ("area", "bank", "river")
    )
    tested = wp.posterior.curves(idata, bank.clip(plain.buffer(100)).line_merge(directed=True))
    figure = wp.plot.surface(idata, plain, curves=tested, on="whole")
    for ax in figure.axes[:2]:
        ax.set_autoscale_on(False)
        for shape in shapely.get_parts(river.to_crs(points.crs).geometry.to_numpy()):
            ax.fill(*shape.exterior.xy, color="#a9cfe8", zorder=0)
    figure.suptitle("Log zinc beside the Meuse, which is in light blue", fontsize=10)
    figure.savefig("meuse.png", dpi=130)
    row = tested.iloc[0]
    yield {
        "Effective range, km": _quantiles(idata["posterior"]["effective_range"]),
        "Bank, km": f"{row['length']:.1f}",
        "Rise a km": f"{row['average']:.1f} ({row['low']:.1f} to {row['high']:.1f})",
    }


def lucas(data: Path) -> Iterator[Row]:
    """25,357 house sales: a default fit, and gradients at 500 of them."""
    started = time.perf_counter()
    points = _points(data / "lucas_houses" / "lucas_house_sales.csv", "x", "y", 2834)
    points["log_price"] = np.log(points["price"])
    idata = tables.fit(wp.models.gaussian_process(points, "log_price", "~ np.log(TLA) + yrbuilt"))
    wp.posterior.gradients(idata, points.iloc[::51])
    table = wp.sampling.diagnostics(idata)
    yield {
        "Minutes": f"{(time.perf_counter() - started) / 60:.1f}",
        "Peak GB": f"{peak_gigabytes():.1f}",
        "R-hat, ESS": f"{table['r_hat'].max():.3f}, {table.iloc[:, 1:].min(axis=None):.0f}",
        "Effective range, km": _quantiles(idata["posterior"]["effective_range"]),
    }


if __name__ == "__main__":
    parts = (meuse, lucas, colorado, spwombling, coverage)
    tables.run_parts(__doc__, {part.__name__: part for part in parts})
