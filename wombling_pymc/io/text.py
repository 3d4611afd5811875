"""Open a text file, whatever wrote it, and split it into cells."""

import csv
import gzip
import io
import os
import re
import zlib
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from charset_normalizer import from_bytes

from wombling_pymc._util.messages import warn

Source: TypeAlias = str | PathLike[str]
Rows: TypeAlias = dict[int, list]
"""The cells of each row that is not empty, by its line number."""

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_ACCENTED = r"\w{0,20}[^\x00-\x7f]\w{0,20}"
_DELIMITERS = "\t;|,"
_NOTES = re.compile(r'\n"?---"?\n')  # where CDC WONDER's notes begin
_SAMPLE = 200  # lines that decide the delimiter
_LONGEST_SAMPLE = 150_000  # characters


def existing(source: Source) -> Path:
    """The path of a file that exists."""
    if not isinstance(source, str | PathLike):
        raise TypeError(f"Expected the path of a file, not a {type(source).__name__}.")
    path = Path(os.path.expanduser(source))  # Path.expanduser fails on a name such as "~old.csv"
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    return path


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file, without a byte-order mark and with plain line endings."""
    data = _unpacked(path)
    codec = encoding_of(data, path.name, encoding)
    try:
        text = data.decode(codec)
    except LookupError:
        raise ValueError(f'There is no encoding called "{encoding}".') from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"Line {line} of {path.name} is not valid {codec} text. Save it as a CSV file in "
            'UTF-8, or name its encoding, as in encoding="cp1250".'
        ) from None
    text = text.replace("\ufeff", "").rstrip("\x1a\0")  # appended files have a mark each
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise ValueError(f"{path.name} is not a text file. Save it as CSV.")
    return text


def split_cells(text: str, name: str) -> tuple[Rows, str]:
    """The rows of delimited text, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?\n', text, flags=re.IGNORECASE):
        text = text[declared.end() - 1 :]
        delimiter = declared[1]
    else:
        delimiter = _delimiter_of(text)
    if delimiter == " ":
        text = re.sub(r"(?m) +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    # Looking at each cell is slow, and most files have no need of it.
    padded = not text.isascii() or any(sign in text for sign in ' \t"' if sign != delimiter)
    rows = {}
    line = 1
    try:
        for cells in reader:
            whole = "".join(cells) if padded else ""
            if "\n" in whole:
                _require_closed_quotes(cells, delimiter, line, name)
            if padded:
                strip = _stripped if "\u200b" in whole or '="' in whole else str.strip
                cells = list(map(strip, cells))
            if any(cells):
                rows[line] = cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Check the quotes from line {line} of {name}: {error}.") from None
    return rows, delimiter


def _stripped(cell: str) -> str:
    """A cell without the padding, or the ``="001"``, that a spreadsheet puts around it."""
    cell = cell.replace("\u200b", "").strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _require_closed_quotes(cells: list[str], delimiter: str, line: int, name: str) -> None:
    """Refuse a cell that has swallowed the lines after it, which would lose their rows."""
    for cell in cells:
        if "\n" in cell and delimiter in cell:
            widths = {row.count(delimiter) for row in cell.split("\n")[1:-1]}
            holds_rows = len(widths) == 1 and min(widths) > 0
            if holds_rows or cell.count('"') % 2 or (cell is cells[-1] and cell.endswith("\n")):
                raise ValueError(f"A quote opens on line {line} of {name} and is not closed there.")


def _unpacked(path: Path) -> bytes:
    data = path.read_bytes()
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path.name} is a damaged gzip file: {error}.") from None


def encoding_of(data: bytes, name: str, given: str | None) -> str:
    """Unicode if the bytes are that. Else the `given` encoding, or the Western Windows one."""
    # Text of any other kind is hardly ever valid UTF-8, however odd that may look to the library.
    is_utf8 = data.decode("utf-8", "ignore").encode() == data and b"\0" not in data[:-1]
    candidates = _ENCODINGS[:1] if is_utf8 else _ENCODINGS
    found = from_bytes(data, cp_isolation=candidates, threshold=1).best()
    if found is None or (given and (found.encoding == "cp1252" or data.isascii())):
        return given or "utf-8"
    for word in re.findall(_ACCENTED, str(found))[:1] if found.encoding == "cp1252" else ():
        warn(
            f'{name} is not UTF-8, so it was read as Western Windows text. If "{word}" looks '
            'wrong, name the encoding, as in encoding="cp1250".'
        )
    return found.encoding


def _delimiter_of(text: str) -> str:
    """The delimiter that splits the most lines into the same number of cells."""
    lines = _NOTES.split(text[:_LONGEST_SAMPLE], maxsplit=1)[0].split("\n")
    lines = [line.rstrip(" ")[:100_000] for line in lines if line.rstrip(" ")][:_SAMPLE]
    agreeing = {delimiter: _agreeing_lines(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(agreeing, key=agreeing.__getitem__)
    spaced = _agreeing_lines([line.replace("\t", " ").strip() for line in lines], " ")
    return " " if agreeing[best] < min(2, spaced) else best


def _agreeing_lines(lines: list[str], delimiter: str) -> int:
    rows = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines)
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
