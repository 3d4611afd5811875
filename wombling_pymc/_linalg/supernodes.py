"""Order a sparse Cholesky factor's columns, and gather them into blocks that are nearly dense.

The order is SuperLU's, by minimum degree. A column's first entry below the diagonal names its
parent. It joins its parent's block if that stores few more zeros (Ashcraft & Grimes 1989).
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from wombling_pymc._compiler.kernel import compiled
from wombling_pymc._linalg.factor import minimum_degree
from wombling_pymc._util.typing import Ints

_SPARE_ZEROS = 300
"""A block may store so many zeros for nothing, since they cost less than calling BLAS does."""

_SHARE_OF_ZEROS = 0.1
"""A large block may store this share besides."""


def blocks_of(pattern: sparse.csr_array) -> tuple[Ints, Ints, Ints]:
    """The nodes of a symmetric matrix block after block, and each block's width and parent.

    A block comes straight after all its descendants. The last is the root, with the parent -1.
    """
    order = np.argsort(minimum_degree(pattern))
    ordered = pattern[order][:, order]
    parents, heights = _elimination_tree(ordered.indptr.astype(int), ordered.indices.astype(int))
    tops, block_of = np.unique(_tops(parents, heights), return_inverse=True)

    root = len(tops) - 1
    above = block_of[parents[tops[:root]]]
    tree = sparse.csr_array((np.ones(root), (above, np.arange(root))), (root + 1, root + 1))
    sequence = csgraph.depth_first_order(tree, root, return_predecessors=False)[::-1]
    number = np.argsort(sequence)
    blocks = number[block_of]
    nodes = order[np.argsort(blocks, kind="stable")]
    return nodes, np.bincount(blocks), np.r_[number[above], -1][sequence]


@compiled
def _elimination_tree(starts: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """Each column's parent, and its number of entries below the diagonal.

    Row i of the factor has entries along the paths from the matrix's own entries up to i. The
    root of each separate piece is given the next root as a parent, so that islands share blocks.
    """
    n = len(starts) - 1
    parents = np.zeros(n, np.int64)
    heights = np.zeros(n, np.int64)
    last_row = np.zeros(n, np.int64)
    for i in range(n):
        last_row[i] = i
        for q in range(starts[i], starts[i + 1]):
            j = columns[q]
            while j < i and last_row[j] != i:
                last_row[j] = i
                if not heights[j]:
                    parents[j] = i
                heights[j] += 1
                j = parents[j]
    next_root = n - 1
    for j in range(n - 1, -1, -1):
        if not heights[j]:
            parents[j] = next_root
            next_root = j
    return parents, heights


@compiled
def _tops(parents: Ints, heights: Ints) -> Ints:
    """The last column of each column's block."""
    n = len(parents)
    tops = np.zeros(n, np.int64)
    joined = np.zeros(n, np.int64)  # how many earlier columns share the block that ends here
    zeros = np.zeros(n, np.int64)
    for j in range(n):
        parent = parents[j]
        width = joined[j] + joined[parent] + 2
        added = (joined[j] + 1) * (joined[parent] + 1 + heights[parent] - heights[j])
        total = zeros[j] + zeros[parent] + added
        entries = width * (width / 2 + heights[parent])
        tops[j] = j
        if parent > j and total <= _SPARE_ZEROS + _SHARE_OF_ZEROS * entries:
            tops[j] = parent
            joined[parent] = width - 1
            zeros[parent] = total
    for j in range(n - 1, -1, -1):
        tops[j] = tops[tops[j]]
    return tops
