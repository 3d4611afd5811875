"""The levels of the components of an intrinsic field, of which its CAR prior says nothing.

A level is the field's mean over a component. The levels are independent N(0, sd^2), less the
average over their areas, which an intercept takes up. So only their differences have a prior.
"""

import numpy as np

from wombling_pymc._linalg.product import times
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Tensor


def log_density(structure: PrecisionStructure, field: Tensor) -> Tensor:
    """The log density of the levels of a field (outcome, area)."""
    assert structure.level_sd is not None
    members = structure.without_levels.membership
    sizes = members.sum(axis=1)
    sd = np.broadcast_to(structure.level_sd, field.type.shape[0])
    # At sd = 1, the product of the positive eigenvalues of the covariance that the levels give.
    log_determinant = np.log(sizes).sum() + np.log(len(sizes) / sizes.sum())
    constant = -(structure.n_levels * np.log(2 * np.pi * sd**2) + log_determinant).sum() / 2
    levels = times(members / sizes[:, None], field)
    deviations = levels - (levels / len(sizes)).sum(axis=1, keepdims=True)
    return constant - ((deviations / sd[:, None]) ** 2).sum() / 2


def draw(structure: PrecisionStructure, outcomes: int, rng: np.random.Generator) -> Floats:
    """A draw of each area's level, as (outcome, area)."""
    assert structure.level_sd is not None
    members = structure.without_levels.membership
    levels = structure.level_sd * rng.standard_normal((members.shape[0], outcomes))
    return structure.centre(members.T @ levels).T
