"""Bring a table to one column of periods: from several columns, or from a column for each."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import pandas as pd

from wombling_pymc._util.messages import listing
from wombling_pymc.geography.labels import columns_like, find_column, folded

Names: TypeAlias = str | Sequence[str]

_UNITS = {"week": "W", "quarter": "Q", "half": "H", "month": "M"}


def with_one_column(
    table: pd.DataFrame, time: Names, wide: Names | None, has_format: bool
) -> tuple[pd.DataFrame, str]:
    """The table in long form, and the name of its column of periods."""
    if isinstance(time, list | tuple) and len(time) == 1:
        time = time[0]
    if wide is not None:
        if not isinstance(time, str) or columns_like(table.columns, time):
            raise ValueError('With wide=, time= is a new name for the periods, such as "year".')
        return _lengthened(table, time, [wide] if isinstance(wide, str) else wide), time
    if not isinstance(time, list | tuple):
        return table, str(time)
    names = [find_column(table, name) for name in time]
    parts = [_as_text(table[name]) for name in names]
    if has_format:
        labels = parts[0].str.cat(parts[1:], sep=" ")
    else:
        # A column's name can tell weeks from months, as the W of 2020-W14 does.
        unit = next((x for word, x in _UNITS.items() if word in folded(names[-1])), "")
        is_number = parts[-1].str.isdecimal()
        if len(parts) == 2 and unit:
            parts[1] = parts[1].mask(is_number, unit + parts[1].str.zfill(1 + (unit in "WM")))
        labels = parts[0].str.cat(parts[1:], sep="-")
    name = "_".join(map(str, names))
    is_whole = pd.concat(parts, axis=1).ne("").all(axis=1)
    return table.assign(**{name: labels.where(is_whole, "").to_numpy()}), name


def _as_text(column: pd.Series) -> pd.Series:
    """A whole number is spelled without the ".0" that a column with gaps gives it."""
    return column.astype(object).where(column.notna(), "").astype(str).str.removesuffix(".0")


def _lengthened(table: pd.DataFrame, time: str, values: Sequence[str]) -> pd.DataFrame:
    """A row for each period. The columns that are not by period are repeated."""
    sources: dict[str, dict[Hashable, str]] = {}
    for value in values:
        for column, period in _by_period(table.columns, value, len(values) == 1).items():
            if column in sources.setdefault(period, {}) or value in sources[period].values():
                raise ValueError(f'The table has "{value}" twice for the period {period}.')
            sources[period][column] = value
    fixed = table.drop(columns=[column for some in sources.values() for column in some])
    fixed = fixed.drop(columns=list(values), errors="ignore")
    blocks = [
        pd.concat([fixed, table[list(some)].rename(columns=some)], axis=1).assign(**{time: period})
        for period, some in sources.items()
    ]
    long = pd.concat(blocks)
    if all(re.fullmatch(r"[1-9]\d*", period) for period in sources):
        long[time] = long[time].astype(int)
    return long


def _by_period(columns: pd.Index, value: str, may_be_bare: bool) -> dict[Hashable, str]:
    """The period of each column such as "cases_2010" or, if there are none, such as "2010"."""
    start = re.compile(
        rf"{re.escape(value)}[\W_]*(?=\d)|{re.escape(value)}[\W_]+(?=\D{{,4}}\d)", re.I
    )
    found = {name: str(name)[m.end() :] for name in columns if (m := start.match(str(name)))}
    if not found and may_be_bare:
        shapes = {name: re.sub(r"\d+", "0", str(name)) for name in columns}
        dated = Counter(shape for shape in shapes.values() if "0" in shape)
        if sum(count > 1 for count in dated.values()) == 1:
            found = {name: str(name) for name, shape in shapes.items() if dated[shape] > 1}
    if len(found) < 2:
        raise ValueError(
            f'wide= needs a column for each period, such as "{value}_2010" and "{value}_2011", or '
            f'else one run of columns such as "2010" and "2011". The table has {listing(columns)}.'
        )
    return found
