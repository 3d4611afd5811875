"""Turn cells into numbers, deciding from the file whether ``1.234`` is above a thousand.

Tables can have millions of cells, so Arrow handles the ordinary ones.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wombling_pymc._cells import cell_text, digit_codes
from wombling_pymc._util.messages import warn
from wombling_pymc._util.typing import Bools

_OTHER = {".": ",", ",": "."}
# "None", "Missing" and "Nan" can be categories or names.
_NO_CATEGORY = ("", ".", "NA", "na", "N/A", "n/a", "n.a.", "#N/A", "NaN", "nan", "NULL", "null")
_GROUPING = " '\u2019"
_ORNAMENT = re.compile(r"^([$\u00a3\u20ac\u00b1]|\+/-) ?| ?[%\u20ac]$")
_CODE = r"^(0\d+|\d{16,})$"  # as a number it would lose digits


def _numeral(mark: str) -> str:
    """A pattern for numbers with this decimal mark, and at most one way of grouping digits."""
    groups = "|".join(rf"([{sign}]\d\d\d?)*[{sign}]\d{{3}}" for sign in _OTHER[mark] + _GROUPING)
    whole = rf"(\d+|[1-9]\d{{0,2}}({groups}))"
    return rf"^[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?$"


_NUMERAL = {mark: _numeral(mark) for mark in _OTHER}


@dataclass(frozen=True)
class _Column:
    """A column's `cells`, and the `text` of those that have any."""

    cells: pd.Series
    text: Any

    @classmethod
    def of(cls, cells: pd.Series) -> Self:
        """Marks, flags, currency signs and the like are dealt with once for each distinct cell."""
        column = cls(cells, _text_of(cells))
        odd = pc.unique(column.text.filter(~column.numerals).drop_null()).to_pylist()
        tidy = [_ORNAMENT.sub("", cell_text.tidy(cell)) for cell in odd]
        bare = [_ORNAMENT.sub("", cell_text.without_remark(cell)) for cell in tidy]
        flagged = {cell: less for cell, less in zip(tidy, bare, strict=True) if cell != less}
        # "1 a" and "1 b" are categories if they recur, and outnumber the plain numbers.
        would_merge = len(set(flagged.values())) < len(flagged)
        recur = len(flagged) <= digit_codes.most_categories(len(cells))
        if would_merge and recur and column.count_numerals() < len(flagged):
            bare = tidy
        bare = ["0" if cell_text.meaning(cell) == cell_text.ZERO else cell for cell in bare]
        if bare == odd:
            return column
        respelled = pa.array(bare, pa.string()).take(pc.index_in(column.text, pa.array(odd)))
        return cls(cells, pc.coalesce(respelled, column.text))

    @cached_property
    def fits(self) -> dict[str, Bools]:
        """For each decimal mark, which cells are numerals with that mark."""
        return {mark: _matches(self.text, _NUMERAL[mark]) for mark in _OTHER}

    @property
    def numerals(self) -> Bools:
        return self.fits["."] | self.fits[","]

    @property
    def proven(self) -> set[str]:
        """The decimal marks without which some cell would be no number."""
        return {mark for mark in _OTHER if (self.fits[mark] & ~self.fits[_OTHER[mark]]).any()}

    def count_numerals(self) -> int:
        return len(pc.unique(self.text.filter(self.numerals)))

    def doubtful(self) -> list[str]:
        """The numerals whose value depends on the decimal mark."""
        either = self.text.filter(self.fits["."] & self.fits[","])
        marked = pc.or_(pc.match_substring(either, "."), pc.match_substring(either, ","))
        return either.filter(marked).to_pylist()


