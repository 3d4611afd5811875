"""The rule of `curves`, on short lines across surfaces whose gradients are known."""

import warnings
from collections.abc import Callable
from zlib import crc32

import geopandas as gpd
import numpy as np
import shapely

import wombling_pymc as wp
from benchmarks import tables
from benchmarks.hostile.trials import SHORT_CHAINS, count
from benchmarks.hostile.truths import real_map
from benchmarks.tables import Row
from wombling_pymc._util.typing import Floats

MODELS = ("gaussian_process", "predictive_point_process")

# Each is a function of x and y, which are in units of the map's width, about a random centre.
SURFACES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "no surface": lambda x, y: 0 * x,
    "waves": lambda x, y: 0.5 * (np.sin(15 * x) + np.sin(9 * x + 12 * y)),
    "one hill": lambda x, y: np.clip(1 - (x**2 + y**2) / 0.25**2, 0, None) ** 2,
    "a step": lambda x, y: np.tanh(x / 0.002) / 2,
}

_LINES = 100
_POINTS = 150
_LENGTH = 0.08  # of a line, in widths of the map
_NUDGE = 1e-4  # for a derivative by differences, likewise


def trial(place: str, surface: str, name: str, replicate: int) -> list[Row]:
    """Measurements with noise of sd 0.2, or 30 expected cases an area."""
    rng = np.random.default_rng([crc32(f"{place}: {surface}".encode()), replicate])
    whole, size = real_map(place)
    shapes = whole.table.geometry
    shapes = shapes.to_crs(shapes.estimate_utm_crs()) if shapes.crs else shapes
    width = np.ptp(shapes.total_bounds.reshape(2, 2), axis=0).max()
    land = gpd.GeoSeries([shapes.union_all()])

    def anywhere(n: int) -> Floats:
        return rng.permutation(land.sample_points(n, rng=rng).get_coordinates().to_numpy())

    centre = anywhere(1)[0]

    def height(xy: Floats) -> Floats:
        return SURFACES[surface](*np.moveaxis((xy - centre) / width, -1, 0))

    angle = rng.uniform(0, 2 * np.pi, _LINES)
    along = width * np.column_stack([np.cos(angle), np.sin(angle)])
    on_lines = anywhere(_LINES) + _LENGTH * np.linspace(-0.5, 0.5, 200)[:, None, None] * along
    to_right = _NUDGE * along[:, ::-1] * [1, -1]
    true = (height(on_lines + to_right) - height(on_lines - to_right)).mean(axis=0)
    lines = shapely.linestrings(on_lines[[0, -1]].swapaxes(0, 1))

    with warnings.catch_warnings(action="ignore"):
        if name == "gaussian_process":
            xy = anywhere(_POINTS)
            measured = {"y": rng.normal(height(xy), 0.2)}
            points = gpd.GeoDataFrame(measured, geometry=shapely.points(xy), crs=shapes.crs)
            idata = tables.fit(
                wp.models.gaussian_process(points, "y"), replicate, draws=200, cores=1
            )
        else:
            areas = wp.Areas(shapes.to_frame().assign(people=30 * size))
            cases = wp.points.simulate(
                areas,
                population="people",
                intercept=0,
                residual=lambda places: height(places.get_coordinates().to_numpy()),
                random_seed=rng,
            )
            model = wp.models.predictive_point_process(areas, cases, population="people")
            idata = tables.fit(model, replicate, cores=1, **SHORT_CHAINS)
        tested = wp.posterior.curves(idata, gpd.GeoSeries(lines, crs=shapes.crs))
    keys = {"map": place, "truth": surface, "model": name, "replicate": replicate, "rule": "curves"}
    return [keys | count(tested, tested["boundary"], tested["average"] > 0, true)]
