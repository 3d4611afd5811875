"""Join a table, wide or long, to a map by its ids."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from wombling_pymc._cells import cell_text
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.trust import refuse
from wombling_pymc._util.typing import Bools, Ints
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import find_column, folded, respellings
from wombling_pymc.geography.period_table import require_dense
from wombling_pymc.geography.periods import Periods
from wombling_pymc.geography.repair import refuse_namesakes, varying_columns
from wombling_pymc.io.crosswalk import Crosswalk, added_up, recoded
from wombling_pymc.io.ids import match_labels
from wombling_pymc.io.tables import Marks, Sheet

_MOST_KEYS = 4  # columns that may together tell an area's rows apart
_FAR_ABOVE = 3  # times what omitted= fills in, plus 5: counts that never fall so low by chance
_SPREAD = "the table was spread into columns"
_KEPT = "kept with missing data"
_OMITTED = 'omitted={"cases": 0} or omitted={"cases": (0, 9)}'
_IF_SMALL = (
    "If the export leaves out rows whose count is zero or small, taking them as missing makes the "
    f"risks too high: export all rows, or say what they held, as in {_OMITTED}."
)


def joined(
    frame: gpd.GeoDataFrame,
    sheet: Sheet,
    id: str,
    *,
    by: str | Sequence[str] | None,
    time: str | None,
    decimal: str | None,
    marks: Marks,
    omitted: Mapping[str, Any] | None,
    only_matched: bool,
    crosswalk: Crosswalk,
    add_up: Sequence[str],
    suppressed: tuple[float, float] | None,
    time_format: str | None,
) -> tuple[gpd.GeoDataFrame, pd.DataFrame | None, pd.Index, list[str]]:
    """The map with the table's columns, the ids that matched, and notes on what was done.

    With `time` the table is kept apart, and comes second, indexed by id and period.
    """
    ids = frame.index.unique()
    key = find_column(sheet.cells, id, sheet.name)
    position, notes = match_labels(recoded(sheet.cells[key], crosswalk, ids), ids, sheet.name)
    # The ids may be labelled with names.
    if position.max(initial=-1) < 0 and f"{key} code" in sheet.cells:
        key = f"{key} code"
        position, notes = match_labels(sheet.cells[key], ids, sheet.name)
    on_map = position >= 0
    written = sheet.cells[on_map]
    absent = ids.delete(position[on_map])
    _require_ids(sheet, key)
    if sheet.hides_rows and len(absent) and not omitted:
        _refuse_hidden_rows(sheet)
    fate = "left out" if only_matched else "filled in" if omitted else _KEPT
    notes += _unmatched(sheet, sheet.cells[key][~on_map], absent, ids, fate)
    table = _values(sheet, on_map, key, decimal, marks).drop(columns=key)
    fills = _fills(table, omitted, sheet.name)
    given = list(table)
    table = table.set_axis(ids[position[on_map]])
    if time is not None:
        time = str(find_column(sheet.cells, time, sheet.name))
        table, periods = _by_period(table, written[time], time_format)
        require_dense(len(ids), len(periods), len(table), time)
        if sheet.hides_rows and not omitted and table.index.nunique() < len(ids) * len(periods):
            _refuse_hidden_rows(sheet)
        _check_recoding(sheet.cells[[key, time]], position, table, fills)
    wanted = [] if by is None else [by] if isinstance(by, str) else by
    keys = [find_column(table, name, sheet.name) for name in wanted]
    for name in keys:
        table[name] = _as_key(table[name], written[name])
    if crosswalk is not None:
        counts = [find_column(table, name, sheet.name) for name in add_up]
        times = np.zeros(len(table), int)
        if time is not None:
            order = dict(zip(periods, Periods.of(periods, time_format)[1], strict=True))
            times = np.array([order[period] for _, period in table.index])
        table = added_up(table, written[key], times, keys, counts, suppressed)
    if by is not None or table.index.has_duplicates:
        keys = _evident_keys(table) if by is None else keys
        _check_keys(table, keys, sheet.name, time)
        _check_gaps(table, keys, sheet, fills)
        table, fills = _widened(table, keys, fills)
        notes.append(f"{_SPREAD} by {listing(keys)}")
    replaced = set(map(folded, [*given, *table])) - {folded(frame.geometry.name)}
    frame = frame.drop(columns=[name for name in frame if folded(name) in replaced])
    if frame.index.has_duplicates and (varying := varying_columns(frame)):
        _check_namesakes(frame[varying])
        frame = frame.drop(columns=varying)
        notes.append(f"columns dropped that differ between an area's parts: {listing(varying)}")
    matched = ids.difference(absent, sort=False)
    table = table.drop(columns=frame.geometry.name, errors="ignore")
    if time is not None:
        return frame, _completed(table, ids, periods, fills), matched, notes
    table = table.reindex(frame.index)
    for name, cell in fills.items():
        table[name] = _filled_in(table[name], frame.index.isin(absent), cell)
    return pd.concat([frame, table], axis=1), None, matched, notes


def is_spread(areas: Areas) -> bool:
    """Whether the table had several rows for each area, which became columns."""
    return any(note.startswith(_SPREAD) for note in areas.repairs)


def _by_period(
    table: pd.DataFrame, written: pd.Series, time_format: str | None
) -> tuple[pd.DataFrame, pd.Series]:
    """The table indexed by pairs of id and period, and each of its periods once."""
    if written.name not in table:
        raise ValueError(f'"{written.name}" holds the ids. Give the column of periods as time=.')
    labels = table[written.name]
    # As numbers, labels such as 2019.10 and 01.2020 would lose digits.
    is_exact = labels.astype(str).to_numpy() == written.astype(str).str.replace(",", ".").to_numpy()
    is_number = labels.dtype.kind == "f" and (is_exact.all() or (labels % 1 == 0).all())
    if time_format or not (is_number or labels.dtype.kind in "iuM"):
        labels = written
    if (blank := (labels.isna() | (labels.astype(str) == "")).to_numpy()).any():
        raise ValueError(
            f'"{written.name}" is empty on line {listing(written.index[blank])}. Fill it in.'
        )
    pairs = pd.Index(list(zip(table.index, labels, strict=True)), tupleize_cols=False)
    return table.drop(columns=written.name).set_axis(pairs), labels.drop_duplicates()


def _completed(
    table: pd.DataFrame, ids: pd.Index, periods: pd.Series, fills: Mapping[Any, Any]
) -> pd.DataFrame:
    """Indexed by id and period. With `fills`, the rows that were left out are put in."""
    every = pd.MultiIndex.from_product([ids, periods])
    rows = pd.Index(list(every), tupleize_cols=False).get_indexer(table.index)
    if not fills:
        return table.set_axis(every[rows])
    whole = table.set_axis(rows).reindex(range(len(every)))
    for name in whole.columns.difference(list(fills), sort=False):
        # What is the same in all of an area's rows, or of a period's, would be so in the others.
        for groups in np.divmod(np.arange(len(every)), len(periods)):
            if table[name].groupby(groups[rows]).nunique(dropna=False).max() == 1:
                whole[name] = whole[name].groupby(groups).transform("first")
                break
    for name, cell in fills.items():
        whole[name] = _filled_in(whole[name], ~whole.index.isin(rows), cell)
    return whole.set_axis(every)


def _values(sheet: Sheet, rows: Bools, *how: Any) -> pd.DataFrame:
    """If these rows leave the decimal mark open, others, such as a total, may show it."""
    try:
        return sheet.values(rows, *how)
    except ValueError:
        with suppress(ValueError):
            return sheet.values(slice(None), *how)[rows]
        raise


def _fills(table: pd.DataFrame, omitted: Mapping[str, Any] | None, name: str) -> dict[Any, Any]:
    """For some columns, the cell that a row would have had if the table had not left it out."""
    if omitted is not None and not isinstance(omitted, Mapping):
        raise TypeError(f"omitted says what each column would hold, as in {_OMITTED}.")
    return {find_column(table, k, name): cell_text.as_cell(v) for k, v in (omitted or {}).items()}


def _filled_in(column: pd.Series, absent: Bools, cell: str) -> pd.Series:
    number = cell_text.number(cell_text.tidy(cell))
    if number is None or not pd.api.types.is_numeric_dtype(column):
        return column.astype(object).mask(absent, cell)
    return column.astype(float).mask(absent, number)


def _check_namesakes(columns: pd.DataFrame) -> None:
    """The parts of one area differ in their size or row number, but not in a name or a code."""
    for name, column in columns.select_dtypes(exclude="number").items():
        distinct = column.astype(str).groupby(level=0, sort=False).nunique()
        refuse_namesakes(distinct.index[distinct > 1], f'differ in "{name}"')


def _refuse_hidden_rows(sheet: Sheet) -> None:
    refuse(
        "rows",
        f"The notes of {sheet.name} say that rows with zero or suppressed counts are left out, and "
        "some are absent. Taking them as missing would make the risks too high. Export all rows, "
        f"or say what they held, as in {_OMITTED}.",
    )


def _check_recoding(
    written: pd.DataFrame, position: Ints, table: pd.DataFrame, fills: Mapping
) -> None:
    """Refuse to fill in small counts for a large area, just where a strange id has its rows."""
    key, time = written.columns
    on_map = position >= 0
    for name, cell in fills.items():
        most = (cell_text.interval(text := cell_text.tidy(cell)) or [cell_text.number(text)])[-1]
        counts = pd.to_numeric(table[name], errors="coerce").to_numpy(float)
        least = pd.Series(counts).groupby(position[on_map]).min()
        periods = written[time][on_map].groupby(position[on_map]).agg(frozenset)
        strays = written[~on_map].groupby(key)[time].agg(frozenset)
        every = frozenset(written[time])
        for area in least.index[least > _FAR_ABOVE * ((most or 0) + 5)]:
            if former := [label for label, own in strays.items() if own == every - periods[area]]:
                label = written[key][position == area].iloc[0]
                refuse(
                    "rows",
                    f"{label} has large counts, but no rows in the very periods that {former[0]} "
                    f"has, which is not on the map. If its code changed, give "
                    f'crosswalk={{"{former[0]}": "{label}"}}; omitted= would fill in {cell}.',
                )


def _check_gaps(table: pd.DataFrame, keys: list[Hashable], sheet: Sheet, fills: Mapping) -> None:
    rows = table.index.value_counts(sort=False)
    short = rows.index[rows < len(table[keys].drop_duplicates())]
    if len(short) and not fills:
        if sheet.hides_rows:
            _refuse_hidden_rows(sheet)
        warn(
            f"In {sheet.name}, {counted(len(short), 'area lacks', 'areas lack')} a row for some "
            f"{listing(keys)}, and {'has' if len(short) == 1 else 'have'} missing data there: "
            f"{listing(short)}. {_IF_SMALL}"
        )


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
    sheet: Sheet, extra: pd.Series, absent: pd.Index, ids: pd.Index, fate: str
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
        subject = counted(len(absent), "area has", "areas have")
        notes.append(f"{subject} no row in the table ({fate}): {listing(absent, 12)}")
    if labels:
        subject = counted(len(labels), "id in the table is", "ids in the table are")
        notes.append(f"{subject} not on the map (left out): {listing(labels, 12)}")
    if fate == "filled in" and len(absent) > len(ids) / 2:
        warn(
            f"omitted= fills in {len(absent):,} of the map's {len(ids):,} areas. If {sheet.name} "
            "covers only a part of the map, cut the map down to that part first."
        )
    unexplained = len(absent) > 0 and fate == _KEPT
    if unexplained or (labels and (fate != "left out" or len(absent))):
        advice = f" {_IF_SMALL}" * unexplained
        warn(f"{sheet.name} and the map do not match in full. {'. '.join(notes)}.{advice}")
    return notes


def _check_keys(table: pd.DataFrame, keys: list[Hashable], name: str, time: str | None) -> None:
    """Refuse `keys`, such as the disease or the year, that do not tell an area's rows apart."""
    if np.any(blank := table[keys].isna().any(axis=1)):
        raise ValueError(
            f"{name} has no {listing(keys)} in a row of {listing(table.index[blank])}."
        )
    named = table[keys] if keys else table
    doubts = " ".join(filter(None, (respellings(column) for _, column in named.items())))
    if np.any(again := _repeats(table, keys)):
        repeated = table.index[again].unique()
        within = f" for one {listing(filter(None, [time, *keys]))}" if keys or time else ""
        each = "area" if time is None else "area and period"
        raise ValueError(
            f"{counted(len(repeated), 'id is', 'ids are')} repeated{within} in {name}: "
            f"{listing(repeated)}. Keep one row for each {each} or, if the table is in long form, "
            f'name the columns that tell its rows apart, as in by="disease". {doubts}'.rstrip()
        )
    if doubts:
        warn(doubts)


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


