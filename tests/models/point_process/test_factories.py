import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import shapely
from pyproj import Geod
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import wombling_pymc as wp
from tests.point_fits import (
    AREAS,
    CASES,
    TERMS,
    arbitrary_fit,
    at_random,
    smooth_fit,
    smooth_model,
    tiled_fit,
    tiled_model,
    values_of,
)
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._covariance.correlations import KERNELS
from wombling_pymc._util import compat
from wombling_pymc.geography.projection import Plane
from wombling_pymc.models._point_process.building.integral import TOLERANCE, Integral, PointTiles
from wombling_pymc.points._inputs.region import Region
from wombling_pymc.sampling._engine.lowering import lower

# Few knots keep the tests quick.
pytestmark = [pytest.mark.samples, pytest.mark.filterwarnings("ignore:.*knots are too few")]

FACTORIES = [wp.models.areal_point_process, wp.models.predictive_point_process]


def correlation(a, b, kernel, reach):
    value = KERNELS[kernel].value
    return value(cdist(a, b) / reach * optimize.brentq(lambda x: value(x) - 0.05, 0.1, 20))


def plain_log_likelihood(fit, values, kernel):
    """Equation (1) of the paper, with age integrated by Gauss-Legendre and sex by a sum."""
    data, total = fit["constant_data"], 0.0
    people, (nodes, weights) = AREAS.table["people"].to_numpy(), np.polynomial.legendre.leggauss(30)

    def log_pi(mark, xy, age, male):
        area = 4 * xy[:, 1].astype(int) + xy[:, 0].astype(int)
        poor, distance = AREAS.table["poor"].to_numpy()[area], np.hypot(*(xy - 1).T)
        terms = {"poor": poor, "distance": distance, "age": age - 50, "sex[m]": male}
        terms |= {"age:distance": (age - 50) * distance, "sex[m]:poor": male * poor}
        if kernel is None:
            w = values["field"].sel(outcome=mark).to_numpy()[area]
        else:
            knots = data["knot_xy"].to_numpy()
            between = correlation(knots, knots, kernel, 2.5) + 1e-6 * np.eye(len(knots))
            at_knots = values["knot_values"].sel(outcome=mark).to_numpy()
            w = correlation(xy, knots, kernel, 2.5) @ np.linalg.solve(between, at_knots)
        slopes = values["coefficients"].to_series()
        fixed = sum(slopes[f"{mark}: {name}"] * term for name, term in terms.items())
        return values["intercept"].sel(outcome=mark).item() + fixed + w

    area = data["point_area"].to_numpy()
    share = people[area] / np.bincount(area)[area]
    for mark, own in CASES.groupby("mark", observed=True):
        male = (own["sex"] == "m").to_numpy(float)
        total += log_pi(mark, own.get_coordinates().to_numpy(), own["age"].to_numpy(), male).sum()
        total += np.log(people[own["area"]]).sum()
        for male, chance in [(0, 0.6), (1, 0.4)]:
            for age, weight in zip(50 + 30 * nodes, weights / 2, strict=True):
                rate = np.exp(log_pi(mark, data["point_xy"].to_numpy(), age, male))
                total -= chance * weight * share @ rate
    return total


@pytest.mark.parametrize("kernel", [None, *KERNELS])
def test_likelihood_and_dic_match_the_equations(kernel):
    fit = smooth_fit(kernel) if kernel else tiled_fit()
    draws = fit["posterior"].to_dataset() if hasattr(fit, "children") else fit["posterior"]
    first = draws.isel(chain=0, draw=0)
    assert first["cases"].item() == pytest.approx(
        plain_log_likelihood(fit, first, kernel), abs=5e-3
    )
    by_area = draws["area_log_likelihood"].sum(("area", "outcome"))
    np.testing.assert_allclose(by_area, draws["cases"], atol=1e-8)
    dic, mean = wp.posterior.dic(fit), draws.mean(("chain", "draw"))
    assert dic["d_bar"] == pytest.approx(-2 * mean["cases"].item())
    assert dic["d_hat"] == pytest.approx(-2 * plain_log_likelihood(fit, mean, kernel), abs=1e-2)


