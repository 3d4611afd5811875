"""A new family needs its own file and one registration, and nothing else."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import wombling_pymc as wp
from tests.models import toy_family
from tests.monte_carlo import critical_value, log_mean_and_error, quiet_fit
from tests.synthetic_fits import count_data, lognormal_risks, make_fit
from wombling_pymc._families import FAMILIES
from wombling_pymc._fit.names import model_name
from wombling_pymc.models._registry import specs

pytestmark = pytest.mark.samples

AREAS = wp.datasets.grid(3, 3).with_columns(y=[0.4, 2.1, 0.9, 1.3, 0.2, 3.5, 1.1, 0.7, 1.8])


def test_a_toy_family_reaches_boundaries_loo_and_a_saved_fit(monkeypatch, tmp_path):
    monkeypatch.setitem(FAMILIES, "exponential", toy_family.Exponential())

    def fit(areas):
        priors = {"sd": pm.LogNormal.dist(-0.5, 0.3)}
        return quiet_fit(wp.models.proper_car(areas, "y", family="exponential", priors=priors))

    wp.save_fit(fit(AREAS), tmp_path / "fit.nc")
    idata = wp.load_fit(tmp_path / "fit.nc")
    assert len(wp.posterior.boundaries(idata, AREAS)) == 12

    table = wp.posterior.compare({"toy": idata})
    exact = stats.expon(scale=idata["posterior"]["relative_risk"]).logpdf(AREAS.table["y"].values)
    assert table["mean_deviance"].item() == pytest.approx(-2 * exact.sum(axis=2).mean())
    assert table["integrated"].item()

    terms = wp.posterior.integrated_log_likelihood(idata)["log_likelihood"]["observed"].values
    refit = fit(AREAS.with_columns(y=AREAS.table["y"].mask(AREAS.ids == 5)))
    means = refit["posterior"]["relative_risk"].values[..., 5]
    left_out, error = log_mean_and_error(stats.expon(scale=means).logpdf(3.5))
    inverse, own_error = log_mean_and_error(-terms[..., 5])
    assert abs(left_out + inverse) < critical_value(1) * np.hypot(error, own_error)


def test_every_factory_and_every_stored_name_has_a_spec():
    stored = {model_name({"model_kind": k}) for k in range(len(wp.layout.MODELS))}
    assert {*wp.models.__all__, *stored} == specs().keys()


def test_an_unknown_model_or_family_is_an_error_and_not_a_guess():
    risks = lognormal_risks(AREAS)
    with pytest.raises(ValueError, match=r'"partition".*Upgrade'):
        wp.posterior.boundaries(
            make_fit(AREAS, risks, constants={"model_name": ["partition"]}), AREAS
        )
    data = count_data("poisson", np.ones(9), 1.0, family_name=["student"])
    with pytest.raises(ValueError, match="not 'student'"):
        wp.posterior.dic(make_fit(AREAS, risks, constants=data))


def test_a_variable_called_cut_changes_no_meaning_in_a_model_without_random_edges():
    cut = (["border"], np.zeros((2, 400, 12)))
    fit = make_fit(AREAS, lognormal_risks(AREAS), constants={"model_name": ["car"]}, cut=cut)
    assert wp.posterior.boundaries(fit, AREAS).attrs["probability"] == "P(direction)"