def typed(cells: pd.DataFrame, decimal: str | None, delimiter: str, name: str) -> pd.DataFrame:
    """Make each column of numerals numeric. Numerals among other text are respelled plainly."""
    if decimal not in (None, *_OTHER):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}.')
    usual = decimal or ("," if delimiter == ";" else ".")
    result: dict[int, Any] = _plain_columns(cells, usual)
    columns = {k: _Column.of(cells.iloc[:, k]) for k in range(cells.shape[1]) if k not in result}
    in_file = set().union(*(column.proven for column in columns.values()))
    if any(np.nansum(numbers % 1) for numbers in result.values() if numbers.dtype.kind == "f"):
        in_file.add(usual)
    # A workbook or a frame tells text from numbers, unless it holds everything as text.
    has_types = any(map(_holds_numbers, columns.values()))
    for k, column in columns.items():
        known = {decimal} if decimal else column.proven or in_file
        mark = min(known) if len(known) == 1 else _customary(column, delimiter, name)
        if not (decimal or column.proven) and len(known) == 1:
            _doubt_thousands(column, mark, delimiter, name)
        stays_text = has_types and _is_text_on_purpose(column.cells)
        read = column.cells if stays_text else _converted(column, mark, lenient=decimal is None)
        result[k] = read.reset_index(drop=True)
    table = pd.DataFrame(dict(sorted(result.items())), pd.RangeIndex(len(cells)))
    return table.set_axis(cells.index).set_axis(cells.columns, axis=1)


def _plain_columns(cells: pd.DataFrame, mark: str) -> dict[int, np.ndarray]:
    """By position, the columns of a file that hold only ordinary numbers with this decimal mark.

    Leading zeros, and decimals that might be thousands, leave a column to the careful reading.
    """
    try:
        text = pa.array(cells.to_numpy(dtype=object).ravel(order="F"), pa.string())
    except (pa.ArrowTypeError, pa.ArrowInvalid):  # a workbook or a frame, which has its own types
        return {}
    if text.null_count or not (cells.dtypes == object).all():  # noqa: E721
        return {}
    ordinary = _matches(text, rf"^(-?(0|[1-9]\d{{0,14}})([{mark}]\d+)?)?$")
    found = {}
    for k in np.flatnonzero(ordinary.reshape(cells.shape[::-1]).all(axis=1)):
        column = text.slice(k * len(cells), len(cells))
        point, length = (
            x.to_numpy() for x in (pc.find_substring(column, mark), pc.binary_length(column))
        )
        decimals = (length - point - 1)[point >= 0]
        if length.any() and (not len(decimals) or (decimals != 3).any()):
            column = column if length.all() else pc.replace_substring_regex(column, "^$", "nan")
            column = column if mark == "." else pc.replace_substring(column, mark, ".")
            kind = pa.float64() if len(decimals) or not length.all() else pa.int64()
            found[int(k)] = column.cast(kind).to_numpy(zero_copy_only=False)
    return found


def _text_of(cells: pd.Series) -> Any:
    """Null where a cell is no text. Categories are labels, whatever they look like."""
    if cells.dtype.kind not in "OU" or cells.dtype == "category":
        return pa.nulls(len(cells), pa.string())
    values = cells.to_numpy(dtype=object)
    if pd.api.types.infer_dtype(values, skipna=False) != "string":
        values = [cell if isinstance(cell, str) else None for cell in values]
    return pa.array(values, pa.string())


def _matches(text: Any, pattern: str) -> Bools:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def _holds_numbers(column: _Column) -> bool:
    return column.text.null_count > 0 and any(map(pd.api.types.is_number, column.cells.dropna()))


def _is_text_on_purpose(column: pd.Series) -> bool:
    """Whether every cell is digits that may be a code. As numbers they would pass for a slope."""
    if not all(isinstance(cell, str) and cell.isdecimal() for cell in column):
        return False
    like_counts = (column == "0").any() and column.map(len).max() > 1
    return digit_codes.may_be_codes(column) and not like_counts


def _plain(text: Any, mark: str) -> Any:
    """Numerals without grouping, and with a decimal point."""
    for old, new in (dict.fromkeys(_OTHER[mark] + _GROUPING, "") | {mark: "."}).items():
        if old != new and _has(text, old):
            text = pc.replace_substring(text, old, new)
    return text


