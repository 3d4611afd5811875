"""Let a sweep draw an area's edges with that area's effect summed out over a few candidates."""

from typing import NamedTuple

import numpy as np

from wombling_pymc._compiler.kernel import jit_no_alloc
from wombling_pymc._util.typing import Floats, Ints


class SummedOut(NamedTuple):
    """The candidates for the effects of some areas, no two of which are neighbours.

    Attributes
    ----------
    rows : ndarray
        For each turn of the sweep, its edge's row in the next two arrays.
    owners : ndarray
        Each edge's row in `log_weights`.
    energy : ndarray
        (edge, candidate): what keeping the edge takes off the candidate's log weight.
    log_weights : ndarray
        (area, candidate), under the present cuts. The sweep keeps them up to date.
    """

    rows: Ints
    owners: Ints
    energy: Floats
    log_weights: Floats


NOTHING = SummedOut(np.zeros(0, np.int64), np.zeros(0, np.int64), *np.zeros((2, 0, 0)))
"""For a sweep that is given all the effects."""


@jit_no_alloc
def loosen(summed: SummedOut, turn: int, is_kept: bool) -> float:
    """Take an edge out of its area's weights. Return what they add to the log odds of its cut."""
    if not len(summed.rows):
        return 0.0
    row = summed.rows[turn]
    area = summed.owners[row]
    peak_cut = peak_kept = -np.inf
    for k in range(summed.energy.shape[1]):
        if is_kept:
            summed.log_weights[area, k] += summed.energy[row, k]
        peak_cut = max(peak_cut, summed.log_weights[area, k])
        peak_kept = max(peak_kept, summed.log_weights[area, k] - summed.energy[row, k])
    if_cut = if_kept = 0.0
    for k in range(summed.energy.shape[1]):
        if_cut += np.exp(summed.log_weights[area, k] - peak_cut)
        if_kept += np.exp(summed.log_weights[area, k] - summed.energy[row, k] - peak_kept)
    return peak_cut - peak_kept + np.log(if_cut / if_kept)


@jit_no_alloc
def fasten(summed: SummedOut, turn: int, is_kept: bool) -> None:
    """Put an edge back into its area's weights, if it is kept."""
    if len(summed.rows) and is_kept:
        row = summed.rows[turn]
        for k in range(summed.energy.shape[1]):
            summed.log_weights[summed.owners[row], k] -= summed.energy[row, k]
