"""Read a model's terms as hyperparameters, a Gaussian vector, and a likelihood."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from scipy import sparse
from scipy.linalg import block_diag

from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._fit.observations import FamilyParameters
from wombling_pymc._gaussian.posterior import FieldPosterior, Latent
from wombling_pymc._util.typing import Floats
from wombling_pymc.distributions.observed import parts_of, predictor_of
from wombling_pymc.sampling._laplace.parameters import Parameters, require_served


@dataclass(frozen=True)
class Given:
    """The `model`, and what one value of its hyperparameters fixes.

    Attributes
    ----------
    log_weight : float
        Their log prior, plus the log of the factor before the Gaussian prior's exponential.
    matrix : sparse array
        The fields' prior precision, with its entries in the order of the latent vector's `places`.
    mean, precision : ndarray
        Of each effect that has a column in the design.
    offset : ndarray
        The rest of the linear predictor.
    own : dict
        The family's parameters, for each observation.
    """

    model: "LatentModel"
    log_weight: float
    matrix: sparse.coo_array
    mean: Floats
    precision: Floats
    offset: Floats
    own: FamilyParameters

    def predictor(self, x: Floats) -> Floats:
        """Of each observation, for a latent vector."""
        return self.model.latent.predictor(x) + self.offset

    def prior_pull(self, x: Floats) -> tuple[float, Floats]:
        """The log prior density of the hyperparameters and of x, and its gradient in x."""
        n = self.model.latent.n_sparse
        away = x - np.r_[np.zeros(n), self.mean]
        gradient = -np.r_[self.matrix @ x[:n], self.precision * away[n:]]
        return self.log_weight + float(away @ gradient) / 2, gradient

    def posterior(self, weight: Floats) -> FieldPosterior:
        """With this weight on each observation."""
        return FieldPosterior(self.model.latent, self.matrix.data, np.diag(self.precision), weight)


class LatentModel:
    """predictor = incidence @ fields + design @ effects + offset, for each observation.

    The effects are the intercepts, the coefficients and the fields' levels.
    """

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        self.fields = require_served(model)
        parts = parts_of(model)
        assert parts is not None
        self.data = data = parts.data
        self.unit = data.units[data.outcome]
        self.cells = data.place * np.prod(data.shape[1:]) + data.panel
        designs = [
            design[data.cell] * (data.outcome == k)[:, None]
            for k, design in enumerate(parts.designs)
        ]
        self.parameters = Parameters(model, list(self.fields), predictor_of(model), designs)

        priors = list(self.fields.values())
        self.incidences = [parts.incidences[rv.name] for rv in self.fields]
        self.starts = np.cumsum([0, *(incidence.shape[1] for incidence in self.incidences)])
        regression = self.parameters.design
        columns = [x @ prior.columns for x, prior in zip(self.incidences, priors, strict=True)]
        on_fields = sparse.block_diag([prior.sums for prior in priors])
        on_effects = block_diag(regression[:0], *(prior.column_sums for prior in priors))
        places = [prior.places + start for prior, start in zip(priors, self.starts, strict=False)]
        self.latent = Latent(
            sparse.hstack(self.incidences, "csr"),
            np.hstack([regression, *columns]),
            np.hstack([on_fields.toarray(), on_effects]),
            np.hstack(places).astype(np.int32),
        )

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
        matrix = sparse.coo_array((np.concatenate(entries), tuple(self.latent.places)))

        mean, precision = parameters.effects_prior(known)
        log_weight += np.log(precision[precision > 0]).sum() / 2
        precision = np.concatenate([precision, *(prior.column_precisions for prior in priors)])
        mean = np.r_[mean, np.zeros(len(precision) - len(mean))]

        names = self.data.family.parameters
        offset, *own = evaluate([parameters.predictor, *map(self.model.__getitem__, names)], known)
        each = self.data.for_each(dict(zip(names, own, strict=True)))
        offset = offset.ravel()[self.cells]
        return Given(self, float(log_weight), matrix, mean, precision, offset, each)
