"""Read a factory's model as hyperparameters, a Gaussian vector, and a likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from scipy import sparse
from scipy.linalg import block_diag

from wombling_pymc import layout
from wombling_pymc._building import changes
from wombling_pymc._families import family_named
from wombling_pymc._fit.names import family_name
from wombling_pymc._fit.observations import Observations, Own
from wombling_pymc._linalg.multifrontal import Analysis
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Floats, Ints, Tensor
from wombling_pymc.distributions.sparse_prior import SparsePrior, sparse_prior
from wombling_pymc.models._registry import OWN, constants_in, spec_in, specs
from wombling_pymc.sampling._engine.lowering import evaluate
from wombling_pymc.sampling._engine.program import starting_values
from wombling_pymc.sampling.errors import ModelError

MOST_HYPERPARAMETERS = 15
"""As many as `miar` has for five outcomes. The work grows with their square."""

_JITTER = 1e-8
"""Added to an intrinsic field's diagonal, which is singular where a land mass has no data. It lies
far below the least eigenvalue of any map's Laplacian, and far above the rounding error."""

_REGRESSION = ("level", layout.INTERCEPT, layout.COEFFICIENTS)


@dataclass(frozen=True)
class Given:
    """What one value of the hyperparameters fixes.

    Attributes
    ----------
    log_weight : float
        Their log prior, plus the log of the factor before the Gaussian prior's exponential.
    matrix : sparse array
        The fields' prior precision, with its entries in the order of the model's `analysis`.
    mean, precision : ndarray
        Of each effect that has a column in the design.
    offset : ndarray
        The rest of the linear predictor.
    own : dict
        The family's parameters, for each observation.
    """

    log_weight: float
    matrix: sparse.coo_array
    mean: Floats
    precision: Floats
    offset: Floats
    own: Own


