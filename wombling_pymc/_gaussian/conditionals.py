"""The prior of each cell's linear predictor, given that of all other cells.

Each local term moves its effects in the cell's area and period, while the sums of the other
outcomes stay. All other terms are held.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wombling_pymc import layout
from wombling_pymc._fit.expressions import Values
from wombling_pymc._gaussian.fields import (
    Block,
    FieldDraws,
    along_places,
    as_matrix,
    by_panel,
    times,
)
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography.graph import Graph


@dataclass(frozen=True)
class Conditional:
    """A predictor lies `deviation` above its conditional mean, and has this `variance`.

    The axes are (sample, place, panel). `constrained_share` is the share of a change in it that
    falls on an intrinsic field whose components must each keep a sum of zero.
    """

    deviation: Floats
    variance: Floats
    constrained_share: Floats | float = 0.0

    @classmethod
    def of(cls, total: Block, constrained_share: Floats | float = 0.0) -> Self:
        """From the block of the sum of the terms."""
        variance = 1 / total.diagonal
        arrays = np.broadcast_arrays(total.pull * variance, variance, constrained_share)
        share = by_panel(arrays[2]) if np.ndim(constrained_share) else constrained_share
        return cls(by_panel(arrays[0]), by_panel(arrays[1]), share)


def movable(fields: Sequence[FieldDraws]) -> list[FieldDraws]:
    """The fields whose effects can change one cell alone.

    Intrinsic fields on one graph add up to a multivariate one, and move as that. Otherwise a field
    that all outcomes share stays if it must keep its sums, or if no other makes up for its change.
    """
    found: list[FieldDraws] = []
    for field in sorted(fields, key=lambda field: field.loadings is not None):
        alike = [k for k, other in enumerate(found) if _add_up(other, field)]
        if alike:
            found[alike[0]] = _sum(found[alike[0]], field)
        elif field.loadings is None or (found and not field.structure.is_constrained):
            found.append(field)
    return found


def _add_up(first: FieldDraws, second: FieldDraws) -> bool:
    graphs = first.structure.graph, second.structure.graph
    return (
        first.structure.is_intrinsic
        and second.structure.is_intrinsic
        and first.loadings is None
        and not second.structure.n_levels
        and graphs[0].n_edges == graphs[1].n_edges > 0
        and not (graphs[0].adjacency != graphs[1].adjacency).nnz
    )


def _sum(first: FieldDraws, second: FieldDraws) -> FieldDraws:
    blocks = [Block(x.between_rows(x.effects), x.precision) for x in (first, second)]
    total = sum_of([first, second], blocks)
    return replace(first, effects=total.moments()[0], precision=total.precision)


def sum_of(fields: Sequence[FieldDraws], blocks: Sequence[Block]) -> Block:
    """The block of the sum of some fields, from that of each."""
    if len(blocks) == 1:
        return blocks[0]
    are_joint = any(x.are_joint for x in blocks) or any(x.loadings is not None for x in fields)
    deviation = covariance = np.zeros(())
    for field, block in zip(fields, blocks, strict=True):
        away, spread = block.moments()
        if field.loadings is not None:
            away = away * field.loadings
            spread = (spread * field.loadings)[..., None] * field.loadings[..., None, :]
        elif are_joint and not block.are_joint:
            spread = as_matrix(spread * np.ones(away.shape[-1]))
        deviation = deviation + away
        covariance = covariance + spread
    if not are_joint:
        return Block(deviation / covariance, 1 / covariance)
    precision = np.linalg.inv(covariance)
    return Block(times(precision, deviation), precision)


def along_courses(blocks: Sequence[Block], courses: Sequence[Floats]) -> Block:
    """The block of some fields whose `courses` together can move any one period alone.

    Where such a field sums to zero over the map, a common trend is taken to make up for that.
    """
    ends = np.cumsum([x.shape[1] for x in courses])
    moves = np.split(np.linalg.pinv(np.hstack(courses)), ends[:-1])
    pull = precision = np.zeros(())
    for block, move in zip(blocks, moves, strict=True):
        shape = *block.pull.shape[:2], -1, len(move)
        pull = pull + block.pull.reshape(shape) @ move
        each = np.broadcast_to(block.precision, block.pull.shape)
        precision = precision + each.reshape(shape) @ move**2
    return Block(pull.swapaxes(2, 3), precision.swapaxes(2, 3))


def constrained_share(fields: Sequence[FieldDraws], blocks: Sequence[Block]) -> Floats | float:
    """For `Conditional`."""
    is_constrained = [field.structure.is_constrained for field in fields]
    if len(set(is_constrained)) < 2:
        return float(any(is_constrained))
    variances = [
        (1 if field.loadings is None else field.loadings**2) / block.diagonal
        for field, block in zip(fields, blocks, strict=True)
    ]
    return sum(x * v for x, v in zip(is_constrained, variances, strict=True)) / sum(variances)


def bridged(graph: Graph, values: Values) -> Block:
    """Of the generalised MCAR, whose innovation k is the sum over j of (same + next W)_kj x_j."""
    w = graph.adjacency
    p = values[layout.FIELD].shape[2]
    precision, alpha = (values[name][:, None] for name in ("precision", "dependence"))
    degree = (graph.degree + (graph.degree == 0))[:, None]
    innovations = np.stack([values[f"innovation_{k}"] for k in range(p)], axis=2)
    pulls = precision * (degree * innovations - alpha * along_places(w, innovations))

    # The first axis of these runs over the area itself and its neighbours.
    bridges = values["bridge"].reshape(-1, p * (p - 1) // 2, 2)
    mixing = np.zeros((2, len(pulls), p, p))
    mixing[0] = np.eye(p)
    mixing[:, :, *np.tril_indices(p, -1)] = -np.moveaxis(bridges, 2, 0)
    pull = np.einsum("askj,asik->sij", mixing, [pulls, along_places(w, pulls)])

    squares = w.power(2)
    across = -alpha * squares.sum(axis=1)[:, None]
    around = squares @ degree - alpha * ((w @ w) * w).sum(axis=1)[:, None]
    forms = precision * np.array(np.broadcast_arrays(degree, across, across, around))
    pairs = np.einsum("askj,bskl->abskjl", mixing, mixing).reshape(4, -1, p, p, p)
    joint = np.einsum("cskjl,csik->sijl", pairs, forms)
    return Block(pull[:, :, None], joint[:, :, None])
