"""The rows that a model reads its columns from: areas, each area in each period, or points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import geopandas as gpd
import pandas as pd

from wombling_pymc.geography import Areas
from wombling_pymc.geography.areas import period_table
from wombling_pymc.geography.labels import columns_like, find_column
from wombling_pymc.geography.period_table import cell_names
from wombling_pymc.geography.periods import Periods, spelled


@dataclass(frozen=True, eq=False)
class _Table:
    """What `Areas` has to read columns by."""

    table: pd.DataFrame
    suppressed: tuple[float, float] | None

    def __len__(self) -> int:
        return len(self.table)

    @property
    def ids(self) -> pd.Index:
        """The labels of the rows."""
        return self.table.index


@dataclass(frozen=True, eq=False)
class Cells(_Table):
    """Each area in each period, period after period, with ids such as "37001 in 2010"."""

    periods: Periods

    @classmethod
    def of(cls, areas: Areas) -> Self:
        """The period itself is a column too, so that it can be a covariate."""
        varying = period_table(areas)
        assert varying is not None
        labels = varying.periods.labels
        times = labels.repeat(len(areas))
        if labels.dtype.kind not in "iuf":
            times = pd.Categorical(times.map(spelled), labels.map(spelled))
        table = areas.by_period.set_axis(cell_names(areas.ids, varying.periods))
        table[labels.name] = times
        return cls(table, areas.suppressed, varying.periods)

    def carried(self, values: pd.Series) -> pd.Series:
        """Fill each gap with the area's latest earlier value, or else its first."""
        areas = pd.RangeIndex(len(self)) % (len(self) // len(self.periods))
        return values.groupby(areas).ffill().groupby(areas).bfill()


class Sites(_Table):
    """Rows of data at points."""

    @classmethod
    def of(cls, points: gpd.GeoDataFrame, outcome: str) -> Self:
        """The rows that have an outcome. They are numbered if their labels repeat."""
        table = points if points.index.is_unique else points.reset_index(drop=True)
        if not isinstance(outcome, str):
            raise TypeError(
                f"outcome must be the name of one column, not {type(outcome).__name__}."
            )
        return cls(table[table[find_column(table, outcome)].notna()], suppressed=None)


Rows: TypeAlias = Areas | Cells | Sites


def varies(areas: Rows, names: str | Sequence[str]) -> bool:
    """Whether any of these columns varies by period."""
    varying = period_table(areas) if isinstance(areas, Areas) else None
    if varying is None:
        return False
    names = [names] if isinstance(names, str) else names
    return any(columns_like(varying.columns, name) for name in names)


def rows_for(areas: Rows, outcomes: str | Sequence[str]) -> Rows:
    """The cells if an outcome varies by period, and else the areas."""
    return Cells.of(areas) if isinstance(areas, Areas) and varies(areas, outcomes) else areas
