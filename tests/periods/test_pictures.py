"""Small multiples, maps of changes, and the history of a border."""

import numpy as np
import pytest
from matplotlib import colors
from matplotlib import pyplot as plt

import wombling_pymc as wp
from tests.periods.fits import AREAS, fit_by_period
from wombling_pymc.plot import style

FIT = fit_by_period()
EDGES = wp.posterior.boundaries(FIT, AREAS)


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def titles(figure):
    return [ax.get_title() for ax in figure.axes if ax.get_title()]


def test_each_outcome_has_a_row_of_periods_with_its_own_lines():
    figure = wp.plot.panels(AREAS, fill=FIT, edges=EDGES, time=[2001, 2003])
    assert titles(figure) == ["lung, 2001", "lung, 2003", "larynx, 2001", "larynx, 2003"]
    drawn = [len(ax.collections[-1].get_segments()) for ax in figure.axes[:4]]
    found = EDGES.query("time in (2001, 2003)").groupby(["outcome", "time"], sort=False)
    assert drawn == found["boundary"].sum().tolist()


def test_periods_share_one_colour_scale():
    figure = wp.plot.choropleth("cases", AREAS).figure
    assert titles(figure) == ["2001", "2002", "2003", "2004"]
    faces = np.concatenate([ax.collections[0].get_facecolors() for ax in figure.axes[:4]])
    pairs = set(zip(AREAS.by_period["cases"], map(tuple, faces), strict=True))
    assert len(pairs) == len({colour for _, colour in pairs}) == 7


def test_one_map_needs_one_period():
    ax = plt.subplots()[1]
    with pytest.raises(ValueError, match="Set `time`"):
        wp.plot.boundaries(EDGES, AREAS, outcome="lung", ax=ax)
    assert wp.plot.boundaries(EDGES, AREAS, outcome="lung", time=2002).get_title() == "lung, 2002"
    with pytest.raises(ValueError, match="must be one of 2001"):
        wp.plot.boundaries(EDGES, AREAS, time=1999)


def test_changes_are_drawn_in_the_colour_of_their_verdict():
    ax = wp.plot.boundaries(wp.posterior.changes(FIT, AREAS, outcome="lung"), AREAS)
    inks = [[colors.to_hex(ink) for ink in lines.get_colors()] for lines in ax.collections[1:]]
    assert inks == [[ink] * 2 for ink in style.VERDICTS.values()]
    title = ax.get_legend().get_title().get_text()
    assert title == "Gaps from 2001 to 2003 (q ≤ 0.05 by the model alone)"  # this fit has no counts


def test_a_history_keeps_its_numerator_when_the_sides_trade_places():
    ax = wp.plot.border_history(EDGES, AREAS, [(5, 6)], outcome="lung")
    assert ax.lines[0].get_label() == "5 / 6"
    np.testing.assert_allclose(np.log(ax.lines[0].get_ydata()), [-0.5, 0, 0.5, 0.5], atol=0.01)
    band = ax.collections[0].get_paths()[0].vertices
    ends = np.log(band[band[:, 0] == 2001, 1])
    half = 1.96 * 0.03 * np.sqrt(2)
    np.testing.assert_allclose([ends.min(), ends.max()], [-0.5 - half, -0.5 + half], atol=0.015)
