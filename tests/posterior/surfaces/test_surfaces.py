from itertools import pairwise

import geopandas as gpd
import numpy as np
import pytest
import shapely
from matplotlib import pyplot as plt

import wombling_pymc as wp
from tests.point_fits import AREAS, CASES, CLINIC, TERMS, arbitrary_fit, smooth_fit, tiled_fit
from wombling_pymc._covariance.correlations import KERNELS

PLACES = np.random.default_rng(0).uniform(0, 3, (20, 2))
LINE = shapely.LineString([(0.3, 0.2), (2, 1.1), (2.2, 2.9)])
FITS = [(kernel,) for kernel in KERNELS] + [("matern32", (0.2, 0.8))]


def height(fit, xy):
    return wp.posterior.surface(fit, xy)["residual"].to_numpy()


@pytest.mark.parametrize("options", FITS)
def test_surface_passes_through_the_knot_values(options):
    fit = smooth_fit(*options)
    found = wp.posterior.surface(fit, fit["constant_data"]["knot_xy"].to_numpy(), level=0.5)
    draws = fit["posterior"]["knot_values"][0].transpose("draw", "outcome", "knot").to_numpy()
    np.testing.assert_allclose(found["residual"], draws.mean(axis=0).ravel(), atol=1e-9)
    np.testing.assert_allclose(found["low"], np.quantile(draws, 0.25, axis=0).ravel(), atol=1e-9)


def test_the_whole_surface_adds_each_marks_own_spatial_terms():
    fit = smooth_fit()
    covariates = {"poor": lambda places: places.y, "distance": wp.points.distance_to(CLINIC)}
    whole = wp.posterior.surface(fit, PLACES, on="whole", covariates=covariates)["whole"]
    added = (whole - height(fit, PLACES)).to_numpy().reshape(2, -1)
    means = fit["posterior"].mean(["chain", "draw"])
    distance = np.hypot(*(PLACES - 1).T)
    for mark, found in zip("ab", added, strict=True):
        slope = {
            name: means["coefficients"].sel(covariate=f"{mark}: {name}").item()
            for name in covariates
        }
        expected = slope["poor"] * PLACES[:, 1] + slope["distance"] * distance
        np.testing.assert_allclose(found, means["intercept"].sel(outcome=mark).item() + expected)


@pytest.mark.parametrize("options", FITS)
def test_gradients_match_finite_differences(options):
    fit = smooth_fit(*options)
    found = wp.posterior.gradients(fit, PLACES, direction=(3, -4))
    for name, unit in {"dx": (1, 0), "dy": (0, 1), "derivative": (0.6, -0.8)}.items():
        step = 1e-5 * np.array(unit)
        slope = (height(fit, PLACES + step) - height(fit, PLACES - step)) / 2e-5
        np.testing.assert_allclose(found[name], slope, atol=1e-6)
    steepest = np.hypot(found["dx"], found["dy"])
    assert np.all(found["magnitude"] >= steepest)
    np.testing.assert_allclose(steepest * np.sin(np.radians(found["bearing"])), found["dx"])


def test_the_exponential_kernel_has_no_gradient_at_a_knot():
    fit = smooth_fit("exponential")
    with pytest.warns(UserWarning, match="1 point lies on a knot"):
        found = wp.posterior.gradients(fit, [fit["constant_data"]["knot_xy"].values[0], (1, 1)])
    assert found["dx"].isna().tolist() == [True, False] * 2


@pytest.mark.parametrize("options", FITS)
def test_flux_out_of_a_polygon_is_the_integral_of_the_laplacian(options):
    """The polygon is a fan of triangles around a knot, where the Laplacian may be unbounded."""
    fit = smooth_fit(*options)
    knots = fit["constant_data"]["knot_xy"].to_numpy()
    corners = 0.3 * np.array([(1, 0.1), (0.2, 1), (-1, 0.4), (-0.1, -0.02), (0.5, -0.9), (1, 0.1)])
    assert shapely.contains_xy(shapely.Polygon(knots[0] + corners), *knots.T).sum() == 1
    nodes, weights = np.polynomial.legendre.leggauss(40)
    (out, along), weight = np.meshgrid(*[(nodes + 1) / 2] * 2), np.outer(weights, weights) / 4
    total = np.zeros(2)
    for a, b in pairwise(corners):
        offset = (out[..., None] * (a + along[..., None] * (b - a))).reshape(-1, 2)
        step, laplacian = 1e-4 * np.hypot(*offset.T), 0
        for name, unit in [("dx", (1, 0)), ("dy", (0, 1))]:
            moved = (knots[0] + offset + np.outer(sign * step, unit) for sign in (1, -1))
            up, down = (wp.posterior.gradients(fit, xy)[name].to_numpy() for xy in moved)
            laplacian += (up - down).reshape(2, -1) / (2 * step)
        total += laplacian @ (weight * out).ravel() * (a[0] * b[1] - a[1] * b[0])
    for ring in (corners, corners[::-1]):
        found = wp.posterior.curves(fit, shapely.Polygon(knots[0] + ring))
        np.testing.assert_allclose(found["total"], total, atol=1e-5)


