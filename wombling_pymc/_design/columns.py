"""Read the columns that a model needs, and refuse bad values by column and area."""

import datetime

import numpy as np
import pandas as pd

from wombling_pymc._cells import cell_text, digit_codes, doubts
from wombling_pymc._cells.numerals import typed
from wombling_pymc._design.cells import Cells, Rows, varies
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.typing import Bools, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import find_column, loose_id, warn_of_respellings

_MOST_BANDS = 12  # with more values, a cell such as "250000+" caps a measurement
_SAY_WHAT = 'Or say what a mark stands for when you read the table, as in marks={"?": None}.'


def numbers(areas: Rows, column: str, *, missing: bool = False) -> Floats:
    """A column as finite floats, with NaN for empty cells if `missing` allows them."""
    cells = _column(areas, column)
    values, text = _parsed(cells)
    _refuse_unclear(areas, column, cells, text)
    refuse_rows(areas, text, f'text in "{column}"', f"Write numbers there. {_SAY_WHAT}", cells)
    refuse_rows(areas, np.isinf(values), f'an infinite value in "{column}"', "Correct it.")
    if not missing:
        require_complete(areas, np.isnan(values), column)
    doubts.refuse_placeholders(column, values, doubts.in_areas(areas.ids))
    return values


def count_bounds(areas: Rows, column: str) -> tuple[Floats, Floats]:
    """The least and the most that each count can be: equal if exact, NaN if missing."""
    cells = _column(areas, column)
    low, text = _parsed(cells)
    _refuse_unclear(areas, column, cells, text)
    advice = "A count is a whole number of at least 0; leave the cell empty if it is unknown."
    refuse_rows(areas, low < 0, f'a negative count in "{column}"', advice, cells)
    refuse_rows(areas, np.isinf(low), f'an infinite count in "{column}"', advice)
    fractional = np.abs(low - np.round(low)) > 1e-8
    advice += ' For rates or other measurements, give family="gaussian" and no expected counts.'
    refuse_rows(areas, fractional, f'a fractional count in "{column}"', advice, cells)
    low, high = np.round(low), np.round(low)
    if text.any():
        low[text], high[text] = _censored(areas, column, cells, text, bool((low == 0).any()))
    if np.isnan(low).all():
        raise ValueError(f'Every count in "{column}" is missing. Check the column and the ids.')
    doubts.refuse_placeholders(column, low, doubts.in_areas(areas.ids))
    return low, high


def check_expected(areas: Rows, outcome: str, expected: str, low: Floats) -> Floats:
    """The expected counts beside an outcome's least counts. 0 marks an area with no information."""
    values = numbers(areas, expected, missing=True)
    advice = "Correct it. If the column holds logs, give the expected counts themselves."
    refuse_rows(areas, values < 0, f'a negative expected count in "{expected}"', advice)
    advice = f'Correct "{expected}", or mark their counts in "{outcome}" as missing.'
    refuse_rows(areas, (low > 0) & np.isnan(values), "cases but no expected count", advice)
    refuse_rows(areas, (low > 0) & (values == 0), "cases but an expected count of 0", advice)
    if isinstance(areas, Cells):  # such as the rows that omitted= has put back
        advice = f'Without its zeros the risks come out too high. Fill in "{expected}" there.'
        lacking = (low == 0) & np.isnan(values)
        refuse_rows(areas, lacking, "a count of 0 but no expected count", advice)
    if not np.any(values[~np.isnan(low)] > 0):
        raise ValueError(f'No area has both a count in "{outcome}" and a positive "{expected}".')
    return np.nan_to_num(values)


def is_categorical(areas: Rows, name: str) -> bool:
    """Whether a column holds categories: by its type, or as words, bands or codes such as "03"."""
    cells = _column(areas, name)
    if isinstance(cells.dtype, pd.CategoricalDtype) or digit_codes.are_codes(cells):
        return True
    if cells.nunique() > _MOST_BANDS and not _parsed(cells)[1].any():
        return False  # numbers, even if all have a flag or a decimal comma
    values, text = _plainly(cells)
    return cells[text].nunique() > cells[np.isfinite(values)].nunique() or _are_bands(cells)