class LatentModel:
    """predictor = the sum of the fields + design @ effects + offset, in each cell.

    The latent vector x holds the flattened fields, and then the effects: the intercepts, the
    coefficients and the fields' levels. It satisfies ``constraints @ x = 0``. A coefficient whose
    prior is neither flat nor normal counts as a hyperparameter.
    """

    def __init__(self, model: pm.Model) -> None:
        _require_served(model)
        self.model = model
        found = {rv: sparse_prior(rv.owner.op, *rv.owner.inputs) for rv in model.free_RVs}
        self.fields = {rv: prior for rv, prior in found.items() if prior is not None}
        self.linear = [rv for rv in model.free_RVs if _is_linear(rv)]
        self.hyper = [rv for rv in model.free_RVs if rv not in [*self.fields, *self.linear]]
        self.shape = model[layout.HAS_DATA].data.shape
        self.n_cells = int(np.prod(self.shape))
        self.n_sparse = self.n_cells * len(self.fields)
        self.predictor = _predictor(model)
        self.data, self.cells = _observations(model)

        self._starts = starting_values(model, self.hyper, 0)
        self.start = np.concatenate([np.zeros(0), *map(np.ravel, self._starts)])
        self._require_few_and_smooth()
        self.natural = model.replace_rvs_by_values(self.hyper)
        self._log_prior = model.logp(self.hyper) if self.hyper else pt.zeros(())
        self._zeros = {rv: np.zeros(self.shape) for rv in self.fields}
        self._zeros |= {rv: np.zeros(self.shape_of(rv)) for rv in self.linear}

        regression = self._regression_columns()
        self.scales = np.sqrt((regression**2).mean(axis=0))  # so that units cost no precision
        priors = list(self.fields.values())
        self.design = np.hstack([regression / self.scales, *(prior.columns for prior in priors)])
        on_fields = sparse.block_diag([prior.sums for prior in priors])
        on_effects = block_diag(np.zeros((0, len(self.scales))), *(p.column_sums for p in priors))
        self.constraints = np.hstack([on_fields.toarray(), on_effects])
        self._patterns = [_Pattern(prior) for prior in priors]
        starts = self.n_cells * np.arange(len(priors))
        places = [p.places + start for p, start in zip(self._patterns, starts, strict=True)]
        self.rows, self.columns = np.hstack(places).astype(np.int32)

    def shape_of(self, rv: Tensor) -> tuple[int, ...]:
        """Of a variable that has dims."""
        dims = self.model.named_vars_to_dims.get(rv.name) or ()
        return tuple(len(self.model.coords[dim]) for dim in dims)

    @cached_property
    def analysis(self) -> Analysis:
        """The prior's entries, and then those of the data: each cell in each pair of fields."""
        cells = np.arange(self.n_sparse).reshape(len(self.fields), -1)
        rows, columns = (np.ravel(x) for x in np.broadcast_arrays(cells[:, None], cells))
        return Analysis(self.n_sparse, np.r_[self.rows, rows], np.r_[self.columns, columns])

    @cached_property
    def unit(self) -> Floats:
        """The scale of each observation's predictor."""
        return self.by_outcome(lambda data: data.family.unit(data.low))

    def by_outcome(self, summarise: Any) -> Floats:
        """For each observation, a summary of all those of its outcome."""
        outcomes = range(self.data.panel.max() + 1)
        found = [summarise(self.data[np.flatnonzero(self.data.panel == k)]) for k in outcomes]
        return np.array(found)[self.data.panel]

    def to_cells(self, x: Floats) -> Floats:
        """The predictor less its offset, for a latent vector or for a matrix of them."""
        fields = x[: self.n_sparse].reshape(len(self.fields), self.n_cells, *x.shape[1:])
        return fields.sum(axis=0) + self.design @ x[self.n_sparse :]

    def to_latent(self, slopes: Floats) -> Floats:
        """The gradient in x, given that in each observation's predictor."""
        cells = self.spread(slopes)
        return np.r_[np.tile(cells, len(self.fields)), cells @ self.design]

    def spread(self, values: Floats) -> Floats:
        """From the observations to all cells, with 0 in those without data."""
        return np.bincount(self.cells, values, self.n_cells)

    def split(self, theta: Floats) -> dict[Tensor, Floats]:
        """PyMC's unconstrained variables, from a vector of hyperparameters or from rows of them."""
        parts = np.split(theta, np.cumsum([start.size for start in self._starts]), axis=-1)
        return {
            self.model.rvs_to_values[rv]: part.reshape((*theta.shape[:-1], *start.shape))
            for rv, part, start in zip(self.hyper, parts, self._starts, strict=False)
        }

    def given(self, theta: Floats) -> Given:
        """Evaluate PyMC's graph at these hyperparameters, so that any prior of the user's holds."""
        log_prior, *natural = evaluate([self._log_prior, *self.natural], self.split(theta))
        known = dict(zip(self.hyper, natural, strict=True)) | self._zeros
        entries = []
        for prior, pattern in zip(self.fields.values(), self._patterns, strict=True):
            smooth, rough, log_scale = evaluate([prior.smooth, prior.rough, prior.log_scale], known)
            entries.append(pattern.values(smooth, rough))
            log_prior = log_prior + log_scale
        mean, precision = self._regression_prior(known)
        log_prior += np.log(precision[precision > 0]).sum() / 2
        precision = np.concatenate(
            [precision, *(f.column_precisions for f in self.fields.values())]
        )
        mean = np.r_[mean, np.zeros(len(precision) - len(mean))]
        names = self.data.family.parameters
        offset, *own = evaluate([self.predictor, *map(self.model.__getitem__, names)], known)
        each = {n: np.ravel(x)[self.data.panel] for n, x in zip(names, own, strict=True)}
        offset = offset.ravel()[self.cells]
        matrix = sparse.coo_array((np.concatenate(entries), (self.rows, self.columns)))
        return Given(float(log_prior), matrix, mean, precision, offset, each)

    def _regression_prior(self, known: dict[Tensor, Any]) -> tuple[Floats, Floats]:
        found: list[Any] = [np.zeros((2, 0))]
        for rv in self.linear:
            is_flat = isinstance(rv.owner.op, pm.Flat)
            pair = (0, np.inf) if is_flat else evaluate(rv.owner.op.dist_params(rv.owner), known)
            found.append([np.ravel(x + self._zeros[rv]) for x in pair])
        mean, sd = np.hstack(found) * self.scales
        return mean, sd**-2.0

    def _regression_columns(self) -> Floats:
        """The predictor is linear in the coefficients, so a step of 1 in each gives its column."""
        natural = evaluate(self.natural, self.split(self.start))
        known = dict(zip(self.hyper, natural, strict=True)) | self._zeros
        (base,) = evaluate([self.predictor], known)
        columns = [
            evaluate([self.predictor], known | {rv: step.reshape(self.shape_of(rv))})[0] - base
            for rv in self.linear
            for step in np.eye(self._zeros[rv].size)
        ]
        return np.reshape(columns, (len(columns), self.n_cells)).T

    def _require_few_and_smooth(self) -> None:
        if discrete := [rv.name for rv in self.hyper if not rv.dtype.startswith("float")]:
            raise _refusal(f"{listing(discrete)} is discrete")
        if len(self.start) > MOST_HYPERPARAMETERS:
            raise _refusal(
                f"it has {len(self.start)} hyperparameters "
                f"({listing(rv.name for rv in self.hyper)}), and at most {MOST_HYPERPARAMETERS} "
                "can be explored. Coefficients count too, unless their prior is flat or normal"
            )
        inputs = [x for rv in self.hyper for x in rv.owner.inputs]
        inputs += [x for rv in self.linear for x in rv.owner.inputs]
        if used := [rv.name for rv in {*self.linear, *self.fields} & set(ancestors(inputs))]:
            raise _refusal(f"another variable depends on {listing(sorted(used))}")


