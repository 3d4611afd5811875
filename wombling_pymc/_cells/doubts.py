"""Refuse numbers that a model can take, but that are probably not what the user meant."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import kl_div, softmax

from wombling_pymc._util.messages import listing
from wombling_pymc._util.trust import refuse
from wombling_pymc._util.typing import Bools, Floats

# What agencies write for "no value": 99, 999.9, 8888, -9, -666666666, and the least 16-bit integer.
_PLACEHOLDER = re.compile(r"-?99+(\.9+)?|-9|7777+|8888+|-(\d)\2\2+|-3276[78]")
_NO_DATA = 1e30  # rasters mark an empty cell with the largest float, 3.4e38
_SHORT = 100  # below this a true value often looks like a placeholder, so it must lie further out
_SHORT_GAP = 5  # ranges of the other values; a longer placeholder needs a gap of one range

_FAR = 10  # reference rates from another place or time seldom miss the total by this factor
_NEAR = 2  # totals within this factor of each other agree roughly
_STANDARDISED = 1.25  # totals within this factor agree as well as standardisation makes them
_LARGEST_LOG = 25  # the log of the world's population is 23
_CLEAR_GAIN = 20  # a fall in deviance that chance does not give


def placeholders(values: Floats) -> Bools:
    """Where a number looks like a mark for "no value", and lies apart from the other values."""
    distinct = np.unique(values[np.isfinite(values)])
    # Most measurements have more decimals than any mark, and need not be spelled out.
    marks = np.isclose(distinct, distinct.round(2), rtol=1e-7, atol=0)
    marks[marks] = [_looks_like_placeholder(value) for value in distinct[marks].tolist()]
    rest = distinct[~marks]
    if not len(rest):
        return np.zeros(values.shape, dtype=bool)
    suspects = distinct[marks]
    gap = np.maximum(rest.min() - suspects, suspects - rest.max())
    far = gap > np.ptp(rest) * np.where(np.abs(suspects) < _SHORT, _SHORT_GAP, 1)
    wrong_sign = (suspects <= -99) & (rest.min() >= 0)
    return np.isin(values, suspects[far | wrong_sign])


def _looks_like_placeholder(value: float) -> bool:
    # Single precision keeps only seven digits of a mark such as 999.9.
    text = f"{value:.0f}" if value.is_integer() else f"{value:.7g}"
    return abs(value) > _NO_DATA or _PLACEHOLDER.fullmatch(text) is not None


def refuse_placeholders(name: str, values: Floats, places: Callable[[Bools], str]) -> None:
    """Such as -999. `places` names the areas or borders of the chosen values."""
    if (found := placeholders(values)).any():
        marks = listing(f"{mark:.12g}" for mark in np.unique(values[found]))
        refuse(
            name,
            f'"{name}" is {marks} in {places(found)}, far from its other values. That looks like '
            'a placeholder for "no value". Put in the true value, or say that it is missing when '
            f"you read the table, as in marks={{{marks.split(',')[0]}: None}}.",
        )


def in_areas(ids: pd.Index) -> Callable[[Bools], str]:
    """The `places` of values that each belong to an area."""
    return lambda chosen: listing(ids[chosen].unique())


def check_scale(outcome: str, expected: str, low: Floats, high: Floats, base: Floats) -> None:
    """Refuse expected counts `base` that look like a population, a rate or a log."""
    used = ~np.isnan(low) & (base > 0)
    exact = used & (low == high)
    least = low[used].sum()
    total = base[used].sum()
    if least == 0:  # nothing shows what size the expected counts should have
        return
    shown = f"{total:,.0f}" if total >= 1 else f"{total:.2g}"
    totals = f'"{expected}" adds up to {shown} for {least:,.0f} cases in "{outcome}"'
    if _is_log(low[exact], base[exact]):
        refuse(
            expected,
            f"{totals}, and its exponential follows the cases better. It looks like a log, as an "
            "offset is in other programs. Give the expected counts themselves, without the log.",
        )
    elif total > _FAR * _with_chance(high[used].sum()):
        refuse(
            expected,
            f"{totals}, so the relative risks are far below 1. If it is a population, work out "
            "expected counts from it with wp.expected_counts (--population on the command line), "
            'or give family="binomial" to a model that takes it.',
        )
    elif least > _FAR * _with_chance(total):
        refuse(
            expected,
            f"{totals}, so the relative risks are far above 1. If it is a rate or a log, give "
            "expected counts in its place: wp.expected_counts works them out from populations.",
        )


def _with_chance(mean: float) -> float:
    """A Poisson mean plus about two standard deviations, since a few cases prove little."""
    return (np.sqrt(mean) + 1) ** 2


def _is_log(counts: Floats, base: Floats) -> bool:
    """Whether exp(base) matches the counts, in total or in proportion, where `base` does not."""
    cases = counts.sum()
    if cases == 0 or base.max() > _LARGEST_LOG:
        return False
    miss = _factor(base.sum(), cases)
    miss_as_log = _factor(np.exp(base).sum(), cases)
    if (miss > _NEAR and miss_as_log < _STANDARDISED) or (miss > 2 * _NEAR and miss_as_log < _NEAR):
        return True
    # The log of a population misses the total either way, but still shares out the cases.
    as_given = 2 * kl_div(counts, cases * base / base.sum()).sum()
    as_log = 2 * kl_div(counts, cases * softmax(base)).sum()
    return bool(miss > _STANDARDISED and as_given - as_log > max(as_log, _CLEAR_GAIN))


def _factor(first: float, second: float) -> float:
    return max(first / second, second / first)
