"""What users read from a plateau fit: cliffs, zones and diagnostics."""

from itertools import pairwise

import geopandas as gpd
import numpy as np
import pymc as pm
import pytest
import shapely

import wombling_pymc as wp
from tests.monte_carlo import assert_same_mean, quiet_fit
from tests.synthetic_fits import lognormal_risks, make_fit
from wombling_pymc._util import compat
from wombling_pymc.geography.weights import spacing
from wombling_pymc.plot.fills import Fill
from wombling_pymc.posterior._boundaries.zones import _partition
from wombling_pymc.sampling.verdict import ConvergenceReport
from wombling_pymc.steps.finding import find_updates

pytestmark = pytest.mark.samples

GRID = wp.datasets.grid(6, 6)
PATCH = (GRID.table["row"].between(1, 3) & GRID.table["column"].between(1, 3)).to_numpy()
TRUTH = wp.studies.cliff(GRID, ratio=2, inside=PATCH, expected=200).draw(0)
AREAS = TRUTH.areas


@pytest.fixture(scope="module")
def idata():
    return wp.fit(wp.models.plateau(AREAS, "cases", "expected"), random_seed=0, progressbar=False)


def test_the_default_rule_is_on_steps_of_a_ratio_of_over_1_2(idata):
    edges = wp.posterior.boundaries(idata, AREAS)
    step = idata["posterior"]["step"].values
    cliffs = np.abs(step[..., GRID.graph.left] - step[..., GRID.graph.right]) > np.log(1.2)
    np.testing.assert_allclose(edges["probability"], cliffs.mean(axis=(0, 1)))
    np.testing.assert_array_equal(idata["posterior"]["cliff"], cliffs)
    assert edges["boundary"].tolist() == TRUTH.boundary["cases"].tolist()
    assert edges.attrs["boundary"] == "FDR 5%"
    ring = cliffs[..., edges["boundary"]].all(axis=-1).mean()
    assert wp.posterior.joint_probability(idata, AREAS, around=GRID.ids[PATCH]) == ring


def test_sure_cliffs_leave_no_room_for_unlikely_ones():
    """Beside 58 sure cliffs, two unlikely ones would keep the mean error below 5%."""
    step = np.tile(1.0 * ((GRID.table["row"] + GRID.table["column"]) % 2).to_numpy(), (1, 400, 1))
    step[0, 40:, 0] = 1  # so the corner's two borders are cliffs in a tenth of the draws
    draws = {"step": (("area",), step), "relative_risk": (("area",), np.exp(step))}
    fit = make_fit(GRID, constants={"least_step": np.log(1.2), "model_name": ["plateau"]}, **draws)
    edges = wp.posterior.boundaries(fit, GRID)
    assert edges["boundary"].tolist() == (edges["probability"] == 1).tolist()
    assert edges["boundary"].sum() == 58


def test_a_threshold_keeps_the_rule_and_is_on_the_log_scale(idata):
    edges = wp.posterior.boundaries(idata, AREAS, threshold=np.log(3))
    assert edges.attrs["rule"] == "fdr"
    assert edges.attrs["boundary"] == "FDR 5%, for differences over 1.09861"
    assert not edges["boundary"].any()
    with pytest.warns(UserWarning, match="ratio of 4.48. For a ratio of 1.5, give its log, 0.405"):
        wp.posterior.boundaries(idata, AREAS, threshold=1.5)


def test_zones_hold_their_areas_and_their_risk(idata):
    shuffled = wp.Areas(AREAS.table.sample(frac=1, random_state=0))
    zones = wp.posterior.zones(idata, shuffled)
    assert zones["n_areas"].tolist() == [27, 9]
    assert sorted(zones.loc[1, "areas"]) == GRID.ids[PATCH].tolist()
    assert zones.area.tolist() == pytest.approx(np.array([27, 9]) * GRID.table.area.iloc[0])
    whole = idata["posterior"]["relative_risk"].values[..., PATCH].mean(axis=-1)
    expected = [whole.mean(), *np.quantile(whole, [0.025, 0.975])]
    assert zones.loc[1, ["risk", "low", "high"]].tolist() == pytest.approx(expected)


def test_a_zone_without_data_is_marked_and_hatched(idata):
    assert "has_data" not in wp.posterior.zones(idata, AREAS)
    constants = compat.group(idata, "constant_data").copy(deep=True)
    constants["has_data"][PATCH] = 0
    constants["has_data"][0] = 0
    partly = compat.make_fit(compat.groups(idata) | {"constant_data": constants})
    zones = wp.posterior.zones(partly, AREAS)
    assert zones["has_data"].tolist() == [True, False]
    (hatched,) = Fill.read(zones, AREAS).predicted.values()
    np.testing.assert_array_equal(hatched, PATCH)


