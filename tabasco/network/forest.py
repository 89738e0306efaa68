"""Sums and orders over a forest given as an array of parents, by pointer doubling. A root's parent is −1."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

GROUP_SIZE = 200_000


def hops(parent: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The nodes that have an ancestor 1, 2, 4, … steps down, and those ancestors."""
    hop = parent.copy()
    nodes = np.flatnonzero(parent >= 0)
    for _ in range(len(parent).bit_length() + 1):
        if not len(nodes):
            return
        yield nodes, hop[nodes]
        hop[nodes] = hop[hop[nodes]]
        nodes = nodes[hop[nodes] >= 0]


def roots(parent: np.ndarray) -> np.ndarray:
    """Each node's root; for a node that drains into a cycle, a node of that cycle."""
    root = np.where(parent < 0, np.arange(len(parent)), parent)
    for _ in range(len(parent).bit_length()):
        root = root[root]
    return root


def over_downstream(parent: np.ndarray, values: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """Combined over each node and all below it."""
    total = values.copy()
    for nodes, ancestors in hops(parent):
        total[nodes] = combine(total[nodes], total[ancestors])
    return total


def path_sums(parent: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Over each node and all below it."""
    return over_downstream(parent, values, np.add)


def over_upstream(parent: np.ndarray, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
    """Combined over each node and all above it."""
    total = values.copy()
    for nodes, ancestors in hops(parent):
        combine.at(total, ancestors, total[nodes])
    return total


def preorder(parent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's place in depth-first order, and the place after the last node above it."""
    size = over_upstream(parent, np.ones(len(parent), int))
    siblings = np.argsort(parent, kind="stable")
    before = np.cumsum(size[siblings]) - size[siblings]
    offset = (parent >= 0).astype(int)
    offset[siblings] += before - before[np.searchsorted(parent[siblings], parent[siblings])]
    start = path_sums(parent, offset)
    return start, start + size


def below_one_only(parent: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A mask of the nodes that, for some pair, are at or below `one` and not at or below `other`, which may be −1."""
    start, end = preorder(parent)
    partner = np.append(start, -1)[other]
    first = start.copy()
    last = start.copy()
    np.minimum.at(first, one, partner)
    np.maximum.at(last, one, partner)
    return (over_upstream(parent, first, np.minimum) < start) | (over_upstream(parent, last, np.maximum) >= end)


def basin_groups(parent: np.ndarray) -> list[tuple[int, int]]:
    """Split a forest in preorder into runs of whole trees, of about equal size: the first and the end of each."""
    starts = np.append(np.flatnonzero(parent < 0), len(parent))
    ideal = np.linspace(0, len(parent), -(-len(parent) // GROUP_SIZE) + 1)
    nearest = np.interp(ideal, starts, np.arange(len(starts))).round().astype(int)
    return list(pairwise(np.unique(starts[nearest]).tolist()))
