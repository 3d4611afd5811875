"""The density of a `FieldRV`: for PyMC, and as sparse matrices."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Constant
from scipy import sparse

from wombling_pymc._gaussian.sparse_prior import KroneckerPrecision, SparsePrior, sparse_prior
from wombling_pymc._linalg import levels, spectrum
from wombling_pymc._linalg.bands import Bands
from wombling_pymc._linalg.determinant import LogDeterminant, RememberedLogDeterminant
from wombling_pymc._linalg.ldl import SparsityPattern
from wombling_pymc._linalg.quadratic import Invert, energy
from wombling_pymc._util.typing import Tensor
from wombling_pymc.distributions.field import FieldInputs, FieldRV, has_cut


@_logprob.register(FieldRV)
def _log_density(op: FieldRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    (value,) = values
    if value.ndim > op.ndim_supp:
        core = pt.tensor(shape=value.type.shape[-op.ndim_supp :])
        return pytensor.graph.vectorize_graph(_log_density(op, [core], *inputs), {core: value})
    given = FieldInputs(*inputs)
    structure = op.structure
    p, periods = op.sizes[1:]
    rows = op.as_rows(value)
    bands = op.bands(given)
    between = _log_determinant_between(op, given)
    density = structure.rank * (between - p * periods * np.log(2 * np.pi)) / 2
    if has_cut(given):
        density += _with_cuts(op, given, rows, bands)
    elif op.mixture is not None:
        density += energy(structure, rows, bands, structure.graph.weights)
        density += op.mixture.mix(rows[0], given.precision)[0]
        density -= structure.n_groups * np.log1p(-op.mixture.rho) / 2
    else:
        density += energy(structure, rows, bands, structure.graph.weights)
        density += periods * spectrum.log_determinant(structure, op.each(given.rho)).sum() / 2
    if structure.n_levels:
        density += levels.log_density(structure, rows)
    if op.centred:
        density += _over_shifts(op, given, rows)
    valid = [~pt.isnan(between) if given.precision.ndim == 2 else given.precision > 0]
    for rho in [given.rho] * (not structure.is_intrinsic) + [given.rho_time] * bool(op.timeline):
        valid += [rho >= 0, rho < 1]
    return check_parameters(density, *valid, msg="precision > 0, 0 <= rho < 1")


def _log_determinant(precision: Tensor) -> Tensor:
    return pt.log(precision).sum() if precision.ndim == 1 else Invert()(precision)[0]


def _log_determinant_between(op: FieldRV, given: FieldInputs) -> Tensor:
    """log |B|."""
    total = _log_determinant(op.each(given.precision))
    if op.timeline is None:
        return total
    return op.sizes[2] * total - pt.log(op.process(pt, op.each(given.rho_time)).variance).sum()


def _with_cuts(op: FieldRV, given: FieldInputs, rows: Tensor, bands: Bands) -> Tensor:
    """The exponent and half the log determinant of Q, with some edges cut."""
    structure = op.structure
    pattern = SparsityPattern.of(structure.graph)
    _, p, periods = op.sizes
    cut = given.cut
    rho = op.each(given.rho)
    are_alike = p == 1 or (cut.ndim == 1 and given.rho.ndim == 0)
    total = -structure.n_groups * periods * pt.log1p(-rho).sum() / 2
    for k in range(1 if are_alike else p):
        weights = structure.graph.weights * (1 - (cut if cut.ndim == 1 else cut[:, k]))
        if are_alike:
            total += energy(structure, rows, bands, weights)
        else:
            own = slice(k * periods, (k + 1) * periods)
            part = Bands(bands.smooth[:, own], bands.rough[:, own])
            total += energy(structure, rows[own], part, weights)
        matrix = rho[k] * weights, (1 - rho[k]) * structure.base, *pattern
        if isinstance(rho, Constant) and not cut.dtype.startswith("float"):
            memory = pytensor.shared(np.full(structure.graph.n_edges + 1, np.nan))
            log_determinant = RememberedLogDeterminant()(*matrix, memory)
        else:
            log_determinant = LogDeterminant()(*matrix)[0]
        total += (p if are_alike else 1) * periods * log_determinant / 2
    return total


def _over_shifts(op: FieldRV, given: FieldInputs, rows: Tensor) -> Tensor:
    """Integrate over a shift of each outcome's whole field, which only Q's rough part resists."""
    n, p, periods = op.sizes
    process = op.process(pt, op.each(given.rho_time))
    sums = rows.sum(axis=1).reshape((p, periods))
    rough = op.each(given.precision) * (1 - op.each(given.rho))
    pull = (process.row_sums * sums).sum(axis=1) / pt.sqrt(n * process.total)
    squares = (rough * pull**2 if rough.ndim == 1 else rough * pull * pull[:, None]).sum()
    centred = np.array(op.centred)
    volume = pt.log(2 * np.pi * centred.sum() / process.total).sum() - _log_determinant(rough)
    is_centred = abs((sums * centred).sum(axis=1)).sum() <= 1e-6 * abs(sums).sum() + 1e-6
    return pt.where(is_centred, (squares + volume) / 2, -np.inf)


@sparse_prior.register(FieldRV)
def _sparse_prior(op: FieldRV, *inputs: Tensor) -> SparsePrior | None:
    given = FieldInputs(*inputs)
    if has_cut(given) or op.mixture is not None:
        return None
    structure = op.structure
    n, p, periods = op.sizes
    bands = op.bands(given)
    log_scale = structure.rank * _log_determinant_between(op, given)
    log_scale += periods * spectrum.log_determinant(structure, op.each(given.rho)).sum()
    row = np.arange(p * periods)
    # Independent outcomes have no entry between one's last period and the next one's first.
    used = (row if given.precision.ndim == 2 else row % periods) >= np.arange(bands.width)[:, None]
    matrix = KroneckerPrecision(structure, used, row if bands.order is None else bands.order)
    parameters = matrix.places, [bands.smooth, bands.rough, log_scale / 2], matrix
    if op.centred:  # each outcome has a free shift, which the constraint sets to minus the mean
        sums = sparse.csr_array(np.tile(np.kron(np.eye(p), op.centred), n))
        shifts = np.tile(np.kron(np.eye(p), np.ones(periods)), n).T.astype(np.float64)
        return SparsePrior(*parameters, sums, shifts, np.zeros(p), sums @ shifts, sums)
    members = structure.without_levels.membership
    columns = np.zeros((n, 0))
    precisions = np.zeros(0)
    if structure.level_sd is not None:
        columns = structure.centre(members.T.toarray())
        precisions = np.resize(structure.level_sd**-2, columns.shape[1] * len(row))
    each_row = sparse.eye_array(len(row))
    return SparsePrior(
        *parameters,
        sums=sparse.kron(members, each_row, format="csr"),
        columns=np.kron(columns, np.eye(len(row))).astype(np.float64),
        column_precisions=precisions,
        column_sums=np.zeros((members.shape[0] * len(row), len(precisions))),
        zero_sums=sparse.kron(structure.membership, each_row, format="csr"),
    )
