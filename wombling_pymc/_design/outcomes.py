"""Read an outcome and its exposure, as a family needs them."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wombling_pymc._cells import doubts
from wombling_pymc._design import columns
from wombling_pymc._design.cells import Rows
from wombling_pymc._families import Family, KnownErrors
from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.typing import Floats

Columns: TypeAlias = str | Sequence[str]

_EXACT = 1e-4
"""Of the outcome's sd. A smaller standard error changes no result, but spoils the arithmetic."""


def column_names(given: Columns, argument: str) -> list[str]:
    """One column's name or several, as a list."""
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple | pd.Index | np.ndarray) or not all(
        isinstance(n, str) for n in names
    ):
        raise TypeError(
            f"{argument} must be the name of a column, or a list of names. Add values to the map "
            "with areas.with_columns(name=values)."
        )
    if not len(names):
        raise ValueError(f"{argument} is an empty list. Name at least one column.")
    return list(names)


def exposure_columns(names: list[str], expected: Columns | None) -> Sequence[Any]:
    """The column that goes with each of these outcomes, or None for each."""
    if expected is None or isinstance(expected, str):
        return [expected] * len(names)
    if len(exposures := column_names(expected, "expected")) != len(names):
        raise ValueError(
            f"You gave {counted(len(names), 'outcome')} but {counted(len(exposures), 'column')} of "
            "expected counts or standard errors. Give one for each outcome, in the same order; or "
            "one for all, without a list."
        )
    return exposures


def read_outcome(areas: Rows, outcome: str, beside: str | None, family: Family) -> Floats:
    """The least and the most that each value can be (NaN if missing), and its exposure.

    `beside` is the column of expected counts, of numbers at risk, or of standard errors.
    """
    if not family.is_count:
        return _measurements(areas, outcome, beside, isinstance(family, KnownErrors))
    low, high = columns.count_bounds(areas, outcome)
    if (huge := low >= 2**31).any():
        raise ValueError(
            f'"{outcome}" has counts above two billion, which PyMC cannot hold: '
            f'{listing(areas.ids[huge])}. Model their log ratio with family="gaussian".'
        )
    if family.takes_expected:
        exposure = _expected(areas, outcome, beside, low, high)
    else:
        exposure = _trials(areas, outcome, beside, low)
    return np.array([low, np.minimum(high, family.most(exposure)), exposure])


def _measurements(areas: Rows, outcome: str, beside: str | None, has_errors: bool) -> Floats:
    if beside is not None and not has_errors:
        raise ValueError("A Gaussian outcome has no expected counts. Leave out expected=.")
    values = columns.numbers(areas, outcome, missing=True)
    if len(np.unique(values[~np.isnan(values)])) < 2:
        raise ValueError(f'"{outcome}" does not vary between areas, so it has no boundaries.')
    if beside is None:
        return np.array([values, values, np.ones(len(areas))])
    errors = columns.numbers(areas, beside, missing=True)
    errors = np.where(errors > 0, errors, np.nan)
    lacking = np.isnan(errors) & ~np.isnan(values)
    advice = "Give one, or leave the estimate empty. For an exact value, give a very small one."
    columns.refuse_rows(areas, lacking, f'no positive standard error in "{beside}"', advice)
    errors = np.maximum(errors, _EXACT * np.nanstd(values))
    return np.array([values, values, np.nan_to_num(errors**-2.0)])


def _expected(areas: Rows, outcome: str, column: str | None, low: Floats, high: Floats) -> Floats:
    if column is None:
        raise ValueError(
            f'"{outcome}" has no expected counts, so large areas would look risky. Give '
            "expected=; wp.expected_counts computes them from populations. If all areas are of "
            "one size, give a column that holds the mean count."
        )
    expected = columns.check_expected(areas, outcome, column, low)
    doubts.check_scale(outcome, column, low, high, expected)
    return expected


def _trials(areas: Rows, outcome: str, column: str | None, low: Floats) -> Floats:
    if column is None:
        raise ValueError(
            "A binomial outcome needs the number at risk: name its column as expected=."
        )
    trials = columns.check_expected(areas, outcome, column, low)
    advice = "For a binomial outcome, expected= is the number at risk."
    fractional = np.abs(trials - trials.round()) > 1e-8
    columns.refuse_rows(areas, fractional, f'a fractional number at risk in "{column}"', advice)
    fault = f'more cases in "{outcome}" than people at risk in "{column}"'
    columns.refuse_rows(areas, low > trials, fault, advice)
    return trials
