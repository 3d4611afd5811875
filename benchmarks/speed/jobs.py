"""The jobs on which ESS per second is compared. Each yields our run, then each peer's."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pymc as pm

import wombling_pymc as wp
from benchmarks import datasets
from benchmarks.reference import carbayes_settings
from benchmarks.speed import carbayes, stock
from benchmarks.speed.runs import Run, ours
from wombling_pymc._util.typing import Tensor

Runs = Iterator[tuple[str, Run]]

# CARBayes's defaults: the variance is InverseGamma(1, 0.01) and the intercept N(0, 100,000).
PRIORS = {"precision": pm.Gamma.dist(1, 0.01), "intercept": pm.Normal.dist(0, 1e5**0.5)}
GLASGOW = {"y": "observed", "e": "expected", "z": "incomedep"}


def dissimilarity(data: Path, seed: int) -> Runs:
    """Dissimilarity, Glasgow 271"""
    areas = datasets.glasgow(data)
    model = wp.models.dissimilarity(areas, "observed", "expected", **carbayes_settings(areas))
    yield "ours", ours(model, ["relative_risk", "precision", "alpha"], seed)
    if carbayes.is_installed():
        call = {"function": "S.CARdissimilarity", "options": ", Z = list(z = as.matrix(dist(d$z)))"}
        call |= {"hyperparameters": "1 / s$tau2, s$alpha"}
        yield "CARBayes", carbayes.run(areas, GLASGOW, seed, iterations=10_000, thin=2, **call)


def leroux(data: Path, seed: int) -> Runs:
    """Leroux, Glasgow 271"""
    areas = datasets.glasgow(data)
    # CARBayes recentres the field but keeps the density of its mean, a factor of
    # sqrt(precision (1 - rho)). These priors take that factor in, so the two targets are equal.
    priors = PRIORS | {"precision": pm.Gamma.dist(1.5, 0.01), "rho": pm.Beta.dist(1, 1.5)}
    model = wp.models.leroux(areas, "observed", "expected", priors=priors)
    yield "ours", ours(model, ["relative_risk", "precision", "rho"], seed)
    if carbayes.is_installed():
        call = {"function": "S.CARleroux", "options": "", "hyperparameters": "1 / s$tau2, s$rho"}
        yield "CARBayes", carbayes.run(areas, GLASGOW, seed, iterations=30_000, thin=3, **call)


def huang_wand(name: str, dims: tuple[str, ...]) -> Tensor:
    """CARBayes's prior on the precision between three outcomes, with its scales integrated out.

    Its density is |Lambda|^0 times the product of (2 Lambda_kk + 1e-10)^-2.5. A Wishart with
    four degrees of freedom and a huge scale is that first factor.
    """
    precision = wp.distributions.Wishart(
        name, 4, 1e12 * np.eye(3), dims=dims, initval=20 * np.eye(3)
    )
    pm.Potential(
        "half_t", -2.5 * pm.math.log(2 * (precision * np.eye(3)).sum(axis=1) + 1e-10).sum()
    )
    return precision


def miar(data: Path, seed: int) -> Runs:
    """MIAR, Minnesota"""
    areas, cancers = datasets.minnesota(data), ("esophagus", "larynx", "lung")
    outcomes, expected = ([f"{cancer}_{kind}" for cancer in cancers] for kind in ("obs", "exp"))
    model = wp.models.miar(areas, outcomes, expected, priors=PRIORS | {"precision": huang_wand})
    yield "ours", ours(model, ["relative_risk", "sd"], seed)
    if carbayes.is_installed():
        columns = dict(zip(["y1", "y2", "y3", "e1", "e2", "e3"], outcomes + expected, strict=True))
        call = {"function": "MVS.CARleroux", "options": ", rho = 1"}
        call |= {"hyperparameters": "sqrt(t(apply(s$Sigma, 1, diag)))"}
        yield "CARBayes", carbayes.run(areas, columns, seed, iterations=50_000, thin=10, **call)


def car(data: Path, seed: int) -> Runs:
    """Intrinsic CAR, New York 1,921"""
    areas, names = datasets.nyc_pedestrian(data), ["relative_risk", "precision"]
    model = wp.models.car(areas, "events_2001", "expected", priors=PRIORS, components="shared")
    yield "ours", ours(model, names, seed)
    y, expected = (areas.table[name].to_numpy() for name in ("events_2001", "expected"))
    model = stock.icar(areas.graph.adjacency.toarray().astype(int), y, expected, (1, 0.01))
    posterior, seconds = stock.with_nutpie(model, seed, chains=1, draws=1000, tune=400)
    yield "`pm.ICAR`", Run.of([posterior[name].to_numpy() for name in names], seconds)
    if carbayes.is_installed():
        call = {"function": "S.CARleroux", "options": ", rho = 1", "hyperparameters": "1 / s$tau2"}
        columns = {"y": "events_2001", "e": "expected"}
        yield "CARBayes", carbayes.run(areas, columns, seed, iterations=20_000, thin=10, **call)


def site_edge(data: Path, seed: int) -> Runs:
    """Site-edge, Minnesota"""
    areas, names = datasets.minnesota(data), ["relative_risk", "precision"]
    yield "ours", ours(wp.models.site_edge(areas, "lung_obs", "lung_exp", nu=1), names, seed)
    y, expected = (areas.table[name].to_numpy() for name in ("lung_obs", "lung_exp"))
    posterior, seconds = stock.site_edge(areas.graph, areas.edge_graph, y, expected, seed)
    yield "Stock PyMC", Run.of([posterior[name].to_numpy() for name in names], seconds)


JOBS = {job.__name__: job for job in (dissimilarity, miar, leroux, car, site_edge)}
