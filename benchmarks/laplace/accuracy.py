"""How far the approximation lies from a long exact run, on every real areal data set."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import wombling_pymc as wp
from benchmarks import datasets, tables
from benchmarks.tables import Row
from wombling_pymc._util.typing import Fit, Floats

CANCERS = ["esophagus", "larynx", "lung"]
GERMAN = ["oral", "osph", "lary", "lung"]


def _paired(names: list[str]) -> tuple[list[str], list[str]]:
    return [f"{name}_obs" for name in names], [f"{name}_exp" for name in names]


LARYNX = ("larynx_obs", "larynx_exp")
USUAL = ("observed", "expected")
CASES = ("cases", "expected")
NEW_YORK = ("events_2001", "expected")

# The data set, the factory, its arguments and its options.
JOBS: dict[str, tuple[str, str, tuple[Any, ...], dict[str, Any]]] = {
    "Minnesota, larynx": ("minnesota", "car", LARYNX, {}),
    "Glasgow": ("glasgow", "car", USUAL, {}),
    "Scotland": ("scotland_lip", "car", USUAL, {}),
    "West Yorkshire, oral": ("west_yorkshire", "car", ("oral_obs", "oral_exp"), {}),
    "Germany, oral": ("germany_4cancers", "car", ("oral_obs", "oral_exp"), {}),
    "Pennsylvania": ("pennsylvania_lung", "car", CASES, {}),
    "Newcastle": ("pbc_newcastle", "car", CASES, {}),
    "Meningococcal disease": ("germany_meningococcal", "car", CASES, {}),
    "Influenza, 2001": ("influenza_2001", "car", CASES, {}),
    "New York": ("nyc_pedestrian", "car", NEW_YORK, {}),
    "Influenza, 2001, iid": ("influenza_2001", "iid", CASES, {}),
    "Glasgow, leroux": ("glasgow", "leroux", (*USUAL, ["incomedep"]), {}),
    "Scotland, bym2": ("scotland_lip", "bym2", (*USUAL, ["pcaff"]), {}),
    "Minnesota, miar": ("minnesota", "miar", _paired(CANCERS), {}),
    "Glasgow, space_time": ("glasgow_years", "space_time", USUAL, {}),
    "Influenza, space_time": ("germany_influenza", "space_time", CASES, {}),
    "Influenza, 2001, zero-inflated": (
        *("influenza_2001", "car", CASES),
        {"family": "zero_inflated_poisson"},
    ),
    "Glasgow, negative binomial": ("glasgow", "car", USUAL, {"family": "negative_binomial"}),
    "Georgia, known errors": (
        *("georgia_acs", "car", ("insurance",)),
        {"family": "gaussian", "standard_error": "insurance.se"},
    ),
    "US counties, Gaussian": (
        *("us_counties_diabetes", "car", ("diabetes_2014",)),
        {"family": "gaussian"},
    ),
}


def build(data: Path, job: str) -> tuple[wp.Areas, pm.Model]:
    """The map and the model of one row."""
    name, factory, arguments, options = JOBS[job]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        areas = getattr(datasets, name)(data)
        return areas, getattr(wp.models, factory)(areas, *arguments, **options)


def summary(idata: Fit, areas: wp.Areas) -> dict[str, Floats]:
    """Means and sds of the risks and of the field's sd, and each border's probabilities."""
    posterior = idata["posterior"]
    is_gaussian = "gaussian" in str(idata["constant_data"]["family_name"].item())
    least = 0.3 * (float(idata["observed_data"]["observed"].std()) if is_gaussian else 1)
    found = {}
    for name in ("relative_risk", "sd"):
        values = posterior[name].astype(float)
        moments = values.mean(["chain", "draw"]), values.std(["chain", "draw"])
        found[name] = np.reshape(moments, (2, -1))
    edges = pd.concat(
        wp.posterior.boundaries(idata, areas, threshold=t) for t in (least, least / 3)
    )
    return found | {"probability": edges["probability"].to_numpy()}


def exact(data: Path, job: str) -> dict[str, Floats]:
    """From 16,000 draws of NUTS."""
    areas, model = build(data, job)
    return summary(tables.fit(model, draws=4000, cores=1), areas)


def errors(found: dict[str, Floats], right: dict[str, Floats]) -> Row:
    """Of one summary against another."""
    (mean, sd), (right_mean, right_sd) = found["relative_risk"], right["relative_risk"]
    gaps = np.abs(mean - right_mean) / right_sd
    of_sd = np.abs(found["sd"][0] - right["sd"][0]) / right["sd"][1]
    return {
        "Means: rms, worst": f"{np.sqrt(np.mean(gaps**2)):.3f}, {gaps.max():.2f}",
        "Worst sd": f"{np.abs(sd / right_sd - 1).max():.0%}",
        "Worst probability": f"{np.abs(found['probability'] - right['probability']).max():.3f}",
        "Mean of `sd`": f"{of_sd.max():.2f}",
    }


def accuracy(data: Path, remember: Callable[..., Any]) -> Iterator[Row]:
    """Errors against NUTS, with 16,000 draws of each. Those of means are in posterior sds."""
    for job in JOBS:
        areas, model = build(data, job)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            idata = wp.fit(model, 16_000, sampler="laplace", random_seed=1, progressbar=False)
        warns = any(issubclass(one.category, wp.sampling.ConvergenceWarning) for one in caught)
        found = errors(summary(idata, areas), remember(exact)(data, job))
        yield {"Data": job} | found | {"Warns": "Yes" if warns else ""}
