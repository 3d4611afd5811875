"""Read a factory's model as hyperparameters, a Gaussian vector, and a likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from scipy import sparse
from scipy.linalg import block_diag

from wombling_pymc import layout
from wombling_pymc._building.reading import observations_in, predictor_in
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._fit.observations import Own
from wombling_pymc._linalg.multifrontal import Analysis
from wombling_pymc._util.typing import Floats
from wombling_pymc.distributions.sparse_prior import sparse_prior
from wombling_pymc.sampling._laplace.parameters import Parameters, require_served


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
    coefficients and the fields' levels. It satisfies ``constraints @ x = 0``.
    """

    def __init__(self, model: pm.Model) -> None:
        require_served(model)
        self.model = model
        found = {rv: sparse_prior(rv.owner.op, *rv.owner.inputs) for rv in model.free_RVs}
        self.fields = {rv: prior for rv, prior in found.items() if prior is not None}
        self.parameters = Parameters(model, list(self.fields), predictor_in(model))
        self.shape = model[layout.HAS_DATA].data.shape
        self.n_cells = int(np.prod(self.shape))
        self.n_sparse = self.n_cells * len(self.fields)
        self.data, self.cells = observations_in(model)

        priors = list(self.fields.values())
        regression = self.parameters.design
        self.design = np.hstack([regression, *(prior.columns for prior in priors)])
        on_fields = sparse.block_diag([prior.sums for prior in priors])
        on_effects = block_diag(regression[:0], *(prior.column_sums for prior in priors))
        self.constraints = np.hstack([on_fields.toarray(), on_effects])
        places = [prior.places + k * self.n_cells for k, prior in enumerate(priors)]
        self.rows, self.columns = np.hstack(places).astype(np.int32)

    @cached_property
    def analysis(self) -> Analysis:
        """The prior's entries, and then those of the data: each cell in each pair of fields."""
        cells = np.arange(self.n_sparse).reshape(len(self.fields), -1)
        rows, columns = (np.ravel(x) for x in np.broadcast_arrays(cells[:, None], cells))
        return Analysis(self.n_sparse, np.r_[self.rows, rows], np.r_[self.columns, columns])

    @cached_property
    def zero_sums(self) -> Floats:
        """A row for each group of cells over which the last field sums to 0."""
        return list(self.fields.values())[-1].zero_sums.toarray().astype(np.float64)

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
        total = self.design @ x[self.n_sparse :]
        for field in fields:
            total += field
        return total

    def to_latent(self, slopes: Floats) -> Floats:
        """The gradient in x, given that in each observation's predictor."""
        cells = self.spread(slopes)
        return np.r_[np.tile(cells, len(self.fields)), cells @ self.design]

    def spread(self, values: Floats) -> Floats:
        """From the observations to all cells, with 0 in those without data."""
        return np.bincount(self.cells, values, self.n_cells)

    def given(self, theta: Floats) -> Given:
        """Evaluate PyMC's graph at these hyperparameters, so that any prior of the user's holds."""
        parameters = self.parameters
        priors = self.fields.values()
        log_weight, known = parameters.at(theta)
        entries = []
        for prior in priors:
            own_entries, log_scale = prior.precision(*evaluate(prior.parameters, known))
            entries.append(own_entries)
            log_weight += log_scale
        matrix = sparse.coo_array((np.concatenate(entries), (self.rows, self.columns)))

        mean, precision = parameters.effects_prior(known)
        log_weight += np.log(precision[precision > 0]).sum() / 2
        precision = np.concatenate([precision, *(prior.column_precisions for prior in priors)])
        mean = np.r_[mean, np.zeros(len(precision) - len(mean))]

        names = self.data.family.parameters
        offset, *own = evaluate([parameters.predictor, *map(self.model.__getitem__, names)], known)
        each = {name: np.ravel(x)[self.data.panel] for name, x in zip(names, own, strict=True)}
        return Given(float(log_weight), matrix, mean, precision, offset.ravel()[self.cells], each)
