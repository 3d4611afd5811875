"""The report, driven with a real mouse in headless Chromium."""

import json
import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.periods import fits
from tests.synthetic_fits import lognormal_risks, make_fit
from wombling_pymc import datasets, posterior
from wombling_pymc.plot.report import Report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe --window-size=1100,1000"
)
MARKUP = '</script><b id="injected">A & "B"</b><!-- $title'


class Browser:
    """Just enough of the DevTools protocol, over the process's own pipes."""

    def __init__(self, process):
        self.process, self.session, self.events = process, {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def receive(self):
        message = bytearray()
        while (byte := self.process.stdout.read(1)) != b"\0":
            assert byte, "Chromium has stopped"
            message += byte
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        request = {"id": 1, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()
        while "id" not in (reply := self.receive()):
            pass
        return reply["result"]

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.receive()

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def run(self, code):
        return self.call("Runtime.evaluate", expression=code, returnByValue=True)["result"].get(
            "value"
        )

    def point_at(self, selector):
        x, y = self.run(
            f"{{const box = document.querySelector('{selector}').getBoundingClientRect();"
            "[box.x + box.width / 2, box.y + box.height / 2]}"
        )
        self.call("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)
        return self.run("document.getElementById('tip').innerText")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if CHROMIUM is None or os.name != "posix":
        pytest.skip("needs chromium on the PATH")
    flags = [*FLAGS.split(), f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", CHROMIUM, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def report():
    areas = datasets.grid(6, 6)
    fit = make_fit(areas, lognormal_risks(areas, (2,)))
    names = pd.Series([MARKUP, *(f"Do\u00f1a {k}" for k in range(1, 36))])
    edges = posterior.boundaries(fit, areas).iloc[::-1]
    return Report(areas, edges, posterior.area_summary(fit, areas), "mean", names)


@pytest.fixture
def text(report):
    table = pd.DataFrame({MARKUP: [1.0]}, index=[MARKUP])
    return report.html(MARKUP, {MARKUP: table}, {"outcome": [MARKUP]}, [MARKUP])


@pytest.fixture
def page(browser, text, tmp_path):
    (tmp_path / "report.html").write_text(text, encoding="utf-8")
    browser.open(tmp_path / "report.html")
    return browser


def test_the_page_holds_no_markup_from_the_data_and_no_address(text):
    assert "<b " not in text
    assert text.count("</script>") == 2
    assert "://" not in text


def test_names_stay_text_and_nothing_is_fetched(page):
    assert page.run("document.querySelector('h1').textContent") == MARKUP
    assert page.point_at('[data-area="0"]').startswith(f"{MARKUP} (0)\nRelative risk: ")
    assert page.run("document.getElementById('injected')") is None
    assert page.run("element('periods').hidden")
    assert len(page.seen("Network.requestWillBeSent")) == 1
    assert page.seen("Runtime.exceptionThrown") == page.seen("Log.entryAdded") == []


@pytest.mark.parametrize("outcome", ["lung", "larynx"])
def test_a_border_shows_its_names_and_probability(page, report, outcome):
    page.run(
        f"{{const s = document.querySelector('select'); s.value = '{outcome}';"
        "s.dispatchEvent(new Event('change'))}"
    )
    edges = report.edges.query("outcome == @outcome").iloc[::-1]
    for k in (0, 17, int(np.argmin(edges["probability"]))):
        row = edges.iloc[k]
        names, probability, *_ = page.point_at(f'[data-border="{k}"]').split("\n")
        assert names.split(" \u2013 ") == [
            f"{report.names[end]} ({end})" for end in (row.left, row.right)
        ]
        assert float(probability.split()[1]) == pytest.approx(row.probability, abs=0.00051)
    assert page.run("document.querySelectorAll('#drawn path').length") == edges["boundary"].sum()


def test_the_table_is_searched_and_sorted(page):
    cells = "[...document.querySelectorAll('#table tbody td:nth-child(3)')].map(c => +c.innerText)"
    page.run("document.querySelectorAll('#table th button')[2].click()")
    assert page.run(cells) == sorted(page.run(cells), reverse=True)
    page.run("document.getElementById('search').focus()")
    page.call("Input.insertText", text="DO\u00d1A 14")
    assert len(page.run(cells)) == 4


def test_areas_without_data_are_hatched(page, report, tmp_path):
    state = "[document.querySelectorAll('#predicted path').length, element('hatched').hidden]"
    assert page.run(state) == [0, True]
    summary = report.summary.assign(has_data=report.summary.index > 2)
    path = tmp_path / "gaps.html"
    path.write_text(replace(report, summary=summary).html("", {}, {}, []), encoding="utf-8")
    page.open(path)
    assert page.run(state) == [3, False]


def test_a_cliff_is_told_from_a_mere_difference(page, report, tmp_path):
    edges = report.edges.query("outcome == 'lung'").sort_index()
    edges = edges.assign(boundary=edges.index < 2, risks_differ=edges.index < 5)
    summary = report.summary.query("outcome == 'lung'")
    path = tmp_path / "cliffs.html"
    path.write_text(replace(report, edges=edges, summary=summary).html("", {}, {}, []), "utf-8")
    page.open(path)
    assert page.run("element('count').innerText").startswith("2 of 60 borders are cliffs")
    assert page.run("['drawn', 'mere'].map(id => element(id).children.length)") == [2, 3]
    tips = [page.point_at(f'[data-border="{k}"]').split("\n") for k in (0, 3, 17)]
    verdicts = ["A cliff", "The risks differ, with no clear cliff", "Not a boundary"]
    assert [tip[-1] for tip in tips] == verdicts
    row = edges.iloc[17]
    assert tips[2][3] == f"Higher: {report.names[row.higher]} ({row.higher})"
    assert float(tips[2][4].split()[1]) == pytest.approx(row.ratio, abs=0.00051)


def test_the_slider_moves_through_the_periods(browser, tmp_path):
    fit, areas = fits.fit_by_period(), fits.AREAS
    edges, changes = posterior.boundaries(fit, areas), posterior.changes(fit, areas)
    report = Report(areas, edges, posterior.area_summary(fit, areas), "mean", None, changes)
    (tmp_path / "years.html").write_text(report.html("", {}, {}, []), encoding="utf-8")
    browser.open(tmp_path / "years.html")
    browser.run("element('period').focus()")
    for year, part in edges.query("outcome == 'lung'").groupby("time"):
        heading = f"{year}{' (forecast)' * (year == 2004)}: {part['boundary'].sum()} of 24 borders"
        assert browser.run("element('count').innerText").startswith(heading)
        ratio = browser.point_at('[data-border="0"]').split("\n")[4].split()[1]
        assert float(ratio) == pytest.approx(part["ratio"].iloc[0], abs=0.0011)
        key = {"key": "ArrowRight", "windowsVirtualKeyCode": 39}
        browser.call("Input.dispatchKeyEvent", type="rawKeyDown", **key)
    last = "[...document.querySelectorAll('#table tbody td:last-child')].map(c => c.innerText)"
    assert sorted(browser.run(last)) == sorted(changes.query("outcome == 'lung'")["verdict"])
    assert browser.seen("Runtime.exceptionThrown") == []
