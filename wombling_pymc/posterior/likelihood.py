"""The log likelihood of each observation, as a function of its linear predictor."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from scipy.special import expit, gammaln, log_expit, logit, logsumexp

from wombling_pymc import _compat, layout
from wombling_pymc._typing import Fit, Floats, Ints
from wombling_pymc.posterior import draws

_SPREADS = {
    "negative_binomial": layout.DISPERSION,
    "gaussian": layout.NOISE_SD,
    "edge": layout.EDGE_NOISE,
}
_TAIL_TERMS = 200


@dataclass(frozen=True)
class Observations:
    """The data of a fit, with one entry for each observation, in the order of the likelihood.

    The linear predictor is log(relative risk) for Poisson and negative binomial counts, the logit
    of the probability for binomial ones, the mean of a Gaussian outcome, and delta on a border.

    Attributes
    ----------
    family : str
        One of `layout.FAMILIES`.
    place, outcome : ndarray
        Positions along the fit's areas (borders, for the family "edge") and outcomes.
    low, high : ndarray
        The value twice, or the ends of a censored count.
    exposure : ndarray
        The expected count, the number at risk, or a border's weight.
    baseline : ndarray
        The binomial probability at a relative risk of 1.
    """

    family: str
    place: Ints
    outcome: Ints
    low: Floats
    high: Floats
    exposure: Floats
    baseline: Floats

    @classmethod
    def from_fit(cls, fit: Fit) -> Self:
        """Read the data that a model of areas or borders has stored."""
        draws.require_aligned(fit)
        family, constants = draws.family_of(fit), draws.constants_of(fit)
        if family is None or family == "point_process":
            raise ValueError(
                "This needs the counts and the family that the areal models store with a fit, and "
                "this fit has none. For a model of your own, use `waic` or ArviZ's `loo`."
            )
        if family == "edge":
            low = high = _cells(constants[layout.EDGE_OBSERVED])
            present = exposure = _cells(constants[layout.EDGE_WEIGHT])
        else:
            names = (layout.LOW, layout.HIGH, layout.EXPOSURE, layout.HAS_DATA)
            low, high, exposure, present = (_cells(constants[name]) for name in names)
        place, outcome = cells = np.nonzero(present)
        baseline = np.broadcast_to(np.asarray(constants.get(layout.BASELINE, 1.0)), low.shape)
        low, high = low[cells], high[cells]
        observed = _compat.groups(fit).get("observed_data", {}).get(layout.OBSERVED)
        if observed is not None and observed.size == low.size:
            # pm.observe changes a model's observations, but not the constants that describe them.
            values = _cells(observed).ravel()
            low, high = (np.where(high > low, ends, values) for ends in (low, high))
        return cls(family, place, outcome, low, high, exposure[cells], baseline[cells])

    def __len__(self) -> int:
        return len(self.place)

    def __getitem__(self, part: slice | Ints) -> Self:
        arrays = {name: value[part] for name, value in vars(self).items() if name != "family"}
        return replace(self, **arrays)

    def predictor(self, fit: Fit) -> Floats:
        """Draws of the linear predictor, with the axes (sample, observation)."""
        if self.family == "edge":
            stored = draws.variable(fit, layout.EDGE_DIFFERENCE, layout.BORDER)
        else:
            stored = draws.variable(fit, layout.RELATIVE_RISK, layout.AREA)
        values = draws.as_array(stored)[:, :, self.place, self.outcome]
        values = np.ascontiguousarray(values, dtype=np.float64).reshape(-1, len(self))
        if self.family == "binomial":  # rounding can carry the probability up to 1
            return logit(np.minimum(values * self.baseline, 1 - 1e-12))
        return values if self.family in ("gaussian", "edge") else np.log(values)

    def spread(self, fit: Fit) -> Floats | None:
        """Draws of the dispersion, noise sd or noise precision, shaped like the predictor's."""
        if self.family not in _SPREADS:
            return None
        name, posterior = _SPREADS[self.family], draws.posterior_of(fit)
        n_samples = posterior.sizes["chain"] * posterior.sizes["draw"]
        if name in posterior:
            values = posterior[name].transpose("chain", "draw", ...).to_numpy()
            values = values.reshape(n_samples, -1).astype(np.float64)
        else:  # fixed at a number
            values = np.tile(draws.constants_of(fit)[name].to_numpy(), (n_samples, 1))
        return values[:, np.minimum(self.outcome, values.shape[1] - 1)]

    def in_chunks(self, fit: Fit) -> Iterator[tuple[Self, Floats, Floats | None]]:
        """A few observations at a time, with the draws of their predictor and spread."""
        sizes = draws.posterior_of(fit).sizes
        for part in draws.chunks(len(self), sizes["chain"] * sizes["draw"]):
            some = self[part]
            yield some, some.predictor(fit), some.spread(fit)

    def log_density(self, predictor: Floats, spread: Floats | None = None) -> Floats:
        """The log likelihood, for arrays whose last axis runs over the observations."""
        spread = np.ones(len(self)) if spread is None else spread
        if self.family in ("gaussian", "edge"):
            sd = spread if self.family == "gaussian" else (self.exposure * spread) ** -0.5
            return -0.5 * ((self.low - predictor) / sd) ** 2 - np.log(np.sqrt(2 * np.pi) * sd)
        result = _log_mass(self.family, self.low, self.exposure, predictor, spread)
        if len(censored := np.flatnonzero(self.high > self.low)):
            predictor, spread = (a[..., censored] for a in np.broadcast_arrays(predictor, spread))
            result[..., censored] = self[censored]._log_interval(predictor, spread)
        return result

    def _log_interval(self, predictor: Floats, spread: Floats) -> Floats:
        """The log probability of a count from `low` to `high`."""
        from scipy import stats

        if self.family == "binomial":
            counts = stats.binom(self.exposure, expit(predictor))
        elif self.family == "poisson":
            counts = stats.poisson(self.exposure * np.exp(predictor))
        else:
            counts = stats.nbinom(spread, spread / (spread + self.exposure * np.exp(predictor)))
        # Subtract within the tail that the interval lies in, where nothing cancels.
        below = counts.cdf(self.low - 1)
        mass = np.where(
            below < 0.5,
            counts.cdf(self.high) - below,
            counts.sf(self.low - 1) - counts.sf(self.high),
        )
        result = np.log(np.maximum(mass, 1e-300))
        if (far := mass < 1e-280).any():
            result[far] = self[np.nonzero(far)[-1]]._log_far_tail(
                predictor[far], spread[far], rising=below[far] < 0.5
            )
        return result

    def _log_far_tail(self, predictor: Floats, spread: Floats, rising: draws.Array) -> Floats:
        """Where the probability underflows, add up the terms at the end nearest to the mean."""
        most = np.minimum(self.high, self.exposure) if self.family == "binomial" else self.high
        steps = np.arange(_TAIL_TERMS)[:, None]
        counts = np.where(rising, most - steps, self.low + steps)
        inside = (counts >= self.low) & (counts <= most)
        counts = np.where(inside, counts, self.low)
        terms = _log_mass(self.family, counts, self.exposure, predictor, spread)
        return logsumexp(np.where(inside, terms, -np.inf), axis=0)


def _log_mass(
    family: str, count: Floats, exposure: Floats, predictor: Floats, dispersion: Floats
) -> Floats:
    if family == "binomial":
        ways = gammaln(exposure + 1) - gammaln(count + 1) - gammaln(exposure - count + 1)
        return ways + count * predictor + exposure * log_expit(-predictor)
    with np.errstate(divide="ignore"):
        log_mean = np.maximum(np.log(exposure), -700) + predictor
    if family == "poisson":
        return count * log_mean - np.exp(log_mean) - gammaln(count + 1)
    odds = log_mean - np.log(dispersion)
    ways = gammaln(count + dispersion) - gammaln(dispersion) - gammaln(count + 1)
    return ways + count * log_expit(odds) + dispersion * log_expit(-odds)


def _cells(data: xr.DataArray) -> Floats:
    """Constant data with the axes (area or border, outcome)."""
    if layout.OUTCOME in data.dims:
        data = data.transpose(..., layout.OUTCOME)
    return data.to_numpy().astype(np.float64).reshape(len(data), -1)
