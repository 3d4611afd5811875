"""Counts with extra zeros, as where some areas report no case whatever their risk."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wombling_pymc._families.base import COMPETING_VARIANCES, NUMPY, CountFamily
from wombling_pymc._families.negative_binomial import NegativeBinomial
from wombling_pymc._families.poisson import Poisson
from wombling_pymc._util.typing import Floats

TYPICAL_ODDS = 0.1
ODDS_SD = 1.5
"""Of the prior, on the log scale. It puts the share of extra zeros between 0.5% and 65%."""


class ZeroInflated(CountFamily):
    """Y is 0 with the probability ``zero_share``, and else follows the `plain` family.

    The risk is that of the plain counts. The parameter is ``zero_odds``, the odds of that share.
    """

    plain: CountFamily
    settings = COMPETING_VARIANCES  # a zero may be extra, or come from a low risk

    def add_parameters(self, pm: Any, builder: Any) -> dict[str, Any]:
        odds = builder.positive("zero_odds", pm.LogNormal.dist(np.log(TYPICAL_ODDS), ODDS_SD))
        pm.Deterministic("zero_share", odds / (1 + odds), dims=builder.outcome_dims or None)
        return self.plain.add_parameters(pm, builder) | {"zero_odds": odds}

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

    def distribution(self, pm: Any, predictor: Any, exposure: Any, size: Any, **own: Any) -> Any:
        counted = pm.Bernoulli.dist(1 / (1 + own["zero_odds"]), size=size)
        return counted * self.plain.distribution(pm, predictor, exposure, size, **own)

    def in_scipy(self, stats: Any, predictor: Floats, exposure: Floats, **own: Any) -> Any:
        counts = self.plain.in_scipy(stats, predictor, exposure, **own)
        return _WithExtraZeros(counts, 1 / (1 + own["zero_odds"]))

    def linearise(self, values: Floats, predictor: Floats, exposure: Floats) -> tuple[Floats, ...]:
        """A zero counts only as far as it is likely to be no extra one."""
        target, weight = super().linearise(values, predictor, exposure)
        by_chance = np.exp(-self.mean(NUMPY, predictor, exposure))
        return target, weight * np.where(values == 0, by_chance / (by_chance + TYPICAL_ODDS), 1)


class ZeroInflatedPoisson(ZeroInflated):
    """Extra zeros among Poisson counts."""

    name = "zero_inflated_poisson"
    plain = Poisson()
    parameters = ("zero_odds",)


class ZeroInflatedNegativeBinomial(ZeroInflated):
    """Extra zeros among negative binomial counts."""

    name = "zero_inflated_negative_binomial"
    plain = NegativeBinomial()
    parameters = (*plain.parameters, "zero_odds")
    has_noise = True
    extra_variance = plain.extra_variance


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
