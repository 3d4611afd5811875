"""Gibbs updates of the cuts for `site_edge_gibbs`, at any rho up to and including 1.

The inverse of the field's precision matrix is kept by rank-one updates. At rho = 1 that matrix is
singular, so one area of each piece of the map, its root, gets 1 added to its diagonal. The product
of the positive eigenvalues is then the determinant times the sizes of the pieces.
"""

# ruff: noqa: NPY002  (in compiled code these calls use numba's generator, not NumPy's global one)

from typing import NamedTuple

import numpy as np
from numba import njit

from wombling_pymc._util.typing import Floats, Ints

BRIDGE = 1e-6
"""The only link between two parts has resistance 1. Any other has at most 1 - 1 / areas."""


class Map(NamedTuple):
    """Each border's two areas, each area's borders, and the borders that each border meets."""

    left: Ints
    right: Ints
    borders: Ints  # padded with -1, as is the next
    meeting: Ints


class Switches(NamedTuple):
    """How a sampler may read the paper. The defaults are the library's model."""

    rho: float = 0.99
    power: float = 0.5  # of the determinant; at 0 the cuts see no normalising constant at all
    nu_factor: float = 1.0  # 2 in equation (12)
    on_links: bool = False  # the Ising prior counts pairs of uncut borders
    recentre: bool = False  # the field's mean is dropped, and not given to the intercepts
    zero_islands: bool = False  # an area without links has effect 0, as in BUGS
    centre_pieces: bool = False  # every piece of the map is recentred
    fixed_rank: bool = False  # the power of the precision ignores that the map falls apart
    fixed_graph: bool = False  # nothing is ever cut


@njit
def pieces(graph: Map, cut: Ints) -> Ints:
    """For each area, the lowest area that uncut borders join it to."""
    label = np.arange(len(graph.borders))
    for e in range(len(cut)):
        if not cut[e]:
            a, b = graph.left[e], graph.right[e]
            while label[a] != a:
                a = label[a]
            while label[b] != b:
                b = label[b]
            label[max(a, b)] = min(a, b)
    for i in range(len(label)):
        label[i] = label[label[i]]
    return label


@njit(fastmath=True)
def _add(inverse: Floats, i: int, j: int, weight: float) -> None:
    """Add a weight between areas i and j, or to the diagonal at i if j is -1."""
    column = inverse[i] - inverse[j] if j >= 0 else inverse[i].copy()
    resistance = column[i] - column[j] if j >= 0 else column[i]
    scale = weight / (1 + weight * resistance)
    for a in range(len(column)):
        factor = scale * column[a]
        for b in range(len(column)):
            inverse[a, b] -= factor * column[b]


@njit
def _flip_bridge(inverse: Floats, root_i: int, root_j: int, i: int, j: int, cut: int) -> None:
    """Split or join the pieces of i and j, so that each piece keeps its lowest area as root."""
    if cut:
        _add(inverse, max(root_i, root_j), -1, 1.0)
        _add(inverse, i, j, -1.0)
    else:
        _add(inverse, i, j, 1.0)
        _add(inverse, max(root_i, root_j), -1, -1.0)


@njit
def update_cuts(
    graph: Map,
    cut: Ints,
    inverse: Floats,
    field: Floats,
    precision: float,
    nu: float,
    switches: Switches,
    count: int,
) -> None:
    """Redraw this many borders, chosen at random."""
    rho = switches.rho
    label = pieces(graph, cut)
    for _ in range(count):
        e = np.random.randint(len(cut))
        i, j = graph.left[e], graph.right[e]
        was_cut = cut[e]
        resistance = rho * (inverse[i, i] + inverse[j, j] - 2 * inverse[i, j])
        bridge = rho == 1 and (label[i] != label[j] if was_cut else resistance > 1 - BRIDGE)
        apart = label
        if bridge:
            cut[e] = 1
            apart = pieces(graph, cut)
            sizes = 1 / np.sum(apart == apart[i]) + 1 / np.sum(apart == apart[j])
            for_link = switches.power * np.log(sizes)
            if switches.power > 0 and not switches.fixed_rank:
                for_link += np.log(precision) / 2  # a link raises the rank by one
        else:
            ratio = 1 + resistance if was_cut else 1 / (1 - resistance)
            for_link = switches.power * np.log(ratio)
        for_link -= precision * rho * (field[i] - field[j]) ** 2 / 2
        for other in graph.meeting[e]:
            if other >= 0:
                for_link += nu * switches.nu_factor * (cut[other] - switches.on_links)
        cut[e] = np.random.logistic(0.0, 1.0) > for_link
        if cut[e] != was_cut and bridge:
            _flip_bridge(inverse, apart[i], apart[j], i, j, cut[e])
            label = pieces(graph, cut)
        elif cut[e] != was_cut:
            _add(inverse, i, j, rho if was_cut else -rho)


def fresh_inverse(graph: Map, cut: Ints, rho: float) -> Floats:
    """The inverse that `update_cuts` keeps, from scratch."""
    n = len(graph.borders)
    incidence = (np.eye(n)[graph.left] - np.eye(n)[graph.right])[cut == 0]
    diagonal = np.full(n, 1 - rho) if rho < 1 else pieces(graph, cut) == np.arange(n)
    return np.linalg.inv(rho * incidence.T @ incidence + np.diag(diagonal))
