"""Find a table's header and its rows of data, among titles, labels and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import NamedTuple, TypeAlias

from wombling_pymc._util import cell_text
from wombling_pymc._util.messages import listing, warn
from wombling_pymc.geography.labels import columns_like
from wombling_pymc.io.text import Rows

Header: TypeAlias = int | Sequence[str] | None
"""The header's line, or the columns' names for a file without one."""

_NUMERIC = re.compile(r"[<>+-]?([\d.,]*|\d{1,3}([ ']\d{3})+[.,]?\d*)\d?(?<=\d)(e[+-]?\d+)?")
_YEAR = re.compile(r"(18|19|20)\d\d")
_NOTE = re.compile(r"^[#*:\u2020\u00b6\[(]|:( |$)|(\S+ ){5}|\S+ \S+ .*\.$")
_DEEPEST_HEADER = 100
_SAMPLE = 30  # rows and columns that show where the numbers are


class Parts(NamedTuple):
    """The columns' names, which may be empty, the rows of data, and the text around them."""

    names: list[str]
    body: Rows
    notes: str


def take_apart(rows: Rows, id: str | None, header: Header, name: str) -> Parts:
    """`rows` are those of the file `name` that are not empty."""
    if header is not None and not isinstance(header, int):
        if isinstance(header, str):
            raise TypeError("header is the number of a line, or a list of the columns' names.")
        names = list(map(str, header))
        return _parts(rows, names, [names], 0, id, name)
    top = _header_line(rows, id) if header is None else header
    if top not in rows:
        where = "" if header is None else f" on line {header}"
        raise ValueError(f"{name} has no rows of data below a header{where}.")
    below = list(islice((row for line, row in rows.items() if line > top), _SAMPLE))
    names = _words(rows[top])
    if header is None and not (id and columns_like(names, id)) and _is_data(names, below):
        advice = "Name the columns in their order with header=, or give header= the header's line."
        if id is not None:
            raise ValueError(f'{name} has no header, and so no column "{id}". {advice}')
        if all(map(_is_numeric, filter(None, names))):
            warn(f"{name} has no header, so its columns are numbered. {advice}")
            return _parts(rows, [""] * len(names), [names], top - 1, id, name, repeats=False)
        warn(f"Line {top} of {name} is taken for the header, but looks like data. {advice}")
    lines = [rows[top]]
    if below and _holds_labels(below[0], names, below[1:]):
        lines.append(below[0])
        names = _stacked(names, _words(below[0]), name)
    elif header is None and _spans(above := _words(rows.get(top - 1, [])), names):
        names = _completed(above, names, name)
    return _parts(rows, names, lines, top, id, name)


def filled(row: list) -> int:
    """The number of cells that are not empty."""
    return len(row) - row.count("")


def _words(row: list) -> list[str]:
    return [" ".join(str(cell).split()) for cell in row]


def _is_numeric(cell: object) -> bool:
    return _NUMERIC.fullmatch(cell_text.without_remark(cell_text.tidy(cell))) is not None


def _is_value(cell: object) -> bool:
    """Whether a cell is a number, or stands in place of one."""
    return _is_numeric(cell) or _is_mark(cell)


def _is_mark(cell: object) -> bool:
    text = cell_text.tidy(cell)
    return bool(cell_text.meaning(text) or cell_text.interval(text))