@pytest.mark.parametrize(("flagged", "sizes"), [(3, [27, 9]), (0, [36])])
def test_a_zone_is_closed_by_likely_cliffs_but_needs_a_flagged_one(flagged, sizes):
    ring = np.flatnonzero(TRUTH.boundary["cases"])
    probability = np.full(60, 0.1)
    probability[ring] = [0.99] * 3 + [0.7] * 8 + [0.3]
    found = _partition(GRID.contiguity, probability, np.isin(np.arange(60), ring[:flagged]))
    assert list(map(len, found)) == sizes


def test_a_steep_trend_has_differences_but_no_cliff():
    tilted = np.exp(0.25 * GRID.table["column"] + 0.2 * GRID.table["row"]).to_numpy()
    areas = wp.studies.Scenario(GRID, tilted / tilted.mean(), expected=500).draw(0).areas
    idata = quiet_fit(wp.models.plateau(areas, "cases", "expected"), draws=1000)
    assert wp.posterior.boundaries(idata, areas, on="relative_risk")["boundary"].sum() > 30
    assert not wp.posterior.boundaries(idata, areas)["boundary"].any()
    assert len(wp.posterior.zones(idata, areas)) == 1


@pytest.mark.parametrize("power", [0, 2])
def test_the_data_say_whether_differences_grow_with_distance(power):
    ends = np.cumsum(np.geomspace(1, 30, 13))
    boxes = [shapely.box(a, c, b, d) for a, b in pairwise(ends) for c, d in pairwise(ends)]
    uneven = wp.Areas(gpd.GeoDataFrame(geometry=boxes))
    weights = spacing(uneven.graph, uneven.table.geometry) ** -power
    prior = wp.distributions.IntrinsicCAR.dist(uneven.with_weights(weights).graph, 25.0)
    risk = np.exp(pm.draw(prior, random_seed=0, mode="FAST_COMPILE"))
    areas = wp.studies.Scenario(uneven, risk, expected=2000).draw(0).areas
    idata = quiet_fit(wp.models.plateau(areas, "cases", "expected"), draws=500, chains=2)
    found = idata["posterior"]["distance_power"].to_numpy()
    assert abs(found.mean() - power) < 3.5 * found.std() < 2


def test_the_smooth_field_follows_distances_unless_the_map_has_weights():
    town = shapely.box(1, 1, 3, 3)
    shapes = [town, shapely.box(0, 0, 4, 4) - town, shapely.box(4, 0, 10, 4)]
    areas = wp.Areas(gpd.GeoDataFrame(geometry=shapes))
    distances = np.array([(2 + 12**0.5) / 4, 5])  # the town and its county share their centroid
    found = spacing(areas.graph, areas.table.geometry)
    np.testing.assert_allclose(found, distances / np.sqrt(distances.prod()))
    areas = areas.with_columns(y=5, e=5.0)
    assert "distance_power" in wp.models.plateau(areas, "y", "e").named_vars
    assert (
        "distance_power" not in wp.models.plateau(areas.with_weights([1, 2]), "y", "e").named_vars
    )


def test_chains_that_disagree_about_a_cliff_are_reported_and_swapped_labels_are_not(idata):
    posterior = compat.group(idata, "posterior").copy(deep=True)
    posterior["label"][0] = 4 - posterior["label"][0]
    posterior["levels"][0] = posterior["levels"].values[0, :, ::-1] + 10
    assert (
        ConvergenceReport.on(
            compat.make_fit(compat.groups(idata) | {"posterior": posterior})
        ).shortfall
        < 1
    )
    posterior["cliff"][0, :, 0] = 1
    report = ConvergenceReport.on(compat.make_fit(compat.groups(idata) | {"posterior": posterior}))
    with pytest.warns(wp.sampling.ConvergenceWarning) as caught:
        report.warn()
    assert "The draws of cliff are worth as few as" in str(caught[0].message)


@pytest.mark.parametrize(("probability", "is_enough"), [(0.1, True), (0.5, False), (0.8, False)])
def test_a_cliff_needs_more_draws_the_nearer_it_is_to_being_flagged(idata, probability, is_enough):
    """Spells of 40 draws leave about 100 effective ones. A field that mixes slowly is no matter."""
    posterior = compat.group(idata, "posterior").copy(deep=True)
    spells = np.random.default_rng(0).permutation(100) < 100 * probability
    posterior["cliff"][:, :, 0] = spells.repeat(40).reshape(4, -1)
    posterior["structured_sd"][0] *= 10
    changed = compat.make_fit(compat.groups(idata) | {"posterior": posterior})
    assert (ConvergenceReport.on(changed).shortfall <= 1) == is_enough
    assert wp.sampling.diagnostics(changed).loc["structured_sd", "r_hat"] > 1.1


