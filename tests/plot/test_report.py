"""The report, as a reader would use it in a browser."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wombling_pymc as wp
from tests.periods import fits
from tests.plot.browser import started
from tests.synthetic_fits import count_data, lognormal_risks, make_fit
from wombling_pymc.plot._report.finding import rounded
from wombling_pymc.plot._report.page import report_page
from wombling_pymc.plot._report.results import Shown

MARKUP = '</script><b id="injected">A & "B"</b><!-- $title'
NAMES = [MARKUP, "Do\u00f1a Ana County", "St. Louis City", "Madison County", "Madison County"]
GRID = wp.datasets.grid(6, 6).with_edges(remove=[(34, 35), (29, 35)])
AREAS = GRID.with_columns(
    name=[*NAMES, *(f"Ward {k}" for k in range(5, 35)), "Nantucket"],
    state=["Illinois"] * 4 + ["Iowa"] * 32,
)
RISKS = lognormal_risks(AREAS, (3,))
RISKS[..., 2] = np.random.default_rng(0).lognormal(0, 0.1, RISKS.shape[:3])  # an even map
FIT = make_fit(AREAS, RISKS)
EDGES = wp.posterior.boundaries(FIT, AREAS)
ROWS = "#table tbody tr"


def largest(outcome):
    return EDGES.query("outcome == @outcome and boundary").sort_values("ratio").iloc[::-1]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with started(tmp_path_factory.mktemp("profile")) as found:
        yield found


@pytest.fixture
def opened(browser, tmp_path):
    def open_report(fit=FIT, areas=AREAS, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.html"
        if isinstance(fit, Shown):
            path.write_text(report_page(fit, "", {}, {}, []), "utf-8")
        else:
            wp.plot.report(fit, areas, path, **options)
        browser.open(path)
        return browser

    yield open_report
    assert browser.seen("Runtime.exceptionThrown") == browser.seen("Log.entryAdded") == []
    browser.call("Emulation.clearDeviceMetricsOverride")
    browser.call("Emulation.setEmulatedMedia", media="")


def on_screen(page, *areas):
    """The middle of an area, or of the border between two squares."""
    return page.run(
        f"{{map.canvas.scrollIntoView({{block: 'center'}}); "
        f"const boxes = {list(map(int, areas))}.map((k) => data.boxes[k]);"
        "const box = map.canvas.getBoundingClientRect();"
        "const at = (n) => boxes.reduce((sum, b) => sum + b[n] + b[n + 2], 0) / 2 / boxes.length;"
        "[box.x + box.width / 2 + (at(0) - map.x) * map.scale,"
        "box.y + box.height / 2 + (at(1) - map.y) * map.scale]}"
    )


def finding(page):
    return " ".join(page.text("#finding p"))


def test_the_page_holds_no_markup_from_the_data_and_no_address():
    shown = replace(Shown.of(FIT, AREAS), names=AREAS.table["name"], subject=MARKUP)
    table = pd.DataFrame({MARKUP: [1.0]}, index=[MARKUP])
    text = report_page(shown, MARKUP, {MARKUP: table}, {"outcome": [MARKUP]}, [MARKUP])
    assert "<b " not in text
    assert text.count("</script>") == 2
    assert "://" not in text


def test_names_stay_text_and_nothing_is_fetched(opened):
    page = opened(title=MARKUP)
    assert page.text("h1") == [MARKUP]
    page.mouse("mouseMoved", on_screen(page, 0))
    assert page.text("#tip")[0].startswith(f"{MARKUP}, Illinois\nRelative risk: ")
    assert page.run("document.getElementById('injected')") is None
    assert len(page.seen("Network.requestWillBeSent")) == 1


def test_it_opens_with_the_largest_gap_its_place_and_its_certainty(opened):
    best = largest("lung").iloc[0]
    lower = best["left"] + best["right"] - best["higher"]
    high, low = (", ".join(AREAS.table.loc[k, ["name", "state"]]) for k in (best["higher"], lower))
    assert finding(opened()).startswith(
        f"The largest gap: {high} has {best['ratio']:.2g} times the risk of {low} "
        f"(95% interval {best['ratio_low']:.2g} to {best['ratio_high']:.2g})."
    )


def test_an_outcome_without_boundaries_says_why(opened):
    page = opened()
    page.press("End", "#outcome")
    assert page.text("#heading") == ["oral"]
    assert finding(page).startswith("None of the 58 borders is a boundary")
    assert "by chance" in finding(page)
    assert page.text("#listed") == ["All borders"]


def test_the_nearest_border_is_so_by_the_rule_and_a_cut_is_called_a_cut(opened):
    cut = np.zeros((*RISKS.shape[:2], len(AREAS.edges)))
    cut[..., 0] = 1  # between two areas of the same risk
    risks = RISKS[..., 2].copy()
    risks[..., 20] *= 1.2
    said = finding(opened(make_fit(AREAS, risks, cut=(("border",), cut))))
    assert "The nearest: Ward 20," in said
    assert "a cut there is 0.0% likely" in said


def test_back_returns_to_the_same_outcome_and_search(opened, tmp_path):
    page = opened()
    page.press("ArrowDown", "#outcome")
    page.type("#search", "Madison")
    before = finding(page), page.text(ROWS), page.text("#matches button")
    (tmp_path / "away.html").write_text("Elsewhere")
    page.open(tmp_path / "away.html")
    page.run("setTimeout(() => history.back(), 50)")  # a page that has left sends no reply
    while not page.seen("Page.frameNavigated")[-1]["frame"]["url"].endswith("0.html"):
        page.receive()
    while page.run("document.readyState") != "complete":
        pass
    assert page.run("element('outcome').value") == page.text("#heading")[0] == "larynx"
    assert (finding(page), page.text(ROWS), page.text("#matches button")) == before


@pytest.mark.parametrize(
    ("typed", "found"),
    [
        ("madison", ["Madison County, Illinois", "Madison County, Iowa"]),
        ("Madison County, Illinois", ["Madison County, Illinois"]),
        ("St Louis", ["St. Louis City, Illinois"]),
        ("saint louis", ["St. Louis City, Illinois"]),
        ("Dona Ana", ["Do\u00f1a Ana County, Illinois"]),
        ("Nantucket", ["Nantucket, Iowa"]),
        ("Atlantis", []),
    ],
)
def test_a_place_is_found_as_people_type_it(opened, typed, found):
    page = opened()
    page.type("#search", typed)
    assert page.text("#matches button") == found
    if not found:
        assert "No place" in page.text("#matches")[0]
        return
    page.press("Enter")
    name, value, *rest = page.text("#card p")
    assert (name, value[:15]) == (found[0], "Relative risk: ")
    area = page.run("state.chosen.area")
    assert len(page.text(ROWS)) == AREAS.graph.degree[area]
    assert bool(rest) == (area == 35)  # an island says that it is one


def test_the_map_and_the_table_choose_each_other_and_the_choice_stays(opened):
    page = opened()
    first, last = (largest("lung").iloc[k] for k in (0, -1))
    page.click(on_screen(page, last["left"], last["right"]))
    page.mouse("mouseMoved", on_screen(page, 20))
    assert page.run("document.querySelector('[aria-current=true]').dataset.border") == str(
        last.name
    )
    assert float(page.text("#card p")[1].split()[1]) == pytest.approx(last["ratio"], abs=0.0051)
    page.click(f"{ROWS}[data-border='{first.name}']")
    assert page.run("state.chosen") == {"border": first.name}


def test_the_middle_of_a_small_area_is_the_area_and_a_row_brings_its_border_into_view(opened):
    areas = wp.datasets.grid(60, 60)
    page = opened(make_fit(areas, lognormal_risks(areas, sd=0.01, draws=20)), areas)
    middles = "data.boxes.map(([w, n, e, s]) => map.find([(w + e) / 2, (n + s) / 2]).area)"
    assert page.run(middles) == list(range(3600))
    page.click(ROWS)
    assert page.run("map.zoom > 2 && map.isInView[data.left[state.chosen.border]]")
    page.click(f"{ROWS}:last-child")
    assert page.run("map.canvas.getBoundingClientRect().top >= 0")


def test_lines_are_drawn_by_size_down_to_the_least_gap(opened):
    page = opened()
    found = largest("lung")
    widths = dict(page.run("[...state.drawn]"))
    assert set(widths) == set(found.index)
    assert pd.Series(widths)[found.index].is_monotonic_decreasing
    page.run("element('least').value = 60; element('least').oninput()")
    least = found["ratio"].max() ** 0.6
    assert float(page.text("#least-gap")[0].split()[0]) == pytest.approx(least, abs=0.006)
    assert len(page.text(ROWS)) == page.run("state.drawn.size") == (found["ratio"] >= least).sum()


def test_the_table_is_sorted_and_grows(opened):
    page = opened()
    gaps = f"{ROWS} td:nth-child(3)"
    page.click("#more")
    page.click("#table th:nth-child(3) button")
    found = [float(text.split()[0]) for text in page.text(gaps)]
    assert found == pytest.approx(sorted(largest("lung")["ratio"]), abs=0.0056)


def test_the_keyboard_reaches_areas_and_their_borders(opened):
    page = opened()
    for key in ("+", "ArrowRight", "ArrowDown", "Enter"):
        page.press(key, "#map")
    assert page.run("state.chosen") == {"area": 15}
    page.press("Enter", ROWS)
    border = AREAS.edges.iloc[page.run("state.chosen.border")]
    assert 15 in (border["left"], border["right"])
    assert page.run("document.activeElement.getAttribute('aria-current')") == "true"
    page.press("Escape")
    assert page.text("#card p") == []


def test_a_phone_pans_with_the_finger_and_shows_every_column(opened):
    page = opened()
    phone = {"width": 375, "height": 700, "deviceScaleFactor": 2, "mobile": True}
    page.call("Emulation.setDeviceMetricsOverride", **phone)
    page.settle()
    x, y = page.middle("#map")
    page.touch([(x - 20, y), (x + 20, y)], [(x - 60, y), (x + 60, y)])
    assert page.run("map.zoom") == pytest.approx(3, rel=0.05)
    before = page.run("map.x")
    page.touch([(x - 100, y)], [(x, y)], [(x + 100, y)])
    assert (before - page.run("map.x")) * page.run("map.scale") == pytest.approx(200, abs=2)
    page.touch([(x + 5, y + 40)])
    assert page.text("#card p")
    assert page.run("element('tip').hidden")
    assert page.run("document.documentElement.scrollWidth") <= 375


def test_a_print_names_the_outcome_and_says_what_is_left_out(opened):
    page = opened()
    page.call("Emulation.setEmulatedMedia", media="print")
    assert page.run("element('heading').checkVisibility() && element('count').checkVisibility()")
    assert page.text("#heading, #count") == ["lung", f"25 of {len(largest('lung'))} are listed."]
    assert page.run("element('table').scrollWidth <= document.body.clientWidth")


def test_periods_keep_their_rows_and_a_border_shows_its_history(opened):
    fit, areas = fits.fit_by_period(), fits.AREAS
    page = opened(fit, areas)
    assert "From 2001 to 2003, 2 gaps clearly widened and 2 narrowed" in finding(page)
    page.click(f"{ROWS}[data-border='0']")
    assert page.text("#card p")[-1] == "This gap clearly widened."
    assert page.run("document.querySelectorAll('#card circle').length") == 4
    order = f"[...document.querySelectorAll('{ROWS}')].map((row) => row.dataset.border)"
    rows = page.run(order)
    for year, part in wp.posterior.boundaries(fit, areas, outcome="lung").groupby("time"):
        assert page.text("#heading") == [f"lung, {year}{' (forecast)' * (year == 2004)}"]
        gap = float(page.text("#card p")[1].split()[1])
        assert gap == pytest.approx(part["ratio"].iloc[0], rel=0.005)
        assert page.run(order) == rows
        page.press("ArrowRight", "#period")
    assert "forecasts and get no verdict" in finding(page)


def test_a_measurement_is_told_in_its_unit_and_an_area_without_data_is_marked(opened):
    values = np.where(AREAS.ids == 7, np.nan, 10 * RISKS[..., 0].mean(axis=(0, 1)))
    fit = make_fit(
        AREAS,
        10 * RISKS[..., 0],
        constants=count_data("gaussian", values, 1.0, noise_precision=1.0),
    )
    page = opened(fit, label="uninsured", unit="percentage points")
    assert "percentage points above" in finding(page)
    assert "no verdict on 4 borders without data" in finding(page)
    assert page.text("#scale-label") == ["uninsured"]
    assert float(page.text("#ticks span")[0]) > 0
    assert "times" not in page.text("#table")[0]
    assert "Hatched" in page.text("#lines")[0]
    assert page.run("state.panel.low.some((low) => low < 0)")


def test_cliffs_and_failed_parts_have_words_of_their_own(opened):
    shown = Shown.of(FIT, AREAS, outcome="lung")
    k = shown.edges.index
    status = np.where(k == 9, "failed", "done")
    edges = shown.edges.assign(boundary=k < 2, risks_differ=k < 5, part="north", part_status=status)
    page = opened(replace(shown, edges=edges.assign(close_call=False, borrowed=False).iloc[::-1]))
    assert "2 are each a cliff" in finding(page)
    assert "Across 3 other borders" in finding(page)
    assert "They lie in part north" in finding(page)
    verdicts = ["cliff", "differs, with no clear cliff", "none: part failed", "no clear cliff"]
    assert page.run("[0, 3, 9, 17].map(verdictOf)") == verdicts


def test_chains_that_disagree_are_told_to_the_reader(opened):
    apart = RISKS * np.array([1, 2])[:, None, None, None]
    assert "The chains disagree" in opened(make_fit(AREAS, apart)).text(".warning")[0]


@pytest.mark.samples
def test_a_saved_approximation_tells_the_reader_its_doubts(tmp_path):
    areas = wp.datasets.grid(3, 3).with_columns(y=[0, 0, 0, 0, 0, 1, 9, 12, 10], e=3.5)
    with pytest.warns(wp.sampling.ApproximationWarning, match="too sparse"):
        idata = wp.fit(wp.models.car(areas, "y", "e"), sampler="laplace", progressbar=False)
    wp.save_fit(idata, tmp_path / "fit.nc")
    page = wp.plot.report(wp.load_fit(tmp_path / "fit.nc"), areas, tmp_path / "report.html")
    assert '<p class="warning">The counts are too sparse' in page.read_text("utf-8")


def test_a_ranking_without_a_fit_claims_no_certainty(opened):
    areas = wp.datasets.north_carolina()
    edges = wp.bic.rank_edges(areas, "nonwhite_1974", top=5, progressbar=False)
    page = opened(Shown(areas, edges, None))
    assert "cannot say whether any is a true boundary" in finding(page)
    assert len(page.text(ROWS)) == 5


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [("map.shp", {}, "end in .html"), ("a.html", {"unit": "cases"}, "no unit")],
)
def test_what_cannot_be_meant_is_refused(name, options, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        wp.plot.report(FIT, AREAS, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("value", "spread", "words"),
    [
        (1013.27, 0, "1,000"),
        (1013.27, 4.1, "1,013.3"),
        (-1013.27, 41, "-1,013"),
        (1.043, 0.9, "1.04"),
        (0.2345, 3, "0.23"),
        (0, 3, "0"),
    ],
)
def test_estimates_are_rounded_so_that_their_spread_shows(value, spread, words):
    assert rounded(value, spread) == words
