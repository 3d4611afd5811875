"""Large maps from polygons to boundaries, and how each model's cost grows with the map."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm

import wombling_pymc as wp
from benchmarks import datasets, tables
from benchmarks.maps import tessellation
from benchmarks.memory import peak_gigabytes
from benchmarks.tables import Row

SIZES = (87, 870, 8_700)
SINGLE = ("iid", "car", "leroux", "bym2", "edge_car", "dissimilarity", "site_edge")
SEVERAL = ("multi_iid", "miar", "gmcar", "shared", "se_miar", "se_shared")


def simulated(n: int) -> wp.Areas:
    """Voronoi cells with waves and a cliff in three outcomes, at about 20 expected cases each."""
    frame, rng = tessellation(n), np.random.default_rng(1)
    x, y = frame.centroid.get_coordinates().to_numpy().T * np.sqrt(n / 87)
    common = 0.2 * np.sin(5 * x) * np.cos(4 * y) + 0.4 * (np.sin(3 * x + 2 * y) > 0.3)
    frame["expected"], frame["metric"] = rng.gamma(4, 5, n), common + rng.normal(0, 0.1, n)
    for name in "abc":
        frame[name] = rng.poisson(frame["expected"] * np.exp(common + rng.normal(0, 0.1, n)))
    return wp.Areas(frame)


def build(name: str, areas: wp.Areas) -> pm.Model:
    """A model of the simulated outcomes."""
    options = {"metrics": "metric"} if name == "dissimilarity" else {}
    return getattr(wp.models, name)(
        areas, "a" if name in SINGLE else list("abc"), "expected", **options
    )


def _spain(data: Path) -> wp.Areas:
    """The map has no covariate, so the second outcome's smoothed ratio serves as a metric."""
    areas = datasets.spain_simulated(data)
    nearby = (areas.graph.adjacency @ areas.table[["obs_2", "exp_2"]].to_numpy()).T
    return areas.with_columns(metric=np.log((nearby[0] + 5) / (nearby[1] + 5)))


_ONE, _THREE = ("obs_1", "exp_1"), ([f"{kind}_{k}" for k in "123"] for kind in ("obs", "exp"))
LARGE: dict[str, tuple[Callable[[Path], wp.Areas], str, tuple[Any, ...], dict[str, Any]]] = {
    "spain_car": (_spain, "car", _ONE, {}),
    "spain_miar": (_spain, "miar", tuple(_THREE), {}),
    "spain_dissimilarity": (_spain, "dissimilarity", _ONE, {"metrics": "metric"}),
    "new_york_site_edge": (datasets.nyc_pedestrian, "site_edge", ("events_2001", "exposure"), {}),
    "tracts_car": (lambda _: simulated(85_000), "car", ("a", "expected"), {}),
}


def _whole_analysis(job: str, data: Path) -> Row:
    read, name, columns, options = LARGE[job]
    start = time.perf_counter()
    areas = read(data)
    idata = tables.fit(getattr(wp.models, name)(areas, *columns, **options))
    wp.posterior.boundaries(idata, areas)
    seconds, memory = time.perf_counter() - start, peak_gigabytes()
    row = {
        "Job": job,
        "Areas": f"{len(areas):,}",
        "Seconds": f"{seconds:.0f}",
        "GB": f"{memory:.1f}",
    }
    row["Of which sampling"] = f"{idata['posterior'].attrs['sampling_time']:.0f}"
    return row | tables.convergence(idata)


def _growth(name: str) -> list[tuple[float, float, float]]:
    """For each size: milliseconds an iteration, leapfrog steps in one, and the peak memory."""
    found = []
    for n in SIZES:
        model = build(name, simulated(n))
        model.fit_defaults = getattr(model, "fit_defaults", {}) | {"thin": 1}
        if n == SIZES[0]:
            tables.fit(model, draws=1, tune=1, chains=1)  # loads the kernels
        draws = 30 if n == SIZES[-1] else 300
        idata = tables.fit(model, draws=draws, tune=70, chains=1)
        milliseconds = 1000 * idata["posterior"].attrs["sampling_time"] / (draws + 70)
        found.append(
            (milliseconds, float(idata["sample_stats"]["n_steps"].mean()), peak_gigabytes())
        )
    return found


def _apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """Run in a new process, so that the peak memory is this work's own."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def growth(picture: Path) -> Iterator[Row]:
    """Milliseconds an iteration (leapfrog steps; peak GB), on simulated maps."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for ax, names, title in zip(
        panels, (SINGLE, SEVERAL), ("One outcome", "Three outcomes"), strict=True
    ):
        for name, marker in zip(names, "os^vD<>", strict=False):
            found = _apart(_growth, name)
            ax.loglog(SIZES, [row[0] for row in found], marker=marker, label=name)
            cells = (f"{ms:.2f} ({steps:.0f}; {gb:.1f})" for ms, steps, gb in found)
            yield {"Model": f"`{name}`"} | dict(
                zip((f"{n:,} areas" for n in SIZES), cells, strict=True)
            )
        ax.loglog(SIZES, np.array(SIZES) / 2000, ":", color="grey", label="linear growth")
        ax.set(title=title, xlabel="Areas", xticks=SIZES, xticklabels=[f"{n:,}" for n in SIZES])
        ax.legend(fontsize="small", frameon=False)
    panels[0].set_ylabel("Milliseconds an iteration")
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=100)


def main() -> None:
    parts = [*LARGE, "growth"]
    parser = tables.parser(__doc__, parts)
    parser.add_argument("--plot", type=Path, default=Path("build/scaling.png"))
    arguments = parser.parse_args()
    chosen = arguments.parts or parts
    if jobs := [job for job in chosen if job in LARGE]:
        rows = (_apart(_whole_analysis, job, arguments.data) for job in jobs)
        tables.show("From polygons to boundaries, with default settings on all cores.", rows)
    if "growth" in chosen:
        tables.show(str(growth.__doc__), growth(arguments.plot))


if __name__ == "__main__":
    main()
