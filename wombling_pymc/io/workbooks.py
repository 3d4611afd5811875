"""Read the sheets of a workbook, and refuse formulas without values, which would read as empty."""

import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, CellError, MergedCellsNotSupported

from wombling_pymc._util.messages import counted, listing
from wombling_pymc.io.text import Rows

# In a worksheet's XML: a cell that is no text and whose formula is not followed by a value.
_BARE_FORMULA = re.compile(
    rb'<c r="[A-Z]+(\d+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read_sheet(book: CalamineWorkbook, name: str) -> tuple[Rows, list[Any]]:
    """The rows that are not empty, and the ranges of merged cells."""
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        merged = sheet.merged_cell_ranges
    except MergedCellsNotSupported:  # in an .ods file
        sheet, merged = book.get_sheet_by_name(name, load_merged_cells=False), []
    cells = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    rows = enumerate((list(map(_cell, row)) for row in cells), start=1)
    return {line: row for line, row in rows if row.count("") < len(row)}, merged


def _cell(cell: object) -> object:
    """A workbook stores the whole number 12 as 12.0. An error such as #REF! becomes that text."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 2**53 else cell
    if isinstance(cell, CellError):
        return cell.value
    return cell.strip() if isinstance(cell, str) else cell


def require_values(path: Path, sheet: str) -> None:
    """A program that writes formulas need not work them out."""
    if bare := list(dict.fromkeys(map(int, _BARE_FORMULA.findall(_xml_of(path, sheet))))):
        raise ValueError(
            f"{path.name} has formulas without values in {counted(len(bare), 'row')}: "
            f"{listing(bare)}. Open it in a spreadsheet and save it again."
        )


def _xml_of(path: Path, sheet: str) -> bytes:
    """Empty unless the workbook is an .xlsx file."""
    if not zipfile.is_zipfile(path):
        return b""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b""
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        entry = next(one for one in sheets if one.get("name") == sheet)
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(str(one.get("Target")) for one in links if one.get("Id") == link)
        return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
