import csv
import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from wombling_pymc import datasets, read_areas
from wombling_pymc._design import columns
from wombling_pymc.io import read_table

IDS = ["01001", "01003", "01005", "02001"]
CLEAN = (
    "fips,name,cases,expected\n"
    "02001,Do\u00f1a Ana,1234,1200.5\n01001,Ada,0,2.25\n01005,Lee,,3\n01003,St Clair,<5,4.125\n"
)


@pytest.fixture(scope="module")
def shapes(tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "map.gpkg"
    datasets.grid(2, 2).table.assign(fips=IDS).set_crs(27700).to_file(path)
    return path


@pytest.fixture
def load(shapes, tmp_path):
    def load(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_areas(shapes, path, "fips", **options)

    return load


def assert_clean(areas):
    assert list(areas.ids) == IDS
    bounds = [[0, 1, np.nan, 1234], [0, 4, np.nan, 1234]]
    np.testing.assert_array_equal(columns.count_bounds(areas, "cases"), bounds)
    assert columns.numbers(areas, "expected").tolist() == [2.25, 4.125, 3, 1200.5]
    assert "Do\u00f1a Ana" in areas.table.to_numpy()


SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
WONDER = "".join(
    ("Notes\t" if k == 0 else "\t") + line.replace(",", "\t") + "\n"
    for k, line in enumerate(CLEAN.splitlines())
)
VARIATIONS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "doubled Windows endings": CLEAN.replace("\n", "\r\r\n"),
    "decimal commas": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "thousands with points": SEMICOLONS.replace("1234", "1.234").replace("1200", "1.200"),
    "thousands with commas": CLEAN.replace("1234", '"1,234"').replace("1200.5", '"1,200.5"'),
    "thousands with spaces": SEMICOLONS.replace("1234", "1\u00a0234").replace("1200", "1 200"),
    "title": "Deaths, by county, 1990, all ages\n,,,\n\n" + CLEAN,
    "underlined title": "Deaths\n------\n" + SEMICOLONS,
    "ids named above the header": "Key,fips\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "notes": CLEAN + "\nSource: the registry\n* provisional,,,\n",
    "CDC WONDER": WONDER + '"Total"\t\t\t1240\t9\n"---"\n"Dataset: a, b, c"\n"Note:"\t"x"\n',
    "headers": CLEAN.replace("fips,name,cases,expected", " FIPS ,Name, CASES,Expected\u00a0"),
    "repeated header": CLEAN.replace("01005", "fips,name,cases,expected\n01005"),
    "lost zeros": CLEAN.replace("\n0", "\n"),
    "ids as floats": CLEAN.replace("\n0", "\n").replace("01,", "01.0,"),
    "ids as formulas": CLEAN.replace("01001", '="01001"'),
    "full-width digits": CLEAN.replace("2.25", "\uff12\uff0e\uff12\uff15"),
    "NA": CLEAN.replace("Lee,", "Lee,NA"),
    "R's row numbers": '"fips" "name" "cases" "expected"\n"1" "02001" "Do\u00f1a Ana" 1234 1200.5\n'
    '"2" "01001" "Ada" 0 2.25\n"3" "01005" "Lee" NA 3\n"4" "01003" "St Clair" "<5" 4.125\n',
}


@pytest.mark.parametrize("variation", VARIATIONS)
def test_variations_read_like_the_clean_file(load, variation):
    assert_clean(load(VARIATIONS[variation]))


def test_a_code_page_is_assumed_aloud_or_named(load):
    with pytest.warns(UserWarning, match='If "Do\u00f1a" looks wrong'):
        assert_clean(load(CLEAN.encode("cp1252")))
    assert_clean(load(CLEAN.encode("cp850"), encoding="cp850"))


def test_an_ambiguous_number_is_refused_until_the_mark_is_named(load):
    text = "fips;x\n" + "".join(f"{code};1.234\n" for code in IDS)
    with pytest.raises(ValueError, match=r'"1\.234" in the column "x" could be 1\.234 or 1234'):
        load(text)
    with pytest.warns(UserWarning, match="read as the first"):
        assert load(text.replace(";", ",").replace("1.234", '"1,234"')).table["x"].max() == 1234
    assert load(text, decimal=",").table["x"].tolist() == [1234] * 4
    assert load(text, decimal=".").table["x"].tolist() == [1.234] * 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1234", "1,234"), "more cells than the 4 of its header on line 2"),
        (CLEAN.replace("Ada", '"Ada'), "quote opens on line 3"),
        (CLEAN.replace("Ada", '"Ada').replace("Lee", '"Lee"'), "quote opens on line 3"),
        ("fips\tn\n1001\t1.000\n1003\t12\n1005\t7\n2001\t3", "could be 1.000 or 1000"),
        (CLEAN + "1001,Ada,1,2\n", "1 id is repeated in table.csv: 01001"),
        (CLEAN.replace("\n0", "\n9"), "holds 92001, 91001.*holds 01001, 01003"),
        (CLEAN.replace("fips", "code"), 'no column "fips".*code, name, cases, expected'),
        ("fips,cases\n", "no rows"),
        ("fips,a,b\n1001,1,2\nfips,b,a\n1003,2,1", "header in another order on line 3"),
        ("fips,sex,n\n" + "".join(f"{k},m,1\n,f,2\n" for k in IDS), "repeat it on every row"),
        ("", "no rows"),
        (b"\x89PNG\0\0\1\2" + b"\xff" * 40, "not valid utf-8 text. Save it as a CSV"),
        (b"\xd0\xcf\x11\xe0", "cannot be read as a workbook"),
    ],
)
def test_broken_tables_are_refused_with_the_cause(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


def test_na_is_missing_among_categories_but_none_is_one(load):
    kinds = load("fips,kind\n1001,None\n1003,NA\n1005,Some\n2001,Much").table["kind"]
    assert kinds.isna().tolist() == [False, True, False, False]
    kinds = load("fips,kind\n1001,Nan\n1003,n/a\n1005,.\n2001,Much").table["kind"]
    assert kinds.isna().tolist() == [False, True, True, False]


def test_a_mark_that_may_group_thousands_in_one_column_only_is_warned_of(load):
    with pytest.warns(UserWarning, match='"1.204" in the column "pop" is read as a decimal'):
        load("fips;pop;lat\n1001;1.204;40.41\n1003;987;41.3\n1005;5;4\n2001;6;4")


def test_counts_that_agree_by_chance_are_still_spread(load):
    few = "1001,oral,2\n" + "".join(f"{code},lung,2\n" for code in IDS)
    with pytest.warns(UserWarning, match="3 areas lack a row for some site"):
        table = load("fips,site,cases\n" + few, by="site").table
    np.testing.assert_array_equal(table["cases_oral"], [2, np.nan, np.nan, np.nan])
    hidden = "".join(f"{code},{site},<5\n" for code in IDS for site in ("174.1", "174.10"))
    table = load("fips,site,cases\n" + hidden, by="site").table
    assert (table[["cases_174.1", "cases_174.10"]] == "<5").all(axis=None)


def test_unmatched_ids_are_listed_from_both_sides(load):
    text = CLEAN.replace("01003", "01004")
    with pytest.warns(UserWarning, match=r"missing data\): 01003.*left out\): 01004"):
        assert np.isnan(load(text).table.loc["01003", "expected"])
    with pytest.warns(UserWarning, match="01003"):
        assert len(load(text, only_matched=True)) == 3


def test_ids_that_differ_only_in_zeros_must_be_written_exactly(tmp_path):
    datasets.grid(1, 2).table.assign(code=["01", "001"]).set_crs(27700).to_file(
        path := tmp_path / "map.gpkg"
    )
    table = pd.DataFrame({"code": ["001", "01"], "x": [2, 1]})
    assert read_areas(path, table, "code").table["x"].tolist() == [1, 2]
    with pytest.raises(ValueError, match="1 could be any of the areas '01', '001'"):
        read_areas(path, table.assign(code=[1, 2]), "code")


@pytest.mark.parametrize("by", [None, "Disease"])
def test_a_long_table_is_spread_into_columns(load, by):
    rows = [
        f"{code},{d},{k + 10 * j},{k}\n" for j, d in enumerate("xy") for k, code in enumerate(IDS)
    ]
    with pytest.warns(UserWarning, match="missing data there: 02001"):
        table = load("fips,disease,cases,income\n" + "".join(rows[:-1][::-1]), by=by).table
    np.testing.assert_array_equal(
        table[["cases_x", "cases_y", "income"]].T, [[0, 1, 2, 3], [10, 11, 12, np.nan], range(4)]
    )


def test_a_workbook_with_a_cover_sheet_a_title_and_numeric_ids(shapes, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About", "these data"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Deaths by county"],
        [],
        ["FIPS", "name", "cases", "expected"],
        [2001, "Do\u00f1a Ana", 1234, 1200.5],
        [1001.0, "Ada", 0, 2.25],
        ["01005", "Lee", None, "3"],
        [1003, "St Clair", "<5", 4.125],
        ["Source: the registry"],
    ]:
        sheet.append(row)
    book.save(path := tmp_path / "table.xlsx")
    assert_clean(read_areas(shapes, path, "fips"))
    sheet["C6"] = "=1+1"
    book.save(path)
    with pytest.raises(ValueError, match="formulas without values in 1 row: 6"):
        read_areas(shapes, path, "fips", sheet="data")


