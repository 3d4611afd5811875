"""One figure to check a model by."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wombling_pymc._fit.observations import Observations, geometric_means
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.plot import charts, style
from wombling_pymc.plot.maps import choropleth
from wombling_pymc.posterior.areal import moran_test, pearson

_REPLICATES = 200
_WIDE = 10  # beyond this ratio, a few areas would squeeze all others on a linear axis


def checks(
    idata: Fit, areas: Areas, *, outcome: str | None = None, time: Any = None, random_seed: int = 0
) -> Figure:
    """Draw a map of the residuals, their Moran plot, and a posterior predictive check.

    A sound model leaves no patches on the map, and no upward slope in the Moran plot, which sets
    each residual beside its neighbours' mean. The check sorts the raw ratios, and those of 200 sets
    that the model simulates; the data should stay within the band. Censored counts are left out.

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
    data = charts.observations(idata)
    residuals = [
        pearson(part, x.mean(axis=0), geometric_means(own)) for part, x, own in data.in_chunks()
    ]
    columns = {"residual": np.concatenate(residuals), "number": np.arange(len(data))}
    table = charts.one_panel(charts.by_area(idata, areas, data, columns), outcome, time)
    if table["residual"].count() < 3:
        raise ValueError("There are too few exact observations here to check the model by.")

    height = style.map_size(areas.table.geometry, 4.5)[1] + 0.7
    figure = style.new_figure(6.8, height + 2.9)
    axes = figure.subplot_mosaic("aa;bc", height_ratios=[height, 2.9])
    label = "Pearson residual"
    choropleth(table["residual"], areas, center=0, label=label, ax=axes["a"])
    _moran_plot(axes["b"], table["residual"].to_numpy(), areas, rng)
    numbers = table["number"][table["residual"].notna()].to_numpy(np.int64)
    _predictive_check(axes["c"], data[numbers], rng)
    for key, title in zip("abc", ("Residuals", "Moran plot", "Predictive check"), strict=True):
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


def _predictive_check(ax: Axes, data: Observations, rng: np.random.Generator) -> None:
    from scipy import stats

    parts = []
    rows = None
    for some, predictor, own in data.in_chunks():
        rows = rng.integers(len(predictor), size=_REPLICATES) if rows is None else rows
        own = {name: values[rows] for name, values in own.items()}
        law = data.family.in_scipy(stats, predictor[rows], some.exposure, **own)
        parts.append(law.rvs((_REPLICATES, len(some)), rng))
    # Counts themselves would mostly show the areas' sizes, which any model gets right.
    size = data.exposure * data.baseline if data.family.is_count else 1.0
    low, high = np.quantile(np.sort(np.hstack(parts) / size, axis=1), [0.025, 0.975], axis=0)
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
