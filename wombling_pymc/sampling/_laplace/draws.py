"""Complete draws of the hyperparameters with fields, coefficients and all that follows."""

from threading import Lock

import numpy as np
from scipy import sparse

from wombling_pymc._compiler.interpreter import Batched
from wombling_pymc._util.typing import Floats, Ints, Tensor
from wombling_pymc.sampling._engine.program import Key
from wombling_pymc.sampling._laplace.conditional import Moments
from wombling_pymc.sampling._laplace.latent import LatentModel

_SKEWNESS = (-1.5, 0.3)
"""Beyond this a lognormal is no guide. On the right, the exponential would blow its tail up."""


class Recorder:
    """Works out what a fit stores, for many draws at a time, from the model's own graph."""

    def __init__(self, latent: LatentModel, theta: Floats) -> None:
        self.latent = latent
        model = latent.model
        self._names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
        self._hyper = latent.parameters.hyper_draws(theta)
        self._graph = Batched(model.free_RVs, [*model.free_RVs, *model.deterministics])
        self._lock = Lock()  # PyTensor's interpreter keeps state in its Ops

    def record(
        self, rows: Ints, moments: Moments, shifts: Floats, rng: np.random.Generator
    ) -> dict[Key, Floats]:
        """For some rows of `theta`, which move the Gaussian's mean by the columns `shifts`."""
        latent = self.latent
        count = len(rows)
        x = moments.gaussian.noise(count, rng)
        _skew(latent, moments, x)
        x += shifts
        x += moments.x[:, None]
        known = _variables(latent, x) | {rv: values[rows] for rv, values in self._hyper.items()}
        with self._lock:
            values = self._graph(known, count)
        return {("posterior", name): x for name, x in zip(self._names, values, strict=True)}


def _skew(model: LatentModel, moments: Moments, noise: Floats) -> None:
    """Bend each predictor's normal noise into a lognormal with its true sd and skewness.

    The last field with an effect for each observation takes the change, less what would break its
    constraints. Without such a field many observations share each effect, and it has little skew.
    """
    own = [k for k, incidence in enumerate(model.incidences) if _is_selection(incidence)]
    if not own:
        return
    skewness = moments.skewness.clip(*_SKEWNESS)
    # Invert skewness = t^3 + 3 t, where t is the lognormal's coefficient of variation.
    variation = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)
    variation = np.where(np.abs(variation) < 1e-6, 1e-6, variation)
    sigma = np.sign(variation) * np.sqrt(np.log1p(variation**2))

    normal = model.latent.predictor(noise)
    change = normal * (sigma / moments.sd)[:, None]
    change -= (sigma**2 / 2)[:, None]
    np.expm1(change, out=change)
    change *= (moments.true_sd / variation)[:, None]
    change -= normal

    incidence = model.incidences[own[-1]]
    field = noise[model.starts[own[-1]] : model.starts[own[-1] + 1]]
    cells = incidence.indices if len(change) < len(field) else slice(None)  # saves a copy
    field[cells] += change
    sums = list(model.fields.values())[own[-1]].zero_sums.toarray().astype(np.float64)
    field -= sums.T @ (sums[:, cells] @ change / sums.sum(axis=1)[:, None])


def _is_selection(incidence: sparse.csr_array) -> bool:
    """Whether each observation has an entry of the field to itself, in the same order."""
    one_each = incidence.nnz == incidence.shape[0] and np.all(incidence.data == 1)
    return bool(one_each and np.all(np.diff(incidence.indices) > 0))


def _variables(model: LatentModel, x: Floats) -> dict[Tensor, Floats]:
    """The fields and coefficients as PyMC has them, with the draws first."""
    count = x.shape[1]
    *fields, effects = np.split(x, model.starts[1:])
    regression, effects = np.split(effects, [len(model.parameters.scales)])
    found = model.parameters.linear_draws(regression.T)
    for (rv, prior), field in zip(model.fields.items(), fields, strict=True):
        own, effects = np.split(effects, [prior.columns.shape[1]])
        field = field + prior.columns @ own if len(own) else field
        found[rv] = np.ascontiguousarray(field.T).reshape(count, *rv.type.shape)
    return found
