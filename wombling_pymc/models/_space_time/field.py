"""The random field of the space-time model, whose precision is tau R(rho_time) (x) Q(rho)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.graph import vectorize_graph
from scipy import sparse

from wombling_pymc._building.builder import ModelBuilder
from wombling_pymc._compiler.kernel import index
from wombling_pymc._linalg import spectrum
from wombling_pymc._linalg.serial import SerialEnergy
from wombling_pymc._linalg.serial_frame import SerialFrame, SerialPrior
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Bools, Floats, Tensor
from wombling_pymc.distributions.base import WholeRV, with_known_shape
from wombling_pymc.distributions.sparse_prior import KroneckerPrecision, SparsePrior, sparse_prior
from wombling_pymc.geography import Graph
from wombling_pymc.models._space_time.autoregression import Autoregression


class SpaceTimeCAR(Continuous):
    """A Leroux field in each period that follows an AR(1), less its mean over the observed periods.

    Beside a flat intercept, taking out that mean changes no risk, and leaves the intercept well
    defined. The value has the axes (area, time) or (area, outcome, time).
    """

    @classmethod
    def dist(
        cls,
        graph: Graph,
        precision: Tensor,
        rho: Tensor,
        rho_time: Tensor,
        *,
        stationary: bool,
        builder: ModelBuilder,
        **shape: Any,
    ) -> Tensor:
        data = builder.data
        assert data.periods is not None
        gaps = data.periods.gaps
        hint = builder.preconditioner.in_time(graph, gaps, data.observed_periods)
        op = SpaceTimeRV(
            "SpaceTimeCAR",
            f"(p),(p),(p),(q,m),(q,m)->{'(n,p,t)' if data.has_outcome_dim else '(n,t)'}",
            "float64",
            structure=PrecisionStructure.leroux(graph),
            gaps=tuple(gaps),
            centred=tuple(data.observed_periods),
            stationary=stationary,
            frame=hint.frame,
        )
        each = (pt.atleast_1d(with_known_shape(value)) for value in (precision, rho, rho_time))
        return op.variable(*each, hint.information, hint.score, **shape)


class SpaceTimeRV(WholeRV):
    """Its parameters are precision, rho, rho_time, and two of `GaussianApproximation`."""

    __props__ = (*WholeRV.__props__, "structure", "gaps", "centred", "stationary", "frame")
    structure: PrecisionStructure
    gaps: tuple[float, ...]
    centred: tuple[bool, ...]
    stationary: bool
    frame: SerialFrame

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of areas, outcomes and periods."""
        return self.structure.graph.n, self.frame.shape[0], len(self.centred)

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> list[int]:
        n, p, periods = self.sizes
        return [n, p, periods] if self.ndim_supp == 3 else [n, periods]

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> Floats:
        precision, rho, rho_time, _, _ = parameters
        process = Autoregression.of(np, rho_time, np.array(self.gaps), self.stationary)
        field = rng.standard_normal(self.sizes)
        for k in range(field.shape[1]):
            field[:, k] = self.structure.unwhiten(field[:, k], rho[k])
        field *= np.sqrt(process.variance / precision[:, None])
        for t in range(1, field.shape[2]):
            field[..., t] += process.carry[:, t] * field[..., t - 1]
        field -= field[..., np.array(self.centred)].mean(axis=(0, 2), keepdims=True)
        return field.reshape(self._supp_shape_from_params(()))

    def as_rows(self, field: Tensor) -> Tensor:
        """With a row for each outcome and period, as the Ops take it."""
        n, p, periods = self.sizes
        field = pt.specify_shape(field, self._supp_shape_from_params(()))
        return (field if self.ndim_supp == 2 else field.reshape((n, p * periods))).T

    def from_rows(self, rows: Tensor) -> Tensor:
        """The inverse of `as_rows`."""
        return rows.T if self.ndim_supp == 2 else rows.T.reshape(self.sizes)

    def log_determinant(self, precision: Tensor, rho: Tensor, process: Autoregression) -> Tensor:
        """Of the precision matrix, before the mean is taken out."""
        n, _, periods = self.sizes
        in_time = n * pt.log(precision[:, None] / process.variance).sum()
        return in_time + periods * spectrum.log_determinant(self.structure, rho).sum()

    def prior(
        self, precision: Tensor, rho: Tensor, rho_time: Tensor
    ) -> tuple[Autoregression, SerialPrior]:
        """The process in time, and the precision matrices that follow."""
        n, p, _ = self.sizes
        process = Autoregression.of(pt, rho_time, np.array(self.gaps), self.stationary)
        bands = pt.stack(process.bands)
        smooth = precision * rho
        rough = precision * (1 - rho)
        of_trend = np.eye(p) * n * rough
        return process, SerialPrior(
            smooth=(bands * smooth[:, None]).reshape((2, -1)),
            rough=(bands * rough[:, None]).reshape((2, -1)),
            trend_smooth=of_trend * rho_time,
            trend_rough=of_trend * (1 - rho_time) ** 2,
        )


