"""The command on data at points."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import wombling_pymc as wp

pytestmark = [pytest.mark.samples, pytest.mark.usefixtures("_files")]

QUICK = "--draws 150 --seed 1 --quiet --out out"


@pytest.fixture
def _files(wombling):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 4, (2, 80))
    table = pd.DataFrame({"x": x, "y": y, "zinc": np.tanh(3 * (x - 2)) + rng.normal(0, 0.1, 80)})
    table.to_csv("samples.csv", index=False)
    table.sample(400, replace=True, weights=1 + 3 * (x > 2), random_state=0).to_csv("cases.csv")
    gpd.GeoSeries([shapely.LineString([(2, 0), (2, 4)])], crs=27700).to_file("line.gpkg")


def test_a_table_of_measurements_gives_a_surface_and_its_curves(wombling):
    line = "fit samples.csv --xy x y --crs EPSG:27700 --outcome zinc --curves line.gpkg"
    status, output, _ = wombling(f"{line} {QUICK}")
    assert status == 0
    assert "1 boundary among 1 curve" in output
    again = wp.posterior.curves(wp.load_fit("out/fit.nc"), gpd.read_file("line.gpkg"))
    assert pd.read_csv("out/curves.csv")["total"].item() == pytest.approx(again["total"].item())
    assert {"whole", "dx", "magnitude"} <= set(gpd.read_file("out/surface.gpkg"))
    assert "data:image/png" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", ["areal_point_process", "predictive_point_process --set knots=16 --curves line.gpkg"]
)
def test_cases_on_a_map_give_boundaries(wombling, model):
    data = "map.gpkg --table table.csv --id code --population e --cases cases.csv --xy x y"
    assert wombling(f"fit {data} --model {model} {QUICK}")[0] == 0
    assert len(pd.read_csv("out/borders.csv")) == 24
    assert Path("out/curves.csv").exists() == Path("out/surface.png").exists() == ("knots" in model)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit samples.csv --model gaussian_process --outcome zinc", "coordinates with --xy"),
        ("fit samples.csv --xy x y --outcome zinc --fdr 0.1", "--fdr is not for"),
        ("fit samples.csv --xy x y --outcome zinc --level 0", "between 0 and 1"),
        ("fit DATA --curves line.gpkg", "--curves is not for the car model"),
        ("fit DATA --model areal_point_process", "needs --cases and --population"),
        (
            "fit map.gpkg --table table.csv --id code --population e --cases cases.csv --strata c",
            "--strata is not for",
        ),
    ],
)
def test_options_that_do_not_go_together_are_named(wombling, line, message):
    status, _, errors = wombling(f"{line} --out out")
    assert status == 1
    assert message in errors
