"""Tables as statistical offices publish them."""

import csv
import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

from wombling_pymc import datasets, read_areas
from wombling_pymc._design import columns
from wombling_pymc.io import read_table

IDS = ["01001", "01003", "01005", "01007"]
MAP = datasets.grid(2, 2).table[["geometry"]].assign(fips=IDS)
TABLE = pd.DataFrame({"fips": IDS, "cases": [3, 0, 12, 1204], "expected": [2.5, 1.25, 9.0, 990.5]})


@pytest.fixture
def file(tmp_path):
    def file(text):
        (path := tmp_path / "table.csv").write_text(text, "utf-8")
        return path

    return file


def bounds(areas, column="cases"):
    return np.transpose(columns.count_bounds(areas, column)).tolist()


def write_sheet(path):
    TABLE.to_excel(path, index=False)


def write_open_document(path):
    def cell(value):
        kind = "string" if isinstance(value, str) else "float"
        stored = f'office:value="{value}"' * (kind == "float")
        text = f"<text:p>{value}</text:p>"
        return f'<table:table-cell office:value-type="{kind}" {stored}>{text}</table:table-cell>'

    rows = [list(TABLE), *TABLE.to_numpy()]
    body = "".join(f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="data">{body}</table:table>')


def write_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("export/Table-Notes.txt", "About the table. " * 100)
        archive.writestr("export/table.csv", TABLE.to_csv(index=False))


def write_with(library, function, **options):
    def write(path):
        order = (str(path), TABLE.astype({"fips": object}))
        arguments = order if library == "rdata" else order[::-1]
        getattr(pytest.importorskip(library), function)(*arguments, **options)

    return write


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("xlsx", write_sheet),
        ("ods", write_open_document),
        ("zip", write_zip),
        ("dta", lambda path: TABLE.to_stata(path, write_index=False)),
        ("sav", write_with("pyreadstat", "write_sav")),
        ("xpt", write_with("pyreadstat", "write_xport")),
        ("rds", write_with("rdata", "write_rds")),
    ],
)
def test_each_format_reads_like_the_frame_and_is_named_when_damaged(tmp_path, suffix, write):
    write(path := tmp_path / f"table.{suffix}")
    assert read_table(path, "fips").to_dict("list") == TABLE.to_dict("list")
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(ValueError, match=f"table.{suffix} cannot be read as a"):
        read_table(path)


