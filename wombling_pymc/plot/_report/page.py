"""The report's HTML."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import pandas as pd

from wombling_pymc._util.messages import counted, listing
from wombling_pymc.plot._report.data import page_data
from wombling_pymc.plot._report.results import Shown

_SURFACE = (
    '<section><h2>The surface</h2><img alt="Maps of the surface" src="data:image/png;base64,{}">'
    "<p>These are best estimates. The largest gradient is the rise in the steepest direction, and "
    "is large also where the data leave it in doubt. A curve is a boundary if the surface rises "
    "across it beyond doubt, allowing for the number of curves; its sign is that of the side on "
    "its right.</p></section>"
)
_HEADINGS = {"r_hat": "Largest R-hat", "ess_bulk": "Least bulk ESS", "ess_tail": "Least tail ESS"}
_HEADINGS |= {"dic": "DIC", "p_d": "pD", "waic": "WAIC", "p_waic": "pWAIC"}


def report_page(
    found: Shown | Sequence[str],
    title: str,
    tables: Mapping[str, pd.DataFrame],
    settings: Mapping[str, Any],
    warnings: Sequence[str],
    picture: bytes | None = None,
) -> str:
    """The page, with a section for each of `tables`, and for any PNG `picture` of a surface.

    What a fit to points `found` is a few paragraphs, and its page has no map.
    """
    parts = {
        "title": escape(title),
        "style": _asset("style.css"),
        "warnings": "".join(f'<p class="warning">{escape(text)}</p>' for text in warnings),
        "surface": _SURFACE.format(base64.b64encode(picture).decode()) if picture else "",
        "tables": "".join(_section(heading, table) for heading, table in tables.items()),
        "settings": "".join(_setting(name, value) for name, value in settings.items()),
    }
    if not isinstance(found, Shown):
        return Template(_asset("surface.html")).substitute(parts, finding=_paragraphs(found))
    script = _asset("map.js") + _asset("page.js")
    data = page_data(found)
    text = json.dumps(data, separators=(",", ":"), allow_nan=False, ensure_ascii=False)
    return Template(_asset("page.html")).substitute(
        parts,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=text.replace("<", "\\u003c"),
        finding=_paragraphs(data["panels"][0]["finding"]),
        terms="".join(_setting(*item) for item in data["terms"].items()),
        areas=escape(repr(found.areas)),
    )


def _paragraphs(texts: Sequence[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def _section(heading: str, table: pd.DataFrame) -> str:
    words = {
        name: x.map({True: "yes", False: "no"}) for name, x in table.items() if x.dtype == bool
    }
    table = table.assign(**words).rename(columns=_HEADINGS).rename_axis(None)
    cells = table.to_html(border=0, float_format=_figure)
    note = ""
    if "divergences" in table.attrs:
        note = (
            f"<p>{counted(table.attrs['divergences'], 'divergence')}. A sound fit has none, with "
            "R-hat at most 1.01 and an effective sample size (ESS) of at least 400, or more "
            "where a warning says so.</p>"
        )
    return f'<section><h2>{escape(heading)}</h2>{note}<div class="wide">{cells}</div></section>'


def _figure(value: float) -> str:
    return f"{value:,.1f}" if abs(value) >= 100 else f"{value:#.4g}"


def _setting(name: str, value: Any) -> str:
    text = listing(value, 50) if isinstance(value, list) else str(value)
    return f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>"
