"""Read a table from a file, with its cells as they were written, and then as values."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wombling_pymc._cells import cell_text
from wombling_pymc._cells.numerals import typed
from wombling_pymc._util.messages import listing, warn
from wombling_pymc._util.options import refuse_unused
from wombling_pymc.geography.labels import columns_like, find_column
from wombling_pymc.io import formats
from wombling_pymc.io.body import filled, rows_of_data
from wombling_pymc.io.header import Header, find_header
from wombling_pymc.io.text import Rows, Source, existing

Marks: TypeAlias = Mapping[Any, Any] | None

_HIDDEN_ROWS = re.compile(r"Show (Zero Values|Suppressed): False")  # in CDC WONDER's notes
_STATUS = re.compile(r"status|flag|^column \d+$", flags=re.IGNORECASE)
_PACKED = re.compile(r"(\w+(?:,\w+)+)\\\w+")  # as in Eurostat's "sex,age,geo\TIME_PERIOD"


@dataclass(frozen=True)
class Sheet:
    """A table's cells as they were written, indexed by line number."""

    name: str
    cells: pd.DataFrame
    delimiter: str = ""
    widths: dict[int, int] = field(default_factory=dict)  # of lines that do not fit the header
    hides_rows: bool = False  # its notes say that rows with small counts are left out

    def values(self, rows: Any, id: Any, decimal: str | None, marks: Marks) -> pd.DataFrame:
        """The chosen rows, with numerals turned into numbers in every column but the ids."""
        cells = self.cells.loc[rows]
        self._check_widths(cells.index)
        others = with_marks(cells.loc[:, cells.columns != id], marks)
        others = with_statuses(typed(others, decimal, self.delimiter, self.name))
        if id is None:
            return others
        place = list(cells.columns).index(id)
        return pd.concat([others.iloc[:, :place], cells[[id]], others.iloc[:, place:]], axis=1)

    def _check_widths(self, lines: pd.Index) -> None:
        width = self.cells.shape[1]
        if long := [line for line in lines if self.widths.get(line, width) > width]:
            raise ValueError(
                f"{self.name} has more cells than the {width} of its header on line "
                f'{listing(long)}. Put quotes around any value that holds a "{self.delimiter}".'
            )
        if short := [line for line in lines if line in self.widths]:
            if self.delimiter == " ":
                raise ValueError(f"{self.name} lacks a cell on line {listing(short)}. Write NA.")
            warn(
                f"{self.name} has fewer cells than the {width} of its header on line "
                f"{listing(short)}. The last columns are taken to be empty there."
            )


def read_table(
    path: Source,
    id: str | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: Header = None,
    marks: Marks = None,
) -> pd.DataFrame:
    r"""Read a table: text, a workbook, Parquet, dBASE, Stata, SAS, SPSS or R, zipped or not.

    The encoding, the delimiter, the decimal mark and the header are found from the file. Titles,
    empty rows and notes are left out. `read_areas` does this itself; use it for a table that needs
    work first, such as strata for `expected_counts`.

    Parameters
    ----------
    path : path
    id : str, optional
        The column of ids. It marks the header, and is kept as it was written.
    sheet : str, optional
        The sheet of a workbook, the table in an R file, or the file in a zip. By default, the first
        that has the column `id`, or a zip's largest table.
    encoding : str, optional
        For text that is neither Unicode nor in the Western Windows code page.
    decimal : {".", ","}, optional
        For a file that does not show which it uses.
    header : int or list of str, optional
        The header's line, counting from 1; or the columns' names, for a file that has no header.
    marks : dict, optional
        What some cells stand for: a number, None for missing, a range of counts, or "suppressed".
        For example ``{"-": 0, -999: None, "low": (1, 4)}``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp(), "cases.csv")
    >>> _ = path.write_text("Cases in 2020\n\ncode;expected\n01;1.204,5\n")
    >>> read_table(path).to_dict("records")
    [{'code': '01', 'expected': 1204.5}]
    """
    found = open_sheet(path, id, sheet=sheet, encoding=encoding, header=header)
    if found.hides_rows:
        warn(
            f"The notes of {found.name} say that rows with zero or suppressed counts are left out."
        )
    key = None if id is None else find_column(found.cells, id, found.name)
    return found.values(slice(None), key, decimal, marks).reset_index(drop=True)


def open_sheet(
    source: Source | pd.DataFrame,
    id: str | None,
    *,
    sheet: str | None,
    encoding: str | None,
    header: Header,
) -> Sheet:
    """Find the header and the rows below it."""
    if isinstance(source, pd.DataFrame):
        refuse_unused("for a file, and the table is a DataFrame", sheet=sheet, header=header)
        return _from_frame(source, id, "The table")
    path = existing(source)
    content = formats.load(path, formats.Request(id, sheet, encoding))
    if isinstance(content, pd.DataFrame):
        refuse_unused(f"for text and workbooks, and {path.name} names its columns", header=header)
        return _from_frame(content, id, path.name)
    return _from_rows(content, id, header, path.name)


