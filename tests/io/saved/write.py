"""Store a small fit of every model and sampler, with the results that it gives.

Run ``python -m tests.io.saved.write`` once for each format, on the commit that introduces it, under
both stacks. The files then stand for what users have stored, so never write them again. Names
after the command choose some of the fits.
"""

import json
import sys
import warnings
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm

import wombling_pymc as wp
from wombling_pymc.layout import FORMAT_VERSION

FOLDER = Path(__file__).parent

# Three rows of four areas. The last is an island.
MAP = wp.datasets.grid(3, 4).with_edges(remove=[(7, 11), (10, 11)])

ONE = {"outcome": "a", "expected": "size"}
TWO = {"outcome": ["a", "b"], "expected": "size"}
MEASURED = {"outcome": "rate", "family": "gaussian"}
YEARLY = {"outcome": "yearly", "expected": "size"}

# A name, and then the factory, its arguments and the sampler.
FITS = {
    "iid": ("iid", ONE | {"family": "binomial"}, "auto"),
    "car": ("car", ONE | {"covariates": ["x"]}, "auto"),
    "car_by_pymc": ("car", ONE, "pymc"),
    "car_by_nutpie": ("car", ONE | {"family": "zero_inflated_poisson"}, "nutpie"),
    "leroux": ("leroux", ONE | {"family": "negative_binomial"}, "auto"),
    "proper_car": ("proper_car", MEASURED, "auto"),
    "bym2": ("bym2", MEASURED | {"standard_error": "error"}, "auto"),
    "edge_car": ("edge_car", {"outcome": "b", "expected": "size"}, "auto"),
    "dissimilarity": ("dissimilarity", ONE | {"metrics": ["x"]}, "auto"),
    "site_edge": ("site_edge", ONE, "auto"),
    "site_edge_by_pymc": ("site_edge", ONE, "pymc"),
    "multi_iid": ("multi_iid", TWO, "auto"),
    "miar": ("miar", TWO, "auto"),
    "gmcar": ("gmcar", TWO, "auto"),
    "shared": ("shared", TWO, "auto"),
    "se_miar": ("se_miar", TWO, "auto"),
    "se_shared": ("se_shared", TWO, "auto"),
    "plateau": ("plateau", ONE, "auto"),
    "plateau_in_time": ("plateau", YEARLY, "auto"),
    "space_time": ("space_time", YEARLY | {"stationary": False}, "auto"),
    "areal_point_process": ("areal_point_process", {}, "auto"),
    "predictive_point_process": ("predictive_point_process", {"knots": 6}, "auto"),
    "gaussian_process": ("gaussian_process", {"outcome": "rate"}, "auto"),
    "gaussian_process_of_counts": ("gaussian_process", TWO | {"outcome": "b"}, "auto"),
    **{
        f"{name}_by_laplace": (name, options, "laplace")
        for name, options in {
            **dict.fromkeys(["iid", "car", "leroux", "proper_car", "bym2"], ONE),
            **dict.fromkeys(["miar", "multi_iid"], TWO),
            "space_time": YEARLY | {"stationary": True},
        }.items()
    },
    "groups_by_laplace": ("car", ONE | {"groups": "row"}, "laplace"),
    "walks_by_laplace": ("space_time", YEARLY | {"interaction": "IV"}, "laplace"),
}

# PyMC 5 stores its fits through another library, so it writes one for each sampler.
UNDER_PYMC_5 = ["car", "car_by_pymc", "car_by_laplace", "site_edge", "gaussian_process"]


def made_up_areas():
    """Outcome "a" has a missing count and a censored one."""
    rng = np.random.default_rng(0)
    east = MAP.table["column"].to_numpy() >= 2
    a, b = rng.binomial(60, np.where(east, 0.6, 0.25), (2, len(MAP))).astype(object)
    a[[4, 8]] = None, "<15"
    x = east + rng.normal(0, 0.3, len(MAP))
    areas = MAP.with_columns(a=a, b=b, size=60, x=x, rate=b.astype(float) / 6, error=0.6)
    years = [
        pd.DataFrame({"id": MAP.ids, "year": year, "yearly": rng.poisson(30 + 30 * east)})
        for year in (2001, 2002, 2004)
    ]
    return areas, areas.with_periods(pd.concat(years), "year", "id")


def build(factory, options):
    areas, in_time = made_up_areas()
    make = getattr(wp.models, factory)
    if factory == "gaussian_process":
        points = gpd.GeoDataFrame(areas.table, geometry=areas.table.centroid)
        family = {"family": "poisson"} if "expected" in options else {}
        return make(points, **options, **family)
    if factory.endswith("point_process"):
        cases = wp.points.simulate(areas, population="size", intercept=-2, random_seed=0)
        return make(areas, cases, population="size", **options)
    return make(in_time if options["outcome"] == "yearly" else areas, **options)


def results(idata, factory):
    """The risks, BLVs, DIC and LOO. Verdicts are not among them, since a rule may improve."""
    if factory == "gaussian_process":
        found = {"risk": wp.posterior.surface(idata, MAP.table.centroid)["residual"]}
    elif factory == "edge_car":
        found = {}
    else:
        found = {"risk": wp.posterior.area_summary(idata, MAP)["median"]}
    if factory != "gaussian_process":
        found["blv"] = wp.posterior.blv(idata, MAP).mean(["chain", "draw"])
    criteria = wp.posterior.compare({"fit": idata})
    found |= {"dic": criteria["dic_deviance"], "loo": criteria["loo_deviance"]}
    return {name: np.ravel(values).tolist() for name, values in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # so few draws cannot converge
    stack = pm.__version__[0]
    folder = FOLDER / f"format{FORMAT_VERSION}_pymc{stack}"
    folder.mkdir(exist_ok=True)
    if not (path := folder.with_name(f"{folder.name}_in_parts.nc")).exists():
        make = partial(wp.models.car, **ONE, family="binomial")
        run = {"sampler": "laplace", "draws": 40, "random_seed": 1, "cores": 1}
        wp.save_fit(wp.fit_in_parts(make, made_up_areas()[0], 2, 1, **run), path)
        edges = wp.posterior.boundaries(wp.load_fit(path), MAP)
        edges[["blv", "ratio", "part"]].to_csv(path.with_suffix(".csv"), index=False)
    for name in sys.argv[1:] or (UNDER_PYMC_5 if stack == "5" else FITS):
        path = folder / f"{name}.nc"
        if path.with_suffix(".json").exists():
            continue
        factory, options, sampler = FITS[name]
        is_nuts = sampler != "laplace" and factory != "gaussian_process"
        run = {"draws": 20, "chains": 2, "tune": 100} if is_nuts else {"draws": 40, "chains": 1}
        model = build(factory, options)
        wp.save_fit(wp.fit(model, sampler=sampler, random_seed=1, progressbar=False, **run), path)
        path.with_suffix(".json").write_text(json.dumps(results(wp.load_fit(path), factory)) + "\n")
        print(name, flush=True)
