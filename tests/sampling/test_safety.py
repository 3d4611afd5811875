"""The engine checks itself, and no failure of it or of its cache costs the user a fit."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.compile.ops import wrap_py

import wombling_pymc as wp
from tests.monte_carlo import assert_mean, quiet_fit
from wombling_pymc._compiler import native, nutpie_core
from wombling_pymc.sampling import settings
from wombling_pymc.sampling._engine import attempts, check
from wombling_pymc.sampling._engine.program import Program

pytestmark = pytest.mark.samples


def normal(mean=0.3):
    with pm.Model() as model:
        x = pm.Normal("x", mean, 1.7)
        pm.Deterministic("scaled", 3.3 * x)
        pm.Normal("y", x, 1.7, observed=[0.9])
    return model


def in_a_new_process(code, **environment):
    head = "import numpy as np, pymc as pm, wombling_pymc as wp\n"
    done = subprocess.run(
        [sys.executable, "-c", head + code], env=os.environ | environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return done


def spoil(arrays, value):
    (array,) = [array for array in arrays if np.isclose(array, value).all()]
    array *= 1.001


@pytest.mark.parametrize(
    ("data", "value", "what"),
    [("density_data", 0.3, "the log density"), ("record_data", 3.3, '"scaled"')],
)
def test_the_check_finds_an_error_of_a_thousandth(data, value, what):
    program = Program(normal(), 1, 0)
    check.compare(normal(), program)
    arrays = getattr(program, data)
    arrays[:] = [array.copy() for array in arrays]
    spoil(arrays, value)
    with pytest.raises(check.MismatchError, match=what):
        check.compare(normal(), program)


def test_the_check_finds_a_wrong_gradient(monkeypatch):
    right = check.Chain.density
    monkeypatch.setattr(check.Chain, "density", lambda c, x: (right(c, x)[0], -right(c, x)[1]))
    with pytest.raises(check.MismatchError, match="the gradient"):
        check.compare(normal(), Program(normal(), 1, 0))


def fail(*_, **__):
    raise check.MismatchError("its value of the gradient differs")


@pytest.mark.parametrize(
    "breaking",
    [
        lambda patch: patch.setattr(attempts, "check_once", fail),
        lambda patch: patch.delattr(native, "density_function"),
        lambda patch: patch.setattr(nutpie_core, "_core", object),
        lambda patch: patch.setitem(sys.modules, attempts.__name__, None),
    ],
    ids=["mismatch", "compiler", "nutpie", "import"],
)
def test_a_broken_engine_gives_one_warning_and_the_right_posterior(breaking, monkeypatch):
    breaking(monkeypatch)
    with pytest.warns(UserWarning, match="pm.sample fits it instead") as caught:
        idata = quiet_fit(normal(), chains=1, cores=1, draws=1000, thin=2)
    assert sum("fast sampler" in str(warning.message) for warning in caught) == 1
    assert idata["log_likelihood"]["y"].shape == (1, 1000, 1)
    assert_mean(idata["posterior"]["x"], 0.6)


@wrap_py(itypes=[pt.dscalar], otypes=[pt.dscalar])
def double(x):
    return np.asarray(2 * x)


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_an_op_without_a_gradient_goes_to_pymc():
    with pm.Model() as model:
        pm.Normal("y", double(pm.Normal("x")), observed=1.0)
    with pytest.warns(UserWarning, match="pm.sample fits it instead"):
        idata = quiet_fit(model, chains=1, cores=1, draws=2000)
    assert_mean(idata["posterior"]["x"], 0.4)


def test_a_variable_whose_length_varies_is_refused_by_name():
    with pm.Model() as model:
        x = pm.Normal("x", -0.1, shape=50)
        pm.Deterministic("high", x[x > 0])
    for _ in range(2):
        with pytest.raises(ValueError, match='shape of "high" changes'):
            quiet_fit(model, chains=1)
        check._passed.add(Program(model, 1, 0).key)  # now the sampler meets it first


TINY = """
with pm.Model() as model: pm.Normal("x", 0.3, 1.7)
def fit(**options):
    return wp.fit(model, draws=50, tune=50, chains=1, random_seed=1, progressbar=False, **options)
