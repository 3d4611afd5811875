"""Load every public map and table as it is, check the graphs, and time the graph builder.

python -m benchmarks.maps --data DIR
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import wombling_pymc as wp
from benchmarks import datasets
from wombling_pymc.io import read_table

# The id and the tables that join to each folder's map of areas.
JOINS = {
    "germany_4cancers": ("id", "cancers.csv"),
    "glasgow": ("IZ", "[pr]*.csv"),
    "minnesota": ("fips", "*.csv"),
    "nyc_pedestrian": ("GEOID10", "*.csv"),
    "pennsylvania_lung": ("county", "*.csv"),
    "scotland_lip": ("id", "lip.csv"),
    "spain_simulated": ("ID", "*.csv"),
    "us_counties_diabetes": ("fips", "*.csv"),
    "west_yorkshire": ("id", "oral_lung.csv"),
}


def load_everything(data: Path) -> pd.DataFrame:
    """Each map alone and with each of its tables. Every CSV file must read as it does in pandas."""
    for path in data.glob("*/*.csv"):
        ours, theirs = read_table(path), pd.read_csv(path)
        numeric = theirs.select_dtypes("number").columns
        assert ours.shape == theirs.shape, path
        np.testing.assert_allclose(ours[numeric].astype(float), theirs[numeric], err_msg=str(path))
    loaded = {}
    for path in sorted(data.glob("*/*.gpkg")):
        if path.stem == "window":  # one outline around a set of points
            continue
        key, pattern = JOINS.get(path.parent.name, (None, "none"))
        for table in [None, *sorted(path.parent.glob(pattern))]:
            loaded[f"{path.parent.name}/{(table or path).name}"] = wp.read_areas(path, table, key)
    loaded["tokyo"] = wp.datasets.tokyo()
    return pd.DataFrame({name: _sizes(areas) for name, areas in loaded.items()}).T


def published_counts(data: Path) -> pd.DataFrame:
    """The numbers of edges that the sources give, beside those found."""
    minnesota = datasets.minnesota(data)
    rows = {
        "Minnesota": (216, len(minnesota.edges)),
        "Minnesota, pairs of borders that share a point": (402, minnesota.edge_graph.n_edges),
        "Minnesota, the authors' GAL": (
            209,
            len(datasets.minnesota(data, authors_graph=True).edges),
        ),
        "Glasgow": (701, len(datasets.glasgow(data).edges)),
        "Glasgow north, queen": (360, len(datasets.glasgow_north(data).edges)),
        "New York, queen": (5461, len(datasets.nyc_pedestrian(data).edges)),
        "Germany, INLA graph": (1416, len(datasets.germany_4cancers(data, inla_graph=True).edges)),
        "Scotland, BUGS": (117, len(datasets.scotland_lip(data).edges)),
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["reference", "found"])


def speed(frame: gpd.GeoDataFrame) -> dict[str, float]:
    """Seconds for checked areas with border lines, against libpysal's graphs without lines."""
    from libpysal.graph import Graph

    Graph.build_contiguity(frame.head(50))  # its first call imports more
    ours = _seconds(lambda: wp.Areas(frame).edges)
    vertices = _seconds(lambda: Graph.build_contiguity(frame))
    strict = _seconds(lambda: Graph.build_contiguity(frame, strict=True))
    return {
        "seconds": ours,
        "libpysal's default / ours": vertices / ours,
        "strict / ours": strict / ours,
    }


def tessellation(n: int) -> gpd.GeoDataFrame:
    """Random Voronoi cells."""
    points = shapely.multipoints(np.random.default_rng(0).random((n, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(points))
    return gpd.GeoDataFrame(geometry=shapely.clip_by_rect(cells, 0, 0, 1, 1))


def simulated(n: int) -> wp.Areas:
    """Voronoi cells with waves and a cliff in three outcomes, at about 20 expected cases each."""
    frame, rng = tessellation(n), np.random.default_rng(1)
    x, y = frame.centroid.get_coordinates().to_numpy().T * np.sqrt(n / 87)
    common = 0.2 * np.sin(5 * x) * np.cos(4 * y) + 0.4 * (np.sin(3 * x + 2 * y) > 0.3)
    frame["expected"], frame["metric"] = rng.gamma(4, 5, n), common + rng.normal(0, 0.1, n)
    for name in "abc":
        frame[name] = rng.poisson(frame["expected"] * np.exp(common + rng.normal(0, 0.1, n)))
    return wp.Areas(frame)


def _sizes(areas: wp.Areas) -> dict[str, int]:
    return {
        "areas": len(areas),
        "borders": len(areas.edges),
        "components": areas.graph.n_components,
        "columns": areas.table.shape[1] - 1,
    }


def _seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def wide_table_ratio() -> float:
    """The time to read 3,000 rows of 700 counts and decimals, over that of pandas."""
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.integers(0, 50_000, (3000, 350))).add_prefix("count")
    rates = pd.DataFrame(rng.normal(50, 20, (3000, 350)).round(2)).add_prefix("rate")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "wide.csv")
        counts.join(rates).rename(index="{:05}".format).to_csv(path, index_label="id")
        ours, theirs = (
            min(_seconds(partial(read, path)) for _ in range(3))
            for read in (read_table, pd.read_csv)
        )
    return ours / theirs


def main() -> None:
    """Print the three tables, and the speed of the table reader."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    data = parser.parse_args().data
    warnings.filterwarnings("ignore", ".* (do not match in full|a row for some)")
    print(load_everything(data).to_string(), end="\n\n")
    print((counts := published_counts(data)).to_string(), end="\n\n")
    maps = {
        "Spain, 7,907": datasets.spain_simulated(data).table,
        "85,000 cells": tessellation(85_000),
    }
    print(pd.DataFrame({name: speed(frame) for name, frame in maps.items()}).T.round(2).to_string())
    print(f"A wide table takes {wide_table_ratio():.1f} times as long as in pandas.")
    if not counts["reference"].equals(counts["found"]):
        raise SystemExit("A graph differs from its reference.")


if __name__ == "__main__":
    main()
