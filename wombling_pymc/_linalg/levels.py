"""The levels of the components of an intrinsic field, of which its CAR prior says nothing.

A level is the field's mean over a component. The levels are independent N(0, sd^2), less the
average over their areas, which an intercept takes up. So only their differences have a prior.
"""

from collections.abc import Sequence

import numpy as np

from wombling_pymc._compiler.kernel import Index, KernelOp, index
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Tensor


def log_density(structure: PrecisionStructure, field: Tensor) -> Tensor:
    """The log density of the levels of a field (outcome, area)."""
    assert structure.level_sd is not None
    components = structure.without_levels
    sizes = components.membership.sum(axis=1)
    sd = np.broadcast_to(structure.level_sd, field.type.shape[0])
    # At sd = 1, the product of the positive eigenvalues of the covariance that the levels give.
    log_determinant = np.log(sizes).sum() + np.log(len(sizes) / sizes.sum())
    constant = -(structure.n_levels * np.log(2 * np.pi * sd**2) + log_determinant).sum() / 2
    return constant + LevelEnergy()(field, sd**-2, index(components.groups + 1), 1 / sizes)[0]


def draw(structure: PrecisionStructure, outcomes: int, rng: np.random.Generator) -> Floats:
    """A draw of each area's level, as (outcome, area)."""
    assert structure.level_sd is not None
    members = structure.without_levels.membership
    levels = structure.level_sd * rng.standard_normal((members.shape[0], outcomes))
    return structure.centre(members.T @ levels).T


def _level_energy(
    field: Floats, precision: Floats, component: Index, share: Floats
) -> tuple[float, Floats]:
    """`component` counts from 1, with 0 for an island. `share` is 1 / each component's size."""
    p, n = field.shape
    count = len(share)
    value = 0.0
    d_field = np.zeros((p, n))
    for a in range(p):
        sums = np.zeros(count + 1)
        for i in range(n):
            sums[component[i]] += field[a, i]
        average = 0.0
        for c in range(count):
            average += sums[c + 1] * share[c] / count
        slopes = np.zeros(count + 1)
        for c in range(count):
            deviation = sums[c + 1] * share[c] - average
            value -= precision[a] * deviation**2 / 2
            slopes[c + 1] = -precision[a] * deviation * share[c]
        for i in range(n):
            d_field[a, i] = slopes[component[i]]
    return value, d_field


class LevelEnergy(KernelOp):
    """-precision / 2 times the levels' squared deviations from their mean, and its gradient."""

    gufunc_signature = "(p,n),(p),(n),(c)->(),(p,n)"
    kernel = staticmethod(_level_energy)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return self.gradients(inputs, self.only_first(cotangents) * outputs[1])
