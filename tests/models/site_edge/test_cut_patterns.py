import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit, logit, logsumexp

import wombling_pymc as wp
from tests import dense
from wombling_pymc._util import compat
from wombling_pymc.posterior._criteria import criteria
from wombling_pymc.posterior._criteria.cut_patterns import SLOTS, slots_of

# The centre has six borders, the last area none, and the borders have weights.
RAGGED = wp.datasets.grid(3, 3).with_edges(add=[(0, 4), (2, 4)], remove=[(5, 8), (7, 8)])
RAGGED = RAGGED.with_distance_weights(0.4).with_columns(
    y=[12, 30, 9, 41, 22, 17, 5, np.nan, 33], z=[8, 3, 9, 4, 6, 7, 2, 8, 5], e=20.0
)
RIVER = np.arange(len(RAGGED.edges)) % 3 - 1.0
PROPER = {"intercept": pm.Normal.dist(0, 3)}  # it gives draws, and is all but flat
SD = {"sd": pm.LogNormal.dist(-1.5, 0.3)}
SHARED = {"shared_sd": SD["sd"], "specific_sd": SD["sd"], "loadings": pm.LogNormal.dist(0, 0.3)}


def one_draw(model):
    """A draw from the prior, as a fit to the model's data, with risks that those data allow."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        options = {"random_seed": 0, "compile_kwargs": {"mode": "FAST_COMPILE"}}
        groups = compat.groups(pm.sample_prior_predictive(1, model=model, **options))
    kept = {name: groups[name] for name in ("constant_data", "observed_data")}
    prior, data = groups["prior"], groups["constant_data"]
    risks = xr.zeros_like(prior["relative_risk"]) + (data["outcome_low"] + 1) / data["exposure"]
    return compat.make_fit({"posterior": prior.assign(relative_risk=risks), **kept})


def latent(name, v, cut, area, rho):
    """Gaussian values whose last are the area's effects, and their covariance under some cuts.

    A wide prior on the field's mean stands for the flat intercept.
    """
    base = dense.zero_sum_covariance(dense.leroux(RAGGED.graph, rho, cut))
    order = [*np.delete(np.arange(9), area), area]
    base, field = base[np.ix_(order, order)], v["field"].reshape(9, -1)[order]
    if name != "se_shared":
        between = np.linalg.inv(np.atleast_2d(v["precision"]))
        return field.ravel(), np.kron(base, between) + 1e6 * np.kron(
            base * 0 + 1, np.eye(len(between))
        )
    loadings = np.zeros((10, 9))
    loadings[:8, :8], loadings[8:, 8] = np.eye(8), v["all_loadings"]
    noise = np.diag([*np.zeros(8), *1 / v["specific_precision"]])
    covariance = loadings @ (base / v["shared_precision"] + 1e6) @ loadings.T + noise
    return np.r_[v["shared"][order[:-1]], field[-1]], covariance


def by_enumeration(name, v, area, outcome, counts, borders, options):
    """The area's other outcomes enter by their counts, as normal about the drawn risks."""
    count = counts[outcome]
    if name == "site_edge" and v["field"].ndim == 2:
        v, outcome = (
            {k: x[..., outcome] if x.ndim and "cut_" not in k else x for k, x in v.items()},
            0,
        )
    log_odds = logit(v.get("cut_rate", options.get("cut_rate", 0.5)))
    log_odds = log_odds + v.get("cut_coefficients", 0) * (RIVER - RIVER.mean())
    meeting, weights, terms = RAGGED.edge_graph, [], []
    field, risk = (v[key].reshape(9, -1)[area] for key in ("field", "relative_risk"))
    effects = np.linspace(-4, 4, 8001) - np.log(risk[outcome]) + field[outcome]
    likelihood = stats.poisson(20 * np.exp(np.linspace(-4, 4, 8001))).pmf(count)
    for pattern in dense.all_cuts(len(borders)):
        cut = v["cut"].copy()
        cut[borders] = pattern
        x, covariance = latent(name, v, cut, area, options["rho"])
        own = len(x) - len(field) + outcome
        rest = np.delete(np.arange(len(x)), own)
        if len(field) > 1:
            other, mean = len(x) - 1 - outcome, 20 * risk[1 - outcome]
            if np.isnan(counts[1 - outcome]):
                rest = rest[:-1]
            else:
                x[other] += counts[1 - outcome] / mean - 1
                covariance[other, other] += 1 / mean
        given = covariance[np.ix_(rest, rest)]
        slopes = np.linalg.solve(given, covariance[own, rest])
        prior = stats.norm(
            slopes @ x[rest], (covariance[own, own] - slopes @ covariance[own, rest]) ** 0.5
        )
        ising = (cut * log_odds).sum() - options["nu"] * cut[meeting.left] @ cut[meeting.right]
        gaussian = np.linalg.slogdet(given)[1] + x[rest] @ np.linalg.solve(given, x[rest])
        weights.append(ising - gaussian / 2)
        terms.append(np.log(likelihood @ prior.pdf(effects) / 1000))
    return logsumexp(terms, b=dense.normalised(weights))


