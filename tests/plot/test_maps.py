import geopandas as gpd
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import pyplot as plt
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose

import wombling_pymc as wp
from tests.synthetic_fits import count_data, lognormal_risks, make_fit
from wombling_pymc.plot import style

mpl.use("Agg")
AREAS = wp.datasets.grid(3, 4)
FIT = make_fit(AREAS, lognormal_risks(AREAS))
MULTI = make_fit(AREAS, lognormal_risks(AREAS, (3,)))
EDGES = wp.posterior.boundaries(FIT, AREAS, share=0.3)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def colour_at(ax, x, y):
    """The colour that is really on the page at a point of the map."""
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform((x, y))
    return pixels[len(pixels) - 1 - int(row), int(column)] / 255


@pytest.mark.parametrize(("small_zone", "reach"), [(1.05, 1.2), (2.0, 2.0)])
def test_one_large_zone_does_not_shrink_the_colour_scale(small_zone, reach):
    risks = np.r_[np.full(500, 1.001), small_zone]
    assert style.ColourScale.spanning(risks, "", center=1).norm.vmax == pytest.approx(reach)


def test_crisp_lines_are_the_boundaries_and_no_others():
    _, ax = plt.subplots()
    assert wp.plot.boundaries(EDGES, AREAS, fill=FIT, ax=ax) is ax
    for line, flagged in zip(EDGES.geometry, EDGES["boundary"], strict=True):
        assert (colour_at(ax, *line.centroid.coords[0])[:3].max() < 0.35) == flagged
    assert heading(ax.get_legend()) == "Boundary (top 30%)"


def test_fuzzy_lines_widen_with_probability():
    edges = wp.posterior.boundaries(FIT, AREAS, threshold=0.3)
    ax = wp.plot.boundaries(edges, AREAS, fuzzy=True)
    lines = ax.collections[1]
    middles = [tuple(piece.mean(axis=0)) for piece in lines.get_segments()]
    widths = dict(zip(middles, lines.get_linewidths(), strict=True))
    drawn = [widths.get(line.centroid.coords[0], 0) for line in edges.geometry]
    assert pd.Series(drawn).rank().equals(edges["probability"].rank().rename(None))
    assert (
        ax.get_legend().get_title().get_text()
        == "Probability that the relative risks differ by over 0.3"
    )


def test_a_threshold_on_log_risks_is_named_as_a_ratio():
    edges = wp.posterior.boundaries(FIT, AREAS, on="log_risk", threshold=np.log(1.2))
    fuzzy = wp.plot.boundaries(edges, AREAS, fuzzy=True).get_legend().get_title().get_text()
    assert fuzzy == "Probability that one risk is over 1.2 times the other"
    crisp = heading(wp.plot.boundaries(edges, AREAS).get_legend())
    assert crisp.endswith("(one risk is over 1.2 times the other, probability > 0.5)")


def residual_edges(**rule):
    fit = make_fit(AREAS, lognormal_risks(AREAS))
    fit["posterior"]["field"] = np.log(fit["posterior"]["relative_risk"])
    return fit, wp.posterior.boundaries(fit, AREAS, on="residual", **rule)


def heading(legend):
    """What its lines are, without what their width shows."""
    words = legend.get_title().get_text().replace("\n", " ")
    assert words.endswith(("ratio of the two sides", "difference between the two sides"))
    return words.rpartition(": ")[0]


