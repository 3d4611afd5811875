import numpy as np
import pandas as pd
import pytest

import wombling_pymc as wp
from wombling_pymc.cli import main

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
