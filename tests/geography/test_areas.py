import pickle
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal import graph as pysal
from scipy import sparse

from wombling_pymc import Areas, datasets

W = np.array([[0, 2, 0, 0], [2, 0, 3, 0], [0, 3, 0, 0], [0, 0, 0, 0.0]])
IDS = ["d", "b", "a", "c"]


@pytest.fixture
def frame():
    """Three squares in a row and an island."""
    shapes = shapely.box([0, 1, 2, 5], 0, [1, 2, 3, 6], 1)
    return gpd.GeoDataFrame({"Code ": IDS, "x": range(4)}, geometry=shapes)


def labelled():
    return pd.DataFrame(W, IDS, IDS)


FORMS = {
    "dense": lambda: W,
    "lists": W.tolist,
    "sparse": lambda: sparse.csr_matrix(W),
    "frame in another order": lambda: labelled().sort_index().iloc[:, ::-1],
    "frame by row": lambda: pd.DataFrame(W),
    "triples": lambda: [("b", "d", 2), ("b", "a", 3)],
    "triples both ways": lambda: iter([("b", "d", 2), ("d", "b", 2), ("b", "a", 3), ("a", "b", 3)]),
    "edge table": lambda: pd.DataFrame({"weight": [2, 3], "left": ["d", "a"], "right": "b"}),
    "dict": lambda: {"a": {"b": 3}, "b": {"a": 3, "d": 2}, "c": {}, "d": {"b": 2}},
    "libpysal by id": lambda: pysal.Graph.from_sparse(sparse.coo_array(W[::-1, ::-1]), IDS[::-1]),
    "libpysal by row": lambda: pysal.Graph.from_sparse(sparse.coo_array(W)),
    "libpysal W": lambda: pysal.Graph.from_sparse(sparse.coo_array(W), IDS).to_W(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_neighbors_gives_the_same_graph(frame, form):
    areas = Areas(frame, id="code", neighbors=FORMS[form]())
    np.testing.assert_array_equal(areas.graph.adjacency.toarray(), W)
    np.testing.assert_array_equal(areas.contiguity.adjacency.toarray(), W > 0)
    assert areas.edges[["left", "right"]].to_numpy().tolist() == [["d", "b"], ["b", "a"]]


@pytest.mark.parametrize(
    ("neighbors", "message"),
    [
        (np.triu(W), "d gives b the weight 2 but gets 0.*one-way"),
        (
            W / np.maximum(W.sum(axis=1), 1)[:, None],
            "d gives b the weight 1 but gets 0.4.*row-stand",
        ),
        (W + np.triu(W), r"\(W \+ W.T\) / 2"),
        (W + np.eye(4), "their own neighbour: d, b, a, c"),
        (-W, "between d and b is -2"),
        (np.zeros((5, 5)), "5 x 5 but the map has 4"),
        (np.zeros((4, 5)), "4 x 5 but the map has 4"),
        (1 - np.eye(3), "3 x 3 but the map has 4"),
        (np.zeros((4, 4)), "no borders"),
        ([("a", "z")], "not on the map: z"),
        ([("a", "b", 1), ("a", "b", 2)], "paired twice"),
        (["ab"], "not a pair"),
        ({"a": ["b"], "b": ["a"]}, "Not listed: d, c"),
        ("bishop", "not understood"),
    ],
)
def test_bad_neighbors_are_refused_by_id(frame, neighbors, message):
    with pytest.raises(ValueError, match=message):
        Areas(frame, id="code", neighbors=neighbors)


def test_a_matrix_in_another_order_than_the_map_is_noticed():
    areas = datasets.grid(6, 6)
    with pytest.raises(ValueError, match="rows are in the same order"):
        Areas(areas.table.sample(frac=1, random_state=0), neighbors=areas.graph.adjacency)


def test_numbered_neighbors_follow_ids_or_rows_as_the_map_shows():
    areas = datasets.grid(6, 6)
    by_row = pysal.Graph.from_sparse(areas.graph.adjacency)
    renamed = areas.table.set_axis(np.random.default_rng(0).permutation(36))
    for table in (renamed, areas.table.sample(frac=1, random_state=0)):
        found = Areas(table, neighbors=by_row).graph.adjacency
        assert (found != Areas(table).graph.adjacency).nnz == 0


def test_islands_are_shown_and_joined_with_a_link_to_draw(frame):
    areas = Areas(frame, id="code")
    assert "2 components (sizes 3, 1)" in repr(areas)
    assert "Islands: c (2 map units from a)" in repr(areas)
    assert len(areas.edges) == 2
    joined = areas.with_islands_joined()
    assert joined.edges.length.tolist() == [1, 1, 2]
    assert joined.graph.n_components == 1
    assert len(areas.edges) == 2
    assert len(joined.with_islands_joined().edges) == 3


def test_edges_are_added_and_removed_with_weights_kept(frame):
    areas = Areas(frame, "code", W).with_edges(add=[("c", "d")], remove=[("b", "d")])
    assert areas.edges[["left", "right"]].to_numpy().tolist() == [["d", "c"], ["b", "a"]]
    assert areas.graph.weights.tolist() == [1, 3]
    with pytest.raises(ValueError, match=r"no edge to remove between \(d, a\)"):
        areas.with_edges(remove=[("a", "d")])


def test_own_weights_leave_the_edges_alone(frame):
    areas = Areas(frame, "code")
    for weights in ([2, 3], W, labelled()):
        np.testing.assert_array_equal(areas.with_weights(weights).graph.adjacency.toarray(), W)
    assert areas.graph.weights.tolist() == [1, 1]
    with pytest.raises(ValueError, match=r"\(b, a\)"):
        areas.with_weights([1, 0])
    with pytest.raises(ValueError, match="3 weights for 2 borders"):
        areas.with_weights([1, 1, 1])


def test_distance_weights(frame):
    areas, x = Areas(frame, "code"), np.array([0, 1, 2, 5])
    dense = np.exp(-0.3 * abs(x[:, None] - x)) - np.eye(4)
    everyone = areas.with_distance_weights(0.3, over="all")
    np.testing.assert_allclose(everyone.graph.adjacency.toarray(), dense)
    np.testing.assert_allclose(
        areas.with_distance_weights(0.3).graph.adjacency.toarray(), dense * (W > 0)
    )
    assert len(everyone.edges) == 2
    with pytest.raises(ValueError, match="Try a value near 1"):
        areas.with_distance_weights(100)
    with pytest.raises(ValueError, match="up to 2,000 areas"):
        datasets.grid(45, 45).with_distance_weights(1, over="all")


def test_distance_weights_do_not_depend_on_the_projection():
    degrees = datasets.north_carolina()
    feet = Areas(degrees.table.to_crs("+proj=utm +zone=17 +ellps=clrk66 +units=ft"))
    logs = [np.log(areas.with_distance_weights(1e-5).graph.weights) for areas in (degrees, feet)]
    np.testing.assert_allclose(*logs, rtol=0.005)


def test_a_subset_equals_the_map_of_its_areas():
    areas = datasets.north_carolina().with_distance_weights(1e-5)
    large = areas.table["births_1974"] > 1500
    direct = Areas(areas.table[large]).with_distance_weights(1e-5)
    for keep in (large.iloc[::-1], large.to_numpy(), areas.ids[large][::-1].astype(int)):
        part = areas.subset(keep)
        assert part.ids.equals(direct.ids)
        assert shapely.hausdorff_distance(part.edges.geometry, direct.edges.geometry).max() < 1e-4
        np.testing.assert_array_equal(part.graph.weights, direct.graph.weights)


def test_bad_ids_and_frames_are_refused(frame):
    with pytest.raises(ValueError, match=r'no column "coed"\. Did you mean "Code "'):
        Areas(frame, id="coed")
    with pytest.raises(ValueError, match='2 areas have no id in "x": rows 2, 4'):
        Areas(frame.assign(x=["a", None, "c", " "]), id="x")
    with pytest.raises(TypeError, match="GeoDataFrame"):
        Areas(pd.DataFrame(frame))


def test_reordering_the_table_in_place_is_noticed(frame):
    areas = Areas(frame, "code")
    areas.table = areas.table.sort_index()
    with pytest.raises(ValueError, match="no longer fit its graph"):
        _ = areas.edges


@pytest.mark.parametrize("ids", [[1, "b", 2.5, "d"], [(1, 1), (1, 2), (2, 1), (2, 2)]])
def test_ids_may_be_of_any_type(frame, ids):
    areas = Areas(frame.assign(x=ids), "x").with_edges(add=[{ids[2], ids[3]}])
    assert list(zip(areas.edges.left, areas.edges.right, strict=True)) == list(pairwise(ids))


def test_areas_survive_pickling(frame):
    areas = Areas(frame, "code")
    assert repr(pickle.loads(pickle.dumps(areas))) == repr(areas)
