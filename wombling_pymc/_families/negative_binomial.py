"""Counts that vary more than Poisson ones."""

from typing import Any

import numpy as np

from wombling_pymc._families.base import COMPETING_VARIANCES, NUMPY, CountFamily
from wombling_pymc._util.typing import Floats

TYPICAL_DISPERSION = 20.0
"""The prior's median: a mean that varies by about 22% beyond what the field explains."""


class NegativeBinomial(CountFamily):
    """Y has the mean mu = E exp(predictor) and the variance mu + mu^2 / dispersion."""

    name = "negative_binomial"
    parameters = ("dispersion",)
    has_noise = True
    settings = COMPETING_VARIANCES
    extra_variance = 1 / TYPICAL_DISPERSION

    def add_parameters(self, pm: Any, builder: Any) -> dict[str, Any]:
        dispersion = builder.positive(
            "dispersion", pm.LogNormal.dist(np.log(TYPICAL_DISPERSION), 2)
        )
        builder.expect(extra=1 / dispersion)
        return {"dispersion": dispersion}

    def log_density(self, xp: Any, y: Any, predictor: Any, exposure: Any, **own: Any) -> Any:
        dispersion = own["dispersion"]
        log_odds = xp.log(exposure) + predictor - xp.log(dispersion)
        ways = xp.gammaln(y + dispersion) - xp.gammaln(dispersion) - xp.gammaln(y + 1)
        return ways + y * log_odds - (y + dispersion) * xp.softplus(log_odds)

    def variance(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        mean = self.mean(NUMPY, predictor, exposure)
        return mean + mean**2 / own["dispersion"]

    def distribution(self, pm: Any, predictor: Any, exposure: Any, size: Any, **own: Any) -> Any:
        mean = self.mean(pm.math, predictor, exposure)
        return pm.NegativeBinomial.dist(mu=mean, alpha=own["dispersion"], size=size)

    def in_scipy(self, stats: Any, predictor: Floats, exposure: Floats, **own: Any) -> Any:
        mean = self.mean(NUMPY, predictor, exposure)
        return stats.nbinom(own["dispersion"], own["dispersion"] / (own["dispersion"] + mean))
