"""What the plateau model has only for data by period."""

from numbers import Real

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc._linalg.product import times
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.building import ArealModel
from wombling_pymc.geography.graph import chain
from wombling_pymc.geography.periods import Periods
from wombling_pymc.models._plateau import spec

PERSISTENCE = 2.75
"""On its own, an area then keeps one of five labels from a period to the next four times in five.

With less, fewer cliffs are found. With more, they are dated wrongly, which makes false ones.
"""

TREND_SD = 0.3
"""Of the overall log risk's change from one period to the next. Any data outweigh it."""

MOST_DRIFTS = 3
"""Three waves hold a steady change, one that turns, and over nine tenths of a sudden one."""


def links(periods: Periods | None, persistence: float, n_labels: int) -> tuple[float, ...]:
    """The strength that links each period's labels to the next one's. A longer gap weakens it.

    An area on its own keeps its label with some probability, and else draws one anew. Across a gap
    of g periods it must keep it g times.
    """
    if not isinstance(persistence, Real) or not 0 < persistence <= 30:
        raise ValueError(f"persistence must be above 0 and at most 30, not {persistence!r}.")
    if periods is None:
        if persistence != PERSISTENCE:
            raise ValueError("persistence= is for data by period. Leave it out.")
        return ()
    log_kept = -periods.gaps * np.log1p(n_labels / np.expm1(persistence))
    return tuple(np.log1p(n_labels / np.expm1(-log_kept)).round(6).tolist())


def trend_modes(periods: Periods | None) -> Floats:
    """Waves over the periods, as rows. With standard normal weights they make a random walk."""
    if periods is None:
        return np.zeros((0, 1))
    values, vectors = np.linalg.eigh(chain(1 / periods.gaps).laplacian.toarray())
    vectors *= np.sign(vectors[0])  # so that no library's choice of sign changes a fit
    return np.ascontiguousarray((vectors[:, 1:] / np.sqrt(values[1:])).T)


def drift_courses(modes: Floats) -> Floats:
    """The slowest of the trend's `modes`, each with a root mean square of 1."""
    slowest = modes[:MOST_DRIFTS]
    return slowest / np.sqrt(np.mean(slowest**2, axis=1, keepdims=True))


def drift(m: ArealModel, fields: Tensor) -> Tensor:
    """The sum of smooth `fields`, (area, course x outcome), each times its course."""
    courses = drift_courses(trend_modes(m.data.periods))
    p = len(m.data.names)
    to_panels = np.einsum("ct,op->copt", courses, np.eye(p)).reshape(len(courses) * p, -1)
    return times(to_panels.T, fields).reshape(m.data.shape)


def trend(m: ArealModel) -> Tensor:
    """The overall log risk of each period: a random walk, less its mean."""
    data = m.data
    modes = trend_modes(data.periods)
    n_courses = len(drift_courses(modes))
    numbers = {spec.MODES: len(modes), spec.DRIFTS: n_courses * len(data.names)}
    m.model.add_coords({dim: np.arange(size) for dim, size in numbers.items()})
    m.model.add_coord(spec.COURSES, 1 + np.arange(n_courses))
    means = m.pilot.field.reshape(len(data.names), data.n_periods, -1).mean(axis=2)
    weights = m.priors.variable(
        spec.TREND_MODES,
        pm.Normal.dist(0, TREND_SD * m.unit),
        (spec.MODES, *m.outcome_dims),
        start=data.to_user_shape(means @ np.linalg.pinv(modes)),
    )
    rows = times(modes.T, pt.atleast_2d(weights.T))
    rows = rows if data.has_outcome_dim else rows[0]
    return pm.Deterministic("trend", rows, dims=data.dims[1:])[None]
