"""What the text in a cell says: a number, nothing, a range of counts, or that it is withheld."""

import math
import re

_FULL_WIDTH = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_PLAIN = _FULL_WIDTH | {0x2264: "<=", 0x2265: ">=", 0x2212: "-"}
_MISSING = {"", ".", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null", "none", "missing"}
_MISSING |= {"not available", "not applicable", "no data"}
_WITHHELD = re.compile(
    r"[\[(]?(\*+|[cdsx^~]|n\.?p\.?|dsu|supp\w*\.?|censored|confidential|masked|withheld)[\])]?"
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_RANGE = re.compile(r"\[?(\d+) ?(?:[-\u2013\u2014]|to|\.\.) ?(\d+)\]?")
_BOUND = re.compile(r"(<=?|>=?|less than|fewer than|under|more than|over) ?(\d+)")


def tidy(cell: object) -> str:
    """The text of a cell in lower case, with single spaces and plain signs."""
    return " ".join(str(cell).translate(_PLAIN).casefold().split())


def is_missing(text: str) -> bool:
    """Whether tidy text says that there is no value."""
    return text in _MISSING


def is_withheld(text: str) -> bool:
    """Whether tidy text says that a count is suppressed, without giving its range."""
    return _WITHHELD.fullmatch(text) is not None


def is_censored(text: str) -> bool:
    """Whether tidy text hides a count, with or without giving its range."""
    return is_withheld(text) or interval(text) is not None


def number(text: str) -> float | None:
    """The number in tidy text, NaN if it is missing, and None if it says something else."""
    if is_missing(text):
        return math.nan
    return float(text) if _NUMBER.fullmatch(text) else None


def interval(text: str) -> tuple[float, float] | None:
    """The least and the most that a count written like ``<5``, ``1-9`` or ``10+`` can be."""
    if match := _RANGE.fullmatch(text):
        return float(match[1]), float(match[2])
    if text.endswith("+") and text[:-1].isdecimal():
        return float(text[:-1]), math.inf
    if match := _BOUND.fullmatch(text):
        limit = float(match[2])
        strict = not match[1].endswith("=")
        above = match[1] in (">", ">=", "more than", "over")
        return (limit + strict, math.inf) if above else (0.0, limit - strict)
    return None