def test_value_labels_stand_beside_their_codes(tmp_path):
    labels = {"cases": {1204: "Suppressed"}, "kind": {1: "rural", 2: "urban"}}
    path = tmp_path / "table.dta"
    TABLE.assign(kind=[1, 2, 2, 1]).to_stata(path, write_index=False, value_labels=labels)
    areas = read_areas(MAP, path, "fips", suppressed=(1, 4))
    assert areas.table["kind"].tolist() == ["rural", "urban", "urban", "rural"]
    assert areas.table["kind code"].tolist() == [1, 2, 2, 1]
    assert bounds(areas) == [[3, 3], [0, 0], [12, 12], [1, 4]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("<html><table>", "is an HTML page"), ('[["a"],["1"]]', "is a JSON"), ("%PDF-1", "is a PDF")],
)
def test_what_is_no_table_is_named(file, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_table(file(text))


@pytest.mark.parametrize(
    "spelling", ["0500000US{}", "{} Place", "Place 2 ({})", "{}-Place", "{}7", "US-{}"]
)
def test_ids_are_found_inside_labels_on_either_side(spelling):
    wrapped = [spelling.format(code) for code in IDS]
    for shapes, table in [(MAP, TABLE.assign(fips=wrapped)), (MAP.assign(fips=wrapped), TABLE)]:
        areas = read_areas(shapes, table[::-1], "fips")
        assert areas.table["cases"].tolist() == [3, 0, 12, 1204]
        assert "matched by the code" in repr(areas)


@pytest.mark.parametrize(
    ("on_map", "in_table"),
    [
        ([f"E{code}" for code in IDS], [f"W{code}" for code in IDS]),  # another country
        (IDS, ["010011", "010012", "010031", "010032"]),  # parts of the areas
        (IDS, [f"{code}000100" for code in IDS]),
    ],
)
def test_other_places_are_not_matched(on_map, in_table):
    with pytest.raises(ValueError, match="No id in The table is on the map"):
        read_areas(MAP.assign(fips=on_map), TABLE.assign(fips=in_table), "fips")


def test_a_label_with_two_codes_is_refused():
    labels = [f"{code} next to {other}" for code, other in zip(IDS, IDS[::-1], strict=True)]
    with pytest.raises(ValueError, match="could be the area 01001 or 01007"):
        read_areas(MAP, TABLE.assign(fips=labels), "fips")


NAN = [np.nan, np.nan]
CELLS = {
    **dict.fromkeys([":", ": z", "[x]", "[z]", "..", "...", "F", "N", "(X)", "¶¶"], NAN),
    **dict.fromkeys(["-666666666", "Unreliable"], NAN),
    **dict.fromkeys(["x", "[c]", ": c", "(D)", "*", "(*)", "DSU"], (1, 4)),
    **dict.fromkeys(["12 p", "12 bp", "12 [e]", "12 [p][r]", "12*", "12 (Unreliable)"], (12, 12)),
    "0s": (0, 0),
    "[w]": (0, 0),
    "3 or fewer": (1, 3),
    "1,000+": (1000, np.inf),
}


@pytest.mark.parametrize("cell", CELLS)
def test_marks_mean_the_same_in_a_file_and_in_a_map(file, cell):
    cells = ["3", "0", cell, "1204"]
    path = file(TABLE.assign(cases=cells).to_csv(index=False))
    for source in ((MAP, path), (MAP.assign(cases=cells), None)):
        found = bounds(read_areas(*source, "fips", suppressed=(1, 4)))
        np.testing.assert_array_equal(found[2], CELLS[cell])


@pytest.mark.parametrize("cell", ["12 k", "1.2 m", "12x", "low"])
def test_other_text_is_never_a_count(cell):
    with pytest.raises(ValueError, match="marks="):
        bounds(read_areas(MAP, TABLE.assign(cases=[3, 0, cell, 4]), "fips"))


def test_letters_that_are_marks_among_numbers_stay_categories(file):
    table = read_table(file("a,b,c\nF,N,1 a\nM,S,1 b\nF,N,1 a\nF,N,2 a\n"))
    assert table.T.to_numpy().tolist() == [[*"FMFF"], [*"NSNN"], ["1 a", "1 b", "1 a", "2 a"]]


def test_a_dash_is_refused_until_it_is_explained(file):
    path = file("fips;cases;x\n01001;-;-999,0\n01003;low;2,5\n01005;7;1\n01007;8;4\n")
    with pytest.raises(ValueError, match=r'marks=\{"-": 0\} or marks=\{"-": None\}'):
        bounds(read_areas(MAP, path, "fips"))
    areas = read_areas(MAP, path, "fips", marks={"-": 0, "LOW": (1, 4), -999: None})
    assert bounds(areas) == [[0, 0], [1, 4], [7, 7], [8, 8]]
    np.testing.assert_array_equal(areas.table["x"], [np.nan, 2.5, 1, 4])
    with pytest.raises(ValueError, match="cannot stand for 'zero'"):
        read_table(path, marks={"-": "zero"})


def test_omitted_rows_are_warned_of_or_filled_in():
    with pytest.warns(UserWarning, match="01003.*omitted="):
        read_areas(MAP, TABLE.drop(1), "fips")
    assert bounds(read_areas(MAP, TABLE.drop(1), "fips", omitted={"cases": 0}))[1] == [0, 0]
    with pytest.warns(UserWarning, match="fills in 3 of the map's 4 areas"):
        read_areas(MAP, TABLE.head(1), "fips", omitted={"cases": 0})
    long = pd.concat([TABLE.drop([1, 2]).assign(year=1), TABLE.drop(1).assign(year=2)])
    areas = read_areas(MAP, long, "fips", by="year", omitted={"cases": (0, 9)})
    assert bounds(areas, "cases_1") == [[3, 3], [0, 9], [0, 9], [1204, 1204]]
    assert bounds(areas, "cases_2") == [[3, 3], [0, 9], [12, 12], [1204, 1204]]


def test_notes_that_say_rows_are_hidden_are_heeded(file):
    path = file(TABLE.drop(1).to_csv(index=False) + '"---"\n"Show Zero Values: False"\n')
    with pytest.warns(UserWarning, match="zero or suppressed counts are left out"):
        read_table(path)
    with pytest.raises(ValueError, match="omitted="):
        read_areas(MAP, path, "fips", only_matched=True)


@pytest.mark.parametrize("id", [None, "fips"])
@pytest.mark.parametrize(
    "header",
    [
        "fips,cases,,deaths,\n,m,f,m,f\n",
        ",cases,,deaths,\nfips,m,f,m,f\n",
        "fips,cases,cases,deaths,deaths\n,m,f,m,f\n",
        "fips,cases,cases,deaths,deaths\nfips,m,f,m,f\n",
    ],
)
def test_a_header_on_two_lines_is_joined(file, header, id):
    with pytest.warns(UserWarning, match="header on several lines"):
        table = read_table(file(header + "01,1,2,3,4\n02,5,6,7,8\n03,1,1,1,1\n"), id)
    assert list(table) == ["fips", "cases m", "cases f", "deaths m", "deaths f"]
    assert table["deaths m"].tolist() == [3, 7, 1]


def test_a_file_without_a_header_loses_no_row(file):
    path = file(TABLE.to_csv(index=False, header=False))
    with pytest.warns(UserWarning, match="has no header"):
        assert len(read_table(path)) == 4
    with pytest.raises(ValueError, match="has no header"):
        read_areas(MAP, path, "fips")
    assert read_table(path, header=list(TABLE)).to_dict("list") == TABLE.to_dict("list")
    assert list(read_table(file("name,2020,2021\na,1,2\nb,3,4\n"))) == ["name", "2020", "2021"]


@pytest.mark.parametrize(
    "header",
    [
        "fips,2019,,,,2020,,,\n,m,,f,,m,,f,\n,n,%,n,%,n,%,n,%\n",
        ",2019,,,,2020,,,\n,m,,f,,m,,f,\nfips,n,%,n,%,n,%,n,%\n",
    ],
)
def test_a_header_on_three_lines_is_joined(file, header):
    with pytest.warns(UserWarning, match="header on several lines"):
        table = read_table(file(header.replace("n", "count") + "01,1,2,3,4,5,6,7,8\n" * 3), "fips")
    assert table.iloc[0][["2019 f count", "2020 m %"]].tolist() == [3, 6]


@pytest.mark.parametrize("id", [None, "place"])
@pytest.mark.parametrize("second", ["place,2020,2021", "code,people,deaths"])
def test_an_appended_export_with_other_columns_is_refused(file, second, id):
    text = f"place,2019,2020\n1 A,1,2\n2 B,2,3\nSource: the office\n{second}\n1 A,3,4\n2 B,4,5\n"
    with pytest.raises(ValueError, match=r"second table.*line 5"):
        read_table(file(text), id)


def test_notes_that_hold_the_delimiter_are_left_out(file):
    notes = (
        '\nFootnotes:\n1,"Counts are rounded to the nearest five."\nSource: the office, table B\n'
    )
    found = read_table(file(TABLE.to_csv(index=False) + notes))
    assert found.to_dict("list") == TABLE.to_dict("list")


def test_a_mark_in_a_status_column_reaches_its_empty_value(file):
    path = file("fips,VALUE,STATUS\n01001,5,\n01003,,x\n01005,,..\n01007,7,D\n")
    found = bounds(read_areas(MAP, path, "fips", suppressed=(1, 4)), "VALUE")
    np.testing.assert_array_equal(found, [[5, 5], [1, 4], NAN, [7, 7]])


def test_spss_labels_on_ids_and_on_missing_values(tmp_path):
    import pyreadstat

    labels = {
        "cases": {-9: "Suppressed", -8: "Refused"},
        "fips": {int(k): f"Place {k[::-1]}" for k in IDS},
    }
    table = TABLE.assign(fips=list(map(int, IDS)), cases=[3, -9, -8, 4])
    options = {"variable_value_labels": labels, "missing_ranges": {"cases": [-9, -8]}}
    pyreadstat.write_sav(table, str(path := tmp_path / "table.sav"), **options)
    found = bounds(read_areas(MAP, path, "fips", suppressed=(1, 4)))
    np.testing.assert_array_equal(found, [[3, 3], [1, 4], NAN, [4, 4]])


def test_a_total_that_is_not_on_the_map_still_shows_the_decimal_mark(file):
    path = file("fips;n\nTotal;47.385.107\n" + "".join(f"{code};1.157\n" for code in IDS))
    assert read_areas(MAP, path, "fips", only_matched=True).table["n"].tolist() == [1157] * 4


def test_a_last_row_with_few_values_is_no_note(file):
    text = (
        "name,a,b,c,d,e\nAlder,1,2,3,4,5\nElm Vale,6,,,,\nLarch Vale,,,,,\n\nProvisional figures\n"
    )
    assert read_table(file(text))["name"].tolist() == ["Alder", "Elm Vale", "Larch Vale"]


def test_packed_columns_are_added(file):
    table = read_table(file("sex,geo\\TIME_PERIOD\t2020 \nT,DE1\t12 p\nT,DE2\t: \nT,DE3\t7 \n"))
    assert table["geo"].tolist() == ["DE1", "DE2", "DE3"]
    np.testing.assert_array_equal(table["2020"], [12, np.nan, 7])


def published(rng):
    """A table, and its text in a random mixture of the offices' habits."""
    n = rng.integers(6, 30)
    table = pd.DataFrame(
        {
            "code": [f"{k + 1:05}" for k in rng.permutation(n)],
            "name": rng.choice(["Elm Vale", "Bath, North", "Doña Ana"], n),
            "cases": rng.integers(0, 10 ** rng.integers(1, 7), n).astype(float),
            "rate": rng.gamma(1, 10.0 ** rng.integers(0, 5), n).round(rng.integers(1, 4)),
        }
    )
    table.loc[rng.choice(n, 2), "cases"] = np.nan
    grouping, point = rng.choice([",.", ".,", " ,", "_.", "_,"])
    signs = str.maketrans({",": grouping.strip("_"), ".": point})
    missing = rng.choice(["", ":", "..", "[x]", "(X)", "N", "...", "¶"])
    flags = ["", "", "", rng.choice([" p", " [e]", "*", ""])]
    digits = rng.choice(["", ".3f"])

    def row(code, name, cases, rate):
        count = missing if np.isnan(cases) else f"{cases:,.0f}".translate(signs) + rng.choice(flags)
        return [code, name, count, f"{rate:,{digits}}".translate(signs)]

    titles = [[], [["Deaths by place of residence"], []]][rng.integers(2)]
    labels = [["Geography", "Area name", "Estimate!!Total", "Rate per 1000"]] * rng.integers(2)
    notes = [[], [[], ["Source: the office"]], [["---"], ["Query: all"]]][rng.integers(3)]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=str(rng.choice(list(",;\t"))))
    for part in np.array_split(np.arange(n), rng.integers(1, 3)):  # appended exports
        rows = [row(*values) for values in table.iloc[part].itertuples(index=False)]
        writer.writerows([*titles, list(table), *labels, *rows, *notes])
    return table, text.getvalue()


