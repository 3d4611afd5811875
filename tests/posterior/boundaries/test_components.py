"""The parts of a shared-component model are held against the cells that they lie in."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wombling_pymc as wp
from tests.posterior.boundaries.test_own_data import PAIR, lean_of, mid_p, sure_of
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc.distributions import AR1, Independent
from wombling_pymc.posterior import boundaries
from wombling_pymc.sampling._engine.results import assemble


def own_shared(lasting, other_gap):
    """Two outcomes in two years, and draws that are sure of a gap of 0.3 in each component."""
    cells = pd.MultiIndex.from_product([PAIR.ids, [1, 2]], names=["id", "year"])
    table = pd.DataFrame({"a": [30, 22, 10, 11], "b": [33, 24, 12, 9], "e": 9.0}, cells)
    areas = PAIR.with_periods(table, "year", "id")
    with wp.ArealModel(areas, ["a", "b"], "e") as m:
        time = {name: None if name == lasting else AR1(0.5) for name in ("shared", "specific")}
        theta = Independent("shared", 2, 1.0, time=time["shared"])
        psi = Independent("specific", 2, [1.0, 1.0], time=time["specific"])
        more = [Independent("other", 2, 1.0)] if other_gap else []
        model = m.observe(wp.building.Term(theta, loadings=[1, 2]), psi, *more)
    point = {rv: np.zeros(rv.type.shape) for rv in model.free_RVs}
    for rv, value in point.items():
        value[0] = {"shared": 0.3, "specific": 0.3, "other": other_gap}.get(rv.name, 0)
    shown = [*model.free_RVs, *model.deterministics]
    values = zip(shown, evaluate(shown, point), strict=True)
    arrays = {("posterior", x.name): np.log(sure_of(value)) for x, value in values}
    return assemble(model, arrays, {}), areas


@pytest.mark.parametrize("other_gap", [0, 0.2])
@pytest.mark.parametrize(
    ("lasting", "counts"),
    [
        (None, [(30, 10), (22, 11), (33, 12), (24, 9)]),
        ("specific", [(30 + 22, 10 + 11), (33 + 24, 12 + 9)]),
    ],
)
def test_a_specific_field_meets_its_own_outcome(lasting, counts, other_gap):
    edges = boundaries(*own_shared(lasting, other_gap), on="specific")
    explained = np.repeat([0.3, 0.6], len(counts) // 2) + other_gap
    wanted = [mid_p(*pair, np.exp(gap)) for pair, gap in zip(counts, explained, strict=True)]
    assert_allclose(lean_of(edges), wanted, rtol=0.02)


@pytest.mark.parametrize("other_gap", [0, 0.2])
@pytest.mark.parametrize(
    ("lasting", "counts"),
    [(None, [(30 + 33, 10 + 12), (22 + 24, 11 + 9)]), ("shared", [(109, 42)])],
)
def test_a_shared_field_meets_all_outcomes_of_its_own_period(lasting, counts, other_gap):
    edges = boundaries(*own_shared(lasting, other_gap), on="shared")
    wanted = [mid_p(*pair, np.exp(0.3 + other_gap)) for pair in counts]
    assert_allclose(lean_of(edges), wanted, rtol=0.02)
    assert edges.attrs["boundary"] == "FDR 5%"
