import csv
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import wombling_pymc as wp
from tests.cases import SEVERAL_OUTCOMES
from tests.cli.conftest import NAMES
from tests.monte_carlo import interpreted_fit
from tests.synthetic_fits import lognormal_risks, make_fit
from wombling_pymc.cli import arguments, outputs, ownership, results
from wombling_pymc.cli.analysis import Analysis
from wombling_pymc.cli.preparing import prepare_map
from wombling_pymc.cli.reading import read_data

pytestmark = pytest.mark.samples

QUICK = "--draws 100 --tune 100 --chains 2 --seed 3 --quiet"


def contents(folder):
    files = [path for path in folder.iterdir() if path.is_file() and path.name != ownership.RECORD]
    return {path.name: path.read_bytes() for path in files}


def prepared(line):
    options = arguments.parse(["fit", "map.gpkg", "--id", "code", "--out", "out", *line])
    areas, options = read_data("map.gpkg", options)
    return prepare_map(areas, options.model, options)


def test_strata_are_standardised_for_each_period(wombling):
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(16), [2020, 2021], ["young", "old"]])
    long = index.to_frame(index=False, name=["code", "year", "age"])
    long = long.assign(n=rng.integers(100, 900, 64), y=rng.poisson(6, 64), x=long["code"] + 1.0)
    long.assign(y=long["y"].astype(object).replace(3, "-")).to_csv("long.csv", index=False)
    long["y"] = long["y"].replace(3, 0)
    line = ["--table", "long.csv", "--outcome", "y", "--population", "n", "--zero", "-"]
    with pytest.raises(ValueError, match="name them with --strata"):
        prepared(line)
    analysis = prepared([*line, "--strata", "age", "--by", "year", "--covariates", "~ log(x)"])
    totals = long.groupby(["year", "age"])[["y", "n"]].transform("sum")
    long["e"] = long["n"] * totals["y"] / totals["n"]
    for name, stored in (("y", "outcome_low"), ("e", "exposure")):
        wanted = long.pivot_table(name, "code", "year", "sum")
        np.testing.assert_allclose(analysis.model[stored].data, wanted)
    assert list(analysis.model.coords["covariate"]) == ["y_2020: log(x)", "y_2021: log(x)"]


def test_a_map_past_a_limit_is_refused(wombling, monkeypatch):
    monkeypatch.setattr(wp.bic.scan, "MAX_AREAS", 10)
    status, _, errors = wombling("fit DATA --model bic --out out")
    assert (status, "takes at most 10" in errors) == (1, True)


def test_odd_ids_and_names_are_written_and_read_back(wombling):
    grid = wp.datasets.grid(4, 4).table.set_crs(27700)
    grid = grid.assign(geom=["-99", *map(str, range(15))], y=np.arange(16) % 5 + 0.5)
    grid.rename(columns={"y": "\U00010300$_$"}).to_file("odd.geojson")
    status, _, errors = wombling(
        "fit odd.geojson --id geom --outcome \U00010300$_$ --model bic --out o"
    )
    assert status == 0
    assert "Glyph" not in errors
    assert gpd.read_file("o/areas.gpkg")["geom"].tolist() == grid["geom"].tolist()
    back = wp.read_areas("odd.geojson", "o/areas.csv", "geom")
    assert back.table["value"].tolist() == grid["y"].tolist()


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "wombling_pymc", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--outcome" in done.stdout
    assert "numpy" not in done.stderr


def test_every_areal_model_is_offered():
    factories = {name for name in wp.models.__all__ if not name.endswith("_process")}
    assert factories <= set(arguments.model_names())


def test_demo_names_its_boundaries(wombling, tmp_path):
    status, out, _ = wombling("demo --out demo --quiet")
    assert status == 0
    assert set(contents(tmp_path / "demo")) == set(outputs.FILES)
    edges = gpd.read_file("demo/borders.gpkg")
    assert len(edges) == 199
    assert 8 <= edges["boundary"].sum() <= 14  # 11, but for borders on the edge of the rule
    assert "R-hat" in out
    assert edges.loc[edges["probability"].idxmax(), "right_name"] in out


