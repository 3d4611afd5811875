"""Values on the borders: dissimilarity metrics, discrepancies and covariates of a cut."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wombling_pymc import columns
from wombling_pymc._messages import counted, listing
from wombling_pymc._typing import Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import find_column


def border_values(areas: Areas, given: Any, argument: str) -> pd.DataFrame:
    """A column for each value and a row for each border. Constant ones are refused.

    A name is a column of ``areas.table``, which gives its absolute difference across each border
    (for categories, 1 where they differ), or else one of ``areas.edges``. A mapping or a frame
    holds values for the rows of ``areas.edges``.
    """
    if isinstance(given, pd.Series):
        given = {str(given.name or argument): given}
    if isinstance(given, pd.DataFrame):
        given = _aligned(areas, given, argument)
    if isinstance(given, Mapping):
        found = {str(name): _per_border(areas, name, values) for name, values in given.items()}
    else:
        names = [given] if isinstance(given, str) else given
        if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
            raise TypeError(
                f"{argument} must be names of columns, or a dict of a name and one value for each "
                "row of areas.edges."
            )
        if len(set(names)) < len(names):
            raise ValueError(f"{argument} lists a column twice: {listing(names)}.")
        found = {name: _from_column(areas, name) for name in names}
    for name, values in found.items():
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise ValueError(
                f'"{name}" is {values[0]:g} on every border, so it cannot tell one from another. '
                f"Leave it out of {argument}."
            )
    return pd.DataFrame(found, index=pd.RangeIndex(areas.contiguity.n_edges))


def _aligned(areas: Areas, frame: pd.DataFrame, argument: str) -> dict[str, Any]:
    """A frame's columns. If `left` and `right` name the pairs, their order does not matter."""
    if not {"left", "right"} <= set(frame.columns):
        return dict(frame.items())
    wanted = [
        frozenset(pair) for pair in zip(areas.edges["left"], areas.edges["right"], strict=True)
    ]
    pairs = pd.Index([frozenset(pair) for pair in zip(frame["left"], frame["right"], strict=True)])
    if pairs.has_duplicates:
        raise ValueError(f"{argument} lists the pair {set(pairs[pairs.duplicated()][0])} twice.")
    values = frame.drop(columns=["left", "right", "geometry"], errors="ignore").set_axis(pairs)
    return {name: column.to_numpy() for name, column in values.reindex(wanted).items()}


def _from_column(areas: Areas, name: str) -> Floats:
    left, right = areas.contiguity.left, areas.contiguity.right
    if name not in areas.table.columns and name in areas.edges.columns:
        return _per_border(areas, name, areas.edges[name])
    if _is_categorical(areas.table[find_column(areas.table, name)]):
        indicators = columns.design_matrix(areas, name).to_numpy()
        return 1.0 * (indicators[left] != indicators[right]).any(axis=1)
    values = columns.numbers(areas, name)
    return np.abs(values[left] - values[right])


def _is_categorical(column: pd.Series) -> bool:
    is_text = pd.to_numeric(column.astype(object), errors="coerce").isna().mean() > 0.5
    return isinstance(column.dtype, pd.CategoricalDtype) or (is_text and column.dtype.kind == "O")


def _per_border(areas: Areas, name: str, given: Any) -> Floats:
    n_borders = areas.contiguity.n_edges
    if np.shape(given) != (n_borders,):
        raise ValueError(
            f'"{name}" has the shape {np.shape(given)}, but needs one value for each of the '
            f"{n_borders:,} rows of areas.edges."
        )
    if isinstance(given, pd.Series) and given.index.nlevels > 1:
        given = _by_pair(areas, name, given)
    if isinstance(given, pd.Series) and given.index.isin(range(n_borders)).all():
        given = given.sort_index()
    values = pd.to_numeric(pd.Series(np.asarray(given)), errors="coerce").to_numpy(dtype=np.float64)
    if (bad := ~np.isfinite(values)).any():
        raise ValueError(
            f'{counted(int(bad.sum()), "border has", "borders have")} no number in "{name}": '
            f"{name_borders(areas, bad)}. Give a value for every border."
        )
    return values


def _by_pair(areas: Areas, name: str, values: pd.Series) -> Any:
    """Values whose index holds the ids on the two sides, whatever its levels are called."""
    if values.index.nlevels > 2:
        raise ValueError(f'The index of "{name}" must have two levels: the ids on the two sides.')
    pairs = values.index.to_frame(index=False, name=["left", "right"])
    return _aligned(areas, pairs.assign(value=values.to_numpy()), name)["value"]


def name_borders(areas: Areas, chosen: np.ndarray) -> str:
    """List borders by the ids on their two sides."""
    graph = areas.contiguity
    pairs = zip(areas.ids[graph.left[chosen]], areas.ids[graph.right[chosen]], strict=True)
    return listing(f"{left}-{right}" for left, right in pairs)
