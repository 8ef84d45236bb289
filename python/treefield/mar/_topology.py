"""Checks that an array of parents is a tree."""

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import breadth_first_order

from ._layout import Ints


def parent_array(parent: ArrayLike) -> Ints:
    """A copy of ``parent`` with every entry in range and exactly one root."""
    array = np.asarray(parent)
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"parent has shape {array.shape}; pass one node number for each node")
    if array.dtype.kind not in "iu":
        raise TypeError(f"parent must hold whole numbers, not {array.dtype}")
    if array.min() < -1 or array.max() >= len(array):
        raise ValueError(f"parent must hold node numbers from 0 to {len(array) - 1}, and -1 for the root")
    roots = int((array == -1).sum())
    if roots != 1:
        cause = "no root, so it has a cycle" if roots == 0 else f"{roots} roots"
        raise ValueError(f"parent has {cause}; exactly one node must have the parent -1")
    return array.astype(np.int64)


def top_down(parent: Ints) -> Ints:
    """The nodes in breadth-first order from the root. A cycle is refused."""
    count, child = len(parent), np.flatnonzero(parent >= 0)
    edges = scipy.sparse.csr_matrix((np.ones(len(child)), (parent[child], child)), shape=(count, count))
    order = breadth_first_order(edges, int(parent.argmin()), return_predecessors=False)
    if len(order) < count:
        raise ValueError(f"parent has a cycle: {count - len(order)} nodes do not lead to the root")
    return order.astype(np.int64)