def _header_line(rows: Rows, id: str | None) -> int:
    """The fullest row that names the ids, or else the first that is as full as the data."""
    top = list(islice(rows.items(), _DEEPEST_HEADER))
    wide = [(line, row) for line, row in top if filled(row) > 1] or top
    if id is not None:
        with_words = [(line, [cell for cell in row if not _is_plain(cell)]) for line, row in wide]
        if named := [
            line for line, words in with_words if columns_like(words, id) or id in rows[line]
        ]:
            return max(named, key=lambda line: filled(rows[line]))
    if not wide:
        return 0
    usual = Counter(filled(row) for _, row in wide).most_common(1)[0][0]
    full = [(line, row) for line, row in wide if filled(row) >= usual - 1]
    first = next((k for k, (_, row) in enumerate(full) if any(map(_is_numeric, row))), 0)
    candidates = full[: max(first, 1)]
    # Of equally full rows the last is the header, unless it holds labels for the one before.
    line, row = max(candidates, key=lambda item: (filled(item[1]), item[0]))
    upper = rows.get(line - 1, [])
    labels = filled(upper) == filled(row) > 2 and " " not in "".join(_words(upper))
    return line - 1 if labels and not any(map(_is_numeric, upper)) else line


def _is_plain(cell: object) -> bool:
    return not isinstance(cell, str) or cell[:1].isdigit()


def _numeric_columns(rows: list[list], width: int) -> list[int]:
    places = range(min(width, _SAMPLE))
    rows = [row for row in rows if any(map(_is_numeric, row))]  # no titles or further headers
    columns = [[row[k] for row in rows if k < len(row) and not _is_mark(row[k])] for k in places]
    return [k for k, cells in enumerate(columns) if 2 * sum(map(_is_numeric, cells)) > len(cells)]


def _is_data(names: list[str], below: list[list]) -> bool:
    """Whether a row has numbers just where later ones do, and they are no years or ages."""
    numbers = [k for k, cell in enumerate(names[:_SAMPLE]) if _is_numeric(cell)]
    if not numbers or numbers != _numeric_columns(below, len(names)):
        return False
    cells = [names[k] for k in numbers]
    counting = all(cell.isdecimal() and (cell == "0" or cell[0] != "0") for cell in cells)
    steps = {int(b) - int(a) for a, b in pairwise(cells)} if counting else {0}
    return not all(map(_YEAR.fullmatch, cells)) and not (len(steps) == 1 and 0 < min(steps) <= 10)


def _holds_labels(row: list, names: list[str], below: list[list]) -> bool:
    """Whether the row under the header has words where the later rows have numbers."""
    words = (_words(row) + [""] * len(names))[: len(names)]
    numeric = _numeric_columns(below, len(names))
    under_groups = [words[k] for group in _groups(names, words) for k in group]
    if under_groups and not words[0]:  # a row of data would have an id
        return True
    labels = [words[k] for k in numeric if words[k]]
    if any(map(_is_value, labels)):
        return False
    return bool(under_groups and numeric) or len(set(labels)) > 1


def _groups(upper: list[str], lower: list[str]) -> list[range]:
    """The runs of columns under one heading, merged or repeated, that have a label each."""
    starts = [k for k, cell in enumerate(upper) if cell and (k == 0 or cell != upper[k - 1])]
    runs = []
    for start, stop in pairwise([*starts, len(upper)]):
        end = next((k for k in range(start, stop) if k >= len(lower) or not lower[k]), stop)
        runs.append(range(start, end))
    return [run for run in runs if len(run) > 1]


def _stacked(upper: list[str], lower: list[str], name: str) -> list[str]:
    """A heading over several columns is joined to the label of each. Other labels are dropped."""
    names = upper + [""] * (len(lower) - len(upper))
    upper = names.copy()
    joined = [(k, group[0]) for group in _groups(upper, lower) for k in group]
    for k, start in joined:
        names[k] = f"{upper[start]} {lower[k]}"
    if joined:
        made = listing((f'"{names[k]}"' for k, _ in joined), 4)
        warn(f"{name} has a header on two lines, which are joined into names such as {made}.")
    return [cell or (lower[k] if k < len(lower) else "") for k, cell in enumerate(names)]


def _spans(above: list[str], names: list[str]) -> bool:
    """Whether the row above the header names columns that the header leaves blank or repeats."""
    times = Counter(names)
    return any(
        up and (not low or times[low] > 1) for up, low in zip(above[1:], names[1:], strict=False)
    )


