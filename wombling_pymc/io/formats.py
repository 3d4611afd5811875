"""Open a table in any format. Text and workbooks give rows, and the others a frame."""

import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from wombling_pymc._util.messages import listing, warn
from wombling_pymc.geography.labels import columns_like
from wombling_pymc.io import workbooks
from wombling_pymc.io.gdal import plain_path, undeclared_encoding
from wombling_pymc.io.statistical import Frames, by_readstat, r_data
from wombling_pymc.io.text import Rows, read_text, split_cells

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}  # xlsx, xlsb and ods
_ZIPPED_TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xls", ".ods", ".parquet")
_ABOUT = re.compile(r"meta|notes|read.?me|licen[cs]e|dictionary", flags=re.IGNORECASE)
_NO_TABLE = {
    r"<!doctype html|<html|<table|<head|<meta|<div": "an HTML page. Open it in a spreadsheet",
    r"<\?xml": "an XML file. Open it in a spreadsheet",
    r'\[\s*[\[{]|\{\s*"': "a JSON file. Read it with pandas.read_json",
}


class Request(NamedTuple):
    """What the user has said of a file."""

    id: str | None
    sheet: str | None
    encoding: str | None


class Grid(NamedTuple):
    """Rows among which the header is still to be found. A workbook has no delimiter.

    `merged` has the first and the last (row, column) of each of its merged cells, counted from 0.
    """

    rows: Rows
    delimiter: str = ""
    merged: Sequence[Any] = ()


def load(path: Path, request: Request) -> Grid | pd.DataFrame:
    """A file's first bytes show its format, and failing that its suffix."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name the table in it.")
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"%PDF":
        raise ValueError(f"{path.name} is a PDF file. Look for the same table as CSV or Excel.")
    if start == b"PK\x03\x04":
        return _zipped(path, request)
    if start == b"\xd0\xcf\x11\xe0":
        return _workbook(path, request)
    if (suffix := ".parquet" if start == b"PAR1" else path.suffix.lower()) in _FRAMES:
        kind, read = _FRAMES[suffix]
        with _naming_the_format(path, kind):
            frames = read(path, request.encoding)
        headings = {name: [list(frame.columns)] for name, frame in frames.items()}
        return frames[_chosen(headings, request, path.name, "table")]
    if request.sheet is not None:
        raise ValueError(f"{path.name} is text, and has no sheets. Leave out sheet=.")
    text = read_text(path, request.encoding)
    for pattern, what in _NO_TABLE.items():
        if re.match(rf"\s*({pattern})", text[:200], flags=re.IGNORECASE):
            raise ValueError(f"{path.name} is {what}, and save its table as CSV.")
    return Grid(*split_cells(text, path.name))


@contextmanager
def _naming_the_format(path: Path, kind: str) -> Iterator[None]:
    """Each library has errors of its own for a damaged file, down to IndexError."""
    try:
        yield
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise ValueError(
            f"{path.name} cannot be read as {kind} ({error}). It may be damaged, locked with a "
            "password, or need encoding=. Save it again, as CSV if you can."
        ) from error


def _chosen(parts: Mapping[Any, Any], request: Request, name: str, kind: str) -> str:
    """Of several tables, each given by some rows, the one asked for or the first with the ids."""
    names: list[Any] = list(parts)
    if not names:
        raise ValueError(f"{name} holds no table.")
    if request.sheet is not None:
        if names == [""]:
            raise ValueError(f"{name} holds one table. Leave out sheet=.")
        if not (names := columns_like(parts, request.sheet)):
            raise ValueError(f'{name} has no {kind} "{request.sheet}", only {listing(parts)}.')
    elif request.id is not None:
        names = [n for n in names if any(columns_like(r, request.id) for r in parts[n])] or names
    names = [one for one in names if parts[one]] or names
    if len(names) > 1:
        warn(f'{name} has the {kind}s {listing(names)}. Reading "{names[0]}"; see sheet=.')
    return str(names[0])


def _zipped(path: Path, request: Request) -> Grid | pd.DataFrame:
    """A workbook is a zip file too. In any other, the largest table is taken for the data."""
    with _naming_the_format(path, "a zip file or workbook"), zipfile.ZipFile(path) as archive:
        members = sorted(archive.infolist(), key=lambda member: -member.file_size)
    if _WORKBOOK_PARTS & {member.filename for member in members}:
        return _workbook(path, request)
    tables = [
        member.filename
        for member in members
        if member.filename.lower().endswith((*_ZIPPED_TEXT, *_FRAMES))
        and not Path(member.filename).name.startswith("._")
    ]
    if request.sheet is None:
        tables = [name for name in tables if not _ABOUT.search(Path(name).name)] or tables
    # With one file in the zip, any other name is of a sheet in that.
    is_inner = len(tables) == 1 and not columns_like(tables, request.sheet)
    unnamed = request._replace(sheet=None)
    chosen = _chosen(dict.fromkeys(tables, ()), unnamed if is_inner else request, path.name, "file")
    with tempfile.TemporaryDirectory() as folder:
        with _naming_the_format(path, "a zip file"), zipfile.ZipFile(path) as archive:
            inner = Path(archive.extract(chosen, folder))
        return load(inner, request if is_inner else unnamed)


def _workbook(path: Path, request: Request) -> Grid:
    """A hidden sheet is read only if it is asked for."""
    with _naming_the_format(path, "a workbook"), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        sheets = {
            about.name: workbooks.read_sheet(book, about.name)
            for about in book.sheets_metadata
            if request.sheet or about.visible == SheetVisibleEnum.Visible
        }
    tops = {name: list(rows.values())[:100] for name, (rows, _) in sheets.items()}
    name = _chosen(tops, request, path.name, "sheet")
    workbooks.require_values(path, name)
    rows, merged = sheets[name]
    return Grid(rows, merged=merged)


def _parquet(path: Path, encoding: str | None) -> Frames:
    return {"": pd.read_parquet(path.absolute())}


def _dbase(path: Path, encoding: str | None) -> Frames:
    import pyogrio

    with plain_path(path) as plain:
        encoding = encoding or undeclared_encoding(str(plain), None, None)
        return {"": pyogrio.read_dataframe(plain, read_geometry=False, encoding=encoding)}


_FRAMES: dict[str, tuple[str, Callable[[Path, str | None], Frames]]] = {
    ".parquet": ("Parquet", _parquet),
    ".dbf": ("dBASE", _dbase),
    ".dta": ("a Stata file", partial(by_readstat, "read_dta")),
    ".sav": ("an SPSS file", partial(by_readstat, "read_sav")),
    ".zsav": ("an SPSS file", partial(by_readstat, "read_sav")),
    ".sas7bdat": ("a SAS file", partial(by_readstat, "read_sas7bdat")),
    ".xpt": ("a SAS transport file", partial(by_readstat, "read_xport")),
    ".rds": ("an R file", r_data),
    ".rda": ("an R file", r_data),
    ".rdata": ("an R file", r_data),
}
