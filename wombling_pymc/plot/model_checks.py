"""One figure to check a model by."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wombling_pymc._families import NUMPY
from wombling_pymc._fit.observations import Observations
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.plot import charts, style
from wombling_pymc.plot.maps import choropleth
from wombling_pymc.posterior._boundaries.own_data import area_observations
from wombling_pymc.posterior.areal import moran_test, pearson

_REPLICATES = 200
_GROUPS = 8  # enough to show a bend, with a dozen areas each on a small map
_SAME_SIZE = 0.1  # expected counts within a tenth of each other can show no slope
_WIDE = 10  # beyond this ratio, a few areas would squeeze all others on a linear axis


def checks(
    idata: Fit, areas: Areas, *, outcome: str | None = None, time: Any = None, random_seed: int = 0
) -> Figure:
    """Draw the residuals, their Moran plot, a predictive check, and risk against expected count.

    A sound model leaves no patches on the map, and no upward slope in the Moran plot, which sets
    each residual beside its neighbours' mean. The check sorts the raw ratios, and those of 200 sets
    that the model simulates; the data should stay within the band. For a censored count, one that
    the model simulates within its range stands in.

    For counts, the last panel sets each fitted risk against its expected count. It should show no
    slope. If it does, cases may not grow in proportion to the denominator, and boundaries then
    mark where small areas meet large ones.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of a model of the areas' outcomes.
    areas : Areas
    outcome, time
        Which to draw, if there are several.
    random_seed : int

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.car(areas, "deaths_1974", "expected_1974")
    >>> figure = wp.plot.checks(wp.fit(model, sampler="laplace", progressbar=False), areas)
    >>> figure.axes[0].get_title()
    '(a) Residuals'
    """
    rng = np.random.default_rng(random_seed)
    data = area_observations(idata)
    numbers = {"number": np.arange(len(data))}
    table = charts.one_panel(charts.by_area(idata, areas, data, numbers), outcome, time)
    has_data = table["number"].notna()
    data = data[table["number"][has_data].to_numpy(np.int64)]
    if np.sum(data.low == data.high) < 3:
        raise ValueError("There are too few exact observations here to check the model by.")
    simulated = _simulated(data, rng)
    is_censored = (data.high > data.low).any()
    data = _uncensored(data, simulated)
    table.loc[has_data, "residual"] = pearson(data)

    height = style.map_size(areas.table.geometry, 4.5)[1] + 0.7
    rows = {"aa": height, "bc": 2.9} | ({"dd": 2.6} if data.family.is_count else {})
    figure = style.new_figure(6.8, sum(rows.values()))
    axes = figure.subplot_mosaic(";".join(rows), height_ratios=list(rows.values()))
    choropleth(table["residual"], areas, center=0, label="Pearson residual", ax=axes["a"])
    _moran_plot(axes["b"], table["residual"].to_numpy(), areas, rng)
    _predictive_check(axes["c"], data, simulated)
    if data.family.is_count:
        _risk_by_size(axes["d"], data)
    residuals = "Residuals, with censored counts simulated" if is_censored else "Residuals"
    titles = (residuals, "Moran plot", "Predictive check", "Risk and size")
    for key, title in zip(axes, titles, strict=False):
        axes[key].set_title(f"({key}) {title}", fontsize=style.FONT_SIZE + 1)
    return figure


def _moran_plot(ax: Axes, residuals: Floats, areas: Areas, rng: np.random.Generator) -> None:
    weights = areas.contiguity.adjacency
    known = ~np.isnan(residuals)
    around = pd.Series(weights @ np.nan_to_num(residuals)) / pd.Series(weights @ known)
    shown = known & around.notna().to_numpy()
    ax.scatter(residuals[shown], around[shown], 10, style.SERIES[0], alpha=0.6, linewidths=0)
    test = moran_test(residuals, areas.contiguity, 999, rng)
    if np.isfinite(test["moran_i"]):
        slope, intercept = np.polyfit(residuals[shown], around[shown], 1)
        words = f"Moran's I = {test['moran_i']:.2f}, one-sided p = {test['p_value']:.2g}"
        ax.axline((0, intercept), slope=slope, color=style.INK, linewidth=1, label=words)
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, top + 0.15 * (top - bottom))  # a strip for the legend, above all points
        ax.legend(frameon=False, fontsize=style.FONT_SIZE - 1, loc="upper left", borderaxespad=0)
    style.finish_chart(ax, "Residual", "Neighbours' mean residual")


def _risk_by_size(ax: Axes, data: Observations) -> None:
    """Each fitted risk, and the observed ratio in groups of areas of a similar size."""
    predictor = np.concatenate([x.mean(axis=0) for _, x, _ in data.in_chunks()])
    risk = data.family.to_risk(NUMPY, predictor, data.baseline)
    expected = data.exposure * data.baseline
    ax.scatter(expected, risk, 10, style.SERIES[0], alpha=0.5, linewidths=0, label="Fitted risk")
    ax.axhline(np.average(risk, weights=expected), color=style.OUTLINE, linewidth=0.8, zorder=0)
    if np.ptp(np.log(expected)) > _SAME_SIZE:
        # Smoothing hides a slope in the fitted risks, so the line is from the counts themselves.
        groups = np.array_split(np.argsort(expected), min(_GROUPS, len(data) // 2))
        totals, sizes = (np.array([x[rows].sum() for rows in groups]) for x in (data.low, expected))
        middles = sizes / [len(rows) for rows in groups]
        ratios = np.where(totals > 0, totals / sizes, np.nan)
        words = "Observed / expected, in groups by size"
        ax.plot(middles, ratios, "o-", color=style.INK, linewidth=1, markersize=3, label=words)
    ax.set(xscale="log", yscale="log")
    style.label_ratios(ax.yaxis)
    ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.xaxis.set_minor_formatter(ticker.LogFormatter())
    ax.legend(frameon=False, fontsize=style.FONT_SIZE - 1)
    style.finish_chart(ax, "Expected count", "Relative risk")


def _simulated(data: Observations, rng: np.random.Generator) -> Floats:
    """Sets of observations from the fitted model, as rows."""
    parts = []
    rows = None
    for some, predictor, own in data.in_chunks():
        rows = rng.integers(len(predictor), size=_REPLICATES) if rows is None else rows
        own = {name: values[rows] for name, values in own.items()}
        parts.append(some.simulate(predictor[rows], own, rng))
    return np.hstack(parts)


def _uncensored(data: Observations, simulated: Floats) -> Observations:
    """A censored count gets a simulated one in its range. Left out, it would bias all the rest."""
    first = np.argmax((data.low <= simulated) & (simulated <= data.high), axis=0)
    values = simulated[first, np.arange(len(data))].clip(data.low, data.high)
    return replace(data, low=values, high=values)


def _predictive_check(ax: Axes, data: Observations, simulated: Floats) -> None:
    # Counts themselves would mostly show the areas' sizes, which any model gets right.
    size = data.exposure * data.baseline if data.family.is_count else 1.0
    low, high = np.quantile(np.sort(simulated / size, axis=1), [0.025, 0.975], axis=0)
    observed = np.sort(data.low / size)
    ranks = np.arange(len(data)) + 1
    look: dict[str, Any] = {"color": style.SERIES[0], "alpha": 0.3, "linewidth": 0, "step": "mid"}
    ax.fill_between(ranks, low, high, label="95% of simulated sets", **look)
    ax.step(ranks, observed, where="mid", color=style.INK, linewidth=1, label="The data")
    if data.family.is_count and (top := max(high[-1], observed[-1])) > _WIDE:
        ax.set_yscale("function", functions=(np.arcsinh, np.sinh))
        ticks = [0, *(x * 10**k for k in range(10) for x in (1, 3))]
        ax.set_yticks([x for x in ticks if x <= top])
    ax.legend(frameon=False, fontsize=style.FONT_SIZE - 1)
    quantity = "Observed / expected" if data.family.is_count else "Value"
    style.finish_chart(ax, "Areas, from lowest to highest", quantity)
