"""Which cells each refit of a cross-validation leaves out, and which of them it is judged on."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import matrix_power

from wombling_pymc._fit.observations import Observations
from wombling_pymc._util.typing import Bools, Ints
from wombling_pymc.geography import Areas
from wombling_pymc.geography.labels import regions_in

_AT_ONCE = 0.1
"""The share of areas that neighbourhoods may hide in one refit, as in tenfold cross-validation."""

_APART = 4
"""The centres of two of them are more borders apart than this, so two rings of data lie between."""


class Fold(NamedTuple):
    """The `hidden` cells, as (area, period), and the observations that are then `judged`."""

    hidden: Bools
    judged: Ints


def folds(areas: Areas, data: Observations, leave_out: Any) -> tuple[list[Fold], Ints]:
    """The folds, and for each observation the area or region whose errors it shares."""
    n, _, periods = data.shape
    period = data.panel % periods
    always = np.ones(periods, dtype=bool)
    kind = leave_out if isinstance(leave_out, str) else None
    if kind == "last_period":
        if len(np.unique(period)) < 2:
            raise ValueError("To leave out the last period, a model needs data in two or more.")
        hidden = np.tile(np.arange(periods) >= period.max(), (n, 1))
        return [Fold(hidden, np.flatnonzero(period == period.max()))], data.place
    if kind == "neighbors":
        pairs = _neighbourhoods(areas, np.unique(data.place))
        units = np.arange(n)
    else:
        units = _regions(areas, leave_out)
        pairs = ((units == k, units == k) for k in np.unique(units[data.place]))
    found = [Fold(np.outer(out, always), np.flatnonzero(own[data.place])) for out, own in pairs]
    if any(fold.hidden[data.place, period].all() for fold in found):
        raise ValueError("One of the groups holds all the data, so none are left to predict it.")
    return found, units[data.place]


def _regions(areas: Areas, given: Any) -> Ints:
    if isinstance(given, str) and given == getattr(areas.periods, "name", None):
        raise ValueError('Of the periods, only the last is left out: leave_out="last_period".')
    if not isinstance(given, str):
        return regions_in(areas.with_columns(leave_out=given).table, "leave_out")[0]
    try:
        return regions_in(areas.table, given)[0]
    except ValueError as error:
        error.add_note('leave_out is "neighbors", "last_period", or a column of regions.')
        raise


def _neighbourhoods(areas: Areas, waiting: Ints) -> Iterator[tuple[Bools, Bools]]:
    """Some areas with their neighbours, and those areas alone, until each has had its turn."""
    n = len(areas)
    near = sparse.csr_array(areas.contiguity.adjacency + sparse.eye_array(n)) > 0
    reach = matrix_power(near, _APART).tocsr()
    while len(waiting):
        hidden, centres, blocked = np.zeros((3, n), dtype=bool)
        room = _AT_ONCE * n
        for area in waiting:
            own = near.indices[near.indptr[area] : near.indptr[area + 1]]
            if not blocked[area] and (len(own) <= room or area == waiting[0]):
                hidden[own] = centres[area] = True
                blocked[reach.indices[reach.indptr[area] : reach.indptr[area + 1]]] = True
                room -= len(own)
        yield hidden, centres
        waiting = waiting[~centres[waiting]]
