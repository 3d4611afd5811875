"""What the page's script is given. Areas and borders are known by their positions on the map."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors

from wombling_pymc.plot import style
from wombling_pymc.plot._report.finding import Teller
from wombling_pymc.plot._report.places import full_names
from wombling_pymc.plot._report.results import Shown
from wombling_pymc.plot._report.shapes import Canvas
from wombling_pymc.plot.fills import Fill
from wombling_pymc.plot.lines import without_verdict
from wombling_pymc.plot.names import Name, split, spoken
from wombling_pymc.posterior._boundaries.rules import qualifiers

_SHADES = 64  # of the colour scale, which is more than an eye tells apart


def page_data(shown: Shown) -> dict[str, Any]:
    """It has a panel for each outcome and, within that, for each period."""
    areas = shown.areas
    canvas = Canvas(areas.table.geometry)
    teller = Teller(shown, full_names(areas, shown.names))
    tables = shown.borders()
    borders = {name: _borders(edges, areas.ids) for name, edges in tables.items()}
    legend, fills = _fills(shown) if shown.summary is not None else (None, {})
    changes = {} if shown.changes is None else split(shown.changes)
    told = {name: teller.of_changes(table) for name, table in changes.items()}
    panels = []
    for name in fills or borders:
        own = name.among(borders) or Name()
        finding = teller.of_panel(tables[own]) + [
            told[x] for x in told if x.subject == name.subject
        ]
        outcome = spoken(name.subject or shown.subject)
        panel = {"outcome": outcome, "time": name.time, "finding": finding}
        panels.append(panel | borders[own] | {"areas": fills.get(name)})
    return {
        "size": canvas.size,
        "ids": [str(label) for label in areas.ids],
        "names": teller.names.tolist(),
        "outlines": canvas.outlines(areas.table.geometry),
        "boxes": canvas.boxes(areas.table.geometry),
        "lines": canvas.lines(areas.edges.geometry),
        "left": areas.contiguity.left.tolist(),
        "right": areas.contiguity.right.tolist(),
        "isRatio": shown.is_ratio,
        "unit": shown.unit,
        "kind": shown.kind,
        "legend": legend,
        "terms": teller.terms(),
        "panels": panels,
        "changes": [_changed(shown.in_map_order(table)) for table in changes.values()],
    }


def _borders(edges: pd.DataFrame, ids: pd.Index) -> dict[str, Any]:
    def rows(flags: Any) -> list[int]:
        return np.flatnonzero(flags).tolist()

    numbers = {"gap": "gap", "low": "gap_low", "high": "gap_high", "sure": "probability"}
    return {key: _rounded(edges[column]) for key, column in numbers.items()} | {
        "flagged": rows(edges["boundary"]),
        "differing": rows(edges.get("risks_differ", False) & ~edges["boundary"]),
        "unknown": rows(without_verdict(edges)),
        "doubts": {k: words for k, words in enumerate(qualifiers(edges)) if words},
        "higher": ids.get_indexer(edges["higher"]).tolist(),
    }


def _fills(shown: Shown) -> tuple[dict[str, Any], dict[Name, dict[str, Any]]]:
    """The colour bar, and each panel's areas."""
    fill = Fill.read(shown.summary, shown.areas, shown.column)
    scale = style.ColourScale.spanning(fill.values.to_numpy(), fill.label, center=fill.center)
    steps = np.linspace(0, 1, _SHADES)
    legend = {
        "label": spoken(shown.subject) if shown.subject and not shown.is_ratio else fill.label,
        "colours": [colors.to_hex(colour) for colour in scale.cmap(steps)],
        "ticks": _rounded(scale.norm.inverse(np.linspace(0, 1, 5))),
    }
    summaries = split(shown.summary)
    panels = {}
    for name, values in fill.values.items():
        summary = summaries[name.among(summaries) or Name()]
        shares = np.ma.filled(scale.norm(values.to_numpy().clip(scale.norm.vmin)), 0).clip(0, 1)
        shades = ((_SHADES - 1) * shares).round()
        panels[name] = {
            "shade": np.where(values.isna(), -1, shades).astype(int).tolist(),
            "predicted": np.flatnonzero(fill.predicted.get(name, False) & values.notna()).tolist(),
            "value": _rounded(values),
        } | {end: _rounded(summary[end]) for end in ("low", "high") if end in summary}
    return legend, panels


def _changed(changes: pd.DataFrame) -> dict[int, str]:
    return changes["verdict"][changes["verdict"] != "unsure"].to_dict()


def _rounded(values: Any) -> list[float | None]:
    return [float(f"{value:.4g}") if np.isfinite(value) else None for value in values]
