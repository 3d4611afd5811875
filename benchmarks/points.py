"""The point-process models on real data, on simulated patterns, and at the size of their paper.

Run ``python -m benchmarks.points --data DIR [PART ...]``. Run ``size`` alone for its peak memory.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import shapely

import wombling_pymc as wp
from benchmarks.memory import peak_gigabytes
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.sampling.convergence import entrywise


def newcastle(data: Path) -> pd.DataFrame:
    """The areal model against `car` on the counts, with differences in Monte Carlo errors."""
    folder = data / "pbc_newcastle"
    areas = wp.Areas(gpd.read_file(folder / "lsoa.gpkg"), id="LSOA04CD")
    cases = _points(folder / "points.csv", areas).query("type == 'case'")
    options: dict[str, Any] = {
        "covariates": ["IMD"],
        "priors": {"coefficients": pm.Normal.dist(0, 1)},
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*outside the map")  # the areas cover part of the study
        model = wp.models.areal_point_process(
            areas, cases, population="pop", drop_outside=True, **options
        )
    table = areas.table
    if not np.array_equal(model["outcome_low"].data, table["cases"]):
        raise AssertionError("The cases do not add up to the published counts.")
    areas = areas.with_columns(expected=table["pop"] * table["cases"].sum() / table["pop"].sum())
    fits = [_fit(model), _fit(wp.models.car(areas, "cases", "expected", **options), seed=2)]
    rows = {}
    for name in ("coefficients", "sd", "relative_risk"):
        pair = [np.atleast_3d(fit["posterior"][name].to_numpy()) for fit in fits]
        error = np.sqrt(sum(draws.var(axis=(0, 1)) / entrywise(draws)[1] for draws in pair))
        z = (pair[0].mean(axis=(0, 1)) - pair[1].mean(axis=(0, 1))) / error
        rows[name] = {
            "point process": pair[0].mean(),
            "car": pair[1].mean(),
            "ratio of sds": np.mean(pair[0].std(axis=(0, 1)) / pair[1].std(axis=(0, 1))),
            "rms z": np.sqrt(np.mean(z**2)),
            "largest z": np.abs(z).max(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def germany(data: Path) -> pd.DataFrame:
    """Meningococcal disease, with its type as the mark and age and sex as case covariates."""
    folder = data / "germany_meningococcal"
    areas = wp.Areas(gpd.read_file(folder / "districts.gpkg"), id="KEY")
    cases = _points(folder / "cases.csv", areas).dropna()
    shared = {"population": "POPULATION", "mark": "type", "case_covariates": ["agegrp", "sex"]}
    models = {
        "areal": (wp.models.areal_point_process, {}),
        "predictive": (wp.models.predictive_point_process, {}),
        "range estimated": (wp.models.predictive_point_process, {"range_share": (0.1, 1.0)}),
    }
    rows = {}
    for name, (factory, options) in models.items():
        fit, row = _timed(factory, areas, cases, **shared, **options)
        rows[name] = row | {"dic": wp.posterior.dic(fit)["dic"]} | _error(fit, areas)
    return pd.DataFrame.from_dict(rows, orient="index")


def coverage(data: Path, repeats: int = 100) -> pd.DataFrame:
    """How often 95% intervals cover the coefficients, under a smooth random residual."""
    areas, terms = _design(36)
    factories = {
        "areal": wp.models.areal_point_process,
        "predictive": lambda *given, **named: wp.models.predictive_point_process(
            *given, knots=36, **named
        ),
    }
    rng, covered = np.random.default_rng(0), {name: list[Any]() for name in factories}
    for seed in range(repeats):
        cases = _with_truth(areas, _waves(rng), rng, terms)
        for name, factory in factories.items():
            covered[name].append(_covers(factory(areas, cases, **terms), seed))
    rates = {name: np.mean(rows, axis=0) for name, rows in covered.items()}
    return pd.DataFrame(rates, index=[*_TRUTH]).assign(error=np.sqrt(0.95 * 0.05 / repeats))


def tiled_coverage(data: Path, repeats: int = 100) -> pd.DataFrame:
    """The same for the areal model, when the residual is constant within each area."""
    areas, terms = _design(36)
    rng, covered = np.random.default_rng(1), []
    for seed in range(repeats):
        tiled = areas.with_columns(residual=_waves(rng)(areas.table.centroid))
        cases = _with_truth(tiled, "residual", rng, terms)
        covered.append(_covers(wp.models.areal_point_process(areas, cases, **terms), seed))
    return pd.DataFrame({"areal": np.mean(covered, axis=0)}, index=[*_TRUTH])


def cliff(data: Path, repeats: int = 50) -> pd.DataFrame:
    """How often a curve is flagged, along a doubling of the risk and on flat ground."""
    areas, _ = _design(36)
    ends = {
        "along the cliff": [(200, 50), (200, 250)],
        "beside it": [(60, 50), (60, 250)],
        "across it": [(100, 150), (300, 150)],
    }
    lines = [shapely.LineString(1000 * np.array(pair) + _CORNER) for pair in ends.values()]
    flagged = []
    for seed in range(repeats):
        cases = wp.points.simulate(
            areas,
            population="people",
            intercept=-4,
            residual=lambda points: np.log(2) * (points.x > _CORNER[0] + 200_000),
            random_seed=seed,
        )
        model = wp.models.predictive_point_process(areas, cases, population="people", knots=64)
        flagged.append(wp.posterior.curves(_rough_fit(model, seed), lines)["boundary"])
    return pd.DataFrame({"flagged": np.mean(flagged, axis=0), "of": repeats}, index=[*ends])


def size(data: Path) -> pd.DataFrame:
    """A simulated pattern of the paper's size, and one with ten times the cases."""
    areas, terms = _design(261)
    rng = np.random.default_rng(0)
    pool = wp.points.simulate(
        areas,
        intercept={"colorectal": -3.0, "prostate": -2.0},
        coefficients={"poverty": [-1, -3], "distance": -0.2, "age": 0.03, "stage[late]": [0, -1.6]},
        residual=_waves(rng),
        random_seed=rng,
        **terms,
    )
    settings = {"knots": 200, "integration_points": 26_100, "placement": "equal", "mark": "mark"}
    rows = {}
    for n in (6_206, 62_060):
        cases = pool.sample(n, random_state=0)
        fit, row = _timed(wp.models.predictive_point_process, areas, cases, **terms, **settings)
        rows[f"{n:,} cases"] = row | {"peak GB": peak_gigabytes()}
        rows[f"{n:,} cases"] |= _error(fit, areas, terms["covariates"])
        del fit
    return pd.DataFrame.from_dict(rows, orient="index")


