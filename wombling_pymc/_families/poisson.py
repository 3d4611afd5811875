"""Counts whose variance is their mean."""

from typing import Any

from wombling_pymc._families.base import NUMPY, CountFamily
from wombling_pymc._util.typing import Floats


class Poisson(CountFamily):
    """Y ~ Poisson(E exp(predictor))."""

    name = "poisson"

    def log_density(self, xp: Any, y: Any, predictor: Any, exposure: Any, **own: Any) -> Any:
        constant = y * xp.log(exposure) - xp.gammaln(y + 1)
        return constant + y * predictor - self.mean(xp, predictor, exposure)

    def as_trials(
        self, y: Floats, predictor: Floats, exposure: Floats, **own: Any
    ) -> tuple[Floats, Floats | float]:
        return self.mean(NUMPY, predictor, exposure), 0.0

    def variance(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        return self.mean(NUMPY, predictor, exposure)

    def in_scipy(self, stats: Any, predictor: Floats, exposure: Floats, **own: Any) -> Any:
        return stats.poisson(self.mean(NUMPY, predictor, exposure))
