"""Which segments of their outlines two areas share. A segment's `curve` is its area."""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography.curves import CurveSegments, Shapes

_STEEPEST = 1.0  # the tangent of the widest angle at which two segments still run together


def twins(segments: CurveSegments) -> Ints:
    """For each segment, another area's that runs back between the same vertices, or -1."""
    vertex, vertices = pd.factorize(_complex(np.concatenate([segments.start, segments.end])))
    start, end = np.split(vertex, 2)
    forward, backward = start * len(vertices) + end, end * len(vertices) + start
    order = np.argsort(forward)
    twin = order[np.searchsorted(forward[order], backward).clip(max=len(order) - 1)]
    mutual = twin[twin] == np.arange(len(twin))
    apart = segments.curve[twin] != segments.curve
    return np.where((forward[twin] == backward) & mutual & apart, twin, -1)


def alongside(segments: CurveSegments, tolerance: float) -> tuple[CurveSegments, Ints]:
    """The stretches that have another area's segment within `tolerance`, and that area."""
    i, j = close_pairs(segments.lines, tolerance)
    apart = segments.curve[i] != segments.curve[j]
    own, other = segments[i[apart]], segments[j[apart]]
    low, high = _covered_share(own, other, tolerance)
    stretches = CurveSegments(_at(own, low), _at(own, high), own.curve)
    return stretches[low < high], other.curve[low < high]


def close_pairs(shapes: Shapes, distance: float) -> Ints:
    """Two rows of positions: the pairs, both ways round, whose bounding boxes are this close."""
    reach = shapely.bounds(shapes) + distance * np.array([-1, -1, 1, 1])
    return shapely.STRtree(shapes).query(shapely.box(*reach.T))


def _complex(xy: Floats) -> NDArray[np.complex128]:
    return xy[:, 0] + 1j * xy[:, 1]


def _at(segments: CurveSegments, share: Floats) -> Floats:
    return (1 - share[:, None]) * segments.start + share[:, None] * segments.end


def _covered_share(
    own: CurveSegments, other: CurveSegments, tolerance: float
) -> tuple[Floats, Floats]:
    """From where to where, between 0 and 1, `other` runs back along `own`."""
    # In these coordinates `own` runs from 0 to 1 along the real axis.
    unit = _complex(own.end - own.start)
    near, far = (_complex(point - own.start) / unit for point in (other.end, other.start))
    run, rise = (far - near).real, (far - near).imag
    width = tolerance / own.length
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        crossings = near.real + (np.stack([-width, width]) - near.imag) * run / rise
    low = np.maximum(near.real, crossings.min(axis=0)).clip(0, 1)
    high = np.minimum(far.real, crossings.max(axis=0)).clip(0, 1)
    together = (np.abs(rise) < _STEEPEST * run) & (low < high)
    return np.where(together, low, 0.0), np.where(together, high, 0.0)
