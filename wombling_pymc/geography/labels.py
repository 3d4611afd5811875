"""Find columns by name and areas by id, however a spreadsheet has respelled them."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import compress

import geopandas as gpd
import numpy as np
import pandas as pd

from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.typing import Ints

_WHOLE_NUMBER = re.compile(r"'?0*(\d+)(?:[.,]0*)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '])\d{3}(\1\d{3})*")


def folded(name: object) -> str:
    """Spell a name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def is_blank(labels: pd.Series | pd.Index) -> np.ndarray:
    """Where a label is missing, or holds only spaces."""
    return np.asarray(labels.isna() | (labels.astype(str).str.strip() == ""))


def respellings(column: pd.Series) -> str:
    """A message on labels that differ only in case or spaces; empty if there are none."""
    labels = pd.Series([x for x in column if isinstance(x, str)], dtype=object).drop_duplicates()
    spellings = labels.map(folded).sort_values(kind="stable")
    alike = labels[spellings.index[spellings.duplicated(keep=False)]]
    if alike.empty:
        return ""
    return (
        f'The labels {listing(map(repr, alike))} in "{column.name}" count as different. '
        "If they are not, spell them alike."
    )


def warn_of_respellings(column: pd.Series) -> None:
    """Warn where one level of a column may have been split in two by its spelling."""
    if message := respellings(column):
        warn(message)


def columns_like(names: Iterable[Hashable], wanted: Hashable) -> list[Hashable]:
    """The names equal to `wanted` or, if there are none, equal but for case and spaces."""
    names = list(names)
    exact = [name for name in names if name == wanted]
    return exact or [name for name in names if folded(name) == folded(wanted)]


def find_column(frame: pd.DataFrame, wanted: Hashable, where: str = "The table") -> Hashable:
    """The name under which `frame` holds a column."""
    if not isinstance(wanted, Hashable):
        raise TypeError(f"Give the name of a column, not a {type(wanted).__name__}.")
    found = columns_like(frame.columns, wanted)
    if len(found) == 1:
        return found[0]
    if found:
        raise ValueError(f'{where} has {len(found)} columns called "{wanted}". Rename all but one.')
    names = {folded(name): name for name in frame.columns}
    close = difflib.get_close_matches(folded(wanted), names, n=1)
    hint = f' Did you mean "{names[close[0]]}"?' if close else ""
    raise ValueError(
        f'{where} has no column "{wanted}".{hint} Its columns are: {listing(frame.columns, 30)}.'
    )


def indexed(frame: gpd.GeoDataFrame, id: Hashable | None) -> gpd.GeoDataFrame:
    """The map with its ids as the index."""
    if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name not in frame:
        raise TypeError(
            f"Areas needs a GeoDataFrame with a column of polygons, not this {type(frame).__name__}"
            ". Read a file with read_areas, or join your table to a map."
        )
    if frame.empty:
        raise ValueError("The map has no rows.")
    if id is not None and (id in frame or not columns_like([frame.index.name], id)):
        frame = frame.set_index(find_column(frame, id, "The map"))
    if isinstance(frame.index, pd.MultiIndex):
        raise ValueError("The map's index has several levels. Name one column of ids with id=.")
    if np.any(blank := is_blank(frame.index)):
        raise ValueError(
            f'{counted(blank.sum(), "area has", "areas have")} no id in "{frame.index.name}": '
            f"rows {listing(np.flatnonzero(blank) + 1)}, counting from 1. Fill in or drop them."
        )
    # Categorical and nullable ids become plain ones, which can label a fit.
    ids = pd.Index(frame.index.tolist(), name=frame.index.name, tupleize_cols=False)
    if ids.dtype == object:
        distinct = ids.unique()
        if len(alike := distinct[distinct.map(str).duplicated(keep=False)]):
            warn(
                f"The ids {listing(map(repr, alike))} differ only in their type, so a fit will "
                "not tell these areas apart. Give all ids one type."
            )
    return frame.set_axis(ids)


def as_coordinate(labels: Iterable[Hashable]) -> Sequence[Hashable]:
    """Labels for a dimension of a fit. Tuples become text, or NumPy would take them for rows."""
    return [str(label) if isinstance(label, tuple) else label for label in labels]


