import json
import zipfile

import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely

from wombling_pymc import Areas, datasets, read_areas


@pytest.fixture
def frame():
    table = datasets.grid(2, 3).table.assign(code=[f"0{k}" for k in range(6)])
    return table.set_geometry(table.scale(1000, 1000, origin=(0, 0)))


def write(frame, path):
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    elif path.suffix == ".zip":
        frame.to_file(path.with_suffix(".shp"))
        parts = list(path.parent.glob(f"{path.stem}.*"))
        with zipfile.ZipFile(path, "w") as archive:
            for part in parts:
                archive.write(part, f"a folder/{part.name}")
                archive.writestr(f"__MACOSX/a folder/._{part.name}", "")
    else:
        frame.to_file(path)
    return path


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("crs", [None, 27700])
@pytest.mark.parametrize("suffix", ["shp", "zip", "gpkg", "geojson", "parquet"])
def test_every_format_with_or_without_a_crs(frame, tmp_path, suffix, crs):
    frame = frame.set_crs(crs)
    areas = read_areas(write(frame, tmp_path / f"my map.{suffix}"), id="code")
    assert list(areas.ids) == list(frame["code"])
    assert areas.edges.geom_equals(Areas(frame).edges).all()
    assert areas.table.crs == frame.crs


def test_layers_are_chosen_only_when_there_is_no_doubt(frame, tmp_path):
    frame, path = frame.set_crs(27700), tmp_path / "map.gpkg"
    frame.set_geometry(frame.centroid).to_file(path, layer="towns")
    frame.to_file(path, layer="wards")
    assert list(read_areas(path, id="fid").ids) == [1, 2, 3, 4, 5, 6]
    frame.head(2).to_file(path, layer="some")
    with pytest.raises(ValueError, match=r"layers .*wards.*layer="):
        read_areas(path)
    assert len(read_areas(path, layer="some")) == 2


def test_geojson_keeps_its_own_ids_and_loses_no_feature(frame, tmp_path):
    content, path = json.loads(frame.to_json()), tmp_path / "map.geojson"
    for k, feature in enumerate(content["features"]):
        feature["id"] = 70 - k
    path.write_text(json.dumps(content), encoding="utf-16")
    assert list(read_areas(path, id="id").ids) == [70, 69, 68, 67, 66, 65]
    path.write_text(json.dumps(content).replace('"Feature"', '"feature"', 1))
    with pytest.raises(ValueError, match="Only 5 of the 6 features"):
        read_areas(path)


def test_parts_of_an_area_take_their_data_from_the_table(frame, tmp_path):
    path = write(frame.set_crs(27700).assign(code=[1.0, 2, 1, 3, 3, 3]), tmp_path / "map.shp")
    areas = read_areas(
        path, pd.Series({3: 30, 1: 10, 2: 20}).rename_axis("code").to_frame("y"), "code"
    )
    assert areas.table["y"].to_dict() == {1: 10, 2: 20, 3: 30}
    assert shapely.area(areas.table.geometry.values).tolist() == [2e6, 1e6, 3e6]


def test_unusable_files_are_refused(frame, tmp_path):
    path = write(frame.set_crs(27700), tmp_path / "map.shp")
    with pytest.raises(ValueError, match="never by the order of its rows"):
        read_areas(path, frame)
    path.with_suffix(".shx").unlink()
    with pytest.raises(FileNotFoundError, match=r"map\.shx is missing"):
        read_areas(path)
    for name, message in [("a.csv", "no geometry"), ("a.gpkg", "cannot be read"), ("a.zip", "zip")]:
        (tmp_path / name).write_text("a,b\n1,2\n")
        with pytest.raises(ValueError, match=message):
            read_areas(tmp_path / name)


def test_tokyo_loads_as_it_is_shipped():
    files = [libpysal.examples.get_path(name) for name in ("tokyomet262.shp", "Tokyomortality.csv")]
    areas, example = read_areas(*files, "AreaID", table_id="IDnum0"), datasets.tokyo()
    np.testing.assert_array_equal(areas.table["eb2564"], example.table["expected"])
    assert areas.edges.geom_equals(example.edges).all()
