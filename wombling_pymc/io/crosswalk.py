"""Carry a table's rows to today's areas, where some were recoded or merged."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wombling_pymc._cells import cell_text, doubts
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Ints
from wombling_pymc.geography.labels import match_ids
from wombling_pymc.io import body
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
    table: pd.DataFrame,
    former: pd.Series,
    times: Ints,
    keys: Sequence[Hashable],
    counts: Sequence[Hashable],
    suppressed: tuple[float, float] | None,
) -> pd.DataFrame:
    """One row for those of areas that were merged, whose `former` ids differ.

    Rows belong together if their index and `keys` agree. `times` numbers their periods in order.
    The `counts` are added up.
    """
    cells = pd.MultiIndex.from_arrays([table.index, *(table[key] for key in keys)]).factorize()[0]
    rows = pd.DataFrame({"id": former.astype(str).to_numpy(), "time": times})
    sources = rows["id"].groupby(cells)
    sizes = sources.transform("size").to_numpy()
    is_merged = (sources.transform("nunique").to_numpy() == sizes) & (sizes > 1)
    if not is_merged.any():
        return table
    if not counts:
        raise ValueError(
            f"The crosswalk merges the rows of {listing(former[is_merged].unique())}. Name the "
            'columns to add up, as in add_up=["cases", "expected"]. Rates cannot be added.'
        )
    n_categories = len(table[list(keys)].drop_duplicates()) if keys else 1
    _require_every_part(rows[rows["id"].isin(rows["id"][is_merged])], n_categories)
    merged = table[is_merged].astype(object).groupby(cells[is_merged], sort=False)
    sums = merged.first()
    for name, column in table.items():
        if name in counts:
            numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
            doubts.refuse_placeholders(str(name), numbers, doubts.in_areas(pd.Index(former)))
            sums[name] = merged[name].agg(_total, suppressed, bool((numbers == 0).any()))
        elif name not in keys and column.groupby(times).nunique(dropna=False).max() > 1:
            # A word such as the state holds for the whole. A number does not, even if parts agree.
            is_word = sums[name].map(body.is_word)
            sums[name] = sums[name].where(is_word & (merged[name].nunique(dropna=False) == 1))
    is_first = is_merged & ~pd.Index(cells).duplicated()
    whole = pd.concat([table[~is_merged].astype(object), sums.set_axis(table.index[is_first])])
    return whole.infer_objects()


def _require_every_part(rows: pd.DataFrame, n_categories: int) -> None:
    """A part's rows may start and end, but a gap among them would make a sum too small."""
    times = rows.groupby("id")["time"]
    if (short := times.size() < n_categories * (times.max() - times.min() + 1)).any():
        raise ValueError(
            f"Some rows are absent for {listing(short.index[short])}, which the crosswalk adds to "
            "others. Put them in, with their count, its range such as 0-9, or an empty cell."
        )


def _total(cells: pd.Series, suppressed: tuple[float, float] | None, has_zeros: bool) -> Any:
    """A sum with a censored count is censored, and one with a missing count is missing."""
    ranges = []
    for text in map(cell_text.tidy, cells):
        number = cell_text.number(text)
        ends = (
            cell_text.count_range(text, suppressed, has_zeros) if number is None else [number] * 2
        )
        if ends is None or ends[0] < 0:
            raise ValueError(
                f'"{text}" in "{cells.name}" cannot be added to the count of the area that it is '
                "merged with. Say what it stands for, with marks= or suppressed=."
            )
        ranges.append(ends)
    low, high = np.sum(ranges, axis=0)
    if low == high or np.isnan(low):
        return low
    return cell_text.as_cell((int(low), high if np.isinf(high) else int(high)))
