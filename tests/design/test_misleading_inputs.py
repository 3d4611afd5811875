"""Input that a model could take at face value gives the right result or a warning.

Warnings are errors here, so every call outside `pytest.warns` also shows that none is given.
"""

import numpy as np
import pandas as pd
import pytest

import wombling_pymc as wp
from wombling_pymc._design import columns, designs
from wombling_pymc._design.border_values import border_values
from wombling_pymc.building.data import ArealData
from wombling_pymc.points._inputs.region import Region

GRID = wp.datasets.grid(6, 6).table.set_axis(pd.Index([f"a{k:02}" for k in range(36)], name="id"))
PEOPLE = np.random.default_rng(0).integers(2_000, 20_000, 36)
EXPECTED = PEOPLE / 200
CASES = np.random.default_rng(1).poisson(EXPECTED * np.where(GRID["column"] < 3, 0.8, 1.2))
AREAS = wp.Areas(GRID.assign(cases=CASES, expected=EXPECTED, people=PEOPLE))
CODES = np.repeat(["03", "12", "46"], 12)
INDICATORS = {"x[12]": [0] * 12 + [1] * 12 + [0] * 12, "x[46]": [0] * 24 + [1] * 12}


def design(values):
    return designs.design_matrix(AREAS.with_columns(x=values), "x").to_dict("list")


def read_with(values, kind, folder):
    """The areas with a column x, after a trip through a frame or a file."""
    table = pd.DataFrame({"id": GRID.index, "x": values, "cases": CASES})
    shapes = GRID.set_crs(27700).reset_index()
    if kind in ("gpkg", "shp"):
        shapes.assign(x=values).to_file(folder / f"own.{kind}")
        return wp.read_areas(folder / f"own.{kind}", id="id")
    shapes.to_file(folder / "map.gpkg")
    if kind != "frame":
        write = {"csv": table.to_csv, "xlsx": table.to_excel, "parquet": table.to_parquet}[kind]
        write(table := folder / f"table.{kind}", index=False)
    return wp.read_areas(folder / "map.gpkg", table, "id")


@pytest.mark.parametrize("kind", ["frame", "csv", "xlsx", "parquet", "gpkg", "shp"])
def test_codes_with_a_leading_zero_become_indicators(kind, tmp_path):
    areas = read_with(CODES, kind, tmp_path)
    assert designs.design_matrix(areas, "x").to_dict("list") == INDICATORS


@pytest.mark.parametrize("kind", ["frame", "xlsx", "parquet", "gpkg", "shp"])
def test_text_that_may_be_codes_is_a_slope_with_a_warning(kind, tmp_path):
    areas = read_with(np.repeat(["7", "12", "46"], 12), kind, tmp_path)
    with pytest.warns(UserWarning, match=r'"x" is text such as 7, 12, 46.*"category".*float'):
        found = designs.design_matrix(areas, "x")
    assert found["x"].tolist() == [7] * 12 + [12] * 12 + [46] * 12
    text = areas.table["x"]
    assert list(design(text.astype(float))) == ["x"]
    assert list(design(text.astype("category"))) == ["x[46]", "x[7]"]


def test_counts_that_arrive_as_text_are_read_as_numbers(tmp_path):
    areas = read_with(["0", "3", "11"] * 12, "xlsx", tmp_path)
    assert areas.table["x"].sum() == 168


@pytest.mark.parametrize("values", [PEOPLE, EXPECTED, [0, 1] * 18, [0.5, 1.5, 4] * 12])
def test_measurements_held_as_text_stay_a_slope(values):
    assert design([str(value) for value in values]) == {"x": list(values)}


def test_padded_numbers_that_do_not_recur_stay_a_slope_with_a_warning():
    with pytest.warns(UserWarning, match="is used as one number"):
        assert design([f"{k:03}" for k in range(36)]) == {"x": list(range(36))}


def test_codes_as_spreadsheets_leave_them():
    assert design(np.array(["03"] * 12 + [12] * 12 + [46] * 12, dtype=object)) == INDICATORS
    assert list(design(["01", "02", "2A"] * 12)) == ["x[02]", "x[2A]"]
    with pytest.raises(ValueError, match='missing value in "x": a35'):
        design([*CODES[:-1], "NA"])
    with pytest.warns(UserWarning, match="codes 3, 03"):
        design(["3", *CODES[1:]])


def test_codes_are_categories_on_every_route():
    areas = AREAS.with_columns(x=CODES)
    differ = CODES[areas.contiguity.left] != CODES[areas.contiguity.right]
    assert border_values(areas, "x", "metrics")["x"].tolist() == differ.tolist()
    assert Region(areas, "people", "x").labels == {"x": list(INDICATORS)}
    scan = wp.bic.fit(areas, "cases", ["x"], expected="expected")
    assert list(scan.parameters.index[1:3]) == list(INDICATORS)


def test_doubtful_values_on_borders_are_warned_of():
    with pytest.warns(UserWarning, match="category"):
        border_values(AREAS.with_columns(x=["12", "46"] * 18), "x", "metrics")
    with pytest.warns(UserWarning, match="0 and 1 for each code"):
        border_values(AREAS, {"road": ["01", "02", "07"] * 20}, "metrics")
    with pytest.raises(ValueError, match='"road" is -999 in a00-a01,'):
        border_values(AREAS, {"road": [-999, *range(59)]}, "metrics")


