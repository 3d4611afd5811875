"""A test's answer against what placebos give."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wombling_pymc.plot import style
from wombling_pymc.plot.text import show_as_written


def placebo(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each row of `posterior.alignment` or `posterior.overlap` against its placebos.

    A dot beyond the grey heap of placebos is what chance seldom gives.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.st_louis().in_period("1979-84")
    >>> model = wp.models.car(areas, "homicides", "expected")
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> ax = wp.plot.placebo(wp.posterior.alignment(idata, areas, along="state"))
    """
    if not isinstance(table, pd.DataFrame) or "scores" not in table.attrs:
        raise TypeError("Expected the table of `posterior.alignment` or `posterior.overlap`.")
    scores = np.array([table.attrs["scores"][str(label)] for label in table.index])
    ax = style.new_chart(5.6, 1.7 + 0.5 * len(table)) if ax is None else ax
    bins = np.linspace(scores[:, 1:].min(), scores[:, 1:].max() + 1e-9, 31)
    rows = -np.arange(len(table))
    for row, placebos in zip(rows, scores[:, 1:], strict=True):
        counts = np.histogram(placebos, bins)[0]
        heap = ax.stairs(row + 0.8 * counts / counts.max(), bins, baseline=row, fill=True)
        heap.set(color=style.OUTLINE, label=None if row else table.attrs["null"])
    ax.plot(scores[:, 0], rows + 0.1, "o", color=style.SERIES[1], label="The data")
    names = [", ".join(map(str, np.atleast_1d(np.array(x, object)))) for x in table.index]
    names = [f"{name}\n" if table.index.names[0] else "" for name in names]
    words = [f"{name}p = {p:.3f}" for name, p in zip(names, table["p_value"], strict=True)]
    ax.set_yticks(rows + 0.3, words)
    ax.tick_params(left=False)
    style.finish_chart(ax, table.attrs["score"], None)
    style.legend_above(ax)
    show_as_written(ax)
    return ax
