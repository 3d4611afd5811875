"""Let Arrow split the middle of a large text table. Titles and notes are at its ends."""

import io
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from wombling_pymc.io.body import SAMPLE
from wombling_pymc.io.text import Rows, delimiter_of, split_cells

_HEAD = 130  # lines: as many as the search for a header looks at
_TAIL = 60  # lines: more than notes take up, as a rule
_LEAST_LENGTH = 500_000  # characters: below this, plain Python is quick enough
_IRREGULAR = ('="', "\u200b", "\nsep=", '\n"---"', "\n---")


class Bulk(NamedTuple):
    """Rows of equal width, on consecutive lines from `first`."""

    first: int
    columns: list[Any]


def split_ends(text: str, name: str) -> tuple[Rows, str, Bulk | None]:
    """As `split_cells`, but the middle stays in Arrow if it is nothing but rows of data."""
    lines = text.split("\n")
    if len(text) > _LEAST_LENGTH and len(lines) > 2 * (_HEAD + _TAIL):
        delimiter = delimiter_of(text)
        head, middle, tail = map("\n".join, (lines[:_HEAD], lines[_HEAD:-_TAIL], lines[-_TAIL:]))
        n_rows = len(lines) - _HEAD - _TAIL
        is_whole = head.count('"') % 2 == 0 and "sep=" not in lines[0]
        if is_whole and (columns := _columns(middle, delimiter, n_rows)):
            rows, _ = split_cells(head + "\n" * (n_rows + 1) + tail, name, delimiter)
            if _continues(rows, columns):
                return rows, delimiter, Bulk(_HEAD + 1, columns)
    return *split_cells(text, name), None


def _columns(text: str, delimiter: str, n_rows: int) -> list[Any] | None:
    if delimiter == " " or any(sign in text for sign in (*_IRREGULAR, delimiter + ' "')):
        return None
    most = text[: text.find("\n")].count(delimiter) + 1
    try:
        table = csv.read_csv(
            io.BytesIO(text.encode()),
            csv.ReadOptions(autogenerate_column_names=True, block_size=2**30, use_threads=False),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types={f"f{k}": pa.string() for k in range(most)}),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    if not text.isascii() or any(space in text for space in {" ", "\t"} - {delimiter}):
        columns = list(map(pc.utf8_trim_whitespace, columns))
    return columns if table.num_rows == n_rows else None


def _continues(rows: Rows, columns: list[Any]) -> bool:
    """Whether the rows on both sides are as wide, and no row between is blank or a header."""
    around = [rows.get(_HEAD, []), rows.get(_HEAD + len(columns[0]) + 1, [])]
    if any(len(row) != len(columns) for row in around):
        return False
    first = pc.unique(columns[0]).to_pylist()
    # A header's first cell cannot be told from a name yet, so take that of every early wide row.
    headers = [row[0] for row in rows.values() if len(row) == len(columns)][:2]
    repeated = [word for word in set(headers) & set(first) if not any(map(str.isdigit, word))]
    # A last column that is empty at the ends would be dropped, so it must be empty throughout.
    is_used = any(row[-1] for row in around) or pc.unique(columns[-1]).to_pylist() == [""]
    has_digit = [pc.match_substring_regex(column, r"\d") for column in columns[:SAMPLE]]
    has_numbers = pc.all(reduce(pc.or_, has_digit)).as_py()
    return "" not in first and not repeated and is_used and has_numbers


def with_bulk(cells: pd.DataFrame, bulk: Bulk) -> pd.DataFrame:
    """The rows of the ends with the bulk between them. The cells stay in Arrow."""
    before = int(np.searchsorted(cells.index, bulk.first))
    n_rows = len(bulk.columns[0])
    columns = {}
    for k, (ends, middle) in enumerate(zip(cells.to_numpy().T, bulk.columns, strict=False)):
        ends = pa.array(ends, pa.string())
        whole = pa.concat_arrays([ends[:before], middle, ends[before:]])
        columns[k] = pd.arrays.ArrowExtensionArray(whole)
    lines = np.insert(cells.index, before, bulk.first + np.arange(n_rows))
    return pd.DataFrame(columns, lines, copy=False).set_axis(cells.columns, axis=1)
