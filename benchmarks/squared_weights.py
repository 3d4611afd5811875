"""A Gibbs sampler for the MIAR with a fault of BUGS, which explains Ma & Carlin's Table 1.

OpenBUGS's ``mv.car`` draws the field under the weights w, but the precision matrix under w squared.
With weights below 1 the precision then comes out too high, which flattens the field further.
"""

import numpy as np
from scipy import linalg, stats
from scipy.sparse.csgraph import laplacian

from wombling_pymc._util.typing import Floats
from wombling_pymc.geography import Graph


def dic(
    graph: Graph, counts: Floats, expected: Floats, power: int, draws: int = 4000
) -> tuple[float, float]:
    """DIC and pD when the precision sees the weights to this power. At 1 this is `miar`.

    The log risks, intercepts included, are drawn from a normal approximation to their conditional.
    """
    (n, p), y, e = counts.shape, counts.ravel(), expected.ravel()
    weights, rng = graph.adjacency.toarray(), np.random.default_rng(1)
    for_field, for_precision = laplacian(weights), laplacian(weights**power)
    precision, mode, kept = 10 * np.eye(p), np.zeros(n * p), []
    for _ in range(draws + 200):
        prior = np.kron(for_field, precision)
        for _ in range(2):
            mean = e * np.exp(mode)
            root = linalg.cholesky(prior + np.diag(mean))
            mode = linalg.cho_solve((root, False), mean * mode + y - mean)
        kept.append(mode + linalg.solve_triangular(root, rng.normal(size=n * p)))
        field = kept[-1].reshape(n, p)
        scale = np.linalg.inv(np.eye(p) / 5 + field.T @ for_precision @ field)
        precision = stats.wishart.rvs(p + n - 1, scale, random_state=rng)
    log_risks = np.array(kept[200:])
    average, plug_in = (
        -2 * stats.poisson.logpmf(y, e * np.exp(x)).sum(axis=-1).mean()
        for x in (log_risks, log_risks.mean(axis=0))
    )
    return 2 * average - plug_in, average - plug_in
