"""The observations of a fit, and their log likelihood as a function of the linear predictor."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from wombling_pymc import layout
from wombling_pymc._families import NUMPY, Family, family_named
from wombling_pymc._fit import draws
from wombling_pymc._fit.names import family_name
from wombling_pymc._fit.panels import Panels, stacked, stacked_draws
from wombling_pymc._util import compat
from wombling_pymc._util.cores import in_threads
from wombling_pymc._util.typing import Bools, Fit, Floats, Ints

FamilyParameters: TypeAlias = Mapping[str, Floats]
"""Draws of a family's own parameters by name, each shaped like those of the predictor."""

_LARGEST_MEAN = 1e15
"""A count is drawn with at most this mean, since NumPy cannot simulate one near 1e19."""

_ALL = slice(None)
_ARRAYS = 4  # about so many are in use for each chunk of draws, and should fit in the cache
_TAIL_TERMS = 200  # so far out the terms fall fast, and later ones add nothing
_LONGEST_STEP = 5  # in units; a slope without a curvature would put its target infinitely far
_UNDERFLOW = 1e-280  # below this a difference of two probabilities loses its digits


class _Source(NamedTuple):
    """A fit's draws: as (sample, cell), and the family's parameters as (sample, panel)."""

    fitted: draws.Array
    own: FamilyParameters


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """The data of a fit, with one entry for each observation, in the order of the likelihood.

    Attributes
    ----------
    place, panel : ndarray
        Positions along the fit's areas (or borders) and its panels.
    low, high : ndarray
        The value twice, or the ends of a censored count.
    exposure : ndarray
        The expected count, the number at risk, or a weight.
    baseline : ndarray
        What the family's risk is relative to.
    shape : tuple of int
        The numbers of places, outcomes and periods.
    """

    family: Family
    place: Ints
    panel: Ints
    low: Floats
    high: Floats
    exposure: Floats
    baseline: Floats
    shape: tuple[int, int, int]
    fit: Any = None

    # The variable that holds the fitted values, and the dimension of the places.
    fitted = layout.RELATIVE_RISK
    dim = layout.AREA

    @classmethod
    def from_fit(cls, fit: Fit) -> Self:
        """Read the data that a model of areas has stored."""
        if (name := family_name(draws.constants_of(fit))) is None:
            raise ValueError(
                "This needs the counts and the family that the areal models store with a fit, and "
                "this fit has none. Build the model with wp.ArealModel, or use `waic`."
            )
        stored = (layout.LOW, layout.HIGH, layout.EXPOSURE, layout.HAS_DATA)
        return cls.read(fit, family_named(name), *stored)

    @classmethod
    def read(cls, fit: Fit, family: Family, *names: str) -> Self:
        """From the constants that hold low, high, the exposure, and 0 where there are no data."""
        draws.require_aligned(fit)
        constants = draws.constants_of(fit)
        low, high, exposure, present = (stacked(constants[n]).astype(np.float64) for n in names)
        cells = np.nonzero(present)
        baseline = stacked(0 * constants[names[0]] + constants.get(layout.BASELINE, 1.0))
        periods = constants[names[0]].sizes.get(layout.TIME, 1)
        shape = len(low), low.shape[1] // periods, periods
        low, high, exposure, baseline = (array[cells] for array in (low, high, exposure, baseline))
        data = cls(family, cells[0], cells[1], low, high, exposure, baseline, shape, fit)
        observed = compat.groups(fit).get("observed_data", {}).get(layout.OBSERVED)
        if observed is not None and layout.OBSERVATION in observed.dims and not draws.is_whole(fit):
            # The list of observations has not followed the selection, so the constants must serve.
            if not np.isin(data.low, observed).all():
                draws.require_whole(fit)
        elif observed is not None and observed.size == len(data):
            return data.with_values(stacked(observed).ravel())
        return data

    def __len__(self) -> int:
        return len(self.place)

    def __getitem__(self, part: slice | Ints) -> Self:
        names = "place", "panel", "low", "high", "exposure", "baseline"
        parts: dict[str, Any] = {name: getattr(self, name)[part] for name in names}
        return replace(self, **parts)

    @property
    def kind(self) -> str:
        """What was observed, in words."""
        return self.family.kind

    @property
    def outcome(self) -> Ints:
        """Each observation's position among the outcomes."""
        return self.panel // self.shape[2]

    @property
    def cell(self) -> Ints:
        """Its position among the places in all periods, period after period."""
        return self.panel % self.shape[2] * self.shape[0] + self.place

    @cached_property
    def units(self) -> Floats:
        """The scale of each outcome's linear predictor: 1, or the sd of a Gaussian outcome."""
        outcomes = range(self.shape[1])
        return np.array([self.family.unit(self.low[self.outcome == k]) for k in outcomes])

    def for_each(self, own: FamilyParameters) -> FamilyParameters:
        """Each observation's parameters, from one value of each outcome's."""
        return {name: np.ravel(values)[self.outcome] for name, values in own.items()}

    def on_cells(self, values: Any, empty: float = 0.0) -> Floats:
        """Turn the last axis, which runs over the observations, into (place, panel)."""
        places, outcomes, periods = self.shape
        cells = np.full((*np.shape(values)[:-1], places, outcomes * periods), empty)
        cells[..., self.place, self.panel] = values
        return cells

    def with_values(self, values: Floats) -> Self:
        """``pm.observe`` changes a model's observations, but not what describes them."""
        low, high = (np.where(self.high > self.low, x, values) for x in (self.low, self.high))
        return replace(self, low=low, high=high)

    def place_labels(self) -> draws.Array:
        """The places as text that does not depend on their order."""
        return draws.as_text(draws.fitted_ids(self.fit))

    def table(self) -> pd.DataFrame:
        """The ends of each observation, labelled by its place and panel."""
        labels = self.place_labels()[self.place]
        panels = Panels.of(draws.variable(self.fit, self.fitted, self.dim))
        for axis, values in panels.axes.items():
            if len(values) > 1:
                names = dict(zip(values, draws.as_text(pd.Index(values)), strict=True))
                labels += (
                    " " + panels.index.get_level_values(axis).map(names).to_numpy()[self.panel]
                )
        return pd.DataFrame({"low": self.low, "high": self.high}, labels)

    @property
    def n_samples(self) -> int:
        """Of the fit."""
        return len(self._source.fitted)

    def pointwise(self) -> Iterator[Floats]:
        """The log likelihood as (sample, observation), a few observations at a time."""
        return (some.log_density(predictor, own) for some, predictor, own in self.in_chunks())

    def mean_and_plug_in(self) -> tuple[float, float]:
        """The posterior mean of the log likelihood, and its value at the mean predictor."""

        def both(some: Self, predictor: Floats, own: FamilyParameters) -> list[Floats]:
            plug_in = some.log_density(predictor.mean(axis=0), geometric_means(own))
            return [some.log_density(predictor, own).mean(axis=0), plug_in]

        mean, plug_in = self.summary(both).sum(axis=1)
        return mean, plug_in

    def summary(self, of_chunk: Callable[[Self, Floats, FamilyParameters], Any]) -> Floats:
        """Some rows with an entry for each observation, from a function of each of `in_chunks`."""

        def work(part: slice) -> Any:
            return of_chunk(self[part], *self.drawn(part=part))

        return np.concatenate(in_threads(work, self._parts()), axis=1)

    def in_chunks(self) -> Iterator[tuple[Self, Floats, FamilyParameters]]:
        """A few observations at a time, with the draws of their predictor and parameters."""
        return ((self[part], *self.drawn(part=part)) for part in self._parts())

    def _parts(self) -> Iterator[slice]:
        return draws.chunks(len(self), _ARRAYS * self.n_samples)

    def drawn(self, rows: slice = _ALL, part: slice = _ALL) -> tuple[Floats, FamilyParameters]:
        """The predictor and the family's parameters, for some samples and observations."""
        fitted, own = self._source
        panel = self.panel[part]
        cells = self.place[part] * np.prod(self.shape[1:]) + panel
        risk = fitted[rows].take(cells, axis=1)
        predictor = self.family.to_predictor(NUMPY, risk, self.baseline[part])
        predictor = predictor.astype(np.float64, copy=False)
        return predictor, {name: values[rows].take(panel, axis=1) for name, values in own.items()}

    @cached_property
    def _source(self) -> _Source:
        fitted = draws.variable(self.fit, self.fitted, self.dim)
        count = fitted.sizes["chain"] * fitted.sizes["draw"]
        panels = fitted.isel({self.dim: 0})
        posterior = draws.posterior_of(self.fit)
        own = {}
        for name in self.family.parameters:
            values = posterior[name] if name in posterior else draws.constants_of(self.fit)[name]
            by_panel = panels.copy(data=values.variable.set_dims(panels.sizes).to_numpy())
            own[name] = stacked_draws(by_panel).reshape(count, -1).astype(np.float64)
        return _Source(np.ascontiguousarray(stacked_draws(fitted)).reshape(count, -1), own)

    def simulate(self, predictor: Floats, own: FamilyParameters, rng: Any) -> Floats:
        """New observations, in the shape of the predictor."""
        from scipy import stats

        if self.family.is_count:
            predictor = np.minimum(predictor, np.log(_LARGEST_MEAN / self.exposure.clip(1)))
        law = self.family.in_scipy(stats, predictor, self.exposure, **own)
        return law.rvs(predictor.shape, rng)

    def log_density(self, predictor: Floats, own: FamilyParameters) -> Floats:
        """The log likelihood, for arrays whose last axis runs over the observations."""
        result = self.family.log_density(NUMPY, self.low, predictor, self.exposure, **own)
        if len(censored := np.flatnonzero(self.high > self.low)):
            arrays = np.broadcast_arrays(predictor, *own.values())
            predictor, *values = (array[..., censored] for array in arrays)
            own = dict(zip(own, values, strict=True))
            result[..., censored] = self[censored]._log_interval(predictor, own)
        return result

    def linearise(self, at: Floats, own: FamilyParameters, step: Any) -> tuple[Floats, Floats]:
        """The log likelihood's slope and minus its curvature, over a `step` on either side.

        Where it curves upwards, it is taken to be straight.
        """
        below, here, above = self.log_density(np.array([at - step, at, at + step]), own)
        return (above - below) / (2 * step), np.maximum(2 * here - above - below, 0) / step**2

    def as_normal(self, at: Floats, own: FamilyParameters, step: Any) -> tuple[Floats, Floats]:
        """The mean and the precision of the normal observations that `linearise` suggests."""
        slope, weight = self.linearise(at, own, step)
        if self.family.is_count:
            weight = np.maximum(weight, np.abs(slope) / _LONGEST_STEP)
        return at + slope / np.maximum(weight, 1e-300), weight

    def _log_interval(self, predictor: Floats, own: FamilyParameters) -> Floats:
        """The log probability of a count from `low` to `high`."""
        from scipy import stats

        counts = self.family.in_scipy(stats, predictor, self.exposure, **own)
        # Subtract within the tail that the interval lies in, where nothing cancels.
        below = counts.cdf(self.low - 1)
        mass = np.where(
            below < 0.5,
            counts.cdf(self.high) - below,
            counts.sf(self.low - 1) - counts.sf(self.high),
        )
        result = np.log(np.maximum(mass, _UNDERFLOW))
        if (far := mass < _UNDERFLOW).any():
            result[far] = self[np.nonzero(far)[-1]]._log_far_tail(
                predictor[far], select(own, far), rising=below[far] < 0.5
            )
        return result

    def _log_far_tail(self, predictor: Floats, own: FamilyParameters, rising: Bools) -> Floats:
        """Where the probability underflows, add up the terms at the end nearest to the mean."""
        most = np.minimum(self.high, self.family.most(self.exposure))
        steps = np.arange(_TAIL_TERMS)[:, None]
        counts = np.where(rising, most - steps, self.low + steps)
        inside = (counts >= self.low) & (counts <= most)
        counts = np.where(inside, counts, self.low)
        terms = self.family.log_density(NUMPY, counts, predictor, self.exposure, **own)
        return logsumexp(np.where(inside, terms, -np.inf), axis=0)


def geometric_means(own: FamilyParameters) -> FamilyParameters:
    """Each parameter's plug-in value."""
    return {name: np.exp(np.log(values).mean(axis=0)) for name, values in own.items()}


def select(own: FamilyParameters, cells: Any) -> FamilyParameters:
    """Some cells of each parameter."""
    return {name: values[cells] for name, values in own.items()}
