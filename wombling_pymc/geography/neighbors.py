"""Turn every way of listing neighbours into a `Graph` over the rows of a map."""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.typing import Ints
from wombling_pymc.geography.borders import edge_numbers
from wombling_pymc.geography.graph import Graph
from wombling_pymc.geography.labels import match_ids, positions

_FORMS = (
    '"rook", "queen", a libpysal Graph or W, a square matrix, pairs of ids (with a weight as an '
    "optional third item), or a dict from each id to its neighbours"
)


def as_graph(
    neighbors: Any, ids: pd.Index, touching: Graph, row_labels: pd.Index | None = None
) -> Graph:
    """Read `neighbors`.

    Areas may be labelled by id, by `row_labels` (the index that the map had before it was given
    `ids`) or by number. Where several of these fit, the graph of areas `touching` decides.
    """
    if isinstance(neighbors, pd.DataFrame) and {"left", "right"} <= set(neighbors.columns):
        neighbors = neighbors.filter(["left", "right", "weight"]).to_numpy(dtype=object)
    if (labelled := _labelled_matrix(neighbors, len(ids))) is not None:
        matrix, labels = labelled
        orders = _orders(labels, ids, row_labels)
        return _from_matrix(matrix, ids, _likeliest(orders, sparse.coo_array(matrix), touching))
    if isinstance(neighbors, Graph) or sparse.issparse(neighbors):
        return _from_matrix(getattr(neighbors, "adjacency", neighbors), ids)
    if isinstance(neighbors, pd.DataFrame):
        return from_pairs(neighbors.itertuples(index=False, name=None), ids)
    if isinstance(neighbors, str) or not isinstance(neighbors, Iterable):
        raise ValueError(f"neighbors={neighbors!r} is not understood. Give {_FORMS}.")
    rows = np.asarray(neighbors) if isinstance(neighbors, np.ndarray) else list(neighbors)
    return _from_matrix(rows, ids) if _is_matrix(rows, len(ids)) else from_pairs(rows, ids)


def from_pairs(pairs: Iterable[Sequence[Any]], ids: pd.Index) -> Graph:
    """Read undirected pairs of ids, each with an optional weight."""
    rows = [tuple(row) if isinstance(row, Set) else row for row in pairs]
    for row in rows:
        if isinstance(row, str) or not hasattr(row, "__len__") or len(row) not in (2, 3):
            raise ValueError(f"{row!r} is not a pair of ids. Give {_FORMS}.")
    i, j = (positions([row[end] for row in rows], ids) for end in (0, 1))
    weights = _checked_weights([row[2] if len(row) == 3 else 1 for row in rows], i, j, ids)
    listed = pd.DataFrame({"i": i, "j": j, "w": weights})[weights > 0].drop_duplicates()
    if (twice := listed[listed.duplicated(["i", "j"])]).size:
        pair = f"{ids[twice.i.iloc[0]]} and {ids[twice.j.iloc[0]]}"
        raise ValueError(f"{pair} are paired twice, with different weights. Keep one.")
    i = listed.i.to_numpy()
    j = listed.j.to_numpy()
    weights = listed.w.to_numpy()
    alone = ~np.isin(j * len(ids) + i, i * len(ids) + j)
    if 0 < alone.sum() < len(alone) / 2:
        warn(
            f"Most pairs are listed in both directions, but {alone.sum():,} only one way, such as "
            f"{ids[i[alone][0]]} to {ids[j[alone][0]]}. Each is taken to hold both ways; remove "
            "those that are not neighbours."
        )
    entries = np.r_[weights, weights[alone]], (np.r_[i, j[alone]], np.r_[j, i[alone]])
    return _from_matrix(sparse.coo_array(entries, shape=(len(ids), len(ids))), ids)


def _labelled_matrix(neighbors: Any, n: int) -> tuple[Any, list[Hashable]] | None:
    """The weights and the label of each row, for the forms that have both."""
    for attribute in ("id_order", "unique_ids"):  # libpysal's W and Graph
        if hasattr(type(neighbors), attribute):
            return neighbors.sparse, list(getattr(neighbors, attribute))
    if isinstance(neighbors, Mapping):
        return _matrix_of_lists(neighbors), list(neighbors)
    if isinstance(neighbors, pd.DataFrame) and _is_matrix(neighbors.to_numpy(), n):
        if neighbors.shape[0] != neighbors.shape[1]:
            raise ValueError(
                "A table of neighbours is square with the ids as its index, or has the columns "
                f'"left" and "right". This one has {listing(neighbors.columns)}.'
            )
        columns = match_ids(neighbors.index, neighbors.columns)
        if columns.min() >= 0:
            return neighbors.to_numpy(dtype=np.float64)[:, columns], list(neighbors.index)
        if isinstance(neighbors.index, pd.RangeIndex):
            return neighbors.to_numpy(dtype=np.float64), list(neighbors.columns)
        raise ValueError(
            f"The matrix of neighbours has rows but no columns for "
            f"{listing(neighbors.index[columns < 0])}. Label both by the areas' ids."
        )
    return None