@pytest.mark.parametrize("seed", range(150))
def test_a_published_table_reads_back_equal_or_the_doubt_is_named(file, seed):
    table, text = published(np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            found = read_table(file(text), [None, "code"][seed % 2])
        except (ValueError, UserWarning) as doubt:
            found = str(doubt)
    if isinstance(found, str):
        assert "decimal" in found
    else:
        pd.testing.assert_frame_equal(found, table, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("seed", range(12))
def test_one_odd_cell_in_a_long_table_changes_no_other_column(file, seed):
    rng = np.random.default_rng(seed)
    n = 500
    table = pd.DataFrame({"id": [f"{k:04}" for k in range(n)], "name": "Bath, North"})
    table["whole"] = rng.integers(-50, 5000, n)
    table["real"] = rng.normal(0, 100, n).round(2)
    table["gaps"] = table["real"].mask(rng.random(n) < 0.1)
    table["odd"] = table["whole"].astype(object)
    table.loc[250, "odd"] = ["<5", ":", "007", "12 p", " 4 ", "--5"][seed % 6]
    dialect = [{}, {"sep": ";", "decimal": ","}][seed // 6]
    path = file("A title\n" + table.to_csv(index=False, **dialect) + "Source: the office\n")
    plain = ["name", "whole", "real", "gaps"]
    found = read_table(path, "id")[plain].reset_index(drop=True)
    pd.testing.assert_frame_equal(found, table[plain], check_exact=True, check_dtype=False)
    path = file(table.to_csv(index=False, **dialect) * 2)
    assert len(read_table(path, "id")) == 2 * n