@pytest.mark.filterwarnings("ignore::wombling_pymc.sampling.ConvergenceWarning")
def test_fit_writes_what_the_library_gives(wombling):
    assert wombling(f"fit DATA --out new/out --threshold 0.6 {QUICK}")[0] == 0
    areas = wp.read_areas("map.gpkg", "table.csv", "code")
    idata = wp.fit(wp.models.car(areas, "a", "e"), 100, 100, 2, random_seed=3, progressbar=False)
    edges = wp.posterior.boundaries(idata, areas, threshold=0.6)
    saved = wp.posterior.boundaries(wp.load_fit("new/out/fit.nc"), areas, threshold=0.6)
    pd.testing.assert_frame_equal(saved, edges)
    for written in (gpd.read_file("new/out/borders.gpkg"), pd.read_csv("new/out/borders.csv")):
        np.testing.assert_allclose(written["blv"], edges["blv"])
        assert written["boundary"].tolist() == edges["boundary"].tolist()
    assert gpd.read_file("new/out/areas.gpkg")["name"].tolist() == NAMES
    with open("new/out/areas.csv", encoding="utf-8-sig") as file:
        rows = [row[:2] for row in csv.reader(file)]
    assert rows[:3] == [["code", "name"], ["000", "'=1+1"], ["001", NAMES[1]]]


@pytest.mark.parametrize("model", ["bic", "bic-car"])
def test_the_scan_needs_no_sampling(wombling, tmp_path, model):
    assert wombling(f"fit DATA --model {model} --top 4 --out out --quiet")[0] == 0
    assert set(contents(tmp_path / "out")) == set(outputs.FILES) - {"fit.nc"}
    assert pd.read_csv("out/borders.csv")["boundary"].tolist() == [True] * 4 + [False] * 20


@pytest.mark.slow
@pytest.mark.parametrize("model", arguments.model_names())
def test_every_model_runs(wombling, model, monkeypatch):
    monkeypatch.setattr(wp, "fit", interpreted_fit)  # the contract test compiles each model
    several = model in SEVERAL_OUTCOMES
    more = "--outcome b" if several else "--metrics x" * (model == "dissimilarity")
    data, periods = (
        (f"map.gpkg --id code {write_years()}", 3) if model == "space_time" else ("DATA", 1)
    )
    status, _, errors = wombling(f"fit {data} {more} --model {model} --out out {QUICK}")
    assert status == 0, errors
    assert len(pd.read_csv("out/borders.csv")) == 24 * (1 + several) * periods


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "--outcome a b --population e --combine all --threshold 0.3",
        "--outcome a --expected e --covariates x --on residual --level 0.9",
        "--outcome x --family gaussian --rule interval --neighbors queen",
        "--outcome a --expected e --model edge_car --set prior=iid",
    ],
)
def test_options_reach_the_library(wombling, options):
    status, _, errors = wombling(
        f"fit map.gpkg --table table.csv --id code {options} --out out {QUICK}"
    )
    assert status == 0, errors
    assert len(pd.read_csv("out/borders.csv")) == (42 if "queen" in options else 24)


def test_compare_gives_one_table_for_new_and_saved_fits(wombling):
    status, _, errors = wombling(f"compare DATA --models iid car --out out {QUICK}")
    assert status == 0, errors
    assert "Leave out --seed" in wombling("compare out/iid out/car/fit.nc --seed 0")[2]
    status, out, _ = wombling("compare out/iid out/car/fit.nc --out again")
    assert status == 0
    assert "DIC" in out
    tables = [pd.read_csv(f"{name}/comparison.csv", index_col="model") for name in ("out", "again")]
    pd.testing.assert_frame_equal(*tables)
    assert set(tables[0].index) == {"iid", "car"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit DATA", "required: --out"),
        ("fit DATA --out out --model carr", "invalid choice"),
        ("fit DATA --out out --table none.csv", "no file none.csv"),
        ("fit DATA --out out --covariates xx", 'no column "xx". Did you mean "x"'),
        ("fit DATA --out out --outcome x", 'fractional count in "x"'),
        ("fit DATA --out out --nu 1", 'no option "nu"'),
        ("fit DATA --out out --fdr 5", "fdr"),
        ("fit DATA --out out --rule cut", "cuts no borders"),
        ("fit DATA --out out --population e", "not both"),
        ("fit DATA --out out --draws 1000000000", "GB"),
        ("fit DATA --out map.gpkg/out", "is a file"),
        ("fit map.gpkg --table table.csv --outcome a --out out", "column with --id"),
        ("compare map.gpkg", "not a saved fit"),
        ("compare DATA", "--models"),
        ("compare map.gpkg --tune 0", "--tune is for fitting"),
        ("fit DATA --out out --model edge_car --on log_risk", "edge_car takes relative_risk"),
        (
            "fit DATA --outcome b --expected e --out out --model shared --on shared --combine mean",
            "--combine",
        ),
        (
            "fit map.gpkg --table table.csv --id code --outcome c --population e --out out",
            "--expected",
        ),
    ],
)
def test_errors_are_short_and_write_nothing(wombling, tmp_path, line, message):
    status, _, errors = wombling(line + " --quiet")
    assert status in (1, 2)
    assert errors.startswith("Error: ")
    assert message in errors
    assert len(errors.splitlines()) <= 2
    assert not (tmp_path / "out").exists()


