"""How often `alignment` and `overlap` reject, with and without anything to find."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

import wombling_pymc as wp
from benchmarks import tables
from benchmarks.hostile.truths import MAPS, Ground, real_map
from benchmarks.tables import Row
from wombling_pymc._util.typing import Fit, Floats, Ints

_QUICK = {"sampler": "laplace", "draws": 400, "cores": 1}
_AT_ONCE = 5  # data sets, as the independent outcomes of one fit, which share their lines

# A log risk, and a factor on the people who live beside the lines.
NULLS: dict[str, tuple[Callable[[Ground], Floats], float]] = {
    "Hills": (lambda g: 0.4 * g.hills(), 1),
    "Rough ground": (lambda g: 0.25 * g.rough(), 1),
    "Noise": (lambda g: 0.2 * g.noise(), 1),
    "Few people beside the lines": (lambda g: 0.25 * g.rough(), 0.2),
    "Many people beside the lines": (lambda g: 0.25 * g.rough(), 5),
}
_LARGE = "Hills, and large areas beside the lines"


def _regions(ground: Ground) -> Ints:
    """Straight cuts at a random angle, unlike the placebos' own lines."""
    xy = shapely.get_coordinates(shapely.centroid(ground.areas.table.geometry.to_numpy()))
    turned = (xy @ [1, 1j]) * np.exp(2j * np.pi * ground.rng.random())
    return 2 * pd.qcut(turned.real, 3, labels=False) + pd.qcut(turned.imag, 2, labels=False)


def _beside(areas: wp.Areas, regions: Ints) -> Floats:
    graph = areas.contiguity
    across = regions[graph.left] != regions[graph.right]
    return np.isin(np.arange(graph.n), [graph.left[across], graph.right[across]])


def _merged(ground: Ground, regions: Ints) -> tuple[Ground, Ints]:
    """Pairs of neighbours beside the lines become one area."""
    graph, beside = ground.areas.contiguity, _beside(ground.areas, regions)
    owner = np.arange(graph.n)
    for a, b in zip(graph.left, graph.right, strict=True):
        if beside[a] and regions[a] == regions[b] and (np.isin(owner, owner[[a, b]]).sum() == 2):
            owner[b] = owner[a]
    table = ground.areas.table[["geometry"]].assign(size=ground.size, region=regions)
    table = table.dissolve(owner, aggfunc={"size": "sum", "region": "first"})
    merged = replace(ground, areas=wp.Areas(table), size=table["size"].to_numpy())
    return merged, table["region"].to_numpy()


def _fit(ground: Ground, log_risk: Callable[[Ground], Floats], expected: Floats) -> Fit:
    counts = {
        f"y{k}": ground.rng.poisson(expected * np.exp(log_risk(ground))) for k in range(_AT_ONCE)
    }
    areas = ground.areas.with_columns(e=expected, **counts)
    return tables.fit(wp.models.car(areas, list(counts), "e", priors={"sd": 0.3}), **_QUICK)


def _percent(p_values: list[float]) -> str:
    rejected = pd.Series(np.array(p_values) <= 0.05)
    return f"{100 * rejected.mean():.1f} ({100 * rejected.sem():.1f})"


def nulls(replicates: int) -> Iterator[Row]:
    """Percent (standard error) of true nulls with p at most 0.05, on three real maps."""
    for name, (log_risk, factor) in (NULLS | {_LARGE: NULLS["Hills"]}).items():
        found: dict[str, list[float]] = {"alignment": [], "overlap": []}
        for place in MAPS:
            for seed in range(replicates // _AT_ONCE):
                ground = Ground(*real_map(place), np.random.default_rng([seed, len(name)]))
                regions = _regions(ground)
                ground, regions = _merged(ground, regions) if name == _LARGE else (ground, regions)
                areas = ground.areas.with_columns(region=regions)
                expected = 100 * ground.size * np.where(_beside(areas, regions), factor, 1)
                one, other = (_fit(ground, log_risk, expected) for _ in range(2))
                found["alignment"] += list(wp.posterior.alignment(one, areas, "region")["p_value"])
                found["overlap"] += list(wp.posterior.overlap(one, other, areas)["p_value"])
        yield {"Truth": name} | {f"`{test}`": _percent(p) for test, p in found.items()}


def power(replicates: int) -> Iterator[Row]:
    """400 cells in nine regions, with a rough field of sd 0.25 and a step for each region."""
    grid = wp.datasets.grid(20, 20)
    regions = (grid.table["row"] // 7 * 3 + grid.table["column"] // 7).to_numpy()
    areas = grid.with_columns(region=regions)
    for sd in (0.1, 0.2):
        found: dict[str, list[float]] = {"alignment": [], "overlap": []}
        for seed in range(replicates // _AT_ONCE):
            ground = Ground(areas, np.ones(400), np.random.default_rng(seed))

            def log_risk(g: Ground, sd: float = sd) -> Floats:
                return 0.25 * g.rough() + g.rng.normal(0, sd, 9)[regions]

            one, other = (_fit(ground, log_risk, np.full(400, 100.0)) for _ in range(2))
            for fit in (one, other):
                found["alignment"] += list(wp.posterior.alignment(fit, areas, "region")["p_value"])
            found["overlap"] += list(wp.posterior.overlap(one, other, areas)["p_value"])
        yield {"The steps' sd": sd} | {f"`{test}`": _percent(p) for test, p in found.items()}
