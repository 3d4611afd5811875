"""A Wishart distribution that NUTS can sample on both stacks."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions import Continuous
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from scipy.special import multigammaln

from wombling_pymc import layout
from wombling_pymc._linalg.quadratic import Invert
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions.base import WholeRV, require_shape
from wombling_pymc.distributions.labelled import in_order


class Wishart(Continuous):
    """The Wishart distribution with the mean ``df * scale``, as a prior for a precision matrix.

    BUGS's ``dwish(R, k)`` is ``Wishart(k, inverse of R)``.

    Parameters
    ----------
    df : float
        The degrees of freedom, more than the number of rows less one.
    scale : array_like
        A positive definite matrix.

    Examples
    --------
    >>> import numpy as np, pymc as pm, wombling_pymc as wp
    >>> pm.draw(wp.distributions.Wishart.dist(3, 5 * np.eye(3))).shape
    (3, 3)
    """

    @classmethod
    def dist(cls, df: float, scale: ArrayLike, **shape: Any) -> Tensor:
        matrix = np.asarray(in_order(scale, layout.OUTCOME, layout.OUTCOME), dtype=np.float64)
        square = (
            matrix.ndim == 2 and matrix.shape == matrix.T.shape and np.allclose(matrix, matrix.T)
        )
        if not square or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise ValueError("The scale of a Wishart must be a symmetric positive definite matrix.")
        if not df > len(matrix) - 1:
            raise ValueError(f"A Wishart of {len(matrix)} rows needs df above {len(matrix) - 1}.")
        drawn = WishartRV.variable("Wishart", matrix.shape, matrix, df=float(df))
        return require_shape(drawn, **shape)


class WishartRV(WholeRV):
    """Its one parameter is the scale."""

    df: float

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> Floats:
        from scipy import stats

        return np.reshape(stats.wishart.rvs(self.df, *parameters, random_state=rng), self.shape)


@_logprob.register(WishartRV)
def _log_density(op: WishartRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    (value,) = values
    scale = inputs[-1]
    p = scale.type.shape[0]
    log_scale, inverse_scale = Invert()(scale)
    log_determinant = Invert()(pt.specify_shape(value, (p, p)))[0]
    constant = op.df * (p * np.log(2) + log_scale) / 2 + multigammaln(op.df / 2, p)
    density = ((op.df - p - 1) * log_determinant - (inverse_scale * value).sum()) / 2 - constant
    return pt.where(pt.isnan(log_determinant), -np.inf, density)


@_support_point.register(WishartRV)
def _mean(op: WishartRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return inputs[-1] * op.df


@_default_transform.register(WishartRV)
def _transform(op: WishartRV, rv: Tensor) -> Transform:
    return RowScaledCholesky(rv.type.shape[0])


class RowScaledCholesky(Transform):
    """The matrix C C' with C = diag(exp(s)) U and U unit lower triangular.

    A value holds s, then the entries of U, which do not depend on the outcomes' units.
    """

    name = "cholesky"
    ndim_supp = 2

    def __init__(self, p: int) -> None:
        self.p = p
        self.below = np.tril_indices(p, -1)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        root = pt.linalg.cholesky(value)
        scales = pt.diagonal(root)
        entries = pt.concatenate([pt.log(scales), (root / scales[:, None])[self.below]])
        return pt.specify_shape(entries, (self.p * (self.p + 1) // 2,))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        p = self.p
        count = len(self.below[0])
        places = np.zeros((p, p, count))
        places[(*self.below, np.arange(count))] = 1.0
        root = pt.exp(value[:p, None]) * (np.eye(p) + (places * value[p:]).sum(axis=-1))
        return pt.specify_shape((root[:, None] * root[None]).sum(axis=-1), (p, p))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (self.p + 1) * value[: self.p].sum() + self.p * np.log(2)
