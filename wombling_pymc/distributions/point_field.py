"""A Gaussian process at some sites, with independent noise added."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from scipy import sparse
from scipy.sparse.linalg import spsolve

from wombling_pymc._covariance.site_covariance import NEIGHBOURS, Scales, SiteCovariance
from wombling_pymc._gaussian.sparse_prior import SparsePrior, sparse_prior
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions.base import WholeRV


class PointFieldRV(WholeRV):
    """Its parameters are the mean at each site, and then the three `Scales`."""

    covariance: SiteCovariance

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> Floats:
        mean, *scales = parameters
        root = self.covariance.whitener(Scales(*scales)).root
        solve = np.linalg.solve if self.covariance.is_exact else spsolve
        return mean + solve(root, rng.standard_normal(len(mean)))


def point_field(covariance: SiteCovariance, mean: Any, scales: Scales) -> Tensor:
    """The random variable, for a model to register."""
    shape = (len(covariance.xy),)
    mean = mean + np.zeros(shape)
    return PointFieldRV.variable("GaussianProcess", shape, mean, *scales, covariance=covariance)


@_logprob.register(PointFieldRV)
def _log_density(op: PointFieldRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    (value,) = values
    _, _, mean, *scales = inputs
    covariance = op.covariance
    matrices = covariance.between(covariance.distances, Scales(*scales), pt)
    if covariance.is_exact:
        return pm.logp(pm.MvNormal.dist(mean, cov=matrices), value)
    last = np.tile(np.eye(NEIGHBOURS + 1)[-1], (len(covariance.xy), 1))
    rows = pt.linalg.solve(matrices, last, b_ndim=1)
    precisions = rows[:, -1]
    pulls = (rows * (value - mean)[covariance.neighbours]).sum(axis=1)
    return (pt.log(precisions / (2 * np.pi)) - pulls**2 / precisions).sum() / 2


@_support_point.register(PointFieldRV)
def _start(op: PointFieldRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return inputs[2]


@sparse_prior.register(PointFieldRV)
def _sparse_prior(op: PointFieldRV, *inputs: Tensor) -> SparsePrior:
    """For a field with the mean 0. Its precision matrix is dense, which makes it one block."""
    n = len(op.covariance.xy)

    def precision(*scales: Floats) -> tuple[Floats, float]:
        whitener = op.covariance.whitener(Scales(*scales))
        return (whitener.root.T @ whitener.root).ravel(), -whitener.log_determinant / 2

    no_sums = sparse.csr_array((0, n))
    return SparsePrior(
        np.indices((n, n)).reshape(2, -1),
        inputs[3:],
        precision,
        sums=no_sums,
        columns=np.zeros((n, 0)),
        column_precisions=np.zeros(0),
        column_sums=np.zeros((0, 0)),
        zero_sums=no_sums,
    )
