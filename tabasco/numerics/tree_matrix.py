"""Symmetric positive definite matrices whose pattern is a tree, with a border of a few hundred rows and columns.

Eliminating from the tips of the tree down makes no fill, so time and memory are linear in its nodes. SciPy has no
sparse Cholesky factor and no entries of an inverse, so both are built here. Its sparse LU solves one column quickly.
For many columns it is quicker to take together all the nodes that do not wait on each other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, splu

from tabasco.common.threads import computed_once


class Rounds:
    """A forest in rounds, tips first. A node comes after its children, and no two in a round share a parent.

    `order` lists the nodes so. The sweeps work in place, on rows that stand in that order. A root's parent is −1.
    """

    def __init__(self, parent: np.ndarray) -> None:
        waiting_on = np.bincount(parent[parent >= 0], minlength=len(parent))
        ready = np.flatnonzero((waiting_on == 0) & (parent >= 0))
        rounds = []
        while len(ready):
            below, first = np.unique(parent[ready], return_index=True)
            rounds.append(ready[first])
            waiting_on[below] -= 1
            freed = below[(waiting_on[below] == 0) & (parent[below] >= 0)]
            ready = np.concatenate([np.delete(ready, first), freed])
        self.order = np.concatenate([*rounds, np.flatnonzero(parent < 0)])
        self.place = np.argsort(self.order)
        ends = np.cumsum([0, *map(len, rounds)]).tolist()
        self._rounds = [(slice(*ends[k : k + 2]), self.place[parent[nodes]]) for k, nodes in enumerate(rounds)]

    def up(self, weight: np.ndarray, rows: np.ndarray) -> None:
        """row += weight × the parent's row, from the roots up."""
        for nodes, below in reversed(self._rounds):
            rows[nodes] += weight[nodes] * rows[below]

    def down(self, weight: np.ndarray, rows: np.ndarray) -> None:
        """The transpose: the parent's row += weight × row, from the tips down."""
        for nodes, below in self._rounds:
            rows[below] += weight[nodes] * rows[nodes]


class TreePattern:
    """What all matrices on one forest share."""

    def __init__(self, parent: np.ndarray) -> None:
        self.parent = parent
        self.rounds = Rounds(parent)
        self._child = child = np.flatnonzero(parent >= 0)
        own = self.rounds.place
        rows = np.concatenate([own, own[child], own[parent[child]]])
        columns = np.concatenate([own, own[parent[child]], own[child]])
        self._entries = sparse.csc_array((np.arange(len(rows)), (rows, columns)))

    def tips_first(self, diagonal: np.ndarray, link: np.ndarray) -> sparse.csc_array:
        values = np.concatenate([diagonal, link[self._child], link[self._child]])
        entries = self._entries
        return sparse.csc_array((values[entries.data], entries.indices, entries.indptr), entries.shape)


class TreeMatrix:
    """H has this `diagonal`, and `link[i]` between node i and its parent. It is held as

    xᵀHx = Σ pivot × (x − pull × x[parent])²
    """

    def __init__(self, pattern: TreePattern, diagonal: np.ndarray, link: np.ndarray) -> None:
        self.parent = pattern.parent
        self._rounds = pattern.rounds
        try:
            self._factor = _lu(pattern.tips_first(diagonal, link))
        except RuntimeError:  # far from any optimum, a huge link can round a pivot to 0
            self._factor = _lu(pattern.tips_first(diagonal * (1 + 1e-11), link))
        self.pivot = self._factor.U.diagonal()[self._factor.perm_c][self._rounds.place]
        self.pull = np.where(self.parent >= 0, -link / self.pivot, 0.0)

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.pivot).sum())

    def solve(self, values: np.ndarray) -> np.ndarray:
        return self._factor.solve(values[self._rounds.order])[self._rounds.place]

    def _swept_up(self, weight: np.ndarray, values: np.ndarray) -> np.ndarray:
        rounds = self._rounds
        rows = values[rounds.order]
        rounds.up(weight[rounds.order], rows)
        return rows[rounds.place]

    def root(self, columns: np.ndarray) -> np.ndarray:
        """R·columns, where R·Rᵀ = H⁻¹. Of standard normals, those are draws with that covariance."""
        return self._swept_up(self.pull[:, None], columns / np.sqrt(self.pivot)[:, None])

    def variances(self) -> tuple[np.ndarray, np.ndarray]:
        """Of H⁻¹: the diagonal, and the entry between each node and its parent."""
        variance = self._swept_up(self.pull**2, 1 / self.pivot)
        return variance, self.pull * variance[self.parent]

    def eliminate(self, nodes: np.ndarray, rounds: Rounds, border: np.ndarray) -> np.ndarray:
        """Turn `border` into H⁻¹·border, and give borderᵀ·H⁻¹·border.

        Its rows are the `nodes` of some whole trees, in the order of their `rounds`.
        """
        pull = self.pull[nodes, None]
        scale = self.pivot[nodes, None] ** -0.5
        rounds.down(pull, border)
        border *= scale
        taken = border.T @ border
        border *= scale
        rounds.up(pull, border)
        return taken


