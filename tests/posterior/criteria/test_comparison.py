import warnings

import arviz as az
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import wombling_pymc as wp
from tests.criteria import assert_criteria
from wombling_pymc._util import compat
from wombling_pymc.posterior import compare, dic, waic

pytestmark = [
    pytest.mark.samples,
    pytest.mark.filterwarnings("ignore::wombling_pymc.sampling.ConvergenceWarning"),
]

AREAS = wp.studies.cliff(wp.datasets.grid(6, 6), expected=100).draw(1).areas


def fit(factory, areas=AREAS, **options):
    model = factory(areas, "cases", "expected", **options)
    return wp.fit(model, draws=500, chains=2, cores=1, random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def fits():
    return {"iid": fit(wp.models.iid), "car": fit(wp.models.car)}


def without_log_likelihood(idata):
    groups = compat.groups(idata)
    kept = ("posterior", "constant_data", "observed_data")
    return compat.make_fit({name: groups[name] for name in kept})


def test_the_table_agrees_with_its_parts_and_with_arviz(fits):
    with pytest.warns(UserWarning, match="LOO is unreliable for car, iid"):
        compare(fits, integrate=False)
    table = compare(fits)
    for name, idata in fits.items():
        row = table.loc[name]
        assert row["dic_deviance"] == pytest.approx(dic(idata)["dic"])
        assert row["waic_deviance"] == pytest.approx(waic(idata)["waic"])
    with warnings.catch_warnings(action="ignore"):  # of even one high Pareto k
        loos = {name: az.loo(idata, pointwise=True, reff=1.0) for name, idata in fits.items()}
    peer = az.compare(loos, **({"round_to": "none"} if az.__version__ >= "1" else {}))
    assert list(table.index) == list(peer.index)
    assert_allclose(table["loo_diff_deviance"], 2 * peer["elpd_diff"].abs(), rtol=1e-6)
    assert_allclose(table["loo_diff_se_deviance"], 2 * peer["dse"], rtol=1e-6)


def test_integration_mends_the_pareto_k(fits):
    table = compare(fits)
    assert table["integrated"].all()
    assert table["high_k_share"].max() <= 0.05
    bare = compare({name: without_log_likelihood(idata) for name, idata in fits.items()})
    assert_allclose(bare.select_dtypes("float"), table.select_dtypes("float"), rtol=1e-6)


def test_observations_are_paired_by_id(fits):
    groups = compat.groups(without_log_likelihood(fits["iid"]))
    backwards = {name: group.isel(area=slice(None, None, -1)) for name, group in groups.items()}
    backwards = {k: g.assign_coords(area=g["area"].astype(str)) for k, g in backwards.items()}
    with pytest.warns(UserWarning, match="unreliable"):
        table = compare({"a": fits["iid"], "b": compat.make_fit(backwards)}, integrate=False)
    assert_allclose(table["loo_diff_se_deviance"], 0, atol=1e-6)


@pytest.mark.slow
def test_fits_of_other_data_are_refused(fits):
    cases = AREAS.table["cases"]
    for other in (cases + (AREAS.ids == 7), cases.where(AREAS.ids != 7)):
        changed = fit(wp.models.iid, AREAS.with_columns(cases=other))
        with pytest.raises(ValueError, match=r"1 observation changed or left out \(7\)"):
            compare({"iid": fits["iid"], "changed": changed})
    with pytest.raises(ValueError, match="counts, and differences on borders"):
        compare({"car": fits["car"], "edge": fit(wp.models.edge_car)})
    with pytest.raises(TypeError, match="dict of fits"):
        compare(fits["car"])


def test_a_users_own_model_joins_without_dic(fits):
    with pm.Model(coords={"area": AREAS.ids}) as model:
        mean = 100 * pm.LogNormal("risk")
        pm.Poisson("y", mean, observed=AREAS.table["cases"].to_numpy(), dims="area")
    own = wp.fit(model, draws=500, chains=2, cores=1, random_seed=1, progressbar=False)
    table = compare({"pooled": own, "car": fits["car"]})
    assert list(table.index) == ["car", "pooled"]
    assert table["dic_deviance"].isna().tolist() == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial", "gaussian"])
def test_the_numpy_likelihood_is_the_models(family):
    cases = AREAS.table["cases"].astype(object).where(AREAS.ids != 3)
    if family != "gaussian":
        cases[5] = "<120"
    areas = AREAS.with_columns(cases=cases, expected=400 if family == "binomial" else 100)
    model = wp.models.iid(
        areas, "cases", None if family == "gaussian" else "expected", family=family
    )
    idata = wp.fit(model, draws=50, tune=100, chains=1, random_seed=1, progressbar=False)
    assert_criteria(model, idata)


def test_a_users_model_is_known_by_its_distribution_and_needs_its_areas_named():
    areas = wp.Areas(AREAS.table.set_axis(AREAS.ids + 27001))
    counts, cases = fit(wp.models.iid, areas), areas.table["cases"].to_numpy()
    for family, dims, message in [(pm.Normal, "area", "different"), (pm.Poisson, None, "dims=")]:
        with pm.Model(coords={"area": areas.ids}) as model:
            family("y", 100 * pm.LogNormal("risk"), observed=cases, dims=dims)
        with pytest.raises(ValueError, match=message):
            compare({"own": wp.fit(model, 100, chains=1, progressbar=False), "iid": counts})


def test_fits_that_cannot_be_compared_are_kept():
    models = {
        name: getattr(wp.models, name)(AREAS, "cases", "expected") for name in ("car", "edge_car")
    }
    with pytest.raises(ValueError, match="different data") as caught:
        wp.fit_and_compare(models, draws=100, chains=1, progressbar=False)
    assert [each["posterior"].sizes["draw"] for each in caught.value.fits.values()] == [100, 100]
