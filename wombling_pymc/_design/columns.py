"""Read the columns that a model needs, and refuse bad values by column and area."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wombling_pymc._util import cell_text, digit_codes, doubts
from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.typing import Bools, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import find_column, loose_id, warn_of_respellings


def numbers(areas: Areas, column: str, *, missing: bool = False) -> Floats:
    """A column as finite floats, with NaN for empty cells if `missing` allows them."""
    cells = _column(areas, column)
    values, text = _parsed(cells)
    _refuse(areas, text, f'text in "{column}"', "Write numbers there.", cells)
    _refuse(areas, np.isinf(values), f'an infinite value in "{column}"', "Correct it.")
    if not missing:
        _require_complete(areas, np.isnan(values), column)
    doubts.warn_of_placeholders(column, values, doubts.in_areas(areas.ids))
    return values


def count_bounds(areas: Areas, column: str) -> tuple[Floats, Floats]:
    """The least and the most that each count can be: equal if exact, NaN if missing."""
    cells = _column(areas, column)
    low, text = _parsed(cells)
    advice = "A count is a whole number of at least 0; leave the cell empty if it is unknown."
    _refuse(areas, low < 0, f'a negative count in "{column}"', advice, cells)
    _refuse(areas, np.isinf(low), f'an infinite count in "{column}"', advice)
    fractional = np.abs(low - np.round(low)) > 1e-8
    advice += ' For rates or other measurements, give family="gaussian" and no expected counts.'
    _refuse(areas, fractional, f'a fractional count in "{column}"', advice, cells)
    low, high = np.round(low), np.round(low)
    if text.any():
        low[text], high[text] = _censored(areas, column, cells, text)
    if np.isnan(low).all():
        raise ValueError(f'Every count in "{column}" is missing. Check the column and the ids.')
    doubts.warn_of_placeholders(column, low, doubts.in_areas(areas.ids))
    return low, high


def check_expected(areas: Areas, outcome: str, expected: str, low: Floats) -> Floats:
    """The expected counts beside an outcome's least counts. 0 marks an area with no information."""
    values = numbers(areas, expected, missing=True)
    advice = "Correct it. If the column holds logs, give the expected counts themselves."
    _refuse(areas, values < 0, f'a negative expected count in "{expected}"', advice)
    advice = f'Correct "{expected}", or mark their counts in "{outcome}" as missing.'
    _refuse(areas, (low > 0) & np.isnan(values), "cases but no expected count", advice)
    _refuse(areas, (low > 0) & (values == 0), "cases but an expected count of 0", advice)
    if not np.any(values[~np.isnan(low)] > 0):
        raise ValueError(f'No area has both a count in "{outcome}" and a positive "{expected}".')
    return np.nan_to_num(values)


def design_matrix(areas: Areas, covariates: str | Sequence[str] | None) -> pd.DataFrame:
    """The covariates as floats, without an intercept.

    A column of categories becomes an indicator ``name[level]`` for each level but the first.
    """
    names = [covariates] if isinstance(covariates, str) else covariates
    blocks = [] if names is None else [_covariate(areas, name) for name in names]
    design = pd.concat(blocks, axis=1) if blocks else pd.DataFrame(index=areas.ids)
    require_independence(design)
    return design


def is_categorical(areas: Areas, name: str) -> bool:
    """Whether a column holds categories: by its type, as words, or as codes such as "03"."""
    cells = _column(areas, name)
    values, text = _parsed(cells)
    mostly_text = cells[text].nunique() > cells[np.isfinite(values)].nunique()
    return (
        isinstance(cells.dtype, pd.CategoricalDtype) or mostly_text or digit_codes.are_codes(cells)
    )


def measurements(areas: Areas, name: str) -> Floats:
    """A covariate or metric as numbers, with a warning if they could as well be codes."""
    values = numbers(areas, name)
    if digit_codes.may_be_codes(cells := _column(areas, name)):
        warn(
            f'"{name}" is text such as {listing(cells.unique()[:3])}, and is used as one number. '
            'If these are codes, convert the column with .astype("category"), or put a letter '
            "before each code in the file. If they are measurements, convert it with "
            ".astype(float), or save them as plain numbers."
        )
    return values


