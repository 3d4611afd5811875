"""A whole term in one file: a share of each area's risk spills over from its neighbours."""

import pymc as pm
from scipy import sparse

from wombling_pymc.building import Term
from wombling_pymc.distributions import Independent


def spillover(m):
    """Each area has a source, and feels the mean of its own and its neighbours'."""
    near = m.areas.graph.adjacency + sparse.eye_array(len(m.areas))
    precision = m.precision("source_", sd=pm.LogNormal.dist(-1, 0.3))
    sources = Independent("source", len(m.areas), precision, dims="area")
    return Term(sources, design=near / near.sum(axis=1)[:, None])
