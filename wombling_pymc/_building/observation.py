"""Add the observations of any family to a model, with missing cells and censored counts."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.raise_op import CheckAndRaise

from wombling_pymc import layout
from wombling_pymc._building.data import ArealData
from wombling_pymc._families import Family
from wombling_pymc._util.typing import Floats, Ints, Tensor, TensorLike
from wombling_pymc.geography.periods import spelled

WIDEST_RANGE = 10_000
"""The most terms that the likelihood of one censored count may have."""

LARGEST_MEAN = 1e18
"""Beyond this a drawn count overflows a 64-bit integer."""


def observe(data: ArealData, predictor: Tensor, own: dict[str, Tensor], advice: str) -> None:
    """Add the observed variable. Cells without data are left out, so nothing is imputed.

    `predictor` is laid out as a field, and `own` has the family's parameters for each outcome.
    `advice` is the error for a draw whose counts would overflow.
    """
    family = data.family
    low, high, exposure = map(data.to_field, (data.low, data.high, data.exposure))
    parameters = list(own.values())
    dims = data.dims
    if not data.has_data.all():
        cells = np.nonzero(exposure)
        predictor = predictor.ravel()[np.flatnonzero(exposure)]
        parameters = [each[cells[1]] if each.ndim else each for each in parameters]
        low, high, exposure = low[cells], high[cells], exposure[cells]
        dims = _label(data, cells)
    elif data.periods:
        parameters = [each[:, None] if each.ndim else each for each in parameters]
    pm.CustomDist(
        layout.OBSERVED,
        *(predictor, exposure, *parameters),
        dist=partial(_distribution, family, advice),
        logp=partial(_log_likelihood, family, _Censoring(low, high)),
        observed=low.astype(np.int64) if family.is_count else low,
        dims=dims,
        class_name=type(family).__name__,
    )


def _label(data: ArealData, cells: tuple[Ints, ...]) -> tuple[str]:
    model = pm.modelcontext(None)
    labels: list[Any] = [model.coords[data.dim][place] for place in cells[0]]
    for dim, positions in zip(data.dims[1:], cells[1:], strict=True):
        names = list(map(spelled, model.coords[dim]))
        labels = [f"{label}: {names[k]}" for label, k in zip(labels, positions, strict=True)]
    model.add_coord(layout.OBSERVATION, labels)
    return (layout.OBSERVATION,)


def _distribution(
    family: Family, advice: str, predictor: Tensor, exposure: Tensor, *own_and_size: Tensor
) -> Tensor:
    *parameters, size = own_and_size
    if family.is_count:
        mean = family.mean(pt, predictor, exposure)
        predictor = CheckAndRaise(ValueError, advice)(predictor, pt.all(mean <= LARGEST_MEAN))
    own = dict(zip(family.parameters, parameters, strict=True))
    return family.distribution(pm, predictor, exposure, size, **own)


def _log_density(
    family: Family, y: TensorLike, predictor: Tensor, exposure: Tensor, *parameters: Tensor
) -> Tensor:
    """PyMC's own densities take the log of the exponential. Ours stay on the predictor's scale."""
    own = dict(zip(family.parameters, parameters, strict=True))
    return family.log_density(pt, pt.as_tensor(y).astype("float64"), predictor, exposure, **own)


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
        self.counts = np.minimum(counts, last)
        self.padding = np.where(counts > last, -1e300, 0.0)


def _log_likelihood(
    family: Family, censoring: _Censoring, y: Tensor, *parameters: Tensor
) -> Tensor:
    exact = _log_density(family, y, *parameters)
    if not len(censoring.cells):
        return exact
    cells = censoring.cells
    zeros = np.zeros(y.type.shape)
    censored = [(parameter + zeros).ravel()[cells] for parameter in parameters]
    terms = _log_density(family, censoring.counts, *censored) + censoring.padding
    peak = disconnected_grad(terms.max(axis=0))
    mass = peak + pt.log(pt.exp(terms - peak).sum(axis=0))
    if len(above := np.flatnonzero(censoring.is_open)):
        mass = mass[above].set(pt.log1mexp(mass[above]))
    return exact.ravel()[cells].set(mass).reshape(y.type.shape)
