"""Complete draws of the hyperparameters with fields, coefficients and all that follows."""

from collections.abc import Mapping, Sequence
from threading import Lock

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import vectorize_graph

from wombling_pymc import layout
from wombling_pymc._util.typing import Floats, Ints, Tensor
from wombling_pymc.sampling._engine.lowering import evaluate
from wombling_pymc.sampling._engine.program import Key
from wombling_pymc.sampling._laplace.conditional import Moments
from wombling_pymc.sampling._laplace.latent import LatentModel

_SPREAD = 0.12
"""Of the hyperparameters that share a Gaussian: a log precision's, which moves an sd by 6%."""

_MOST_GROUPS = 64

_SKEWNESS = (-1.5, 0.3)
"""Beyond this a lognormal is no guide. On the right, the exponential would blow its tail up."""


def groups(theta: Floats) -> list[Ints]:
    """Gather the draws, by halving the most scattered group until all are tight."""

    def scatter(rows: Ints) -> float:
        return len(rows) * theta[rows].var(axis=0).max(initial=0)

    found = [np.arange(len(theta))]
    while len(found) < _MOST_GROUPS and sum(map(scatter, found)) > len(theta) * _SPREAD**2:
        found.sort(key=scatter)
        rows = found.pop()
        values = theta[rows, theta[rows].var(axis=0).argmax()]
        found += [rows[values < values.mean()], rows[values >= values.mean()]]
    return found


class Recorder:
    """Works out what a fit stores, for many draws at a time, from the model's own graph."""

    def __init__(self, latent: LatentModel) -> None:
        self.latent = latent
        model = latent.model
        self._names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
        values = [model.rvs_to_values[rv] for rv in latent.hyper]
        self._natural = _Batched(values, latent.natural)
        own = [model[name] for name in latent.data.family.parameters]
        wanted = [latent.predictor, *own, *model.free_RVs, *model.deterministics]
        self._graph = _Batched(model.free_RVs, wanted)
        self._observed = latent.shape_of(model[layout.OBSERVED])
        self._lock = Lock()  # PyTensor's interpreter keeps state in its Ops

    def record(
        self, theta: Floats, moments: Moments, shifts: Floats, rng: np.random.Generator
    ) -> dict[Key, Floats]:
        """For rows of hyperparameters, which move the Gaussian's mean by the columns `shifts`."""
        latent = self.latent
        count = len(theta)
        x = moments.gaussian.noise(count, rng)
        _skew(latent, moments, x)
        x += shifts
        x += moments.x[:, None]
        known = _variables(latent, x)
        with self._lock:
            known |= dict(zip(latent.hyper, self._natural(latent.split(theta), count), strict=True))
            predictor, *values = self._graph(known, count)
        names = latent.data.family.parameters
        own = {
            name: value.reshape(count, -1)[:, latent.data.panel if value.ndim > 1 else [0]]
            for name, value in zip(names, values, strict=False)
        }
        predictor = predictor.reshape(count, -1).take(latent.cells, axis=1)
        terms = latent.data.log_density(predictor, own).reshape(count, *self._observed)
        shown = zip(self._names, values[len(names) :], strict=True)
        found = {("posterior", name): value for name, value in shown}
        return found | {("log_likelihood", layout.OBSERVED): terms}


def _skew(latent: LatentModel, moments: Moments, noise: Floats) -> None:
    """Bend each predictor's normal noise into a lognormal with its true sd and skewness.

    The last field takes the change, less what would break its constraints.
    """
    skewness = moments.skewness.clip(*_SKEWNESS)
    # Invert skewness = t^3 + 3 t, where t is the lognormal's coefficient of variation.
    variation = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)
    variation = np.where(np.abs(variation) < 1e-6, 1e-6, variation)
    sigma = np.sign(variation) * np.sqrt(np.log1p(variation**2))

    normal = latent.to_cells(noise)[latent.cells]
    change = normal * (sigma / moments.sd)[:, None]
    change -= (sigma**2 / 2)[:, None]
    np.expm1(change, out=change)
    change *= (moments.true_sd / variation)[:, None]
    change -= normal

    field = noise[latent.n_sparse - latent.n_cells : latent.n_sparse]
    field[latent.cells] += change
    sums = list(latent.fields.values())[-1].zero_sums
    excess = sums[:, latent.cells] @ change
    field -= sums.T @ (excess / sums.sum(axis=1)[:, None])


def _variables(latent: LatentModel, x: Floats) -> dict[Tensor, Floats]:
    """The fields and coefficients as PyMC has them, with the draws first."""
    count = x.shape[1]
    *fields, effects = np.split(x, latent.n_cells * np.arange(1, len(latent.fields) + 1))
    regression, effects = np.split(effects, [len(latent.scales)])
    regression = regression / latent.scales[:, None]
    found = {}
    for rv in latent.linear:
        own, regression = np.split(regression, [int(np.prod(latent.shape_of(rv)))])
        found[rv] = own.T.reshape((count, *latent.shape_of(rv)))
    for (rv, prior), field in zip(latent.fields.items(), fields, strict=True):
        own, effects = np.split(effects, [prior.columns.shape[1]])
        field = field + prior.columns @ own if len(own) else field
        found[rv] = np.ascontiguousarray(field.T).reshape(count, *latent.shape)
    return found


class _Batched:
    """A graph that takes and gives arrays with a further first axis."""

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        self._inputs = {x: pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs}
        self._ranks = [output.ndim for output in outputs]
        self._outputs = vectorize_graph(list(outputs), self._inputs) if outputs else []

    def __call__(self, values: Mapping[Tensor, Floats], count: int) -> list[Floats]:
        found = evaluate(self._outputs, {self._inputs[x]: value for x, value in values.items()})
        return [
            np.broadcast_to(value, (count, *np.shape(value)[np.ndim(value) - rank :]))
            for value, rank in zip(found, self._ranks, strict=True)
        ]
