"""Effects of a covariate that are not one straight line for the whole map."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from wombling_pymc import layout
from wombling_pymc._gaussian.walks import walk_courses
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats
from wombling_pymc.building.areal import ArealModel
from wombling_pymc.building.terms import Term
from wombling_pymc.distributions import Independent, IntrinsicCAR


def smooth(m: ArealModel, covariate: str, knots: int = 15) -> Term:
    """Bend the line of a covariate, by a random walk of the second order over its range.

    The fit holds the bend at the knots as ``{covariate}_bend``. The whole effect is that plus the
    coefficient times the covariate. The bend's typical size is ``{covariate}_bend_sd``, by default
    HalfNormal(1).

    Parameters
    ----------
    m : ArealModel
    covariate : str
        One of the model's numeric covariates.
    knots : int
        They are evenly spaced, and the curve is straight between them.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> with wp.ArealModel(areas, "deaths_1974", "expected_1974", ["nonwhite_1974"]) as m:
    ...     model = m.observe(wp.building.smooth(m, "nonwhite_1974"))
    """
    if not isinstance(knots, int | np.integer) or not 3 <= knots <= 100:
        raise ValueError(f"knots must be a whole number from 3 to 100, not {knots!r}.")
    x = _values(m, covariate)
    grid = np.linspace(x.min(), x.max(), knots)
    courses = walk_courses(np.arange(float(knots)), np.ones(knots, dtype=bool), order=2)[:, :-1]
    courses /= np.sqrt((courses**2).sum(axis=1).mean())
    name = f"{covariate}_bend"
    precision = m.precision(f"{name}_", sd=pm.HalfNormal.dist(m.unit))
    modes = Independent(f"{name}_modes", knots - 2, precision)
    m.model.add_coord(dim := f"{covariate}_knot", grid)
    pm.Deterministic(name, pt.dot(courses, modes), dims=(dim, *m.outcome_dims))
    return Term(modes, design=np.column_stack([np.interp(x, grid, y) for y in courses.T]))


def varying(m: ArealModel, covariate: str) -> Term:
    """Let the coefficient of a covariate vary over the map, as an intrinsic CAR.

    The fit holds each area's departure from the common coefficient as ``{covariate}_slope``. Give
    that name to ``on=``, and the boundaries say where the effect changes. Its sd,
    ``{covariate}_slope_sd``, is by default HalfNormal(1) for one sd of the covariate.

    Parameters
    ----------
    m : ArealModel
    covariate : str
        One of the model's numeric covariates.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> with wp.ArealModel(areas, "deaths_1974", "expected_1974", ["nonwhite_1974"]) as m:
    ...     model = m.observe(wp.building.varying(m, "nonwhite_1974"))
    """
    x = _values(m, covariate)
    unit = m.unit / x.std()
    name = f"{covariate}_slope"
    start = np.atleast_1d(0.1 * unit) ** -2.0  # a tenth of the prior's scale
    sd = pm.HalfNormal.dist(unit)
    precision = m.priors.precision(f"{name}_", m.outcome_dims, start, unit, sd)
    dims = (layout.AREA, *m.outcome_dims)
    slopes = IntrinsicCAR(name, m.areas.graph, precision, level_sd=unit, dims=dims)
    cells = np.arange(len(x))
    return Term(slopes, design=sparse.csr_array((x - x.mean(), (cells, cells % len(m.areas)))))


def _values(m: ArealModel, covariate: str) -> Floats:
    """In each cell. The regression keeps the straight line, so every outcome must have it."""
    designs = m.data.designs
    if not all(covariate in design for design in designs):
        raise ValueError(
            f'"{covariate}" must be among the covariates of each outcome, as a number. They are: '
            f"{listing(designs[0].columns) or 'none'}."
        )
    return designs[0][covariate].to_numpy(dtype=np.float64)