def with_marks(cells: pd.DataFrame, marks: Marks) -> pd.DataFrame:
    """Put the user's meaning in place of each mark. A number is the same mark as its text."""
    if not marks:
        return cells
    if not isinstance(marks, Mapping):
        raise TypeError('marks says what each mark stands for, as in marks={"-": 0, "?": None}.')
    meanings = {_mark(mark): cell_text.as_cell(meaning) for mark, meaning in marks.items()}
    columns = []
    for _, column in cells.items():
        found = {cell: meanings.get(_mark(cell)) for cell in column.dropna().drop_duplicates()}
        found = {cell: meaning for cell, meaning in found.items() if meaning is not None}
        columns.append(column.astype(object).replace(found) if found else column)
    return pd.concat(columns, axis=1) if columns else cells


def with_statuses(table: pd.DataFrame) -> pd.DataFrame:
    """Some offices leave a suppressed value empty, and put its mark in a later column."""
    for k in (k for k, name in enumerate(table.columns) if _STATUS.search(str(name))):
        status = table.iloc[:, k].astype(object).map(cell_text.tidy)
        for mark in (m for m in status.unique() if cell_text.meaning(m) == cell_text.WITHHELD):
            rows = (status == mark).to_numpy()
            for j in range(k - 1, max(k - 3, -1), -1):
                values = table.iloc[:, j]
                is_empty = values[rows].isna() | values[rows].isin([""])
                if is_empty.all() and not _STATUS.search(str(values.name)):
                    table.isetitem(j, values.astype(object).mask(rows, cell_text.WITHHELD))
                    break
    return table


def _mark(cell: object) -> Hashable:
    """A cell's number, with either decimal mark, or else its text."""
    text = cell_text.tidy(cell)
    value = cell_text.number(
        text.replace(",", ".") if text.count(",") == 1 and text[-4:-3] != "," else text
    )
    return text if value is None or np.isnan(value) else value


def _from_frame(frame: pd.DataFrame, id: str | None, name: str) -> Sheet:
    if id is not None and not columns_like(frame.columns, id):
        frame = frame.reset_index(drop=not columns_like(frame.index.names, id))
    cells = pd.DataFrame(frame).select_dtypes(exclude="geometry")
    return Sheet(name, cells.set_axis(range(1, len(frame) + 1)), ",")


def _from_rows(grid: formats.Grid, id: str | None, given: Header, name: str) -> Sheet:
    rows, delimiter, merged = grid
    header, headings, top = find_header(rows, id, given, name)
    body = rows_of_data({line: row for line, row in rows.items() if line > top}, headings, name)
    notes = "\n".join(" ".join(map(str, row)) for line, row in rows.items() if line not in body)
    if delimiter and all(len(row) == len(header) + 1 for row in body.values()):
        header = _with_row_names(header, body)
    while not header[-1] and not any(filled(row[len(header) - 1 :]) for row in body.values()):
        header.pop()
    width = len(header)
    widths = {
        line: len(row)
        for line, row in body.items()
        if (delimiter and len(row) < width)
        or ((delimiter or isinstance(given, list)) and filled(row[width:]))
    }
    cells = [row if len(row) == width else (row + [""] * width)[:width] for row in body.values()]
    names = [cell or f"column {k + 1}" for k, cell in enumerate(header)]
    table = pd.DataFrame(np.array(cells, dtype=object), list(body), names, dtype=object)
    table = _unpacked(_with_merges_marked(table, merged))
    return Sheet(name, table, delimiter, widths, _HIDDEN_ROWS.search(notes) is not None)


def _with_merges_marked(table: pd.DataFrame, merged: Sequence[Any]) -> pd.DataFrame:
    """A number that is merged over several cells belongs to none of them alone, so it is text."""
    for (top, left), (bottom, right) in merged:
        rows = (table.index > top) & (table.index <= bottom + 1)
        if top + 1 in table.index and left < table.shape[1]:
            value = table.iloc[rows.argmax(), left]
            if pd.api.types.is_number(value):
                table.iloc[rows, left : right + 1] = f"{value} in merged cells"
    return table


def _with_row_names(header: list[str], body: Rows) -> list[str]:
    """R's ``write.table`` gives no heading to the row numbers that start each line."""
    numbered = [row[0] for row in body.values()] == [str(k + 1) for k in range(len(body))]
    return ["", *header] if numbered and any(row[-1] for row in body.values()) else header


def _unpacked(cells: pd.DataFrame) -> pd.DataFrame:
    """Add a column for each of several that are packed into the first, with commas between."""
    if not (packed := _PACKED.fullmatch(cells.columns[0])):
        return cells
    names = packed[1].split(",")
    parts = cells.iloc[:, 0].astype(str).str.split(",", expand=True).astype(object)
    fits = parts.shape[1] == len(names)
    return pd.concat([cells, parts.set_axis(names, axis=1)], axis=1) if fits else cells