def _customary(column: _Column, delimiter: str, name: str) -> str:
    """The decimal point, where the file proves nothing but that is what its kind of file uses."""
    if not (doubtful := column.doubtful()):
        return "."
    cell = doubtful[0]
    everywhere = len(doubtful) == column.numerals.sum()
    first, second = (_plain(pa.array([cell]), mark)[0] for mark in _OTHER)
    problem = (
        f'In {name}, "{cell}" in the column "{column.cells.name}" could be {first} or {second}.'
    )
    if delimiter == ",":
        plausible = len(column.proven) < 2
    else:  # 1.000 beside 12 suggests thousands; beside 12.500 it does not
        plausible = delimiter != ";" and everywhere and not any("," in one for one in doubtful)
    if not plausible:
        raise ValueError(f'{problem} Name the decimal mark: decimal="." or decimal=",".')
    if everywhere or "." in cell:
        warn(f'{problem} It is read as the first; give decimal="," for the second.')
    return "."


def _doubt_thousands(column: _Column, mark: str, delimiter: str, name: str) -> None:
    """Another column has shown the decimal mark, but 1.204 beside 987 suggests thousands."""
    marked = [cell for cell in column.doubtful() if mark in cell]
    # Between commas it takes more: a program that writes 6.010 for a decimal writes 987.000 too.
    marked = [cell for cell in marked if delimiter != "," or cell.endswith("0")]
    if marked and _matches(column.text, r"^\d{3}$").any():
        warn(
            f'In {name}, "{marked[0]}" in the column "{column.cells.name}" is read as a decimal, '
            "as in other columns. If that mark groups thousands, remove it."
        )


def _converted(column: _Column, mark: str, *, lenient: bool) -> pd.Series:
    cells = column.cells
    if column.text.null_count == len(cells):
        return cells.infer_objects()
    read = column.numerals if lenient else column.fits[mark]
    plain = _plain(column.text, mark)
    if (read & ~column.fits[mark]).any():
        plain = pc.if_else(column.fits[mark], plain, _plain(column.text, _OTHER[mark]))
    plain = plain.filter(read)
    values = cells.to_numpy(dtype=object)
    rest = values[~read]

    blank, words = _blanks_and_words(rest, has_numbers=bool(read.any()))
    hidden = [cell_text.is_censored(cell_text.tidy(word)) for word in words]
    # Without a number in sight, "S" beside "N" is a category and no suppressed count.
    mostly_words = bool(words) and len(words) > column.count_numerals()
    if mostly_words and not (any(hidden) if read.any() else all(hidden)):
        return cells.mask(cells.isna() | cells.isin(_NO_CATEGORY))
    if len(rest):
        rest[pd.Series(rest, dtype=object).isin(blank).to_numpy()] = np.nan
    others_are_numbers = all(pd.isna(cell) or pd.api.types.is_number(cell) for cell in rest)
    if not others_are_numbers or _matches(plain, _CODE).any():
        values = values.copy()
        values[read] = plain.to_pylist()
        values[~read] = rest
        return pd.Series(values, cells.index, name=cells.name).infer_objects()
    numbers = np.empty(len(cells))
    numbers[read] = plain.cast(pa.float64()).to_numpy()
    numbers[~read] = [np.nan if pd.isna(cell) else cell for cell in rest]
    whole = not (_has(plain, ".") or _has(plain, "e")) and all(isinstance(x, int) for x in rest)
    return pd.Series(numbers.astype(np.int64) if whole else numbers, cells.index, name=cells.name)


def _has(text: Any, character: str) -> bool:
    return character.encode() in bytes(text.buffers()[2] or b"")


def _blanks_and_words(cells: np.ndarray, *, has_numbers: bool) -> tuple[list[str], list[str]]:
    """The distinct texts that mean "no value", and the others."""
    distinct = {cell for cell in cells if isinstance(cell, str)}
    texts = {cell: cell_text.tidy(cell) for cell in distinct}
    has_numbers |= any(pd.api.types.is_number(cell) and not pd.isna(cell) for cell in cells)
    blank = [
        cell
        for cell, text in texts.items()
        if cell_text.is_missing(text)
        or (cell_text.meaning(text) == cell_text.MISSING and (has_numbers or not text.isalpha()))
    ]
    return blank, list(texts.keys() - blank)
