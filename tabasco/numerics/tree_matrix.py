"""Symmetric positive definite matrices whose pattern is a tree, with a border of a few dense rows and columns.

Eliminating from the tips of the tree down makes no fill, so time and memory are linear in its nodes. SciPy has no
sparse Cholesky factor and no entries of an inverse, so both are built here from its sparse LU.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

_WORTH_LEVELS = 10_000  # entries for each depth


def _without_pivoting(matrix: sparse.sparray) -> SuperLU:
    return splu(sparse.csc_array(matrix), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _to_parents(parent: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    child = np.flatnonzero(parent >= 0)
    return sparse.csr_array((values[child], (child, parent[child])), shape=(len(parent), len(parent)))


class Sweep:
    """Solves x = values + weight × x[parent]. A parent comes before its children, and a root's parent is −1.

    SciPy solves one column at a time. For many columns it is quicker to take all the nodes of one depth together.
    """

    def __init__(self, parent: np.ndarray, weight: np.ndarray) -> None:
        self._parent = parent
        self._links = _to_parents(parent, weight)
        self._factor = _without_pivoting(sparse.eye_array(len(parent)) - self._links)

    @cached_property
    def _levels(self) -> list[np.ndarray]:
        """The nodes of each depth, from the roots up."""
        ones = np.ones(len(self._parent))
        depth = Sweep(self._parent, ones).up(ones).round().astype(int)
        return np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[1:-1])

    def _is_wide(self, values: np.ndarray) -> bool:
        return values.size > _WORTH_LEVELS * 50 and values.size > _WORTH_LEVELS * len(self._levels)

    def up(self, values: np.ndarray) -> np.ndarray:
        if self._is_wide(values):
            return _by_levels(self._links, self._levels[1:], values)
        return self._factor.solve(values)

    def down(self, values: np.ndarray) -> np.ndarray:
        """The transpose: x = values + Σ weight[child] × x[child]."""
        if self._is_wide(values):
            return _by_levels(self._links.T.tocsr(), self._levels[-2::-1], values)
        return self._factor.solve(values, "T")


def _by_levels(links: sparse.csr_array, levels: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    found = np.array(values, order="C")
    is_linked = np.diff(links.indptr) > 0
    for level in levels:
        nodes = level[is_linked[level]]
        found[nodes] += links[nodes] @ found
    return found


class TreeMatrix:
    """H has this `diagonal`, and `link[i]` between node i and its parent. It is held as

    xᵀHx = Σ pivot × (x − pull × x[parent])²
    """

    def __init__(self, parent: np.ndarray, diagonal: np.ndarray, link: np.ndarray) -> None:
        self.parent = parent
        links = _to_parents(parent, link)
        tips_first = (links + links.T + sparse.diags_array(diagonal)).tocsc()[::-1, ::-1]
        factor = _without_pivoting(tips_first)
        self.pivot = factor.U.diagonal()[factor.perm_c][::-1]
        self.pull = np.where(parent >= 0, -link / self.pivot, 0.0)
        self._sweep = Sweep(parent, self.pull)
        self._scale = self.pivot**-0.5

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.pivot).sum())

    def root_transposed(self, values: np.ndarray) -> np.ndarray:
        """Rᵀ·values, where R·Rᵀ = H⁻¹."""
        return (self._sweep.down(values).T * self._scale).T

    def root(self, values: np.ndarray) -> np.ndarray:
        """R·values. Of standard normals, that is a draw with the covariance H⁻¹."""
        return self._sweep.up((values.T * self._scale).T)

    def variances(self) -> tuple[np.ndarray, np.ndarray]:
        """Of H⁻¹: the diagonal, and the entry between each node and its parent."""
        variance = Sweep(self.parent, self.pull**2).up(1 / self.pivot)
        return variance, self.pull * variance[self.parent]


class BorderedMatrix:
    """H = [[corner, borderᵀ], [border, tree]]. A vector has the corner's entries first.

    Entries of the corner that are not `free` are held at 0.
    """

    def __init__(self, corner: np.ndarray, border: np.ndarray, tree: TreeMatrix, free: np.ndarray) -> None:
        self.tree = tree
        self._size = len(corner)
        self._border = tree.root_transposed(border)
        self.schur = corner - self._border.T @ self._border
        """The corner's own curvature, once the tree is free to follow it."""
        inner = self.schur[np.ix_(free, free)]
        scale = np.maximum(np.diag(inner), 1e-10) ** -0.5
        lower = _cholesky(inner * np.outer(scale, scale))
        self.log_determinant = tree.log_determinant + 2 * float(np.log(np.diag(lower) / scale).sum())
        self.corner_root = np.zeros((self._size, free.sum()))
        """R, where R·Rᵀ is the corner of H⁻¹."""
        self.corner_root[free] = linalg.solve_triangular(lower, np.diag(scale), lower=True).T

    def solve(self, values: np.ndarray) -> np.ndarray:
        of_tree = self.tree.root_transposed(values[self._size :])
        of_corner = self.corner_root @ (self.corner_root.T @ (values[: self._size] - self._border.T @ of_tree))
        return np.concatenate([of_corner, self.tree.root(of_tree - self._border @ of_corner)])

    def following(self, changes: np.ndarray) -> np.ndarray:
        """How the tree's entries follow columns of `changes` in the corner's."""
        return -self.tree.root(self._border @ changes)


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    """A flat direction gets just enough curvature to be factored."""
    for ridge in (1e-11, 1e-8, 1e-5):
        try:
            return linalg.cholesky(matrix + ridge * np.eye(len(matrix)), lower=True)
        except linalg.LinAlgError:
            continue
    return linalg.cholesky(matrix + 1e-2 * np.eye(len(matrix)), lower=True)
