"""Counts with extra zeros, as where some areas report no case whatever their risk."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wombling_pymc._families.base import COMPETING_VARIANCES, NUMPY, CountFamily, Parameter
from wombling_pymc._families.negative_binomial import NegativeBinomial
from wombling_pymc._families.poisson import Poisson
from wombling_pymc._util.typing import Floats

ZERO_ODDS = {"zero_odds": Parameter(in_pilot=0.1, median=0.1, log_sd=1.5)}
"""The prior puts the share of extra zeros between 0.5% and 65%."""


class ZeroInflated(CountFamily):
    """Y is 0 with the probability ``zero_share``, and else follows the `plain` family.

    The risk is that of the plain counts. The parameter is ``zero_odds``, the odds of that share.
    """

    plain: CountFamily
    settings = COMPETING_VARIANCES  # a zero may be extra, or come from a low risk

    def reported(self, **own: Any) -> dict[str, Any]:
        return {"zero_share": own["zero_odds"] / (1 + own["zero_odds"])}

    def extra_variance(self, **own: Any) -> Any:
        return self.plain.extra_variance(**own)

    def log_density(self, xp: Any, y: Any, predictor: Any, exposure: Any, **own: Any) -> Any:
        plain = self.plain.log_density(xp, y, predictor, exposure, **own)
        return self.from_plain(xp, plain, y, **own)

    def from_plain(self, xp: Any, log_probability: Any, least: Any, **own: Any) -> Any:
        log_odds = xp.log(own["zero_odds"])
        either = log_odds + xp.softplus(log_probability - log_odds)
        return xp.where(least < 1, either, log_probability) - xp.softplus(log_odds)

    def expectation(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        return self.mean(NUMPY, predictor, exposure) / (1 + own["zero_odds"])

    def variance(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        odds = own["zero_odds"]
        within = self.plain.variance(predictor, exposure, **own) / (1 + odds)
        return within + odds * self.expectation(predictor, exposure, **own) ** 2

    def in_scipy(self, stats: Any, predictor: Floats, exposure: Floats, **own: Any) -> Any:
        counts = self.plain.in_scipy(stats, predictor, exposure, **own)
        return _WithExtraZeros(counts, 1 / (1 + own["zero_odds"]))


class ZeroInflatedPoisson(ZeroInflated):
    """Extra zeros among Poisson counts."""

    name = "zero_inflated_poisson"
    plain = Poisson()
    parameters = ZERO_ODDS


class ZeroInflatedNegativeBinomial(ZeroInflated):
    """Extra zeros among negative binomial counts."""

    name = "zero_inflated_negative_binomial"
    plain = NegativeBinomial()
    parameters = dict(plain.parameters) | ZERO_ODDS
    has_noise = True


@dataclass(frozen=True)
class _WithExtraZeros:
    """The methods of a frozen SciPy distribution that we use. A share `kept` of `counts` shows."""

    counts: Any
    kept: Floats

    def cdf(self, y: Floats) -> Floats:
        return (1 - self.kept) * (y >= 0) + self.kept * self.counts.cdf(y)

    def sf(self, y: Floats) -> Floats:
        return (1 - self.kept) * (y < 0) + self.kept * self.counts.sf(y)

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Floats:
        return self.counts.rvs(size, random_state) * (random_state.random(size) < self.kept)
