"""The Gaussian field behind every CAR distribution: precision Lambda (x) Q(rho, cut)."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Constant
from scipy import sparse

from wombling_pymc._linalg import levels, spectrum
from wombling_pymc._linalg.basis import Basis
from wombling_pymc._linalg.determinant import LogDeterminant, RememberedLogDeterminant
from wombling_pymc._linalg.frame import WhiteningBasis
from wombling_pymc._linalg.ldl import SparsityPattern
from wombling_pymc._linalg.quadratic import Invert, energy
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Tensor, TensorLike
from wombling_pymc.distributions.base import WholeRV, with_known_shape
from wombling_pymc.distributions.sparse_prior import KroneckerPrecision, SparsePrior, sparse_prior


@dataclass(frozen=True)
class GaussianApproximation:
    """A Gaussian stand-in for the likelihood, mode by mode. It never enters a density."""

    frame: Any  # a WhiteningBasis, or one with its methods
    information: Tensor
    score: Tensor


class PreconditionerLike(Protocol):
    """How a model tells a field where its posterior lies, so that it can be sampled fast."""

    def __call__(self, structure: PrecisionStructure) -> GaussianApproximation: ...


class GraphMixture(Protocol):
    """A few graphs with the prior probabilities `masses`, over which a Leroux density is summed."""

    @property
    def rho(self) -> float: ...

    @property
    def masses(self) -> Floats: ...

    def weights(self, stage: int) -> Floats: ...

    def mix(self, field: Tensor, precision: Tensor) -> tuple[Tensor, Tensor]: ...


class FieldRV(WholeRV):
    """A field with the parameters precision, rho, cut, and two of `GaussianApproximation`.

    Either `precision` is a vector, and the columns are independent, each with its own rho and
    perhaps its own cuts. Or it is a matrix, and they share both. `cut` is empty on a fixed graph.
    With a `mixture` the graph is random, and summed out of the density.
    """

    __props__ = (*WholeRV.__props__, "structure", "frame", "mixture")
    structure: PrecisionStructure
    frame: WhiteningBasis | None
    mixture: GraphMixture | None

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> list[int]:
        return [self.structure.graph.n, dist_params[0].type.shape[0]][: self.ndim_supp]

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> Floats:
        precision, rho, cut, _, _ = parameters
        structure = self.structure
        p = len(precision)
        if self.mixture is not None:
            which = rng.choice(len(self.mixture.masses), p=self.mixture.masses)
            structure = structure.with_weights(self.mixture.weights(which))
        if not structure.is_intrinsic and not np.all((rho >= 0) & (rho < 1)):
            raise ValueError(f"{self.name} needs a spatial dependence in [0, 1), not {rho}.")
        columns = []
        for k, noise in enumerate(rng.standard_normal((p, structure.graph.n, 1))):
            kept = 1 - (cut if cut.ndim == 1 else cut[:, k]) if cut.size else 1.0
            column = (
                structure.with_weights(structure.graph.weights * kept) if cut.size else structure
            )
            columns.append(column.unwhiten(noise, rho[k])[:, 0])
        if precision.ndim == 1:
            field = np.array(columns) / np.sqrt(precision)[:, None]
        else:
            field = np.linalg.solve(np.linalg.cholesky(precision).T, columns)
        if structure.n_levels:
            field += levels.draw(structure, p, rng)
        return field[0] if self.ndim_supp == 1 else field.T


def gaussian_field(
    name: str,
    structure: PrecisionStructure,
    precision: Tensor,
    rho: TensorLike = 1.0,
    cut: TensorLike | None = None,
    *,
    preconditioner: PreconditionerLike | None = None,
    mixture: GraphMixture | None = None,
    **shape: Any,
) -> Tensor:
    """Build a field. A scalar `precision` and `rho` give one column and no axis for it."""
    precision = with_known_shape(precision)
    rho = with_known_shape(rho)
    cut = np.zeros(0) if cut is None else with_known_shape(cut, dtype=None)
    columns = _columns(name, structure, precision, rho, pt.as_tensor(cut))
    p = columns[0] if columns else 1
    if structure.level_sd is not None and len(structure.level_sd) not in (1, p):
        raise ValueError(f"level_sd must be one number, or one for each of the {p} columns.")
    precision = precision if precision.ndim == 2 else _repeat(precision, p)
    approximation = preconditioner(structure) if preconditioner else None
    hints = (
        (approximation.information, approximation.score)
        if approximation
        else (np.zeros((0, 0)),) * 2
    )
    axes = "(p,p)" if precision.ndim == 2 else "(p)", "(e,p)" if cut.ndim == 2 else "(e)"
    op = FieldRV(
        name,
        f"{axes[0]},(p),{axes[1]},(q,m),(q,m)->{'(n,p)' if columns else '(n)'}",
        "float64",
        structure=structure,
        frame=approximation.frame if approximation else None,
        mixture=mixture,
    )
    return op.variable(precision, _repeat(rho, p), cut, *hints, **shape)


def _repeat(value: Tensor, p: int) -> Tensor:
    if isinstance(value, Constant):
        return pt.as_tensor(np.broadcast_to(value.data, p).copy())
    return value if value.type.shape == (p,) else value[None] if p == 1 else value * np.ones(p)


def _columns(
    name: str, structure: PrecisionStructure, precision: Tensor, rho: Tensor, cut: Tensor
) -> tuple[int, ...]:
    """The number of columns that the parameters call for, or nothing if they are scalars."""
    n_edges = structure.graph.n_edges
    if cut.type.shape != (0,) and (cut.ndim not in (1, 2) or cut.type.shape[0] != n_edges):
        raise ValueError(
            f"The cut of {name} has the shape {cut.type.shape}, but needs a row for each of the "
            f"graph's {n_edges:,} edges."
        )
    if precision.ndim == 2 and (rho.ndim or cut.ndim == 2):
        raise ValueError(f"The outcomes of {name} share one rho and one cut for each edge.")
    lengths = {*precision.type.shape, *rho.type.shape, *cut.type.shape[1:]}
    if len(lengths) > 1 or precision.ndim > 2 or rho.ndim > 1:
        raise ValueError(
            f"The parameters of {name} disagree on the number of outcomes: their shapes are "
            f"{precision.type.shape}, {rho.type.shape} and {cut.type.shape}."
        )
    return tuple(lengths)


def as_rows(field: Tensor) -> Tensor:
    """Lay a field out as (outcome, area), as the Ops take it."""
    return field[None] if field.ndim == 1 else field.T


def split_precision(precision: Tensor, rho: Tensor) -> tuple[Tensor, Tensor]:
    """The matrices that multiply the Laplacian and the diagonal of Q."""
    p = precision.type.shape[0]
    matrix = precision if precision.ndim == 2 else precision[:, None]
    matrix = matrix * np.eye(p) if precision.ndim == 1 and p > 1 else matrix
    if p > 1 and isinstance(rho, Constant) and np.all(rho.data == 1):
        return matrix, pt.zeros((p, p))  # PyTensor 2 gets the shape of matrix * 0 wrong
    return matrix * rho[:, None], matrix * (1 - rho[:, None])


@_logprob.register(FieldRV)
def _log_density(op: FieldRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    (value,) = values
    (_, _, precision, rho, cut, _, _) = inputs
    structure = op.structure
    if value.ndim > op.ndim_supp:
        return pytensor.graph.vectorize_graph(
            _log_density(op, [core := pt.tensor(shape=value.type.shape[-op.ndim_supp :])], *inputs),
            {core: value},
        )
    field = as_rows(_checked_shape(op, value, precision))
    p = precision.type.shape[0]
    between = _log_determinant(precision)
    density = structure.rank * (between - p * np.log(2 * np.pi)) / 2
    smooth, rough = split_precision(precision, rho)
    if cut.type.shape != (0,):
        density += _with_cuts(structure, field, smooth, rough, rho, cut, precision.ndim == 2)
    elif op.mixture is not None:
        density += energy(structure, field, smooth, rough, structure.graph.weights)
        density += op.mixture.mix(field[0], precision[0])[0]
        density -= structure.n_groups * np.log1p(-op.mixture.rho) / 2
    else:
        density += energy(structure, field, smooth, rough, structure.graph.weights)
        density += spectrum.log_determinant(structure, rho).sum() / 2
    if structure.n_levels:
        density += levels.log_density(structure, field)
    positive = precision > 0 if precision.ndim == 1 else ~pt.isnan(between)
    in_range = [] if structure.is_intrinsic else [rho >= 0, rho < 1]
    return check_parameters(density, positive, *in_range, msg="precision > 0, 0 <= rho < 1")


def _log_determinant(precision: Tensor) -> Tensor:
    return pt.log(precision).sum() if precision.ndim == 1 else Invert()(precision)[0]


@sparse_prior.register(FieldRV)
def _sparse_prior(op: FieldRV, *inputs: Tensor) -> SparsePrior | None:
    (_, _, precision, rho, cut, _, _) = inputs
    if cut.type.shape != (0,) or op.mixture is not None:
        return None
    structure = op.structure
    p = precision.type.shape[0]
    log_scale = structure.rank * _log_determinant(precision)
    log_scale += spectrum.log_determinant(structure, rho).sum()
    members = structure.without_levels.membership
    columns = np.zeros((structure.graph.n, 0))
    precisions = np.zeros(0)
    if structure.level_sd is not None:
        columns = structure.centre(members.T.toarray())
        precisions = np.resize(structure.level_sd**-2, columns.shape[1] * p)
    matrix = KroneckerPrecision(structure, np.eye(p, dtype=bool) | (precision.ndim == 2))
    return SparsePrior(
        matrix.places,
        [*split_precision(precision, rho), log_scale / 2],
        matrix,
        sums=sparse.kron(members, np.eye(p), format="csr"),
        columns=np.kron(columns, np.eye(p)).astype(np.float64),
        column_precisions=precisions,
        column_sums=np.zeros((members.shape[0] * p, len(precisions))),
        zero_sums=sparse.kron(structure.membership, np.eye(p), format="csr"),
    )


def _checked_shape(op: FieldRV, value: Tensor, precision: Tensor) -> Tensor:
    """Kernels do not check bounds, so a value of another shape must not reach them."""
    return pt.specify_shape(value, op._supp_shape_from_params([precision]))


def _with_cuts(
    structure: PrecisionStructure,
    field: Tensor,
    smooth: Tensor,
    rough: Tensor,
    rho: Tensor,
    cut: Tensor,
    shared: bool,
) -> Tensor:
    """The exponent and half the log determinant of a Leroux field with some edges cut."""
    pattern = SparsityPattern.of(structure.graph)
    p = rho.type.shape[0]
    total = -structure.n_groups * pt.log1p(-rho).sum() / 2
    for k, rows in enumerate([slice(p)] if shared else [slice(k, k + 1) for k in range(p)]):
        weights = structure.graph.weights * (1 - (cut if cut.ndim == 1 else cut[:, k]))
        total += energy(structure, field[rows], smooth[rows, rows], rough[rows, rows], weights)
        matrix = rho[k] * weights, (1 - rho[k]) * structure.base, *pattern.arrays
        if isinstance(rho, Constant) and not cut.dtype.startswith("float"):
            memory = pytensor.shared(np.full(structure.graph.n_edges + 1, np.nan))
            log_determinant = RememberedLogDeterminant()(*matrix, memory)
        else:
            log_determinant = LogDeterminant()(*matrix)[0]
        total += (p if shared else 1) * log_determinant / 2
    return total


@_support_point.register(FieldRV)
def _start(op: FieldRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    if op.frame is None:
        return pt.zeros(rv.type.shape)
    origin = pt.zeros(op.frame.pulls.shape[1:])
    return Whitened(op.frame, op.ndim_supp).backward(origin, *inputs)


@_default_transform.register(FieldRV)
def _transform(op: FieldRV, rv: Tensor) -> Transform | None:
    if op.frame is not None:
        return Whitened(op.frame, op.ndim_supp)
    return ZeroSum(op.structure, op.ndim_supp) if op.structure.n_groups else None


class Whitened(Transform):
    """Sample a field in the coordinates of a `WhiteningBasis`."""

    name = "whitened"

    def __init__(self, frame: WhiteningBasis, ndim_supp: int) -> None:
        self.frame = frame
        self.ndim_supp = ndim_supp

    def _posterior(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        _, _, precision, rho, _, information, score = inputs
        return *split_precision(precision, rho), information, score

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.frame.whiten(as_rows(value), *self._posterior(inputs))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        rows = self.frame.unwhiten(value, *self._posterior(inputs))[0]
        return rows.squeeze(0) if self.ndim_supp == 1 else rows.T

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.frame.unwhiten(value, *self._posterior(inputs))[1]


class ZeroSum(Transform):
    """Sample a field in orthonormal coordinates of the space where each group sums to zero."""

    name = "zerosum"

    def __init__(self, structure: PrecisionStructure, ndim_supp: int) -> None:
        self.basis = Basis.whitening(structure, structure.matrix(0.0, 1 - structure.base))
        self.ndim_supp = ndim_supp

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.basis.to_modes(as_rows(value))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        rows = self.basis.to_nodes(value)
        return rows.squeeze(0) if self.ndim_supp == 1 else rows.T

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros(())