def test_an_input_is_never_replaced(wombling, tmp_path):
    (tmp_path / "table.csv").rename("areas.csv")
    assert "would replace areas.csv" in wombling("fit DATA --table areas.csv --out .")[2]


def test_a_comparison_never_replaces_the_lines_that_it_tests(wombling, tmp_path):
    (tmp_path / "car").mkdir()
    wp.datasets.grid(4, 4).edges[:4].set_crs(27700).to_file("car/borders.gpkg")
    status, _, errors = wombling("compare DATA --models iid car --along car/borders.gpkg --out .")
    assert status == 1
    assert f"would replace {Path('car/borders.gpkg')}" in errors


def test_strata_give_no_numbers_at_risk(wombling):
    status, _, errors = wombling(
        f"fit map.gpkg --id code {write_years()} --family binomial --out o"
    )
    assert status == 1
    assert "not for a binomial outcome" in errors


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, 130), (OSError("Disk full"), 1)])
def test_a_broken_run_leaves_the_earlier_output(wombling, tmp_path, monkeypatch, fault, status):
    def fail(*_):
        raise fault

    wombling("fit DATA --model bic --out out --quiet")
    before = contents(tmp_path / "out")
    monkeypatch.setattr(outputs, "_draw_boundaries", fail)
    assert wombling(f"fit DATA --out out {QUICK}")[0] == status
    assert contents(tmp_path / "out") == before
    assert [path.name for path in tmp_path.glob("out/*/*")] == ["car.nc"]


def test_the_report_lists_every_parameter_that_is_not_on_the_map():
    grid = wp.datasets.grid(2, 2)
    risk = lognormal_risks(grid)
    fit = make_fit(grid, risk, cut_coefficients=(["cut_covariate"], risk[..., :1]))
    assert list(results.parameters(fit, 0.9).index) == ["cut_coefficients[0]"]


def test_a_population_given_as_expected_counts_is_refused_unless_trusted(wombling):
    table = pd.read_csv("table.csv")
    table.assign(e=100_000).to_csv("table.csv", index=False)
    status, _, errors = wombling(f"fit DATA --out out {QUICK}")
    assert status == 1
    assert f"adds up to 1,600,000 for {table['a'].sum():,} cases" in " ".join(errors.split())
    assert "--population" in errors
    assert wombling(f"fit DATA --out out {QUICK} --trust e")[0] == 0


SCAN = "fit DATA --model bic --quiet --out"


def test_a_rerun_replaces_its_own_files_without_a_word(wombling, tmp_path):
    wombling(f"{SCAN} out --top 2")
    assert wombling(f"{SCAN} out --top 5")[::2] == (0, "")
    assert pd.read_csv("out/borders.csv")["boundary"].sum() == 5
    assert not list(tmp_path.glob("out/*/"))


def test_files_that_the_user_made_or_edited_are_kept(wombling, tmp_path):
    (tmp_path / "out").mkdir()
    for run, name in enumerate(["areas.csv", "borders.csv"], start=1):
        (tmp_path / "out" / name).write_text("my own")
        status, _, errors = wombling(f"{SCAN} out")
        assert status == 0
        assert f"replace {name}," in errors
        assert str(Path("out", f"kept-{run}")) in errors
        assert contents(tmp_path / "out" / f"kept-{run}") == {name: b"my own"}
    assert len(pd.read_csv("out/borders.csv")) == 24


