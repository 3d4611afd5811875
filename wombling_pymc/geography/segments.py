"""The straight segments of polygons' outlines, and which of them two areas share."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from wombling_pymc._util.typing import Bools, Floats, Ints

Shapes = NDArray[np.object_]

_STEEPEST = 1.0  # the tangent of the widest angle at which two segments still run together


@dataclass(frozen=True)
class Segments:
    """Directed segments, with ``x + iy`` for each end and their `area` on the left."""

    area: Ints
    start: NDArray[np.complex128]
    end: NDArray[np.complex128]

    @classmethod
    def of(cls, shapes: Shapes) -> Self:
        """Take polygons apart."""
        parts, area = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        coordinates, ring = shapely.get_coordinates(rings, return_index=True)
        points = coordinates[:, 0] + 1j * coordinates[:, 1]
        first = np.flatnonzero((ring[:-1] == ring[1:]) & (points[:-1] != points[1:]))
        return cls(area[part[ring[first]]], points[first], points[first + 1])

    def __getitem__(self, rows: Ints | Bools) -> "Segments":
        return Segments(self.area[rows], self.start[rows], self.end[rows])

    @property
    def length(self) -> Floats:
        """The length of each segment."""
        return np.abs(self.end - self.start)

    def lines(self) -> Shapes:
        """Each segment as a line."""
        ends = np.stack([self.start, self.end], axis=1)
        return shapely.linestrings(ends.view(np.float64).reshape(-1, 2, 2))

    def twins(self) -> Ints:
        """For each segment, another area's that runs back between the same vertices, or -1."""
        vertex, vertices = pd.factorize(np.concatenate([self.start, self.end]))
        start, end = np.split(vertex, 2)
        forward, backward = start * len(vertices) + end, end * len(vertices) + start
        order = np.argsort(forward)
        twin = order[np.searchsorted(forward[order], backward).clip(max=len(order) - 1)]
        mutual = twin[twin] == np.arange(len(twin))
        return np.where(
            (forward[twin] == backward) & mutual & (self.area[twin] != self.area), twin, -1
        )

    def alongside(self, tolerance: float) -> tuple["Segments", Ints]:
        """The stretches that have another area's segment within `tolerance`, and that area."""
        i, j = close_pairs(self.lines(), tolerance)
        apart = self.area[i] != self.area[j]
        own, other = self[i[apart]], self[j[apart]]
        low, high = _covered_share(own, other, tolerance)
        stretches = Segments(own.area, own._at(low), own._at(high))
        return stretches[low < high], other.area[low < high]

    def _at(self, share: Floats) -> NDArray[np.complex128]:
        return (1 - share) * self.start + share * self.end


def close_pairs(shapes: Shapes, distance: float) -> Ints:
    """Two rows of positions: the pairs, both ways round, whose bounding boxes are this close."""
    reach = shapely.bounds(shapes) + distance * np.array([-1, -1, 1, 1])
    return shapely.STRtree(shapes).query(shapely.box(*reach.T))


def _covered_share(own: Segments, other: Segments, tolerance: float) -> tuple[Floats, Floats]:
    """From where to where, between 0 and 1, `other` runs back along `own`."""
    # In these coordinates `own` runs from 0 to 1 along the real axis.
    near, far = ((point - own.start) / (own.end - own.start) for point in (other.end, other.start))
    run, rise = (far - near).real, (far - near).imag
    width = tolerance / own.length
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        crossings = near.real + (np.stack([-width, width]) - near.imag) * run / rise
    low = np.maximum(near.real, crossings.min(axis=0)).clip(0, 1)
    high = np.minimum(far.real, crossings.max(axis=0)).clip(0, 1)
    together = (np.abs(rise) < _STEEPEST * run) & (low < high)
    return np.where(together, low, 0.0), np.where(together, high, 0.0)
