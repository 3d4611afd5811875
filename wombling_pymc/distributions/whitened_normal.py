"""Normal coefficients whose posterior depends on variables that are themselves being sampled."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform

from wombling_pymc._linalg.bands import Bands
from wombling_pymc._linalg.whitening import unwhiten, whiten
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions.base import WholeRV


class WhitenedNormalRV(WholeRV):
    """Independent N(0, sd^2), sampled in coordinates that whiten a Gaussian likelihood.

    Its parameters are the sds, and then that likelihood's information (a matrix) and its score.
    Those two enter no density.
    """

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> Floats:
        return rng.normal(0, parameters[0])


@_logprob.register(WhitenedNormalRV)
def _log_density(op: WhitenedNormalRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    sd = inputs[2]
    return -((values[0] / sd) ** 2 / 2 + pt.log(np.sqrt(2 * np.pi) * sd)).sum(axis=-1)


@_support_point.register(WhitenedNormalRV)
def _start(op: WhitenedNormalRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return _GivenLikelihood().backward(pt.zeros(rv.type.shape), *inputs)


@_default_transform.register(WhitenedNormalRV)
def _transform(op: WhitenedNormalRV, rv: Tensor) -> Transform:
    return _GivenLikelihood()


class _GivenLikelihood(Transform):
    """The whitening of a field, for one mode that has the coefficients as its outcomes."""

    name = "whitened"
    ndim_supp = 1

    @staticmethod
    def _posterior(inputs: tuple[Tensor, ...]) -> tuple[Any, ...]:
        _, _, sd, information, score = inputs
        unused = np.ones((2, 1)), np.zeros((2, sd.type.shape[0], 1))
        return Bands.of(information), 1 / sd[:, None] ** 2, score[:, None], *unused

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return whiten(value[:, None], *self._posterior(inputs)).squeeze(1)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return unwhiten(value[:, None], *self._posterior(inputs))[0].squeeze(1)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return unwhiten(value[:, None], *self._posterior(inputs))[1]
