"""Complete draws of the hyperparameters with fields, coefficients and all that follows."""

from dataclasses import dataclass
from threading import Lock

import numpy as np
from scipy import sparse

from wombling_pymc._util.typing import Floats, Ints, Tensor
from wombling_pymc.sampling._engine.program import Key
from wombling_pymc.sampling._laplace.conditional import Moments
from wombling_pymc.sampling._laplace.evidence import Explored
from wombling_pymc.sampling._laplace.latent import LatentModel
from wombling_pymc.sampling.memory import as_stored

_SKEWNESS = (-1.5, 0.3)
"""Beyond this a lognormal is no guide. On the right, the exponential would blow its tail up."""

_DOUBLE_PRECISION_LIMIT = 2**28  # bytes; an approximation earns less room than exact draws do


@dataclass(frozen=True)
class Chunk:
    """Some draws, and the Gaussian that was found at the `centre` of their hyperparameters."""

    rows: Ints
    centre: Floats
    moments: Moments
    rng: np.random.Generator


class Recorder:
    """Fills the `arrays` that a fit stores, a chunk at a time, from the model's own graph."""

    def __init__(self, latent: LatentModel, explored: Explored) -> None:
        self.arrays: dict[Key, np.ndarray] = {}
        self._latent = latent
        self._explored = explored
        self._lock = Lock()  # PyTensor's interpreter keeps state in its Ops

    def record(self, chunk: Chunk) -> int:
        """Make its draws, and return their number."""
        latent = self._latent
        theta = self._explored.theta[chunk.rows]
        x = chunk.moments.gaussian.noise(len(theta), chunk.rng)
        _skew(latent, chunk.moments, x)
        x += self._explored.slopes @ (theta - chunk.centre).T
        x += chunk.moments.x[:, None]
        effects, fields = _variables(latent, x)
        with self._lock:
            found = latent.parameters.draws(theta, effects, fields)
            if not self.arrays:  # the first chunk shows how much room all need
                self.arrays = _room(found, len(self._explored.theta))
        for key, values in found.items():
            self.arrays[key][0, chunk.rows] = values
        return len(theta)


def _room(some: dict[Key, Floats], count: int) -> dict[Key, np.ndarray]:
    draw = as_stored({key: x[0, ...] for key, x in some.items()}, count, _DOUBLE_PRECISION_LIMIT)
    return {key: np.empty((1, count, *x.shape), x.dtype) for key, x in draw.items()}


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


def _variables(model: LatentModel, x: Floats) -> tuple[Floats, dict[Tensor, Floats]]:
    """The regression's effects, and the fields as PyMC has them, with the draws first."""
    count = x.shape[1]
    *fields, effects = np.split(x, model.starts[1:])
    regression, effects = np.split(effects, [len(model.parameters.scales)])
    found = {}
    for (rv, prior), field in zip(model.fields.items(), fields, strict=True):
        own, effects = np.split(effects, [prior.columns.shape[1]])
        field = field + prior.columns @ own if len(own) else field
        found[rv] = np.ascontiguousarray(field.T).reshape(count, *rv.type.shape)
    return regression.T, found