class Strip(NamedTuple):
    """The rows of tree⁻¹·border for some whole trees, with only the columns that are not 0 there."""

    nodes: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class BorderedMatrix:
    """H = [[corner, borderᵀ], [border, tree]]. A vector has the corner's entries first.

    `schur` is corner − borderᵀ·tree⁻¹·border: the corner's own curvature, once the tree is free to follow it. Entries
    of the corner that are not `free` are held at 0.
    """

    def __init__(
        self, schur: np.ndarray, border: LinearOperator, strips: Sequence[Strip], tree: TreeMatrix, free: np.ndarray
    ) -> None:
        self._border = border
        self.schur = schur
        self.strips = strips
        self.tree = tree
        self._free = np.flatnonzero(free)
        inner = schur[self._free][:, self._free]
        self._scale = np.maximum(np.diag(inner), 1e-10) ** -0.5
        inner *= self._scale
        inner *= self._scale[:, None]
        self._lower = _cholesky(inner)
        self.log_determinant = tree.log_determinant + 2 * float(np.log(np.diag(self._lower) / self._scale).sum())

    def corner_root(self, columns: np.ndarray) -> np.ndarray:
        """R·columns, where R·Rᵀ is the corner of H⁻¹. `columns` has a row for each free entry."""
        found = np.zeros((len(self.schur), columns.shape[1]))
        if len(self._free):
            solved = linalg.solve_triangular(self._lower.T, columns, check_finite=False)
            found[self._free] = solved * self._scale[:, None]
        return found

    @computed_once
    def corner_covariance(self) -> np.ndarray:
        root = np.zeros((len(self.schur), len(self._free)))
        if len(self._free):
            root[self._free] = linalg.lapack.dtrtri(self._lower, lower=True)[0].T * self._scale[:, None]
        return root @ root.T

    def _solve_corner(self, values: np.ndarray) -> np.ndarray:
        """corner_covariance·values, without the cost of that inverse. Most factors are used for a few solves only."""
        found = np.zeros(len(values))
        if len(self._free):
            halfway = linalg.blas.dtrsv(self._lower.T, values[self._free] * self._scale, trans=1)
            found[self._free] = linalg.blas.dtrsv(self._lower.T, halfway) * self._scale
        return found

    def solve(self, values: np.ndarray) -> np.ndarray:
        of_corner, of_tree = values[: len(self.schur)], values[len(self.schur) :]
        left = of_corner - self._border.rmatvec(self.tree.solve(of_tree))
        of_corner = self._solve_corner(left)
        return np.concatenate([of_corner, self.tree.solve(of_tree - self._border.matvec(of_corner))])

    def following(self, changes: np.ndarray) -> np.ndarray:
        """How the tree's entries follow columns of `changes` in the corner's."""
        found = np.empty((len(self.tree.parent), *changes.shape[1:]))
        for strip in self.strips:
            found[strip.nodes] = strip.values @ -changes[strip.columns]
        return found


def _lu(matrix: sparse.csc_array) -> SuperLU:
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1, options=options)


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    """A flat direction gets just enough curvature to be factored. `matrix` is changed."""
    diagonal = np.diag(matrix).copy()
    for ridge in (1e-11, 1e-8, 1e-5):
        np.fill_diagonal(matrix, diagonal + ridge)
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            continue
    np.fill_diagonal(matrix, diagonal + 1e-2)
    return np.linalg.cholesky(matrix)