@pytest.mark.parametrize("record", [None, "{", "[1]"])
def test_a_folder_without_a_sound_record_can_be_written_again(wombling, tmp_path, record):
    wombling(f"{SCAN} out --top 2")
    before = contents(tmp_path / "out")
    path = tmp_path / "out" / ownership.RECORD
    path.unlink() if record is None else path.write_text(record)
    assert wombling(f"{SCAN} out --top 5")[0] == 0
    assert pd.read_csv("out/borders.csv")["boundary"].sum() == 5
    assert contents(tmp_path / "out" / "kept-1")["borders.csv"] == before["borders.csv"]


def test_any_folder_can_take_the_results(wombling):
    assert wombling(f"{SCAN} ~new!/a;b")[0] == 0
    shutil.copy("./~new!/a;b/borders.gpkg", "copy.gpkg")
    assert len(gpd.read_file("copy.gpkg", layer="borders")) == 24


@pytest.fixture
def fit():
    grid = wp.datasets.grid(2, 2)
    return make_fit(grid, lognormal_risks(grid))


def sample_in_turn(monkeypatch, *outcomes):
    """Stand in for the sampler: give each fit, or raise each interruption, in turn."""
    remaining = iter(outcomes)

    def sample(*_, **__):
        if isinstance(outcome := next(remaining), BaseException):
            raise outcome
        return outcome

    monkeypatch.setattr(wp, "fit", sample)


def test_a_model_that_laplace_cannot_fit_is_refused_before_any_is_fitted(wombling, monkeypatch):
    sample_in_turn(monkeypatch, AssertionError("Nothing should be sampled."))
    status, output, errors = wombling("compare DATA --models car site_edge --sampler laplace")
    assert status != 0
    assert "it has cut, which needs a step of its own" in errors
    assert "Fitting" not in output


def kept_fits(folder, errors):
    (aside,) = folder.glob("unfinished-*")
    assert aside.name in errors
    return {path.name: wp.load_fit(path) for path in aside.iterdir()}


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("fit DATA --out out", {"car-partial.nc"}),
        ("compare DATA --models iid car --out out", {"iid.nc", "car-partial.nc"}),
        ("compare DATA --models iid car", {"iid.nc", "car-partial.nc"}),
    ],
)
def test_an_interrupted_sampler_keeps_its_draws(wombling, tmp_path, monkeypatch, fit, line, names):
    interruption = KeyboardInterrupt()
    interruption.fit = fit
    sample_in_turn(monkeypatch, *[fit] * (len(names) - 1), interruption)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    status, _, errors = wombling(line)
    assert status == 130
    kept = kept_fits(tmp_path / "out" if "--out" in line else tmp_path, errors)
    assert set(kept) == names
    for one in kept.values():
        np.testing.assert_array_equal(*(f["posterior"]["relative_risk"] for f in (one, fit)))


def test_an_interruption_before_any_draw_leaves_nothing(wombling, tmp_path, monkeypatch):
    sample_in_turn(monkeypatch, KeyboardInterrupt())
    assert wombling("fit DATA --out out")[::2] == (130, "Interrupted.\n")
    assert not (tmp_path / "out").exists()


def test_termination_keeps_the_draws_even_if_it_comes_twice(wombling, tmp_path, monkeypatch, fit):
    def save_under_fire(*arguments, save=wp.save_fit):
        signal.raise_signal(signal.SIGTERM)
        save(*arguments)

    sample_in_turn(monkeypatch, fit)
    monkeypatch.setattr(Analysis, "results", lambda *_: signal.raise_signal(signal.SIGTERM))
    monkeypatch.setattr(wp, "save_fit", save_under_fire)
    status, _, errors = wombling("fit DATA --out out")
    assert status == 130
    assert set(kept_fits(tmp_path / "out", errors)) == {"car.nc"}


