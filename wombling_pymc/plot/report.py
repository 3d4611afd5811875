"""One HTML page with a map to explore, which needs no network and no other file.

Everything that comes from the data is either escaped here or travels as JSON, which the page's
script only ever writes as text.
"""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib import colors

from wombling_pymc._util.messages import counted, listing
from wombling_pymc.geography import Areas
from wombling_pymc.geography.borders import edge_numbers
from wombling_pymc.plot import style
from wombling_pymc.plot.fills import Fill
from wombling_pymc.plot.names import Name, split
from wombling_pymc.plot.report_shapes import Canvas
from wombling_pymc.posterior._boundaries.rules import qualifiers

_BORDER_NUMBERS = ("improvement", "blv", "low", "high", "probability", "q_value")
_RATIO = {"ratio": "value", "ratio_low": "low", "ratio_high": "high"}
_EVENTS = {
    "P(direction)": "that the side which looks higher is higher",
    "P(cut)": "that smoothing stops at the border",
    "P(above average)": "that the difference is above that of the average border",
}
_SURFACE = (
    '<section><h2>The surface</h2><img alt="Maps of the surface" src="data:image/png;base64,{}">'
    "<p>These are posterior means. The largest gradient is the rise in the steepest direction, and "
    "is large also where the data leave it in doubt. A curve is a boundary if the surface rises "
    "across it beyond doubt, allowing for the number of curves; its sign is that of the side on "
    "its right.</p></section>"
)
_HEADINGS = {"r_hat": "Largest R-hat", "ess_bulk": "Least bulk ESS", "ess_tail": "Least tail ESS"}
_HEADINGS |= {"dic": "DIC", "p_d": "pD", "waic": "WAIC", "p_waic": "pWAIC"}


