"""Integrate the derivatives of each knot's correlation along straight segments."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss

from wombling_pymc._covariance.correlations import Kernel
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography.curves import CurveSegments

Integrand = Callable[[Floats, Floats], Floats]
"""A function of the distance from a knot, and of the line's signed distance from that knot."""

_FAR = leggauss(3)
_NEAR = leggauss(64)
_SHORT = 0.1  # a segment this much shorter than its distance from a knot needs only three nodes


def flux(segments: CurveSegments, knots: Floats, kernel: Kernel, decay: float) -> Floats:
    """The integral of each knot's correlation's derivative to the right: (segment, knot)."""
    return _integrate(segments, knots, decay, lambda x, p: kernel.slope(x) * p)


def bending(segments: CurveSegments, knots: Floats, kernel: Kernel, decay: float) -> Floats:
    """The same for the second derivative across the segment."""
    if (bend := kernel.bend) is None:
        raise ValueError(
            "Curvature needs a surface with two derivatives. Fit the model with the kernel "
            '"matern52" or "squared_exponential".'
        )
    return decay * _integrate(segments, knots, decay, lambda x, p: kernel.slope(x) + bend(x) * p**2)


def _integrate(
    segments: CurveSegments, knots: Floats, decay: float, integrand: Integrand
) -> Floats:
    """Integrate in units of 1 / decay, with t measured from the point nearest to the knot."""
    offset = decay * (segments.start[:, None] - knots)
    normal = segments.normal[:, None]
    across = (offset * normal).sum(axis=-1)
    first = (offset * normal[..., ::-1] * [-1, 1]).sum(axis=-1)
    length = decay * segments.length[:, None]
    last = first + length
    with np.errstate(divide="ignore", invalid="ignore"):  # on a knot, which is redone below
        total = np.zeros(first.shape)
        for node, weight in zip(*_FAR, strict=True):
            along = first + length * (node + 1) / 2
            total += weight * length / 2 * integrand(np.hypot(along, across), across)
    gap = np.hypot(np.clip(0, first, last), across)
    near = length > _SHORT * np.minimum(gap, 2)
    total[near] = _near(first[near], last[near], across[near], integrand)
    return total


def _near(first: Floats, last: Floats, across: Floats, integrand: Integrand) -> Floats:
    """Substitute t = a sinh(u), which spreads out the peak beside the knot, on each side of it."""
    scale = np.maximum(np.abs(across), 1e-9)
    total = np.zeros(len(first))
    nearest = np.clip(0, first, last)
    for ends in [(first, nearest), (nearest, last)]:
        used = ends[1] > ends[0]
        a = scale[used, None]
        p = across[used, None]
        low, high = (np.arcsinh(end[used, None] / a) for end in ends)
        u = low + (high - low) * (_NEAR[0] + 1) / 2
        values = integrand(np.hypot(a * np.sinh(u), p), p) * a * np.cosh(u)
        total[used] += (values * (high - low) / 2) @ _NEAR[1]
    return total
