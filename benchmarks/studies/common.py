"""The command line, the tables and the true maps that the studies share."""

import argparse
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import wombling_pymc as wp
from wombling_pymc._util.typing import Floats, Ints

# Thinning serves the hyperparameters, and a study scores the risks.
SHORT_CHAINS = {"chains": 2, "draws": 500, "tune": 300}


def arguments(
    description: str | None, replicates: int, *, data: bool, methods: Iterable[str] = ()
) -> argparse.Namespace:
    """Read the command line, which may choose among the `methods`."""
    parser = argparse.ArgumentParser(description=description)
    if methods:
        parser.add_argument("--methods", nargs="+", choices=list(methods), default=list(methods))
    parser.add_argument("--data", type=Path, required=data, help="the folder of data sets")
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--processes", type=int)
    parser.add_argument("--checkpoint", type=Path, help="a file to resume from")
    return parser.parse_args()


def run(args: argparse.Namespace, scenarios: Any, methods: Any, **options: Any) -> pd.DataFrame:
    """Run a study as the command line asks."""
    asked = {name: getattr(args, name) for name in ("replicates", "processes", "checkpoint")}
    return wp.studies.run(scenarios, methods, **(asked | SHORT_CHAINS | options))


def model(name: str, outcome: Any = "cases", **options: Any) -> Callable[..., Any]:
    """A model of the simulated columns."""
    settings = {"outcome": outcome, "expected": "expected"} | options
    return partial(getattr(wp.models, name), **settings)


def cell(row: pd.Series, score: str, *, scale: float = 100, digits: int = 1) -> str:
    """A mean with its Monte Carlo standard error."""
    if np.isnan(row.get(score, np.nan)):
        return "-"
    return f"{scale * row[score]:.{digits}f} ({scale * row[f'{score}_se']:.{digits}f})"


def distances(areas: wp.Areas) -> Floats:
    """Between the centroids of all pairs of areas."""
    centres = shapely.get_coordinates(shapely.centroid(areas.table.geometry.to_numpy()))
    return cdist(centres, centres)


def first_with(areas: wp.Areas, boundaries: int, propose: Callable[..., Ints | None]) -> Ints:
    """The first proposed grouping of the areas that has this many boundaries."""
    rng, graph = np.random.default_rng(0), areas.contiguity
    for _ in range(100_000):
        groups = propose(rng)
        if groups is not None and np.sum(groups[graph.left] != groups[graph.right]) == boundaries:
            return groups
    raise RuntimeError(f"No grouping with {boundaries} boundaries was found on this map.")


def patches(areas: wp.Areas, count: int, size: int, boundaries: int) -> Ints:
    """1 in `count` separate, compact patches of `size` areas each, and 0 around them."""
    nearest = np.argsort(distances(areas), axis=1)[:, :size]

    def propose(rng: np.random.Generator) -> Ints | None:
        inside = np.unique(nearest[rng.choice(len(areas), count, replace=False)])
        found, labels = connected_components(areas.contiguity.adjacency[inside][:, inside])
        if found != count or np.any(np.bincount(labels) != size):
            return None
        return np.isin(np.arange(len(areas)), inside).astype(np.int64)

    return first_with(areas, boundaries, propose)


def land_masses(ratio: float, mean: float, **options: Any) -> wp.studies.Scenario:
    """North Carolina cut into three land masses, each flat, the east at `ratio` times the west.

    Expected counts follow the births, and average `mean` a county.
    """
    whole = wp.datasets.north_carolina()
    eastings = shapely.get_x(shapely.centroid(whole.table.geometry.to_numpy()))
    mass = np.digitize(eastings, np.quantile(eastings, [0.2, 0.6]))
    apart = mass[whole.graph.left] != mass[whole.graph.right]
    areas = whole.with_edges(remove=whole.edges.loc[apart, ["left", "right"]].to_numpy().tolist())
    size = areas.table["births_1979"] / areas.table["births_1979"].mean()
    return wp.studies.Scenario(areas, ratio ** ((mass - 1) / 2), expected=mean * size, **options)


def carolina_scenarios(**options: Any) -> dict[str, wp.studies.Scenario]:
    """Cliffs, a smooth trend and no signal on North Carolina, for a rare and a common outcome.

    Expected counts follow the births, and average 10 or 100 a county. The cliffs are three patches
    of eight counties at twice the risk; the trend triples it from west to east.
    """
    areas = wp.datasets.north_carolina()
    size = areas.table["births_1979"] / areas.table["births_1979"].mean()
    inside = patches(areas, count=3, size=8, boundaries=46) == 1
    shapes: dict[str, Any] = {
        "cliffs": partial(wp.studies.cliff, ratio=2, inside=inside),
        "trend": partial(wp.studies.trend, ratio=3),
        "flat": wp.studies.flat,
    }
    return {
        f"{shape}, {frequency}": make(areas, expected=mean * size, **options)
        for shape, make in shapes.items()
        for frequency, mean in (("rare", 10), ("common", 100))
    }