@pytest.mark.parametrize(("other", "is_enough"), [(0, True), (1, False)])
def test_even_odds_need_fewer_draws_on_a_map_where_nothing_can_be_flagged(idata, other, is_enough):
    """Spells of 16 draws leave about 250 effective ones."""
    posterior = compat.group(idata, "posterior").copy(deep=True)
    posterior["cliff"][:] = other
    spells = np.random.default_rng(0).permutation(250) < 125
    posterior["cliff"][:, :, 0] = spells.repeat(16).reshape(4, -1)
    changed = compat.make_fit(compat.groups(idata) | {"posterior": posterior})
    assert (ConvergenceReport.on(changed).shortfall <= 1) == is_enough


def test_a_run_too_short_to_judge_is_returned_as_it_is():
    idata = quiet_fit(wp.models.plateau(AREAS, "cases", "expected"), draws=5, chains=2)
    assert idata["posterior"].attrs["inference_library"] == "wombling_pymc"


def test_chains_that_fall_short_go_on_and_keep_their_earlier_draws(monkeypatch):
    model = wp.models.plateau(AREAS, "cases", "expected")
    options = {"random_seed": 0, "progressbar": False, "chains": 2}
    shortfalls = {1: 5, 2: 1.2, 3: 1}  # at each length
    monkeypatch.setattr(ConvergenceReport, "warn", lambda _: None)
    first = wp.fit(model, draws=1000, **options)["posterior"]
    monkeypatch.setattr(
        ConvergenceReport, "shortfall", property(lambda x: shortfalls[x.lengthened])
    )
    longer = wp.fit(model, **options)
    assert longer["posterior"].attrs["thin"] == 3
    assert (longer["sample_stats"]["moves"] > 0).all()
    for old, new in zip(first["strength"], longer["posterior"]["strength"], strict=True):
        assert np.isin(new[:333], old).all()
        assert not np.isin(new[334:], old).any()
    assert_same_mean(longer["posterior"]["relative_risk"][:, 334:], first["relative_risk"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 1}, "from 2 to 20"),
        ({"levels": 3.0}, "whole number"),
        ({"priors": {"strength": pm.Normal.dist()}}, "allows negative"),
        ({"priors": {"sd": 1}}, "no parameter 'sd'.*structured_sd"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        wp.models.plateau(AREAS, "cases", "expected", **options)


def test_a_large_map_is_refused_at_once():
    areas = wp.datasets.grid(71, 71).with_columns(y=5, e=5.0)
    with pytest.raises(ValueError, match="plateau takes at most 5,000 areas"):
        wp.models.plateau(areas, "y", "e")


def test_what_the_step_cannot_follow_is_refused():
    model = wp.models.plateau(AREAS, "cases", "expected")
    with pytest.raises(ValueError, match="with structured held fixed"):
        find_updates(pm.do(model, {"structured": np.zeros(36)}))
    tied = {"unstructured_sd": lambda name, dims: 2 * pm.modelcontext(None)["structured_sd"]}
    with pytest.raises(ValueError, match='"unstructured_sd" is computed from another'):
        find_updates(wp.models.plateau(AREAS, "cases", "expected", priors=tied))


def test_a_wrong_scale_or_threshold_is_named(idata):
    with pytest.raises(ValueError, match='"label" means nothing alone'):
        wp.posterior.boundaries(idata, AREAS, on="label")
    with pytest.raises(TypeError, match="one number"):
        wp.posterior.boundaries(idata, AREAS, threshold=[0.2, 0.3])
    other = make_fit(AREAS, lognormal_risks(AREAS), constants={"model_name": ["car"]})
    with pytest.raises(ValueError, match="needs a fit of plateau, and this is of car"):
        wp.posterior.boundaries(other, AREAS, on="step")
    with pytest.raises(ValueError, match="Zones need a model that has cliffs"):
        wp.posterior.zones(other, AREAS)


def test_measurements_in_different_units_each_have_their_own_least_cliff():
    steps = np.multiply.outer(PATCH, [0.1, 300.0]) + np.zeros((2, 50, 36, 2))
    constants = {"model_name": ["plateau"], "least_step": (["outcome"], [0.2, 200.0])}
    fit = make_fit(AREAS, 1 + steps, constants=constants, step=(["area", "outcome"], steps))
    edges = wp.posterior.boundaries(fit, AREAS)
    assert edges.groupby("outcome", sort=False)["boundary"].sum().tolist() == [0, 12]
    with pytest.raises(ValueError, match="largest would rule their mean"):
        wp.posterior.boundaries(fit, AREAS, combine="mean")


@pytest.mark.slow
def test_no_chain_strays_to_a_wild_power_on_a_slope_with_very_many_cases():
    areas = wp.studies.trend(wp.datasets.north_carolina(), ratio=3, expected=10_000).draw(1).areas
    fit = quiet_fit(wp.models.plateau(areas, "cases", "expected"), chains=4, draws=1000, thin=2)
    assert fit["posterior"]["distance_power"].max() < 6.2
    assert fit["posterior"]["n_cliffs"].mean() < 0.5
