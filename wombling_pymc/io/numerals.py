"""Turn cells into numbers, deciding from the file whether ``1.234`` is above a thousand."""

import re

import numpy as np
import pandas as pd

from wombling_pymc._util import cell_text, digit_codes
from wombling_pymc._util.messages import warn

_OTHER = {".": ",", ",": "."}
# "None", "Missing" and "Nan" can be categories or names.
_NO_CATEGORY = ("", ".", "NA", "na", "N/A", "n/a", "n.a.", "#N/A", "NaN", "nan", "NULL", "null")
_GROUPING = " '\u2019"
_ORNAMENT = re.compile(r"^[$\u00a3\u20ac] ?| ?[%\u20ac]$")
_NUMERAL = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other}{_GROUPING}])(\d\d\d?\2)*\d{{3}})"
        rf"([{mark}]\d*)?(e[+-]?\d+)?"
    )
    for mark, other in _OTHER.items()
}


def typed(cells: pd.DataFrame, decimal: str | None, delimiter: str, name: str) -> pd.DataFrame:
    """Make each column of numerals numeric. Numerals among other text are respelled plainly."""
    if decimal not in (None, *_OTHER):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}.')
    columns = [cells.iloc[:, k] for k in range(cells.shape[1])]
    readings = [_readings(column) for column in columns]
    marks = [_proven_marks(column) for column in readings]
    in_file = set().union(*marks)
    # A workbook or a frame tells text from numbers, unless it holds everything as text.
    has_types = any(map(_holds_numbers, columns))
    result = []
    for column, reading, own in zip(columns, readings, marks, strict=True):
        known = {decimal} if decimal else own or in_file
        mark = min(known) if len(known) == 1 else _customary(reading, delimiter, column, name)
        if not (decimal or own) and len(known) == 1 and delimiter != ",":
            _doubt_thousands(reading, mark, column, name)
        stays_text = has_types and _is_text_on_purpose(column)
        result.append(
            column if stays_text else _converted(column, reading, mark, lenient=decimal is None)
        )
    return pd.concat(result, axis=1) if result else cells


def _holds_numbers(column: pd.Series) -> bool:
    return any(pd.api.types.is_number(cell) for cell in column.dropna())


def _is_text_on_purpose(column: pd.Series) -> bool:
    """Whether every cell is digits that may be a code. As numbers they would pass for a slope."""
    if not all(isinstance(cell, str) and cell.isdecimal() for cell in column):
        return False
    like_counts = (column == "0").any() and column.map(len).max() > 1
    return digit_codes.may_be_codes(column) and not like_counts


def _readings(column: pd.Series) -> dict[str, dict[str, str]]:
    """For each distinct numeral, its plain spelling under each decimal mark that it allows."""
    found = {}
    for cell in _texts(column):
        text = _ORNAMENT.sub("", cell_text.tidy(cell))
        if plain := {m: _plain(text, m) for m in _OTHER if _NUMERAL[m].fullmatch(text)}:
            found[cell] = plain
    return found


def _texts(column: pd.Series) -> list[str]:
    return list(dict.fromkeys(cell for cell in column if isinstance(cell, str)))


def _plain(text: str, mark: str) -> str:
    return re.sub(f"[{_OTHER[mark]}{_GROUPING}]", "", text).replace(",", ".")


def _proven_marks(readings: dict[str, dict[str, str]]) -> set[str]:
    return {min(plain) for plain in readings.values() if len(plain) == 1}


def _customary(
    readings: dict[str, dict[str, str]], delimiter: str, column: pd.Series, name: str
) -> str:
    """The decimal point, where the file proves nothing but that is what its kind of file uses."""
    doubtful = [cell for cell, plain in readings.items() if len(set(plain.values())) > 1]
    if not doubtful:
        return "."
    cell = doubtful[0]
    everywhere = len(doubtful) == len(readings)
    problem = (
        f'In {name}, "{cell}" in the column "{column.name}" could be {readings[cell]["."]} or '
        f"{readings[cell][',']}."
    )
    if delimiter == ",":
        plausible = len(_proven_marks(readings)) < 2
    else:  # 1.000 beside 12 suggests thousands; beside 12.500 it does not
        plausible = delimiter != ";" and everywhere and not any("," in one for one in doubtful)
    if not plausible:
        raise ValueError(f'{problem} Name the decimal mark: decimal="." or decimal=",".')
    if everywhere and "," in cell:
        warn(f'{problem} It is read as the first; give decimal="," for the second.')
    return "."


def _doubt_thousands(
    readings: dict[str, dict[str, str]], mark: str, column: pd.Series, name: str
) -> None:
    """Another column has shown the decimal mark, but 1.204 beside 987 suggests thousands."""
    marked = [cell for cell in readings if mark in cell]
    if marked and any(cell.isdecimal() and len(cell) == 3 for cell in readings):
        warn(
            f'In {name}, "{marked[0]}" in the column "{column.name}" is read as a decimal, as in '
            "other columns. If that mark groups thousands, remove it."
        )


def _converted(
    column: pd.Series, readings: dict[str, dict[str, str]], mark: str, *, lenient: bool
) -> pd.Series:
    if column.dtype == "category" or not (texts := _texts(column)):
        return column.infer_objects()
    plain = {
        cell: spellings.get(mark) or min(spellings.values())
        for cell, spellings in readings.items()
        if lenient or mark in spellings
    }
    blank = {cell for cell in texts if cell_text.is_missing(cell_text.tidy(cell))}
    words = [cell for cell in texts if cell not in plain and cell not in blank]
    hidden = [cell_text.is_censored(cell_text.tidy(word)) for word in words]
    # Without a number in sight, "S" beside "N" is a category and no suppressed count.
    if len(words) > len(plain) and not (any(hidden) if plain else all(hidden)):
        return column.mask(column.isna() | column.isin(_NO_CATEGORY))
    values = column.map(lambda cell: np.nan if cell in blank else plain.get(cell, cell))
    codes = any(re.fullmatch(r"0\d+|\d{16,}", text) for text in plain.values())
    numeric = pd.to_numeric(values.astype(object), errors="coerce")
    return values if words or codes or numeric.count() < values.count() else numeric
