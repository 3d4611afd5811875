"""Relabel clusters of nodes under a Potts prior: Swendsen and Wang's method, partly decoupled.

Neighbours with the same label are bonded at random, and each cluster of bonded nodes takes a new
label as one. A bond uses up a `share` of the prior's pull between its ends, and the rest enters the
choice of label. A share of 0 is the Gibbs sampler of single nodes, and 1 moves whole zones.

The graph comes as the `starts` and `neighbours` of its adjacency matrix, in compressed rows.
"""

import numpy as np

from wombling_pymc._compiler.kernel import Index, compiled, jit_helper, jit_no_alloc
from wombling_pymc._util.typing import Floats, Ints


@jit_helper
def grow_clusters(
    label: Ints, starts: Index, neighbours: Index, bonding: float, rng: np.random.Generator
) -> tuple[Ints, Ints, Ints]:
    """Each node's cluster, the nodes in the order of their clusters, and where each cluster starts.

    Equal neighbours are bonded with the probability 1 - exp(-bonding).
    """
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
        while bonding > 0 and visited < filled:
            i = members[visited]
            visited += 1
            for q in range(starts[i], starts[i + 1]):
                j = neighbours[q]
                can_bond = cluster[j] < 0 and label[j] == label[i]
                if can_bond and rng.standard_exponential() < bonding:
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
    starts: Index,
    neighbours: Index,
    pull: float,
    log_weights: Floats,
) -> None:
    """Set `log_weights` to the `pull` of each neighbour outside a cluster, towards its label."""
    for k in range(len(log_weights)):
        log_weights[k] = 0.0
    for i in members:
        for q in range(starts[i], starts[i + 1]):
            j = neighbours[q]
            if cluster[j] != cluster[i]:
                log_weights[label[j]] += pull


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


@jit_no_alloc
def equal_pairs(label: Ints, starts: Index, neighbours: Index) -> int:
    """How many pairs of neighbours have the same label."""
    twice = 0
    for i in range(len(label)):
        for q in range(starts[i], starts[i + 1]):
            twice += label[neighbours[q]] == label[i]
    return twice // 2


@compiled
def sweep(
    label: Ints,
    table: Floats,
    strength: float,
    shares: Floats,
    starts: Index,
    neighbours: Index,
    rng: np.random.Generator,
) -> Ints:
    """Relabel all clusters once for each share, and return the equal pairs after each sweep.

    `table` is the log likelihood of each node under each label.
    """
    pairs = np.zeros(len(shares), np.int64)
    log_weights = np.zeros(table.shape[1])
    for s in range(len(shares)):
        bonding = shares[s] * strength
        pull = strength - bonding
        cluster, order, firsts = grow_clusters(label, starts, neighbours, bonding, rng)
        count = len(firsts) - 1
        backwards = rng.random() < 0.5  # either way round, which makes the sweep reversible
        for turn in range(count):
            c = count - 1 - turn if backwards else turn
            members = order[firsts[c] : firsts[c + 1]]
            prior_pull(members, cluster, label, starts, neighbours, pull, log_weights)
            for i in members:
                for k in range(len(log_weights)):
                    log_weights[k] += table[i, k]
            chosen = choose(log_weights, rng.random())
            for i in members:
                label[i] = chosen
        pairs[s] = equal_pairs(label, starts, neighbours)
    return pairs
