"""Small graphs, and dense linear algebra to check the sparse code against."""

import itertools

import numpy as np
from scipy import linalg, stats

from wombling_pymc.geography import Graph


def ragged_graph():
    """Two weighted components, of five and three nodes, and an island, in mixed order."""
    left, right = [0, 0, 2, 2, 5, 0, 1, 4], [2, 5, 5, 7, 8, 8, 4, 6]
    return Graph.from_pairs(9, left, right, [1.0, 0.5, 2.0, 1.0, 1.5, 0.7, 1.0, 3.0])


def large_graph(n=400, seed=0):
    """Random points joined to those nearby: past every dense limit, with pieces and islands."""
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    left, right = np.nonzero(np.triu(np.linalg.norm(points[:, None] - points, axis=2) < 0.06, 1))
    return Graph.from_pairs(n, left, right, rng.uniform(0.5, 2, len(left)))


def laplacian(graph, cut=0):
    w = np.zeros((graph.n, graph.n))
    w[graph.left, graph.right] = w[graph.right, graph.left] = graph.weights * (1 - np.asarray(cut))
    return np.diag(w.sum(axis=1)) - w


def intrinsic(graph):
    q = laplacian(graph)
    return q + np.diag(np.diag(q) == 0)


def level_covariance(graph):
    """Of standard normal levels for the components that are no islands, less their mean."""
    joined = graph.degree > 0
    members = np.eye(graph.n_components)[graph.components] * joined[:, None]
    centred = members - np.outer(joined, members.sum(axis=0) / joined.sum())
    return centred @ centred.T


def proper(graph, alpha):
    q = intrinsic(graph)
    return alpha * q + (1 - alpha) * np.diag(np.diag(q))


def leroux(graph, rho, cut=0):
    return rho * laplacian(graph, cut) + (1 - rho) * np.eye(graph.n)


def zero_sum_covariance(precision):
    covariance = np.linalg.inv(precision)
    total = covariance.sum(axis=0)
    return covariance - np.outer(total, total) / total.sum()


def log_density(value, covariance):
    """Of a normal with mean zero, on the span of its covariance."""
    span = linalg.orth(covariance, rcond=1e-11)
    return stats.multivariate_normal(cov=span.T @ covariance @ span).logpdf(np.ravel(value) @ span)


def all_cuts(n_edges):
    return np.array(list(itertools.product([0, 1], repeat=n_edges)))


def normalised(log_weights):
    weights = np.exp(np.asarray(log_weights) - np.max(log_weights))
    return weights / weights.sum()


def bands(matrix, width=None):
    """Entry [d, j] is the matrix's [j, j - d]."""
    return np.array([np.r_[np.zeros(d), np.diag(matrix, -d)] for d in range(width or len(matrix))])