def test_a_locked_file_leaves_a_whole_comparison_as_it_was(wombling, tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if Path("out/iid/borders.csv") in (Path(source), Path(target)):
            raise PermissionError(13, "Access is denied", str(source))
        real(source, target)

    folders = [tmp_path / "out" / name for name in ("", "iid", "car")]
    for folder, name in zip(folders, ["comparison.csv", "borders.csv", "areas.csv"], strict=True):
        folder.mkdir()
        (folder / name).write_text("old")
    before = [contents(folder) for folder in folders]
    monkeypatch.setattr(os, "replace", replace)
    status, _, errors = wombling(f"compare DATA --models iid car --out out {QUICK}")
    assert status == 1
    assert f"Access is denied: {Path('out/iid/borders.csv')}" in errors
    assert [contents(folder) for folder in folders] == before
    assert set(kept_fits(tmp_path / "out", errors)) == {"iid.nc", "car.nc"}


def write_years():
    """Two ages in three years. The east's risk doubles in the last."""
    rows = pd.MultiIndex.from_product(
        [range(16), [2001, 2002, 2003], ["young", "old"]], names=["code", "year", "age"]
    ).to_frame(index=False)
    rows["people"] = 1000 + 10 * rows["code"]
    risk = np.where((rows["code"] % 4 >= 2) & (rows["year"] == 2003), 2, 1)
    rate = np.where(rows["age"] == "old", 0.3, 0.1)
    rows.assign(a=np.random.default_rng(0).poisson(rows["people"] * rate * risk)).to_csv(
        "years.csv", index=False
    )
    return "--table years.csv --time year --outcome a --population people --strata age"


@pytest.mark.parametrize("own_rates", [False, True])
def test_strata_are_added_up_within_each_period(wombling, own_rates):
    analysis = prepared((write_years() + " year" * own_rates).split())
    assert analysis.name == "space_time"
    totals = analysis.areas.by_period.groupby("year")[["a", "expected_a"]].sum()
    np.testing.assert_allclose(
        totals["expected_a"], totals["a"] if own_rates else totals["a"].mean()
    )


def test_a_model_of_one_map_refuses_periods(wombling):
    status, _, errors = wombling(f"fit map.gpkg --id code {write_years()} --model car --out out")
    assert status == 1
    assert "--time is for the models" in errors


def test_a_fit_by_period_writes_the_changes(wombling):
    status, output, _ = wombling(
        f"fit map.gpkg --id code {write_years()} --sampler laplace --seed 1 --quiet --out out"
    )
    assert status == 0
    assert "From 2001 to 2003, 4 gaps widened and 0 narrowed" in output
    assert set(contents(Path("out"))) == {*outputs.FILES, *outputs.OF_CHANGES}
    assert pd.read_csv("out/borders.csv").groupby("time").size().tolist() == [24, 24, 24]


@pytest.mark.parametrize(
    ("more", "advice"),
    [("--model site_edge", "Leave out --sampler to"), ("--tune 100", "Leave out --tune.")],
)
def test_what_the_approximation_refuses_is_named_by_its_flag(wombling, more, advice):
    status, _, errors = wombling(f"fit DATA --sampler laplace {more} --quiet --out out")
    assert status != 0
    assert advice in errors


def test_an_approximate_fit_says_so_and_shows_no_r_hat(wombling):
    status, output, _ = wombling("fit DATA --sampler laplace --seed 1 --quiet --out out")
    assert status == 0
    assert "Laplace approximation" in output
    assert "Largest R-hat" not in Path("out/report.html").read_text(encoding="utf-8")
    assert "4 boundaries among 24 borders" in output


def test_groups_and_lines_reach_the_report(wombling):
    table = pd.read_csv("table.csv")
    table.assign(pair=table["code"] // 8 * 2 + table["code"] % 4 // 2).to_csv("table.csv")
    edges = wp.datasets.grid(4, 4).edges
    edges[edges["right"] % 4 == 2].set_crs(27700).to_file("river.gpkg")
    line = "fit DATA --sampler laplace --quiet --out out"
    status, output, _ = wombling(f"{line} --groups pair --on pair --along river.gpkg")
    assert status == 0
    assert "placebo_high" in output
    assert "does not show its cause" in Path("out/report.html").read_text("utf-8")
    assert "pair_effect" in wp.load_fit("out/fit.nc")["posterior"]
    status, _, errors = wombling(f"{line} --along pairs")
    assert (status, 'Did you mean "pair"' in errors) == (1, True)
