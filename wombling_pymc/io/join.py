"""Join a table, wide or long, to a map by its ids."""

from collections.abc import Hashable, Sequence
from itertools import combinations

import geopandas as gpd
import numpy as np
import pandas as pd

from wombling_pymc._util import cell_text
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc.geography.labels import find_column, folded, match_ids, respellings
from wombling_pymc.geography.repair import varying_columns
from wombling_pymc.io.tables import Sheet

_MOST_KEYS = 4  # columns that may together tell an area's rows apart


def joined(
    frame: gpd.GeoDataFrame,
    sheet: Sheet,
    id: str,
    *,
    by: str | Sequence[str] | None,
    decimal: str | None,
    only_matched: bool,
) -> tuple[gpd.GeoDataFrame, pd.Index, list[str]]:
    """The map with the table's columns, the ids that matched, and notes on what was done."""
    ids = frame.index.unique()
    key = find_column(sheet.cells, id, sheet.name)
    position = match_ids(sheet.cells[key], ids)
    absent = ids.delete(position[position >= 0])
    _require_ids(sheet, key)
    notes = _unmatched(sheet, sheet.cells[key][position < 0], absent, ids, only_matched)
    table = sheet.values(position >= 0, key, decimal).drop(columns=key)
    replaced = {folded(name) for name in table} - {folded(frame.geometry.name)}
    table = table.set_axis(ids[position[position >= 0]])
    if by is not None or table.index.has_duplicates:
        by = None if by is None else [by] if isinstance(by, str) else list(by)
        for wanted in by or []:
            name = find_column(table, wanted, sheet.name)
            table[name] = _as_key(table[name], sheet.cells.loc[position >= 0, name])
        keys = _long_keys(table, by, sheet.name)
        table = _widened(table, keys)
        notes.append(f"the table was spread into columns by {listing(keys)}")
    replaced |= {folded(name) for name in table} - {folded(frame.geometry.name)}
    frame = frame.drop(columns=[name for name in frame if folded(name) in replaced])
    if frame.index.has_duplicates and (varying := varying_columns(frame)):
        frame = frame.drop(columns=varying)
        notes.append(f"columns dropped that differ between an area's parts: {listing(varying)}")
    table = table.drop(columns=frame.geometry.name, errors="ignore").reindex(frame.index)
    return pd.concat([frame, table], axis=1), ids.difference(absent, sort=False), notes


def _require_ids(sheet: Sheet, key: Hashable) -> None:
    """Refuse a table in which most ids stand only on the first row of their group."""
    blank = sheet.cells[key].isna() | (sheet.cells[key] == "")
    following = blank & ~blank.shift(fill_value=True)
    if following.sum() > max(sheet.cells[key][~blank].nunique() / 2, 1):
        raise ValueError(
            f'{sheet.name} has no "{key}" on line {listing(blank.index[blank])}. If each id is '
            "written once for its group of rows, or in merged cells, repeat it on every row."
        )


def _as_key(values: pd.Series, written: pd.Series) -> np.ndarray:
    """Keep labels as they are written if reading them loses one, as with 174.1 and 174.10."""
    written = written.mask(written == "").set_axis(values.index)
    kept, read = (len(x.dropna().reset_index().drop_duplicates()) for x in (written, values))
    return (written if kept > read else values).to_numpy()


def _unmatched(
    sheet: Sheet, extra: pd.Series, absent: pd.Index, ids: pd.Index, only_matched: bool
) -> list[str]:
    labels = [f"(none on line {n})" if pd.isna(v) or v == "" else v for n, v in extra.items()]
    labels = list(dict.fromkeys(labels))
    if len(absent) == len(ids):
        raise ValueError(
            f'No id in {sheet.name} is on the map. The table\'s "{extra.name}" holds '
            f'{listing(labels, 4)}; the map\'s "{ids.name}" holds {listing(ids, 4)}.'
        )
    notes = []
    if len(absent):
        fate = "left out" if only_matched else "kept with missing data"
        subject = counted(len(absent), "area has", "areas have")
        notes.append(f"{subject} no row in the table ({fate}): {listing(absent, 12)}")
    if labels:
        subject = counted(len(labels), "id in the table is", "ids in the table are")
        notes.append(f"{subject} not on the map (left out): {listing(labels, 12)}")
    if notes and (not only_matched or (labels and len(absent))):
        warn(f"{sheet.name} and the map do not match in full. {'. '.join(notes)}.")
    return notes


def _long_keys(table: pd.DataFrame, by: Sequence[str] | None, name: str) -> list[Hashable]:
    """The columns that tell an area's rows apart, such as the disease or the year."""
    keys = _evident_keys(table) if by is None else [find_column(table, key, name) for key in by]
    if np.any(blank := table[keys].isna().any(axis=1)):
        raise ValueError(
            f"{name} has no {listing(keys)} in a row of {listing(table.index[blank])}."
        )
    named = table[keys] if keys else table
    doubts = " ".join(filter(None, (respellings(column) for _, column in named.items())))
    if np.any(again := _repeats(table, keys)):
        repeated = table.index[again].unique()
        within = f" for one {listing(keys)}" if keys else ""
        raise ValueError(
            f"{counted(len(repeated), 'id is', 'ids are')} repeated{within} in {name}: "
            f"{listing(repeated)}. Keep one row for each area or, if the table is in long form, "
            f'name the columns that tell its rows apart, as in by="disease". {doubts}'.rstrip()
        )
    if doubts:
        warn(doubts)
    return keys


def _repeats(table: pd.DataFrame, keys: Sequence[Hashable]) -> np.ndarray:
    return pd.MultiIndex.from_arrays([table.index, *(table[key] for key in keys)]).duplicated()


def _evident_keys(table: pd.DataFrame) -> list[Hashable]:
    """The fewest columns whose few values recur in most areas, once each. Text is preferred."""
    rows = table.index.value_counts()
    if rows.median() < 2 or table.columns.has_duplicates:
        return []
    few = [name for name, column in table.items() if 1 < column.nunique() <= rows.max()]
    few.sort(key=lambda name: pd.api.types.is_numeric_dtype(table[name]))
    for size in range(1, _MOST_KEYS + 1):
        for keys in combinations(few[:12], size):
            if not _repeats(table, keys).any():
                return [name for name in table if name in keys]
    return []


def _widened(table: pd.DataFrame, keys: list[Hashable]) -> pd.DataFrame:
    """A column ``name_level`` for each level of the keys, unless it is one value for each area."""
    values = table.drop(columns=keys)
    varies = (values.groupby(level=0, sort=False).nunique(dropna=False) > 1).any()
    varies |= not table.index.has_duplicates
    level = np.array(["_".join(row) for row in table[keys].astype(str).to_numpy()], dtype=object)
    blocks = [values.loc[~values.index.duplicated(), ~varies]]
    # Counts can agree by chance, where few areas have several rows or most counts are suppressed.
    by_chance = (
        values.astype(object).map(lambda cell: cell_text.is_censored(cell_text.tidy(cell))).any()
    )
    spread = varies | by_chance | (table.index.value_counts().median() < 2)
    blocks += [values.loc[level == one, spread].add_suffix(f"_{one}") for one in pd.unique(level)]
    return pd.concat(blocks, axis=1)
