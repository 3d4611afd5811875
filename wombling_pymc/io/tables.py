"""Find the table in a CSV file or a workbook, among its titles and notes."""

import re
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc.geography.labels import columns_like, find_column
from wombling_pymc.io.gdal import plain_path
from wombling_pymc.io.numerals import typed
from wombling_pymc.io.text import Rows, Source, existing, read_text, split_cells

_NUMERIC = re.compile(r"[<>+-]?[\d.,]*\d(e[+-]?\d+)?", flags=re.IGNORECASE)
_DEEPEST_HEADER = 100


@dataclass(frozen=True)
class Sheet:
    """A table's cells as they were written, indexed by line number."""

    name: str
    cells: pd.DataFrame
    delimiter: str = ""
    widths: dict[int, int] = field(default_factory=dict)  # of lines that do not fit the header

    def values(self, rows: Any, id: Any, decimal: str | None) -> pd.DataFrame:
        """The chosen rows, with numerals turned into numbers in every column but the ids."""
        cells = self.cells.loc[rows]
        self._check_widths(cells.index)
        others = typed(cells.loc[:, cells.columns != id], decimal, self.delimiter, self.name)
        if id is not None:
            others.insert(list(cells.columns).index(id), id, cells[id])
        return others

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
) -> pd.DataFrame:
    r"""Read a table from CSV, TSV, Excel (``.xlsx``), Parquet or dBASE.

    The encoding, the delimiter, the decimal mark and the header are found from the file. Titles,
    empty rows and notes are left out. `read_areas` does this itself; use it for a table that needs
    work first, such as strata for `expected_counts`.

    Parameters
    ----------
    path : path
    id : str, optional
        The column of ids. It marks the header, and is kept as it was written.
    sheet : str, optional
        The sheet of a workbook. By default, the first that has the column `id`.
    encoding : str, optional
        For text that is neither Unicode nor in the Western Windows code page.
    decimal : {".", ","}, optional
        For a file that does not show which it uses.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp(), "cases.csv")
    >>> _ = path.write_text("Cases in 2020\n\ncode;expected\n01;1.204,5\n")
    >>> read_table(path).to_dict("records")
    [{'code': '01', 'expected': 1204.5}]
    """
    found = open_sheet(path, id, sheet=sheet, encoding=encoding)
    key = None if id is None else find_column(found.cells, id, found.name)
    return found.values(found.cells.index, key, decimal).reset_index(drop=True)


def open_sheet(
    source: Source | pd.DataFrame, id: str | None, *, sheet: str | None, encoding: str | None
) -> Sheet:
    """Find the header and the rows below it."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, id, "The table")
    path = existing(source)
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PAR1":
        return _from_frame(pd.read_parquet(path.absolute()), id, path.name)
    if path.suffix.lower() == ".dbf":
        import pyogrio

        with plain_path(path) as plain:
            frame = pyogrio.read_dataframe(plain, read_geometry=False, encoding=encoding)
        return _from_frame(frame, id, path.name)
    if start == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{path.name} is an old or locked workbook. Save it as .xlsx or CSV.")
    if start == b"PK\x03\x04":
        return _from_rows(_workbook_rows(path, id, sheet), "", id, path.name)
    return _from_rows(*split_cells(read_text(path, encoding), path.name), id, path.name)


def _from_frame(frame: pd.DataFrame, id: str | None, name: str) -> Sheet:
    if id is not None and not columns_like(frame.columns, id):
        frame = frame.reset_index(drop=not columns_like(frame.index.names, id))
    shapes = [column for column, kind in frame.dtypes.items() if kind.name == "geometry"]
    return Sheet(
        name, pd.DataFrame(frame.drop(columns=shapes)).set_axis(range(1, len(frame) + 1)), ","
    )


def _from_rows(rows: Rows, delimiter: str, id: str | None, name: str) -> Sheet:
    top = _header_line(rows, id)
    if not (body := _body(rows, top)):
        raise ValueError(f"{name} has no rows of data below a header.")
    if again := [line for line, row in body.items() if set(row) == set(rows[top])]:
        raise ValueError(
            f"{name} repeats its header in another order on line {listing(again)}. Give all rows "
            "the same order of columns."
        )
    header = [" ".join(str(cell).split()) for cell in rows[top]]
    if delimiter and all(len(row) == len(header) + 1 for row in body.values()):
        header = _with_row_names(header, body)
    while not header[-1] and not any(_filled(row[len(header) - 1 :]) for row in body.values()):
        header.pop()
    width = len(header)
    widths = {
        line: len(row)
        for line, row in body.items()
        if delimiter and (len(row) < width or _filled(row[width:]))
    }
    cells = [(row + [""] * width)[:width] for row in body.values()]
    names = [cell or f"column {k + 1}" for k, cell in enumerate(header)]
    return Sheet(name, pd.DataFrame(cells, list(body), names, dtype=object), delimiter, widths)


def _with_row_names(header: list[str], body: Rows) -> list[str]:
    """R's ``write.table`` gives no heading to the row numbers that start each line."""
    numbered = [row[0] for row in body.values()] == [str(k + 1) for k in range(len(body))]
    return ["", *header] if numbered and any(row[-1] for row in body.values()) else header


