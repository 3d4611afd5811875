"""Tell where in time each label of a period lies, if there is only one way to read them all."""

import calendar
import datetime
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats, Ints

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = re.compile(rf"(?<![a-z])({'|'.join(_MONTHS)})[a-z]*\.?")
_TIME_OF_DAY = re.compile(r"\d{4}-\d\d-\d\d[t ]\d\d:\d\d.*")
_YEARS = range(1000, 3000)
_LONGEST_SPAN = 30  # years. Beyond this, the 01 of 2019-01 is a month and not the year 2101.
_PARTS = {"q": 4, "h": 2, "s": 2, "m": 12}  # to a year, by the letter that marks them
_PACKINGS: dict[int, list[tuple[int, ...]]]
_PACKINGS = {5: [(4, 1)], 6: [(4, 2), (2, 4)], 8: [(4, 2, 2), (2, 2, 4), (4, 4)]}


class Reading(NamedTuple):
    """Each label's place in time, in any unit, and why that cannot be used, if it cannot."""

    times: Floats
    fault: str = ""

    @property
    def gaps(self) -> Floats:
        """From one period to the next, over the smallest."""
        gaps = np.diff(np.unique(self.times))
        return np.round(gaps / gaps.min(initial=np.inf), 6)


def times_of(labels: pd.Index, pattern: str | None = None) -> Floats:
    """By a ``strptime`` pattern, or else by the one reading that fits."""
    readings = [_by_pattern(labels, pattern)] if pattern else list(_readings(labels))
    if len({(tuple(np.argsort(one.times)), bool(one.fault)) for one in readings}) == 1:
        # They agree on the order. If they differ on the gaps, even ones settle it.
        even = [one for one in readings if (one.gaps == 1).all()]
        if even or len({tuple(one.gaps) for one in readings}) == 1:
            times, fault = (even or readings)[0]
            if fault:
                raise ValueError(f'In "{labels.name}", {fault}')
            return times
    problem = "can be read in more than one way, and so " * bool(readings)
    raise ValueError(
        f'The periods in "{labels.name}" {problem}have no clear order and spacing: '
        f'{listing(labels)}. Say how they are written, as in time_format="%d/%m/%Y". Or write them '
        "all as years, as dates such as 2020-03-31, or as 2020-03, 2020-Q1 or 2020-W14. Or give "
        "the order with pd.Categorical(..., categories, ordered=True)."
    )


def _by_pattern(labels: pd.Index, pattern: str) -> Reading:
    text = [str(label).strip() for label in labels]
    if all(map(str.isdecimal, text)):  # as a number, a date loses its leading zero
        width = len(datetime.date(2000, 1, 1).strftime(pattern))
        text = [label.zfill(width) for label in text]
    # strptime passes over a week that has no day. Thursday is in its year under every numbering.
    day = "|%w" * bool(re.search("%[UWV]", pattern) and not re.search("%[aAuw]", pattern))
    dates = []
    for label in text:
        try:
            dates.append(datetime.datetime.strptime(label + "|4" * bool(day), pattern + day))
        except ValueError as error:
            raise ValueError(
                f'The period "{label}" in "{labels.name}" does not fit time_format="{pattern}".'
            ) from error
    return _of_dates(pd.DatetimeIndex(dates))


def _readings(labels: pd.Index) -> Iterator[Reading]:
    if isinstance(labels, pd.DatetimeIndex):
        yield _of_dates(labels)
    elif labels.dtype.kind == "f":
        yield from _of_decimals(labels.to_numpy())
    elif labels.dtype.kind in "iu" and labels.min() < 0:
        yield Reading(labels.to_numpy(float))
    else:
        yield from _of_text([str(label).strip().lower() for label in labels])


def _of_dates(dates: pd.DatetimeIndex) -> Reading:
    """Months differ in length, so dates that recur monthly or yearly are counted in months."""
    months = np.array(12 * dates.year + dates.month, dtype=float)
    if len(set(months)) == len(dates) and (dates.day.nunique() == 1 or dates.is_month_end.all()):
        return Reading(months)
    return Reading(np.array((dates - dates.min()).total_seconds()))


def _of_decimals(numbers: Floats) -> Iterator[Reading]:
    """2019.5 may be a number, or a month as 2019.05 and 5.2019 are."""
    if np.isfinite(numbers).all():
        yield Reading(numbers)
        for digits in (1, 2, 4):
            if np.allclose(numbers, numbers.round(digits), rtol=0, atol=1e-9):
                yield from _of_text([f"{number:.{digits}f}" for number in numbers])


def _of_text(labels: list[str]) -> Iterator[Reading]:
    """The labels must differ in their numbers alone. A month's name counts as its number."""
    if all(map(_TIME_OF_DAY.fullmatch, labels)):
        with suppress(ValueError):  # each is a time on its own clock, whatever its zone
            yield _of_dates(pd.DatetimeIndex([label[:19].upper() for label in labels]))
        return
    names = [found[1] for found in map(_MONTH.search, labels) if found]
    months = np.array([_MONTHS.index(name) + 1 for name in names])
    has_months = len(names) == len(labels)
    labels = [_MONTH.sub("#", label) for label in labels] if has_months else labels
    patterns = {re.sub(r"\d+", "0", label) for label in labels}
    if len(patterns) > 1:
        return
    pattern = patterns.pop()
    fields = [list(field) for field in zip(*(re.findall(r"\d+", x) for x in labels), strict=True)]
    if has_months:
        if not re.search("0[/-]0", pattern):  # a year such as 2019/20 may start in any month
            yield from _of_calendar(fields, "m", months)
    elif len(fields) == 1:
        yield from _of_one_number(fields[0], pattern)
    else:
        yield from _of_calendar(fields, _letter(pattern))


