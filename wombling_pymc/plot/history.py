"""The course of a few borders through time."""

from textwrap import fill
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.periods import spelled
from wombling_pymc.plot import style
from wombling_pymc.plot.marks import names_of
from wombling_pymc.plot.names import of_one_outcome
from wombling_pymc.plot.text import show_as_written

_MOST_TICKS = 8
_LINE = 75  # characters of the legend


def border_history(
    edges: gpd.GeoDataFrame,
    areas: Areas,
    borders: Any,
    *,
    names: str | None = None,
    outcome: str | None = None,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """Draw the ratio of two neighbours' risks in each period, with its credible band.

    The side that is higher on average is the numerator throughout, so a line that crosses 1 means
    that the two have traded places. Measurements that can be negative have no ratio, and the size
    of their difference is drawn instead.

    Parameters
    ----------
    edges : GeoDataFrame
        From `posterior.boundaries`, for a fit to data by period. Its `level` sets the band.
    areas : Areas
        The map.
    borders : pair of ids, list of pairs, or DataFrame
        Up to six borders, such as some rows of `posterior.changes`.
    names : str, optional
        A column of the areas' names, for the legend.
    outcome, ax, title
        As in `boundaries`.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.st_louis()
    >>> edges = wp.posterior.raw_boundaries(areas, "homicides", "expected")
    >>> ax = wp.plot.border_history(edges, areas, ("29510", "29189"), names="name")
    >>> ax.get_ylabel()
    'Ratio of risks'
    """
    if not isinstance(edges, pd.DataFrame) or not {layout.TIME, "ratio"} <= set(edges):
        raise ValueError(
            "A history needs borders by period: give `posterior.boundaries(idata, areas)` for a "
            "fit to data by period, without `combine`."
        )
    edges = of_one_outcome(edges, outcome)
    is_pair = not isinstance(borders, pd.DataFrame) and np.ndim(np.array(borders, object)) == 1
    chosen = pd.unique(draws.border_rows(areas, [borders] if is_pair and len(borders) else borders))
    if not 1 <= len(chosen) <= len(style.SERIES):
        raise ValueError(f"Give from 1 to {len(style.SERIES)} borders; got {len(chosen):,}.")
    rows = draws.border_rows(areas, edges)
    if not np.isin(chosen, rows).all():
        raise ValueError("`edges` lacks some of these borders. Give the whole table.")
    labels = names_of(areas, names)
    periods = pd.Index(edges[layout.TIME].unique())
    has_ratio = bool(edges["ratio"].notna().any())

    size = (6.4, 3.4 + 0.3 * len(chosen))  # inches, with a line or two of the legend for each
    ax = style.new_chart(*size) if ax is None else ax
    x = _positions(ax, periods)
    for row, colour in zip(chosen, style.SERIES, strict=False):
        one = edges[rows == row].set_index(layout.TIME).reindex(periods)
        sides, (low, middle, high) = _course(one, areas.edges.iloc[row], has_ratio)
        label = (" / " if has_ratio else " and ").join(str(labels[side]) for side in sides)
        ax.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
        ax.plot(x, middle, color=colour, marker="o", markersize=3.5, label=fill(label, _LINE))
    if layout.FORECAST in edges:
        unseen = periods.isin(edges.loc[edges[layout.FORECAST], layout.TIME])
        for k, when in enumerate(x[unseen]):
            ax.axvline(when, color=style.OUTLINE, linestyle=":", label=None if k else "Forecast")
    _finish(ax, has_ratio)
    if title is not None:
        ax.set_title(title, fontsize=style.FONT_SIZE + 2)
    show_as_written(ax, [title])
    return ax


def _course(one: pd.DataFrame, border: pd.Series, has_ratio: bool) -> tuple[list[Any], Floats]:
    """The two sides, the usually higher first, and (low, middle, high) in each period."""
    sides = [border["left"], border["right"]]
    if not has_ratio:
        return sides, one.reindex(columns=["low", "blv", "high"]).to_numpy(float).T
    logs = np.log(one[["ratio_low", "ratio", "ratio_high"]].to_numpy(float).T)
    logs = np.where(np.isfinite(logs), logs, np.nan)
    logs = np.where(one["higher"] == one["left"], logs, -logs[::-1])
    if np.nansum(logs[1]) < 0:
        return sides[::-1], np.exp(-logs[::-1])
    return sides, np.exp(logs)


def _positions(ax: Axes, periods: pd.Index) -> np.ndarray:
    """Where each period stands. Years and dates keep their distances; labels are evenly spaced."""
    is_year = periods.dtype.kind in "iuf" and periods.max() < 3000  # and not a code like 202003
    x = periods.to_numpy() if is_year or periods.dtype.kind == "M" else np.arange(len(periods))
    shown = slice(None, None, -(-len(periods) // _MOST_TICKS))
    labels = list(map(spelled, periods[shown]))
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 60 else {}
    ax.set_xticks(x[shown], labels, **slanted)
    return x


def _finish(ax: Axes, has_ratio: bool) -> None:
    ax.axhline(1 if has_ratio else 0, color=style.OUTLINE, linewidth=0.8, zorder=0)
    if has_ratio:
        ax.set_yscale("log")
        style.label_ratios(ax.yaxis)
    style.finish_chart(ax, None, "Ratio of risks" if has_ratio else "Difference")
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15)}
    ax.legend(frameon=False, fontsize=style.FONT_SIZE, **place)
