"""Any model with a surface gets every summary: here, planes with random slopes."""

import copy

import numpy as np
import pandas as pd
import pytest
import shapely

import wombling_pymc as wp
from tests.synthetic_fits import make_fit
from wombling_pymc._fit.spec import ModelSpec
from wombling_pymc._fit.surfaces import SurfaceDraws
from wombling_pymc.geography.projection import Plane
from wombling_pymc.models._registry import specs

AREAS = wp.datasets.grid(3, 4)
SLOPES = np.random.default_rng(0).normal([2, -1], 0.1, (1, 400, 2))
MEAN = SLOPES.mean(axis=(0, 1))
FIT = make_fit(AREAS, constants={"model_name": ["tilt"]}, slopes=(["axis"], SLOPES))


class Tilted(SurfaceDraws):
    outcomes = None

    def __init__(self, fit):
        self.plane = Plane.for_map(AREAS.table.geometry)
        self.slopes = fit["posterior"]["slopes"].to_numpy().reshape(-1, 2).T
        self.n_draws = self.slopes.shape[1]

    def values(self, xy):
        return (xy @ self.slopes)[:, None]

    def gradients(self, xy):
        return self.slopes[:, None, None] + np.zeros((len(xy), 1, 1))

    def line_integrals(self, segments, n_curves, measure):
        flux = segments.length[:, None] * segments.normal @ self.slopes * (measure == "gradient")
        return (np.eye(n_curves)[segments.curve].T @ flux)[:, None]

    def average(self):
        return self.values(np.array([[2.0, 1.5]]))[0]

    def thinned(self, step):
        other = copy.copy(self)
        other.slopes = self.slopes[:, ::step]
        return other


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(specs(), "tilt", ModelSpec("tilt", None, surface=Tilted))


def test_values_gradients_and_curves():
    residual = wp.posterior.surface(FIT, [(3.0, 1.5)], center=True)["residual"].item()
    assert residual == pytest.approx(MEAN[0])
    np.testing.assert_allclose(wp.posterior.gradients(FIT, [(1, 1)])[["dx", "dy"]], [MEAN])
    northwards = wp.posterior.curves(FIT, shapely.LineString([(2, 0), (2, 3)]))
    assert northwards["total"].item() == pytest.approx(3 * MEAN[0])
    assert len(wp.plot.surface(FIT, AREAS, resolution=10).axes) == 4


def test_contours_are_steepest_across_and_still_warn_after_a_merge():
    lines = wp.posterior.contours(FIT, AREAS, [2.0], resolution=20)
    merged = lines.merge(pd.DataFrame({"level": [2.0], "name": "x"}))
    with pytest.warns(UserWarning, match="overstate significance"):
        across = wp.posterior.curves(FIT, merged)["average"].item()
    assert across == pytest.approx(np.hypot(*MEAN))


def test_the_rate_of_curves_holds_over_all_of_them():
    """A line two and a half sds from level is a boundary alone, but not among 19 level ones."""

    def line(sds):
        across = np.arctan2(*MEAN[::-1]) + np.arcsin(0.1 * sds / np.hypot(*MEAN))
        return shapely.LineString([(2, 1), (2 + np.cos(across), 1 + np.sin(across))])

    assert wp.posterior.curves(FIT, [line(2.5)])["boundary"].item()
    among = wp.posterior.curves(FIT, [line(2.5), line(8), *[line(0)] * 19])
    assert among["boundary"].tolist() == [False, True] + [False] * 19
    assert among["q_value"][0] == pytest.approx(0.0124 * 21 / 2, rel=0.5)
