"""What the plateau model has only for data by period."""

from numbers import Real

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc._building.builder import ModelBuilder
from wombling_pymc._linalg.eigenbasis import Multiply
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.geography.graph import chain
from wombling_pymc.geography.periods import Periods
from wombling_pymc.models._plateau import spec

PERSISTENCE = 2.75
"""On its own, an area then keeps one of five labels from a period to the next four times in five.

With less, fewer cliffs are found. With more, they are dated wrongly, which makes false ones.
"""

TREND_SD = 0.3
"""Of the overall level's change from one period to the next. Any data outweigh it."""

MOST_DRIFTS = 3
"""Three waves hold a steady change, one that turns, and over nine tenths of a sudden one."""


def links(periods: Periods | None, persistence: float, levels: int) -> tuple[float, ...]:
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
    log_kept = -periods.gaps * np.log1p(levels / np.expm1(persistence))
    return tuple(np.log1p(levels / np.expm1(-log_kept)).round(6).tolist())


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


def drift(builder: ModelBuilder, fields: Tensor, courses: Floats) -> Tensor:
    """The sum of smooth `fields`, (area, course x outcome), each times its course."""
    p = len(builder.data.names)
    to_panels = np.einsum("ct,op->copt", courses, np.eye(p)).reshape(len(courses) * p, -1)
    total = Multiply()(fields, to_panels.T.copy(), to_panels)
    return total.reshape((fields.type.shape[0], p, -1)) if builder.outcome_dims else total


def trend(builder: ModelBuilder, modes: Floats) -> Tensor:
    """The overall level of each period: a random walk, less its mean."""
    data = builder.data
    builder.model.add_coord(spec.MODES, np.arange(len(modes)))
    means = builder.pilot.field.reshape(len(data.names), data.n_periods, -1).mean(axis=2)
    weights = builder.priors.variable(
        spec.TREND_MODES,
        pm.Normal.dist(0, TREND_SD * data.to_user_shape(data.unit)),
        (spec.MODES, *builder.outcome_dims),
        start=data.to_user_shape(means @ np.linalg.pinv(modes)),
    )
    rows = Multiply()(pt.atleast_2d(weights.T), modes.T.copy(), modes)
    rows = rows if data.has_outcome_dim else rows[0]
    return pm.Deterministic("trend", rows, dims=builder.dims[1:])


def fluctuation(builder: ModelBuilder, sd: Tensor) -> Tensor:
    """Independent noise in each area and period."""
    return pm.Normal(spec.FLUCTUATION, 0, sd[..., None], dims=builder.dims)
