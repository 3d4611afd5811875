"""Find a table's header, which may lie below titles, take several lines, or be absent."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import islice, pairwise
from typing import TypeAlias

from wombling_pymc._util.messages import listing, warn
from wombling_pymc.geography.labels import columns_like
from wombling_pymc.io.body import SAMPLE, YEAR, filled, is_numeric, is_word, numeric_columns
from wombling_pymc.io.text import Rows

Header: TypeAlias = int | Sequence[str] | None
"""The header's line, or the columns' names for a file without one."""

_DEEPEST_HEADER = 100
_ADVICE = "Name the columns in their order with header=, or give header= the header's line."


def find_header(
    rows: Rows, id: str | None, header: Header, name: str
) -> tuple[list[str], list[list], int]:
    """The columns' names, which may be empty, the header's rows, and the line above the data.

    `rows` are those of the file `name` that are not empty.
    """
    if header is not None and not isinstance(header, int):
        # Notes above the data have no number, and fewer cells than there are names.
        starts = (
            k for k, row in rows.items() if len(row) >= len(header) or any(map(is_numeric, row))
        )
        top = next(starts, 1) - 1
        below = list(islice((row for line, row in rows.items() if line > top), SAMPLE))
        names = _given_names(header, below, name)
        return names, [names], top
    top = _header_line(rows, id) if header is None else header
    if top not in rows:
        where = "" if header is None else f" on line {header}"
        raise ValueError(f"{name} has no rows of data below a header{where}.")
    below = list(islice((row for line, row in rows.items() if line > top), SAMPLE))
    names = _words(rows[top])
    if header is None and not (id and columns_like(names, id)) and _is_data(names, below):
        if id is not None:
            raise ValueError(f'{name} has no header, and so no column "{id}". {_ADVICE}')
        if all(map(is_numeric, filter(None, names))):
            warn(f"{name} has no header, so its columns are numbered. {_ADVICE}")
            return [""] * len(names), [[None] * len(names)], top - 1
        raise ValueError(f"Line {top} of {name} may be its header, but looks like data. {_ADVICE}")
    return *_whole_header(rows, top, below, name), top


def _words(row: list) -> list[str]:
    return [" ".join(str(cell).split()) for cell in row]


def _given_names(header: Sequence[str], rows: list[list], name: str) -> list[str]:
    if isinstance(header, str):
        raise TypeError("header is the number of a line, or a list of the columns' names.")
    names = list(map(str, header))
    if rows and (width := min(map(filled, rows))) > len(names):
        raise ValueError(f"{name} has {width} columns, but header= names {len(names)}.")
    numeric = numeric_columns(rows)
    tops = (cell for k in numeric for cell in rows[0][k : k + 1])
    if numeric and rows[0] != names and all(map(is_word, tops)):
        raise ValueError(f"{name} has a header, which header= makes a row of data. Leave that out.")
    return names


def _header_line(rows: Rows, id: str | None) -> int:
    """The fullest row that names the ids, or else the first that is as full as the data."""
    top = list(islice(rows.items(), _DEEPEST_HEADER))
    wide = [(line, row) for line, row in top if filled(row) > 1] or top
    if named := [line for line, row in wide if id is not None and _names_ids(row, id)]:
        return max(named, key=lambda line: filled(rows[line]))
    if not wide:
        return 0
    usual = Counter(filled(row) for _, row in wide).most_common(1)[0][0]
    full = [(line, row) for line, row in wide if filled(row) >= usual - 1]
    first = next((k for k, (_, row) in enumerate(full) if any(map(is_numeric, row))), 0)
    # Of equally full rows the last is the header, unless it describes the codes in the one before.
    line, row = max(full[: max(first, 1)], key=lambda item: (filled(item[1]), item[0]))
    upper = rows.get(line - 1, [])
    are_codes = " " not in "".join(_words(upper)) and not any(map(is_numeric, upper))
    return line - 1 if are_codes and filled(upper) == filled(row) > 2 else line


def _names_ids(row: list, id: str) -> bool:
    texts = [cell for cell in row if isinstance(cell, str) and not cell[:1].isdigit()]  # for speed
    return id in row or bool(columns_like(texts, id))


def _is_data(names: list[str], below: list[list]) -> bool:
    """Whether a row has numbers just where later ones do, and they are no years or ages."""
    numbers = [k for k, cell in enumerate(names[:SAMPLE]) if is_numeric(cell)]
    if not numbers or numbers != numeric_columns(below):
        return False
    cells = [names[k] for k in numbers]
    are_whole = all(cell.isdecimal() and (cell == "0" or cell[0] != "0") for cell in cells)
    steps = {int(b) - int(a) for a, b in pairwise(cells)} if are_whole else {0}
    are_ages = len(steps) == 1 and 0 < min(steps) <= 10
    return not are_ages and not all(map(YEAR.fullmatch, cells))


def _whole_header(
    rows: Rows, top: int, below: list[list], name: str
) -> tuple[list[str], list[list]]:
    """The columns' names, and the header's rows from `top` down."""
    lines = [rows[top]]
    for k, row in enumerate(below[:2]):
        if (k and row[0] != "") or not _holds_labels(row, _words(lines[-1]), below[k + 1 :]):
            break
        lines.append(row)
    names = reduce(_joined, map(_words, reversed(lines)))
    while _spans(above := _words(rows.get(top - 1, [])), names):
        names = _completed(names, above)
        top -= 1
    written = {cell for row in (*lines, rows[top]) for cell in _words(row)}
    if made := [f'"{cell}"' for cell in names if cell and cell not in written]:
        warn(f"{name} has a header on several lines, joined into names such as {listing(made, 4)}.")
    return names, lines


def _holds_labels(row: list, names: list[str], below: list[list]) -> bool:
    """Whether the row under the header has words where the later rows have numbers."""
    words = (_words(row) + [""] * len(names))[: len(names)]
    has_groups = bool(_groups(names, words))
    if has_groups and words[0] in ("", names[0]):  # a row of data would have an id
        return True
    numeric = [k for k in numeric_columns(below) if k < len(words)]
    labels = [words[k] for k in numeric if words[k]]
    # "F" is a mark for a missing value, but a label beside "M".
    are_words = all(is_word(cell) or (len(cell) == 1 and cell.isalpha()) for cell in labels)
    are_words &= not labels or any(map(is_word, labels))
    return are_words and (bool(has_groups and numeric) or len(set(labels)) > 1)


def _groups(upper: list[str], lower: list[str]) -> list[range]:
    """The runs of columns under one heading, merged or repeated, that have a label each."""
    starts = [k for k, cell in enumerate(upper) if cell and (k == 0 or cell != upper[k - 1])]
    runs = []
    for start, stop in pairwise([*starts, len(upper)]):
        end = next((k for k in range(start, stop) if not lower[k]), stop)
        runs.append(range(start, end))
    return [run for run in runs if len(run) > 1]


def _same_length(*rows: list[str]) -> list[list[str]]:
    return [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]


def _joined(lower: list[str], upper: list[str]) -> list[str]:
    """A heading over several columns is joined to the label of each. Other labels are dropped."""
    lower, upper = _same_length(lower, upper)
    names = [up or low for up, low in zip(upper, lower, strict=True)]
    for group in _groups(upper, lower):
        for k in group:
            names[k] = f"{upper[group[0]]} {lower[k]}"
    return names


def _spans(above: list[str], names: list[str]) -> bool:
    """Whether the row above the header names columns that the header leaves blank or repeats."""
    times = Counter(names)
    pairs = zip(above[1:], names[1:], strict=False)
    return any(up and (not low or times[low] > 1) for up, low in pairs)


def _completed(names: list[str], above: list[str]) -> list[str]:
    """A blank name takes the one above it, and a repeated one is joined to its heading."""
    names, above = _same_length(names, above)
    times = Counter(names)
    completed = []
    heading = ""
    for low, up in zip(names, above, strict=True):
        heading = up or heading
        completed.append(f"{heading} {low}".strip() if low and times[low] > 1 else low or up)
    return completed