def _letter(pattern: str) -> str:
    """That of a week, quarter, half or month, as in 2020-Q1 or "week 3, 2020". Else empty."""
    marks = {"w": "w|wk|week", "q": "q|qtr|quarter", "h": "h|half", "s": "s", "m": "m|month"}
    words = re.findall("[a-z]+", pattern)
    found = (key for key, mark in marks.items() if any(re.fullmatch(mark, x) for x in words))
    return next(found, "")


def _of_one_number(digits: list[str], pattern: str) -> Iterator[Reading]:
    numbers = np.array(list(map(int, digits)), dtype=float)
    plain = Reading(numbers)
    width = max(map(len, digits))
    if np.isin(numbers, _YEARS).all():
        yield plain
    elif width > 4:  # it may pack a date, as 202003 and 31032020 do
        packed = [x for size in {width, width + width % 2} for x in _of_packed(digits, size)]
        yield from packed or [plain] * bool((plain.gaps == 1).all())
    elif pattern.endswith("0"):  # "3 years ago" counts backwards
        yield plain
        if pattern.endswith("-0"):  # the dash of "t-3" may be a minus
            yield Reading(-numbers)
        century = 10**width
        if width in (2, 4) and np.diff(np.sort(numbers)).max(initial=0) > century / 2:
            yield Reading(np.where(numbers < century / 2, numbers + century, numbers))  # 99, 00


def _of_packed(digits: list[str], width: int) -> Iterator[Reading]:
    for sizes in _PACKINGS.get(width, []):
        ends = np.cumsum(sizes)
        parts = zip(ends - sizes, ends, strict=True)
        fields = [[x.zfill(width)[start:end] for x in digits] for start, end in parts]
        # Nobody packs a week before its year, and 202011 would be one: week 20 of 2011.
        yield from _of_calendar(fields, "q" if width == 5 else "m" * (sizes == (2, 4)))


def _of_calendar(fields: list[list[str]], letter: str, *months: Ints) -> Iterator[Reading]:
    """A year, first or last, beside one or two other numbers."""
    numbers = [np.array(list(map(int, field))) for field in fields]
    dated = [k for k, row in enumerate(numbers) if np.isin(row, _YEARS).all()]
    if not dated:
        return
    first = dated[0]
    years = numbers.pop(first)
    rest = [*months, *numbers]
    if len(rest) == 2 and letter in ("q", "h") and first < len(numbers):
        if ((numbers[first] - years) % 100 == 1).all():  # the quarters of 2019/20 count from 1
            yield from _within_years(years, numbers[1 - first], letter)
    elif len(rest) == 2 and (months or not letter):
        for month, day in [rest] if months or first == 0 else [rest, rest[::-1]]:
            with suppress(ValueError):
                days = zip(years.tolist(), month.tolist(), day.tolist(), strict=True)
                yield _of_dates(pd.DatetimeIndex([datetime.date(*date) for date in days]))
    elif len(rest) == 1 and letter:
        yield from _within_years(years, rest[0], letter)
    elif len(rest) == 1:
        is_padded = min(map(len, fields[1 - first])) > 1
        spans = list(_of_spans(years, rest[0])) if first == 0 and is_padded else []
        yield from spans
        for unit in "m" if spans else "w" if rest[0].max() > 12 else "m" if is_padded else "mqh":
            yield from _within_years(years, rest[0], unit)


def _of_spans(first: Ints, last: Ints) -> Iterator[Reading]:
    """The middles of spans of years, such as 1974-78, 1999/00 and 2001-2005."""
    lengths = np.where(last < 100, (last - first) % 100, last - first)
    are_spans = ((lengths >= 0) & (lengths <= _LONGEST_SPAN)).all()
    # Labels that start or end alike, as 2000-06 and 2001-06 do, may be months.
    may_be_months = min(len(set(first)), len(set(last))) < len(first) and last.max() < 100
    if are_spans and not may_be_months:
        starts, ends = (years[np.argsort(first)] for years in (first, first + lengths))
        fault = (
            "the spans of years overlap, so a case counts in several, and intervals would be too "
            "narrow. Keep only spans that follow each other, or use single years."
        )
        # The year in which one span ends may start the next, as with winters.
        yield Reading(first + lengths / 2, fault * bool((starts[1:] < ends[:-1]).any()))


def _within_years(years: Ints, parts: Ints, letter: str) -> Iterator[Reading]:
    if parts.min() < 1 or parts.max() > _PARTS.get(letter, 53):
        return
    if letter != "w":
        yield Reading(_PARTS[letter] * years + parts.astype(float))
        return
    # A year has the 53rd week if the data have it, or else if the ISO calendar does.
    span = range(years.min(), years.max())
    weeks = [max(_iso_weeks(year), parts[years == year].max(initial=0)) for year in span]
    times = np.cumsum([0, *weeks])[years - years.min()] + parts.astype(float)
    false = [year for year in years[parts == 53].tolist() if not _may_have_week_53(year)]
    fault = f"{listing(false)} has no week 53. Those days may belong to the year before or after."
    yield Reading(times, fault * bool(false))


def _iso_weeks(year: int) -> int:
    return datetime.date(year, 12, 28).isocalendar().week


def _may_have_week_53(year: int) -> bool:
    """ISO's weeks start on a Monday, and the MMWR's on a Sunday. The fourth day decides."""
    ends = {calendar.weekday(year, 1, 1), calendar.weekday(year, 12, 31)}
    return bool(ends & {calendar.WEDNESDAY, calendar.THURSDAY})
