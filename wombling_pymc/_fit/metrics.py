"""What a fit says of its dissimilarity metrics."""

import numpy as np
import pandas as pd

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._util.messages import warn
from wombling_pymc._util.options import check_fractions
from wombling_pymc._util.typing import Fit


def metrics(idata: Fit, *, level: float = 0.95) -> pd.DataFrame:
    """Whether each dissimilarity metric helps to find boundaries: Lee and Mitchell's Table 2.

    A coefficient cannot be negative, so its interval is held against ``no_effect``, the value
    below which the metric alone cuts no border.

    Returns
    -------
    DataFrame
        A row for each metric: the ``median`` of alpha, its interval ``low`` to ``high``,
        ``no_effect``, the prior's upper ``bound``, the ``probability`` that alpha is above
        ``no_effect``, and the ``verdict``: "effect", "no effect" or "inconclusive".

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.studies.cliff(wp.datasets.grid(6, 6), expected=200).draw(1).areas
    >>> model = wp.models.dissimilarity(areas, "cases", "expected", metrics="metric")
    >>> list(wp.posterior.metrics(wp.fit(model, progressbar=False)).index)
    ['metric']
    """
    check_fractions(level=level)
    constants = draws.constants_of(idata)
    if layout.ALPHA not in draws.posterior_of(idata) or layout.ALPHA_NO_EFFECT not in constants:
        raise ValueError("This fit has no dissimilarity metrics; `models.dissimilarity` has them.")
    draws.require_aligned(idata)
    stored = draws.variable(idata, layout.ALPHA, layout.METRIC)
    alpha = stored.transpose(layout.METRIC, ...).to_numpy().reshape(stored.sizes[layout.METRIC], -1)
    low, median, high = draws.interval(alpha, level)
    floor = constants[layout.ALPHA_NO_EFFECT].to_numpy()
    columns = {
        "median": median,
        "low": low,
        "high": high,
        "no_effect": floor,
        "bound": constants[layout.ALPHA_BOUND].to_numpy(),
        "probability": (alpha > floor[:, None]).mean(axis=1),
        "verdict": np.select([low > floor, high < floor], ["effect", "no effect"], "inconclusive"),
    }
    return pd.DataFrame(columns, pd.Index(stored[layout.METRIC].to_numpy(), name=layout.METRIC))


def warn_about_the_bound(idata: Fit) -> None:
    """A flat posterior puts 5% of its draws in the top 5% of the range. Warn at four times that."""
    if (alpha := draws.posterior_of(idata).get(layout.ALPHA)) is None:  # as after pm.do
        return
    bound = draws.constants_of(idata)[layout.ALPHA_BOUND]
    shares = (alpha > 0.95 * bound).mean(("chain", "draw")).to_series()
    for metric, share in shares[shares > 0.2].items():
        warn(
            f'alpha piles up on its bound for "{metric}": {share:.0%} of draws are in the top 5% '
            f"of its range, which ends at {float(bound.sel(metric=metric)):.4g}. The prior, not "
            "the data, limits the number of boundaries. Raise max_share or bound to see how far "
            "the data would go."
        )