@_logprob.register(SpaceTimeRV)
def _log_density(op: SpaceTimeRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    (value,) = values
    if value.ndim > op.ndim_supp:
        core = pt.tensor(shape=value.type.shape[-op.ndim_supp :])
        return vectorize_graph(_log_density(op, [core], *inputs), {core: value})
    precision, rho, rho_time = inputs[2:5]
    n, p, periods = op.sizes
    graph = op.structure.graph
    rows = op.as_rows(value)
    process, prior = op.prior(precision, rho, rho_time)
    edges = graph.weights, index(graph.left), index(graph.right)
    density = SerialEnergy()(rows, prior.smooth, prior.rough, *edges)[0]
    log_determinant = op.log_determinant(precision, rho, process)
    density += (log_determinant - p * (n * periods - 1) * np.log(2 * np.pi)) / 2

    # Integrate over a shift of the whole field, which only the rough part of Q resists.
    sums = rows.sum(axis=1).reshape((p, periods))
    rough = precision * (1 - rho)
    pull = rough * (process.row_sums * sums).sum(axis=1)
    stiffness = rough * n * process.total
    centred: Bools = np.array(op.centred)
    density += (pull**2 / stiffness + pt.log(n * centred.sum() / stiffness)).sum() / 2
    is_centred = abs((sums * centred).sum(axis=1)).sum() <= 1e-6 * abs(sums).sum() + 1e-6
    in_range = (precision > 0, rho >= 0, rho < 1, rho_time >= 0, rho_time < 1)
    density = pt.where(is_centred, density, -np.inf)
    return check_parameters(density, *in_range, msg="precision > 0, 0 <= rho, rho_time < 1")


@sparse_prior.register(SpaceTimeRV)
def _sparse_prior(op: SpaceTimeRV, *inputs: Tensor) -> SparsePrior:
    """Each outcome has a free shift, which the constraint sets to minus the field's mean."""
    n, p, periods = op.sizes
    process, prior = op.prior(*inputs[2:5])
    below = np.kron(np.eye(p), np.eye(periods, k=-1))

    def matrix(bands: Tensor) -> Tensor:
        return np.eye(len(below)) * bands[0] + below * bands[1][:, None] + below.T * bands[1]

    sums = sparse.csr_array(np.tile(np.kron(np.eye(p), op.centred), n))
    columns = np.tile(np.kron(np.eye(p), np.ones(periods)), n).T.astype(np.float64)
    precision = KroneckerPrecision(op.structure, np.eye(len(below)) + below + below.T > 0)
    log_scale = op.log_determinant(inputs[2], inputs[3], process) / 2
    return SparsePrior(
        precision.places,
        [matrix(prior.smooth), matrix(prior.rough), log_scale],
        precision,
        sums=sums,
        columns=columns,
        column_precisions=np.zeros(p),
        column_sums=sums @ columns,
        zero_sums=sums,
    )


@_support_point.register(SpaceTimeRV)
def _start(op: SpaceTimeRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return _Whitened(op).backward(pt.zeros(op.frame.shape), *inputs)


@_default_transform.register(SpaceTimeRV)
def _transform(op: SpaceTimeRV, rv: Tensor) -> Transform:
    return _Whitened(op)


class _Whitened(Transform):
    """Sample the field in the coordinates of its `SerialFrame`."""

    name = "whitened"

    def __init__(self, op: SpaceTimeRV) -> None:
        self.op = op
        self.ndim_supp = op.ndim_supp

    def _posterior(self, inputs: tuple[Tensor, ...]) -> tuple[SerialPrior, Tensor, Tensor]:
        return self.op.prior(*inputs[2:5])[1], inputs[5], inputs[6]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.op.frame.whiten(self.op.as_rows(value), *self._posterior(inputs))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.op.from_rows(self.op.frame.unwhiten(value, *self._posterior(inputs))[0])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.op.frame.unwhiten(value, *self._posterior(inputs))[1]
