"""The options for print, and the charts beside the maps."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import pyplot as plt
from matplotlib.text import Text

import wombling_pymc as wp
from tests.synthetic_fits import count_data, lognormal_risks, make_fit
from wombling_pymc.plot import marks
from wombling_pymc.plot.fills import Fill

AREAS = wp.Areas(
    wp.datasets.grid(6, 6)
    .table.scale(1000, 1000, origin=(0, 0))
    .to_frame("geometry")
    .set_crs(27700)
)
RISKS = lognormal_risks(AREAS)
COUNTS = np.random.default_rng(0).poisson(20 * RISKS.mean(axis=(0, 1))).astype(float)
FIT = make_fit(AREAS, RISKS, constants=count_data("poisson", COUNTS, 20.0))
EDGES = wp.posterior.boundaries(FIT, AREAS)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_one_outlier_does_not_set_the_scale():
    ratios = np.r_[60, np.linspace(0.5, 2, 35)]
    for center in (1, None):
        bar = wp.plot.choropleth(ratios, AREAS, center=center).child_axes[0]
        assert 2 <= max(bar.get_ylim()) < 5


def test_classes_have_one_colour_each_and_the_centres_is_neutral():
    ratios = np.linspace(0.3, 3, 36)
    cuts = [0.5, 0.8, 1.25, 2]
    faces = wp.plot.choropleth(ratios, AREAS, center=1, breaks=cuts).collections[0].get_facecolors()
    classes = np.digitize(ratios, cuts)
    assert (
        len(set(zip(classes, map(tuple, faces), strict=True))) == len(set(map(tuple, faces))) == 5
    )
    assert faces[classes == 2, :3].min() > 0.95
    with pytest.raises(ValueError, match="rising values"):
        wp.plot.choropleth(ratios, AREAS, breaks=[2, 1])


def test_triangles_point_to_the_higher_side():
    ax = wp.plot.boundaries(EDGES, AREAS, sides=True)
    flagged = EDGES[EDGES["boundary"]]
    assert len(ax.lines) == len(flagged) > 0
    for mark, higher in zip(ax.lines, flagged["higher"], strict=True):
        towards = np.ravel(AREAS.table.centroid[higher].coords) - mark.get_xydata()[0]
        assert mark.get_marker()[1] @ towards > 0


def test_the_triangles_have_a_key_only_beside_boundaries():
    for flag in (True, False):
        legend = wp.plot.boundaries(EDGES.assign(boundary=flag), AREAS, sides=True).get_legend()
        assert ("Points to the higher side" in [text.get_text() for text in legend.texts]) == flag


def test_a_close_up_has_names_an_inset_and_a_true_scale_bar():
    ax = wp.plot.boundaries(EDGES, AREAS, fill=FIT, zoom=[0, 7], names={7: "Seven"})
    assert ax.get_xlim()[1] < 3000
    assert [text.get_text() for text in ax.texts] == ["Seven"]
    assert len(ax.child_axes) == 2  # the inset and the colour bar
    bar, _north = ax.artists
    assert bar.txt_label.get_text() == "500 m"
    assert bar.size_bar.get_children()[0].get_width() == pytest.approx(500, rel=0.01)


@pytest.mark.parametrize(("longitude", "turn"), [(-45, 0), (-15, 30), (-135, -90)])
def test_the_north_arrow_turns_with_the_meridian(longitude, turn):
    # In this polar projection 45 degrees west runs straight up, and each meridian to the pole.
    place = shapely.Point(longitude, 75)
    shapes = gpd.GeoSeries([place], crs=4326).to_crs(3413).buffer(1000)
    _, ax = plt.subplots()
    marks.draw_scale_bar(ax, shapes)
    _, arrow = ax.artists[1].findobj(Text)
    assert arrow.get_rotation() == pytest.approx(turn % 360, abs=0.01)


def test_a_part_of_the_map_takes_the_results_of_the_whole():
    part = AREAS.subset(range(12))
    ax = wp.plot.boundaries(EDGES, part, fill=wp.posterior.area_summary(FIT, AREAS))
    assert len(ax.collections[1].get_segments()) == EDGES.query("right < 12")["boundary"].sum()


def test_the_checks_spend_no_room_on_counts_that_do_not_occur_and_cover_no_point():
    counts = np.random.default_rng(0).poisson(500 * RISKS.mean(axis=(0, 1))).astype(float)
    fit = make_fit(AREAS, RISKS, constants=count_data("poisson", counts, 500.0))
    figure = wp.plot.checks(fit, AREAS)
    figure.canvas.draw()
    moran, predictive = figure.axes[1:3]
    assert predictive.get_ylim()[0] > counts.min() / 500 / 4
    heights = moran.transData.transform(moran.collections[0].get_offsets())[:, 1]
    assert heights.max() < moran.get_legend().get_window_extent().y0


def test_a_name_stands_aside_from_boundaries_and_other_names():
    _, ax = plt.subplots(figsize=(2.5, 2.5))
    flagged = EDGES.assign(boundary=(EDGES["left"] == 14) | (EDGES["right"] == 14))
    wp.plot.boundaries(flagged, AREAS, names={14: "A long name", 15: "Another one"}, ax=ax)
    ax.figure.canvas.draw()
    first, second = (shapely.box(*Text.get_window_extent(text).extents) for text in ax.texts)
    lines = shapely.transform(
        flagged.geometry[flagged["boundary"]].union_all(), ax.transData.transform
    )
    assert not first.intersects(second)
    assert not (first | second).intersects(lines)


def test_a_long_legend_fits_under_a_tall_map():
    tall = wp.datasets.grid(12, 3)
    edges = tall.edges.assign(boundary=True)
    edges.attrs = {"boundary": "P(cut) > 0.5"}
    ax = wp.plot.boundaries(edges, tall, fill=np.r_[np.nan, np.arange(35)])
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert 0 <= legend.x0 < legend.x1 <= ax.figure.bbox.width
    assert ax.bbox.height > 0.7 * ax.figure.bbox.height


def test_a_pdf_has_no_type_3_font(tmp_path):
    wp.plot.boundaries(EDGES, AREAS, fill=FIT).figure.savefig(tmp_path / "map.pdf")
    assert b"/Type3" not in (tmp_path / "map.pdf").read_bytes()


def test_the_ranking_puts_the_higher_side_first():
    ax = wp.plot.ranking(EDGES, AREAS, top=3)
    best = EDGES.nlargest(3, "ratio_low")
    assert [int(text.get_text().split()[0]) for text in ax.get_yticklabels()] == best[
        "higher"
    ].tolist()
    np.testing.assert_allclose(ax.lines[0].get_xdata(), best["ratio"])


def test_shrinkage_sets_the_raw_ratios_beside_the_fitted_ones():
    points = wp.plot.shrinkage(FIT, AREAS).collections[0].get_offsets()
    np.testing.assert_allclose(points, np.column_stack([COUNTS / 20, RISKS.mean(axis=(0, 1))]))


def test_the_graph_rings_an_island():
    ax = wp.plot.neighbors(AREAS.with_edges(remove=[(0, 1), (0, 6)]))
    assert ax.get_title() == "36 areas, 58 links, 1 island"
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), [[500, 500]])


def test_the_checks_show_a_trend_that_the_model_has_missed():
    counts = np.round(20 * np.exp(np.arange(36) // 6 / 4 - 0.6))
    flat = make_fit(AREAS, np.ones((1, 50, 36)), constants=count_data("poisson", counts, 20.0))
    _, moran, predictive, _ = wp.plot.checks(flat, AREAS).axes
    test = wp.posterior.residual_moran(flat, AREAS)
    assert (
        moran.get_legend().get_texts()[0].get_text()
        == f"Moran's I = {test['moran_i']:.2f}, one-sided p = 0.001"
    )
    band = pd.DataFrame(predictive.collections[0].get_paths()[0].vertices)
    assert predictive.lines[0].get_ydata().max() > band[1].max()


def test_the_checks_show_cases_that_grow_as_the_root_of_the_expected_count():
    expected = np.geomspace(10, 1000, 36)
    risk = 10 / np.sqrt(expected)
    data = count_data("poisson", np.round(risk * expected), expected)
    by_size = wp.plot.checks(make_fit(AREAS, risk * np.ones((1, 50, 1)), constants=data), AREAS)
    sizes, ratios = by_size.axes[3].lines[-1].get_data()
    assert np.polyfit(np.log(sizes), np.log(ratios), 1)[0] == pytest.approx(-0.5, abs=0.02)


def test_censored_counts_do_not_bias_the_checks():
    counts = np.random.default_rng(1).poisson(20, 36).astype(float)
    data = count_data("poisson", counts, 20.0)
    for name, end in (("outcome_low", 0), ("outcome_high", 21)):
        data[name] = (data[name][0], np.where(counts < 22, end, counts))
    moran = wp.plot.checks(make_fit(AREAS, np.ones((1, 50, 36)), constants=data), AREAS).axes[1]
    residuals = moran.collections[0].get_offsets()[:, 0]
    assert len(residuals) == 36
    assert abs(residuals.mean()) < 3 / np.sqrt(36)


def test_an_area_without_data_shows_its_median():
    summary = wp.posterior.area_summary(FIT, AREAS).assign(mean=3.0, median=1.0)
    faces = wp.plot.choropleth(summary.assign(has_data=AREAS.ids > 0), AREAS).collections[0]
    assert (faces.get_facecolors()[:, :3].min(axis=1) > 0.95).tolist() == [True] + [False] * 35


def test_zones_colour_their_areas_by_the_zones_risk():
    zones = pd.DataFrame({"areas": [list(range(6, 36)), list(range(6))], "risk": [0.5, 2.0]})
    fill = Fill.read(zones, AREAS)
    assert fill.values.to_numpy().ravel().tolist() == [2.0] * 6 + [0.5] * 30
    assert fill.center == 1
