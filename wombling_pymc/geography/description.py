"""Put a map and its graph into words."""

import geopandas as gpd
import numpy as np
import pandas as pd

from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.typing import Bools
from wombling_pymc.geography import distances
from wombling_pymc.geography.graph import Graph
from wombling_pymc.geography.period_table import PeriodTable


def describe(
    table: gpd.GeoDataFrame,
    contiguity: Graph,
    weighted: Graph,
    repairs: tuple[str, ...],
    varying: PeriodTable | None,
) -> str:
    """What a user should know of a map before fitting a model to it."""
    sizes = np.sort(np.bincount(contiguity.components))[::-1]
    parts = f" (sizes {listing(sizes)})" if len(sizes) > 1 else ""
    lines = [
        f"Areas: {counted(len(table), 'area')}, {counted(contiguity.n_edges, 'border')}, "
        f"{counted(len(sizes), 'component')}{parts}",
        f"CRS: {table.crs.name if distances.has_units(table.crs) else 'none'}",
        f"Columns: {listing(table.columns.drop(table.geometry.name), 12) or 'none'}",
    ]
    if varying is not None:
        lines.append(f"Periods: {varying.periods}")
        lines.append(f"Columns by period: {listing(varying.columns, 12) or 'none'}")
    if weighted.n_edges != contiguity.n_edges or np.any(weighted.weights != 1):
        low, high = weighted.weights.min(), weighted.weights.max()
        lines.append(f"Weights: {low:.3g} to {high:.3g} on {counted(weighted.n_edges, 'pair')}")
    if contiguity.islands.size:
        lines.append(f"Islands: {islands(table, contiguity)}")
    return "\n".join([*lines, *(f"Repaired: {repair}" for repair in repairs)])


def islands(table: gpd.GeoDataFrame, graph: Graph, most: int = 8) -> str:
    """The first few areas without neighbours, each with the gap to its nearest area."""
    shown = graph.islands[:most]
    ids = table.index
    hosts, gaps = distances.nearest(table.geometry, shown, np.arange(len(table)))
    described = [
        f"{ids[island]} ({distances.written(gap, table.crs)} from {ids[host]})"
        for island, host, gap in zip(shown, hosts, gaps, strict=True)
    ]
    return listing([*described, *graph.islands[most:]], most)


def named_pairs(graph: Graph, chosen: Bools, ids: pd.Index) -> str:
    """Some of a graph's edges, by the ids of their ends."""
    ends = zip(ids[graph.left[chosen]], ids[graph.right[chosen]], strict=True)
    return listing(f"({left}, {right})" for left, right in ends)
