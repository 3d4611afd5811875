"""Gather draws that are alike, so that one costly calculation can serve each group."""

import numpy as np

from wombling_pymc._util.typing import Floats, Ints


def groups(points: Floats, spread: float, most: int) -> list[Ints]:
    """The rows of each group. The most scattered is halved until their typical sd is `spread`."""

    def scatter(rows: Ints) -> float:
        return len(rows) * points[rows].var(axis=0).max(initial=0)

    found = [np.arange(len(points))]
    while len(found) < most and sum(map(scatter, found)) > len(points) * spread**2:
        found.sort(key=scatter)
        rows = found.pop()
        values = points[rows, points[rows].var(axis=0).argmax()]
        found += [rows[values < values.mean()], rows[values >= values.mean()]]
    return found
