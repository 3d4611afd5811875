"""How noisy measurements may be, if each area has only one and no standard error.

The data then cannot tell noise from field. A few cliffs make a CAR field rough everywhere, and it
takes the noise for signal. So verdicts allow for as much noise as neighbours' differences show.
"""

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.geography import Graph

PRECISION = "noise_precision"

_MEDIAN_SQUARE = 0.455  # of a standard normal


def is_guessed(fit: Fit) -> bool:
    """Whether the noise was estimated from one measurement in each area."""
    posterior = draws.posterior_of(fit)
    is_single = PRECISION in posterior and posterior.sizes.get(layout.TIME, 1) == 1
    return is_single and bool(np.ptp(posterior[PRECISION].to_numpy(), axis=(0, 1)).any())


def most_variance(graph: Graph, values: Floats, weights: Floats) -> float:
    """Of the noise at a weight of 1. `values` are NaN where they are missing.

    Medians are not moved by a few cliffs. Those of the differences across borders take a slope for
    noise, and those of each area from its neighbours' mean meet more cliffs. The smaller serves.
    """
    left, right = graph.left, graph.right
    across = (values[left] - values[right]) ** 2 / (1 / weights[left] + 1 / weights[right])
    known = ~np.isnan(values)
    links = (graph.adjacency > 0).multiply(known[None]).astype(np.float64)
    count = np.where(links.sum(axis=1) > 0, links.sum(axis=1), np.nan)
    around = (values - links @ np.nan_to_num(values) / count) ** 2
    around /= 1 / weights + links @ (1 / weights) / count**2
    squares = [x[~np.isnan(x)] for x in (across, around)]
    return min((np.median(x) for x in squares if len(x)), default=0.0) / _MEDIAN_SQUARE
