"""The coordinates in which a `FieldRV` is sampled."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform

from wombling_pymc._linalg.basis import Basis
from wombling_pymc._linalg.frame import WhiteningBasis
from wombling_pymc._linalg.serial_frame import SerialFrame
from wombling_pymc._linalg.structure import FREE, PrecisionStructure
from wombling_pymc._util.typing import Tensor
from wombling_pymc.distributions.field import FieldInputs, FieldRV, inputs_of
from wombling_pymc.geography.graph import Graph


@_support_point.register(FieldRV)
def _start(op: FieldRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return pt.specify_shape(FieldInputs(*inputs).start, op.shape)


@_default_transform.register(FieldRV)
def _transform(op: FieldRV, rv: Tensor) -> Transform | None:
    return ZeroSum(op) if op.structure.n_groups or op.centred else None


class ZeroSum(Transform):
    """Orthonormal coordinates of the space in which each group sums to zero."""

    name = "zerosum"

    def __init__(self, op: FieldRV) -> None:
        self.op = op
        self.ndim_supp = op.ndim_supp
        groups = op.structure.groups
        if op.centred:
            groups = np.where(op.centred, 0, FREE).repeat(len(groups))
        n = len(groups)
        identity = PrecisionStructure(Graph.from_pairs(n), np.zeros(n), np.ones(n), groups)
        self.basis = Basis.whitening(identity, identity.matrix(0.0))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        rows = self.op.as_rows(value)
        if self.op.centred:
            n, p, periods = self.op.sizes
            rows = rows.reshape((p, periods * n))
        return self.basis.to_modes(rows)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        rows = self.basis.to_nodes(value)
        n, p, periods = self.op.sizes
        return self.op.from_rows(rows.reshape((p * periods, n)) if self.op.centred else rows)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros(())


class Whitened(Transform):
    """Coordinates in which the field's posterior, given all before it, is about standard normal."""

    name = "whitened"

    def __init__(self, op: FieldRV, frame: WhiteningBasis | SerialFrame) -> None:
        self.op = op
        self.frame = frame
        self.ndim_supp = op.ndim_supp

    def _posterior(self, inputs: tuple[Tensor, ...]) -> tuple[Any, Tensor, Tensor]:
        given = FieldInputs(*inputs)
        return self.op.bands(given), given.information, given.score

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        white = self.frame.whiten(self.op.as_rows(value), *self._posterior(inputs))
        return pt.specify_shape(white, self.frame.shape)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.op.from_rows(self.frame.unwhiten(value, *self._posterior(inputs))[0])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.frame.unwhiten(value, *self._posterior(inputs))[1]


def sample_whitened(
    field: Tensor, frame: WhiteningBasis | SerialFrame, information: Tensor, score: Tensor
) -> None:
    """Have the current model sample a field in a frame, given the likelihood's part in each mode.

    Those parts depend on other variables, so PyMC must see them among the field's own inputs. They
    are filled in as PyTensor's rewrites do it, in place, so that the variable stays the same.
    """
    model = pm.modelcontext(None)
    transform = Whitened(field.owner.op, frame)
    given = inputs_of(field)._replace(information=information, score=score)
    start = transform.backward(pt.zeros(frame.shape), *given)
    field.owner.inputs[:] = given._replace(start=start)
    del model.values_to_rvs[model.rvs_to_values[field]]
    model.create_value_var(field, default_transform=None, transform=transform)
