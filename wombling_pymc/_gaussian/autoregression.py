"""The AR(1) process at periods that need not be evenly spaced, for NumPy and for PyTensor."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wombling_pymc._util.typing import Floats


@dataclass(frozen=True)
class AR1Process:
    """x_t ~ N(carry_t x_(t-1), variance_t), with the periods along the last axis.

    Across a gap of g periods the process carries rho^g, and gathers the variance of g steps.
    """

    xp: Any
    carry: Any
    variance: Any

    @classmethod
    def of(cls, xp: Any, rho: Any, gaps: Floats, stationary: bool) -> Self:
        """The first period has the variance of one step or, if `stationary`, of endless ones."""
        is_first = np.arange(len(gaps) + 1) == 0
        steps = np.r_[1.0, gaps]
        log_rho = xp.log(rho[..., None] + 1e-300)
        gathered = xp.expm1(2 * steps * log_rho)
        if stationary:
            gathered = gathered * ~is_first - 1.0 * is_first
        return cls(xp, ~is_first * xp.exp(steps * log_rho), gathered / xp.expm1(2 * log_rho))

    @property
    def bands(self) -> tuple[Any, Any]:
        """The diagonal of the precision matrix R, and each period's entry for the one before."""
        below = -self.carry / self.variance
        return 1 / self.variance - self._next(self.carry * below), below

    @property
    def row_sums(self) -> Any:
        """R times ones: how firmly each period ties down a shift of all."""
        shift = (1 - self.carry) / self.variance
        return shift - self._next(self.carry * shift)

    @property
    def total(self) -> Any:
        """The sum of R's entries."""
        return ((1 - self.carry) ** 2 / self.variance).sum(axis=-1)

    def _next(self, values: Any) -> Any:
        """Each period's successor. The last gets the first's value, which `carry` makes 0."""
        return self.xp.concatenate([values[..., 1:], values[..., :1]], axis=-1)
