"""Read the sheets of a workbook, with what calamine passes over: errors and bare formulas."""

import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from wombling_pymc._util.messages import counted, listing
from wombling_pymc.io.text import Rows

# In a worksheet's XML: a cell that is no text and whose formula is not followed by a value.
_BARE_FORMULA = re.compile(
    rb'<c r="[A-Z]+(\d+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_ERROR = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*t="e"[^>]*>(?:(?!</c>).)*?<v>([^<]+)</v>')


def sheet_rows(sheet: Any) -> Rows:
    """The rows of a calamine sheet that are not empty."""
    rows = (list(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False))
    return {line: row for line, row in enumerate(rows, start=1) if row.count("") < len(row)}


def _cell(cell: object) -> object:
    """A workbook stores the whole number 12 as 12.0."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 2**53 else cell
    return cell.strip() if isinstance(cell, str) else cell


def with_errors(rows: Rows, path: Path, sheet: str) -> Rows:
    """Cells such as #REF! get that text, as in a CSV file. Formulas without values are refused."""
    xml = _xml_of(path, sheet)
    if bare := list(dict.fromkeys(map(int, _BARE_FORMULA.findall(xml)))):
        raise ValueError(
            f"{path.name} has formulas without values in {counted(len(bare), 'row')}: "
            f"{listing(bare)}. Open it in a spreadsheet and save it again."
        )
    for letters, line, error in _ERROR.findall(xml):
        column = sum((x - ord("A") + 1) * 26**k for k, x in enumerate(reversed(letters))) - 1
        if column < len(row := rows.get(int(line), [])):
            row[column] = error.decode()
    return rows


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
