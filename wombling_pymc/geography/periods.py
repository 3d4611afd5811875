"""Put the labels of periods in order, and tell how far apart they are."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from wombling_pymc._util.messages import listing, warn
from wombling_pymc._util.options import refuse_unused
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography.period_labels import times_of

_SUSPECT_GAP = 5  # times the usual one. A mistyped year, or 2019.4 before 2020.1, gives more.


@dataclass(frozen=True, eq=False)
class Periods:
    """The `labels` in order of time, and the `gaps` between them, of which the usual one is 1."""

    labels: pd.Index
    gaps: Floats

    @classmethod
    def of(cls, column: pd.Series, pattern: str | None = None) -> tuple[Self, Ints]:
        """The periods that a column holds, and the position among them of each of its rows."""
        codes, found = pd.factorize(column)
        labels = pd.Index(list(found), name=column.name, tupleize_cols=False)
        if len(labels) < 2:
            raise ValueError(
                f'"{column.name}" holds only the period {listing(labels)}. Leave out time=.'
            )
        is_ordered = getattr(column.dtype, "ordered", False)
        if is_ordered or isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex):
            refuse_unused(
                "for text or numbers, and these periods have an order", time_format=pattern
            )
        if is_ordered or isinstance(labels, pd.PeriodIndex):
            times = np.array(found.codes if is_ordered else labels.asi8, dtype=float)
        else:
            times = times_of(_storable(labels), pattern)
        if len(same := labels[pd.Index(times).duplicated(keep=False)]):
            raise ValueError(
                f'{listing(map(repr, same))} in "{column.name}" are the same period. Spell it one '
                "way."
            )
        order = np.argsort(times)
        gaps = np.diff(times[order])
        usual = np.quantile(gaps, 0.5, method="lower")
        periods = cls(_storable(labels[order]), np.round(gaps / usual, 9))
        if periods.gaps.max() > _SUSPECT_GAP:
            warn(
                f'"{column.name}" has {periods._uneven(periods.gaps > _SUSPECT_GAP)}. If that is '
                "wrong, correct the labels, or number the periods 1, 2, 3 and so on."
            )
        return periods, np.argsort(order)[codes]

    @property
    def elapsed(self) -> Floats:
        """For a trend: the labels if they are numbers that count time, else the gaps added up."""
        elapsed = np.r_[0, self.gaps.cumsum()]
        if self.labels.dtype.kind not in "iuf":
            return elapsed
        steps = np.diff(numbers := self.labels.to_numpy(float))
        count_time = steps[0] > 0 and np.allclose(steps, steps[0] * self.gaps / self.gaps[0])
        return numbers if count_time else elapsed

    def __len__(self) -> int:
        return len(self.labels)

    def __str__(self) -> str:
        first, last = map(spelled, self.labels[[0, -1]])
        uneven = f", with {self._uneven(self.gaps != 1)}" if np.any(self.gaps != 1) else ""
        return f"{len(self):,}, from {first} to {last}{uneven}"

    def _uneven(self, chosen: np.ndarray) -> str:
        ends = zip(self.gaps[chosen], self.labels[1:][chosen], strict=True)
        return listing((f"{gap:.3g} times the usual gap before {spelled(x)}" for gap, x in ends), 3)


def spelled(label: Hashable) -> str:
    """A period as text. A date has no time of day."""
    return str(label).removesuffix(" 00:00:00")


def find_period(labels: pd.Index, wanted: Any, argument: str = "time") -> int:
    """The position of a period, which may be given as text."""
    written = list(map(spelled, labels))
    if isinstance(wanted, np.datetime64):
        wanted = pd.Timestamp(wanted)
    if spelled(wanted) in written:
        return written.index(spelled(wanted))
    raise ValueError(f"`{argument}` must be one of {listing(written, 12)}; got {wanted!r}.")


def _storable(labels: pd.Index) -> pd.Index:
    """Numbers, dates or text, which a fit can hold as a coordinate."""
    if labels.inferred_type in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(labels).tz_localize(None).as_unit("ns")
    if labels.dtype.kind == "f" and (labels % 1 == 0).all():
        return labels.astype(np.int64)
    return labels if labels.dtype.kind in "iuf" else labels.map(str)
