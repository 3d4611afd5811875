"""Turn evidence into a set of boundaries. Each column, a panel, is a map of its own."""

import numpy as np

from wombling_pymc._util.typing import Bools, Floats


def top_share(values: Floats, share: float) -> Bools:
    """The largest values, at least one. Those tied with the last of them are kept as well."""
    chosen = np.zeros(values.shape, dtype=bool)
    for k, column in enumerate(values.T):
        if len(known := np.sort(column[~np.isnan(column)])):
            chosen[:, k] = (column >= known[-max(1, round(share * len(known)))]) & (column > 0)
    return chosen


def bh_q_values(tail_areas: Floats) -> Floats:
    """The least false discovery rate at which Benjamini and Hochberg's rule picks each border."""
    # SciPy has this too, but importing scipy.stats takes longer than a small analysis does.
    order = np.argsort(-tail_areas, axis=0)
    ranks = np.arange(len(tail_areas), 0, -1)[:, None]
    scaled = np.take_along_axis(tail_areas, order, axis=0) * len(tail_areas) / ranks
    return np.take_along_axis(np.minimum.accumulate(scaled), np.argsort(order, axis=0), axis=0)


def expected_false_share(probability: Floats) -> Floats:
    """For each border, the expected share of errors among it and all that are as probable."""
    rates = np.empty_like(probability)
    for k, doubt in enumerate(1 - probability.T):
        ordered = np.sort(doubt)
        as_probable = np.searchsorted(ordered, doubt, side="right")
        rates[:, k] = np.cumsum(ordered)[as_probable - 1] / as_probable
    return rates
