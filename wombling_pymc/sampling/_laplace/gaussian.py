"""The Gaussian that a latent vector has when each observation is taken as a Gaussian one."""

import numpy as np
from scipy.linalg import block_diag

from wombling_pymc._util.typing import Floats
from wombling_pymc.sampling._laplace.latent import Given, LatentModel


class Gaussian:
    """The prior's precision, plus a `weight` on each observation's predictor.

    The fields' part H is sparse. The effects, and a Lagrange multiplier for each constraint, form
    a dense border B and corner C around it. They are solved for through the small matrix
    C - B' H^-1 B, which is called the Schur complement.
    """

    def __init__(self, model: LatentModel, given: Given, weight: Floats) -> None:
        self.model = model
        n_fields = len(model.fields)
        on_cells = model.spread(weight)
        entries = np.r_[given.matrix.data, np.tile(on_cells, n_fields**2)]
        self._factor = model.analysis.factor(entries)

        weighted = on_cells[:, None] * model.design
        on_fields, on_effects = np.split(model.constraints, [model.n_sparse], axis=1)
        border = np.hstack([np.tile(weighted, (n_fields, 1)), on_fields.T])
        self._white_border = self._factor.whiten(border)
        self._m = m = model.design.shape[1]
        of_effects = model.design.T @ weighted + np.diag(given.precision)
        corner = block_diag(of_effects, np.zeros((len(on_fields), len(on_fields))))
        corner[m:, :m] = on_effects
        corner[:m, m:] = on_effects.T
        self._schur = corner - self._white_border.T @ self._white_border
        self._inverse = np.linalg.inv(self._schur)
        self.log_determinant = self._factor.log_determinant + np.linalg.slogdet(self._schur)[1]

    def solve(self, gradient: Floats) -> Floats:
        """The covariance times a vector. The result satisfies the constraints."""
        of_fields, of_effects = np.split(gradient, [self.model.n_sparse])
        white = self._factor.whiten(of_fields)
        remainder = -(white @ self._white_border)
        remainder[: self._m] += of_effects
        return self._joined(white, remainder)

    def noise(self, count: int, rng: np.random.Generator) -> Floats:
        """Columns with this covariance and the mean 0: `solve`, for a random gradient."""
        m = self._m
        white = rng.standard_normal((self.model.n_sparse, count))
        values, vectors = np.linalg.eigh(self._schur[:m, :m])
        of_effects = (vectors * np.sqrt(values.clip(0))) @ rng.standard_normal((m, count))
        return self._joined(white, np.vstack([of_effects, -(self._white_border[:, m:].T @ white)]))

    def _joined(self, white: Floats, remainder: Floats) -> Floats:
        dense = self._inverse @ remainder
        white -= self._white_border @ dense
        return np.concatenate([self._factor.unwhiten(white), dense[: self._m]])

    def variances(self) -> Floats:
        """Of each observation's predictor."""
        model = self.model
        n_fields = len(model.fields)
        pairs = self._factor.selected_inverse()[len(model.rows) :].reshape(n_fields, n_fields, -1)
        of_fields = 2 * pairs.sum(axis=(0, 1)) - np.trace(pairs)
        response = self._factor.unwhiten(self._white_border.copy())
        loadings = -response.reshape(n_fields, model.n_cells, -1).sum(axis=0)
        loadings[:, : self._m] += model.design
        return (of_fields + ((loadings @ self._inverse) * loadings).sum(axis=1))[model.cells]
