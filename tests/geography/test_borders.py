import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial import Voronoi

from wombling_pymc import Areas, datasets, trusting

SEEDS = range(8)


def tessellation(seed, n=40):
    """Voronoi cells in a square of 100 km, and each border's length according to Qhull."""
    points = np.random.default_rng(seed).uniform(0, 1e5, (n, 2))
    window = shapely.box(0, 0, 1e5, 1e5)
    cells = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=window, ordered=True)
    frame = gpd.GeoDataFrame(geometry=shapely.intersection(cells.geoms, window), crs=27700)
    diagram = Voronoi(np.r_[points, 1e7 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])])
    lengths = {
        frozenset(pair): shapely.LineString(diagram.vertices[ridge]).intersection(window).length
        for pair, ridge in zip(diagram.ridge_points.tolist(), diagram.ridge_vertices, strict=True)
        if max(pair) < n
    }
    return frame, {pair: length for pair, length in lengths.items() if length > 0}


def borders(areas):
    ends = zip(areas.edges.left, areas.edges.right, strict=True)
    return dict(zip(map(frozenset, ends), shapely.length(areas.edges.geometry.values), strict=True))


def mapped(*shapes, ids="abcdefgh", **options):
    return Areas(gpd.GeoDataFrame(geometry=list(shapes), index=list(ids[: len(shapes)])), **options)


def pairs(areas):
    return {"".join(sorted(pair)) for pair in borders(areas)}


@pytest.mark.parametrize("seed", SEEDS)
def test_borders_of_a_tessellation_are_its_ridges_in_any_row_order(seed):
    frame, ridges = tessellation(seed)
    areas = Areas(frame.sample(frac=1, random_state=seed))
    assert borders(areas) == pytest.approx(ridges)
    assert list(areas.ids) == list(frame.sample(frac=1, random_state=seed).index)
    assert list(areas.ids[areas.contiguity.left]) == list(areas.edges.left)


