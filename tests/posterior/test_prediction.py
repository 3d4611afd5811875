"""Predictions, rate ratios and the raw scores of several outcomes."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import wombling_pymc as wp
from tests.io.saved.write import FOLDER, MAP
from wombling_pymc._util import compat

AREAS = wp.datasets.grid(2, 2).with_columns(
    a=[3, np.nan, 40, 9], b=[1, 2, 30, 18], e=[4.0, 50, 30, 9], x=[1.0, 2, 4, 3]
)
N = 4000


def fit_with(model, **drawn):
    """The model's constants, beside draws that are given."""
    coords = {name: list(labels) for name, labels in model.coords.items()}

    def dataset(arrays, leading):
        dims = model.named_vars_to_dims
        named = {k: ((*leading, *dims.get(k, ())), v) for k, v in arrays.items()}
        found = xr.Dataset(named)
        return found.assign_coords({dim: coords[dim] for dim in found.dims if dim in coords})

    constants = dataset({v.name: v.data for v in model.data_vars}, ())
    posterior = dataset({name: v[None] for name, v in drawn.items()}, ("chain", "draw"))
    return compat.make_fit({"posterior": posterior, "constant_data": constants})


def test_a_gamma_risk_predicts_negative_binomial_counts_also_without_an_outcome():
    risks = np.tile(stats.gamma(8, scale=1 / 8).ppf((np.arange(N) + 0.5) / N)[:, None], 4)
    idata = fit_with(wp.models.car(AREAS, "a", "e"), relative_risk=risks)
    backwards = wp.Areas(AREAS.table[::-1])
    found = wp.posterior.predict(idata, backwards, level=0.8).sort_index()
    expected = AREAS.table["e"].to_numpy()
    np.testing.assert_allclose(found["mean"], expected, rtol=1e-3)
    assert found["has_data"].tolist() == [True, False, True, True]
    counts = stats.nbinom(8, 8 / (8 + expected))
    error = 4 * np.sqrt(0.1 * 0.9 / N)
    for end, share in (("low", 0.1), ("high", 0.9)):
        assert np.all(counts.cdf(found[end]) > share - error)
        assert np.all(counts.cdf(found[end] - 1) < share + error)


def test_an_area_without_an_expected_count_is_predicted_once_it_has_one():
    areas = AREAS.with_columns(known=[4, np.nan, 30, 9])
    idata = fit_with(wp.models.car(areas, "a", "known"), relative_risk=np.full((50, 4), 2.0))
    with pytest.warns(UserWarning, match="no expected count above 0 for 1"):
        assert np.isnan(wp.posterior.predict(idata, areas).loc[1, "mean"])
    assert wp.posterior.predict(idata, areas, expected="e").loc[1, "mean"] == pytest.approx(100)


def test_coefficients_are_rate_ratios_unless_the_outcome_is_gaussian():
    slopes = stats.norm(0.2, 0.1).ppf((np.arange(N) + 0.5) / N)[:, None]
    idata = fit_with(wp.models.car(AREAS, "b", "e", ["x"]), coefficients=slopes)
    row = wp.posterior.coefficients(idata).loc["x"]
    wanted = np.exp([0.2, 0.2 - 0.196, 0.2 + 0.196])
    np.testing.assert_allclose(row[["ratio", "ratio_low", "ratio_high"]], wanted, rtol=1e-3)
    gaussian = wp.models.car(AREAS, "b", None, ["x"], "gaussian")
    assert "ratio" not in wp.posterior.coefficients(fit_with(gaussian, coefficients=slopes))


@pytest.mark.parametrize(("combine", "order"), [("norm", 2), ("sum", 1)])
def test_raw_scores_and_the_edge_domain_combine_outcomes_alike(combine, order):
    areas = AREAS.with_columns(a=[3, 70, 40, 9])
    ratios = areas.table[["a", "b"]].to_numpy() / areas.table[["e"]].to_numpy()
    left, right = areas.contiguity.left, areas.contiguity.right
    for log, values in ((True, np.log(ratios)), (False, ratios)):
        wanted = np.linalg.norm(values[left] - values[right], order, axis=1)
        found = wp.posterior.raw_boundaries(areas, ["a", "b"], "e", log=log, combine=combine)
        np.testing.assert_allclose(found["blv"], wanted)
    model = wp.models.edge_car(areas, ["a", "b"], "e", combine=combine)
    np.testing.assert_allclose(model["edge_observed"].data, np.log(wanted))


def test_the_edge_domain_takes_measurements():
    model = wp.models.edge_car(AREAS.with_columns(y=[-1.0, 2, -1, 5]), "y", family="gaussian")
    np.testing.assert_allclose(model["edge_observed"].data, np.log([3, 1, 3, 6]))
    assert model["edge_weight"].data.tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize("summarise", [wp.posterior.predict, wp.posterior.residual_moran])
def test_a_model_without_the_areas_own_data_is_refused_by_name(summarise):
    fit = wp.load_fit(FOLDER / "format2_pymc6" / "areal_point_process.nc")
    with pytest.raises(ValueError, match="measurements; areal_point_process is not one"):
        summarise(fit, MAP)