def _column(areas: Areas, column: str) -> pd.Series:
    if not isinstance(areas, Areas):
        raise TypeError(f"Expected Areas, not {type(areas).__name__}: use Areas(frame, id=...).")
    return areas.table[find_column(areas.table, column)].set_axis(areas.ids)


def _parsed(cells: pd.Series) -> tuple[Floats, Bools]:
    """The numbers in a column, and where it holds text that is neither a number nor a blank."""
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        return values, np.zeros(len(cells), dtype=bool)
    read = [
        float(cell) if isinstance(cell, bool | float) else cell_text.number(cell_text.tidy(cell))
        for cell in cells
    ]
    return np.array(read, dtype=np.float64), np.array([value is None for value in read])


def _censored(areas: Areas, column: str, cells: pd.Series, text: Bools) -> Floats:
    written = [cell_text.tidy(cell) for cell in cells]
    withheld = np.array([cell_text.is_withheld(cell) for cell in written])
    if areas.suppressed is None:
        advice = (
            "Say what such a count can be, as in suppressed=(1, 9) for Areas or read_areas, or "
            "--suppressed 1-9 on the command line."
        )
        _refuse(areas, withheld, f'a suppressed count with no range in "{column}"', advice, cells)
    bounds = np.array([cell_text.interval(cell) or (np.nan, np.nan) for cell in written])
    if areas.suppressed is not None:
        bounds[withheld] = areas.suppressed
        # Where zeros are published, "<5" hides only 1 to 4.
        below = np.array([cell.startswith("<") for cell in written])
        bounds[below & (bounds[:, 1] >= areas.suppressed[0]), 0] = areas.suppressed[0]
    advice = "Write a whole number, a range such as <5 or 1-9, or nothing if it is missing."
    unread = text & ~(bounds[:, 0] <= bounds[:, 1])
    _refuse(areas, unread, f'text that is not a count in "{column}"', advice, cells)
    return bounds[text].T


def _covariate(areas: Areas, name: str) -> pd.DataFrame:
    if is_categorical(areas, name):
        indicators = pd.get_dummies(_levels(areas, name), drop_first=True, dtype=np.float64)
        block = indicators.set_axis([f"{name}[{level}]" for level in indicators], axis=1)
    else:
        block = pd.DataFrame({name: measurements(areas, name)}, index=areas.ids)
    if block.empty or np.ptp(block.to_numpy()) <= 1e-12 * np.abs(block.to_numpy()).max():
        raise ValueError(f'"{name}" is constant, so it repeats the intercept. Leave it out.')
    return block


def _levels(areas: Areas, name: str) -> pd.Series:
    cells = _column(areas, name)
    if cells.dtype != "category" and digit_codes.are_codes(cells):
        cells = _written_codes(cells)
    _require_complete(areas, (cells.isna() | (cells.astype(str) == "")).to_numpy(), name)
    levels = cells.astype("category").cat.remove_unused_categories()
    found = levels.cat.categories
    if cells.dtype != "category" and len(found) > digit_codes.most_levels(len(areas)):
        raise ValueError(
            f'"{name}" is text with {len(found):,} different values, such as '
            f"{listing(found[:3])}. Make it numeric, or group its levels."
        )
    warn_of_respellings(cells)
    return levels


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


def require_independence(design: pd.DataFrame) -> None:
    """Refuse covariates of which one follows from the others and an intercept."""
    if design.shape[1] < 2:
        return
    scaled = ((design - design.mean()) / design.std()).to_numpy()
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    if values[0] < 1e-12 * values[-1]:
        names = listing(f'"{name}"' for name in design.columns[np.abs(vectors[:, 0]) > 1e-5])
        raise ValueError(
            f"The covariates {names} are collinear: one follows from the rest. Leave one out."
        )


def _require_complete(areas: Areas, absent: Bools, column: str) -> None:
    _refuse(areas, absent, f'a missing value in "{column}"', "Fill it in, or drop those areas.")


def _refuse(
    areas: Areas, bad: Bools, fault: str, advice: str, cells: pd.Series | None = None
) -> None:
    if not bad.any():
        return
    places = areas.ids[bad]
    if cells is not None:
        places = [f"{label} ({cell})" for label, cell in cells[bad].items()]
    subject = counted(int(bad.sum()), "area has", "areas have")
    raise ValueError(f"{subject} {fault}: {listing(places)}. {advice}")