READERS = {
    "covariate": lambda areas: designs.design_matrix(areas, "x"),
    "metric": lambda areas: border_values(areas, "x", "metrics"),
    "gaussian": lambda areas: ArealData.read(areas, "x", None, (), "gaussian"),
    "raw": lambda areas: wp.posterior.raw_boundaries(areas, "x"),
    "scan": lambda areas: wp.bic.fit(areas, "x"),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("mark", [-99, -999, -9999, 999.9, 9999, -77777, -3.4e38])
def test_placeholders_are_named(reader, mark):
    values = np.where(np.isin(np.arange(36), [3, 20]), mark, EXPECTED)
    with pytest.raises(ValueError, match=r'"x" is \S+ in a03, a20, far from'):
        READERS[reader](AREAS.with_columns(x=values))


def test_trust_covers_one_column_within_one_block():
    values = [-999, *EXPECTED[1:]]
    areas = AREAS.with_columns(x=values, other=values)
    with wp.trusting("X"):
        assert columns.numbers(areas, "x")[0] == -999
        with pytest.raises(ValueError, match=r'trusting\("other"\)'):
            columns.numbers(areas, "other")
    with pytest.raises(ValueError, match="placeholder"):
        columns.numbers(areas, "x")


@pytest.mark.parametrize(
    "read",
    [
        lambda areas: ArealData.read(areas, "cases", "x", (), "binomial"),
        lambda areas: columns.check_expected(areas, "cases", "x", CASES),
        lambda areas: columns.count_bounds(areas, "x"),
        lambda areas: Region(areas, "x"),
        lambda areas: wp.expected_counts(areas.table, "cases", "x"),
    ],
)
def test_placeholders_among_counts_and_populations_are_named(read):
    with pytest.raises(ValueError, match='"x" is 999999 in a00,'):
        read(AREAS.with_columns(x=[999_999, *PEOPLE[1:]]))


def test_a_placeholder_from_a_function_of_location_is_named():
    def altitude(points):
        return np.where((points.x < 1) & (points.y < 1), -9999, points.x)

    with pytest.raises(ValueError, match=r'"altitude" is -9999 in a\d\d,'):
        Region(AREAS, "people", altitude).at_centres()


@pytest.mark.parametrize(
    "values",
    [
        [9999, *PEOPLE[1:]],
        [-999, *np.linspace(-900, 700, 35)],
        [99, *np.linspace(10, 45, 35)],
        [9_000_000, *PEOPLE[1:]],
    ],
)
def test_plausible_values_are_no_placeholders(values):
    assert design(values) == {"x": values}


WITH_EXPECTED = {
    "poisson": lambda areas: ArealData.read(areas, "cases", "e", (), "poisson"),
    "several": lambda areas: ArealData.read(
        areas.with_columns(more=CASES),
        ["more", "cases"],
        ["expected", "e"],
        (),
        "negative_binomial",
    ),
    "scan": lambda areas: wp.bic.fit(areas, "cases", expected="e"),
    "raw": lambda areas: wp.posterior.raw_boundaries(areas, "cases", "e"),
}


@pytest.mark.parametrize("reader", WITH_EXPECTED)
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (PEOPLE, f"adds up to {PEOPLE.sum():,} for {CASES.sum():,} cases.*population"),
        (np.log(EXPECTED), "looks like a log"),
        (np.log(PEOPLE), "looks like a log"),
        (CASES / PEOPLE, "a rate"),
    ],
)
def test_what_is_not_an_expected_count_is_refused(reader, values, message):
    with pytest.raises(ValueError, match=message):
        WITH_EXPECTED[reader](AREAS.with_columns(e=values))


@pytest.mark.parametrize("factor", [0.2, 0.5, 1, 5])
def test_expected_counts_from_other_rates_are_taken_as_they_are(factor):
    data = WITH_EXPECTED["poisson"](AREAS.with_columns(e=factor * EXPECTED))
    np.testing.assert_array_equal(data.exposure[0], factor * EXPECTED)


@pytest.mark.parametrize("unknown", ["", "1+", "1-500"])
def test_unknown_counts_do_not_make_the_expected_counts_look_large(unknown):
    areas = AREAS.with_columns(cases=[str(CASES[0]), *[unknown] * 35], e=EXPECTED)
    assert WITH_EXPECTED["poisson"](areas).exposure[0, 0] == EXPECTED[0]


def test_rates_are_pointed_to_the_gaussian_family():
    with pytest.raises(ValueError, match='family="gaussian"'):
        wp.models.car(AREAS, "expected")


@pytest.mark.parametrize("scan", [wp.bic.fit, wp.bic.rank_edges])
def test_expected_counts_in_the_place_of_the_scans_covariates(scan):
    with pytest.raises(ValueError, match=r'looks like counts.*expected="expected"'):
        scan(AREAS, "cases", "expected")


def strata_totals(blank):
    """The expected total and the true one, when `blank` chooses the counts to leave out."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.repeat(range(100), 2), "age": ["young", "old"] * 100})
    table["population"] = rng.integers(500, 6000, 200)
    cases = pd.Series(rng.poisson(table["population"] * np.tile([0.001, 0.005], 100)))
    table["cases"] = cases.mask(blank(cases))
    return wp.expected_counts(table, "cases", area="id", strata="age").sum(), cases.sum()


@pytest.mark.parametrize("limits", [(0, 9), (1, 4), (1, 2), (0, 0)])
def test_blanked_small_counts_are_refused(limits):
    with pytest.raises(ValueError, match=r"is empty in .* rows, in the areas .* too high"):
        strata_totals(lambda cases: cases.between(*limits))
    with wp.trusting("cases"):
        expected, true = strata_totals(lambda cases: cases.between(*limits))
    assert expected > true


def test_counts_that_are_missing_at_random_bias_nothing():
    expected, true = strata_totals(lambda cases: cases.index % 7 == 0)
    assert abs(expected - true) < 3 * np.sqrt(true / 6)  # the sd of what a seventh of rows adds
