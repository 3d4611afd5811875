"""log |Q| as a function of rho, on a fixed graph."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from scipy import sparse

from wombling_pymc._linalg.factor import SparseCholesky
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Tensor

DENSE_LIMIT = 150
"""The most nodes for which eigenvalues are computed one by one."""

_SPACING = 0.35  # between the logs of the nodes of the quadrature


@dataclass(frozen=True)
class Spectrum:
    """The positive eigenvalues of L relative to diag(base), each with a multiplicity."""

    values: Floats
    counts: Floats


def log_determinant(structure: PrecisionStructure, rho: Tensor) -> Tensor:
    """log |Q| on the space that the constraints leave, for each entry of a vector `rho`."""
    if structure.is_intrinsic:
        grounded = SparseCholesky(structure.matrix(1.0, structure.ground)).log_determinant
        sizes = structure.without_levels.membership.sum(axis=1)
        return pt.full_like(rho, grounded + np.log(sizes).sum())
    if isinstance(rho, Constant) and np.all((rho.data >= 0) & (rho.data < 1)):
        whole = [SparseCholesky(structure.matrix(value)).log_determinant for value in rho.data]
        return pt.as_tensor(whole - structure.n_groups * np.log1p(-rho.data))
    found = spectrum(structure)
    zeros = round(structure.rank - found.counts.sum())
    values = np.append(found.values, 0.0)
    counts = np.append(found.counts, zeros)
    terms = counts * pt.log(1 + rho[:, None] * (values - 1))
    return terms.sum(axis=1) + np.log(structure.base).sum()


def spectrum(structure: PrecisionStructure) -> Spectrum:
    """The spectrum of a small graph, or a short stand-in for that of a large one."""
    scale = sparse.diags_array(structure.base**-0.5)
    matrix = scale @ structure.smooth @ scale
    zeros = structure.graph.n_components - int(structure.pins.sum())
    if structure.graph.n > DENSE_LIMIT and structure.graph.n_edges:
        return _quadrature(structure, matrix, zeros)
    values = np.linalg.eigvalsh(matrix.toarray())[zeros:]
    return Spectrum(values, np.ones(len(values)))


def _quadrature(structure: PrecisionStructure, matrix: sparse.sparray, zeros: int) -> Spectrum:
    """Fit multiplicities on a geometric grid to exact values of log |matrix + shift I|.

    As a function of log(eigenvalue), log(eigenvalue + shift) is analytic in a wide strip, so the
    error falls geometrically with the spacing. At this one it is below 1e-8 for each node.
    """
    n = structure.graph.n
    low = np.log(_smallest_eigenvalue(structure, matrix)) - 1.5
    high = np.log(abs(matrix).sum(axis=1).max()) + 1.0
    values = np.exp(np.arange(low, high + _SPACING, _SPACING))
    shifts = np.exp(np.arange(low - 3, high + 3, _SPACING))
    identity = sparse.eye_array(n)
    exact = [SparseCholesky(matrix / shift + identity).log_determinant for shift in shifts]
    # The last equation makes the multiplicities add up to the number of positive eigenvalues.
    design = np.vstack([np.log1p(values / shifts[:, None]), np.full(len(values), 100.0)])
    counts = np.linalg.lstsq(design, [*exact, 100.0 * (n - zeros)], rcond=1e-13)[0]
    return Spectrum(values, counts)


def _smallest_eigenvalue(structure: PrecisionStructure, matrix: sparse.sparray) -> float:
    """A lower bound on the least positive eigenvalue: the least one with a node held at zero."""
    ground = PrecisionStructure.intrinsic(structure.graph)
    factor = SparseCholesky(
        matrix + sparse.diags_array(ground.ground + ground.pins - structure.pins)
    )
    # The inverse is non-negative, so its largest row sum bounds its largest eigenvalue.
    return float(1 / factor.solve(np.ones(structure.graph.n)).max())
