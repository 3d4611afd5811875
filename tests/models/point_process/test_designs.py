import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import Geod
from scipy.spatial.distance import cdist

import wombling_pymc as wp
from wombling_pymc.geography.projection import Plane


@pytest.fixture(scope="module")
def ragged():
    """A square with a hole, the enclave in it, and a neighbour with a far, thin island."""
    hole = shapely.box(1, 1, 2, 2)
    sliver = shapely.LineString([(900, 0), (950, 50)]).buffer(0.02)
    shapes = [shapely.box(0, 0, 4, 4) - hole, hole, shapely.box(4, 0, 6, 4) | sliver]
    return wp.Areas(gpd.GeoDataFrame({"people": [100, 900, 0]}, geometry=shapes))


@pytest.mark.parametrize("placement", ["population", "equal", "uniform"])
def test_points_lie_in_their_areas_and_integrate_them(ragged, placement):
    found = wp.points.integration_points(ragged, 3000, population="people", placement=placement)
    shapes, size = ragged.table.geometry, ragged.table.area.to_numpy()
    assert shapely.contains(shapes.to_numpy()[found["area"]], found.geometry).all()
    np.testing.assert_allclose(found.groupby("area")["people"].sum(), [100, 900, 0])
    shares = {
        "equal": np.ones(3) / 3,
        "uniform": size / size.sum(),
        "population": size / size.sum() / 3 + np.array([0.1, 0.9, 0]) * 2 / 3,
    }
    counts = found["area"].value_counts().sort_index()
    np.testing.assert_allclose(counts, 1 + 2997 * shares[placement], atol=1)
    y = found.geometry.y.groupby(found["area"])
    assert np.all(np.abs(y.mean() - shapes.centroid.y) < y.sem())


def test_points_follow_the_seed(ragged):
    a, b, c = (
        wp.points.integration_points(ragged, 50, population="people", random_seed=seed)
        for seed in (1, 1, 2)
    )
    assert a.equals(b)
    assert not a.equals(c)


@pytest.mark.parametrize("design", ["cover", "kmeans", "grid"])
def test_knots_cover_the_map_better_than_random_ones(design):
    areas, rng = wp.datasets.grid(6, 6).with_columns(people=10), np.random.default_rng(0)
    knots = wp.points.knots(areas, 25, population="people", design=design).get_coordinates()
    places = rng.uniform(0, 6, (2000, 2))
    by_chance = [cdist(places, rng.uniform(0, 6, (25, 2))).min(axis=1).max() for _ in range(50)]
    assert len(knots.drop_duplicates()) == 25
    assert cdist(places, knots).min(axis=1).max() < min(by_chance)


@pytest.mark.parametrize("design", ["cover", "kmeans"])
def test_knots_gather_where_people_live(design):
    areas = wp.datasets.grid(1, 2).with_columns(people=[0, 10])
    assert (wp.points.knots(areas, 40, population="people", design=design).x > 1).mean() > 0.55


@pytest.mark.parametrize("crs", [4326, 3857, 2264, 32617])
def test_distances_are_true_kilometres_in_any_crs(crs):
    counties = wp.datasets.north_carolina().table.geometry.to_crs(crs)
    ends = gpd.GeoSeries.from_xy([-82.5, -78.6], [35.6, 35.8], crs=4326)
    plane = Plane.for_map(counties)
    xy = plane.coordinates(ends, "ends")
    true = Geod(ellps="WGS84").inv(-82.5, 35.6, -78.6, 35.8)[2] / 1000
    assert plane.unit == "km"
    assert np.hypot(*(xy[0] - xy[1])) == pytest.approx(true, rel=1e-3)
    assert wp.points.distance_to(ends[:1])(ends[1:].to_crs(plane.crs)) == pytest.approx(true, 1e-3)
    back = plane.on_map(shapely.points(xy)).to_crs(4326)
    np.testing.assert_allclose(back.get_coordinates(), ends.get_coordinates(), atol=1e-6)


def test_a_map_across_the_date_line_stays_whole():
    halves = gpd.GeoSeries([shapely.box(179, 0, 180, 1), shapely.box(-180, 0, -179, 1)], crs=4326)
    bounds = shapely.total_bounds(Plane.for_map(halves).shapes(halves))
    assert bounds[2] - bounds[0] == pytest.approx(2 * 111.32, rel=1e-3)


def test_too_few_knots_for_a_coefficient_are_doubled_or_refused():
    """A hill that few knots cannot show is put down to a covariate that is high around it."""
    areas = wp.datasets.grid(8, 8)
    x, y = areas.table.centroid.get_coordinates().to_numpy().T
    distance = np.hypot(x - 4, y - 4)
    areas = areas.with_columns(
        people=1000, hill=1.5 * np.exp(-(distance**2) / 4), near=1.0 * (distance < 2)
    )
    cases = wp.points.simulate(
        areas, population="people", intercept=-3, residual="hill", random_seed=0
    )
    options = {"population": "people", "covariates": ["near"], "kernel": "matern52"}
    with pytest.warns(UserWarning, match="4 knots are too few for the coefficient of near"):
        model = wp.models.predictive_point_process(areas, cases, knots=4, **options)
    assert len(model.coords["knot"]) >= 16
    own = wp.points.knots(areas, 4, population="people")
    with pytest.raises(ValueError, match="4 knots are too few"):
        wp.models.predictive_point_process(areas, cases, knots=own, **options)
    assert wp.models.predictive_point_process(areas, cases, knots=64, **options).free_RVs


@pytest.mark.parametrize("name", ["areal_point_process", "predictive_point_process"])
def test_too_few_integration_points_are_doubled_until_the_integral_is_right(name):
    """The intensity falls steeply with the distance from a point, within the areas too."""
    areas = wp.datasets.grid(3, 3).with_columns(people=1000)
    terms = {"population": "people", "covariates": {"far": wp.points.distance_to([(1.1, 1.2)])}}
    cases = wp.points.simulate(areas, intercept=1, coefficients={"far": -3}, random_seed=0, **terms)
    knots = {"knots": 9} if name.startswith("predictive") else {}
    model = getattr(wp.models, name)(areas, cases, integration_points=9, **terms, **knots)
    assert len(model.coords["integration_point"]) >= 36
