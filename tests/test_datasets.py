import pytest

import wombling_pymc as wp


def test_north_carolina_has_cressies_totals():
    totals = wp.datasets.north_carolina().table.sum(numeric_only=True)
    assert totals[["deaths_1974", "births_1974"]].tolist() == [667, 329_962]
    assert totals["expected_1979"] == pytest.approx(totals["deaths_1979"])


@pytest.mark.slow
def test_tokyos_fit_converges():
    model = wp.models.car(wp.datasets.tokyo(), "deaths", "expected", ["unemployment"])
    found = wp.sampling.diagnostics(wp.fit(model, random_seed=1, progressbar=False))
    assert found["r_hat"].max() <= 1.01
    assert found[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    assert found.attrs["divergences"] == 0