def _widened(
    table: pd.DataFrame, keys: list[Hashable], fills: dict[Any, Any]
) -> tuple[pd.DataFrame, dict[Any, Any]]:
    """A column ``name_key`` for each value of the keys, unless it is one value for each area.

    Also returns the `fills` under the new names.
    """
    values = table.drop(columns=keys)
    varies = (values.groupby(level=0, sort=False).nunique(dropna=False) > 1).any()
    varies |= values.columns.isin(list(fills)) | (not table.index.has_duplicates)
    category = np.array(["_".join(row) for row in table[keys].astype(str).to_numpy()], dtype=object)
    blocks = [values.loc[~values.index.duplicated(), ~varies]]
    # Counts can agree by chance, where few areas have several rows or most counts are suppressed.
    spread = varies.to_numpy() | (table.index.value_counts().median() < 2)
    agreeing = values.loc[:, ~spread].astype(object)
    spread[~spread] = agreeing.map(cell_text.tidy).map(cell_text.is_censored).any()
    new_fills = {}
    for one in pd.unique(category):
        block = values.loc[category == one, spread].reindex(blocks[0].index)
        absent = ~block.index.isin(table.index[category == one])
        for name, cell in fills.items():
            block[name] = _filled_in(block[name], absent, cell)
            new_fills[f"{name}_{one}"] = cell
        blocks.append(block.add_suffix(f"_{one}"))
    return pd.concat(blocks, axis=1), new_fills
