"""Maps as they are published: across 180 degrees, in Web Mercator, with rows that are no areas."""

import json
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod

import wombling_pymc as wp

GRID = wp.datasets.grid(2, 2).table[["geometry"]].assign(code=list("abcd")).set_crs(27700)


def frame(*shapes, crs=4326):
    return gpd.GeoDataFrame(geometry=list(shapes), crs=crs)


@pytest.mark.parametrize("crs", [4326, 3857])
@pytest.mark.parametrize(
    "middle",
    [
        [shapely.box(179, 0, 180, 1), shapely.box(-180, 0, -179, 1)],
        [shapely.box(179, 0, 180, 1) | shapely.box(-180, 0, -179, 1)],
        [shapely.Polygon([(179, 0), (-179, 0), (-179, 1), (179, 1)])],
    ],
    ids=["border on it", "split area", "unsplit area"],
)
def test_a_map_across_180_degrees_is_one_piece(middle, crs):
    shapes = frame(shapely.box(178, 0, 179, 1), *middle, shapely.box(-179, 0, -178, 1)).to_crs(crs)
    areas = wp.Areas(shapes)
    assert len(areas.edges) == len(areas) - 1
    west, _, east, _ = areas.table.total_bounds
    assert east - west == pytest.approx(4 * (1 if crs == 4326 else 111_319.49))
    distances = -1e5 * np.log(areas.with_distance_weights(1e-5).graph.weights)
    assert distances.sum() == pytest.approx(3 * 111_315, rel=1e-3)


def test_a_map_all_round_the_globe_stays_and_is_warned_of():
    bands = frame(*shapely.box([-180, -60, 60], 0, [-60, 60, 180], 10))
    with pytest.warns(UserWarning, match="180th meridian are not found"):
        assert wp.Areas(bands).table.total_bounds.tolist() == [-180, 0, 180, 10]


@pytest.mark.parametrize("crs", [4326, 3857, 32633])
def test_distances_lengths_and_tolerances_are_metres_on_the_ground(crs):
    left, right = shapely.box([5e5, 510_004], 6.65e6, [5.1e5, 5.2e5], 6.66e6)
    shapes = frame(left, right, crs=32633).assign(y=[1.0, 2.0]).to_crs(crs)
    areas = wp.Areas(shapes, tolerance=9 if crs == 4326 else 5)  # degrees shrink from east to west
    (weight,) = areas.with_distance_weights(1e-4).graph.weights
    assert -1e4 * np.log(weight) == pytest.approx(10_002, rel=0.005)
    edges = wp.posterior.raw_boundaries(areas, "y", threshold=0.5)
    true = Geod(ellps="WGS84").geometry_length(edges.to_crs(4326).geometry[0])
    assert wp.posterior.segments(edges, areas)["metres"][0] == pytest.approx(true, rel=0.005)


def test_rows_without_a_shape_or_an_id_are_left_out():
    extra = frame(None, shapely.box(2, 0, 3, 1), crs=27700).assign(code=["abroad", None])
    shapes = pd.concat([GRID, extra], ignore_index=True)
    with pytest.warns(UserWarning, match="no id left out: 6.*no shape left out: abroad"):
        assert list(wp.read_areas(shapes, id="code").ids) == list("abcd")
    with pytest.raises(ValueError, match="no id"):
        wp.read_areas(shapes, id="code", neighbors=np.ones((6, 6)) - np.eye(6))


def test_namesakes_are_refused():
    shapes = GRID.assign(name=["Lee", "Ada", "Elm", "Lee"])
    with pytest.raises(ValueError, match=r'called Lee .* differ in "code"'):
        wp.read_areas(shapes, pd.DataFrame({"name": ["Lee", "Ada", "Elm"], "y": 1}), "name")


def test_a_shapefile_that_names_no_encoding(tmp_path):
    names = ["Łódź", "b", "c", "d"]
    path = tmp_path / "map.shp"

    def read(written, **options):
        GRID.assign(name=names).to_file(path, encoding=written)
        path.with_suffix(".cpg").unlink()
        return wp.read_areas(path, **options).table["name"].tolist()

    assert read("utf-8") == read("cp1250", encoding="cp1250") == names
    with pytest.warns(UserWarning, match="not UTF-8"):
        read("cp1250")


def test_a_zipped_geodatabase_and_a_zip_that_lacks_a_part(tmp_path):
    GRID.to_file(tmp_path / "map.gdb", driver="OpenFileGDB")
    archive = shutil.make_archive(tmp_path / "map.gdb", "zip", tmp_path, "map.gdb")
    assert len(wp.read_areas(archive, id="code").edges) == 4
    (tmp_path / "parts").mkdir()
    GRID.to_file(tmp_path / "parts" / "map.shp")
    (tmp_path / "parts" / "map.shx").unlink()
    with pytest.raises(ValueError, match=r"lacks map\.shx"):
        wp.read_areas(shutil.make_archive(tmp_path / "shp", "zip", tmp_path / "parts"))


def test_the_layer_of_a_topojson_file_must_be_chosen(tmp_path):
    def layer(count):
        shapes = [{"type": "Polygon", "arcs": [[k]], "id": str(k)} for k in range(count)]
        return {"type": "GeometryCollection", "geometries": shapes}

    arcs = [shapely.get_coordinates(shape).tolist() for shape in GRID.geometry]
    topology = {"type": "Topology", "objects": {"two": layer(2), "four": layer(4)}, "arcs": arcs}
    (path := tmp_path / "map.json").write_text(json.dumps(topology))
    assert len(wp.read_areas(path, layer="four")) == 4
    with pytest.raises(ValueError, match="layers two, four"):
        wp.read_areas(path)


def test_a_list_of_pairs_may_number_the_ids_in_sorted_order(tmp_path):
    grid = wp.datasets.grid(5, 5)
    shapes = grid.table.assign(code=[f"a{k:02}" for k in range(25)]).sample(frac=1, random_state=0)
    pairs = np.column_stack([grid.graph.left, grid.graph.right]) + 1
    np.savetxt(path := tmp_path / "pairs.txt", pairs, "%d")
    found = wp.read_areas(shapes, id="code", neighbors=path)
    assert (found.graph.adjacency != wp.Areas(shapes, "code").graph.adjacency).nnz == 0