@pytest.mark.parametrize("seed", range(40))
def test_random_tables_survive_random_dialects(tmp_path, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 30)
    table = pd.DataFrame(
        {
            "id": [f"{k:04}" for k in rng.permutation(n)],
            "name": rng.choice(['The "Fens"', "Bath, North", "a;b", "\u0141\u00f3d\u017a"], n),
            "count": rng.integers(0, 10 ** rng.integers(1, 8), n),
            "rate": rng.normal(0, 10.0 ** rng.integers(0, 6), n).round(2),
        }
    )
    marks = str.maketrans(dict(zip(",.", rng.choice([",.", ".,", " ,", "'."]), strict=True)))
    grouping, text = rng.choice(["", ","]), io.StringIO()
    writer = csv.writer(
        text,
        delimiter=str(rng.choice(list(",;\t|"))),
        lineterminator=str(rng.choice(["\n", "\r", "\r\n"])),
        quoting=int(rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])),
    )
    writer.writerows([*[["A title"], []][: rng.integers(3)], table.columns])
    for code, name, count, rate in table.itertuples(index=False):
        numbers = f"{count:{grouping}}", f"{rate:{grouping}.2f}"
        writer.writerow([code, name, *(number.translate(marks) for number in numbers)])
    path = tmp_path / "table.txt"
    path.write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    assert read_table(path).to_dict("list") == table.to_dict("list")


