"""Counts that vary more than Poisson ones."""

from collections.abc import Mapping
from typing import Any, ClassVar

from wombling_pymc._families.base import COMPETING_VARIANCES, NUMPY, CountFamily, Parameter
from wombling_pymc._util.typing import Floats

TYPICAL_DISPERSION = 20.0
"""The prior's median: a mean that varies by about 22% beyond what the field explains."""

_POISSON = 1e6  # a dispersion that adds next to nothing


class NegativeBinomial(CountFamily):
    """Y has the mean mu = E exp(predictor) and the variance mu + mu^2 / dispersion."""

    name = "negative_binomial"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "dispersion": Parameter(in_pilot=_POISSON, median=TYPICAL_DISPERSION, log_sd=2.0)
    }
    has_noise = True
    settings = COMPETING_VARIANCES

    def extra_variance(self, **own: Any) -> Any:
        return 1 / own["dispersion"]

    def log_density(self, xp: Any, y: Any, predictor: Any, exposure: Any, **own: Any) -> Any:
        dispersion = own["dispersion"]
        log_odds = xp.log(exposure) + predictor - xp.log(dispersion)
        ways = xp.gammaln(y + dispersion) - xp.gammaln(dispersion) - xp.gammaln(y + 1)
        return ways + y * log_odds - (y + dispersion) * xp.softplus(log_odds)

    def as_trials(
        self, y: Floats, predictor: Floats, exposure: Floats, **own: Any
    ) -> tuple[Floats, Floats | float]:
        trials = y + own["dispersion"]
        return trials * self.mean(NUMPY, predictor, exposure) / own["dispersion"], 1 / trials

    def variance(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        mean = self.mean(NUMPY, predictor, exposure)
        return mean + mean**2 / own["dispersion"]

    def in_scipy(self, stats: Any, predictor: Floats, exposure: Floats, **own: Any) -> Any:
        mean = self.mean(NUMPY, predictor, exposure)
        return stats.nbinom(own["dispersion"], own["dispersion"] / (own["dispersion"] + mean))
