"""Open a table in any format. Text and workbooks give rows, and the others a frame."""

import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from wombling_pymc._util import cell_text
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc.geography.labels import columns_like
from wombling_pymc.io.bulk import Bulk, split_ends
from wombling_pymc.io.gdal import plain_path, undeclared_encoding
from wombling_pymc.io.text import Rows, read_text

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}  # xlsx, xlsb and ods
_ZIPPED_TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xls", ".ods", ".parquet")
_ABOUT = re.compile(r"meta|notes|read.?me|licen[cs]e|dictionary", flags=re.IGNORECASE)
_NO_TABLE = {
    r"<!doctype html|<html|<table|<head|<meta|<div": "an HTML page. Open it in a spreadsheet",
    r"<\?xml": "an XML file. Open it in a spreadsheet",
    r'\[\s*[\[{]|\{\s*"': "a JSON file. Read it with pandas.read_json",
}
# In a worksheet's XML, a cell that is no text and whose formula is not followed by a value.
_BARE_FORMULA = re.compile(
    rb'<c r="[A-Z]+(\d+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


class Request(NamedTuple):
    """What the user has said of a file."""

    id: str | None
    sheet: str | None
    encoding: str | None


class Grid(NamedTuple):
    """Rows among which the header is still to be found. A workbook has no delimiter."""

    rows: Rows
    delimiter: str = ""
    bulk: Bulk | None = None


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
    text = read_text(path, request.encoding)
    for pattern, what in _NO_TABLE.items():
        if re.match(rf"\s*({pattern})", text[:200], flags=re.IGNORECASE):
            raise ValueError(f"{path.name} is {what}, and save its table as CSV.")
    return Grid(*split_ends(text, path.name))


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
    if request.sheet is not None and (kind == "sheet" or len(names) > 1):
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
    chosen = _chosen(dict.fromkeys(tables, ()), request, path.name, "file")
    with tempfile.TemporaryDirectory() as folder:
        with _naming_the_format(path, "a zip file"), zipfile.ZipFile(path) as archive:
            inner = Path(archive.extract(chosen, folder))
        return load(inner, request._replace(sheet=None))


def _workbook(path: Path, request: Request) -> Grid:
    from python_calamine import CalamineWorkbook

    with _naming_the_format(path, "a workbook"), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        sheets = {name: _sheet_rows(book.get_sheet_by_name(name)) for name in book.sheet_names}
    tops = {name: list(rows.values())[:100] for name, rows in sheets.items()}
    name = _chosen(tops, request, path.name, "sheet")
    _require_values(path, list(sheets).index(name))
    return Grid(sheets[name])


def _sheet_rows(sheet: Any) -> Rows:
    rows = (list(map(_workbook_cell, row)) for row in sheet.to_python(skip_empty_area=False))
    return {line: row for line, row in enumerate(rows, start=1) if row.count("") < len(row)}


def _workbook_cell(cell: object) -> object:
    """A workbook stores the whole number 12 as 12.0."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 2**53 else cell
    return cell.strip() if isinstance(cell, str) else cell


def _require_values(path: Path, sheet: int) -> None:
    """A program that writes formulas may leave it to Excel to work out their values."""
    part = f"xl/worksheets/sheet{sheet + 1}.xml"
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        xml = archive.read(part) if part in archive.namelist() else b""
    if rows := list(dict.fromkeys(map(int, _BARE_FORMULA.findall(xml)))):
        raise ValueError(
            f"{path.name} has formulas without values in {counted(len(rows), 'row')}: "
            f"{listing(rows)}. Open it in a spreadsheet and save it again."
        )


Frames = dict[str, pd.DataFrame]


def _parquet(path: Path, encoding: str | None) -> Frames:
    return {"": pd.read_parquet(path.absolute())}


def _dbase(path: Path, encoding: str | None) -> Frames:
    import pyogrio

    with plain_path(path) as plain:
        encoding = encoding or undeclared_encoding(str(plain), None, None)
        return {"": pyogrio.read_dataframe(plain, read_geometry=False, encoding=encoding)}


def _r_data(path: Path, encoding: str | None) -> Frames:
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes such as tibble, which are data frames too
        found = rdata.read_rds(path, default_encoding=encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    return {
        str(name): frame.rename(columns=str)
        for name, frame in objects.items()
        if isinstance(frame, pd.DataFrame)
    }


def _statistical(function: str) -> Callable[[Path, str | None], Frames]:
    """A reader for Stata, SAS or SPSS. Labelled values give their labels, beside "NAME code"."""

    def read(path: Path, encoding: str | None) -> Frames:
        import pyreadstat

        def parse(**options: Any) -> tuple[pd.DataFrame, Any]:
            with path.open("rb") as file:
                return getattr(pyreadstat, function)(file, encoding=encoding, **options)

        frame, about = parse()
        # Codes that are declared as missing may be labelled "Suppressed".
        codes, about = parse(user_missing=True) if about.value_labels else (frame, about)
        for name, labels in about.variable_value_labels.items():
            labelled = codes[name].astype(object).map(lambda code, of=labels: of.get(code, code))
            censored = labelled.map(cell_text.tidy).map(cell_text.is_censored)
            frame[name] = labelled.where(frame[name].notna() | censored)
            frame[f"{name} code"] = codes[name]
        return {"": frame}

    return read


_FRAMES = {
    ".parquet": ("Parquet", _parquet),
    ".dbf": ("dBASE", _dbase),
    ".dta": ("a Stata file", _statistical("read_dta")),
    ".sav": ("an SPSS file", _statistical("read_sav")),
    ".zsav": ("an SPSS file", _statistical("read_sav")),
    ".sas7bdat": ("a SAS file", _statistical("read_sas7bdat")),
    ".xpt": ("a SAS transport file", _statistical("read_xport")),
    ".rds": ("an R file", _r_data),
    ".rda": ("an R file", _r_data),
    ".rdata": ("an R file", _r_data),
}
