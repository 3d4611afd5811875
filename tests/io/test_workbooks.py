"""What a workbook can hold that a text file cannot."""

import openpyxl
import pytest

import wombling_pymc as wp
from wombling_pymc._design.columns import count_bounds

MAP = wp.datasets.grid(1, 3).table.assign(code=["a", "b", "c"])


def workbook(counts):
    book = openpyxl.Workbook()
    for row in [("code", "cases"), *zip("abc", counts, strict=True)]:
        book.active.append(row)
    return book


def cases(book, folder, **options):
    book.save(path := folder / "table.xlsx")
    return count_bounds(wp.read_areas(MAP, path, "code", **options), "cases")[0].tolist()


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    book = workbook([7, 8, 9])
    draft = book.copy_worksheet(book.active)
    draft.title, draft.sheet_state, draft["B2"] = "draft", "hidden", 1
    book.move_sheet(draft, -1)
    book.active = 1
    assert cases(book, tmp_path) == [7, 8, 9]
    assert cases(book, tmp_path, sheet="draft") == [1, 8, 9]


@pytest.mark.parametrize(("cell", "message"), [("#REF!", "#REF!"), ("=3+4", "without values")])
def test_a_broken_cell_is_no_missing_count(tmp_path, cell, message):
    with pytest.raises(ValueError, match=message):
        cases(workbook([7, cell, 9]), tmp_path)


def test_a_merged_count_belongs_to_no_area(tmp_path):
    book = workbook([7, 8, None])
    book.active.merge_cells("B3:B4")
    with pytest.raises(ValueError, match="merged cells"):
        cases(book, tmp_path)


@pytest.mark.parametrize("option", ["sheet", "layer", "table_id", "by", "time_format", "add_up"])
def test_an_option_that_can_take_no_effect_is_refused(option):
    with pytest.raises(ValueError, match=option):
        wp.read_areas(MAP, id="code", **{option: "x"})
