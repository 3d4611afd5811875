"""Tell codes that are written in digits, such as "03", from measurements that arrive as text."""

import re

import pandas as pd

from wombling_pymc._cells import cell_text

_CODE = re.compile(r"\d+[a-z]?")  # a letter may follow, as in the French department 2A
_LEADING_ZERO = re.compile(r"0\d")


def most_categories(n_rows: int) -> float:
    """The most values that a column of categories has: with more, few of them recur."""
    return max(n_rows / 2, 3)


def are_codes(cells: pd.Series) -> bool:
    """Whether text holds codes for certain: they recur, and some start with a zero."""
    labels = _labels(cells)
    recur = len(labels) <= most_categories(len(cells))
    return recur and any(map(_LEADING_ZERO.match, labels)) and all(map(_CODE.fullmatch, labels))


def may_be_codes(cells: pd.Series) -> bool:
    """Whether text that reads as numbers could as well be codes, which a slope would misread."""
    labels = _labels(cells)
    if any(map(_LEADING_ZERO.match, labels)):
        return True
    if len(labels) < 2 or not all(label.isdecimal() for label in labels):
        return False
    values = [int(label) for label in labels]
    is_indicator = max(values) - min(values) == 1  # then the two readings are the same model
    return (
        len(labels) <= most_categories(cells.count())
        and len(labels) < len(cells)
        and not is_indicator
    )


def _labels(cells: pd.Series) -> set[str]:
    """The distinct values of a column that holds text, and none for a column of numbers."""
    if pd.api.types.is_numeric_dtype(cells) or not any(isinstance(cell, str) for cell in cells):
        return set()
    return {
        label for label in map(cell_text.tidy, cells.dropna()) if not cell_text.is_missing(label)
    }
