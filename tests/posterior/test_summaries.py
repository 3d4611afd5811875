import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wombling_pymc as wp
from tests.synthetic_fits import count_data, differences, lognormal_risks, make_fit
from wombling_pymc import posterior
from wombling_pymc._util import compat

AREAS = wp.datasets.grid(5, 5)
RISK, RISKS = lognormal_risks(AREAS), lognormal_risks(AREAS, (3,))
FIT, MULTI = make_fit(AREAS, RISK), make_fit(AREAS, RISKS)
BACKWARDS = wp.Areas(AREAS.table.iloc[::-1])


def perimeter(ids):
    return (AREAS.edges["left"].isin(ids) != AREAS.edges["right"].isin(ids)).to_numpy()


def test_area_summary_follows_the_map():
    table = posterior.area_summary(FIT, BACKWARDS, level=0.8)
    assert table.index.equals(BACKWARDS.ids)
    table, flat = table.loc[AREAS.ids], RISK.reshape(800, -1)
    low, high = np.quantile(flat, [0.1, 0.9], axis=0)
    wanted = [flat.mean(0), flat.std(0), low, high, (flat > 1).mean(0)]
    assert_allclose(table[["mean", "sd", "low", "high", "probability"]].T, wanted)
    assert_array_equal(table["status"] == "high", low > 1)
    assert_array_equal(table["status"] == "low", high < 1)


def test_effects_are_held_against_zero_and_gaussian_means_against_their_average():
    logs = posterior.area_summary(MULTI, AREAS, on="log_risk").query("outcome == 'oral'")
    assert_allclose(logs["probability"], (RISKS[..., 2] > 1).mean(axis=(0, 1)))
    values = RISK + 50
    table = posterior.area_summary(make_fit(AREAS, values, constants={"family": 3}), AREAS)
    assert_allclose(table["probability"], (values > values.mean()).mean(axis=(0, 1)))


def test_joint_probability_counts_draws_in_which_all_hold():
    delta = differences(AREAS, RISK)[:, perimeter([6, 7])]
    wanted = (np.abs(delta) > 0.05).all(axis=1).mean()
    assert 0 < wanted < 1
    assert posterior.joint_probability(FIT, BACKWARDS, around=[6, 7], threshold=0.05) == wanted
    rows = AREAS.edges[perimeter([6, 7])]
    assert posterior.joint_probability(FIT, AREAS, rows, threshold=0.05) == wanted
    signs = (np.sign(delta) == np.sign(np.median(delta, axis=0))).all(axis=1).mean()
    assert posterior.joint_probability(FIT, AREAS, rows) == signs


def test_joint_probability_of_cuts_and_of_outcomes():
    cut = np.random.default_rng(0).random((2, 400, len(AREAS.edges))) < 0.8
    fit = make_fit(AREAS, RISK, cut=(["border"], cut))
    wanted = cut[..., perimeter([12])].all(axis=2).mean()
    assert posterior.joint_probability(fit, BACKWARDS, around=12) == wanted
    large = np.abs(differences(AREAS, RISKS)[:, perimeter([0])]) > 0.1
    each = posterior.joint_probability(MULTI, AREAS, around=0, threshold=0.1)
    assert_allclose(each, large.all(axis=1).mean(axis=0))
    together = posterior.joint_probability(MULTI, AREAS, around=0, threshold=0.1, combine="all")
    assert together == large.all(axis=(1, 2)).mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either"),
        ({"around": 99}, "not on the map: 99"),
        ({"borders": [(0, 24)]}, "no border on this map: 0-24"),
        ({"borders": [(0, 99)]}, "no border on this map: 0-99"),
        ({"borders": [0, 1]}, "pairs of ids"),
        ({"around": AREAS.ids}, "No border is chosen"),
    ],
)
def test_bad_sets_of_borders_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        posterior.joint_probability(FIT, AREAS, **options)


def test_segments_join_borders_that_meet():
    edges = posterior.boundaries(FIT, AREAS).assign(boundary=perimeter([12, 13]) | perimeter([0]))
    found = posterior.segments(edges, AREAS)
    assert found[["n_borders", "length", "closed"]].to_numpy().tolist() == [
        [6, 6, True],
        [2, 2, False],
    ]
    assert found["mean_blv"][1] == pytest.approx(edges.loc[found["borders"][1], "blv"].mean())
    assert posterior.segments(edges.assign(boundary=False), AREAS).empty


