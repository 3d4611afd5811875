"""The likelihood of a Gaussian process's data, for DIC, WAIC and LOO."""

from collections.abc import Iterator
from math import ceil

import numpy as np
import pandas as pd

from wombling_pymc import layout
from wombling_pymc._covariance.site_covariance import Scales
from wombling_pymc._fit import draws
from wombling_pymc._fit.observations import Observations
from wombling_pymc._gaussian import quadrature
from wombling_pymc._gaussian.conditionals import Conditional
from wombling_pymc._util import compat
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.models._gaussian_process.site_fit import SiteFit

_DRAWS_FOR_DIC = 200  # the surface is integrated exactly, so few are needed


class _Counts(Observations):
    dim = layout.POINT

    def place_labels(self) -> draws.Array:
        return draws.as_text(draws.constants_of(self.fit)[layout.POINT].to_index())


class _Measured:
    """The pointwise log likelihood is that of each measurement given all the others."""

    kind = "continuous values"

    def __init__(self, fit: Fit) -> None:
        self.sites = SiteFit(fit)

    def pointwise(self) -> Iterator[Floats]:
        stored = compat.groups(self.sites.fit).get("log_likelihood", {}).get(layout.OBSERVED)
        if stored is not None and layout.POINT in stored.dims:
            return draws.in_columns(draws.with_sample_dims(stored))
        away, variance = _given_the_others(self.sites)
        return iter([_log_normal(away**2, variance)])

    def mean_and_plug_in(self) -> tuple[float, float]:
        """Given the surface, as for the areal models. Its moments follow from those of LOO."""
        rows = slice(None, None, ceil(self.sites.n_draws / _DRAWS_FOR_DIC))
        away, variance = _given_the_others(self.sites, rows)
        noise = self.sites.scales[rows, 2:] ** 2
        share = noise / variance  # of a measurement's surprise that is put down to its noise
        errors = share * away
        mean = _log_normal(errors**2 + noise * (1 - share), noise).mean(axis=0).sum()
        return mean, _log_normal(errors.mean(axis=0) ** 2, np.exp(np.log(noise).mean())).sum()

    def table(self) -> pd.DataFrame:
        labels = draws.as_text(self.sites.constants[layout.POINT].to_index())
        return pd.DataFrame({"low": self.sites.observed, "high": self.sites.observed}, labels)


def likelihood(fit: Fit) -> _Counts | _Measured:
    """The data of a fit."""
    return _Counts.from_fit(fit) if SiteFit(fit).family.is_count else _Measured(fit)


def left_out(fit: Fit) -> Floats:
    """Each observation's log likelihood with its own effect integrated out: (sample, site)."""
    data = likelihood(fit)
    if isinstance(data, _Measured):
        return np.hstack(list(data.pointwise()))
    away, variance = _given_the_others(SiteFit(fit))
    prior = Conditional(away[..., None], variance[..., None])
    return quadrature.integrate(data, None, *data.drawn(), prior)


def replicates(fit: Fit, seed: int | None) -> Floats:
    """Each observation drawn anew, given the others."""
    rng = np.random.default_rng(seed)
    data = likelihood(fit)
    sites = SiteFit(fit)
    away, variance = _given_the_others(sites)
    shift = rng.normal(-away, np.sqrt(variance))
    if isinstance(data, _Measured):
        return sites.observed + shift
    predictor, own = data.drawn()
    return data.simulate(predictor + shift, own, rng)


def _given_the_others(sites: SiteFit, rows: slice = slice(None)) -> Floats:
    """How far each residual lies from its conditional mean, and its variance, in these draws."""
    pairs = zip(sites.scales[rows], sites.residuals(rows), strict=True)
    found = [sites.covariance.whitener(Scales(*scales)).left_out(x) for scales, x in pairs]
    return np.swapaxes(found, 0, 1)


def _log_normal(squares: Floats, variance: Floats) -> Floats:
    return -(np.log(2 * np.pi * variance) + squares / variance) / 2
