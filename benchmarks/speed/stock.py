"""The same models in stock PyMC. Run as a script, this is a whole analysis of one map."""

import sys
import time
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt


def icar(
    w: np.ndarray, y: np.ndarray, expected: np.ndarray, prior: tuple[float, float]
) -> pm.Model:
    """The intrinsic CAR. It is non-centred, since ``pm.ICAR`` has no term in its own sigma."""
    with pm.Model() as model:
        precision = pm.Gamma("precision", *prior)
        field = pm.ICAR("phi", W=w) / pt.sqrt(precision)
        risk = pm.Deterministic("relative_risk", pt.exp(pm.Flat("intercept") + field))
        pm.Poisson("observed", expected * risk, observed=y)
    return model


def with_nutpie(model: pm.Model, seed: int, **options: Any) -> tuple[Any, float]:
    """The posterior, and the seconds of warm-up and sampling."""
    compiled = nutpie.compile_pymc_model(model)
    start = time.perf_counter()
    idata = nutpie.sample(compiled, seed=seed, progress_bar=False, save_warmup=False, **options)
    return idata["posterior"], time.perf_counter() - start


def site_edge(
    graph: Any, borders: Any, y: np.ndarray, expected: np.ndarray, seed: int
) -> tuple[Any, float]:
    """The site-edge model at nu = 1, with a dense MvNormal and BinaryGibbsMetropolis."""
    steps = np.eye(graph.n)[graph.left] - np.eye(graph.n)[graph.right]
    with pm.Model():
        precision = pm.Gamma("precision", 0.01, 0.01, initval=50)
        cut = pm.Bernoulli("cut", 0.5, shape=graph.n_edges)
        pm.Potential("ising", -(cut[borders.left] * cut[borders.right]).sum())
        q = 0.99 * (steps.T * (1 - cut)) @ steps + 0.01 * np.eye(graph.n)
        log_risk = pm.MvNormal(
            "log_risk", pm.Flat("intercept") * np.ones(graph.n), tau=precision * q
        )
        pm.Poisson(
            "observed", expected * pm.Deterministic("relative_risk", pt.exp(log_risk)), observed=y
        )
        options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": seed}
        posterior = pm.sample(500, tune=200, chains=1, compile_kwargs={"mode": "NUMBA"}, **options)[
            "posterior"
        ]
    return posterior, posterior.attrs["sampling_time"]


def analyse(folder: str) -> None:
    """From the files to the differences across borders, with a check of convergence."""
    import arviz as az
    import geopandas as gpd
    import pandas as pd
    from libpysal.graph import Graph

    table = pd.read_csv(f"{folder}/three_cancers_1990_2000.csv", dtype={"fips": str})
    counties = gpd.read_file(f"{folder}/counties.gpkg", columns=["fips"]).merge(table, on="fips")
    w = Graph.build_contiguity(counties, strict=True).sparse.toarray().astype(int)
    model = icar(w, counties["lung_obs"].to_numpy(), counties["lung_exp"].to_numpy(), (0.01, 0.01))
    posterior = with_nutpie(model, 1, chains=4)[0]
    risks, (left, right) = posterior["relative_risk"], np.nonzero(np.triu(w))
    np.abs(risks.to_numpy()[..., left] - risks.to_numpy()[..., right]).mean(axis=(0, 1))
    print(time.time(), float(az.rhat(risks.to_dataset())["relative_risk"].max()))


if __name__ == "__main__":
    analyse(sys.argv[1])