@pytest.mark.parametrize("seed", SEEDS)
def test_borders_need_no_shared_vertex_or_winding(seed):
    frame, ridges = tessellation(seed)
    rng = np.random.default_rng(seed)
    shapes = shapely.segmentize(frame.geometry.values, rng.uniform(500, 5000, len(frame)))
    shapes[::2] = shapely.reverse(shapes[::2])
    assert borders(Areas(frame.set_geometry(shapes))) == pytest.approx(ridges, abs=0.1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("growth", [(-2, -1), (1, 2), (-2, 2)], ids=["gaps", "overlaps", "both"])
def test_tolerance_closes_gaps_and_slivers(seed, growth):
    frame, ridges = tessellation(seed)
    widths = np.random.default_rng(seed).uniform(*growth, len(frame))
    areas = Areas(frame.set_geometry(frame.buffer(widths, join_style="mitre")), tolerance=5)
    found = borders(areas)
    assert {pair for pair, length in ridges.items() if length > 50} <= set(found) <= set(ridges)
    assert sum(found.values()) == pytest.approx(sum(ridges.values()), rel=0.002)
    assert areas.table.area.sum() == pytest.approx(areas.table.union_all().area, rel=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_ragged_corners_do_not_join_diagonal_squares(seed):
    rng = np.random.default_rng(seed)
    clean = datasets.grid(5, 6)
    corners = shapely.get_coordinates(clean.table.geometry.values).reshape(-1, 5, 2)[:, :4]
    frame = gpd.GeoDataFrame(
        geometry=shapely.polygons(corners + rng.uniform(-1e-3, 1e-3, corners.shape))
    )
    ragged = Areas(frame, tolerance=0.005)
    assert set(borders(ragged)) == set(borders(clean))
    assert (ragged.edge_graph.adjacency != clean.edge_graph.adjacency).nnz == 0
    assert len(Areas(frame, neighbors="queen", tolerance=0.005).edges) == 49 + 2 * 20


@pytest.mark.parametrize("seed", SEEDS)
def test_borders_meet_where_their_lines_intersect(seed):
    areas = Areas(tessellation(seed)[0])
    lines = areas.edges.geometry.to_numpy().copy()
    meet = shapely.intersects(lines[:, None].copy(), lines) & ~np.eye(len(lines), dtype=bool)
    np.testing.assert_array_equal(areas.edge_graph.adjacency.toarray(), meet)


def test_hairline_gaps_are_closed_and_listed():
    shapes = shapely.box([0, 1, 2.001], 0, [1, 2, 3], 1)
    assert pairs(closed := mapped(*shapes)) == {"ab", "bc"}
    assert "hairline gap closed" in closed.repairs[0]
    assert "(b, c)" in closed.repairs[0]
    assert pairs(mapped(*shapes, tolerance=0)) == {"ab"}


@pytest.mark.parametrize(("crs", "gap"), [(4326, 10 / 111_195), (2263, 32.8), (27700, 10)])
def test_tolerance_and_gaps_are_in_metres(crs, gap):
    size = 20 * gap
    shapes = shapely.box(0, [-size, 0, size + gap], size, [0, size, 2 * size])
    frame = gpd.GeoDataFrame(geometry=shapes, crs=crs)
    assert len(Areas(frame, tolerance=11).edges) == 2
    assert "Islands: 2 (" in (text := repr(Areas(frame, tolerance=9)))
    assert float(text.split("Islands: 2 (")[1].split(" m from 1")[0]) == pytest.approx(10, rel=0.01)


def test_a_corner_counts_only_for_queen_and_is_drawn_across():
    shapes = shapely.box([0, 1, 1], [0, 0, 1], [1, 2, 2], [1, 1, 2])
    assert pairs(mapped(*shapes)) == {"ab", "bc"}
    queen = mapped(*shapes, neighbors="queen")
    mark = queen.edges.set_index(["left", "right"]).geometry["a", "c"]
    assert mark.length == pytest.approx(0.2)
    np.testing.assert_allclose(shapely.get_coordinates(mark).sum(axis=1), 2)
    assert queen.edge_graph.n_edges == 3


def test_enclaves_are_cut_out_of_a_host_without_a_hole():
    host, beside = shapely.box(0, 0, 10, 10), shapely.box(10, 0, 20, 10)
    areas = mapped(host, beside, shapely.box(2, 2, 6, 6), shapely.box(3, 3, 4, 4))
    assert pairs(areas) == {"ab", "ac", "cd"}
    assert areas.table.area.tolist() == [84, 100, 15, 1]
    assert "2 areas trimmed where a smaller one overlaps: a, c" in repr(areas)


def test_a_bow_tie_keeps_both_wings_and_the_input_is_untouched():
    bow = shapely.Polygon([(1, 0), (3, 1), (3, 0), (1, 1)])
    frame = gpd.GeoDataFrame(geometry=[shapely.box(0, 0, 1, 1), bow, shapely.box(3, 0, 4, 1)])
    areas = Areas(frame)
    assert areas.edges.length.tolist() == [1, 1]
    assert areas.repairs == ("1 polygon made valid: 1",)
    assert not frame.is_valid[1]


def test_collections_and_heights_are_read_for_their_polygons():
    mixed = shapely.GeometryCollection([shapely.box(0, 0, 1, 1), shapely.Point(5, 5)])
    assert pairs(mapped(mixed, shapely.force_3d(shapely.box(1, 0, 2, 1), 7))) == {"ab"}


def test_rows_that_are_parts_of_one_area_are_merged():
    shapes = shapely.box([0, 1, 2, 3], 0, [1, 2, 3, 4], 1)
    with pytest.raises(ValueError, match=r"called b would be merged .* lie apart"):
        mapped(*shapes, ids="baab")
    with trusting("id"):
        areas = mapped(*shapes, ids="baab")
    assert list(areas.ids) == ["b", "a"]
    assert areas.edges.length.tolist() == [2]


def test_repeated_ids_are_refused_unless_they_are_parts():
    frame = datasets.grid(2, 2).table.assign(code=["a", "b", "b", "c"])
    with pytest.raises(
        ValueError, match=r'1 id is repeated in "code" \(b\).*differ in row, column'
    ):
        Areas(frame, id="code")
    with pytest.raises(ValueError, match=r"repeated in the index \(0\), with the same polygon"):
        Areas(pd.concat([frame, frame.head(1)]))


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (None, "no polygon.*no geometry.*: b"),
        (shapely.Point(1, 1), "no polygon.*Point.*: b"),
        (shapely.Polygon([(1, 0), (2, 0), (3, 0)]), "no polygon.*: b"),
        (shapely.box(0, 0, 1, 1), "wholly covered"),
        (shapely.box(4, 0, 5, 1), r"no borders.*a \(3 map units from b\)"),
    ],
)
def test_unusable_maps_are_refused(shape, message):
    with pytest.raises(ValueError, match=message):
        mapped(shapely.box(0, 0, 1, 1), shape)


def test_north_carolina_agrees_with_libpysal():
    from libpysal.graph import Graph

    table = datasets.north_carolina().table
    for rule in ("rook", "queen"):
        theirs = Graph.build_contiguity(table, rook=rule == "rook").adjacency.index
        assert set(borders(Areas(table, neighbors=rule))) == set(map(frozenset, theirs))


def test_tokyo_is_one_piece_and_agrees_with_buffered_overlaps():
    areas = datasets.tokyo()
    grown = areas.table.buffer(0.5).to_numpy()
    i, j = shapely.STRtree(grown).query(grown, "intersects")
    long = (i < j) & (shapely.area(shapely.intersection(grown[i], grown[j])) > 20)
    assert set(borders(areas)) == set(map(frozenset, zip(i[long], j[long], strict=True)))
    assert areas.contiguity.n_components == 1
    assert "10 polygons made valid" in repr(areas)