@pytest.mark.parametrize(
    ("name", "outcome", "priors", "options"),
    [
        (
            "site_edge",
            "y",
            SD | {"cut_coefficients": 0.8},
            {"nu": 1.0, "cut_covariates": {"river": RIVER}},
        ),
        ("site_edge", ["y", "z"], SD, {"nu": -0.3, "cut_rate": 0.2}),
        (
            "site_edge",
            "y",
            SD | {"cut_rate": pm.Beta.dist(4, 6)},
            {"nu": 0, "cut_covariates": {"river": RIVER}},
        ),
        ("se_miar", ["y", "z"], {"precision": np.array([[30.0, -10], [-10, 20]])}, {"nu": 0.5}),
        ("se_shared", ["y", "z"], SHARED, {"nu": 0.5}),
    ],
)
def test_the_sum_over_cuts_matches_enumeration(name, outcome, priors, options):
    options = options | {"rho": 0.9}
    fit = one_draw(
        getattr(wp.models, name)(RAGGED, outcome, "e", priors=PROPER | priors, **options)
    )
    found = wp.posterior.integrated_log_likelihood(fit)["log_likelihood"]["observed"]
    v = {key: values.to_numpy()[0, 0] for key, values in fit["posterior"].data_vars.items()}
    borders, others = slots_of(RAGGED.graph)
    counts = RAGGED.table[np.atleast_1d(outcome)].to_numpy()
    exact = [
        by_enumeration(name, v, i, k, counts[i], borders[others[:, i] != i, i], options)
        for i, k in zip(*np.nonzero(~np.isnan(counts)), strict=True)
    ]
    np.testing.assert_allclose(found.to_numpy().ravel(), exact, atol=1e-3)


def test_each_area_sums_over_its_own_borders():
    graph = dense.large_graph()
    borders, others = slots_of(graph)
    for area in range(graph.n):
        own = borders[others[:, area] != area, area]
        touching = np.flatnonzero((graph.left == area) | (graph.right == area))
        assert len(np.intersect1d(own, touching)) == len(own) == min(SLOTS, len(touching))


def test_a_map_whose_borders_never_meet():
    areas = wp.datasets.grid(1, 2).with_columns(y=[3, 9], e=5.0)
    fit = one_draw(wp.models.site_edge(areas, "y", "e", priors=PROPER | SD))
    groups = compat.groups(fit)
    flipped = groups["posterior"].assign(cut=1 - groups["posterior"]["cut"])
    first, second = (
        wp.posterior.integrated_log_likelihood(one)["log_likelihood"]["observed"]
        for one in (fit, compat.make_fit(groups | {"posterior": flipped}))
    )
    np.testing.assert_allclose(first, second, equal_nan=False)


