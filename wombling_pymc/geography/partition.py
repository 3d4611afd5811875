"""Split a map into parts, and give each a halo of its neighbours."""

import numpy as np
import pandas as pd

from wombling_pymc._util.typing import Bools, Floats, Ints
from wombling_pymc.geography import distances
from wombling_pymc.geography.areas import Areas
from wombling_pymc.geography.graph import Graph
from wombling_pymc.geography.labels import regions_in

USUAL_SIZE = 250
"""Areas in a part. That is enough to learn its priors, and a halo adds only about half as many."""


def partition(areas: Areas, by: str | int | None) -> pd.Series:
    """The name of each area's part: its region in a column, or one of so many numbers from 1."""
    if isinstance(by, str):
        codes, regions = regions_in(areas.table, by)
        names = np.array(list(map(str, regions)), dtype=object)[codes]
    else:
        count = max(1, round(len(areas) / USUAL_SIZE)) if by is None else by
        if not pd.api.types.is_integer(count) or not 1 <= count <= len(areas):
            raise ValueError(
                f"`by` is a column of regions, or from 1 to {len(areas):,} parts; got {by!r}."
            )
        middles = distances.centroids(areas.table.geometry)
        numbers = _connected(areas.contiguity, _halved(middles, count))
        names = np.array([str(number + 1) for number in numbers], dtype=object)
    # A part that is all islands has nothing to smooth over, so they join the nearest that has.
    has_borders = np.isin(names, list(set(names[areas.contiguity.degree > 0])))
    if len(alone := np.flatnonzero(~has_borders)):
        hosts, _ = distances.nearest(areas.table.geometry, alone, np.flatnonzero(has_borders))
        names[alone] = names[hosts]
    return pd.Series(names, areas.ids)


def with_halo(graph: Graph, core: Bools, overlap: int) -> Bools:
    """These areas, and all within `overlap` borders of them."""
    for _ in range(overlap):
        core = core | (graph.adjacency @ core > 0)
    return core


def _halved(xy: Floats, count: int) -> Ints:
    """Cut across the longer side, again and again, into `count` parts with equal numbers."""
    numbers = np.zeros(len(xy), dtype=np.int64)
    if count > 1:
        quartiles = np.quantile(xy, [0.25, 0.75], axis=0)  # far islands would stretch the range
        order = np.lexsort(xy.T[np.argsort(quartiles[1] - quartiles[0])])
        half = count // 2
        first, second = np.split(order, [round(len(xy) * half / count)])
        numbers[first] = _halved(xy[first], half)
        numbers[second] = half + _halved(xy[second], count - half)
    return numbers


def _connected(graph: Graph, numbers: Ints) -> Ints:
    """Give each fragment that a cut has left to the largest piece that it touches."""
    ends = np.r_[graph.left, graph.right], np.r_[graph.right, graph.left]
    while True:
        inside = numbers[graph.left] == numbers[graph.right]
        pieces = Graph.from_pairs(graph.n, graph.left[inside], graph.right[inside]).components
        size = np.bincount(pieces)[pieces]
        is_fragment = size < pd.Series(size).groupby(numbers).transform("max").to_numpy()
        # Only the smaller of two pieces moves, so that they cannot swap for ever.
        rank = size * graph.n + pieces
        moves = is_fragment[ends[0]] & (rank[ends[0]] < rank[ends[1]])
        if not moves.any():
            return numbers
        hosts = pd.Series(rank[ends[1][moves]]).groupby(pieces[ends[0][moves]]).max() % graph.n
        of_pieces = pd.Series(numbers).groupby(pieces).first().to_numpy(copy=True)
        of_pieces[hosts.index] = of_pieces[hosts]
        numbers = of_pieces[pieces]
