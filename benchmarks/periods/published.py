"""Our fits beside published runs of INLA and RSTr."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import wombling_pymc as wp
from benchmarks import datasets, tables
from benchmarks.tables import Row

_FLAT = pm.Uniform.dist(0, 10)
_STANDARD = {"35-44": 113154, "45-54": 100640, "55-64": 95799}


def knorr_held(data: Path) -> Iterator[Row]:
    """Dowry deaths in Uttar Pradesh by Laplace, and in brackets by INLA."""
    areas = datasets.uttar_pradesh(data)
    theirs = pd.read_csv(data / "uttar_pradesh" / "published_criteria.csv")
    theirs = theirs.query("space == 'ICAR' and time == 'RW1'")
    columns = "dowry_deaths", "expected_dowry_deaths", ["sex_ratio", "murder_rate", "burglary_rate"]
    for kind, (_, row) in zip(["none", "I", "II", "III", "IV"], theirs.iterrows(), strict=True):
        priors = dict.fromkeys(["sd", "trend_sd", "interaction_sd"][: 2 + (kind != "none")], _FLAT)
        model = wp.models.space_time(areas, *columns, priors=priors, interaction=kind)
        idata = tables.fit(model, sampler="laplace")
        found = pd.concat([wp.posterior.dic(idata), wp.posterior.waic(idata)])
        names = {"DIC": "dic", "pD": "p_d", "WAIC": "waic"}
        yield {"Interaction": kind} | {
            k: f"{found[x]:.1f} ({row[x]:.1f})" for k, x in names.items()
        }


def spain(data: Path) -> Iterator[Row]:
    """Spain's simulated counts by Laplace, with queen neighbours and the islands joined."""
    folder = data / "spain_simulated"
    areas = wp.read_areas(folder / "municipalities.gpkg", id="ID", neighbors="queen")
    areas = areas.with_islands_joined()
    idata = tables.fit(wp.models.car(areas, "obs", "exp", priors={"sd": _FLAT}), sampler="laplace")
    precision, dic = idata["posterior"]["precision"].to_numpy(), wp.posterior.dic(idata)
    low, high = np.quantile(precision, [0.025, 0.975])
    yield {"Quantity": "Precision", "Here": f"{precision.mean():.2f} ({low:.2f}, {high:.2f})"}
    yield {"Quantity": "DIC, pD", "Here": f"{dic['dic']:,.1f}, {dic['p_d']:.1f}"}
    three = datasets.spain_simulated(data).table.filter(regex="^(obs|exp)_")
    model = wp.models.miar(
        areas.with_columns(**three), *([f"{x}_{k}" for k in (1, 2, 3)] for x in ("obs", "exp"))
    )
    means = wp.posterior.correlation(tables.fit(model, sampler="laplace", draws=1000))["mean"]
    yield {"Quantity": "Correlations", "Here": ", ".join(f"{x:.3f}" for x in means)}


def michigan(data: Path) -> Iterator[Row]:
    """Standardised rates at the ages 35 to 64, from correlated fields in time, beside RSTr's."""
    folder = data / "michigan_heart"
    areas = wp.read_areas(
        folder / "counties.gpkg", folder / "deaths.csv", "fips", time="year", by="age"
    )
    deaths, people = ([f"{x}_{age}" for age in _STANDARD] for x in ("deaths", "population"))
    model = wp.models.space_time(areas, deaths, people, ["year"], "binomial", correlated=True)
    idata = tables.fit(model, sampler="laplace")
    rates = wp.posterior.standardize(idata, areas, list(_STANDARD.values()))
    ours = wp.posterior.area_summary(idata, areas, on=rates).set_index("time", append=True)

    published = pd.read_csv(folder / "published_rates.csv", dtype={"fips": str})
    by_age = published.pivot(index=["fips", "year"], columns="age", values="median")
    theirs = by_age[list(_STANDARD)] @ pd.Series(_STANDARD) / sum(_STANDARD.values())
    ours = ours.set_axis([(str(area), year) for area, year in ours.index]).loc[list(theirs.index)]
    ratio = ours["median"].to_numpy() / theirs.to_numpy()
    inside = (ours["low"].to_numpy() < theirs) & (theirs < ours["high"].to_numpy())
    yield {
        "County 26001 in 1979": "{median:.1f} ({low:.1f}, {high:.1f})".format(**ours.iloc[0]),
        "Median ratio": f"{np.median(ratio):.3f}",
        "Median distance": f"{np.median(np.abs(ratio - 1)):.1%}",
        "Theirs within our interval": f"{inside.mean():.0%}",
    }