def test_two_spellings_of_one_key_are_one_level(load):
    rows = "1001,1,5\n1003,1.0,6\n1005,1,7\n2001,1,8\n"
    assert load("fips,k,n\n" + rows, by="k").table.filter(like="n_").shape[1] == 1


def test_a_key_in_two_letter_cases_is_named(load):
    rows = "".join(f"{code},{d},{k}\n" for k, code in enumerate(IDS) for d in ["lung", "oral"])
    text = "fips,disease,cases\n" + rows.replace("lung", "LUNG", 1)
    message = "'LUNG', 'lung' in \"disease\" count as different"
    with pytest.raises(ValueError, match=message):
        load(text)
    with pytest.warns(UserWarning, match=message):
        load(text, by="disease")


def test_subtotals_of_a_larger_table_are_not_taken_for_merged_cells(load):
    states = "".join(f",1000\n{k}001,1\n{k}003,1\n{k}005,1\n" for k in range(10, 30))
    own = "".join(f"{code},{k}\n" for k, code in enumerate(IDS))
    areas = load("fips,cases\n" + own + states, only_matched=True)
    assert areas.table["cases"].tolist() == [0, 1, 2, 3]


def test_a_long_frame_with_a_categorical_column_and_keys_in_an_index(shapes):
    rows = pd.MultiIndex.from_product([IDS, ["f", "m"], [1, 2]], names=["fips", "sex", "year"])
    long = rows.to_frame(index=False).assign(n=range(16), state=pd.Categorical(["AL"] * 16))
    table = read_areas(shapes, long, "fips", by=long.columns[1:3]).table
    assert table["n_m_1"].tolist() == [2, 6, 10, 14]
    assert table["state"].tolist() == ["AL"] * 4


def test_a_category_may_look_like_a_mark_of_suppression(load):
    levels = ["MD", "NP", "None", "S"]
    rows = "".join(f"{code},{level}\n" for code, level in zip(IDS, levels, strict=True))
    assert load("fips,lead\n" + rows).table["lead"].tolist() == levels


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_unicode_that_holds_only_signs_is_still_unicode(tmp_path, encoding):
    (path := tmp_path / "signs.csv").write_text("id,x\na,\N{MINUS SIGN}3\nb,4\n", encoding)
    assert read_table(path)["x"].tolist() == [-3, 4]
