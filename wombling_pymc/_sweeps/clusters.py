"""Relabel clusters of nodes under a Potts prior: Swendsen and Wang's method, partly decoupled.

Neighbours with the same label are bonded at random, and each cluster of bonded nodes takes a new
label as one. A bond uses up a `share` of the prior's pull between its ends, and the rest enters the
choice of label. A share of 0 is the Gibbs sampler of single nodes, and 1 moves whole zones.

In a model in time there is a node for each area and period, and links in time have a share of
their own. With 1 for them and 0 in space, a cluster is a run of periods in one area.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wombling_pymc._compiler.kernel import Index, compiled, index, jit_helper, jit_no_alloc
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography.graph import Graph


class Lattice(NamedTuple):
    """The links between nodes, in compressed rows. The nodes run period after period.

    A link in time has the fixed strength `persistence`. That is 0 for a link in space.
    """

    starts: Index
    neighbours: Index
    persistence: Floats


class Bonding(NamedTuple):
    """The `strength` of the links in space, and the shares that bonds use up."""

    strength: float
    in_space: float
    in_time: float


def lattice_of(graph: Graph, persistence: Sequence[float] = ()) -> Lattice:
    """A copy of the graph for each period. `persistence` links each period to the next."""
    periods = len(persistence) + 1
    in_time = sparse.diags_array([persistence] * 2, offsets=[-1, 1], shape=(periods, periods))
    links = sparse.kron(in_time, sparse.eye_array(graph.n), format="csr")
    links -= sparse.kron(sparse.eye_array(periods), graph.adjacency, format="csr")
    links.sort_indices()
    return Lattice(index(links.indptr), index(links.indices), links.data.clip(0))


@jit_helper
def grow_clusters(
    label: Ints, lattice: Lattice, bonding: Bonding, rng: np.random.Generator
) -> tuple[Ints, Ints, Ints]:
    """Each node's cluster, the nodes in the order of their clusters, and where each cluster starts.

    Equal neighbours are bonded with the probability 1 - exp(-share * strength).
    """
    starts, neighbours, persistence = lattice
    in_space = bonding.in_space * bonding.strength
    n = len(label)
    cluster = np.full(n, -1)
    members = np.zeros(n, np.int64)
    firsts = np.zeros(n + 1, np.int64)
    count = 0
    filled = 0
    for seed in range(n):
        if cluster[seed] >= 0:
            continue
        cluster[seed] = count
        members[filled] = seed
        visited = filled
        filled += 1
        while in_space + bonding.in_time > 0 and visited < filled:
            i = members[visited]
            visited += 1
            for q in range(starts[i], starts[i + 1]):
                j = neighbours[q]
                rate = bonding.in_time * persistence[q] if persistence[q] else in_space
                can_bond = rate > 0 and cluster[j] < 0 and label[j] == label[i]
                if can_bond and rng.standard_exponential() < rate:
                    cluster[j] = count
                    members[filled] = j
                    filled += 1
        count += 1
        firsts[count] = filled
    return cluster, members, firsts[: count + 1]


@jit_no_alloc
def prior_pull(
    members: Ints,
    cluster: Ints,
    label: Ints,
    lattice: Lattice,
    bonding: Bonding,
    log_weights: Floats,
) -> None:
    """Set `log_weights` to the pull of each neighbour outside a cluster, towards its label."""
    starts, neighbours, persistence = lattice
    in_space = (1 - bonding.in_space) * bonding.strength
    for k in range(len(log_weights)):
        log_weights[k] = 0.0
    for i in members:
        for q in range(starts[i], starts[i + 1]):
            j = neighbours[q]
            if cluster[j] != cluster[i]:
                in_time = (1 - bonding.in_time) * persistence[q]
                log_weights[label[j]] += in_time if persistence[q] else in_space


@jit_no_alloc
def choose(log_weights: Floats, uniform: float) -> int:
    """Draw a position with these log weights, which are overwritten."""
    top = log_weights[0]
    for value in log_weights:
        top = max(top, value)
    total = 0.0
    for k in range(len(log_weights)):
        total += np.exp(log_weights[k] - top)
        log_weights[k] = total
    k = 0
    while k < len(log_weights) - 1 and log_weights[k] <= uniform * total:
        k += 1
    return k


@compiled
def count_agreement(label: Ints, lattice: Lattice) -> tuple[int, float]:
    """`agreement`, for a caller in Python."""
    return agreement(label, lattice)


@jit_no_alloc
def agreement(label: Ints, lattice: Lattice) -> tuple[int, float]:
    """Of the links whose ends have the same label: the number in space, and the sum in time."""
    starts, neighbours, persistence = lattice
    in_space = 0
    in_time = 0.0
    for i in range(len(label)):
        for q in range(starts[i], starts[i + 1]):
            is_equal = label[neighbours[q]] == label[i]
            in_space += is_equal and not persistence[q]
            in_time += is_equal * persistence[q]
    return in_space // 2, in_time / 2


@compiled
def sweep(
    label: Ints,
    table: Floats,
    strength: float,
    shares: Floats,
    lattice: Lattice,
    rng: np.random.Generator,
) -> Ints:
    """Relabel all clusters once for each share, and return the equal pairs in space after each.

    `table` is the log likelihood of each node under each label.
    """
    pairs = np.zeros(len(shares), np.int64)
    log_weights = np.zeros(table.shape[1])
    for s in range(len(shares)):
        bonding = Bonding(strength, shares[s], shares[s])
        cluster, order, firsts = grow_clusters(label, lattice, bonding, rng)
        count = len(firsts) - 1
        backwards = rng.random() < 0.5  # either way round, which makes the sweep reversible
        for turn in range(count):
            c = count - 1 - turn if backwards else turn
            members = order[firsts[c] : firsts[c + 1]]
            prior_pull(members, cluster, label, lattice, bonding, log_weights)
            for i in members:
                for k in range(len(log_weights)):
                    log_weights[k] += table[i, k]
            chosen = choose(log_weights, rng.random())
            for i in members:
                label[i] = chosen
        pairs[s] = agreement(label, lattice)[0]
    return pairs
