"""The terms of Knorr-Held (2000): a trend that all areas share, and each area's own course."""

from typing import Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc import layout
from wombling_pymc._gaussian.walks import walk_courses
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.building.areal import ArealModel
from wombling_pymc.building.terms import Term
from wombling_pymc.distributions import AR1, Independent, IntrinsicCAR
from wombling_pymc.geography.graph import Graph, chain

MOST_WORK = 60_000_000
"""Of areas times outcomes times the cube of the periods. A walk ties all of an area's periods to
each other, and at this size the Laplace approximation takes about 8 GB to hold those ties."""


def common_trend(m: ArealModel, name: str, walk: Literal["rw1", "rw2"] = "rw1") -> Term:
    """A random walk over the periods, which all areas share.

    Parameters
    ----------
    m : ArealModel
    name : str
        The fit holds the walk under this name, and the sd of a step as ``{name}_sd``, by default
        HalfNormal(1).
    walk : {"rw1", "rw2"}
        Under the first order the value takes random steps, and under the second the slope does.
        A step's variance is in proportion to the time that has passed.
    """
    check_choice("trend", walk, ("rw1", "rw2"))
    gaps = _gaps(m)
    dims = (layout.TIME, *m.outcome_dims)
    precision = _precision(m, name)
    if walk == "rw1":
        trend = IntrinsicCAR(name, chain(1 / gaps), precision, dims=dims)
        return Term(trend, design=np.arange(len(gaps) + 1).repeat(len(m.areas)))
    courses = _courses(m, order=2)
    vague = np.asarray(m.unit) ** -2.0  # a slope of one unit in each period is very steep
    modes = Independent(f"{name}_modes", 1, _by_course(precision, len(gaps) - 1, vague))
    rows = modes.reshape((len(m.data.names), len(gaps), 1))
    pm.Deterministic(name, m.data.to_user_shape((rows * courses.T).sum(axis=1)), dims=dims)
    return Term(modes, design=np.zeros(len(m.areas), dtype=int), courses=courses)


def own_courses(
    m: ArealModel, name: str, walk: Literal["rw1", "rw2"] | None, graph: Graph | None = None
) -> Term:
    """How each area departs from a lasting map and a common trend: Knorr-Held's interaction.

    Parameters
    ----------
    m : ArealModel
    name : str
        The fit holds the sd as ``{name}_sd``, by default HalfNormal(1).
    walk : {"rw1", "rw2"} or None
        Each area takes a random walk that has the mean 0 over the periods with data. Under the
        second order its slope over those has the sd ``slope_sd``. With None the periods are
        independent.
    graph : Graph, optional
        Neighbours then move alike, as in an intrinsic CAR. Each period sums to zero over the map,
        and each land mass has a course of its own. Without it the areas are independent.
    """
    check_choice("walk", walk, ("rw1", "rw2", None))
    n_periods = len(_gaps(m)) + 1
    precision = _precision(m, name)
    if walk is None and graph is None:
        return Term(Independent(name, len(m.areas), precision, time=AR1(0.0)))
    courses = np.eye(n_periods) if walk is None else _courses(m, order=int(walk[-1]))
    of_slopes = [_precision(m, "slope")] if walk == "rw2" else []
    each = _by_course(precision, courses.shape[1] - len(of_slopes), *of_slopes)
    if graph is None:
        return Term(Independent(f"{name}_modes", len(m.areas), each), courses=courses)
    level_sd = np.repeat(m.level_sd(), courses.shape[1])
    return Term(IntrinsicCAR(f"{name}_modes", graph, each, level_sd=level_sd), courses=courses)


def _precision(m: ArealModel, name: str) -> Tensor:
    return m.precision(f"{name}_", sd=pm.HalfNormal.dist(m.unit))


def _gaps(m: ArealModel) -> Floats:
    return np.array(AR1(0.0).timeline(is_centred=False).gaps)


def _courses(m: ArealModel, order: int) -> Floats:
    timeline = AR1(0.0).timeline(is_centred=True)
    seen = np.array(timeline.centred)
    if seen.sum() <= order:
        raise ValueError(f'A walk of the kind "rw{order}" needs data in over {order} periods.')
    if (work := m.data.low.size * len(seen) ** 2) > MOST_WORK:
        most = int(len(seen) * (MOST_WORK / work) ** (1 / 3))
        raise ValueError(
            f"On this map a random walk takes at most {most} periods, and there are {len(seen)}. "
            "Merge periods, use wp.fit_in_parts (--parts), or leave out interaction= for the AR(1) "
            "field."
        )
    return walk_courses(np.r_[0, np.cumsum(timeline.gaps)], seen, order)


def _by_course(precision: Tensor, count: int, *last: Tensor | Floats) -> Tensor:
    """One for each outcome and course, from each outcome's."""
    columns = [pt.atleast_1d(precision)[:, None] * np.ones(count)]
    columns += [pt.atleast_1d(pt.as_tensor(x))[:, None] for x in last]
    return pt.concatenate(columns, axis=1).ravel()
