import matplotlib.pyplot as plt
import numpy as np
import pytest

import wombling_pymc as wp
from tests.monte_carlo import quiet_fit

GRID = wp.datasets.grid(2, 4)
COLUMN = GRID.table["column"].to_numpy()


def fit_of(risks, areas=GRID, outcome="y"):
    areas = areas.with_columns(y=(1000 * np.array(risks)[COLUMN]).astype(int), z=1000, e=1000)
    return quiet_fit(wp.models.iid(areas, outcome, "e"), sampler="laplace", draws=400)


def test_a_boundary_needs_all_fits_and_the_same_higher_side():
    queen = GRID.with_edges(add=[(0, 5)])
    fits = {"a": fit_of([1, 2, 1, 2]), "b": fit_of([1, 2, 2, 1], queen)}
    table = wp.posterior.agreement(fits, GRID).set_index(["left", "right"])
    rows = table.loc[[(0, 1), (1, 2), (2, 3), (0, 4)]]
    assert rows["flagged_by"].tolist() == [2, 1, 2, 0]
    assert rows["b"].tolist() == [True, False, True, False]
    assert rows["higher"].tolist() == [1, 1, None, None]
    assert rows["verdict"].tolist() == ["all fits", "some fits", "some fits", "none"]
    assert rows["boundary"].tolist() == [True, False, False, False]
    assert wp.posterior.segments(table.reset_index(), GRID)["n_borders"].tolist() == [2]

    ax = wp.plot.boundaries(table.reset_index(), GRID)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["some fits", "all fits"]
    assert [len(lines.get_segments()) for lines in ax.collections[1:]] == [4, 2]
    plt.close("all")


def test_outcomes_are_matched_by_name():
    risks = [1, 2, 2, 2]
    fits = {"a": fit_of(risks, outcome=["y", "z"]), "b": fit_of(risks, outcome=["z", "y"])}
    found = wp.posterior.agreement(fits, GRID).groupby("outcome")["boundary"].sum()
    assert found.to_dict() == {"y": 2, "z": 0}
    with pytest.raises(ValueError, match='"c" has other outcomes'):
        wp.posterior.agreement(fits | {"c": fit_of(risks)}, GRID)
    with pytest.raises(ValueError, match="another name"):
        wp.posterior.agreement({"left": fits["a"]}, GRID)
    with pytest.raises(TypeError, match="dict of fits"):
        wp.posterior.agreement(fits["a"], GRID)