def _matrix_of_lists(lists: Mapping) -> sparse.coo_array:
    labels = pd.Index(list(lists))
    weighted = [o if isinstance(o, Mapping) else dict.fromkeys(o, 1.0) for o in lists.values()]
    others = [other for row in weighted for other in row]
    i = np.repeat(np.arange(len(labels)), [len(row) for row in weighted])
    if (unknown := np.flatnonzero((j := match_ids(others, labels)) < 0)).size:
        raise ValueError(
            f"{labels[i[unknown[0]]]} has the neighbour {others[unknown[0]]}, which has no list of "
            "its own. List every area once, islands too."
        )
    weights = np.array([weight for row in weighted for weight in row.values()], dtype=np.float64)
    return sparse.coo_array((weights, (i, j)), shape=(len(labels), len(labels)))


def _orders(labels: list[Hashable], ids: pd.Index, row_labels: pd.Index | None) -> list[Ints]:
    """Each way to give every label its own row: as an id, an old index, or a number."""
    n = len(ids)
    numbers = [pd.RangeIndex(n), pd.RangeIndex(1, n + 1)]
    if ids.inferred_type in ("string", "integer", "floating"):
        numbers += [pd.Index(ids.argsort().argsort() + first) for first in (0, 1)]
    indexes = [known for known in (ids, row_labels, *numbers) if known is not None]
    found = [match_ids(labels, known) for known in indexes if len(known) == n and known.is_unique]
    if orders := [order for order in found if np.array_equal(np.sort(order), np.arange(n))]:
        return orders
    unknown = [label for label, row in zip(labels, found[0], strict=True) if row < 0]
    raise ValueError(
        f"The neighbours describe {counted(len(labels), 'area')} and the map has {n:,}; each must "
        f"be listed once, islands too. Not on the map: {listing(unknown) or 'none'}. Not listed: "
        f"{listing(ids.delete(found[0][found[0] >= 0])) or 'none'}."
    )


def _likeliest(orders: list[Ints], links: sparse.coo_array, touching: Graph) -> Ints:
    """The first order, unless another makes twice as many of the neighbours share a border."""
    i, j = links.row[links.data != 0], links.col[links.data != 0]
    agreeing = np.array([np.sum(edge_numbers(touching, rows[i], rows[j]) >= 0) for rows in orders])
    convincing = agreeing.max() > max(2 * agreeing[0], len(i) / 2, 20)
    return orders[agreeing.argmax() if convincing else 0]


def _is_matrix(rows: Any, n: int) -> bool:
    widths = {len(row) if hasattr(row, "__len__") else 0 for row in rows}
    if len(widths) != 1 or isinstance(rows[0], str | Set):
        return False
    # Two pairs, or three with weights, are square too.
    size = widths.pop()
    hollow = size == len(rows) and all(rows[k][k] == 0 for k in range(size))
    return size > 3 or (hollow and size in (n, 3))


def _from_matrix(matrix: Any, ids: pd.Index, places: Ints | None = None) -> Graph:
    """Read a matrix whose row k is the area at `places[k]`."""
    n = len(ids)
    entries = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float))
    if entries.shape != (n, n):
        raise ValueError(
            f"The matrix of neighbours is {' x '.join(map(str, entries.shape))} but the map has "
            f"{n:,} areas. It needs a row and a column for each, in the order of the map."
        )
    places = np.arange(n) if places is None else places
    i, j = places[entries.row], places[entries.col]
    values = _checked_weights(entries.data, i, j, ids)
    weights = sparse.csr_array((values, (i, j)), shape=(n, n))
    weights.eliminate_zeros()
    _require_symmetry(weights, ids)
    upper = sparse.triu((weights + weights.T) / 2, format="coo")
    return Graph.from_pairs(n, upper.row, upper.col, upper.data)


def _checked_weights(given: ArrayLike, i: Ints, j: Ints, ids: pd.Index) -> np.ndarray:
    weights = np.asarray(pd.to_numeric(given, errors="coerce"), dtype=np.float64)
    if (bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))).size:
        raise ValueError(
            f"The weight between {ids[i[bad[0]]]} and {ids[j[bad[0]]]} is "
            f"{np.asarray(given)[bad[0]]}. Weights must be positive, or 0 for no edge."
        )
    if np.any(own := (i == j) & (weights > 0)):
        raise ValueError(
            f"{counted(own.sum(), 'area is its', 'areas are their')} own neighbour: "
            f"{listing(ids[i[own]])}. Remove those pairs, or set the diagonal to 0."
        )
    return weights


def _require_symmetry(weights: sparse.csr_array, ids: pd.Index) -> None:
    excess = sparse.coo_array(weights - (1 + 1e-6) * weights.T)
    i, j = excess.row[excess.data > 0], excess.col[excess.data > 0]
    if not i.size:
        return
    there, back = weights[i, j], weights[j, i]
    k = int(back.argmin())
    sums = weights.sum(axis=1)
    if back[k] == 0:
        advice = (
            "The link is one-way, as in nearest-neighbour weights. List it for both areas or for "
            "neither: for a matrix W, give (W + W.T) > 0."
        )
    elif np.allclose(sums[sums > 0], 1, atol=0.02):  # files round the weights
        advice = (
            "They look row-standardised. Give the 0/1 weights instead: W > 0 for a matrix, "
            'transform "b" in libpysal, style="B" in spdep.'
        )
    else:
        advice = "Give each pair one weight: for a matrix W, (W + W.T) / 2."
    raise ValueError(
        f"The weights are not symmetric for {counted(i.size, 'pair')}: {ids[i[k]]} gives "
        f"{ids[j[k]]} the weight {there[k]:.6g} but gets {back[k]:.6g} from it. {advice}"
    )
