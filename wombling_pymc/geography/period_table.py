"""The columns of a map that vary by period."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from wombling_pymc._util.messages import counted, listing, warn
from wombling_pymc._util.trust import refuse
from wombling_pymc._util.typing import Ints
from wombling_pymc.geography.labels import (
    columns_like,
    find_column,
    folded,
    is_blank,
    match_ids,
    positions,
)
from wombling_pymc.geography.period_layouts import Names, with_one_column
from wombling_pymc.geography.periods import Periods, find_period, spelled

_LARGE = 250_000  # cells, which is the most that any model takes


@dataclass(frozen=True, eq=False)
class PeriodTable:
    """`columns` has a row for each area in the first period, then in the second, and so on."""

    periods: Periods
    columns: pd.DataFrame

    @classmethod
    def split(
        cls,
        table: pd.DataFrame,
        ids: pd.Index,
        time: Names,
        id: Hashable | None,
        time_format: str | None,
        wide: Names | None,
    ) -> tuple[Self, pd.DataFrame]:
        """Take a long table apart into the columns that vary, and those that never do."""
        areas, labels, table = _keys(table, ids, time, id, wide, time_format is not None)
        periods, when = Periods.of(labels, time_format)
        require_dense(len(ids), len(periods), len(table), labels.name)
        _require_rising_years(table, when, labels.name)
        cells = when * len(ids) + areas
        names = cell_names(ids, periods)
        if len(again := pd.unique(cells[pd.Index(cells).duplicated()])):
            raise ValueError(
                f"The table has several rows for {listing(names[again])}. Keep one for each area "
                "and period: drop copies, and add up strata such as age and sex, as "
                "wp.expected_counts does."
            )
        # An area without any row was reported when the table was joined.
        present = np.tile(np.isin(np.arange(len(ids)), areas), len(periods))
        present[cells] = False
        if present.any():
            warn(
                f"The table lacks {counted(int(present.sum()), 'row')}, so the data are missing "
                f"for {listing(names[present])}. If rows were left out because their count is zero "
                'or small, the risks come out too high: give read_areas omitted={"cases": 0}.'
            )
        by_area = table.set_axis(areas)
        varies = (by_area.groupby(level=0).nunique(dropna=False) > 1).any().to_numpy()
        varies = varies | (np.median(np.bincount(areas)[areas]) < 2)  # one row shows no change
        fixed = by_area.loc[~by_area.index.duplicated(), ~varies].reindex(range(len(ids)))
        varying = table.loc[:, varies].set_axis(cells).reindex(range(len(names)))
        return cls(periods, varying), fixed.set_axis(ids)

    def among(self, rows: Ints) -> Self:
        """For some of the areas."""
        cells = np.arange(len(self.columns)).reshape(len(self.periods), -1)[:, rows]
        return replace(self, columns=self.columns.iloc[cells.ravel()].reset_index(drop=True))

    def at(self, time: Hashable, ids: pd.Index) -> pd.DataFrame:
        """One period's rows, indexed by id."""
        start = find_period(self.periods.labels, time) * len(ids)
        return self.columns.iloc[start : start + len(ids)].set_axis(ids)

    def without(self, names: list[str]) -> Self:
        """Less any columns of these names."""
        return replace(self, columns=self.columns.drop(columns=names, errors="ignore"))

    def with_series(self, name: str, values: pd.Series, ids: pd.Index) -> Self:
        """With a column whose index has two levels: the id and the period, in either order."""
        labels = self.periods.labels
        swapped = folded(values.index.names[0]) == folded(labels.name)
        areas, times = (values.index.get_level_values(k) for k in ((1, 0) if swapped else (0, 1)))
        codes, distinct = pd.factorize(times)
        when = np.array([find_period(labels, time, f"{name}'s period") for time in distinct])
        areas = match_ids(areas, ids)
        if (areas < 0).all():
            raise ValueError(f'No id of "{name}" is on the map, whose ids are {listing(ids, 3)}.')
        column = values.set_axis(when[codes] * len(ids) + areas)[areas >= 0]
        if column.index.has_duplicates:
            raise ValueError(f'"{name}" has several values for one area and period.')
        return replace(self, columns=self.columns.assign(**{name: column}))

    def beside(self, fixed: pd.DataFrame) -> pd.DataFrame:
        """With the columns that never vary repeated, indexed by id and period."""
        labels = self.periods.labels
        rows = np.tile(np.arange(len(fixed)), len(labels))
        index = pd.MultiIndex.from_arrays([fixed.index[rows], labels.repeat(len(fixed))])
        parts = fixed.iloc[rows].set_axis(index), self.columns.set_axis(index)
        return pd.concat(parts, axis=1)


def require_dense(n_areas: int, n_periods: int, n_rows: int, time: Hashable) -> None:
    """Refuse a panel that is too large for any model and mostly empty, before it is filled in."""
    if (cells := n_areas * n_periods) > max(_LARGE, 2 * n_rows):
        raise ValueError(
            f'"{time}" has {n_periods:,} periods, which on this map makes {cells:,} cells for '
            f"{n_rows:,} rows. Models take at most {_LARGE:,}. Add up the rows by month or year."
        )


def _require_rising_years(table: pd.DataFrame, when: Ints, time: Hashable) -> None:
    """Weeks 40 to 39 of a season are in order only with the column that has their year."""
    for name, column in table.select_dtypes("number").items():
        if column.between(1900, 2100).all() and (column % 1 == 0).all():
            years = column.set_axis(when).groupby(level=0).agg(["min", "max"])
            is_of_period = years["min"].equals(years["max"]) and years["min"].nunique() < len(years)
            if is_of_period and not years["min"].is_monotonic_increasing:
                refuse(
                    time,
                    f'In the order of "{time}", the years in "{name}" run backwards. Give both, as '
                    f'in time=["{name}", "{time}"].',
                )


def cell_names(ids: pd.Index, periods: Periods) -> pd.Index:
    """A name for each row, for messages."""
    return pd.Index([f"{area} in {time}" for time in map(spelled, periods.labels) for area in ids])


def _keys(
    table: pd.DataFrame,
    ids: pd.Index,
    time: Any,
    id: Hashable | None,
    wide: Names | None,
    has_format: bool,
) -> tuple[Ints, pd.Series, pd.DataFrame]:
    """Each row's area and period, and the other columns."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"Expected a DataFrame with a row for each area and period, not {type(table).__name__}."
            " For a file, use wp.read_areas(map, table=, id=, time=)."
        )
    table = pd.DataFrame(table).select_dtypes(exclude="geometry")
    indexed = [name for name in table.index.names if name is not None and name not in table]
    table = table.reset_index(indexed) if indexed else table
    table, time = with_one_column(table, time, wide, has_format)
    if id is None and (ids.name is None or not columns_like(table.columns, ids.name)):
        raise ValueError(
            f"Name the table's column of area ids with id=, from: {listing(table.columns, 30)}."
        )
    id = find_column(table, ids.name if id is None else id)
    time = find_column(table, time)
    if time == id:
        raise ValueError(f'"{time}" holds the ids. Give the column of periods as time=.')
    labels = table[time]
    if (blank := is_blank(labels)).any():
        raise ValueError(
            f'"{time}" is empty in a row of {listing(table[id][blank].unique())}. Fill it in, or '
            "drop the row."
        )
    return positions(list(table[id]), ids), labels, table.drop(columns=[id, time])