def _filled(row: list) -> int:
    return sum(cell != "" for cell in row)


def _header_line(rows: Rows, id: str | None) -> int:
    """The fullest row that names the ids, or else the first that is as full as the data."""
    top = list(rows.items())[:_DEEPEST_HEADER]
    wide = [(line, row) for line, row in top if _filled(row) > 1] or top
    if named := [line for line, row in wide if id is not None and columns_like(row, id)]:
        return max(named, key=lambda line: _filled(rows[line]))
    if not wide:
        return 0
    usual = Counter(_filled(row) for _, row in wide).most_common(1)[0][0]
    full = [(line, row) for line, row in wide if _filled(row) >= usual - 1]
    first = next((k for k, (_, row) in enumerate(full) if any(map(_is_numeric, row))), 0)
    return max(full[: max(first, 1)], key=lambda item: (_filled(item[1]), item[0]))[0]


def _is_numeric(cell: object) -> bool:
    return _NUMERIC.fullmatch(str(cell)) is not None


def _body(rows: Rows, top: int) -> Rows:
    """The rows below the header, without repeats of it, CDC WONDER's totals, or notes."""
    body: Rows = {}
    for line, row in rows.items():
        if line <= top or row == rows[top] or (rows[top][0], row[0]) == ("Notes", "Total"):
            continue
        if body and row[0] == "---" and _filled(row) == 1:
            break
        body[line] = row
    while body and _is_note(body[last := next(reversed(body))], rows[top]):
        del body[last]
    return body


def _is_note(row: list, header: list) -> bool:
    sentence = re.search(r"^[#*]|[\s:]", str(row[0])) is not None
    return sentence and _filled(header) > 1 and (_filled(row) == 1 or len(row) < len(header) / 2)


def _workbook_rows(path: Path, id: str | None, wanted: str | None) -> Rows:
    sheets = _workbook(path, formulas=False)
    names = list(sheets)
    if wanted is not None:
        if not (names := columns_like(sheets, wanted)):
            raise ValueError(f'{path.name} has no sheet "{wanted}", only {listing(sheets)}.')
    elif id is not None:
        names = [n for n in names if any(columns_like(r, id) for r in sheets[n].values())] or names
    names = [name for name in names if sheets[name]] or names
    if len(names) > 1:
        warn(f'{path.name} has the sheets {listing(names)}. Reading "{names[0]}"; see sheet=.')
    rows = sheets[names[0]]
    # A program that writes formulas may leave it to Excel to work out their values.
    formulas = _workbook(path, formulas=True)[names[0]]
    if unknown := [n for n, row in formulas.items() if _has_blank_formula(row, rows.get(n, []))]:
        raise ValueError(
            f"{path.name} has formulas without values in {counted(len(unknown), 'row')}: "
            f"{listing(unknown)}. Open it in a spreadsheet and save it again."
        )
    return rows


def _has_blank_formula(formulas: list, values: list) -> bool:
    pairs = zip(formulas, values + [""] * len(formulas), strict=False)
    return any(str(f).startswith("=") and '""' not in f and value == "" for f, value in pairs)


def _workbook(path: Path, *, formulas: bool) -> dict[Any, Rows]:
    import openpyxl

    with path.open("rb") as file:
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
        except (KeyError, OSError, zipfile.BadZipFile):
            raise ValueError(
                f"{path.name} is not an Excel workbook. Unzip it, or save it as .xlsx or CSV."
            ) from None
        return {sheet.title: _sheet_rows(sheet) for sheet in book.worksheets}


def _sheet_rows(sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some programs record a size that leaves rows out
    rows = (
        ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in row]
        for row in sheet.iter_rows(values_only=True)
    )
    return {line: row for line, row in enumerate(rows, start=1) if _filled(row)}
