"""One comparison across a map's borders, and the evidence on it, worked out as a rule needs it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wombling_pymc._fit import monte_carlo
from wombling_pymc._fit.panels import Outcomes
from wombling_pymc._util.typing import Bools, Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.models._registry import spec_of
from wombling_pymc.posterior._boundaries import contrasts, evidence, noise, own_data
from wombling_pymc.posterior._boundaries.contrasts import Contrasts


@dataclass(frozen=True)
class Question:
    """Do the sides differ in `on`? Evidence has the axes of `monte_carlo.with_doubt`.

    `source` has the draws of the differences, `blv` their size, and `direction` their medians.
    """

    fit: Fit
    areas: Areas
    on: str
    outcome: Outcomes
    source: Contrasts
    blv: Floats
    direction: Floats

    @cached_property
    def tested(self) -> Contrasts:
        """The differences on the scale that suits a test."""
        return contrasts.for_testing(self.fit, self.source, self.on)

    @property
    def centred(self) -> Contrasts:
        """The differences on a scale where zero stands for no boundary."""
        return self.source if self.source.has_sign else self.tested

    @cached_property
    def has_data(self) -> Bools:
        """By border and result."""
        return own_data.borders_with_data(self.fit, self.on, self.source)

    @cached_property
    def cut_probability(self) -> Floats:
        """That smoothing stops at the border."""
        cuts = contrasts.cuts(self.fit, self.areas, self.outcome, self.source.combine)
        return evidence.cut_probability(cuts)

    @cached_property
    def lean(self) -> Floats | None:
        """The one-sided p-value of the border's own observations, if they can be tested."""
        return own_data.lean(self.fit, self.areas, self.on, self.source, self.direction)

    @property
    def tail_area(self) -> Floats:
        """The two-sided p-value of the difference."""
        return evidence.tail_area(self.tested) if self._by_counts is None else self._by_counts

    @property
    def must_pass_alone(self) -> bool:
        """Whether each border's observations have to pass the rule on their own.

        A smooth surface spreads a step over nearby borders, and a field can take noise for signal.
        """
        return spec_of(self.fit).surface is not None or noise.is_guessed(self.fit)

    @property
    def rests_on_data(self) -> bool:
        """Whether the observations themselves take part in the test."""
        return self.lean is not None or self._by_counts is not None

    @cached_property
    def _by_counts(self) -> Floats | None:
        """The p-values of a model that has its own test."""
        if (test := contrasts.scale_of(self.fit, self.on).tail_area) is None:
            return None
        source = self.source
        stored = Contrasts(source.values, np.arange(source.values.shape[2]), None, source.panels)
        means = stored.map(lambda chunk: monte_carlo.by_batch(monte_carlo.mean, chunk))
        found = test(self.fit, monte_carlo.with_doubt(means[:, 0]))
        return None if found is None else found[:, source.left, None]
