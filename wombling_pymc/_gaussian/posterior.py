"""The posterior of some fields and a regression, when each observation is taken as a normal one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from wombling_pymc._linalg.multifrontal import Pattern
from wombling_pymc._util.typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Latent:
    """Each observation's predictor is incidence @ fields + design @ effects.

    A latent vector x holds the fields and then the effects, and meets ``constraints @ x = 0``. The
    fields' prior precision has entries at `places`, which are its rows and its columns.
    """

    incidence: sparse.csr_array
    design: Floats
    constraints: Floats
    places: Ints

    @classmethod
    def of_effects(cls, design: Floats) -> Self:
        """With no sparse field."""
        no_field = sparse.csr_array((len(design), 0))
        return cls(no_field, design, design[:0], np.zeros((2, 0), np.int64))

    @property
    def n_sparse(self) -> int:
        """The length of the fields."""
        return self.incidence.shape[1]

    def predictor(self, x: Floats) -> Floats:
        """For a latent vector, or for the columns of a matrix."""
        total = self.incidence @ x[: self.n_sparse]
        total += self.design @ x[self.n_sparse :]
        return total

    def gradient(self, slopes: Floats) -> Floats:
        """In x, given that in each observation's predictor."""
        return np.r_[self._transposed @ slopes, slopes @ self.design]

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self.incidence.T)

    @cached_property
    def pairs(self) -> tuple[Ints, sparse.csr_array]:
        """The places that the data join, and what each observation's weight adds at each."""
        starts, columns = self.incidence.indptr, self.incidence.indices.astype(np.int64)
        owners = np.arange(len(starts) - 1).repeat(np.diff(starts))
        counts = np.diff(starts)[owners]
        first = np.arange(len(owners)).repeat(counts)
        second = np.arange(len(first)) - (counts.cumsum() - counts - starts[owners]).repeat(counts)
        keys, which = np.unique(
            columns[first] * self.n_sparse + columns[second], return_inverse=True
        )
        products = self.incidence.data[first] * self.incidence.data[second]
        shares = sparse.csr_array((products, (which, owners[first])), (len(keys), len(starts) - 1))
        return np.array(np.divmod(keys, self.n_sparse)), shares

    @cached_property
    def pattern(self) -> Pattern:
        """The prior's entries, and then those of the data."""
        rows, columns = np.hstack([self.places, self.pairs[0]]).astype(np.int64)
        return Pattern(self.n_sparse, rows, columns)


class FieldPosterior:
    """The prior's precision, plus a `weight` on each observation's predictor.

    The prior has these `entries` for the fields, and a `precision` matrix for the effects. The
    fields' part H is sparse. The effects, and a Lagrange multiplier for each constraint, form a
    dense border B and corner C around it. They are solved for through the small matrix
    C - B' H^-1 B, which is called the Schur complement.
    """

    def __init__(self, latent: Latent, entries: Floats, precision: Floats, weight: Floats) -> None:
        self.latent = latent
        self._factor = latent.pattern.factor(np.r_[entries, latent.pairs[1] @ weight])

        weighted = weight[:, None] * latent.design
        on_fields, on_effects = np.split(latent.constraints, [latent.n_sparse], axis=1)
        border = np.hstack([latent.incidence.T @ weighted, on_fields.T])
        self._white_border = self._factor.whiten(border)
        self._m = m = latent.design.shape[1]
        of_effects = latent.design.T @ weighted + precision
        corner = block_diag(of_effects, np.zeros((len(on_fields), len(on_fields))))
        corner[m:, :m] = on_effects
        corner[:m, m:] = on_effects.T
        self._schur = corner - self._white_border.T @ self._white_border
        self._inverse = np.linalg.inv(self._schur)
        self.log_determinant = self._factor.log_determinant + np.linalg.slogdet(self._schur)[1]

    @property
    def effects_covariance(self) -> Floats:
        """With the fields integrated out."""
        return self._inverse[: self._m, : self._m]

    def solve(self, gradient: Floats) -> Floats:
        """The covariance times a vector. The result satisfies the constraints."""
        of_fields, of_effects = np.split(gradient, [self.latent.n_sparse])
        white = self._factor.whiten(of_fields)
        remainder = -(self._white_border.T @ white)
        remainder[: self._m] += of_effects
        return self._joined(white, remainder)

    def noise(self, count: int, rng: np.random.Generator) -> Floats:
        """Columns with this covariance and the mean 0: `solve`, for a random gradient."""
        m = self._m
        white = rng.standard_normal((self.latent.n_sparse, count))
        values, vectors = np.linalg.eigh(self._schur[:m, :m])
        of_effects = (vectors * np.sqrt(values.clip(0))) @ rng.standard_normal((m, count))
        return self._joined(white, np.vstack([of_effects, -(self._white_border[:, m:].T @ white)]))

    def _joined(self, white: Floats, remainder: Floats) -> Floats:
        dense = self._inverse @ remainder
        white -= self._white_border @ dense
        return np.concatenate([self._factor.unwhiten(white), dense[: self._m]])

    def variances(self) -> Floats:
        """Of each observation's predictor."""
        latent = self.latent
        (rows, columns), shares = latent.pairs
        covariances = self._factor.selected_inverse()[latent.places.shape[1] :]
        of_fields = (covariances * (2 - (rows == columns))) @ shares
        loadings = -(latent.incidence @ self._factor.unwhiten(self._white_border.copy()))
        loadings[:, : self._m] += latent.design
        return of_fields + ((loadings @ self._inverse) * loadings).sum(axis=1)
