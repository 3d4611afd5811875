"""Put the labels of periods in order, and tell how far apart they are."""

import calendar
import datetime
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from wombling_pymc._util.messages import listing, warn
from wombling_pymc._util.typing import Floats, Ints

_SUSPECT_GAP = 5  # times the usual one. A mistyped year, or 2019.4 before 2020.1, gives more.
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = re.compile(rf"(?<![a-z])({'|'.join(_MONTHS)})[a-z]*\.?")
_YEARS = range(1000, 3000)


@dataclass(frozen=True, eq=False)
class Periods:
    """The `labels` in order of time, and the `gaps` between them, of which the usual one is 1."""

    labels: pd.Index
    gaps: Floats

    @classmethod
    def of(cls, column: pd.Series) -> tuple[Self, Ints]:
        """The periods that a column holds, and the position among them of each of its rows."""
        codes, found = pd.factorize(column)
        labels = pd.Index(list(found), name=column.name, tupleize_cols=False)
        if len(labels) < 2:
            raise ValueError(
                f'"{column.name}" holds only the period {listing(labels)}. Leave out time=.'
            )
        is_ordered = getattr(column.dtype, "ordered", False)
        times = np.array(found.codes, dtype=float) if is_ordered else _times(labels)
        if times is None:
            raise ValueError(
                f'The periods in "{column.name}" have no clear order: {listing(labels)}. Write '
                "them all alike, as years, as dates such as 2020-03-31, or as 2020-03, 2020-Q1 or "
                "2020-W14. Or give the order with pd.Categorical(..., categories, ordered=True)."
            )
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


def _times(labels: pd.Index) -> Floats | None:
    """Each label's place in time, in any unit; None if that cannot be told."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.asi8.astype(float)
    labels = _storable(labels)
    if isinstance(labels, pd.DatetimeIndex):
        return _of_dates(labels)
    if labels.dtype.kind == "f":
        return labels.to_numpy() if np.isfinite(labels).all() else None
    if labels.dtype.kind in "iu":
        return _of_whole_numbers(labels.to_numpy(np.int64))
    return _of_text([label.strip().lower() for label in labels])


def _of_dates(dates: pd.DatetimeIndex) -> Floats:
    """Months differ in length, so dates that recur monthly or yearly are counted in months."""
    months = np.array(12 * dates.year + dates.month, dtype=float)
    if len(set(months)) == len(dates) and (dates.day.nunique() == 1 or dates.is_month_end.all()):
        return months
    return np.array((dates - dates.min()).total_seconds())


def _of_whole_numbers(numbers: Ints) -> Floats:
    """They may pack a date, as 202003 and 20200331 do."""
    packed = None
    if np.isin(numbers // 100, _YEARS).all():
        years, parts = np.divmod(numbers, 100)
        packed = _within_years(years, parts, "w" if parts.max() > 12 else "")
    elif np.isin(numbers // 10_000, _YEARS).all():
        packed = _of_days(numbers // 10_000, numbers // 100 % 100, numbers % 100)
    return numbers.astype(float) if packed is None else packed


def _of_text(labels: list[str]) -> Floats | None:
    """The labels must differ in their numbers alone. A month's name counts as its number."""
    has_months = all(map(_MONTH.search, labels))
    months = [_MONTHS.index(found[1]) + 1 for found in map(_MONTH.search, labels) if found]
    if has_months:
        labels = [_MONTH.sub("#", label) for label in labels]
    labels = [re.sub(r"[ t]00:00(:00)?$", "", label) for label in labels]
    patterns = {re.sub(r"\d+", "0", label) for label in labels}
    if len(patterns) > 1:
        return None
    numbers = np.array([list(map(int, re.findall(r"\d+", label))) for label in labels]).T
    if len(numbers) == 1 and not has_months:
        return _of_whole_numbers(numbers[0])
    dated = [k for k, row in enumerate(numbers) if np.isin(row, _YEARS).all()]
    if not dated:
        return None
    years = numbers[dated[0]]
    rest = [*[np.array(months)] * has_months, *np.delete(numbers, dated[0], axis=0)]
    letters = re.sub(r"[^a-z]", "", patterns.pop())
    if len(rest) == 1:
        spans = None if has_months or letters[:1] in set("qwhsm") else _of_spans(years, rest[0])
        return _within_years(years, rest[0], letters) if spans is None else spans
    if len(rest) == 2:
        month_first = has_months or dated[0] == 0
        return _of_days(years, *rest) if month_first else _of_days_either_way(years, *rest)
    return None


def _of_spans(first: Ints, last: Ints) -> Floats | None:
    """The middles of spans of years, such as 1974-78, 1999/00 and 2001-2005."""
    lengths = np.where(last < 100, (last - first) % 100, last - first)
    longest = 30  # beyond this, the 01 of 2019-01 is a month and not the year 2101
    are_spans = len(set(first)) == len(first) and ((lengths >= 0) & (lengths <= longest)).all()
    # 2000-06 and 2001-06 end alike, so they are months.
    return first + lengths / 2 if are_spans and len(set(last)) == len(last) else None


def _within_years(years: Ints, parts: Ints, letters: str) -> Floats | None:
    """Of weeks, quarters or halves, if the label has such a letter, and else of months."""
    if "w" in letters or parts.max() > 12:
        if parts.min() < 1 or parts.max() > 53:
            return None
        # A year has the 53rd week if the data have it, or else if the ISO calendar does.
        span = range(years.min(), years.max())
        weeks = [max(_iso_weeks(year), parts[years == year].max(initial=0)) for year in span]
        return np.cumsum([0, *weeks])[years - years.min()] + parts.astype(float)
    to_a_year = 4 if "q" in letters else 2 if letters[:1] in ("h", "s") else 12
    fits = parts.min() >= 1 and parts.max() <= to_a_year
    return to_a_year * years + parts.astype(float) if fits else None


def _iso_weeks(year: int) -> int:
    return datetime.date(year, 12, 28).isocalendar().week


def _of_days(years: Ints, months: Ints, days: Ints) -> Floats | None:
    dates = list(zip(years.tolist(), months.tolist(), days.tolist(), strict=True))
    if not all(1 <= m <= 12 and 1 <= d <= calendar.monthrange(y, m)[1] for y, m, d in dates):
        return None
    return _of_dates(pd.DatetimeIndex([datetime.date(*date) for date in dates]))


def _of_days_either_way(years: Ints, first: Ints, second: Ints) -> Floats | None:
    """03/04/2020 may be in March or in April. A number that never changes is the day."""
    readings = [(first, second), (second, first)]
    if len(possible := [pair for pair in readings if _of_days(years, *pair) is not None]) > 1:
        possible = [(months, days) for months, days in possible if not np.ptp(days)][:1]
    return _of_days(years, *possible[0]) if possible else None
