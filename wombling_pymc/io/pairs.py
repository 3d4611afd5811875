"""Find the two columns of a list of pairs that name the areas, among any others."""

from itertools import combinations

import geopandas as gpd
import numpy as np
import pandas as pd

from wombling_pymc._util.typing import Ints
from wombling_pymc.geography.labels import folded, match_ids

_ENDS = {"from", "to", "left", "right", "source", "target", "focal", "neighbor", "neighbour"}
_COUNTERS = {"n", "no", "nr", "number", "order", "index", "fid", "objectid"}


def ends_of(cells: np.ndarray, headings: np.ndarray, shapes: gpd.GeoSeries) -> np.ndarray:
    """Two columns of `cells`, with ids in place of any row numbers.

    A rank or a counter can pass for numeric ids, so the map comes first: it picks columns whose
    pairs all lie side by side, and rules out those with far fewer such pairs than others have.
    It says no more, as in a wider graph two wrong columns may do a little better than the right
    ones. Then the number of ids decides, and then the headings.
    """
    ids = shapes.index.unique()
    known = match_ids(cells.ravel(), ids).reshape(cells.shape)
    hints = np.array([(name in _ENDS) - (name in _COUNTERS) for name in map(folded, headings)])
    boxes = shapes.bounds.set_axis(ids.get_indexer(shapes.index)).groupby(level=0)
    corners = boxes.min().to_numpy()[:, :2], boxes.max().to_numpy()[:, 2:]

    def rows(pair: list[int]) -> Ints:
        found = known[:, pair]
        if np.any(found >= 0):
            return found
        numbered = _by_row_number(cells[:, pair], len(ids))
        if numbered.min() < 0 or ids.inferred_type not in ("string", "integer", "floating"):
            return numbered
        # As for other forms of neighbours, the numbers may be those of the ids in sorted order.
        in_order = ids.argsort()[numbered]
        first, second = (_share_adjacent(rows, *corners) for rows in (numbered, in_order))
        return in_order if second > max(2 * first, 0.5) else numbered

    candidates = list(map(list, combinations(range(cells.shape[1]), 2)))
    shares = [_share_adjacent(rows(pair), *corners) for pair in candidates]
    least = max(shares) / 2 if max(shares) > 0.5 else 0
    evidence = [
        (share == 1, share >= least, np.sum(known[:, pair] >= 0), hints[pair].sum(), share)
        for pair, share in zip(candidates, shares, strict=True)
    ]
    best = candidates[evidence.index(max(evidence))]
    if np.all(known[:, best] < 0) and np.all((numbered := rows(best)) >= 0):
        return ids.to_numpy(dtype=object)[numbered]
    return cells[:, best]


def _by_row_number(ends: np.ndarray, n: int) -> Ints:
    """spdep numbers the areas from 1, whatever their ids. A list that has a 0 counts from that."""
    for first in (1, 0):
        rows = match_ids(ends.ravel(), pd.RangeIndex(first, first + n))
        if np.all(rows >= 0):
            return rows.reshape(ends.shape)
    return np.full(ends.shape, -1)


def _share_adjacent(rows: Ints, lower: np.ndarray, upper: np.ndarray) -> float:
    """The share of rows with a new pair of two areas whose bounding boxes meet, or nearly."""
    left, right = rows.T
    gap = np.maximum(lower[left] - upper[right], lower[right] - upper[left]).max(axis=1)
    near = gap <= 0.01 * np.nanmedian(upper - lower)
    adjacent = rows[near & (left != right) & (rows >= 0).all(axis=1)]
    return len(np.unique(adjacent, axis=0)) / len(rows)