def test_segments_keep_outcomes_apart():
    edges = posterior.boundaries(MULTI, AREAS, share=0.2)
    assert posterior.segments(edges, AREAS).groupby("outcome")["n_borders"].sum().eq(8).all()


def test_residual_moran_matches_esda():
    import esda
    from libpysal.weights import lat2W

    counts = np.random.default_rng(1).poisson(20 + 10 * AREAS.table["row"]).astype(float)
    fit = make_fit(AREAS, RISK, constants=count_data("poisson", counts, 40.0))
    mean = 40 * np.exp(np.log(RISK).mean(axis=(0, 1)))
    peer = esda.Moran((counts - mean) / np.sqrt(mean), lat2W(5, 5), "b", permutations=9999)
    found = posterior.residual_moran(fit, BACKWARDS, permutations=9999)
    assert_allclose(found[["moran_i", "expected"]], [peer.I, peer.EI])
    assert abs(found["p_value"] - peer.p_sim) < 4 * np.sqrt(2 * max(peer.p_sim, 1e-3) / 9999)


def test_residual_moran_leaves_out_missing_counts():
    counts = np.full((25, 3), 40.0)
    counts[:5, 1] = np.nan
    fit = make_fit(AREAS, RISKS, constants=count_data("poisson", counts, 40.0))
    assert_allclose(posterior.residual_moran(fit, AREAS)["expected"], [-1 / 24, -1 / 19, -1 / 24])


def test_verdicts_on_metrics():
    alpha = np.random.default_rng(0).uniform([0.2, 0, 0], [0.3, 0.1, 0.3], (2, 400, 3))
    limits = {"alpha_no_effect": ("metric", [0.13] * 3), "alpha_bound": ("metric", [0.3] * 3)}
    table = posterior.metrics(make_fit(AREAS, RISK, constants=limits, alpha=(["metric"], alpha)))
    assert table["verdict"].tolist() == ["effect", "no effect", "inconclusive"]
    assert_allclose(table["median"], np.median(alpha, axis=(0, 1)))
    with pytest.raises(ValueError, match="no dissimilarity metrics"):
        posterior.metrics(FIT)


def test_correlation_from_a_covariance_or_over_the_areas():
    matrix = np.broadcast_to([[4, 1, -3], [1, 1, 0], [-3, 0, 9.0]], (2, 400, 3, 3))
    fit = make_fit(AREAS, RISKS, covariance=(["outcome", "other_outcome"], matrix))
    assert_allclose(posterior.correlation(fit)["mean"], [0.5, -0.5, 0])
    groups = compat.groups(fit)
    labelled = groups["posterior"].assign_coords(other_outcome=fit["posterior"]["outcome"].values)
    two = compat.make_fit({"posterior": labelled.isel(outcome=[2, 0])})
    assert_allclose(posterior.correlation(two)["mean"], -0.5)
    renamed = compat.make_fit({"posterior": labelled.assign_coords(outcome=[*"ABC"])})
    assert_allclose(posterior.correlation(renamed)["mean"], [0.5, -0.5, 0])
    wanted = np.mean([np.corrcoef(draw.T)[0, 2] for draw in np.log(RISKS).reshape(800, 25, 3)])
    assert_allclose(posterior.correlation(fit, on="log_risk").loc[("lung", "oral"), "mean"], wanted)
    with pytest.raises(ValueError, match="at least two outcomes"):
        posterior.correlation(FIT)


def test_a_users_model_needs_only_the_risks():
    bare = compat.make_fit({"posterior": compat.group(FIT, "posterior")})
    assert posterior.boundaries(bare, AREAS).equals(posterior.boundaries(FIT, AREAS))


def test_draws_that_kept_the_name_of_the_risks_are_not_taken_for_risks():
    risks = compat.group(FIT, "posterior")["relative_risk"]
    wanted = posterior.area_summary(FIT, AREAS)["status"]
    assert wanted.nunique() == 3
    for on in (risks, np.log(risks)):
        assert_array_equal(posterior.area_summary(FIT, AREAS, on=on)["status"], wanted)


def test_the_mean_of_cuts_has_no_joint_probability():
    cut = np.random.default_rng(0).random((2, 400, len(AREAS.edges), 3)) < 0.5
    fit = make_fit(AREAS, RISKS, cut=(["border", "outcome"], cut))
    with pytest.raises(ValueError, match="their mean is no event"):
        posterior.joint_probability(fit, AREAS, around=0, combine="mean")