@dataclass(frozen=True)
class Report:
    """`edges` drawn over the `column` of an area `summary`, with `names` by id if there are any.

    For data by period there may be `changes` too, in the order of the map's borders.
    """

    areas: Areas
    edges: gpd.GeoDataFrame
    summary: gpd.GeoDataFrame
    column: str
    names: pd.Series | None
    changes: pd.DataFrame | None = None

    def html(
        self,
        title: str,
        tables: Mapping[str, pd.DataFrame],
        settings: Mapping[str, Any],
        warnings: Sequence[str],
        picture: bytes | None = None,
    ) -> str:
        """The page, with a section for each of `tables`, and for any PNG `picture` of a surface."""
        script = _asset("report.js")
        data = json.dumps(self._data(), separators=(",", ":"), allow_nan=False, ensure_ascii=False)
        return Template(_asset("report.html")).substitute(
            _common(title, tables, settings, warnings, picture),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            data=data.replace("<", "\\u003c"),
            meaning=escape(self._meaning()),
            areas=escape(repr(self.areas)),
        )

    @property
    def _has_cliffs(self) -> bool:
        """Whether the boundaries are cliffs, and a second column marks the mere differences."""
        return "risks_differ" in self.edges

    def _data(self) -> dict[str, Any]:
        canvas = Canvas.around(self.areas.table.geometry)
        fill = Fill.read(self.summary, self.areas, self.column)
        scale = style.ColourScale.spanning(fill.values.to_numpy(), fill.label, center=fill.center)
        steps = np.linspace(0, 1, 21)
        ids = [str(label) for label in self.areas.ids]
        graph = self.areas.contiguity
        return {
            "size": canvas.size,
            "ids": ids,
            "names": ids if self.names is None else self.names.tolist(),
            "outlines": canvas.outlines(self.areas.table.geometry),
            "lines": canvas.lines(self.areas.edges.geometry),
            "left": graph.left.tolist(),
            "right": graph.right.tolist(),
            "rule": self.edges.attrs.get("boundary", ""),
            "legend": {
                "label": fill.label,
                "colours": [colors.to_hex(colour) for colour in scale.cmap(steps)],
                "ticks": _rounded(scale.norm.inverse(steps[::5])),
            },
            "panels": [self._panel(name, fill, scale) for name in fill.values],
            "changes": self._changes(),
        }

    def _changes(self) -> dict[str, Any] | None:
        if self.changes is None:
            return None
        verdicts = {
            str(name): part["verdict"].tolist() for name, part in split(self.changes).items()
        }
        span = f"{self.changes.attrs['start']} to {self.changes.attrs['end']}"
        return {"heading": f"Gap, {span}", "verdicts": verdicts}

    @cached_property
    def _parts(self) -> list[dict[Name, pd.DataFrame]]:
        return [split(self.edges), split(self.summary)]

    def _panel(self, name: Name, fill: Fill, scale: style.ColourScale) -> dict[str, Any]:
        values = fill.values[name]
        edges, summary = (parts[name.among(parts) or Name()] for parts in self._parts)
        left, right = (self.areas.ids.get_indexer(edges[end]) for end in ("left", "right"))
        edges = edges.iloc[edge_numbers(self.areas.contiguity, left, right).argsort()]
        return {
            "outcome": str(Name(name.subject)),
            "time": name.time,
            "colours": [colors.to_hex(colour) for colour in scale.colours(values.to_numpy())],
            "predicted": np.flatnonzero(fill.predicted.get(name, [])).tolist(),
            "areas": {"value": _rounded(values)}
            | {end: _rounded(summary[end]) for end in ("low", "high") if end in summary},
            "borders": {key: _rounded(edges[key]) for key in _BORDER_NUMBERS if key in edges},
            "boundary": edges["boundary"].astype(int).tolist(),
            "doubts": _doubts(edges),
            "differs": edges["risks_differ"].astype(int).tolist() if self._has_cliffs else None,
            "higher": self.areas.ids.get_indexer(edges["higher"]).tolist(),
            "ratio": {key: _rounded(edges[column]) for column, key in _RATIO.items()},
        }

    def _meaning(self) -> str:
        if "improvement" in self.edges:
            return (
                "Improvement is the fall in BIC when the border is removed, and the difference is "
                "that between the two sides' residuals. The probabilities are those of the models "
                "that each lack one border, and add up to 1."
            )
        if self._has_cliffs:
            return (
                "A cliff is a border at which the map steps from one zone's level to another's. "
                "Across a border that is marked as a difference the risks differ too, but a slope "
                "or noise could explain that. The step is between the two levels (on the log scale "
                "for counts), with its credible interval from low to high. The probability is "
                "that of a cliff: a step by a ratio of over 1.2, unless the rule names another "
                "size. The ratio is that of the higher level to the lower. n_cliffs "
                "is the likely number of cliffs, of which only those that can be placed are "
                "flagged."
            )
        scale = str(self.edges.attrs["on"]).replace("_", " ")
        event = self.edges.attrs["probability"]
        return (
            f"The difference is the boundary likelihood value ({scale}), with its credible "
            f"interval from low to high. The probability is {_EVENTS.get(event, event)}. The ratio "
            "is that of the higher side to the other. A boundary need not be a cliff, since "
            "neighbours also differ on a slope or a rough map. A border is borrowed if the model "
            "is sure of it but its own data do not say so, and a close call if another run of the "
            "sampler could change its verdict."
        )


def _doubts(edges: pd.DataFrame) -> dict[int, str]:
    """By position, what qualifies a border's verdict."""
    return {k: words for k, words in enumerate(qualifiers(edges)) if words}


def surface_page(
    title: str,
    tables: Mapping[str, pd.DataFrame],
    settings: Mapping[str, Any],
    warnings: Sequence[str],
    picture: bytes,
) -> str:
    """The page for a fit to points, which has a PNG `picture` of its surface and no map."""
    parts = _common(title, tables, settings, warnings, picture)
    return Template(_asset("report_surface.html")).substitute(parts)


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def _common(
    title: str,
    tables: Mapping[str, pd.DataFrame],
    settings: Mapping[str, Any],
    warnings: Sequence[str],
    picture: bytes | None,
) -> dict[str, str]:
    image = base64.b64encode(picture or b"").decode()
    return {
        "title": escape(title),
        "style": _asset("report.css"),
        "warnings": "".join(f'<p class="warning">{escape(text)}</p>' for text in warnings),
        "surface": _SURFACE.format(image) if picture else "",
        "tables": "".join(_section(heading, table) for heading, table in tables.items()),
        "settings": "".join(_setting(name, value) for name, value in settings.items()),
    }


def _rounded(values: Any) -> list[float | None]:
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in values]


def _section(heading: str, table: pd.DataFrame) -> str:
    cells = (
        table.rename(columns=_HEADINGS).rename_axis(None).to_html(border=0, float_format=_figure)
    )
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