def _completed(above: list[str], names: list[str], name: str) -> list[str]:
    times = Counter(names)
    above = (above + [""] * len(names))[: max(len(names), len(above))]
    names = names + [""] * (len(above) - len(names))
    repeated = [cell if times[cell] > 1 else "" for cell in names]
    # The names that are already distinct stay as they are.
    upper = [
        up if rep or not low else low for up, low, rep in zip(above, names, repeated, strict=True)
    ]
    stacked = _stacked(upper, repeated, name)
    return [
        f"{new} {rep}" if rep and new == up else new
        for new, up, rep in zip(stacked, upper, repeated, strict=True)
    ]


def _parts(
    rows: Rows,
    names: list[str],
    headings: list[list],
    top: int,
    id: str | None,
    name: str,
    *,
    repeats: bool = True,
) -> Parts:
    """Exports may be appended to each other, each with the header again, and notes of its own."""
    header = headings[0]
    sections: list[Rows] = [{}]
    for line, row in rows.items():
        if line <= top:
            continue
        if repeats and row in headings:
            sections.append({})
        elif (header[0], row[0]) != ("Notes", "Total"):  # CDC WONDER's subtotals
            sections[-1][line] = row
    body: Rows = {}
    for section in sections:
        body |= _without_notes(section, header, name)
    if repeats:
        _require_one_header(body, header, id, name)
    if not body:
        raise ValueError(f"{name} has no rows of data below a header.")
    notes = (" ".join(map(str, row)) for line, row in rows.items() if line not in body)
    return Parts(names, body, "\n".join(notes))


def _require_one_header(body: Rows, header: list, id: str | None, name: str) -> None:
    key = columns_like(header, id)[:1] if id is not None else []
    words = [cell for cell in key or header[:2] if not _is_plain(cell) and cell]
    for line, row in body.items():
        if words and all(word in row for word in words) and not (len(words) == 1 and not key):
            if set(row) == set(header):
                raise ValueError(
                    f"{name} repeats its header in another order on line {line}. Give all rows "
                    "the same order of columns."
                )
            if sum(cell in header for cell in row if cell != "") > 1 or not any(
                _is_numeric(cell) and not _YEAR.fullmatch(str(cell)) for cell in row
            ):
                raise _second_table(name, line)


def _second_table(name: str, line: int) -> ValueError:
    return ValueError(
        f"A second table, with another header, starts at or before line {line} of {name}. Put each "
        "table in a file of its own."
    )


def _without_notes(section: Rows, header: list, name: str) -> Rows:
    """Notes follow a line of dashes, or end the section and have no values."""
    lines = list(section)
    rule = next((k for k, row in enumerate(section.values()) if k and _is_rule(row)), len(lines))
    for line in lines[rule:]:
        if len(section[line]) > 2 and sum(map(_is_numeric, section[line])) > 1:
            raise _second_table(name, line)
    end = start = rule
    while start and _may_be_note(section[lines[start - 1]], header):
        start -= 1
        # A name alone may be an area without values, unless a gap or its wording says otherwise.
        row = section[lines[start]]
        after_gap = start > 0 and lines[start] > lines[start - 1] + 1
        is_text = " " in str(row[0]) and (after_gap or len(row) < len(header))
        if is_text or _NOTE.search(str(row[0])):
            end = start
    return {line: section[line] for line in lines[:end]}


def _is_rule(row: list) -> bool:
    return row[0] == "---" and filled(row) == 1


def _may_be_note(row: list, header: list) -> bool:
    if filled(header) < 2 or _is_numeric(row[0]) or row[0] == "":
        return False
    worded = _NOTE.search(str(row[0])) is not None
    has_values = any(map(_is_numeric, row[1:]))
    return filled(row) == 1 or (
        worded and ((filled(row) == 2 and not has_values) or len(row) < len(header) / 2)
    )