def legend_texts(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def test_residual_boundaries_over_risks_say_what_each_shows():
    fit, edges = residual_edges(share=0.3)
    ax = wp.plot.boundaries(edges, AREAS, fill=fit)
    assert heading(ax.get_legend()) == "Boundary in residual effect (top 30%)"
    assert ax.child_axes[0].get_ylabel() == "Relative risk"

    ax = wp.plot.boundaries(edges, AREAS, fill=fit, column="status", top=2)
    assert heading(ax.get_legend()) == "Boundary in residual effect (top 2)"
    assert "high relative risk" in legend_texts(ax)


def test_fuzzy_residual_boundaries_are_named():
    fit, edges = residual_edges(threshold=0.3)
    title = wp.plot.boundaries(edges, AREAS, fill=fit, fuzzy=True).get_legend().get_title()
    assert (
        title.get_text()
        == "Boundaries in residual effect: Probability that the sides differ by over 0.3"
    )


def test_risk_boundaries_over_residuals_are_named():
    fit, _ = residual_edges(share=0.3)
    residuals = wp.posterior.area_summary(fit, AREAS, on="residual")
    ax = wp.plot.boundaries(EDGES, AREAS, fill=residuals)
    assert heading(ax.get_legend()) == "Boundary in relative risk (top 30%)"


def test_panels_whose_lines_differ_name_them_in_the_titles():
    fit, edges = residual_edges(share=0.3)
    figure = wp.plot.panels(AREAS, fill=fit, edges={"One": EDGES, "Two": edges})
    titles = [ax.get_title() for ax in figure.axes[:2]]
    assert titles == ["(a) One", "(b) Two\nLines: gaps in residual effect"]
    assert heading(figure.legends[0]) == "Boundary (top 30%)"
    figure.canvas.draw()
    assert figure.axes[1].title.get_window_extent().y1 <= figure.bbox.y1


@pytest.mark.parametrize("limits", [None, (0.8, 4)])
def test_a_risk_of_one_is_neutral(limits):
    risks = pd.Series([np.nan, 0.0, 3.0, 1.0], index=[3, 2, 1, 0])
    ax = wp.plot.choropleth(risks, AREAS, center=1, limits=limits)
    one, high, zero, missing = (colour_at(ax, x + 0.5, 0.5) for x in range(4))
    assert_allclose(one, style.DIVERGING(0.5), atol=0.02)
    assert high[0] > high[2]
    assert zero[2] > zero[0]
    assert_allclose(missing, to_rgba(style.MISSING), atol=0.01)


def test_an_enclave_shows_through_its_host():
    inner = shapely.box(1, 1, 2, 2)
    areas = wp.Areas(gpd.GeoDataFrame(geometry=[inner, shapely.box(0, 0, 3, 3) - inner]))
    ax = wp.plot.choropleth([0.0, 1.0], areas)
    assert_allclose(colour_at(ax, 1.5, 1.5), style.SEQUENTIAL(0.0), atol=0.01)
    assert_allclose(colour_at(ax, 0.5, 0.5), style.SEQUENTIAL(1.0), atol=0.01)


def test_panels_share_one_colour_scale():
    fill = {"narrow": np.linspace(1, 2, 12), "wide": np.linspace(1, 9, 12)}
    narrow, wide, _bar = wp.plot.panels(AREAS, fill=fill, edges=EDGES).axes
    assert_allclose(colour_at(narrow, 0.5, 0.5), colour_at(wide, 0.5, 0.5))
    assert colour_at(narrow, 3.5, 2.5).sum() > colour_at(wide, 3.5, 2.5).sum()


def test_several_outcomes_become_panels_unless_one_is_chosen():
    edges = wp.posterior.boundaries(MULTI, AREAS)
    figure = wp.plot.boundaries(edges, AREAS, fill=MULTI).figure
    assert [ax.get_title() for ax in figure.axes[:3]] == ["(a) lung", "(b) larynx", "(c) oral"]
    assert wp.plot.boundaries(edges, AREAS, fill=MULTI, outcome="oral").get_title() == "oral"
    with pytest.raises(ValueError, match="Set `outcome`: lung, larynx, oral"):
        wp.plot.boundaries(edges, AREAS, ax=plt.subplots()[1])


def test_status_and_an_empty_result_have_legends():
    ax = wp.plot.boundaries(EDGES.assign(boundary=False), AREAS, fill=FIT, column="status")
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[0] == "No boundary (top 30%)"
    assert labels[1:] == ["high relative risk", "uncertain relative risk", "low relative risk"]


def test_a_bic_ranking_is_drawn():
    areas = wp.studies.cliff(wp.datasets.grid(6, 6)).draw(1).areas
    ranked = wp.bic.rank_edges(areas, "cases", expected="expected", top=5, progressbar=False)
    for edges, options, count in [(ranked, {}, 5), (ranked, {"top": 9}, 9), (ranked[:3], {}, 3)]:
        ax = wp.plot.boundaries(edges, areas, **options)
        assert len(ax.collections[1].get_segments()) == count
    assert wp.plot.boundaries(ranked, areas, fuzzy=True).get_legend().get_texts()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fill": "rows"}, 'no column "rows"'),
        ({"fill": [1, 2]}, "a value for each area"),
        ({"fill": pd.Series([1.0], index=["x"])}, "indexed by the areas' ids"),
        ({"fill": np.full(12, np.nan)}, "no finite value"),
        ({"fill": FIT, "limits": (2, 3)}, "either side"),
        ({"fuzzy": "odds"}, 'no column "odds"'),
        ({"outcome": "lung"}, "only one outcome"),
    ],
)
def test_bad_requests_open_no_figure(options, message):
    with pytest.raises(ValueError, match=message):
        wp.plot.boundaries(EDGES, AREAS, **options)
    assert not plt.get_fignums()


def hatched_areas(ax):
    hatched = [c for c in ax.collections if c.get_hatch()]
    middles = [shapely.Polygon(p.vertices).centroid for c in hatched for p in c.get_paths()]
    return sorted(AREAS.table.sindex.query(np.array(middles, dtype=object), "within")[1].tolist())


def test_areas_without_data_are_hatched_in_their_own_panel():
    counts = np.ones((12, 3))
    counts[[2, 7], 0] = counts[7, 2] = np.nan
    risks = lognormal_risks(AREAS, (3,))
    fit = make_fit(AREAS, risks, constants=count_data("poisson", counts, 1))
    figure = wp.plot.panels(AREAS, fill={"full": FIT, "gaps": fit})
    assert [hatched_areas(ax) for ax in figure.axes[:4]] == [[], [2, 7], [], [7]]
    assert figure.legends[0].get_texts()[0].get_text() == "No data: predicted"
    assert hatched_areas(wp.plot.choropleth(fit, AREAS, outcome="oral")) == [7]
    assert wp.plot.choropleth(fit, AREAS, outcome="larynx").get_legend() is None
    summary = wp.posterior.area_summary(fit, wp.Areas(AREAS.table[::-1]), outcome="lung")
    assert summary.index[~summary["has_data"]].tolist() == [7, 2]


def test_a_columns_name_is_drawn_as_text_and_a_title_may_be_mathematics():
    name = "cost in $ as % of $ budget"
    areas = wp.datasets.grid(2, 2).with_columns(**{name: [1, 2, 3, 4]})
    ax = wp.plot.choropleth(name, areas, title=r"$\eta$")
    ax.figure.canvas.draw()
    assert ax.title.get_parse_math()
    with pytest.warns(UserWarning, match="No installed font has"):
        wp.plot.choropleth(name, areas, title="\U00011f04")