def _are_bands(cells: pd.Series) -> bool:
    """Whether a few numbers stand beside ranges, as in 0, 1, 2 and "3+"."""
    values, text = _plainly(cells)
    ranges = [cell_text.interval(cell_text.tidy(cell)) for cell in cells[text].unique()]
    few = cells.nunique() <= min(_MOST_BANDS, digit_codes.most_categories(len(cells)))
    return few and bool(ranges) and all(ranges) and bool(np.isfinite(values).any())


def measurements(areas: Rows, name: str, *, missing: bool = False) -> Floats:
    """A covariate or metric as numbers, with a warning if they could as well be codes."""
    values = numbers(areas, name, missing=missing)
    if digit_codes.may_be_codes(cells := _column(areas, name)):
        warn(
            f'"{name}" is text such as {listing(cells.unique()[:3])}, and is used as one number. '
            'If these are codes, convert the column with .astype("category"), or put a letter '
            "before each code in the file. If they are measurements, convert it with "
            ".astype(float), or save them as plain numbers."
        )
    return values


def _column(areas: Rows, column: str) -> pd.Series:
    if not isinstance(areas, Rows):
        raise TypeError(f"Expected Areas, not {type(areas).__name__}: use Areas(frame, id=...).")
    if isinstance(areas, Areas) and isinstance(column, str) and varies(areas, column):
        raise ValueError(
            f'"{column}" varies by period, and this needs one value for each area. Pick a period '
            "with areas.in_period(...), or make a column of its mean over the periods."
        )
    if isinstance(areas, Areas) and areas.periods is not None and column not in areas.table:
        find_column(areas.by_period, column)  # to suggest those too
    return areas.table[find_column(areas.table, column)].set_axis(areas.ids)


def _parsed(cells: pd.Series) -> tuple[Floats, Bools]:
    """The numbers in a column, and where it holds text that is neither a number nor a blank.

    A column that came from no table file may still have marks, flags and separators.
    """
    values, text = _plainly(cells)
    if text.any():
        read = typed(cells.astype(object).to_frame(), None, ",", "the map's table").iloc[:, 0]
        values, text = _plainly(read.map(_as_among_numbers))
    return np.where(np.isin(values, cell_text.CENSUS_NO_VALUE), np.nan, values), text


