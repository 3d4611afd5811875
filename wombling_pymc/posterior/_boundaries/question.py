"""One comparison across a map's borders, and the evidence on it, worked out as it is needed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._fit import draws, monte_carlo
from wombling_pymc._fit.draws import Array
from wombling_pymc._fit.gathering import Columns
from wombling_pymc._fit.panels import Outcomes, Panels, stacked_draws
from wombling_pymc._util.typing import Bools, Fit, Floats
from wombling_pymc.geography import Areas
from wombling_pymc.geography.sides import raw_sides, side_columns
from wombling_pymc.models._registry import spec_of
from wombling_pymc.posterior._boundaries import contrasts, evidence, noise, own_data
from wombling_pymc.posterior._boundaries.contrasts import Combine, Contrasts


@dataclass(frozen=True)
class Question:
    """Do the sides differ in `on`? `source` has the draws of the differences."""

    fit: Fit
    areas: Areas
    on: str
    outcome: Outcomes
    source: Contrasts

    @classmethod
    def of(
        cls,
        fit: Fit,
        areas: Areas,
        on: str | xr.DataArray | None,
        outcome: Outcomes = None,
        combine: Combine = None,
    ) -> Self:
        """From the arguments of `boundaries`."""
        fit, on = contrasts.wrap_user_draws(fit, on)
        return cls(fit, areas, on, outcome, contrasts.differences(fit, areas, on, outcome, combine))

    @property
    def least_cliff(self) -> float | Floats | None:
        """On a scale that has cliffs, the default threshold: one number, or one for each panel."""
        if (name := contrasts.scale_of(self.fit, self.on).least) is None:
            return None
        source = self.source
        least = np.ravel(draws.constants_of(self.fit)[name])
        least = least.repeat(source.values.shape[-1] // len(least))[source.panels.positions]
        if source.combine == "mean" and least.max() > 2 * least.min():
            raise ValueError(
                "These outcomes differ in their units or their spread, so the largest would rule "
                'their mean. Standardise them before fitting, or use combine="all".'
            )
        return float(least.mean()) if source.combine == "mean" or not np.ptp(least) else least

    @cached_property
    def log_ratios(self) -> Contrasts | None:
        """The differences as the logs of ratios, which have the same signs. None if not ratios."""
        source = self.source
        scale = contrasts.scale_of(self.fit, self.on)
        if scale.variable != layout.RELATIVE_RISK:
            is_of_predictor = scale.is_term or scale.least is not None
            return source if is_of_predictor and contrasts.is_ratio(self.fit) else None
        if scale.transform is np.log:
            return source
        least = source.values.min()
        if least < 0 or (least == 0 and not contrasts.is_ratio(self.fit)):
            return None

        def logs(risks: Array) -> Array:
            risks = risks.mean(axis=1, keepdims=True) if source.combine == "mean" else risks
            return np.log(np.maximum(risks, np.finfo(risks.dtype).tiny))  # vague risks underflow

        return replace(source, transform=logs)

    @cached_property
    def tested(self) -> Contrasts:
        """The differences on the scale where their posterior is nearest to a normal one.

        A model of the borders knows sizes only, so there each border is held against the average
        one, draw by draw.
        """
        if not self.source.has_sign:
            average = self.source.values.mean(axis=(2, 3)).reshape(-1)
            return replace(self.source, transform=lambda logs: logs - average)
        return (self.log_ratios if contrasts.is_ratio(self.fit) else None) or self.source

    @property
    def centred(self) -> Contrasts:
        """The differences on a scale where zero stands for no boundary."""
        return self.source if self.source.has_sign else self.tested

    @property
    def cuts(self) -> Contrasts:
        """The indicators of a cut, which may be common to all outcomes."""
        if not contrasts.has_cuts(self.fit):
            raise ValueError(
                "This model has no random edges, so no border is ever cut. Use another rule, or "
                'fit a model that has them. In one of your own, call them "cut".'
            )
        values = draws.variable(self.fit, layout.CUT, layout.BORDER)
        panels = Panels.of(values, self.outcome if layout.OUTCOME in values.dims else None)
        if layout.OUTCOME in values.dims:  # each outcome's cuts last through all its periods
            periods = draws.posterior_of(self.fit).sizes.get(layout.TIME, 1)
            panels = replace(panels, positions=panels.positions.repeat(periods))
        positions = draws.border_positions(self.fit, self.areas)
        return Contrasts(stacked_draws(values), positions, None, panels, None, self.source.combine)

    @cached_property
    def cut_probability(self) -> Floats:
        """That smoothing stops at the border."""
        cuts = self.cuts
        return evidence.probability(cuts, cuts.least_over_panels)

    @property
    def has_data(self) -> Bools:
        """By border and result, whether both sides have data."""
        source = self.source
        if source.right is None:
            return own_data.observed_borders(self.fit)[source.left, None]
        name = contrasts.scale_of(self.fit, self.on).variable
        known = own_data.areas_with_data(self.fit, draws.variable(self.fit, name, layout.AREA))
        both = (known[source.left] & known[source.right])[:, source.panels.positions]
        if source.combine == "mean":
            return both.any(axis=1, keepdims=True)
        return source.least_over_panels(both)

    def sides(self, mass: float) -> tuple[Columns, Floats]:
        """The columns ``higher`` to ``ratio_high``, and each panel's median of left less right.

        With ``combine="all"`` the columns are of the smallest gap, if all gaps have one direction.
        """
        if not self.source.has_sign:
            return self._raw_sides(), np.zeros((len(self.source.left), 1))
        ends = (self.log_ratios or self.source).intervals(mass)
        medians = ends[1]
        if self.source.combine == "all":
            smallest = np.take_along_axis(ends, np.abs(medians).argmin(axis=1)[None, :, None], 2)
            ends = np.where(np.ptp(np.sign(medians), axis=1)[:, None] > 0, np.nan, smallest)
        low, median, high = ends
        are_logs = self.log_ratios is not None
        return side_columns(self.areas, median, (low, high), are_logs=are_logs), medians

    def _raw_sides(self) -> Columns:
        """A model of the borders fits no risks, so the raw ratios must tell, if it has them."""
        raw = draws.constants_of(self.fit).get(layout.RAW_RATIO)
        ratios = np.full(len(self.areas), np.nan)
        if raw is not None:
            ratios = raw.to_numpy()[draws.area_positions(self.fit, self.areas)]
        return raw_sides(self.areas, ratios[:, None])

    def tests(self, direction: Floats) -> tuple[Columns, bool]:
        """The p-values for `rules.at_rate`, and whether the observations themselves take part.

        `direction` is positive where the model has the left side higher.
        """
        if (by_counts := self._by_counts()) is not None:
            return {"tail_area": by_counts}, True
        found = {"tail_area": evidence.tail_area(self.tested)}
        if (lean := own_data.lean(self.fit, self.areas, self.on, self.source, direction)) is None:
            return found, False
        found["lean"] = lean
        # A smooth surface spreads a step over nearby borders, and a field can take noise for
        # signal. Each border's observations then have to pass the rule on their own.
        if spec_of(self.fit).surface is not None or noise.is_guessed(self.fit):
            found["own_tail_area"] = np.minimum(2 * lean, 1)
        return found, True

    def _by_counts(self) -> Floats | None:
        """The p-values of a model of the borders that has its own test."""
        if (test := contrasts.scale_of(self.fit, self.on).tail_area) is None:
            return None
        source = self.source
        stored = Contrasts(source.values, np.arange(source.values.shape[2]), None, source.panels)
        means = stored.map(lambda chunk: monte_carlo.by_batch(monte_carlo.mean, chunk))
        found = test(self.fit, monte_carlo.with_doubt(means[:, 0]))
        return None if found is None else found[:, source.left, None]
