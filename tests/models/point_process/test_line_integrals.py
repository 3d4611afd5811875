from itertools import pairwise

import numpy as np
import pytest
import shapely
from scipy import integrate, special

from wombling_pymc._covariance.correlations import KERNELS
from wombling_pymc._covariance.line_integrals import CurveSegments, bending, flux


@pytest.mark.parametrize(
    ("name", "nu"), [("exponential", 0.5), ("matern32", 1.5), ("matern52", 2.5)]
)
def test_kernels_are_matern(name, nu):
    x = np.array([0.01, 0.7, 4])
    bessel = 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)
    np.testing.assert_allclose(KERNELS[name].value(x), bessel)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("gap", [0, 1e-7, 1e-3, -0.2, 3])
@pytest.mark.parametrize("ends", [(-1, 2), (0, 0.3), (-30, 40), (1, 1.05), (-0.004, 0.001)])
def test_flux_beside_a_knot_matches_adaptive_quadrature(name, gap, ends):
    kernel, decay = KERNELS[name], 1.7

    def slope(t):  # by the complex step, so that only the kernel's value is relied on
        return kernel.value(decay * np.sqrt((gap + 1e-30j) ** 2 + t**2 + 1e-40)).imag / 1e-30

    breaks = np.unique(np.clip(np.outer([-1, 1], np.geomspace(1e-9, 100, 23)), *ends))
    exact = sum(integrate.quad(slope, a, b)[0] for a, b in pairwise(breaks))
    line = CurveSegments.of(np.array([shapely.LineString([(gap, ends[0]), (gap, ends[1])])]))
    assert flux(line, np.zeros((1, 2)), kernel, decay).item() == pytest.approx(exact, 1e-7, 1e-8)


@pytest.mark.parametrize("name", ["matern52", "squared_exponential"])
def test_bending_is_the_change_of_flux_as_the_line_moves_right(name):
    knots, step = np.array([[0.1, 0.2], [3, -1]]), 1e-5
    line = CurveSegments.of(np.array([shapely.LineString([(-1, -1), (2, 1)])]))
    right, left = (
        flux(CurveSegments(line.start + move, line.end + move, line.curve), knots, KERNELS[name], 2)
        for move in (step * line.normal, -step * line.normal)
    )
    found = bending(line, knots, KERNELS[name], 2)
    np.testing.assert_allclose(found, (right - left) / (2 * step), atol=1e-7)


def test_normals_point_out_of_polygons_however_they_are_wound():
    ring = shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 2, 2)
    shapes = np.array(
        [ring.reverse(), shapely.GeometryCollection([ring | shapely.box(5, 5, 6, 6)])]
    )
    pieces = CurveSegments.of(shapes)
    inside = (pieces.start + pieces.end) / 2 - 0.01 * pieces.normal
    assert shapely.contains_xy(shapes[pieces.curve], *inside.T).all()
    np.testing.assert_allclose(np.bincount(pieces.curve, pieces.length), [20, 24])
