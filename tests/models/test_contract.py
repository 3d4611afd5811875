"""What every model promises, whatever its family, data and map."""

import re
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest
from pytensor.graph import FunctionGraph
from pytensor.graph.traversal import ancestors
from pytensor.link.basic import PerformLinker

import wombling_pymc as wp
from tests import cases
from tests.cases import CASES, EACH_MODEL, POINT_PROCESSES, SAMPLE, build
from tests.criteria import assert_criteria
from tests.monte_carlo import quiet_fit
from wombling_pymc._compiler import native
from wombling_pymc._compiler.interpreter import starting_values
from wombling_pymc._fit.names import constants_in
from wombling_pymc.models._registry import spec_in, specs
from wombling_pymc.sampling._engine import attempts, check
from wombling_pymc.sampling._engine.program import Program
from wombling_pymc.sampling.settings import Settings

pytestmark = pytest.mark.samples


def test_the_cases_cover_every_variant():
    variants = sum(len(cases.VARIANTS.get(name, [{}])) for name in cases.ON_A_MAP)
    assert len(EACH_MODEL) == variants + len(cases.WITH_TERMS)


def among(chosen):
    """All cases, of which CI has time for those chosen."""
    return [pytest.param(c, marks=[pytest.mark.exhaustive] * (c not in chosen)) for c in CASES]


@pytest.mark.slow
@pytest.mark.timeout(300)
@pytest.mark.parametrize("case", among({*EACH_MODEL}), ids=str)
@pytensor.config.change_flags(cxx="")
def test_its_optimised_graphs_give_what_pymc_evaluates(case, monkeypatch):
    """Every stage of the compiler but numba's own, which takes nine tenths of the time."""

    def interpreted(source, lowered, n_continuous, outputs):
        graph = FunctionGraph(lowered.inputs, outputs(), clone=True)
        native._rewrite(graph)
        thunk, inputs, results = PerformLinker().accept(graph).make_thunk()

        def run(*values):
            for cell, value in zip(inputs, (*values, *lowered.data), strict=True):
                cell.storage[0] = value
            thunk()
            return [cell.storage[0] for cell in results]

        return run

    monkeypatch.setattr(native, "_compile", interpreted)
    model = build(case)[1]
    program = Program(model, 1, 0)
    rng = np.random.default_rng(0)
    point = [start.copy() for start in program.starts]
    for value in point[: program.n_continuous]:
        value += rng.uniform(-0.3, 0.3, value.shape)
    _, gradient, *values = check._by_pymc(model, program)(*point)
    for found, right in zip(program.record(*point), values, strict=True):
        check._require_close("a stored value", found, right)
    if program.density:
        slopes = program.density(*point)[1:]
        check._require_close("the gradient", np.concatenate(list(map(np.ravel, slopes))), gradient)


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.filterwarnings("ignore:The gaps grow by .* stationary=True")  # as that variant's do
@pytest.mark.parametrize("case", among(SAMPLE), ids=str)
def test_it_compiles_to_what_pymc_evaluates_and_gives_every_result(case, tmp_path, monkeypatch):
    areas, model = build(case)
    monkeypatch.setattr(attempts, "check_once", check.compare)  # even if it has passed before
    # Falling back on pm.sample warns, which is an error here.
    wp.save_fit(
        quiet_fit(model, draws=100, tune=100, chains=1, thin=1),
        tmp_path / "fit.nc",
        keep_places=True,
    )
    idata = wp.load_fit(tmp_path / "fit.nc")

    edges = wp.posterior.boundaries(idata, areas)
    maps = 1 if case.outcomes == "one" or case.model == "edge_car" else 2
    assert len(edges) == len(areas.edges) * maps * (len(cases.YEARS) if case.in_time else 1)
    if case.in_time:
        assert np.isfinite(wp.posterior.changes(idata, areas)["q_value"]).all()
    assert np.isfinite(edges[["blv", "probability"]]).all(axis=None)
    assert not (edges["boundary"] & (edges["borrowed"] | ~edges["has_data"])).any()
    assert edges["has_data"].all() == (case.cells == "complete") or case.model == "edge_car"
    (stored,) = idata["log_likelihood"].data_vars.values()
    assert np.isfinite(stored).all()
    if case.model not in POINT_PROCESSES:
        assert_criteria(model, idata)
    if case.model not in (*POINT_PROCESSES, "edge_car"):
        predicted = wp.posterior.predict(idata, areas)
        assert (predicted["low"] <= predicted["high"]).all()


@pytest.fixture(scope="module", params=EACH_MODEL, ids=str)
def case(request):
    return request.param


@pytest.fixture(scope="module")
def model(case):
    return build(case)[1]


def test_a_copy_keeps_its_settings_and_its_start(model):
    copy = model.copy()
    assert Settings.of(copy) == Settings.of(model)
    twins = [copy[rv.name] for rv in model.free_RVs]
    starts = starting_values(model, model.free_RVs, 0), starting_values(copy, twins, 0)
    for start, again in zip(*starts, strict=True):
        np.testing.assert_array_equal(start, again)


def test_its_parts_show_what_its_name_would(model):
    by_parts = spec_in(constants_in(model))
    by_name = specs()[by_parts.name]
    assert replace(by_parts, takes_periods=by_name.takes_periods) == by_name


def test_an_intervention_on_what_is_only_reported_is_refused(model):
    used = set(ancestors([*model.basic_RVs, *model.potentials]))
    idle = [x for x in (*model.deterministics, *model.data_vars[::7]) if x not in used]
    for variable in idle:
        value = np.ones([size or 1 for size in variable.type.shape], variable.dtype)
        with pytest.raises(ValueError, match=f'only reports "{variable.name}"'):
            wp.fit(pm.do(model, {variable: value}))


def test_its_graph_draws(model):
    source = pm.model_to_graphviz(model).source
    assert all(rv.name in source for rv in model.basic_RVs)


def test_a_prior_predictive_check_names_the_priors_with_which_it_runs(case, model):
    def draw(model):
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            return pm.sample_prior_predictive(5, model=model, random_seed=0)

    if case.model in POINT_PROCESSES:
        with (
            pytest.warns(UserWarning, match="Potentials"),
            pytest.raises(NotImplementedError, match=r"wp\.points\.simulate"),
        ):
            draw(model)
        return
    try:
        prior = draw(model)
    except (NotImplementedError, ValueError) as error:
        priors = eval(re.search(r"priors=(\{.*\})", str(error))[1])
        prior = draw(build(case, priors=priors)[1])
    assert np.isfinite(prior["prior_predictive"]["observed"]).all()
