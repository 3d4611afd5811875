"""How each model's time and memory grow, at 1, 10 and 100 times Minnesota's number of areas."""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pymc as pm
from matplotlib.figure import Figure

import wombling_pymc as wp
from benchmarks import tables
from benchmarks.maps import simulated
from benchmarks.memory import apart, peak_gigabytes
from benchmarks.tables import Row

SIZES, TUNE, DRAWS = (87, 870, 8_700), 200, 100
PANELS = {
    "One outcome": ("iid", "car", "leroux", "bym2", "edge_car", "dissimilarity"),
    "Three outcomes, or points": (
        *("multi_iid", "miar", "gmcar", "shared"),
        *("areal_point_process", "predictive_point_process"),
    ),
    "With a discrete step": ("two_metrics", "site_edge", "se_miar", "se_shared"),
}
SEVERAL = ("multi_iid", "miar", "gmcar", "shared", "se_miar", "se_shared")


class Cost(NamedTuple):
    """Of an iteration, with the process's peak memory so far."""

    milliseconds: float
    steps: float
    gigabytes: float


def build(name: str, areas: wp.Areas) -> pm.Model:
    """A model of the simulated outcomes, or of a pattern with as many cases as the first."""
    if name.endswith("point_process"):
        areas = areas.with_columns(people=1000 * areas.table["expected"])
        options = {"population": "people", "random_seed": 1}
        cases = wp.points.simulate(areas, intercept=np.log(1e-3), residual="metric", **options)
        return getattr(wp.models, name)(areas, cases, **options)
    if metrics := {"dissimilarity": ["metric"], "two_metrics": ["metric", "expected"]}.get(name):
        return wp.models.dissimilarity(areas, "a", "expected", metrics=metrics)
    return getattr(wp.models, name)(areas, list("abc") if name in SEVERAL else "a", "expected")


def costs(name: str) -> list[Cost]:
    """One short chain at each size."""
    found = []
    for n in SIZES:
        model = build(name, simulated(n))
        if n == SIZES[0]:
            tables.fit(model, draws=1, tune=1, chains=1)  # loads the kernels
        idata = tables.fit(model, draws=DRAWS, tune=TUNE, chains=1)
        milliseconds = 1000 * idata["posterior"].attrs["sampling_time"] / (DRAWS + TUNE)
        steps = float(idata["sample_stats"]["n_steps"].mean())
        found.append(Cost(milliseconds, steps, peak_gigabytes()))
    return found


def scan_costs() -> list[str]:
    """Seconds for a whole BIC scan, and the peak memory."""
    found = []
    for n in (SIZES[0], *SIZES):  # the first loads the kernels
        areas, start = simulated(n), time.perf_counter()
        wp.bic.rank_edges(areas, "metric", progressbar=False)
        found.append(f"{time.perf_counter() - start:.2f} ({peak_gigabytes():.1f})")
    return found[1:]


def draw(found: dict[str, list[Cost]], picture: Path) -> None:
    """Time against size on log scales, beside a line of proportional growth."""
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    small = {"fontsize": "small", "frameon": False}
    panels = figure.subplots(1, len(PANELS), sharey=True)
    for ax, (title, names) in zip(panels, PANELS.items(), strict=True):
        for name, marker in zip([name for name in names if name in found], "os^vD<", strict=False):
            ax.loglog(SIZES, [cost.milliseconds for cost in found[name]], marker=marker, label=name)
        ax.loglog(SIZES, np.array(SIZES) / 5000, ":", color="grey", label="linear growth")
        ax.set(title=title, xlabel="Areas", xticks=SIZES, xticklabels=[f"{n:,}" for n in SIZES])
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, **small)
    panels[0].set_ylabel("Milliseconds an iteration")
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=100)


def _row(name: str, cells: list[str]) -> Row:
    return {"Model": f"`{name}`"} | {f"{n:,} areas": c for n, c in zip(SIZES, cells, strict=True)}


def growth(names: list[str], picture: Path) -> Iterator[Row]:
    """Milliseconds an iteration (leapfrog steps after the warm-up; peak GB)."""
    found = {}
    for name in names:
        found[name] = apart(costs, name)
        yield _row(name, [f"{ms:.3g} ({steps:.0f}; {gb:.1f})" for ms, steps, gb in found[name]])
    draw(found, picture)


def main() -> None:
    every = [*(name for names in PANELS.values() for name in names), "bic"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"any of {', '.join(every)}; by default all")
    parser.add_argument("--plot", type=Path, default=Path("build/scaling.png"))
    arguments = parser.parse_args()
    chosen = arguments.models or every
    if sampled := [name for name in chosen if name != "bic"]:
        tables.show(str(growth.__doc__), growth(sampled, arguments.plot))
    if "bic" in chosen:
        tables.show(str(scan_costs.__doc__), [_row("bic.rank_edges", apart(scan_costs))])


if __name__ == "__main__":
    main()
