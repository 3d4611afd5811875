"""What the text in a cell says: a number, nothing, a range of counts, or that it is withheld."""

import math
import re

_FULL_WIDTH = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_PLAIN = _FULL_WIDTH | {0x2264: "<=", 0x2265: ">=", 0x2212: "-", 0x2026: "..."}

MISSING = "missing"
WITHHELD = "suppressed"
ZERO = "0"
UNCLEAR = "unclear"

_BLANKS = {"", ".", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null", "none", "missing"}
_BLANKS |= {"not available", "not applicable", "no data"}

_BY_OFFICE = {
    "CDC": {MISSING: ["unreliable"], WITHHELD: ["suppressed", "dsu"]},
    "NCI": {MISSING: ["¶", "¶¶", "¶¶¶", "data not available"]},
    "Census Bureau": {MISSING: ["n", "(x)", "(na)"], WITHHELD: ["(d)", "(s)"]},
    "Eurostat": {
        MISSING: [":", ": z", ": u", ": m", ": @z", ":z"],
        WITHHELD: [": c", ": @c", ":c"],
    },
    "ONS": {MISSING: ["[x]", "[z]", "[u]"], WITHHELD: ["[c]"], ZERO: ["[w]"]},
    "Statistics Canada": {MISSING: ["..", "...", "f"], WITHHELD: ["x"], ZERO: ["0s"]},
    "INE": {MISSING: [".", ".."], WITHHELD: ["(*)"]},
    # A dash is zero at DATASUS, and "no estimate" at the Census Bureau.
    "DATASUS": {MISSING: ["..."], UNCLEAR: ["-", "--", "\u2013", "\u2014"]},
}
_MARKS = {
    mark: meaning
    for office in _BY_OFFICE.values()
    for meaning, marks in office.items()
    for mark in marks
}
_WITHHELD = re.compile(
    r"[\[(]?(\*+|[cdsx^~]|n\.?p\.?|supp\w*\.?|censored|confidential|masked|withheld)[\])]?"
)

CENSUS_NO_VALUE = [-111_111_111 * digit for digit in (2, 3, 5, 6, 8, 9)]
"""What the Census Bureau's API gives for an estimate or a margin that does not exist."""

# Letters for provisional, estimated, revised and so on. No k, m or t, which may be multipliers.
_FLAGS = r"[a-fnprsu]{1,3}|unreliable|provisional|estimated|revised|note \d+"
_REMARK = re.compile(
    rf"(?<=[\d%+])( ({_FLAGS})|( ?[\[(]({_FLAGS})[\])])+| ?[*\u1d31\u2020\u2021\u00a7\u00b6#^]+)$"
)
_UNDETECTED = re.compile(r"[\d.,]+ U")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_COUNT = r"(\d+|[1-9]\d{0,2}(?:,\d{3})+)"
_RANGE = re.compile(rf"\[?{_COUNT} ?(?:[-\u2013\u2014]|to|\.\.) ?{_COUNT}\]?")
_BOUND = re.compile(rf"(<=?|>=?|less than|fewer than|under|more than|over) ?{_COUNT}")
_OR_BEYOND = re.compile(rf"{_COUNT} ?(\+|(?:or|and) (?:more|over)|(?:or|and) (fewer|less|under))")


def tidy(cell: object) -> str:
    """The text of a cell in lower case, with single spaces and plain signs."""
    text = " ".join(str(cell).translate(_PLAIN).split())
    # In capitals, U is a laboratory's sign for a value somewhere below this one, and no mere flag.
    return (text[:-1] + "or less, undetected" if _UNDETECTED.fullmatch(text) else text).casefold()


def is_missing(text: str) -> bool:
    """Whether tidy text says that there is no value, in a column of any kind."""
    return text in _BLANKS


def meaning(text: str) -> str | None:
    """What tidy text stands for among numbers, if it is a mark. Elsewhere "F" may be a category."""
    if is_missing(text):
        return MISSING
    return _MARKS.get(text) or (WITHHELD if _WITHHELD.fullmatch(text) else None)


def is_censored(text: str) -> bool:
    """Whether tidy text hides a count, with or without giving its range."""
    return meaning(text) == WITHHELD or interval(text) is not None


def without_remark(text: str) -> str:
    """Tidy text less a flag or a footnote's sign after a number, as in "12 p" or "35*"."""
    return _REMARK.sub("", text)


def number(text: str) -> float | None:
    """The number in tidy text, NaN if it is missing, and None if it says something else."""
    if is_missing(text):
        return math.nan
    return float(text) if _NUMBER.fullmatch(text) else None


def interval(text: str) -> tuple[float, float] | None:
    """The least and the most that a count written like ``<5``, ``1-9`` or ``10+`` can be."""
    text = without_remark(text)
    if match := _RANGE.fullmatch(text):
        return _count(match[1]), _count(match[2])
    if match := _OR_BEYOND.fullmatch(text):
        return (0.0, _count(match[1])) if match[3] else (_count(match[1]), math.inf)
    if match := _BOUND.fullmatch(text):
        limit = _count(match[2])
        strict = not match[1].endswith("=")
        above = match[1] in (">", ">=", "more than", "over")
        return (limit + strict, math.inf) if above else (0.0, limit - strict)
    return None


def count_range(
    text: str, suppressed: tuple[float, float] | None, has_zeros: bool
) -> tuple[float, float] | None:
    """As `interval`, given the range of a suppressed count and whether the column shows zeros."""
    if meaning(text) == WITHHELD:
        return suppressed
    ends = interval(text)
    least = int(has_zeros) if suppressed is None else suppressed[0]
    # Where zeros are published, "<5" hides only 1 to 4.
    if ends and ends[0] == 0 and ends[1] >= least and not text.lstrip("[").startswith("0"):
        return least, ends[1]
    return ends


def _count(digits: str) -> float:
    return float(digits.replace(",", ""))


def as_cell(given: object) -> object:
    """What a user says that a mark means, as a cell: a number, None, a range or "suppressed"."""
    if isinstance(given, tuple | list) and len(given) == 2:
        cell = f"{given[0]}+" if given[1] == math.inf else f"{given[0]}-{given[1]}"
    else:
        cell = "" if given is None else str(given)
    if number(tidy(cell)) is None and not is_censored(tidy(cell)):
        raise ValueError(
            f"A mark or an omitted row cannot stand for {given!r}. Give a number, None for "
            'missing, a range of counts such as (1, 9), or "suppressed".'
        )
    return cell
