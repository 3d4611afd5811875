"""What a term is given is matched by its labels, in any order."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import wombling_pymc as wp
from tests.building.test_own_models import log_density, some_values
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc.building import Term
from wombling_pymc.distributions import (
    AR1,
    MCAR,
    Independent,
    IntrinsicCAR,
    Ising,
    LerouxCAR,
    Wishart,
)
from wombling_pymc.geography import Graph

IDS, OUTCOMES, YEARS = list("dbcafe"), ["y", "z"], [2001, 2002, 2004]
MAP = wp.Areas(wp.datasets.grid(2, 3).table.assign(id=IDS), id="id")
COORDS = {"area": IDS, "outcome": OUTCOMES, "time": YEARS}
VALUES = xr.DataArray(np.random.default_rng(0).normal(size=(6, 2, 3)), COORDS)
MIXED = VALUES.isel(area=[3, 1, 5, 0, 2, 4], outcome=[1, 0], time=[2, 0, 1])
LONG = MIXED.to_series().unstack("outcome").rename_axis(["id", "year"])[["z", "y"]]
AREAS = MAP.with_periods(LONG, "year", "id")


def effects(term, outcome=OUTCOMES, areas=AREAS):
    """What the term adds, where each of its effects is its own position plus 1."""
    with wp.ArealModel(areas, outcome, family="gaussian") as m:
        in_time = [Independent("t", len(areas), time=AR1(0.5))] if m.data.periods else []
        model = m.observe(term(), *in_time)
    point = {rv: np.zeros(rv.type.shape) for rv in model.free_RVs}
    if "u" in model.named_vars:
        point[model["u"]] += 1 + np.arange(len(point[model["u"]]))
    return evaluate([model["relative_risk"]], point)[0]


@pytest.mark.parametrize("given", [MIXED, MIXED.T, LONG, LONG.swaplevel()])
def test_an_offset_over_outcomes_and_periods(given):
    np.testing.assert_allclose(effects(lambda: given + 1), VALUES + 1)


@pytest.mark.parametrize(
    "given", [MIXED.sel(outcome="y").T, MIXED.sel(outcome="y").to_pandas(), LONG["y"]]
)
def test_an_offset_over_periods(given):
    np.testing.assert_allclose(effects(lambda: given + 1, "y"), VALUES.sel(outcome="y") + 1)


@pytest.mark.parametrize("as_given", [lambda x: x, lambda x: x.T.to_pandas()])
@pytest.mark.parametrize("lacking", [["outcome"], ["time"], ["area"], ["area", "outcome"]])
def test_an_offset_is_repeated_along_what_it_lacks(lacking, as_given):
    """Two periods, so that no shape tells them from the outcomes."""
    areas = MAP.with_periods(LONG.drop(2004, level="year"), "year", "id")
    given, wanted = (x.drop_sel(time=2004) for x in (MIXED, VALUES))
    found = effects(lambda: as_given(given.mean(lacking)), areas=areas)
    np.testing.assert_allclose(found, wanted.mean(lacking).broadcast_like(wanted))


@pytest.mark.parametrize("given", [LONG, MIXED, MIXED.mean(["outcome", "time"]).to_pandas()])
def test_a_part_of_the_map_takes_its_rows_of_the_whole_table(given):
    found = effects(lambda: given + 1, areas=AREAS.subset(IDS[1:]))
    np.testing.assert_allclose(found, effects(lambda: given + 1)[1:])


def test_a_default_index_that_could_be_the_ids_is_refused():
    areas = wp.Areas(MAP.table.reset_index(drop=True).assign(y=np.arange(6.0)).iloc[::-1])
    offset = pd.Series(np.arange(6) / 10)
    with pytest.raises(ValueError, match="number the map's rows or be its ids"):
        effects(lambda: offset, "y", areas)
    np.testing.assert_allclose(effects(lambda: offset.loc[areas.ids], "y", areas), offset[::-1])


def test_an_offset_over_outcomes():
    found = effects(lambda: MIXED.sel(time=2001).to_pandas() + 1, areas=AREAS.in_period(2001))
    np.testing.assert_allclose(found, VALUES.sel(time=2001) + 1)


@pytest.mark.parametrize("as_design", [lambda x: x, lambda x: pd.get_dummies(x)[[1, 0]]])
def test_a_design_that_varies_by_period(as_design):
    design = as_design((LONG["y"] > 0).astype(int))
    found = effects(lambda: Term(Independent("u", 2), design), "y")
    np.testing.assert_allclose(found, 1 + (VALUES.sel(outcome="y") > 0))


def test_a_design_from_areas_to_areas():
    matrix = pd.DataFrame(np.random.default_rng(0).random((6, 6)), IDS, IDS)
    design = matrix.sort_index().sort_index(axis=1)
    found = effects(lambda: Term(Independent("u", 6), design), "y", AREAS.in_period(2001))
    np.testing.assert_allclose(found, matrix @ np.arange(1, 7))


EACH = pd.Series([0.2, 0.6], OUTCOMES)
BETWEEN = pd.DataFrame([[1, 0.3], [0.3, 5]], OUTCOMES, OUTCOMES)
BORDERS = pd.DataFrame(np.random.default_rng(0).random((7, 2)), columns=OUTCOMES)
GRAPH = MAP.graph


@pytest.mark.parametrize(
    ("values", "field"),
    [
        (EACH, lambda x: IntrinsicCAR("u", GRAPH, x)),
        (EACH, lambda x: IntrinsicCAR("u", Graph.from_pairs(6, [0, 2], [1, 3]), EACH, level_sd=x)),
        (EACH, lambda x: LerouxCAR("u", GRAPH, rho=x)),
        (BETWEEN, lambda x: MCAR("u", GRAPH, x)),
        (BETWEEN, lambda x: MCAR("u", GRAPH, Wishart("between", 3, x))),
        (BORDERS, lambda x: LerouxCAR("u", GRAPH, rho=0.9, cut=x)),
        (BORDERS, lambda x: LerouxCAR("u", GRAPH, rho=0.9, cut=Ising("c", MAP.edge_graph, 0, x))),
    ],
)
def test_the_parameters_of_a_distribution(values, field):
    def density(given):
        with pm.Model(coords={"outcome": OUTCOMES, "border": range(7)}) as model:
            field(given)
        return log_density(model, some_values(model))

    backwards = values.iloc[(slice(None, None, -1),) * values.ndim]
    assert density(backwards) == pytest.approx(density(values.to_numpy()))
    assert density(backwards.to_numpy()) != pytest.approx(density(values.to_numpy()))


def test_a_prior_that_is_fixed():
    priors = {"precision": EACH[::-1]}
    model = wp.models.car(AREAS.in_period(2001), OUTCOMES, family="gaussian", priors=priors)
    np.testing.assert_allclose(model["precision"].eval(), EACH)


def test_loadings_and_courses():
    loadings = pd.Series({"z": 3.0, "y": 2.0})
    courses = pd.Series({2004: 7.0, 2001: 1.0, 2002: 5.0})
    found = effects(lambda: Term(Independent("u", 6), courses=courses, loadings=loadings))
    np.testing.assert_allclose(found, np.einsum("i,j,k->ijk", np.arange(1, 7), [2, 3], [1, 5, 7]))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda: LONG.droplevel("year"), "by the ids and the periods"),
        (lambda: LONG.rename(index={"a": "g"}), "by the ids and the periods"),
        (lambda: LONG.rename(index={2004: 2003}), "period. must be one of 2001, 2002, 2004"),
        (lambda: LONG.rename(columns={"y": "x"}), "no single entry for y. Its labels are z, x"),
        (lambda: pd.Series(1.0, list("abcdeg")), "no single entry for f"),
        (lambda: LONG.where(LONG > 0), "offset must be finite"),
        (lambda: IntrinsicCAR("u", wp.Areas(MAP.table.sort_index()).graph), "in another order"),
    ],
)
def test_labels_that_do_not_match_are_refused(term, message):
    with pytest.raises(ValueError, match=message):
        effects(term)
