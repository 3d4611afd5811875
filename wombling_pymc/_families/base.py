"""What a family must say, and what all families of counts share.

A family serves both the model and the summaries of its fits, which run without PyMC. So it imports
none: its methods are handed `xp`, which is `NUMPY` or ``pytensor.tensor``.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from wombling_pymc._util.typing import Floats

NUMPY = SimpleNamespace(
    exp=np.exp,
    log=np.log,
    where=np.where,
    minimum=np.minimum,
    gammaln=special.gammaln,
    sigmoid=special.expit,
    softplus=lambda x: -special.log_expit(-x),
)

COMPETING_VARIANCES = {"draws": 2000, "target_accept": 0.9}
"""The sampler's settings where two parts of a model explain the same variance, and mix slowly."""

_TINY = 1e-100  # stands in for a zero that would be divided by


class Parameter(NamedTuple):
    """A positive parameter of a family, with a lognormal prior.

    Without a `log_sd` it is a precision, with the prior that those of the fields have. The pilot
    fit holds it `in_pilot`, and allows for any variance that it adds by itself.
    """

    in_pilot: float
    median: float = 1.0
    log_sd: float | None = None


class Side(NamedTuple):
    """The observations on one side of some borders, and their moments if there is no boundary.

    `low` and `high` are the value twice, or the ends of a censored count. Where a border has no
    data the variance is infinite.
    """

    low: Floats
    high: Floats
    mean: Floats
    variance: Floats


class Family(ABC):
    """The distribution of an outcome, given its linear predictor and its exposure.

    Attributes
    ----------
    kind : str
        What it observes. Only fits of the same kind can be compared.
    parameters : dict of str to Parameter
        Its own parameters, which its methods take as keywords.
    settings : dict
        What it asks of the sampler.
    has_noise : bool
        Whether one of them does the work of an independent effect in each area.
    plain : Family or None
        The family that it adds a lump of zeros to, if it does.
    """

    name: ClassVar[str]
    kind: ClassVar[str] = "continuous values"
    is_count: ClassVar[bool] = False
    takes_expected: ClassVar[bool] = False
    parameters: ClassVar[Mapping[str, Parameter]] = {}
    has_noise: ClassVar[bool] = False
    settings: ClassVar[Mapping[str, Any]] = {}
    plain: "Family | None" = None

    @abstractmethod
    def log_density(self, xp: Any, y: Any, predictor: Any, exposure: Any, **own: Any) -> Any:
        """Of an exact observation."""

    @abstractmethod
    def variance(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        """Of an observation."""

    @abstractmethod
    def in_scipy(self, stats: Any, predictor: Floats, exposure: Floats, **own: Any) -> Any:
        """The frozen distribution, for draws and for the probability of a censored count."""

    def reported(self, **own: Any) -> dict[str, Any]:
        """What else a fit records of its parameters, by name."""
        return {}

    def noise(self, **own: Any) -> Any:
        """The factor on the variance of every observation, if a parameter sets one."""
        return None

    def extra_variance(self, **own: Any) -> Any:
        """The variance that a parameter adds to the predictor, if one does."""
        return None

    def mean(self, xp: Any, predictor: Any, exposure: Any) -> Any:
        """Of an observation, but for any extra zeros."""
        return predictor

    def expectation(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        """The mean of an observation, with any extra zeros."""
        return self.mean(NUMPY, predictor, exposure)

    def from_plain(self, xp: Any, log_probability: Any, least: Any, **own: Any) -> Any:
        """The log probability of a range from `least` up, given that under the `plain` family."""
        return log_probability

    def as_trials(
        self, y: Floats, predictor: Floats, exposure: Floats, **own: Any
    ) -> tuple[Floats, Floats | float] | None:
        """If the likelihood is a binomial's: the trials times the odds, and one over the trials.

        LOO then takes a compiled route.
        """
        return None

    def to_risk(self, xp: Any, predictor: Any, baseline: Any) -> Any:
        """What a fit reports as ``relative_risk``."""
        return predictor

    def to_predictor(self, xp: Any, risk: Any, baseline: Any) -> Any:
        """The inverse of `to_risk`."""
        return risk

    def baseline(self, values: Floats, exposure: Floats) -> Floats | None:
        """For each outcome, what the risk is relative to, if the exposure does not say."""
        return None

    def most(self, exposure: Floats) -> Floats:
        """The largest possible observation."""
        return np.full(np.shape(exposure), np.inf)

    def unit(self, values: Floats) -> float:
        """The scale of the predictor, to which the default priors adapt."""
        return float(values.std())

    def typical(self, low: Floats, high: Floats, exposure: Floats) -> Floats:
        """A value for each observation, censored or not, for the pilot fit."""
        return low

    def overall(self, values: Floats, exposure: Floats) -> float:
        """The one predictor that suits the whole map."""
        return float(np.average(values, weights=exposure))

    def lean(self, first: Side, second: Side, pooled: tuple[int, ...]) -> Floats:
        """The one-sided p-value of the `first` side's excess, with the axes `pooled` taken as one.

        For measurements it is a z-test.
        """
        weight = 1 / (first.variance + second.variance)
        excess = (first.low - first.mean) - (second.low - second.mean)
        total, information = (x.sum(pooled, keepdims=True) for x in (weight * excess, weight))
        return special.ndtr(-total / np.sqrt(np.maximum(information, _TINY)))


class CountFamily(Family):
    """Counts, which may be censored. By default their mean is exposure times exp(predictor)."""

    kind = "counts"
    is_count = True
    takes_expected = True

    def mean(self, xp: Any, predictor: Any, exposure: Any) -> Any:
        return exposure * xp.exp(predictor)

    def to_risk(self, xp: Any, predictor: Any, baseline: Any) -> Any:
        return xp.exp(predictor)

    def to_predictor(self, xp: Any, risk: Any, baseline: Any) -> Any:
        return xp.log(risk)

    def unit(self, values: Floats) -> float:
        return 1.0

    def typical(self, low: Floats, high: Floats, exposure: Floats) -> Floats:
        # An open range is taken to end at about twice its start.
        return low + np.where(np.isinf(high), low + 1, high - low) / 2

    def overall(self, values: Floats, exposure: Floats) -> float:
        rate = (values.sum() + 0.5) / (exposure.sum() + 1e-9)  # finite even without a case
        return float(self.to_predictor(NUMPY, np.array(rate), 1.0))

    def lean(self, first: Side, second: Side, pooled: tuple[int, ...]) -> Floats:
        """The exact mid-p value of two Poisson counts: given their total, the first is binomial.

        Other counts are scaled to have a Poisson's variance. A censored count takes the value in
        its range that agrees best with the other side.
        """
        ratio = np.ones(())
        ratios = []
        for side in (second, first, second):
            mean = np.maximum(side.mean, _TINY)
            ratios.append(ratio := np.clip(ratio, side.low / mean, side.high / mean))

        def scaled(side: Side, ratio: Floats | float) -> Floats:
            count = ratio * side.mean * side.mean / np.maximum(side.variance, _TINY)
            return np.maximum(count.sum(pooled, keepdims=True), _TINY)

        a, b = scaled(first, ratios[1]), scaled(second, ratios[2])
        share = 1 / (1 + scaled(second, 1.0) / scaled(first, 1.0))
        return (special.betainc(a, b + 1, share) + special.betainc(a + 1, b, share)) / 2
