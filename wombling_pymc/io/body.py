"""Tell a table's rows of data from its notes, and from the header of another export."""

import re

from wombling_pymc._cells import cell_text
from wombling_pymc.io.text import Rows

YEAR = re.compile(r"(18|19|20)\d\d")
SAMPLE = 30  # rows and columns that show where the numbers are

_NUMERIC = re.compile(r"[<>+-]?([\d.,]*|\d{1,3}([ ']\d{3})+[.,]?\d*)\d?(?<=\d)(e[+-]?\d+)?")
# A footnote's sign, a colon, six words, or three and a full stop.
_NOTE = re.compile(r"^[#*:\u2020\u00b6\[(]|:( |$)|(\S+ ){5}|\S+ \S+ .*\.$")


def filled(row: list) -> int:
    """The number of cells that are not empty."""
    return len(row) - row.count("")


def is_numeric(cell: object) -> bool:
    """Whether a cell is a number, with any separators and flags."""
    return _NUMERIC.fullmatch(cell_text.without_remark(cell_text.tidy(cell))) is not None


def is_word(cell: object) -> bool:
    """Whether a cell is no number, and nothing that stands in place of one."""
    return not is_numeric(cell) and not _is_mark(cell)


def _is_mark(cell: object) -> bool:
    text = cell_text.tidy(cell)
    return bool(cell_text.meaning(text) or cell_text.interval(text))


def numeric_columns(rows: list[list]) -> list[int]:
    """The positions at which most of these rows have a number, unless they have a mark."""
    rows = [row[:SAMPLE] for row in rows[:SAMPLE] if any(map(is_numeric, row))]
    columns = [
        [row[k] for row in rows if k < len(row) and not _is_mark(row[k])] for k in range(SAMPLE)
    ]
    return [k for k, cells in enumerate(columns) if 2 * sum(map(is_numeric, cells)) > len(cells)]


def rows_of_data(below: Rows, headings: list[list], name: str) -> Rows:
    """Exports may be appended to each other, each with the `headings` again and its own notes."""
    header = max(headings, key=filled)
    sections: list[Rows] = [{}]
    for line, row in below.items():
        if row in headings:
            sections.append({})
        elif (header[0], row[0]) != ("Notes", "Total"):  # CDC WONDER's subtotals
            sections[-1][line] = row
    body: Rows = {}
    for section in sections:
        body |= _without_notes(section, header, name)
    if not body:
        raise ValueError(f"{name} has no rows of data below a header.")
    _require_one_header(body, header, name)
    return body


def _require_one_header(body: Rows, header: list, name: str) -> None:
    numeric = numeric_columns(list(body.values()))
    names = set(filter(is_word, header[:SAMPLE]))
    headings = set(header)
    for line, row in body.items():
        values = [row[k] for k in numeric if k < len(row)]
        if names and row[0] in headings and set(row) == headings:
            raise ValueError(
                f"{name} repeats its header in another order on line {line}. Give all rows the "
                "same order of columns."
            )
        if values and all(is_word(cell) or YEAR.fullmatch(str(cell)) for cell in values):
            has_labels = len(set(filter(is_word, values))) == len(numeric) > 1
            if has_labels or names.intersection(row):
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
        if len(section[line]) > 2 and sum(map(is_numeric, section[line])) > 1:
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
    """A note that holds the delimiter is split into a few cells, of which one is a sentence."""
    if filled(header) < 2 or row[0] == "":
        return False
    if filled(row) == 1:
        return not is_numeric(row[0])
    if any(map(is_numeric, row[1:])):
        return len(row) < len(header) / 2 and _NOTE.search(str(row[0])) is not None
    is_short = filled(row) < max(filled(header), 3)
    sentences = [
        cell for cell in row if _NOTE.search(str(cell)) and (is_word(cell) or cell is row[0])
    ]
    return is_short and bool(sentences)