def _as_among_numbers(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    text = cell_text.without_remark(cell_text.tidy(cell))
    return {cell_text.MISSING: "", cell_text.ZERO: "0"}.get(str(cell_text.meaning(text)), text)


def _plainly(cells: pd.Series) -> tuple[Floats, Bools]:
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        return values, np.zeros(len(cells), dtype=bool)
    read = [
        float(cell) if isinstance(cell, bool | float) else cell_text.number(cell_text.tidy(cell))
        for cell in cells
    ]
    return np.array(read, dtype=np.float64), np.array([value is None for value in read])


def _refuse_unclear(areas: Rows, column: str, cells: pd.Series, text: Bools) -> None:
    if not text.any():
        return
    dates = cells.map(lambda cell: isinstance(cell, datetime.date)).to_numpy(dtype=bool)
    advice = "A spreadsheet makes a date of a range such as 1-4. Type it again, in a cell for text."
    refuse_rows(areas, dates & text, f'a date in "{column}"', advice, cells)
    meanings = np.array([cell_text.meaning(cell_text.tidy(cell)) for cell in cells])
    if (unclear := meanings == cell_text.UNCLEAR).any():
        mark = cells[unclear].iloc[0]
        advice = (
            "Some offices write it for zero, and others for a missing value. Say which when you "
            f'read the table, with marks={{"{mark}": 0}} or marks={{"{mark}": None}}.'
        )
        refuse_rows(areas, unclear, f'a dash in "{column}"', advice)


def _censored(areas: Rows, column: str, cells: pd.Series, text: Bools, has_zeros: bool) -> Floats:
    written = [cell_text.tidy(cell) for cell in cells]
    withheld = np.array([cell_text.meaning(cell) == cell_text.WITHHELD for cell in written])
    if areas.suppressed is None:
        advice = (
            "Say what such a count can be, as in suppressed=(1, 9) for Areas or read_areas, or "
            "--suppressed 1-9 on the command line."
        )
        fault = f'a suppressed count with no range in "{column}"'
        refuse_rows(areas, withheld, fault, advice, cells)
    ranges = (cell_text.count_range(cell, areas.suppressed, has_zeros) for cell in written)
    bounds = np.array([ends or (np.nan, np.nan) for ends in ranges], dtype=float)
    advice = f"Write a whole number, a range such as <5 or 1-9, or nothing if missing. {_SAY_WHAT}"
    unread = text & ~(bounds[:, 0] <= bounds[:, 1])
    refuse_rows(areas, unread, f'text that is not a count in "{column}"', advice, cells)
    return bounds[text].T


def categories(areas: Rows, name: str) -> pd.Series:
    """A column as categories, with NaN where it is empty."""
    cells = _column(areas, name)
    if cells.dtype != "category" and digit_codes.are_codes(cells):
        cells = _written_codes(cells)
    elif cells.dtype != "category" and _are_bands(cells):
        cells = _ordered_bands(cells)
        if str(cells.cat.categories[0]).startswith("<"):
            warn(
                f'"{name}" has the value {cells.cat.categories[0]}, so each of its values is taken '
                "for a category. For a slope, put a number in its place with marks=."
            )
    elif cells.dtype.kind == "f" and (cells.dropna() % 1 == 0).all():
        cells = cells.astype("Int64")  # so that the category 2 is not called 2.0
    coded = cells.mask(cells.astype(str) == "").astype("category").cat.remove_unused_categories()
    found = coded.cat.categories
    if cells.dtype != "category" and len(found) > digit_codes.most_categories(len(areas)):
        raise ValueError(
            f'"{name}" is text with {len(found):,} different values, such as '
            f"{listing(found[:3])}. Make it numeric, or group its levels."
        )
    warn_of_respellings(cells)
    return coded


def _ordered_bands(cells: pd.Series) -> pd.Series:
    values, text = _plainly(cells)
    labels = [
        str(cell).strip() if is_range else None if np.isnan(value) else f"{value:g}"
        for cell, value, is_range in zip(cells, values, text, strict=True)
    ]

    def start(label: str) -> float:
        return (cell_text.interval(cell_text.tidy(label)) or [float(label)])[0]

    order = sorted(filter(None, set(labels)), key=lambda label: (start(label), label))
    return pd.Series(pd.Categorical(labels, order), cells.index, name=cells.name)


def _written_codes(cells: pd.Series) -> pd.Series:
    """Codes as text, where a spreadsheet may have made numbers of some. "NA" is no code."""
    codes = cells.map(lambda cell: str(cell).strip())
    codes = codes.mask(codes.map(cell_text.tidy).map(cell_text.is_missing))
    distinct = codes.dropna().drop_duplicates()
    if len(alike := distinct[distinct.map(loose_id).duplicated(keep=False)]):
        warn(
            f'The codes {listing(alike)} in "{cells.name}" count as different. '
            "If they are not, write them with the same number of digits."
        )
    return codes


def require_complete(areas: Rows, absent: Bools, column: str) -> None:
    """Refuse a column that is empty in the `absent` areas."""
    refuse_rows(areas, absent, f'a missing value in "{column}"', "Fill it in, or drop those areas.")


def refuse_rows(
    areas: Rows, bad: Bools, fault: str, advice: str, cells: pd.Series | None = None
) -> None:
    """Refuse the `bad` rows, if there are any. Each is named, with its cell if those are given."""
    if bad.any():
        raise ValueError(f"{rows_with(areas, bad, fault, cells)}. {advice}")


def rows_with(areas: Rows, bad: Bools, fault: str, cells: pd.Series | None = None) -> str:
    """Such as "2 areas have no count: 37001, 37005"."""
    places = areas.ids[bad]
    if cells is not None:
        places = [f"{label} ({cell})" for label, cell in cells[bad].items()]
    noun = "area" if isinstance(areas, Areas) else "row"
    subject = counted(int(bad.sum()), f"{noun} has", f"{noun}s have")
    return f"{subject} {fault}: {listing(places)}"