def test_reversing_a_curve_flips_the_gradient_but_not_the_curvature():
    there, back = (wp.posterior.curves(smooth_fit(), line) for line in (LINE, LINE.reverse()))
    np.testing.assert_allclose(there[["total", "low", "high"]], -back[["total", "high", "low"]])
    bent = wp.posterior.curves(smooth_fit(), [LINE, LINE.reverse()], measure="curvature")["total"]
    np.testing.assert_allclose(bent[::2], bent[1::2])


def test_a_short_curve_measures_the_slope_and_bend_to_its_right():
    fit, north = smooth_fit(), shapely.LineString([(1.5, 0.9995), (1.5, 1.0005)])
    west, here, east = (height(fit, [(x, 1)]) for x in (1.499, 1.5, 1.501))
    slope = wp.posterior.curves(fit, north)["average"]
    bend = wp.posterior.curves(fit, north, measure="curvature")["average"]
    np.testing.assert_allclose(slope, (east - west) / 2e-3, atol=1e-4)
    np.testing.assert_allclose(bend, (east - 2 * here + west) / 1e-6, atol=1e-4)


def test_segments_add_up_to_their_curve():
    lines = gpd.GeoSeries([LINE, shapely.box(1, 1, 2, 2)], index=["road", "park"])
    whole = wp.posterior.curves(smooth_fit(), lines).set_index(["outcome", "curve"])
    pieces = wp.posterior.curves(smooth_fit(), lines, by="segment")
    summed = pieces.groupby(["outcome", "curve"])[["total", "length"]].sum()
    np.testing.assert_allclose(summed.loc[whole.index], whole[["total", "length"]])
    assert pieces["segment"].tolist() == [0, 1, 0, 1, 2, 3] * 2


def test_borders_are_walked_with_the_left_area_on_the_left():
    areas = wp.Areas(AREAS.table.sample(frac=1, random_state=0), neighbors="queen")
    found = wp.posterior.curves(smooth_fit(), areas).query("outcome == 'a'")
    assert found["total"].notna().sum() == 17
    for row in found.dropna().itertuples():
        left, right = (np.array(AREAS.table.centroid[i].coords[0]) for i in (row.left, row.right))
        ahead = (right - left)[::-1] * [-0.5, 0.5]
        line = shapely.LineString([(left + right) / 2 - ahead, (left + right) / 2 + ahead])
        assert row.total == pytest.approx(wp.posterior.curves(smooth_fit(), line)["total"][0])


def test_contours_are_level_and_rise_to_the_right():
    lines = wp.posterior.contours(smooth_fit(), AREAS, 3, outcome="b")
    middles = lines.interpolate(0.5, normalized=True)
    np.testing.assert_allclose(
        height(smooth_fit(), middles)[len(lines) :], lines["level"], atol=2e-3
    )
    with pytest.warns(UserWarning, match="overstate significance"):
        assert (wp.posterior.curves(smooth_fit(), lines).query("outcome == 'b'")["total"] > 0).all()


def test_results_are_per_kilometre_in_any_crs():
    def moved(frame, unit, crs):
        return frame.set_geometry(
            frame.scale(unit, unit, origin=(0, 0)).translate(5e5, 2e5), crs=crs
        )

    options, line = {"population": "people", "knots": 12}, gpd.GeoDataFrame(geometry=[LINE])
    for unit, crs in [(1000, 32617), (3937 / 1.2, 2264)]:
        areas = wp.Areas(moved(AREAS.table, unit, crs))
        cases = moved(CASES, unit, crs).to_crs(4326)
        fit = arbitrary_fit(wp.models.predictive_point_process(areas, cases, **options))
        found = wp.posterior.curves(fit, moved(line, unit, crs).to_crs(4326))
        assert (found["unit"][0], found.crs) == ("km", 4326)
        assert found["length"][0] == pytest.approx(LINE.length)


@pytest.mark.parametrize("build", [smooth_fit, tiled_fit])
def test_log_intensity_by_area(build):
    fit = build()
    posterior, data = fit["posterior"], fit["constant_data"]
    mean = wp.posterior.log_intensity(fit, over="mean")
    fitted = posterior["relative_risk"] * data["exposure"] / data["population"]
    np.testing.assert_allclose(mean, np.log(fitted), atol=1e-5)
    young, old = (wp.posterior.log_intensity(fit, {"age": age, "sex": "f"}) for age in (30, 40))
    slopes = posterior["coefficients"].sel(covariate=["b: age", "b: age:distance"]).to_numpy()
    change = (old - young).sel(area=0, outcome="b")
    np.testing.assert_allclose(change, 10 * slopes @ [1, np.sqrt(0.5)])
    assert len(wp.posterior.boundaries(fit, AREAS, on=old)) == 34


