"""The observations of any family as a random variable, with missing cells and censored counts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pytensor.gradient import disconnected_grad
from scipy import sparse

from wombling_pymc import layout
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._fit.observations import Observations
from wombling_pymc._gaussian.pilot import PilotFit
from wombling_pymc._util.typing import Floats, Tensor, TensorLike
from wombling_pymc.distributions.base import WholeRV

WIDEST_RANGE = 10_000
"""The most terms that the likelihood of one censored count may have."""


@dataclass(frozen=True, eq=False, repr=False)
class ModelParts:
    """What a model is made of, beside the record of its terms. Its copies share it.

    Attributes
    ----------
    designs : list of ndarray
        For each outcome, a column of ones and its centred covariates, over the cells.
    incidences : dict
        For each field that enters linearly, the matrix from its entries to the observations.
    """

    data: Observations
    designs: list[Floats]
    pilot: PilotFit
    incidences: dict[str, sparse.csr_array]


class ObservedRV(WholeRV):
    """Its parameters are the linear predictor of all cells, and the family's for each outcome.

    A value has the shape of the predictor, or lists the cells with data if some have none. Its
    log density has a term for each.
    """

    parts: ModelParts

    def arranged(self, predictor: Any, *parameters: Any) -> tuple[Any, Floats, dict[str, Any]]:
        """The predictor, the exposure and the family's parameters, laid out like a value."""
        data = self.parts.data
        _, p, periods = data.shape
        if len(data) < np.prod(data.shape):
            predictor = predictor.ravel()[data.place * p * periods + data.panel]
            parameters = tuple(each[data.outcome] if each.ndim else each for each in parameters)
        elif periods > 1:
            parameters = tuple(each[:, None] if each.ndim else each for each in parameters)
        own = dict(zip(data.family.parameters, parameters, strict=True))
        return predictor, data.exposure.reshape(self.shape), own

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        predictor, exposure, own = self.arranged(*map(np.asarray, parameters))
        return replace(self.parts.data, exposure=exposure).simulate(predictor, own, rng)


def observe(
    parts: ModelParts, predictor: Tensor, own: dict[str, Tensor], dims: tuple[str, ...]
) -> None:
    """Add the observed variable over these `dims`. Nothing is imputed in cells without data."""
    model = pm.modelcontext(None)
    data = parts.data
    _Censoring(data.low, data.high)  # refuses a range that is too wide
    shape = tuple(len(model.coords[dim]) for dim in dims)
    inputs = [predictor, *(own[name] for name in data.family.parameters)]
    dtype = "int64" if data.family.is_count else "float64"
    rv = ObservedRV.variable(type(data.family).__name__, shape, *inputs, dtype=dtype, parts=parts)
    values = data.low.reshape(shape).astype(dtype)
    model.register_rv(rv, layout.OBSERVED, observed=values, dims=dims)


def parts_of(model: pm.Model) -> ModelParts | None:
    """With the values that the model observes now. None unless `ArealModel` has built it."""
    observed = model.named_vars.get(layout.OBSERVED)
    if observed not in model.observed_RVs or not isinstance(observed.owner.op, ObservedRV):
        return None
    parts = observed.owner.op.parts
    (values,) = evaluate([model.rvs_to_values[observed]])
    return replace(parts, data=parts.data.with_values(np.ravel(values)))


def predictor_of(model: pm.Model) -> Tensor:
    """The linear predictor of a model that has `ModelParts`."""
    return model[layout.OBSERVED].owner.inputs[2]


def intercept_of(model: pm.Model) -> Tensor | None:
    """The intercept at the covariates' means, which is what its prior is for."""
    return model.named_vars.get(layout.CENTRED_INTERCEPT, model.named_vars.get(layout.INTERCEPT))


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


@_logprob.register(ObservedRV)
def _log_likelihood(op: ObservedRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    data = op.parts.data
    predictor, exposure, own = op.arranged(*inputs[2:])

    def log_density(y: TensorLike, *given: Any) -> Tensor:
        parameters = dict(zip(own, given[2:], strict=True))
        return data.family.log_density(
            pt, pt.as_tensor(y).astype("float64"), *given[:2], **parameters
        )

    given = predictor, pt.as_tensor(exposure), *own.values()
    exact = log_density(values[0], *given)
    censoring = _Censoring(data.low, data.high)
    if not len(cells := censoring.cells):
        return exact
    censored = [(parameter + np.zeros(op.shape)).ravel()[cells] for parameter in given]
    terms = log_density(censoring.counts, *censored) + censoring.padding
    peak = disconnected_grad(terms.max(axis=0))
    mass = peak + pt.log(pt.exp(terms - peak).sum(axis=0))
    if len(above := np.flatnonzero(censoring.is_open)):
        mass = mass[above].set(pt.log1mexp(mass[above]))
    return exact.ravel()[cells].set(mass).reshape(op.shape)
