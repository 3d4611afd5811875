import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

from wombling_pymc import datasets, read_areas

N = 12
IDS = [f"{k:03}" for k in range(50, 50 + N)][::-1]


@pytest.fixture(scope="module")
def shapes(tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "map.parquet"
    datasets.grid(3, 4).table.assign(code=IDS).to_parquet(path)
    return path


def lists(w, labels, between="\n"):
    rows = [[str(labels[j]) for j in np.flatnonzero(row)] for row in w]
    return "".join(
        f"{a} {len(r)}{between}{' '.join(r)}\n" for a, r in zip(labels, rows, strict=True)
    )


def bugs(w, template):
    vectors = np.count_nonzero(w, axis=1), np.nonzero(w)[1] + 1, w[w > 0]
    return template.format(*(",\n ".join(map(str, vector)) for vector in vectors))


def pairs(w):
    i, j = np.nonzero(w)
    return pd.DataFrame({"from": np.array(IDS)[i], "to": np.array(IDS)[j], "Weight": w[i, j]})


BINARY = {
    "by id.gal": lambda w: f"0 {N} map code\n" + lists(w, IDS),
    "by row.gal": lambda w: f"{N}\n" + lists(w, range(1, N + 1)),
    "from 0.graph": lambda w: f"{N}\n" + lists(w, range(N), " "),
    "from 1.adj": lambda w: f"{N}\r\n" + lists(w, range(1, N + 1), " "),
    "bugs.txt": lambda w: bugs(w, "# map\nlist(num = c({}),\nadj = c({}), sumNumNeigh = 9)"),
    "row numbers.csv": lambda w: pd.DataFrame(np.argwhere(w) + 1, columns=["row", "col"]).to_csv(),
    "pairs.csv": lambda w: pairs(np.triu(w)).iloc[:, :2].to_csv(),
    "pairs without zeros.txt": lambda w: (
        pairs(w).iloc[:, :2].astype(int).to_csv(sep=" ", header=False, index=False)
    ),
}
WEIGHTED = {
    "bugs.R": lambda w: bugs(w, "num <- c({})\nadj <- c({})\nweights <- c({})"),
    "bare.csv": lambda w: pd.DataFrame(w).to_csv(header=False, index=False),
    "labelled.csv": lambda w: pd.DataFrame(w, IDS, IDS).sort_index().to_csv(sep=";", decimal=","),
    "from R.csv": lambda w: pd.DataFrame(
        w, range(1, N + 1), [f"V{k + 1}" for k in range(N)]
    ).to_csv(),
    "headed.csv": lambda w: pd.DataFrame(w, columns=[f"X{k}" for k in IDS]).to_csv(index=False),
    "weights first.csv": lambda w: pairs(w).iloc[:, ::-1].to_csv(index=False),
    "triples.tsv": lambda w: pairs(w).to_csv(sep="\t", index=False),
    "bare.gwt": lambda w: pairs(np.triu(w)).to_csv(sep=" ", header=False, index=False),
    "short header.gwt": lambda w: (
        f"{N} map code\n" + pairs(w).to_csv(sep=" ", header=False, index=False)
    ),
    "names first.csv": lambda w: (
        pairs(w)
        .assign(from_id=lambda t: t["from"], to_id=lambda t: t["to"])
        .assign(**{"from": "x", "to": "y"})
        .to_csv(index=False)
    ),
    "triples.gwt": lambda w: (
        f"0 {N} map code\n" + pairs(w).to_csv(sep=" ", header=False, index=False)
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", BINARY | WEIGHTED)
def test_random_graphs_survive_every_format(shapes, tmp_path, name, seed):
    rng = np.random.default_rng(seed)
    w = np.triu(rng.random((N, N)) < 0.2, 1) * (
        rng.integers(1, 9, (N, N)) / 4 if name in WEIGHTED else 1
    )
    w = w + w.T
    w[seed] = w[:, seed] = 0
    (tmp_path / name).write_text((BINARY | WEIGHTED)[name](w))
    areas = read_areas(shapes, id="code", neighbors=tmp_path / name)
    np.testing.assert_array_equal(areas.graph.adjacency.toarray(), w)


GRID = datasets.grid(3, 4).graph.adjacency.toarray()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{N}\n" + lists(np.triu(GRID), IDS), "061 gives 060 the weight 1 but gets 0.*one-way"),
        (WEIGHTED["bare.csv"](GRID / GRID.sum(axis=1)[:, None]), "row-standardised"),
        (WEIGHTED["bare.csv"](GRID[:9, :9]), "9 rows and 9 columns.*map has 12"),
        (f"{N}\n" + lists(GRID, IDS)[:-5], "goes wrong at or before entry 12"),
        ("13\n" + lists(GRID, IDS), "announces 13 areas but lists 12"),
        ("list(num = c(1, 2), adj = c(2, 1))", "adds up to 3 for 2"),
        ("list(num = c(1, 1), adj = c(1, 0))", "adj holds 0"),
        ("a,b\n061,099\n061,060", "not on the map: 099"),
        ("a,b,weight\n061,060,\n061,057,2", "pair 061, 060 has no weight"),
        ("from,to\n", "lists no pairs"),
        (",".join(IDS), "not a GAL"),
        ("\n", "empty"),
    ],
)
def test_faulty_files_are_refused_with_the_cause(shapes, tmp_path, text, message):
    (tmp_path / "graph.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_areas(shapes, id="code", neighbors=str(tmp_path / "graph.txt"))


def test_rows_that_pair_an_area_with_itself_are_left_out(shapes, tmp_path):
    pairs(GRID + np.eye(N)).to_csv(path := tmp_path / "pairs.csv", index=False)
    with pytest.warns(UserWarning, match="with itself in 12 rows"):
        areas = read_areas(shapes, id="code", neighbors=path)
    np.testing.assert_array_equal(areas.graph.adjacency.toarray(), GRID)


def test_distances_in_place_of_weights_are_refused(shapes, tmp_path):
    (path := tmp_path / "band.gwt").write_text(WEIGHTED["triples.gwt"](1500 * GRID))
    with pytest.raises(ValueError, match="looks like distances"):
        read_areas(shapes, id="code", neighbors=path)


@pytest.mark.parametrize(
    ("header", "first"), [("order,from,to,weight", [3, 1, 2]), ("n,a,b,weight", [1, 2, 3])]
)
def test_another_column_of_small_numbers_is_not_taken_for_ids(tmp_path, header, first):
    datasets.grid(1, 4).table.assign(code=[1, 2, 3, 4]).to_parquet(shapes := tmp_path / "m.parquet")
    rows = [f"{number},{k + 1},{k + 2},1" for k, number in enumerate(first)]
    (path := tmp_path / "pairs.csv").write_text("\n".join([header, *rows]))
    edges = read_areas(shapes, id="code", neighbors=path).edges
    assert edges[["left", "right"]].to_numpy().tolist() == [[1, 2], [2, 3], [3, 4]]


def test_a_first_column_of_ids_may_count_upwards(tmp_path):
    datasets.grid(1, 4).table.assign(code=[1, 2, 3, 4]).to_parquet(shapes := tmp_path / "m.parquet")
    (path := tmp_path / "pairs.csv").write_text("id1,id2,len,weight\n1,2,3,1\n2,3,4,1\n3,4,2,1")
    edges = read_areas(shapes, id="code", neighbors=path).edges
    assert edges[["left", "right"]].to_numpy().tolist() == [[1, 2], [2, 3], [3, 4]]


@pytest.mark.parametrize(
    "header",
    [
        "FID,NEAR_FID,rank",
        "index,index_right,rank",
        "counter,OBJECTID,NID",
        "from,to,from_id,to_id",
        "county,neighbor,source",
        "rank,from,to",
    ],
)
def test_the_ends_are_the_columns_whose_areas_lie_side_by_side(tmp_path, header):
    grid, codes = datasets.grid(6, 6), np.random.default_rng(0).permutation(36) + 1
    grid.table.assign(code=codes).to_parquet(shapes := tmp_path / "map.parquet")
    left, right = grid.graph.left, grid.graph.right
    if header == "rank,from,to":  # row numbers alone, beside ids that they cannot be taken for
        grid.table.assign(code=codes + 1000).to_parquet(shapes)
    counter = np.arange(len(left))
    others = {"rank": counter % 3 + 1, "counter": counter + 1, "source": "rook"}
    others |= {"from": left + 1, "to": right + 1}
    ends = iter([codes[left], codes[right]])
    table = {name: others[name] if name in others else next(ends) for name in header.split(",")}
    pd.DataFrame(table).assign(weight=1).to_csv(path := tmp_path / "pairs.csv", index=False)
    found = read_areas(shapes, id="code", neighbors=path).graph.adjacency
    np.testing.assert_array_equal(found.toarray(), grid.graph.adjacency.toarray())


@pytest.mark.parametrize("reach", [1, 2, 3])
@pytest.mark.parametrize("first_id", [0, 1])
def test_row_numbers_beside_the_ids_of_a_wide_graph(tmp_path, reach, first_id):
    grid = datasets.grid(10, 10).table.assign(code=np.arange(100) + first_id)
    grid.to_parquet(shapes := tmp_path / "map.parquet")
    apart = squareform(pdist(grid[["row", "column"]]))
    wanted = (apart > 0) & (apart <= reach)
    rows = np.argwhere(np.triu(wanted))
    cells = np.hstack([rows + 1 - first_id, rows + first_id])
    table = pd.DataFrame(cells, columns=["a_row", "b_row", "a", "b"])
    table.to_csv(path := tmp_path / "pairs.csv", index=False)
    with warnings.catch_warnings(action="ignore"):  # under half of the pairs share a border
        found = read_areas(shapes, id="code", neighbors=path).graph.adjacency
    np.testing.assert_array_equal(found.toarray(), wanted)
