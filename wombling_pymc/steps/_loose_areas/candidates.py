"""The kernel that proposes shifts of each patch's effects, and weighs them by the field's prior.

The proposal is a mixture of three normals: for the patch cut off, tied by one edge, and tied by
all. Where it takes the effects depends on those of the neighbours, and not on which edges are cut.
"""

import numpy as np

from wombling_pymc._compiler.kernel import compiled, jit_no_alloc
from wombling_pymc._util.typing import Floats
from wombling_pymc.steps._loose_areas.patches import Patches

_ONE_TIE = 1
_ALL_TIES = 2
_SLACK = 0.5  # weakens all ties, so that their normal also suits a patch that keeps only some


@compiled
def propose(
    patches: Patches,
    values: Floats,
    precision: Floats,
    loose: float,
    ties: Floats,
    information: Floats,
    score: Floats,
    uniforms: Floats,
    shifts: Floats,
) -> tuple[Floats, Floats]:
    """Turn the standard normal `shifts` (patch, candidate, column) into proposals, the first 0.

    The prior's precision is `precision` (x) (L(`ties`) + `loose` I), with a tie for each of the
    patches' edges. `information` and `score` are the rough curvature and slope of each patch's log
    likelihood. `uniforms` has one number for each candidate.

    Returns the log of the prior over the proposal if the patch is cut off, as (patch, candidate),
    and what each edge would take off that, as (edge, candidate).
    """
    n_patches, n_candidates, p = shifts.shape
    log_weights = np.zeros((n_patches, n_candidates))
    energy = np.zeros((len(ties), n_candidates))
    roots = np.zeros((3, p, p))
    centres = np.zeros((3, p))
    away = np.zeros(p)
    for k in range(n_patches):
        areas = patches.areas[patches.area_starts[k] : patches.area_starts[k + 1]]
        first = patches.edge_starts[k]
        end = patches.edge_starts[k + 1]
        one = first + int(uniforms[k, 0] * (end - first))
        for normal in range(3):
            strength = loose * len(areas)
            for a in range(p):
                away[a] = 0.0
                for i in areas:
                    away[a] += loose * values[i, a]
            for e in range(first, end):
                share = _SLACK if normal == _ALL_TIES else 1.0 * (normal == _ONE_TIE and e == one)
                strength += share * ties[e]
                for a in range(p):
                    step = values[patches.near[e], a] - values[patches.far[e], a]
                    away[a] += share * ties[e] * step
            for a in range(p):
                centres[normal, a] = score[k, a]
                for b in range(p):
                    centres[normal, a] -= precision[a, b] * away[b]
                    roots[normal, a, b] = strength * precision[a, b] + information[k, a, b]
            _factorise(roots[normal], centres[normal])

        for m in range(n_candidates):
            shift = shifts[k, m]
            normal = int(3 * uniforms[k, m])
            for a in range(p - 1, -1, -1):
                shift[a] += centres[normal, a]
                for b in range(a + 1, p):
                    shift[a] -= roots[normal, b, a] * shift[b]
                shift[a] = shift[a] / roots[normal, a, a] if m else 0.0
            log_weights[k, m] = -_log_mixture(shift, roots, centres)
            for i in areas:
                for a in range(p):
                    away[a] = values[i, a] + shift[a]
                log_weights[k, m] -= loose * _half_square(away, precision)
            for e in range(first, end):
                for a in range(p):
                    away[a] = values[patches.near[e], a] + shift[a] - values[patches.far[e], a]
                energy[e, m] = ties[e] * _half_square(away, precision)
    return log_weights, energy


@jit_no_alloc
def _factorise(matrix: Floats, pull: Floats) -> None:
    """Overwrite the lower triangle with its Cholesky factor C, and `pull` with C^-1 pull."""
    for a in range(len(pull)):
        for b in range(a + 1):
            for c in range(b):
                matrix[a, b] -= matrix[a, c] * matrix[b, c]
            if b < a:
                matrix[a, b] /= matrix[b, b]
                pull[a] -= matrix[a, b] * pull[b]
        matrix[a, a] = np.sqrt(matrix[a, a])
        pull[a] /= matrix[a, a]


@jit_no_alloc
def _log_mixture(x: Floats, roots: Floats, centres: Floats) -> float:
    """Up to a constant. Under each normal, root' x - centre is standard."""
    total = -np.inf
    for normal in range(len(roots)):
        scale = 1.0
        squares = 0.0
        for a in range(len(x)):
            white = -centres[normal, a]
            for b in range(a, len(x)):
                white += roots[normal, b, a] * x[b]
            squares += white * white
            scale *= roots[normal, a, a]
        total = np.logaddexp(total, np.log(scale) - squares / 2)
    return total


@jit_no_alloc
def _half_square(x: Floats, matrix: Floats) -> float:
    total = 0.0
    for a in range(len(x)):
        for b in range(len(x)):
            total += x[a] * matrix[a, b] * x[b]
    return total / 2
