"""Cut curves, and the outlines of polygons, into straight segments."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely
from numpy.typing import NDArray

from wombling_pymc._util.typing import Floats, Ints

Shapes = NDArray[np.object_]


@dataclass(frozen=True)
class CurveSegments:
    """Straight pieces from `start` to `end`, sorted by the position of their `curve`."""

    start: Floats
    end: Floats
    curve: Ints

    @classmethod
    def of(cls, shapes: Shapes) -> Self:
        """The segments of lines, and of polygons' rings with the interior on the left."""
        parts, curve = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
        while np.any(shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT):
            parts, owner = shapely.get_parts(parts, return_index=True)
            curve = curve[owner]
        outlines = np.where(shapely.get_dimensions(parts) == 2, shapely.boundary(parts), parts)
        lines, owner = shapely.get_parts(outlines, return_index=True)
        xy, line = shapely.get_coordinates(lines, return_index=True)
        kept = (line[1:] == line[:-1]) & np.any(xy[1:] != xy[:-1], axis=1)
        return cls(xy[:-1][kept], xy[1:][kept], curve[owner[line[1:][kept]]])

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(self.start[rows], self.end[rows], self.curve[rows])

    def shortened(self, longest: float) -> Self:
        """The same curves, in pieces of at most this length."""
        counts = np.ceil(self.length / longest).astype(np.int64)
        owner = np.repeat(np.arange(len(counts)), counts)
        before = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        step = ((self.end - self.start) / counts[:, None])[owner]
        start = self.start[owner] + before[:, None] * step
        return type(self)(start, start + step, self.curve[owner])

    @property
    def length(self) -> Floats:
        """The length of each."""
        return np.hypot(*(self.end - self.start).T)

    @property
    def normal(self) -> Floats:
        """The unit vector to the right of each."""
        return (self.end - self.start)[:, ::-1] * [1, -1] / self.length[:, None]

    @property
    def lines(self) -> Shapes:
        """Each as a LineString."""
        return shapely.linestrings(np.stack([self.start, self.end], axis=1))
