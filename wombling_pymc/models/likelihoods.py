"""The distributions of the outcomes, as functions of the linear predictor."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.raise_op import CheckAndRaise

from wombling_pymc import layout
from wombling_pymc._typing import Floats, Ints, Tensor
from wombling_pymc.models.data import Data

WIDEST_RANGE = 10_000
"""The most terms that the likelihood of one censored count may have."""

LARGEST_MEAN = 1e18
"""Beyond this a drawn count overflows a 64-bit integer."""


def observe(data: Data, predictor: Tensor, spread: Tensor | None, advice: str) -> None:
    """Add the observed variable. Cells without data are left out, so nothing is imputed.

    `predictor` is laid out as a field. `spread` is each outcome's dispersion or noise precision.
    `advice` is the error for a draw whose counts would overflow.
    """
    low, high, exposure = (data.public(rows) for rows in (data.low, data.high, data.exposure))
    spread, dims = np.ones(()) if spread is None else spread, data.dims
    if not data.has_data.all():
        cells = np.nonzero(exposure)
        predictor = predictor.ravel()[np.flatnonzero(exposure)]
        spread = spread[cells[1]] if spread.ndim else spread
        low, high, exposure, dims = low[cells], high[cells], exposure[cells], _label(data, cells)
    if not data.is_count:
        pm.Normal(layout.OBSERVED, predictor, (exposure * spread) ** -0.5, observed=low, dims=dims)
        return
    pm.CustomDist(
        layout.OBSERVED,
        *(predictor, exposure, spread),
        dist=partial(_counts, data.family, advice),
        logp=partial(_log_likelihood, data.family, _Censoring(low, high)),
        observed=low.astype(np.int64),
        dims=dims,
        class_name=data.family.title().replace("_", ""),
    )


def _label(data: Data, cells: tuple[Ints, ...]) -> tuple[str]:
    model = pm.modelcontext(None)
    labels: list[Any] = [model.coords[data.dim][place] for place in cells[0]]
    if data.listed:
        labels = [f"{label}: {data.names[k]}" for label, k in zip(labels, cells[1], strict=True)]
    model.add_coord(layout.OBSERVATION, labels)
    return (layout.OBSERVATION,)


def _counts(
    family: str, advice: str, predictor: Tensor, exposure: Tensor, spread: Tensor, size: Tensor
) -> Tensor:
    largest = np.inf if family == "binomial" else np.log(LARGEST_MEAN / exposure)
    predictor = CheckAndRaise(ValueError, advice)(predictor, pt.all(predictor <= largest))
    if family == "binomial":
        return pm.Binomial.dist(pt.round(exposure).astype("int64"), logit_p=predictor, size=size)
    if family == "poisson":
        return pm.Poisson.dist(exposure * pt.exp(predictor), size=size)
    return pm.NegativeBinomial.dist(mu=exposure * pt.exp(predictor), alpha=spread, size=size)


def _log_mass(
    family: str, y: Tensor, predictor: Tensor, exposure: Tensor, spread: Tensor
) -> Tensor:
    """PyMC's own densities take the log of the exponential. These stay on the predictor's scale."""
    y = pt.as_tensor(y).astype("float64")
    if family == "binomial":
        ways = pt.gammaln(exposure + 1) - pt.gammaln(y + 1) - pt.gammaln(exposure - y + 1)
        return ways + y * predictor - exposure * pt.softplus(predictor)
    if family == "poisson":
        constant = y * pt.log(exposure) - pt.gammaln(y + 1)
        return constant + y * predictor - exposure * pt.exp(predictor)
    odds = pt.log(exposure) + predictor - pt.log(spread)
    ways = pt.gammaln(y + spread) - pt.gammaln(spread) - pt.gammaln(y + 1)
    return ways + y * odds - (y + spread) * pt.softplus(odds)


class _Censoring:
    """The counts to add up for each censored cell: its range, or what lies below an open one."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self.cells = np.flatnonzero(high > low)
        low, high = low.ravel()[self.cells], high.ravel()[self.cells]
        self.is_open = np.isinf(high)
        first, last = np.where(self.is_open, 0, low), np.where(self.is_open, low - 1, high)
        if (widest := np.max(last - first, initial=0)) >= WIDEST_RANGE:
            raise ValueError(
                f"A censored count spans {widest:,.0f} values, and at most {WIDEST_RANGE:,} can be "
                "added up. Give a narrower range, or mark the count as missing."
            )
        counts = first + np.arange(widest + 1)[:, None]
        self.counts, self.padding = np.minimum(counts, last), np.where(counts > last, -1e300, 0.0)


def _log_likelihood(family: str, censoring: _Censoring, y: Tensor, *parameters: Tensor) -> Tensor:
    exact = _log_mass(family, y, *parameters)
    if not len(censoring.cells):
        return exact
    cells, zeros = censoring.cells, np.zeros(y.type.shape)
    censored = [(parameter + zeros).ravel()[cells] for parameter in parameters]
    terms = _log_mass(family, censoring.counts, *censored) + censoring.padding
    peak = disconnected_grad(terms.max(axis=0))
    mass = peak + pt.log(pt.exp(terms - peak).sum(axis=0))
    if len(above := np.flatnonzero(censoring.is_open)):
        mass = mass[above].set(pt.log1mexp(mass[above]))
    return exact.ravel()[cells].set(mass).reshape(y.type.shape)
