"""Counts with cliffs that are known, on any map."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

import wombling_pymc as wp
from benchmarks.tables import Row

_PATCH = 30  # areas
_COVERED = 0.2  # of the map


def planted(areas: wp.Areas, seed: int, expected: float = 30) -> wp.Areas:
    """Round patches at twice the risk, on gentle waves, with equal expected counts."""
    rng = np.random.default_rng(seed)
    xy = shapely.get_coordinates(shapely.centroid(areas.table.geometry.to_numpy()))
    centres = rng.choice(len(xy), round(_COVERED * len(xy) / _PATCH), replace=False)
    step = np.zeros(len(xy))
    step[KDTree(xy).query(xy[centres], _PATCH)[1]] = np.log(2)
    x, y = ((xy - xy.mean(axis=0)) / xy.std(axis=0)).T
    risk = np.exp(step + 0.1 * np.sin(2 * x) * np.cos(2 * y))
    cases = rng.poisson(expected * risk)
    return areas.with_columns(cases=cases, expected=float(expected), step=step, risk=risk)


def in_years(areas: wp.Areas, years: int) -> wp.Areas:
    """The same map with a ``count`` for each year, in which each area's risk takes a walk."""
    rng = np.random.default_rng(1)
    walk = np.cumsum(rng.normal(0, 0.03, (years, len(areas))), axis=0)
    means = (areas.table["expected"] * areas.table["risk"]).to_numpy() * np.exp(walk)
    cells = pd.MultiIndex.from_product([range(years), areas.ids], names=["year", "id"])
    return areas.with_periods(
        pd.DataFrame({"count": rng.poisson(means).ravel()}, cells), "year", "id"
    )


def is_cliff(areas: wp.Areas) -> np.ndarray:
    """For each border."""
    step = areas.table["step"].to_numpy()
    return step[areas.contiguity.left] != step[areas.contiguity.right]


def scores(edges: pd.DataFrame, areas: wp.Areas, rows: object = slice(None)) -> Row:
    """The shares of the cliffs that are found, and of the finds that are no cliff."""
    flagged, true = edges["boundary"].to_numpy()[rows], is_cliff(areas)[rows]
    return {
        "Found": f"{(flagged & true).sum() / true.sum():.1%}",
        "False": f"{(flagged & ~true).sum() / max(flagged.sum(), 1):.1%}",
    }
