"""Values on the borders: dissimilarity metrics, discrepancies and covariates of a cut."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from wombling_pymc._cells import digit_codes, doubts
from wombling_pymc._design import designs
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography import Areas


def border_values(areas: Areas, given: Any, argument: str) -> pd.DataFrame:
    """A column for each value and a row for each border. Constant ones are refused.

    A name is a column of ``areas.table``, which gives its absolute difference across each border
    (for categories, 1 where they differ), or else one of ``areas.edges``. A formula gives that
    for each of its terms. A mapping or a frame holds values for the rows of ``areas.edges``.
    """
    if isinstance(given, pd.Series | pd.DataFrame):
        given = given if isinstance(given, pd.DataFrame) else given.to_frame(given.name or argument)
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
        found = {k: v for name in names for k, v in _across(areas, name).items()}
    for name, values in found.items():
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise ValueError(
                f'"{name}" is {values[0]:g} on every border, so it cannot tell one from another. '
                f"Leave it out of {argument}."
            )
    return pd.DataFrame(found, index=pd.RangeIndex(areas.contiguity.n_edges))


def _aligned(areas: Areas, frame: pd.DataFrame, argument: str) -> dict[str, Any]:
    """A frame's columns. If its columns or its index name the pairs, their order is free."""
    if (ends := _ends(areas, frame)) is None:
        return dict(frame.items())
    pairs = pd.Index([frozenset(pair) for pair in zip(*ends, strict=True)])
    if pairs.has_duplicates:
        raise ValueError(f"{argument} lists the pair {set(pairs[pairs.duplicated()][0])} twice.")
    values = frame.drop(columns=["left", "right", "geometry"], errors="ignore").set_axis(pairs)
    return {name: column.to_numpy() for name, column in values.reindex(_pairs(areas)).items()}


def _ends(areas: Areas, frame: pd.DataFrame) -> list[Any] | None:
    """The ids on the two sides of each row, if the frame has them."""
    if {"left", "right"} <= set(frame.columns):
        return [frame["left"], frame["right"]]
    if {"left", "right"} <= set(frame.index.names):
        return [frame.index.get_level_values(end) for end in ("left", "right")]
    if frame.index.nlevels == 2 and set(_pairs(areas)) <= set(map(frozenset, frame.index)):
        return [frame.index.get_level_values(k) for k in (0, 1)]
    return None


def _pairs(areas: Areas) -> list[frozenset]:
    return list(map(frozenset, zip(areas.edges["left"], areas.edges["right"], strict=True)))


def _across(areas: Areas, covariate: str) -> dict[str, Floats]:
    """The differences across the borders in a column, or in each term of a formula."""
    if covariate not in areas.table.columns and covariate in areas.edges.columns:
        return {covariate: _per_border(areas, covariate, areas.edges[covariate])}
    found: dict[str, Floats] = {}
    for name, (block, categorical) in designs.terms(areas, covariate).items():
        values = block.to_numpy()
        gaps = np.abs(values[areas.contiguity.left] - values[areas.contiguity.right])
        found |= (
            {name: 1.0 * gaps.any(axis=1)} if categorical else dict(zip(block, gaps.T, strict=True))
        )
    return found


def _per_border(areas: Areas, name: str, given: Any) -> Floats:
    n_borders = areas.contiguity.n_edges
    given = given.to_pandas() if isinstance(given, xr.DataArray) else given
    if isinstance(given, pd.Series) and given.index.nlevels > 1:
        given = _aligned(areas, given.to_frame("value"), name)["value"]
    if np.shape(given) != (n_borders,):
        raise ValueError(
            f'"{name}" has the shape {np.shape(given)}, but needs one value for each of the '
            f"{n_borders:,} rows of areas.edges."
        )
    if isinstance(given, pd.Series):
        rows = given.index.get_level_values(-1)  # groupby puts its keys before the rows' numbers
        if rows.isin(range(n_borders)).all() and rows.is_unique:
            given = given.iloc[rows.argsort()]
        elif given.index.nlevels > 1:
            raise ValueError(
                f'The index of "{name}" holds neither pairs of neighbours nor rows of areas.edges. '
                'Give it the levels "left" and "right".'
            )
    cells = pd.Series(np.asarray(given))
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=np.float64)
    if (bad := ~np.isfinite(values)).any():
        raise ValueError(
            f'{counted(int(bad.sum()), "border has", "borders have")} no number in "{name}": '
            f"{name_borders(areas, bad)}. Give a value for every border."
        )
    if digit_codes.may_be_codes(cells):
        warn(
            f'"{name}" is text such as {listing(cells.unique()[:3])}, and is used as one number. '
            "If these are codes, give a column of 0 and 1 for each code but one. If they are "
            "measurements, convert them with .astype(float)."
        )
    doubts.refuse_placeholders(name, values, lambda chosen: name_borders(areas, chosen))
    return values


def name_borders(areas: Areas, chosen: np.ndarray) -> str:
    """List borders by the ids on their two sides."""
    graph = areas.contiguity
    pairs = zip(areas.ids[graph.left[chosen]], areas.ids[graph.right[chosen]], strict=True)
    return listing(f"{left}-{right}" for left, right in pairs)
