import csv
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import wombling_pymc as wp
from tests.synthetic_fits import lognormal_risks, make_fit
from wombling_pymc.cli import arguments, main, outputs, results

QUICK = "--draws 100 --tune 100 --chains 2 --seed 3 --quiet"
NAMES = ["=1+1", "Do\u00f1a $x^$ Ana", *(f"Ward {k}" for k in range(2, 16))]


@pytest.fixture
def wombling(tmp_path, monkeypatch, capsys):
    """Run a command beside a map and a table, and give its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    rng, grid = np.random.default_rng(0), wp.datasets.grid(4, 4).table
    codes, risk = [f"{k:03}" for k in range(16)], np.where(grid["column"] < 2, 1, 2)
    grid.assign(code=codes).set_crs(27700).to_file("map.gpkg")
    table = pd.DataFrame({"code": range(16), "Name": NAMES, "e": 150, "x": risk + rng.random(16)})
    table["c"] = ["<5", *range(5, 20)]
    table.assign(a=rng.poisson(150 * risk), b=rng.poisson(150 * risk))[::-1].to_csv("table.csv")

    def run(line):
        line = line.replace("DATA", "map.gpkg --table table.csv --id code --outcome a --expected e")
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "wombling_pymc", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--outcome" in done.stdout
    assert "numpy" not in done.stderr


def test_every_areal_model_is_offered():
    factories = {name for name in wp.models.__all__ if name.islower() and "point" not in name}
    assert factories <= set(arguments.MODELS)


def test_demo_names_its_boundaries(wombling, tmp_path):
    status, out, _ = wombling("demo --out demo --quiet")
    assert status == 0
    assert set(contents(tmp_path / "demo")) == set(outputs.FILES)
    edges = gpd.read_file("demo/borders.gpkg")
    assert len(edges) == 231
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
@pytest.mark.parametrize("model", arguments.MODELS)
def test_every_model_runs(wombling, model):
    several = arguments.MODELS.index(model) >= arguments.MODELS.index("multi_iid")
    more = "--outcome b" if several else "--metrics x" * (model == "dissimilarity")
    status, _, errors = wombling(f"fit DATA {more} --model {model} --out out {QUICK}")
    assert status == 0, errors
    assert len(pd.read_csv("out/borders.csv")) == 24 * (1 + several)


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
    status, out, errors = wombling("compare out/iid out/car/fit.nc --out again --seed 0")
    assert status == 0
    assert "without --seed" in errors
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
        ("fit DATA --out out --model edge_car --on log_risk", "gives no risks"),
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


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, 130), (OSError("Disk full"), 1)])
def test_a_broken_run_leaves_the_earlier_output(wombling, tmp_path, monkeypatch, fault, status):
    def fail(*_):
        raise fault

    wombling("fit DATA --model bic --out out --quiet")
    before = contents(tmp_path / "out")
    monkeypatch.setattr(outputs, "_write_map", fail)
    assert wombling(f"fit DATA --out out {QUICK}")[0] == status
    assert contents(tmp_path / "out") == before
    assert [path.name for path in tmp_path.glob("out/*/*")] == ["car.nc"] * (status == 1)


def test_the_report_lists_every_parameter_that_is_not_on_the_map():
    grid = wp.datasets.grid(2, 2)
    risk = lognormal_risks(grid)
    fit = make_fit(grid, risk, cut_coefficients=(["cut_covariate"], risk[..., :1]))
    assert list(results.parameters(fit, 0.9).index) == ["cut_coefficients[0]"]


def test_a_population_given_as_expected_counts_is_warned_of(wombling):
    table = pd.read_csv("table.csv")
    table.assign(e=100_000).to_csv("table.csv", index=False)
    status, _, errors = wombling(f"fit DATA --out out {QUICK}")
    assert status == 0
    assert f"adds up to 1,600,000 for {table['a'].sum():,} cases" in " ".join(errors.split())