def test_whitening_leaves_the_prior_of_the_knot_values_exact():
    model, rng, gaps = smooth_model("exponential"), np.random.default_rng(1), []
    knots, white = model["knot_xy"].data, model.rvs_to_values[model["scores_whitened"]]
    for _ in range(3):
        point = at_random(model, rng)
        here = values_of(model, point)
        moved = [{**point, white: point[white] + step.reshape(2, 12)} for step in np.eye(24)]
        jacobian = [
            (values_of(model, p)["knot_values"] - here["knot_values"]).ravel() for p in moved
        ]
        covariance = np.kron(correlation(knots, knots, "exponential", 2.5), here["covariance"])
        density = stats.multivariate_normal(cov=covariance).logpdf(here["knot_values"].ravel())
        gaps.append(here["scores_prior"] - density - np.linalg.slogdet(jacobian)[1])
    np.testing.assert_allclose(gaps, 0, atol=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_an_estimated_range_gives_the_predictive_process_at_that_range(kernel):
    fit = smooth_fit(kernel, (0.2, 0.8))
    data, xy = fit["constant_data"], np.random.default_rng(0).uniform(0, 3, (40, 2))
    knots = data["knot_xy"].to_numpy()
    at_nodes = [
        KERNELS[kernel].value(decay * cdist(xy, knots)) @ scores_to_weights
        for decay, scores_to_weights in zip(
            data["decay"].values, data["knot_map"].values, strict=True
        )
    ]
    posterior = fit["posterior"]
    for reach, weights in zip(
        posterior["effective_range"][0], posterior["node_weights"][0], strict=True
    ):
        basis, cross = (
            np.tensordot(weights, at_nodes, 1),
            correlation(xy, knots, kernel, reach.item()),
        )
        exact = cross @ np.linalg.solve(correlation(knots, knots, kernel, reach.item()), cross.T)
        assert 1 < reach < 4
        np.testing.assert_allclose(basis @ basis.T, exact, atol=4e-3)


@pytest.mark.parametrize("build", [tiled_model, lambda: smooth_model("matern32", (0.2, 0.8))])
def test_gradient_matches_finite_differences(build):
    model, rng = build(), np.random.default_rng(2)
    point, logp = at_random(model, rng), model.logp()
    for value, slope in zip(point, evaluate(pytensor.grad(logp, list(point)), point), strict=True):
        step = 1e-5 * rng.normal(size=np.shape(slope))
        up, down = (evaluate([logp], {**point, value: point[value] + s})[0] for s in (step, -step))
        assert (up - down) / 2 == pytest.approx((slope * step).sum(), rel=1e-4, abs=1e-10)


@pytest.mark.parametrize("n", [1, 7, 256, 257, 1501])
def test_the_compressed_integral_matches_the_dense_one(n):
    rng = np.random.default_rng(n)
    xy = rng.uniform(size=(n, 2))
    basis = np.exp(-cdist(xy, rng.uniform(size=(40, 2)))) / 3
    offset, weights = rng.normal(size=(3, n)), rng.normal(size=(3, 40))
    terms = np.exp(offset + weights @ basis.T)
    found = Integral.run(offset, weights, *vars(PointTiles.of(basis, xy)).values())
    bound = TOLERANCE * np.linalg.norm(weights, axis=1).max()
    for ours, exact in zip(found, [terms.sum(), terms, terms @ basis], strict=True):
        np.testing.assert_allclose(ours, exact, rtol=bound)


@pytest.mark.parametrize("factory", FACTORIES)
def test_the_density_does_not_grow_with_the_cases(factory):
    options = TERMS | {"mark": "mark", "integration_points": 4000}
    if factory is wp.models.predictive_point_process:  # a number of knots would grow with the cases
        options["knots"] = wp.points.knots(AREAS, 12, population="people")
    with wp.trusting("knots"):
        models = [factory(AREAS, pd.concat([CASES] * n), **options) for n in (1, 10)]
    few, many = (lower(model.value_vars, [model.logp()]) for model in models)
    assert few.key == many.key is not None
    assert [x.shape for x in few.data] == [x.shape for x in many.data]


@pytest.mark.parametrize("factory", FACTORIES)
@pytest.mark.parametrize("mark", [None, "one", "three"])
def test_awkward_maps_and_cases_work(factory, mark):
    hole = shapely.box(10.1, 50.1, 10.2, 50.2)
    split = shapely.box(10.4, 50, 10.6, 50.4) | shapely.box(10.9, 50, 11, 50.1)
    shapes = [
        hole,
        shapely.box(10, 50, 10.4, 50.4) - hole,
        split,
        shapely.box(10, 50.4, 10.6, 50.5),
    ]
    table = {"people": [0, 900, 500, 70, 30]}
    island = shapely.box(10.8, 50.3, 10.9, 50.4)
    frame = gpd.GeoDataFrame(table, geometry=[*shapes, island], index=list("vwxyz"), crs=4326)
    # Three at one address, then one each on a border, on the empty hole and on the coast.
    xy = [(10.3, 50.3)] * 3 + [(10.4, 50.2), (10.1, 50.15), (10.2, 50), (10.95, 50.05)]
    marks = {"one": "a", "three": [1, 2, 3, 1, 2, 3, 1]}
    cases = gpd.GeoDataFrame(marks, geometry=shapely.points(xy), crs=4326).to_crs(3035)
    areas = wp.Areas(frame)
    fit = arbitrary_fit(factory(areas, cases, population="people", mark=mark))
    counts = fit["constant_data"]["outcome_low"].to_numpy().reshape(5, -1).sum(axis=1)
    assert counts[[0, 3, 4]].tolist() == [0, 0, 0]
    assert counts[1:3].tolist() in ([6, 1], [5, 2])
    assert np.isfinite(wp.posterior.dic(fit)).all()
    assert np.isfinite(wp.posterior.boundaries(fit, areas)["blv"]).all()
    assert wp.posterior.simulate_cases(fit, areas, random_seed=0).crs == 4326


def test_stray_cases_are_named_or_dropped():
    areas = AREAS.with_columns(people=[0] + [100] * 11)
    cases = gpd.GeoSeries(shapely.points([(9, 9), (0.5, 0.5), (2.5, 1.5)]), index=["p", "q", "r"])
    message = r"1 case lies outside the map \(rows p\).*no population, in 0 \(rows q\)"
    with pytest.raises(ValueError, match=message):
        wp.models.areal_point_process(areas, cases, population="people")
    with pytest.warns(UserWarning, match=message):
        model = wp.models.areal_point_process(areas, cases, population="people", drop_outside=True)
    assert model["outcome_low"].data.sum() == 1


def test_a_level_without_cases_is_warned_of():
    with pytest.warns(UserWarning, match="No case has sex = x"):
        wp.models.areal_point_process(
            AREAS, CASES, population="people", case_covariates={"sex": ["f", "m", "x"]}
        )


@pytest.mark.parametrize("role", ["mark", "case_covariates"])
def test_levels_that_differ_only_in_spelling_are_warned_of(role):
    cases = CASES.assign(kind=np.resize(["b", "c", "B"], len(CASES)))
    with pytest.warns(UserWarning, match="'b', 'B' in \"kind\""):
        wp.models.areal_point_process(AREAS, cases, population="people", **{role: "kind"})


def test_priors_replace_the_defaults():
    priors = {
        "coefficients": pm.Laplace.dist(0.0, 2.0),
        "intercept": pm.Normal.dist(-3, 1),
        "sd": 0.4,
    }
    model = FACTORIES[1](AREAS, CASES, population="people", covariates=["poor"], priors=priors)
    found = values_of(model, at_random(model, np.random.default_rng(0)))
    mean_poor = np.average(AREAS.table["poor"], weights=AREAS.table["people"])
    level = found["intercept"] + found["coefficients"] * mean_poor
    assert found["intercept_prior"] == pytest.approx(stats.norm(-3).logpdf(level))
    assert found["coefficients_prior"] == pytest.approx(
        stats.laplace(0, 2).logpdf(found["coefficients"])
    )
    assert found["precision"] == pytest.approx(0.4**-2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cases": CASES.assign(age=np.r_[90, CASES["age"][1:]])}, r"20 to 80.*0 \(90"),
        ({"cases": CASES.assign(sex=CASES["sex"].shift())}, '"sex" must be filled in'),
        ({"cases": CASES.set_geometry(CASES.buffer(0.1))}, "must be a point"),
        ({"cases": CASES.set_geometry(CASES.translate(50))}, "Check the CRS"),
        ({"cases": CASES.set_crs(4326)}, "the map has none"),
        ({"cases": CASES[:0]}, "is empty"),
        ({"mark": "age"}, "at most 8 marks"),
        ({"mark": "sex"}, "is the mark"),
        ({"mark": "kind"}, 'no column "kind"'),
        ({"population": "poor"}, "is negative"),
        ({"case_covariates": ["age"]}, 'which values "age" can take'),
        ({"interactions": ("age", "poor")}, "list of pairs"),
        ({"covariates": [lambda points: points.x]}, "a name of its own"),
        (
            {"covariates": {"a": "poor", "b": "poor"}, "interactions": ()},
            '"b" is constant or follows',
        ),
        ({"covariates": {"a": lambda p: p.x.where(p.x < 3)}, "interactions": ()}, "3, 7, 11"),
        ({"kernel": "cubic"}, "matern32"),
        ({"range_share": (0.5, 0.1)}, "range_share"),
        ({"knots": 1}, "from 2 to"),
        ({"knots": [(1, 1), (1, 1)]}, "same place"),
        ({"knot_design": "random"}, "kmeans"),
        ({"integration_points": 5}, "12 areas"),
        ({"placement": "edge"}, "uniform"),
        ({"priors": {"rho": 1}}, "no parameter 'rho'"),
        ({"priors": {"coefficients": pm.HalfNormal.dist()}}, "whole real line"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        FACTORIES[1](AREAS, **{"cases": CASES, "knots": 6, **TERMS, **options})


@pytest.mark.parametrize("dim", ["area", "covariate", "knot", "integration_point"])
def test_a_selection_from_a_fit_is_refused(dim):
    for part in (slice(None, None, -1), [0], 1):
        with pytest.raises(ValueError, match=f'reordered along "{dim}"'):
            wp.posterior.surface(smooth_fit().isel(**{dim: part}), [(1, 1)])


@pytest.mark.parametrize("marks", ["b", ["b"], ["b", "a"]])
def test_marks_may_be_selected_from_a_fit(marks):
    whole, profile = smooth_fit(), {"age": 50, "sex": "m"}
    part = whole.sel(outcome=marks)
    wanted = wp.posterior.log_intensity(whole, profile).sel(outcome=marks)
    np.testing.assert_allclose(wp.posterior.log_intensity(part, profile), wanted)
    groups = compat.groups(whole) | {"posterior": compat.group(part, "posterior")}
    np.testing.assert_allclose(wp.posterior.log_intensity(compat.make_fit(groups), profile), wanted)
    surface = wp.posterior.surface(whole, [(1, 1)]).set_index("outcome")["residual"]
    np.testing.assert_allclose(wp.posterior.surface(part, [(1, 1)])["residual"], surface[marks])


def test_the_marks_of_a_fit_are_different_data_whose_deviances_add_up():
    parts = {mark: smooth_fit().sel(outcome=mark) for mark in "ab"}
    total = sum(wp.posterior.dic(part) for part in parts.values())
    np.testing.assert_allclose(total, wp.posterior.dic(smooth_fit()))
    with pytest.raises(ValueError, match="different data"):
        wp.posterior.compare(parts)


def lattice(west, south, step, crs=4326):
    corners = np.array(list(np.ndindex(3, 3))) * step + (west, south)
    cells = shapely.box(*corners.T, *(corners + step).T)
    return wp.Areas(gpd.GeoDataFrame({"people": [100] * 9}, geometry=cells, crs=4326).to_crs(crs))


@pytest.mark.parametrize(
    ("crs", "west", "south", "kept"),
    [
        (5513, 15, 49, False),
        (2048, 19, -33, False),
        ("ESRI:54008", 25, 30, False),
        (5514, 15, 49, True),
    ],
)
def test_the_plane_is_upright_and_true_in_every_direction(crs, west, south, kept):
    plane = Plane.for_map(lattice(west, south, 0.1, crs).table.geometry)
    ends = Geod(ellps="WGS84").fwd([west] * 3, [south] * 3, [0, 0, 90], [0, 1000, 1000])
    xy = plane.coordinates(gpd.GeoSeries.from_xy(*ends[:2], crs=4326), "points")
    np.testing.assert_allclose(xy[1:] - xy[0], [[0, 1], [1, 0]], atol=0.15 if kept else 0.01)
    assert (plane.crs == plane.map_crs) == kept


def test_long_edges_in_degrees_keep_their_cases():
    areas = lattice(-97, 40, 3.0)
    xy = np.random.default_rng(0).uniform((-97, 40), (-88, 49), (20_000, 2))
    region = Region(areas, "people")
    found = region.locate(region.plane.coordinates(xy, "cases"))
    np.testing.assert_array_equal(found, (xy - (-97, 40)) // 3 @ (3, 1))


def test_a_covariate_need_not_be_defined_in_a_lake_at_a_centroid():
    lake = shapely.Point(0.5, 0.5).buffer(0.2)
    areas = wp.Areas(AREAS.table.set_geometry(AREAS.table.difference(lake)))
    height = {"height": lambda points: points.x.mask(points.within(lake))}
    cases = CASES[~CASES.intersects(lake)]
    model = wp.models.areal_point_process(areas, cases, population="people", covariates=height)
    assert not lake.contains(shapely.Point(model["centroid_xy"].data[0]))
    np.testing.assert_allclose(model["centroid_design"].data[1:, 1], AREAS.table.centroid.x[1:])


def test_a_collection_of_curves_keeps_its_geometry():
    both = shapely.GeometryCollection(
        [shapely.box(1, 1, 2, 2), shapely.LineString([(0, 0), (1, 2)])]
    )
    assert wp.posterior.curves(smooth_fit(), [both]).geometry.notna().all()


@pytest.mark.parametrize(
    ("crs", "west", "south", "own"),
    [(5513, 15, 49, True), (2048, 19, -33, True), ("ESRI:54008", 20, 30, False)],
)
def test_a_function_gets_the_maps_crs_if_distances_are_true_in_it(crs, west, south, own):
    areas, site = lattice(west, south, 0.1, crs), gpd.GeoSeries.from_xy([west], [south], crs=4326)

    def km(points):
        assert (points.crs == areas.table.crs) == own
        return points.distance(site.to_crs(points.crs)[0]) / 1000

    ends = areas.table.centroid.to_crs(4326)
    metres = Geod(ellps="WGS84").inv([west] * 9, [south] * 9, ends.x, ends.y)[2]
    found = Region(areas, "people", km).at_centres()[1][:, 1]
    np.testing.assert_allclose(found, metres / 1000, rtol=1e-3)