_CORNER = np.array([300_000, 5_100_000])
_TRUTH = {"poverty": -1.0, "distance": -0.2, "age": 0.03, "stage[late]": -0.5}


def _design(n: int) -> tuple[wp.Areas, dict[str, Any]]:
    """Made-up tracts on 400 by 300 km, half of them small and in towns, and the paper's terms."""
    rng = np.random.default_rng(n)
    towns = rng.uniform(0.1, 0.9, (6, 2))
    urban = towns[rng.integers(6, size=n // 2)] + rng.normal(0, 0.02, (n // 2, 2))
    unit = np.vstack([urban, rng.uniform(size=(n - len(urban), 2))])
    seeds, sites = (_CORNER + xy * [400_000, 300_000] for xy in (unit, towns))
    land = shapely.box(*_CORNER, *(_CORNER + np.array([400_000, 300_000])))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=land))
    table = {"people": rng.integers(856, 8917, n), "poverty": rng.beta(3, 20, n)}
    frame = gpd.GeoDataFrame(table, geometry=shapely.intersection(cells, land), crs=32615)
    clinics = gpd.GeoSeries(shapely.points(sites), crs=32615)
    return wp.Areas(frame), {
        "population": "people",
        "covariates": ["poverty", wp.points.distance_to(clinics, log=True)],
        "case_covariates": {"age": (40, 90), "stage": ["early", "late"]},
    }


def _with_truth(
    areas: wp.Areas, residual: Any, rng: np.random.Generator, terms: dict[str, Any]
) -> gpd.GeoDataFrame:
    return wp.points.simulate(
        areas, intercept=-4.5, coefficients=_TRUTH, residual=residual, random_seed=rng, **terms
    )


def _covers(model: pm.Model, seed: int) -> Any:
    draws = _rough_fit(model, seed)["posterior"]["coefficients"].sel(covariate=[*_TRUTH])
    low, high = draws.quantile([0.025, 0.975], ("chain", "draw")).to_numpy()
    return (low < [*_TRUTH.values()]) & (high > [*_TRUTH.values()])


def _waves(rng: np.random.Generator) -> Any:
    """A random smooth surface with an sd of 0.4 and an effective range near 250 km."""
    waves, phases = rng.normal(0, 1e-5, (2, 50)), rng.uniform(0, 2 * np.pi, 50)

    def residual(points: gpd.GeoSeries) -> Floats:
        return 0.08 * np.cos(points.get_coordinates().to_numpy() @ waves + phases).sum(axis=1)

    return residual


def _points(path: Path, areas: wp.Areas) -> gpd.GeoDataFrame:
    table = pd.read_csv(path)
    return gpd.GeoDataFrame(table, geometry=shapely.points(table[["x", "y"]]), crs=areas.table.crs)


def _fit(model: pm.Model, seed: int = 1, **options: Any) -> Fit:
    return wp.fit(model, random_seed=seed, progressbar=False, **options)


def _rough_fit(model: pm.Model, seed: int) -> Fit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wp.sampling.ConvergenceWarning)
        return _fit(model, seed, chains=1, tune=200, draws=600)


def _timed(factory: Any, *given: Any, **options: Any) -> tuple[Fit, dict[str, float]]:
    start, cpu = time.perf_counter(), time.process_time()
    fit = _fit(factory(*given, **options))
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    table = wp.sampling.diagnostics(fit)
    return fit, {
        "seconds": seconds,
        "sampling": fit["posterior"].attrs["sampling_time"],
        "CPU seconds": cpu,
        "steps": float(fit["sample_stats"]["n_steps"].mean()),
        "R-hat": table["r_hat"].max(),
        "ESS": table["ess_bulk"].min(),
        "divergences": table.attrs["divergences"],
    }


def _error(fit: Fit, areas: wp.Areas, covariates: Any = ()) -> dict[str, float]:
    table = wp.posterior.integration_error(fit, areas, covariates)
    return {"integration error %": 100 * table["largest_error"].max()}


PARTS = {
    part.__name__: part for part in (size, newcastle, germany, coverage, tiled_coverage, cliff)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the data sets")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}")
    for name in options.parts or PARTS:
        print(
            name, PARTS[name](options.data).round(3).to_string(), sep="\n", end="\n\n", flush=True
        )


if __name__ == "__main__":
    main()
