"""Check the areal models against published posteriors, and their convergence on real data."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import wombling_pymc as wp
from benchmarks import datasets
from benchmarks.tables import Row, convergence, fit, run_parts
from wombling_pymc.distributions import IntrinsicCAR, Wishart


def beside(name: str, pairs: Mapping[str, tuple[Any, float, float]]) -> Iterator[Row]:
    """Rows for draws of parameters, each with a published mean and sd."""
    for parameter, (draws, mean, sd) in pairs.items():
        yield {
            "Data and model": name,
            "Parameter": parameter,
            "Published": f"{mean} ({sd})",
            "Here": f"{float(np.mean(draws)):.4f} ({float(np.std(draws)):.4f})",
            "Difference in sds": f"{(float(np.mean(draws)) - mean) / sd:+.2f}",
        }


def published(data: Path) -> Iterator[Row]:
    """Posterior means (sds) beside those of GeoBUGS and Stan."""
    yield from _scotland(datasets.scotland_lip(data))

    priors = {"intercept": pm.Normal.dist(0, 1)}
    tracts = datasets.nyc_pedestrian(data)
    with wp.trusting("people"):  # the published intercept is that of a rate per person
        model = wp.models.bym2(tracts, "events_2001", "people", priors=priors, components="shared")
    found = fit(model, draws=500, tune=300)["posterior"]
    figures = {"intercept": (-6.61, 0.023), "rho": (0.540, 0.040), "sd": (1.18, 0.034)}
    yield from beside("New York, `bym2`", {k: (found[k], *v) for k, v in figures.items()})

    columns = ["oral_obs", "lung_obs"], ["oral_exp", "lung_exp"]
    priors = {"precision": Wishart.dist(2, 50 * np.eye(2))}
    found = fit(wp.models.miar(datasets.west_yorkshire(data), *columns, priors=priors))["posterior"]
    sd = found["sd"].to_numpy()
    pairs = {
        "correlation": (found["covariance"].to_numpy()[..., 0, 1] / sd.prod(axis=2), 0.833, 0.132),
        "sd, oral": (sd[..., 0], 0.267, 0.079),
        "sd, lung": (sd[..., 1], 0.366, 0.031),
    }
    yield from beside("West Yorkshire, `miar`", pairs)


def _scotland(areas: wp.Areas) -> Iterator[Row]:
    areas = areas.with_columns(x=areas.table["pcaff"] / 10)
    table, prior = areas.table, pm.Gamma.dist(0.5, 0.0005)
    with pm.Model() as as_in_geobugs:
        precision = pm.Gamma("precision", 0.5, 0.0005)
        pm.Deterministic("sd", precision**-0.5)
        field = IntrinsicCAR("field", areas.graph, precision) * (areas.graph.degree > 0)
        predictor = pm.Flat("intercept") + pm.Flat("coefficients") * table["x"].to_numpy() + field
        mean = table["expected"].to_numpy() * pm.math.exp(predictor)
        pm.Poisson("observed", mean, observed=table["observed"].to_numpy())
    models = {
        "Scotland, islands at 0": as_in_geobugs,
        "Scotland, `car`": wp.models.car(
            areas, "observed", "expected", ["x"], priors={"precision": prior}, components="shared"
        ),
    }
    figures = {
        "intercept": (-0.3006, 0.1155),
        "coefficients": (0.4474, 0.1204),
        "sd": (0.6664, 0.1198),
    }
    for name, model in models.items():
        found = fit(model, draws=3000)["posterior"]
        yield from beside(name, {k: (found[k], *v) for k, v in figures.items()})


def carbayes_settings(areas: wp.Areas) -> dict[str, Any]:
    """The dissimilarity model with CARBayes's priors, and its bound from all pairs of areas."""
    values = areas.table["incomedep"].to_numpy()
    gaps = np.abs(values[:, None] - values)
    priors = {"precision": pm.Gamma.dist(1, 0.01), "intercept": pm.Normal.dist(0, 1e5**0.5)}
    bound = np.log(2) / np.median(gaps[gaps > 0])
    return {"metrics": "incomedep", "scale": False, "bound": bound, "priors": priors}


