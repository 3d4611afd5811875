"""Charts that go with the maps: ranked borders, the neighbour graph, and shrinkage."""

from textwrap import shorten
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.observations import Observations
from wombling_pymc._fit.panels import Panels, stacked
from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.typing import Fit
from wombling_pymc.geography import Areas
from wombling_pymc.plot import layers, marks, style
from wombling_pymc.plot.names import Name, panel_names, split
from wombling_pymc.plot.text import show_as_written
from wombling_pymc.posterior._boundaries.own_data import area_observations

_NAME = 28  # characters of an area's name on an axis


def ranking(
    edges: gpd.GeoDataFrame,
    areas: Areas,
    *,
    top: int = 20,
    names: str | None = None,
    outcome: str | None = None,
    time: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the strongest borders, each with its ratio of risks and that ratio's interval.

    Boundaries come first, and then the highest lower limits. Measurements that can be negative
    have no ratio, and the size of their difference is drawn instead. Borders that lack data on a
    side are left out.

    Parameters
    ----------
    edges : GeoDataFrame
        From `posterior.boundaries`.
    areas : Areas
    top : int
        How many borders to draw.
    names : str, optional
        A column of the areas' names.
    outcome, time, ax
        As in `boundaries`.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.st_louis().in_period("1979-84")
    >>> model = wp.models.car(areas, "homicides", "expected")
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> ax = wp.plot.ranking(wp.posterior.boundaries(idata, areas), areas, top=5, names="name")
    >>> len(ax.get_yticklabels())
    5
    """
    if not isinstance(edges, pd.DataFrame) or not {"ratio", "boundary", "blv"} <= set(edges):
        raise TypeError("Expected a table of borders, as `posterior.boundaries` returns.")
    if top < 1:
        raise ValueError(f"`top` is a number of borders, at least 1; got {top}.")
    table = one_panel(edges, outcome, time)
    has_ratio = bool(table["ratio_low"].notna().any())
    middle, low, high = (
        ("ratio", "ratio_low", "ratio_high") if has_ratio else ("blv", "low", "high")
    )
    table = table.reindex(columns=[*table.columns.union([low, high])])
    table = table[table["has_data"]] if "has_data" in table else table
    best = table.sort_values(["boundary", low, middle], ascending=False).head(top)

    words = marks.names_of(areas, names)
    short = pd.Series([shorten(str(word), _NAME, placeholder="...") for word in words], areas.ids)
    is_right = best["higher"] == best["right"]
    sides = best["left"].mask(is_right, best["right"]), best["right"].mask(is_right, best["left"])
    labels = [f"{short[a]} / {short[b]}" for a, b in zip(*sides, strict=True)]

    ax = style.new_chart(6.4, 1.3 + 0.2 * len(best)) if ax is None else ax
    rows = -np.arange(len(best))
    ax.hlines(rows, best[low], best[high], color=style.INK, linewidth=0.8)
    for flag, face, label in ((True, style.INK, "Boundary"), (False, "white", "No boundary")):
        if (chosen := (best["boundary"] == flag).to_numpy()).any():
            x, y = best[middle][chosen], rows[chosen]
            ax.plot(x, y, "o", color=style.INK, mfc=face, markersize=5, label=label)
    ax.set_yticks(rows, labels)
    ax.axvline(1 if has_ratio else 0, color=style.OUTLINE, linewidth=0.8, zorder=0)
    if has_ratio:
        ax.set_xscale("log")
        style.label_ratios(ax.xaxis)
    quantity = "Higher risk / lower risk" if has_ratio else "Difference"
    style.finish_chart(ax, f"{quantity}, with its credible interval", None)
    style.legend_above(ax)
    show_as_written(ax)
    return ax


def neighbors(areas: Areas, *, ax: Axes | None = None) -> Axes:
    """Draw a link between each two areas that the models treat as neighbours, and ring any islands.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> wp.plot.neighbors(wp.datasets.grid(2, 3)).get_title()
    '6 areas, 7 links, 0 islands'
    """
    shapes = areas.table.geometry
    graph = areas.graph
    xy = shapely.get_coordinates(shapely.point_on_surface(shapes.to_numpy()))
    ax = style.new_axes(shapes) if ax is None else ax
    width = style.line_width(len(areas))
    layers.draw_areas(ax, shapes, style.PAPER)
    links = np.stack([xy[graph.left], xy[graph.right]], axis=1)
    ax.add_collection(LineCollection(list(links), colors=style.SERIES[0], linewidths=0.35 * width))
    ax.scatter(xy[:, 0], xy[:, 1], s=1.5 * width**2, color=style.INK, linewidths=0, zorder=3)
    x, y = xy[graph.islands].T
    ax.scatter(x, y, s=70, facecolors="none", edgecolors=style.SERIES[1], zorder=4)
    marks.draw_scale_bar(ax, shapes)
    counts = {"area": len(areas), "link": graph.n_edges, "island": len(graph.islands)}
    ax.set_title(
        ", ".join(counted(n, noun) for noun, n in counts.items()), fontsize=style.FONT_SIZE + 1
    )
    return ax


def shrinkage(
    idata: Fit,
    areas: Areas,
    *,
    outcome: str | None = None,
    time: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each area's fitted risk against its raw one. Larger points have more data.

    Areas with many cases stay near the diagonal. Those with few move towards their neighbours.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.car(areas, "deaths_1974", "expected_1974")
    >>> wp.plot.shrinkage(wp.fit(model, sampler="laplace", progressbar=False), areas).get_xlabel()
    'Raw ratio'
    """
    data = area_observations(idata)
    fitted = draws.variable(idata, layout.RELATIVE_RISK, layout.AREA)
    means = stacked(fitted.mean(["chain", "draw"]))[data.place, data.panel]
    raw = data.low / (data.exposure * data.baseline) if data.family.is_count else data.low
    columns = {
        "raw": np.where(data.low == data.high, raw, np.nan),
        "fitted": means,
        "size": data.exposure,
    }
    table = one_panel(by_area(idata, areas, data, columns), outcome, time).dropna(subset="raw")

    ax = style.new_chart(4.2, 4.0) if ax is None else ax
    sizes_vary = np.ptp(table["size"]) > 0
    sizes = 4 + 120 * table["size"] / table["size"].max() if sizes_vary else 12
    dots = ax.scatter(
        table["raw"], table["fitted"], sizes, style.SERIES[0], alpha=0.55, linewidths=0
    )
    dots.set_label("An area: larger with more data" if sizes_vary else None)
    centre = (table["fitted"].mean(),) * 2
    ax.axline(centre, slope=1, label="No shrinkage", color=style.OUTLINE, linewidth=0.8, zorder=0)
    ax.legend(frameon=False, fontsize=style.FONT_SIZE - 1, loc="upper left")
    ax.set_ylim(ax.get_xlim())
    labels = (
        ("Raw ratio", "Fitted relative risk") if data.family.is_count else ("Observed", "Fitted")
    )
    style.finish_chart(ax, *labels)
    return ax


def by_area(
    fit: Fit, areas: Areas, data: Observations, columns: dict[str, Any]
) -> gpd.GeoDataFrame:
    """A table like `posterior.area_summary`'s, from values for each observation."""
    panels = Panels.of(draws.variable(fit, layout.RELATIVE_RISK, layout.AREA))
    spread = data.on_cells(list(columns.values()), np.nan)
    found = dict(zip(columns, spread[:, draws.area_positions(fit, areas)], strict=True))
    return panels.table(areas.table[[areas.table.geometry.name]], found)


def one_panel(table: pd.DataFrame, outcome: str | None, time: Any) -> Any:
    """The rows of one outcome and period."""
    parts = split(table)
    names = panel_names([list(parts)], outcome, time)
    if len(names) > 1:
        raise ValueError(f"This plot shows one map. Set `outcome` or `time`: {listing(names)}.")
    return parts[names[0].among(parts) or Name()]
