"""Trends in gaps beside a plain test of slopes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

import wombling_pymc as wp
from benchmarks import tables
from benchmarks.tables import Row

_YEARS = 21


def trends(replicates: int) -> Iterator[Row]:
    """36 cells with 100 expected cases, in which 12 gaps narrow by 0.3: the mean numbers found."""
    grid = wp.datasets.grid(6, 6)
    graph = grid.graph
    is_high = grid.table["column"].isin([2, 3]).to_numpy()
    is_true = is_high[graph.left] != is_high[graph.right]
    cells = pd.MultiIndex.from_product([range(_YEARS), grid.ids], names=["year", "id"])
    years = np.arange(_YEARS) - (_YEARS - 1) / 2
    found = []
    for seed in range(replicates):
        counts = np.random.default_rng(seed).poisson(
            100 * np.exp(np.outer(np.linspace(0.5, 0.2, _YEARS), is_high))
        )
        areas = grid.with_periods(
            pd.DataFrame({"y": counts.ravel(), "e": 100}, cells), "year", "id"
        )
        idata = tables.fit(
            wp.models.space_time(areas, "y", "e"), seed, sampler="laplace", draws=1000
        )
        gaps = np.log(counts[:, graph.left] / counts[:, graph.right])
        variances = 1 / counts[:, graph.left] + 1 / counts[:, graph.right]
        scores = years @ gaps / np.sqrt(years**2 @ variances)
        flags = {
            "Two single years": wp.posterior.changes(idata, areas)["verdict"] != "unsure",
            "`trend=True`": wp.posterior.changes(idata, areas, trend=True)["verdict"] != "unsure",
            "A plain test of slopes": stats.false_discovery_control(2 * stats.norm.sf(abs(scores)))
            <= 0.05,
        }
        found += [(name, x[is_true].sum(), x[~is_true].sum()) for name, x in flags.items()]
    means = (
        pd.DataFrame(found, columns=["Test", "True", "False"]).groupby("Test", sort=False).mean()
    )
    yield from means.round(2).reset_index().to_dict("records")
