"""Turn evidence into a set of boundaries. Each column, a panel, is a map of its own."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from wombling_pymc import layout
from wombling_pymc._fit import monte_carlo
from wombling_pymc._fit.gathering import Columns
from wombling_pymc._util.typing import Bools, Floats

USUAL_FDR = 0.05

_LENIENCE = 2
"""At a rate of 5%, a border's own observations need a one-sided p-value of 10%. At 20% too many
borrowed boundaries pass, and at 5% too few true ones do."""

_EVEN = 0.4999  # a tie has the p-value 1/2 but for rounding, and supports neither side


def top_cutoff(values: Floats, share: float) -> Floats:
    """What the largest values exceed: at least one, and any that tie with the last of them."""
    cutoffs = np.full(values.shape[1], np.inf)
    for k, column in enumerate(values.T):
        if len(known := np.sort(column[~np.isnan(column)])):
            last = known[-max(1, round(share * len(known)))]
            cutoffs[k] = (last + known[known < last].max(initial=0)) / 2
    return cutoffs


def two_sided(scores: Floats) -> Floats:
    """Twice the normal tail beyond each z-score."""
    return np.minimum(1.0, 2 * ndtr(-scores))


def bh_q_values(tail_areas: Floats) -> Floats:
    """The least false discovery rate at which Benjamini and Hochberg's rule picks each border.

    The axes are (..., border, panel).
    """
    # SciPy has this too, but importing scipy.stats takes longer than a small analysis does.
    count = tail_areas.shape[-2]
    order = np.argsort(-tail_areas, axis=-2)
    scaled = np.take_along_axis(tail_areas, order, -2) * count / np.arange(count, 0, -1)[:, None]
    least = np.minimum.accumulate(scaled, axis=-2)
    return np.take_along_axis(least, np.argsort(order, axis=-2), axis=-2)


def expected_false_share(probability: Floats) -> Floats:
    """For each border, the expected share of errors among it and all that are as probable."""

    def of_one_map(doubt: Floats) -> Floats:
        ordered = np.sort(doubt)
        as_probable = np.searchsorted(ordered, doubt, side="right")
        return np.cumsum(ordered)[as_probable - 1] / as_probable

    return np.apply_along_axis(of_one_map, -2, 1 - probability)


def own_q_values(lean: Floats, is_sure: Bools) -> Floats:
    """The least rate at which each border's own observations support the model.

    `lean` is their one-sided p-value. Where the model `is_sure` and wrong, they point the other way
    half the time. So twice the number that do estimates its errors, as in Storey's (2002) rule, and
    a model that makes many needs smaller p-values.
    """
    is_contrary = lean > _EVEN
    errors = 2 * np.count_nonzero(is_sure & is_contrary, axis=-2, keepdims=True)
    among_sure = bh_q_values(np.where(is_sure, lean, np.inf)) / lean.shape[-2]
    q_values = np.maximum(lean / _LENIENCE, errors * np.where(is_sure, among_sure, 0))
    return np.where(is_contrary, 1.0, q_values.clip(max=1))


def at_rate(by_model: Floats, found: Columns, fdr: float) -> Columns:
    """The ``q_value`` and the `verdicts`, once the model's q-values are raised as the data ask.

    What was `found` is ``has_data``, and perhaps the p-values of the borders' own observations:
    a one-sided ``lean``, and an ``own_tail_area`` that must pass the rule too.
    """
    has_data = found["has_data"]
    is_sure = by_model <= fdr
    q_values = by_model
    if "lean" in found:
        q_values = np.maximum(q_values, own_q_values(found["lean"], is_sure & has_data))
    if "own_tail_area" in found:
        q_values = np.maximum(q_values, bh_q_values(found["own_tail_area"]))
    q_values = np.where(has_data, q_values, 1.0)
    return {"q_value": q_values[0]} | verdicts(is_sure, q_values <= fdr, has_data)


def in_words(fdr: float, holds: bool) -> str:
    """A rate is named only if it `holds`, which it does not where the data could not be asked."""
    if holds:
        return f"FDR {100 * fdr:g}%"
    return f"q \N{LESS-THAN OR EQUAL TO} {fdr:g} by the model alone"


def verdicts(by_model: Bools, by_data: Bools, has_data: Bools) -> dict[str, Bools]:
    """The columns of a verdict, from the model's and the final one, each with its doubt."""
    return {
        "boundary": by_data[0],
        "borrowed": by_model[0] & ~by_data[0],
        "close_call": monte_carlo.is_close_call(by_data),
        "has_data": has_data,
    }


def part_status(edges: pd.DataFrame) -> pd.Series:
    """How the fit of each border's part ended. A fit of the whole map is done."""
    return edges.get(layout.PART_STATUS, pd.Series(layout.DONE, edges.index))


def qualifiers(edges: pd.DataFrame) -> list[str]:
    """For each row of a table of borders, what qualifies its verdict in a word or two, or ""."""
    if "has_data" not in edges:  # no fit made this table
        return [""] * len(edges)
    marks = [~edges["has_data"], edges["close_call"], edges["borrowed"]]
    words = np.select(marks, ["no data", "close call", "borrowed"], "")
    status = part_status(edges)
    return np.where(status == layout.DONE, words, "part " + status).tolist()