class _Pattern:
    """The `places` (row, column) of the entries of one field's precision matrix."""

    def __init__(self, prior: SparsePrior) -> None:
        structure = prior.structure
        n = structure.graph.n
        ties = sparse.coo_array(structure.graph.adjacency)
        diagonal = structure.smooth.diagonal() * (1 + _JITTER * structure.is_intrinsic)
        self._smooth = np.r_[diagonal, -ties.data]
        self._rough = np.r_[structure.base, np.zeros(ties.nnz)]
        self._within = np.nonzero(prior.coupled)
        areas = np.hstack([np.tile(np.arange(n), (2, 1)), ties.coords]).astype(np.int64)
        places = len(prior.coupled) * areas[:, :, None] + np.array(self._within)[:, None]
        self.places: Ints = places.reshape(2, -1)

    def values(self, smooth: Floats, rough: Floats) -> Floats:
        tied = np.outer(self._smooth, smooth[self._within])
        return (tied + np.outer(self._rough, rough[self._within])).ravel()


def _refusal(reason: str) -> ModelError:
    return ModelError(
        f'sampler="laplace" cannot fit this model: {reason}. Leave out sampler= to sample it.'
    )


def _require_served(model: pm.Model) -> None:
    spec = spec_in(constants_in(model))
    if not spec.is_latent_gaussian:
        served = [name for name, other in specs().items() if other.is_latent_gaussian]
        what = "a model of your own" if spec is OWN else spec.name
        raise _refusal(f"it is {what}, and the approximation serves {listing(sorted(served), 20)}")
    observed = [rv for rv in model.observed_RVs if rv.name != layout.OBSERVED]
    if added := [term.name for term in (*model.potentials, *observed)]:
        raise _refusal(f"it has been given the term {listing(added)}")
    if changes.is_changed(model):
        raise _refusal("its random effects, or what depends on them, have been changed")


def _is_linear(rv: Tensor) -> bool:
    return rv.name in _REGRESSION and isinstance(rv.owner.op, pm.Flat | pm.Normal)


def _predictor(model: pm.Model) -> Tensor:
    """The sum that the inverse link turns into the risk."""
    tensor = model[layout.RELATIVE_RISK]
    while tensor.owner.op != pt.add:
        tensor = tensor.owner.inputs[0]
    return tensor


def _observations(model: pm.Model) -> tuple[Observations, Ints]:
    """The data, with their outcomes as the panels, and the cell of each."""
    constants = constants_in(model)
    cells = np.flatnonzero(constants[layout.HAS_DATA])
    names = (layout.LOW, layout.HIGH, layout.EXPOSURE)
    low, high, exposure = (constants[name].ravel()[cells] for name in names)
    # pm.observe changes a model's observations, but not the constants that describe them.
    values = np.ravel(evaluate([model.rvs_to_values[model[layout.OBSERVED]]])[0])
    low, high = (np.where(high > low, ends, values) for ends in (low, high))
    place = np.unravel_index(cells, constants[layout.HAS_DATA].shape)
    outcome = place[1] if layout.OUTCOME in model.coords else np.zeros_like(cells)
    family = family_named(str(family_name(constants)))
    return Observations(family, place[0], outcome, low, high, exposure, np.ones(len(cells))), cells
