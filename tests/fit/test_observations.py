import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit, logsumexp

import wombling_pymc as wp
from tests.synthetic_fits import count_data, lognormal_risks, make_fit
from wombling_pymc._families import family_named
from wombling_pymc._fit import draws
from wombling_pymc._fit.observations import Observations
from wombling_pymc.posterior import dic, waic

AREAS = wp.datasets.grid(3, 4)
RISK = lognormal_risks(AREAS, (2,))
RNG = np.random.default_rng(3)
COUNTS = RNG.poisson(20, (12, 2)).astype(float)
COUNTS[4, 1] = np.nan
SPREAD = RNG.gamma(20, 0.2, (2, 400, 2))
BASELINE = np.array([0.1, 0.2])

# The exposure, the link and its inverse, and SciPy's distribution given risk and spread.
FAMILIES = {
    "poisson": (20.0, np.log, np.exp, lambda r, s: stats.poisson(20 * r).logpmf),
    "negative_binomial": (
        20.0,
        np.log,
        np.exp,
        lambda r, s: stats.nbinom(s, s / (s + 20 * r)).logpmf,
    ),
    "binomial": (
        150.0,
        lambda r: logit(r * BASELINE),
        lambda x: expit(x) / BASELINE,
        lambda r, s: stats.binom(150, r * BASELINE).logpmf,
    ),
    "gaussian": (1.0, np.positive, np.positive, lambda r, s: stats.norm(r, s).logpdf),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_criteria_match_scipy(family, monkeypatch):
    monkeypatch.setattr(draws, "CHUNK", 4000)
    exposure, link, inverse, density = FAMILIES[family]
    data = count_data(family, COUNTS, exposure, baseline=("outcome", BASELINE))
    spread = (["outcome"], SPREAD)
    fit = make_fit(
        AREAS, RISK, constants=data, dispersion=spread, noise_precision=(["outcome"], SPREAD**-2)
    )
    terms = density(RISK, SPREAD[:, :, None])(COUNTS).reshape(800, -1)[:, ~np.isnan(COUNTS).ravel()]
    centre = inverse(link(RISK).mean(axis=(0, 1)))
    d_hat = -2 * np.nansum(density(centre, stats.gmean(SPREAD.reshape(-1, 2)))(COUNTS))
    d_bar = -2 * terms.sum(axis=1).mean()
    assert_allclose(dic(fit), [2 * d_bar - d_hat, d_bar - d_hat, d_bar, d_hat])
    elpd = np.log(np.exp(terms).mean(axis=0)).sum() - terms.var(axis=0, ddof=1).sum()
    assert_allclose(waic(fit)[["waic", "elpd_waic"]], [-2 * elpd, elpd])


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
@pytest.mark.parametrize("ends", [(0, 4), (1, 9), (30, 60), (3000, np.inf)])
def test_censored_counts_match_a_sum_of_masses_even_in_far_tails(family, ends):
    predictor, one = np.linspace(-12, 0.5, 26)[:, None], np.ones(1)
    data = Observations(
        family_named(family), one, one, ends[0] * one, ends[1] * one, 4000 * one, one, (1, 1, 1)
    )
    mean = 4000 * np.exp(predictor)
    counts = {
        "poisson": stats.poisson(mean),
        "negative_binomial": stats.nbinom(30, 30 / (30 + mean)),
        "binomial": stats.binom(4000, expit(predictor)),
    }[family]
    wanted = logsumexp(counts.logpmf(np.arange(ends[0], min(ends[1], 40_000) + 1)), axis=1)
    assert_allclose(
        data.log_density(predictor, {"dispersion": 30 * one})[:, 0], wanted, rtol=1e-7, atol=1e-8
    )


def test_edge_domain_leaves_out_borders_without_an_observation():
    m = len(AREAS.edges)
    delta, observed, weight = RNG.normal(size=(2, 400, m)), RNG.normal(size=m), np.arange(m) * 1.0
    data = {
        "family": 4,
        "model_kind": 4,
        "edge_observed": ("border", observed),
        "edge_weight": ("border", weight),
    }
    fit = make_fit(
        AREAS,
        constants=data,
        log_difference=(["border"], delta),
        noise_precision=([], SPREAD[..., 0]),
    )
    terms = stats.norm(delta[..., 1:], (weight[1:] * SPREAD[..., :1]) ** -0.5).logpdf(observed[1:])
    assert_allclose(dic(fit)["d_bar"], -2 * terms.sum(axis=2).mean())


def test_a_fit_without_its_data_is_refused():
    with pytest.raises(ValueError, match="ArealModel"):
        dic(make_fit(AREAS, RISK))
    with pytest.raises(ValueError, match="compute_log_likelihood"):
        waic(make_fit(AREAS, RISK))