def chosen_rows(keep: Iterable[Hashable], ids: pd.Index) -> Ints:
    """The rows picked by some ids, or by True or False for each, in the order of the map."""
    if isinstance(keep, pd.Series) and keep.dtype.kind == "b" and keep.index.isin(ids).all():
        keep = keep.index[keep.to_numpy(dtype=bool)]
    labels = pd.Index(list(keep), tupleize_cols=False)
    if labels.dtype.kind == "b":
        if len(labels) != len(ids):
            raise ValueError(f"Give True or False for {len(ids):,} areas, not {len(labels):,}.")
        return np.flatnonzero(labels)
    return np.unique(positions(list(labels), ids))


def positions(labels: Sequence[Hashable], ids: pd.Index) -> Ints:
    """The row of each id, all of which must be on the map."""
    found = match_ids(labels, ids)
    if unknown := list(dict.fromkeys(compress(labels, found < 0))):
        raise ValueError(
            f"{counted(len(unknown), 'id is', 'ids are')} not on the map: {listing(unknown)}. "
            f"The map's ids are {listing(ids, 3)}."
        )
    return found


def match_ids(given: Iterable[Hashable], ids: pd.Index) -> Ints:
    """The position in `ids` of each given id, or -1.

    Ids are compared as they are written, and then without case, spaces, leading zeros or a
    trailing ``.0``. A loose spelling that fits several areas is refused.
    """
    codes, distinct = pd.factorize(pd.Series(list(given), dtype=object), use_na_sentinel=False)
    positions = _look_up(distinct, ids, str)
    rest = np.flatnonzero(positions < 0)
    if rest.size:
        positions[rest] = _look_up(distinct[rest], ids, loose_id)
    return positions[codes]


def aligned(name: str, values: pd.Series, ids: pd.Index) -> pd.Series:
    """A Series with its labels spelled as the map's. Unnamed numbers may be those of rows."""
    if values.index.nlevels > 1 or values.index.isin(ids).all() or ids.isin(values.index).all():
        return values
    if values.index.name is not None or values.index.dtype.kind != "i":
        found = match_ids(values.index, ids)
        labels = [old if k < 0 else ids[k] for old, k in zip(values.index, found, strict=True)]
        values = values.set_axis(pd.Index(labels, tupleize_cols=False))
    absent, extra = ids[~ids.isin(values.index)], values.index[~values.index.isin(ids)]
    if len(absent) and len(extra):
        warn(
            f'"{name}" is matched to the map by its index, and has no value for {listing(absent)}. '
            f"It has {listing(extra)} instead."
        )
    return values


def loose_id(label: object) -> str:
    """Spell an id so that ``01001``, ``1001`` and ``1001.0`` are the same."""
    text = folded(label)
    if text.startswith(("'-", "'+", "'=", "'@")):  # as we write it, to be no formula
        text = text[1:]
    if grouped := _GROUPED.fullmatch(text):
        return text.replace(grouped[1], "")
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1] if number else text


def _look_up(given: pd.Index, ids: pd.Index, spell: Callable[[object], str]) -> Ints:
    places: dict[str, list[int]] = {}
    for position, label in enumerate(ids):
        places.setdefault(spell(label), []).append(position)
    found = [places.get(spell(label), [-1]) for label in given]
    for label, candidates in zip(given, found, strict=True):
        if len(candidates) > 1:
            raise ValueError(
                f"The id {label} could be any of the areas {listing(map(repr, ids[candidates]))}. "
                "Write the ids exactly as the map does."
            )
    return np.array([candidates[0] for candidates in found], dtype=np.int64)


def regions_in(table: pd.DataFrame, name: str) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the regions of a column, and their labels."""
    column = table[find_column(table, name)]
    codes, regions = pd.factorize(column.mask(is_blank(column)))
    if (codes < 0).any():
        raise ValueError(f'"{name}" is empty in {listing(table.index[codes < 0])}. Fill it in.')
    return codes, pd.Index(list(regions), name=name)