def test_integration_error_tells_enough_points_from_too_few():
    def check(n):
        model = wp.models.predictive_point_process(
            AREAS, CASES, knots=12, integration_points=n, **TERMS
        )
        return wp.posterior.integration_error(arbitrary_fit(model), AREAS, TERMS["covariates"])

    assert check(3000)["largest_error"].item() < 1e-3 < check(60)["largest_error"].item()


@pytest.mark.parametrize("build", [smooth_fit, tiled_fit])
def test_simulated_cases_have_the_fitted_counts_on_a_reordered_map(build):
    fit, areas, rng = build(), wp.Areas(AREAS.table[::-1]), np.random.default_rng(0)
    patterns = [
        wp.posterior.simulate_cases(fit, areas, TERMS["covariates"], random_seed=rng)
        for _ in range(40)
    ]
    counts = np.array(
        [np.bincount(2 * p["area"] + (p["mark"] == "b"), minlength=24) for p in patterns]
    )
    means = (fit["posterior"]["relative_risk"] * fit["constant_data"]["exposure"]).values.reshape(
        -1, 24
    )
    error = np.sqrt((means.mean(axis=0) + means.var(axis=0)) / 40)
    assert np.all(np.abs(counts.mean(axis=0) - means.mean(axis=0)) < 4 * error)


def test_a_saved_fit_needs_no_model(tmp_path):
    wp.save_fit(smooth_fit(), tmp_path / "fit.nc")
    loaded = wp.load_fit(tmp_path / "fit.nc")
    assert wp.posterior.curves(loaded, LINE).equals(wp.posterior.curves(smooth_fit(), LINE))
    assert wp.posterior.dic(loaded).equals(wp.posterior.dic(smooth_fit()))


def test_plots_show_each_mark_and_each_sign():
    tested = wp.posterior.curves(smooth_fit(), [LINE, LINE.reverse()])
    figure = wp.plot.surface(smooth_fit(), AREAS, curves=tested, resolution=20)
    assert [ax.get_title() for ax in figure.axes[:4]] == ["a", "b", "", ""]  # a column for each
    assert figure.get_figwidth() <= 7  # inches, a journal's page
    signs = {text.get_text() for text in wp.plot.curves(tested, AREAS, outcome="a").texts}
    assert signs == {"", "+", "\N{MINUS SIGN}"}
    plt.close("all")


def test_a_curve_that_leaves_the_map_keeps_its_arrow_on_it():
    frame = shapely.box(*AREAS.table.total_bounds)
    leaving = shapely.LineString([frame.centroid, (3 * frame.bounds[2], frame.centroid.y)])
    tested = wp.posterior.curves(smooth_fit(), LINE).set_geometry([leaving] * 2)
    arrow, sign = wp.plot.curves(tested, AREAS, outcome="a").texts
    assert frame.intersects(shapely.points([arrow.xy, sign.xy])).all()
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wp.posterior.gradients(tiled_fit(), PLACES), "no smooth surface"),
        (lambda: wp.posterior.contours(smooth_fit(), AREAS), "`outcome` must be one of"),
        (
            lambda: wp.posterior.curves(smooth_fit("matern32"), LINE, measure="curvature"),
            "matern52",
        ),
        (lambda: wp.posterior.curves(smooth_fit(), [LINE, shapely.Point(1, 1)]), "no length.*: 1"),
        (lambda: wp.posterior.gradients(smooth_fit(), PLACES, direction=(0, 0)), "other than"),
        (lambda: wp.posterior.log_intensity(smooth_fit(), {"stage": 1}), "age, sex"),
        (lambda: wp.posterior.log_intensity(smooth_fit(), {"age": 5}), "20 to 80"),
        (lambda: wp.posterior.simulate_cases(smooth_fit(), AREAS), "such as distance"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_fit_that_took_codes_for_a_slope_is_still_read_that_way():
    codes = np.resize(["01", "02", "04"], len(AREAS))
    as_numbers = AREAS.with_columns(zone=codes.astype(float))
    model = wp.models.areal_point_process(as_numbers, CASES, population="people", covariates="zone")
    fit = arbitrary_fit(model)
    drawn = [
        wp.posterior.simulate_cases(fit, areas, random_seed=0)
        for areas in (as_numbers, AREAS.with_columns(zone=codes))
    ]
    assert len(drawn[0]) > 0
    assert drawn[0].equals(drawn[1])
