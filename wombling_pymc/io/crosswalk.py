"""Carry a table's rows to today's areas, where some were recoded or merged."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wombling_pymc._util import cell_text
from wombling_pymc._util.messages import listing
from wombling_pymc.geography.labels import match_ids
from wombling_pymc.io.tables import open_sheet
from wombling_pymc.io.text import Source

Crosswalk: TypeAlias = Mapping[Any, Any] | pd.Series | pd.DataFrame | Source | None


def recoded(labels: pd.Series, crosswalk: Crosswalk, ids: pd.Index) -> pd.Series:
    """The ids that the crosswalk names are replaced by those of the map."""
    if crosswalk is None:
        return labels
    pairs = _pairs(crosswalk).drop_duplicates()
    old, new = (pd.Index(column) for _, column in pairs.items())
    if old.has_duplicates:
        raise ValueError(
            f"The crosswalk splits {listing(old[old.duplicated()].unique())} among several areas, "
            "and nothing says where its cases lay. Merge those areas on the map."
        )
    target = match_ids(new, ids)
    source = match_ids(pd.Index(labels), old)
    if not np.any(target[source[source >= 0]] >= 0):
        raise ValueError(
            "The crosswalk takes no id of the table to one of the map. Give the table's ids first, "
            f"and the map's second; it has {listing(old, 3)} for {listing(new, 3)}."
        )
    found = np.where(target >= 0, ids.astype(object)[target], new.astype(object))
    return labels.astype(object).mask(source >= 0, found[source])


def _pairs(crosswalk: Any) -> pd.DataFrame:
    if isinstance(crosswalk, Mapping | pd.Series):
        return pd.DataFrame(list(crosswalk.items()), columns=["old", "new"], dtype=object)
    pairs = open_sheet(crosswalk, None, sheet=None, encoding=None, header=None).cells
    if pairs.shape[1] != 2:
        raise ValueError(
            "A crosswalk has two columns, the old ids and the new. This one has "
            f"{listing(pairs.columns)}."
        )
    return pairs


def added_up(
    table: pd.DataFrame, former: pd.Series, keys: Sequence[Hashable], counts: Sequence[Hashable]
) -> pd.DataFrame:
    """One row for those of areas that were merged, whose `former` ids differ.

    Rows belong together if their index and `keys` agree. The `counts` are added up. Any other
    column keeps a value on which the rows agree, and is else empty.
    """
    cells = pd.MultiIndex.from_arrays([table.index, *(table[key] for key in keys)]).factorize()[0]
    sources = pd.Series(former.astype(str).to_numpy()).groupby(cells)
    is_merged = (sources.transform("nunique") == sources.transform("size")).to_numpy()
    is_merged = is_merged & (sources.transform("size") > 1).to_numpy()
    if not is_merged.any():
        return table
    if not counts:
        raise ValueError(
            f"The crosswalk merges the rows of {listing(former[is_merged].unique())}. Name the "
            'columns to add up, as in add_up=["cases", "expected"]. Rates cannot be added.'
        )
    merged = table[is_merged].astype(object).groupby(cells[is_merged], sort=False)
    sums = merged.agg({name: _total if name in counts else _common for name in table})
    is_first = is_merged & ~pd.Index(cells).duplicated()
    rows = pd.concat([table[~is_merged].astype(object), sums.set_axis(table.index[is_first])])
    return rows.infer_objects()


def _common(cells: pd.Series) -> Any:
    return cells.iloc[0] if cells.nunique(dropna=False) == 1 else np.nan


def _total(cells: pd.Series) -> Any:
    """A sum with a censored count is censored, and one with a missing count is missing."""
    ends = []
    for text in map(cell_text.tidy, cells):
        number = cell_text.number(text)
        if (both := cell_text.interval(text) if number is None else (number, number)) is None:
            raise ValueError(
                f'"{text}" in "{cells.name}" cannot be added to the count of the area that it is '
                f'merged with. Give its range, as in marks={{"{text}": (1, 9)}}.'
            )
        ends.append(both)
    low, high = np.sum(ends, axis=0)
    if low == high or np.isnan(low):
        return low
    return cell_text.as_cell((int(low), high if np.isinf(high) else int(high)))
