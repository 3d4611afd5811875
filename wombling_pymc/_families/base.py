"""What a family must say, and what all families of counts share.

A family serves both the model and the summaries of its fits, which run without PyMC. So it imports
none: its methods are handed `xp`, which is `NUMPY` or ``pytensor.tensor``, and `pm` itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from wombling_pymc._design import columns
from wombling_pymc._design.cells import Rows
from wombling_pymc._util import doubts
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats

NUMPY = SimpleNamespace(
    exp=np.exp,
    log=np.log,
    where=np.where,
    gammaln=special.gammaln,
    sigmoid=special.expit,
    softplus=lambda x: -special.log_expit(-x),
)

COMPETING_VARIANCES = {"draws": 2000, "target_accept": 0.9}
"""The sampler's settings where two parts of a model explain the same variance, and mix slowly."""

_TINY = 1e-100  # stands in for a zero that would be divided by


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
    parameters : tuple of str
        The names of its own positive parameters, which its methods take as keywords.
    settings : dict
        What it asks of the sampler.
    has_noise : bool
        Whether one of them does the work of an independent effect in each area.
    extra_variance : float
        A typical value of the variance that it adds to the predictor, for the pilot fit.
    plain : Family or None
        The family that it adds a lump of zeros to, if it does.
    """

    name: ClassVar[str]
    kind: ClassVar[str] = "continuous values"
    is_count: ClassVar[bool] = False
    takes_expected: ClassVar[bool] = False
    parameters: ClassVar[tuple[str, ...]] = ()
    has_noise: ClassVar[bool] = False
    settings: ClassVar[Mapping[str, Any]] = {}
    extra_variance: ClassVar[float] = 0.0
    plain: "Family | None" = None

    @abstractmethod
    def read(self, areas: Rows, outcome: str, expected: str | None) -> tuple[Floats, ...]:
        """The least and the most that each value can be (NaN if missing), and its exposure."""

    @abstractmethod
    def log_density(self, xp: Any, y: Any, predictor: Any, exposure: Any, **own: Any) -> Any:
        """Of an exact observation."""

    @abstractmethod
    def variance(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        """Of an observation."""

    @abstractmethod
    def distribution(self, pm: Any, predictor: Any, exposure: Any, size: Any, **own: Any) -> Any:
        """A ``.dist()`` to draw observations from."""

    def add_parameters(self, pm: Any, builder: Any) -> dict[str, Any]:
        """Give a model's `ModelBuilder` this family's `parameters`, and return them by name."""
        return {}

    def mean(self, xp: Any, predictor: Any, exposure: Any) -> Any:
        """Of an observation, but for any extra zeros."""
        return predictor

    def expectation(self, predictor: Floats, exposure: Floats, **own: Any) -> Floats:
        """The mean of an observation, with any extra zeros."""
        return self.mean(NUMPY, predictor, exposure)

    def from_plain(self, xp: Any, log_probability: Any, least: Any, **own: Any) -> Any:
        """The log probability of a range from `least` up, given that under the `plain` family."""
        return log_probability

    def in_scipy(self, stats: Any, predictor: Floats, exposure: Floats, **own: Any) -> Any:
        """The frozen distribution, for predictions and the probability of a censored count."""
        raise NotImplementedError(f"The {self.name} family cannot predict observations.")

    def to_risk(self, xp: Any, predictor: Any, baseline: Any) -> Any:
        """What a fit reports as ``relative_risk``."""
        return predictor

    def to_predictor(self, risk: Floats, baseline: Floats) -> Floats:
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

    def linearise(self, values: Floats, predictor: Floats, exposure: Floats) -> tuple[Floats, ...]:
        """The pseudo-observations and weights of iteratively reweighted least squares."""
        return values, exposure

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

    def read(self, areas: Rows, outcome: str, expected: str | None) -> tuple[Floats, ...]:
        low, high = columns.count_bounds(areas, outcome)
        if (huge := low >= 2**31).any():
            raise ValueError(
                f'"{outcome}" has counts above two billion, which PyMC cannot hold: '
                f'{listing(areas.ids[huge])}. Model their log ratio with family="gaussian".'
            )
        exposure = self.read_exposure(areas, outcome, expected, low, high)
        return low, np.minimum(high, self.most(exposure)), exposure

    def read_exposure(
        self, areas: Rows, outcome: str, expected: str | None, low: Floats, high: Floats
    ) -> Floats:
        """The expected counts."""
        if expected is None:
            raise ValueError(
                f'"{outcome}" has no expected counts, so large areas would look risky. Give '
                "expected=; wp.expected_counts computes them from populations. If all areas are of "
                "one size, give a column that holds the mean count."
            )
        exposure = columns.check_expected(areas, outcome, expected, low)
        doubts.check_scale(outcome, expected, low, high, exposure)
        return exposure

    def mean(self, xp: Any, predictor: Any, exposure: Any) -> Any:
        return exposure * xp.exp(predictor)

    def slope(self, predictor: Floats, exposure: Floats) -> Floats:
        """The derivative of the mean."""
        return self.mean(NUMPY, predictor, exposure)

    def to_risk(self, xp: Any, predictor: Any, baseline: Any) -> Any:
        return xp.exp(predictor)

    def to_predictor(self, risk: Floats, baseline: Floats) -> Floats:
        return np.log(risk)

    def unit(self, values: Floats) -> float:
        return 1.0

    def typical(self, low: Floats, high: Floats, exposure: Floats) -> Floats:
        return low + censored_width(low, high) / 2

    def overall(self, values: Floats, exposure: Floats) -> float:
        rate = (values.sum() + 0.5) / (exposure.sum() + 1e-9)  # finite even without a case
        return float(self.to_predictor(np.array(rate), np.ones(())))

    def linearise(self, values: Floats, predictor: Floats, exposure: Floats) -> tuple[Floats, ...]:
        slope = self.slope(predictor, exposure)
        residual = values - self.mean(NUMPY, predictor, exposure)
        return predictor + residual / np.maximum(slope, _TINY), slope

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


def censored_width(low: Floats, high: Floats) -> Floats:
    """The width of each count's range. An open one is taken to end at about twice its start."""
    return np.where(np.isinf(high), low + 1, high - low)
