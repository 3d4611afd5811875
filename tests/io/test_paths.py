import shutil
import sys
import zipfile
from pathlib import Path

import pytest
import xarray as xr

from wombling_pymc import datasets, load_fit, read_areas, save_fit
from wombling_pymc.io import read_table

NAMES = ["!new", "a;v2", "A\u00f1o #2 (50%) [x]", "~old", "maps.zip!x"]
if sys.platform != "win32":
    NAMES += ["s3:why?", "back\\slash"]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """A folder of files that are all called "map"."""
    folder = tmp_path_factory.mktemp("plain")
    frame = datasets.grid(1, 3).table.assign(code=list("abc"), x=[4, 5, 6]).set_crs(27700)
    frame.to_file(folder / "map.shp", index=False)
    parts = list(folder.iterdir())
    with zipfile.ZipFile(folder / "map.zip", "w") as archive:
        for part in parts:
            archive.write(part, f"in!side/{part.name}")
    for suffix in ("gpkg", "geojson"):
        frame.to_file(folder / f"map.{suffix}", index=False)
    frame.to_parquet(folder / "map.parquet")
    frame[["code", "x"]].to_csv(folder / "map.csv", index=False)
    frame[["code", "x"]].to_excel(folder / "map.xlsx", index=False)
    (folder / "map.gal").write_text("3\na 1\nb\nb 1\na\nc 0\n\n")
    return folder


@pytest.fixture(params=NAMES)
def stem(request, plain, tmp_path, monkeypatch):
    """The same files under an awkward name, in a folder of that name, by a relative path."""
    monkeypatch.chdir(tmp_path)
    Path(request.param).mkdir()
    stem = Path(request.param, request.param)
    for file in plain.iterdir():
        shutil.copy(file, f"{stem}{file.suffix}")
    return stem


def test_maps(stem):
    for suffix in ("shp", "zip", "gpkg", "geojson", "parquet"):
        areas = read_areas(f"{stem}.{suffix}", id="code")
        assert areas.table["x"].to_dict() == {"a": 4, "b": 5, "c": 6}
        assert areas.table.crs == 27700
    assert len(read_areas(f"{stem}.shp", layer=stem.name)) == 3


def test_tables_and_neighbours(stem):
    for suffix in ("csv", "xlsx", "dbf", "parquet"):
        assert read_table(f"{stem}.{suffix}")["x"].tolist() == [4, 5, 6]
    edges = read_areas(f"{stem}.gpkg", id="code", neighbors=f"{stem}.gal").edges
    assert edges[["left", "right"]].to_numpy().tolist() == [["a", "b"]]


def test_fits(stem):
    draws = xr.Dataset({"intercept": (("chain", "draw"), [[0.1, 0.3]])})
    save_fit(xr.DataTree.from_dict({"posterior": draws}), f"{stem}.nc")
    assert load_fit(f"{stem}.nc")["posterior"]["intercept"].values.tolist() == [[0.1, 0.3]]