"""


def test_the_route_through_pymc_imports_nothing_of_the_engine():
    private = ["_engine", "_compiler.native", "_compiler.linking", "_compiler.nuts", "nutpie_core"]
    code = "fit(sampler='pymc'); import sys; ours = [m for m in sys.modules if 'wombling' in m]\n"
    code += f"assert not [m for m in ours if m.endswith({tuple(private)})]"
    in_a_new_process(TINY + code)


@pytest.mark.slow
def test_a_damaged_or_unwritable_cache_costs_only_a_compilation(tmp_path):
    code = TINY + "print(fit()['posterior']['x'].values.sum())"
    code += "; from wombling_pymc._linalg.quadratic import Invert; print(Invert.run(np.eye(2))[0])"
    folders = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    first = in_a_new_process(code, **folders)
    assert all(".sealed" in file.name for file in tmp_path.rglob("*.nbi"))

    def cut_short(data):
        return data[: len(data) // 2]

    def zeroed(data):
        return data[:500] + bytes(1000) + data[1500:]

    for pattern, damage in (("*.nbc", cut_short), ("*.nbc", zeroed), ("*.nbi", cut_short)):
        files = list(tmp_path.rglob(pattern))
        assert len(files) >= 3
        for file in files:
            file.write_bytes(damage(file.read_bytes()))
        again = in_a_new_process(code, **folders)
        assert again.stdout == first.stdout
        assert b"fast sampler" not in again.stderr

    for file in tmp_path.rglob("*.nbi"):
        file.unlink()
        file.mkdir()  # it can then be neither read nor replaced, even by root
    again = in_a_new_process(code, **folders)
    assert again.stdout == first.stdout
    assert b"fast sampler" not in again.stderr


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_kernel_inside_a_batch_is_found_by_the_next_process():
    code = """
with pm.Model() as model:
    graph = wp.datasets.grid(3, 3).graph
    field = wp.distributions.ProperCAR.dist(graph, pm.Gamma("tau", 2, 1), alpha=0.9)
    pm.Potential("years", pm.logp(field, np.arange(36.0).reshape(4, 9) / 36))
idata = wp.fit(model, draws=50, chains=1, random_seed=1, progressbar=False)
print(idata["posterior"]["tau"].values.sum())
"""
    first, second = in_a_new_process(code), in_a_new_process(code)
    assert first.stdout == second.stdout
    assert b"fast sampler" not in second.stderr


def interrupting(when):
    """For `on_progress`: press Ctrl-C once `when` holds."""

    def show(changes):
        if when(changes):
            raise KeyboardInterrupt

    return show


@pytest.mark.parametrize("name", ["car", "site_edge"])
def test_an_interruption_keeps_the_draws_that_were_finished(name, on_progress):
    areas = wp.datasets.north_carolina()
    model = getattr(wp.models, name)(areas, "deaths_1979", "expected_1979")
    options = {"tune": 100, "chains": 2, "cores": 1, "thin": 2}
    whole = quiet_fit(model, draws=100, **options)
    on_progress(interrupting(lambda changes: changes.get("completed", 0) > 400))
    with pytest.raises(KeyboardInterrupt) as caught:
        quiet_fit(model, draws=50_000, **options)
    part = caught.value.fit
    assert part["posterior"].sizes["chain"] == 1
    assert 100 <= part["posterior"].sizes["draw"] == part["sample_stats"].sizes["draw"] < 50_000
    assert np.isfinite(wp.posterior.dic(part)).all()
    np.testing.assert_array_equal(part["posterior"]["sd"][0, :100], whole["posterior"]["sd"][0])


def test_an_interrupted_second_attempt_leaves_the_first(monkeypatch, on_progress):
    first = quiet_fit(normal(), draws=20)
    monkeypatch.setattr(settings, "suggested", lambda _: {"draws": 20})
    seen = []
    on_progress(interrupting(lambda changes: seen.append(changes) or "longer" in str(seen[:-1])))
    with pytest.raises(KeyboardInterrupt) as caught:
        quiet_fit(normal())
    np.testing.assert_array_equal(caught.value.fit["posterior"]["x"], first["posterior"]["x"])


def test_an_interrupted_comparison_keeps_its_finished_fits(on_progress):
    runs = []
    on_progress(interrupting(lambda c: c.get("description") and (runs.append(1) or len(runs) > 1)))
    with warnings.catch_warnings(action="ignore"), pytest.raises(KeyboardInterrupt) as caught:
        wp.fit_and_compare({"a": normal(), "b": normal()}, draws=50, progressbar=False)
    assert list(caught.value.fits) == ["a"]
