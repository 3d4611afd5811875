"""`max_seconds`, and the word on how long a fit will take. The clock is the test's own."""

import math
from types import SimpleNamespace

import pytest

import wombling_pymc as wp
from wombling_pymc._util.progress import _Forecast
from wombling_pymc.sampling import settings
from wombling_pymc.sampling.deadline import Deadline

pytestmark = pytest.mark.samples

AREAS = wp.datasets.north_carolina()
OPTIONS = {"random_seed": 1, "progressbar": False, "max_seconds": 60, "chains": 3, "cores": 1}


def model(name="car"):
    return getattr(wp.models, name)(AREAS, "deaths_1974", "expected_1974")


@pytest.mark.parametrize("name", ["car", "site_edge"])
def test_a_run_that_is_cut_short_returns_every_chain_and_says_so(name, monkeypatch, on_progress):
    done = [0]
    on_progress(lambda changes: done.append(changes.get("completed", 0)))
    monkeypatch.setattr(Deadline, "left", property(lambda _: -1 if max(done) > 1500 else 60))
    with pytest.warns(wp.sampling.ConvergenceWarning) as caught:
        idata = wp.fit(model(name), draws=100_000, tune=100, **OPTIONS)
    sizes = idata["posterior"].sizes
    assert sizes["draw"] >= 100
    assert f"after {sizes['chain'] * sizes['draw']:,} of 300,000 draws" in str(caught[0].message)
    assert (idata["posterior"]["relative_risk"] > 0).all()  # no row is left unfilled


@pytest.mark.parametrize(
    "sampler", ["auto", "laplace", pytest.param("pymc", marks=pytest.mark.slow)]
)
def test_a_run_without_draws_is_an_error(sampler, monkeypatch):
    monkeypatch.setattr(Deadline, "left", -1)
    tune = {} if sampler == "laplace" else {"tune": 10**6}
    with pytest.raises(TimeoutError, match="60 seconds of max_seconds= ran out"):
        wp.fit(model(), sampler=sampler, **tune, **OPTIONS)


def test_a_limit_that_prevents_a_longer_run_is_named(monkeypatch):
    monkeypatch.setattr(Deadline, "left", 1e-9)
    monkeypatch.setattr(settings, "suggested", lambda _: {"draws": 60})
    with pytest.warns(wp.sampling.ConvergenceWarning) as caught:
        wp.fit(model(), **OPTIONS)
    assert "max_seconds= left no time for the longer run" in str(caught[0].message)


def test_time_to_spare_changes_no_draw(monkeypatch):
    monkeypatch.setattr(Deadline, "left", 1e6)
    limited = wp.fit(model(), **OPTIONS)
    monkeypatch.setattr(Deadline, "left", math.inf)
    assert limited["posterior"]["sd"].equals(wp.fit(model(), **OPTIONS)["posterior"]["sd"])


@pytest.mark.parametrize("seconds", [0, -1, "60", math.nan])
def test_a_limit_that_is_no_time_is_refused(seconds):
    with pytest.raises(ValueError, match="max_seconds"):
        wp.fit(model(), max_seconds=seconds)


def test_a_long_wait_is_told_once_the_pace_is_known():
    forecast = _Forecast()

    def at(now, left):
        task = {"description": "Sampling", "total": 100, "time_remaining": left}
        return forecast(SimpleNamespace(get_time=lambda: now, **task))

    said = [at(0, 9000), at(6, 10), at(7, 410), at(8, 400)]
    assert said == ["", "", "Sampling: this should take about 7 more minutes.", ""]