def glasgow(data: Path) -> Iterator[Row]:
    """The dissimilarity model on Glasgow's 134 northern zones."""
    names = ["Run", "Bound", "alpha (95%)", "Variance", "Boundaries", "Shared with CARBayes", "DIC"]
    figures = ["CARBayes 6.1.1", 0.05134, "0.0498 (0.0465, 0.0513)", 0.138, 99, 99, 1058.4]
    yield dict(zip(names, figures, strict=True))
    areas, peer = (
        datasets.glasgow_north(data),
        pd.read_csv(data / "glasgow/carbayes_edges_north134.csv"),
    )
    theirs = set(
        map(frozenset, peer.query("boundary_median == 1")[["from_id", "to_id"]].to_numpy())
    )
    settings = carbayes_settings(areas)
    for name, options in {
        "Its bound": settings,
        "The paper's bound": settings | {"bound": None},
    }.items():
        model = wp.models.dissimilarity(areas, "observed", "expected", **options)
        idata = fit(model, draws=4000)
        alpha = idata["posterior"]["alpha"].to_numpy()
        edges = wp.posterior.boundaries(idata, areas, rule="cut")
        ours = set(map(frozenset, edges.loc[edges["boundary"], ["left", "right"]].to_numpy()))
        low, middle, high = np.quantile(alpha, [0.025, 0.5, 0.975])
        figures = [
            *(name, f"{model['alpha_bound'].data[0]:.5f}"),
            f"mean {alpha.mean():.4f}, median {middle:.4f} ({low:.4f}, {high:.4f})",
            f"{float((idata['posterior']['sd'] ** 2).mean()):.3f}",
            *(len(ours), len(ours & theirs), f"{wp.posterior.dic(idata)['dic']:.1f}"),
        ]
        yield dict(zip(names, figures, strict=True))


def minnesota(data: Path) -> Iterator[Row]:
    """Convergence with default settings, on a rare and a common cancer."""
    areas = datasets.minnesota(data)
    for name in ("iid", "car", "leroux", "bym2", "edge_car", "site_edge", "dissimilarity"):
        for cancer in ("larynx", "lung"):
            options = {"metrics": "lung_exp"} if name == "dissimilarity" else {}
            model = getattr(wp.models, name)(areas, f"{cancer}_obs", f"{cancer}_exp", **options)
            yield {"Fit": f"`{name}`, {cancer}"} | convergence(fit(model))


def harder(data: Path) -> Iterator[Row]:
    """Convergence with default settings, on other data."""
    colorectal = datasets.minnesota(data, "colorectal_late_1995_1997")
    model = wp.models.edge_car(colorectal, "late_obs", "late_exp", ["screen"])
    yield {"Fit": "`edge_car`, Minnesota colorectal with screening"} | convergence(fit(model))

    panel = (
        pd.read_csv(data / "glasgow/pollutionhealth_2007_2011.csv")
        .query("year == 2010")
        .set_index("IZ")
    )
    areas = datasets.glasgow(data).with_columns(pm10=panel["pm10"], price=panel["price"])
    model = wp.models.dissimilarity(
        areas, "observed", "expected", metrics=["incomedep", "pm10", "price"]
    )
    yield {"Fit": "`dissimilarity`, Glasgow, three metrics"} | convergence(fit(model))

    cancers, germany = ["oral", "osph", "lary", "lung"], datasets.germany_4cancers(data)
    columns = [[f"{cancer}_{kind}" for cancer in cancers] for kind in ("obs", "exp")]
    for name in ("miar", "shared"):
        model = getattr(wp.models, name)(germany, *columns)
        yield {"Fit": f"`{name}`, Germany's four cancers"} | convergence(fit(model))


def censored(data: Path) -> Iterator[Row]:
    """Minnesota's esophagus cancer with its smallest fifth censored, against plain PyMC."""
    areas = datasets.minnesota(data)
    counts, expected = (areas.table[f"esophagus_{kind}"].to_numpy() for kind in ("obs", "exp"))
    limit = int(np.quantile(counts, 0.2))
    hidden = counts <= limit
    cells = np.where(hidden, f"<{limit + 1}", counts.astype(int).astype(str))
    ours = fit(wp.models.car(areas.with_columns(cells=cells), "cells", "esophagus_exp"), draws=4000)
    values, vectors = np.linalg.eigh(areas.graph.laplacian.toarray())
    with pm.Model() as plain:
        field = (vectors[:, 1:] / np.sqrt(values[1:])) @ pm.Normal("z", shape=len(areas) - 1)
        predictor = pm.Flat("intercept") + field / pm.math.sqrt(pm.Gamma("precision", 0.01, 0.01))
        mean = expected * pm.Deterministic("relative_risk", pm.math.exp(predictor))
        pm.Poisson("exact", mean[~hidden], observed=counts[~hidden])
        pm.Potential("hidden", pm.logcdf(pm.Poisson.dist(mean[hidden]), limit))
    risks = [f["posterior"]["relative_risk"].to_numpy() for f in (ours, fit(plain, 2, draws=4000))]
    batches = [risk.reshape(40, -1, len(areas)).mean(axis=1) for risk in risks]
    gap = np.abs(batches[0].mean(axis=0) - batches[1].mean(axis=0))
    error = np.sqrt(sum(batch.var(axis=0, ddof=1) for batch in batches) / 40)
    yield {
        "Censored": int(hidden.sum()),
        "Largest difference in a risk": f"{gap.max():.4f}",
        "In Monte Carlo errors, of 87": f"{(gap / error).max():.1f}",
    }


if __name__ == "__main__":
    parts = (published, glasgow, minnesota, harder, censored)
    run_parts(__doc__, {part.__name__: part for part in parts})
