"""ArviZ's comparison beside ours on real maps, and what the criteria cost."""

import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import arviz as az
import numpy as np

import wombling_pymc as wp
from benchmarks import datasets, tables
from benchmarks.tables import Row
from wombling_pymc._util.pointwise import HIGH_K

_PLAIN = [
    *("iid", "car", "leroux", "proper_car", "bym2", "site_edge", "plateau"),
    *("multi_iid", "miar", "gmcar", "shared", "se_miar", "se_shared"),
]


def _share_of_good_k(idata: object) -> float:
    with warnings.catch_warnings(action="ignore"):
        return float(np.mean(np.ravel(az.loo(idata, pointwise=True).pareto_k) < HIGH_K))


def rankings(data: Path) -> Iterator[Row]:
    """Every areal model of two or three cancers: the ranks by ArviZ and by `compare`."""
    maps = {
        "Minnesota": (datasets.minnesota(data), ["esophagus", "larynx", "lung"]),
        "West Yorkshire": (datasets.west_yorkshire(data), ["oral", "lung"]),
        "Germany": (datasets.germany_4cancers(data), ["lary", "lung"]),
    }
    for place, (areas, cancers) in maps.items():
        columns = [[f"{cancer}_{kind}" for cancer in cancers] for kind in ("obs", "exp")]
        factories = {name: getattr(wp.models, name) for name in _PLAIN}
        factories["dissimilarity"] = partial(wp.models.dissimilarity, metrics=columns[1][-1])
        fits = {
            name: tables.fit(factory(areas, *columns), draws=1000, chains=2)
            for name, factory in factories.items()
        }
        with warnings.catch_warnings(action="ignore"):
            same = list(az.compare(fits).index) == list(wp.posterior.compare(fits).index)
        shares = {name: _share_of_good_k(fit) for name, fit in fits.items()}
        worst = sorted(shares, key=shares.get)[:3]
        yield {
            "Map": place,
            "Same order": "Yes" if same else "No",
            "Least shares of k under 0.7": ", ".join(f"`{x}` {shares[x]:.1%}" for x in worst),
        }


def rare(data: Path) -> Iterator[Row]:
    """Michigan's deaths in 1988 at six ages: how many of the 498 Pareto k exceed 0.7."""
    areas = datasets.michigan_ages(data, 1988)
    ages = [name.removeprefix("deaths_") for name in areas.table.filter(like="deaths_")]
    columns = [[f"{kind}_{age}" for age in ages] for kind in ("deaths", "expected")]
    for name in ("car", "miar"):
        share = _share_of_good_k(tables.fit(getattr(wp.models, name)(areas, *columns)))
        yield {"Model": f"`{name}`", "High k": round((1 - share) * len(areas) * len(ages))}


def cost(data: Path) -> Iterator[Row]:
    """Seconds for `car` on Spain by Laplace, and for all of `compare`: medians of three runs."""
    model = wp.models.car(datasets.spain_simulated(data), "obs_1", "exp_1")
    runs = []
    for seed in range(4):  # the first pays for imports and compiling
        started = time.perf_counter()
        idata = tables.fit(model, seed, sampler="laplace")
        fitted = time.perf_counter()
        wp.posterior.compare({"car": idata})
        runs.append([fitted - started, time.perf_counter() - fitted])
    fitting, comparing = np.median(runs[1:], axis=0)
    yield {
        "Fit": f"{fitting:.1f}",
        "Criteria": f"{comparing:.1f}",
        "Ratio": f"{comparing / fitting:.2f}",
    }


if __name__ == "__main__":
    tables.run_parts(__doc__, {"rankings": rankings, "rare": rare, "cost": cost})