def test_a_fit_without_the_ising_prior_keeps_its_cuts_as_drawn():
    groups = compat.groups(one_draw(wp.models.site_edge(RAGGED, "z", "e", priors=PROPER | SD)))
    older = groups | {
        "constant_data": groups["constant_data"].drop_vars(
            ["binding_strength", "recorded", "terms"]
        )
    }
    found = wp.posterior.integrated_log_likelihood(compat.make_fit(older))["log_likelihood"]
    v = {key: values.to_numpy()[0, 0] for key, values in groups["posterior"].data_vars.items()}
    options, counts = {"nu": 1, "rho": 0.99}, RAGGED.table["z"]
    exact = [by_enumeration("site_edge", v, i, 0, [y], [], options) for i, y in enumerate(counts)]
    np.testing.assert_allclose(found["observed"].to_numpy().ravel(), exact, atol=1e-3)


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial"])
@pytest.mark.parametrize(("count", "shift"), [(0, -12.0), (0, -40.0), (15, 1.5)])
def test_an_areas_own_effect_and_cuts_leave_no_trace(family, count, shift):
    areas = wp.datasets.grid(3, 3).with_columns(y=[count, *[2] * 8], e=20)
    fixed = PROPER | {"sd": 0.1}
    fixed |= {"dispersion": 20.0} if family == "negative_binomial" else {}
    fit = one_draw(wp.models.site_edge(areas, "y", "e", family=family, priors=fixed))
    groups, own = compat.groups(fit), np.eye(9)[0]
    draw, baseline = groups["posterior"], float(groups["constant_data"].get("baseline", 1))

    def value(shift, cut):
        link = shift * own - 2.3
        moved = {
            "field": 0 * draw["field"] + shift * (own - 1 / 9),
            "relative_risk": 0 * draw["field"]
            + (expit(link) / baseline if family == "binomial" else np.exp(link)),
            "cut": 0 * draw["cut"] + cut * (areas.graph.left == 0),
        }
        fit = compat.make_fit(groups | {"posterior": draw.assign(moved)})
        return wp.posterior.integrated_log_likelihood(fit)["log_likelihood"]["observed"][0, 0, 0]

    np.testing.assert_allclose(value(shift, 1), value(0.0, 0), atol=1e-3)


def test_priors_given_as_functions():
    def values(**priors):
        fit = one_draw(wp.models.site_edge(RAGGED, "y", "e", priors=PROPER | priors, nu=0))
        return wp.posterior.integrated_log_likelihood(fit)["log_likelihood"]["observed"]

    as_data = values(cut_rate=lambda name, dims: pm.Data(name, 0.2), sd=0.2)
    np.testing.assert_allclose(as_data, values(cut_rate=0.2, sd=0.2), equal_nan=False)
    with pytest.raises(ValueError, match="something other than what it returns"):
        values(cut_rate=lambda name, dims: 0.1 * pm.Beta(name, 2, 2), sd=0.2)


def test_a_nearly_singular_prior_gives_finite_values():
    fit = one_draw(wp.models.site_edge(RAGGED, "y", "e", priors=PROPER | SD, rho=1 - 1e-10))
    assert np.isfinite(
        wp.posterior.integrated_log_likelihood(fit)["log_likelihood"]["observed"]
    ).all()


def test_a_selection_from_a_fit_is_refused_where_positions_matter():
    fit = one_draw(wp.models.se_miar(RAGGED, ["z", "e"], "e", priors=PROPER))
    whole = wp.posterior.integrated_log_likelihood(fit)["log_likelihood"]["observed"]
    one = wp.posterior.integrated_log_likelihood(fit.isel(chain=0))["log_likelihood"]["observed"]
    np.testing.assert_array_equal(one, whole)
    for dim in ("area", "border", "outcome"):
        for part in (slice(None, None, -1), slice(1, None), slice(None, -1)):
            with pytest.raises(ValueError, match=f'reordered along "{dim}"'):
                wp.posterior.integrated_log_likelihood(fit.isel(**{dim: part}))
    with pytest.raises(ValueError, match='reordered along "area"'):
        wp.posterior.boundaries(fit.isel(area=slice(None, None, -1)), RAGGED, rule="cut")
    groups = compat.groups(fit)
    alone = groups | {"posterior": groups["posterior"].isel(area=slice(None, None, -1))}
    with pytest.raises(ValueError, match='reordered along "area"'):
        wp.posterior.dic(compat.make_fit(alone))


def test_renamed_outcomes_and_a_single_chain_change_no_criterion():
    fit = one_draw(wp.models.se_miar(RAGGED, ["z", "e"], "e", priors=PROPER))
    groups = compat.groups(fit)
    renamed = groups | {"posterior": groups["posterior"].assign_coords(outcome=["Z", "E"])}
    np.testing.assert_array_equal(wp.posterior.dic(compat.make_fit(renamed)), wp.posterior.dic(fit))
    integrated = wp.posterior.integrated_log_likelihood(fit)
    np.testing.assert_array_equal(
        *(criteria.each_observation(f, lambda x: x) for f in (integrated, integrated.isel(chain=0)))
    )
