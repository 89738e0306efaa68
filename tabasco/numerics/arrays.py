"""How arrays cross into JAX: in float64, and padded to a few sizes so that one compilation serves many problems."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import sparse

from tabasco.common import cache
from tabasco.numerics.compile_cache import program

Array = Any  # a NumPy array, a JAX array or a tracer: the same code serves all three


def padded_size(count: int) -> int:
    """The least allowed size above `count`, so that the last entry is always a spare one."""
    power = max(256, 1 << count.bit_length())
    step = power if power <= 2048 else power // 16
    return (count // step + 1) * step


def pad(values: Array, size: int, fill: float = 0) -> np.ndarray:
    """`values`, lengthened to `size` along the first axis."""
    values = np.asarray(values)
    return np.concatenate([values, np.full((size - len(values), *values.shape[1:]), fill, values.dtype)])


def membership(group: np.ndarray, count: int) -> sparse.csr_array:
    """A matrix that sums by group. An entry in group −1 is in none."""
    member = np.flatnonzero(group >= 0)
    return sparse.csr_array((np.ones(len(member)), (group[member], member)), shape=(count, len(group)))


def membership_and_total(group: np.ndarray, count: int, included: np.ndarray | None = None) -> sparse.csr_array:
    """The same, with a last row that sums all the entries, or all that are `included`."""
    everyone = np.zeros(len(group), int) if included is None else np.where(included, 0, -1)
    return sparse.vstack([membership(group, count), membership(everyone, 1)], format="csr")


def placed(rows: Any, at: slice, count: int) -> sparse.csr_array:
    """Rows whose columns stand `at` some place among `count` columns in all."""
    own = sparse.csr_array(rows, dtype=float)
    return sparse.csr_array((own.data, own.indices + at.start, own.indptr), shape=(own.shape[0], count))


def dot_rows(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", first, second)


def dense(matrix: np.ndarray | sparse.sparray) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def on_device(arrays: Any) -> Any:
    """Copy a tree of arrays into JAX once, rather than at each call."""
    with jax.enable_x64(True):
        return jax.device_put(arrays)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function`, whose first argument is static, to run in float64 and return NumPy arrays.

    The caller's own JAX settings are left as they are.
    """
    jitted = jax.jit(function, static_argnums=0)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with jax.enable_x64(True):
            if folder := cache.compiled_folder:
                found = program(folder, function, arguments[0], arguments[1:])(*arguments[1:])
            else:
                found = jitted(*arguments)
            return jax.tree.map(np.asarray, found)

    return call


def solve_scaled(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """matrix⁻¹ · values, for a covariance that may be singular. Rows of zeros give 0.

    It is scaled first, or else one huge entry, as of a parameter that no survey tells, would round the others away.
    """
    root = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.diag(np.divide(1, root, out=np.zeros(len(root)), where=root > 0))
    return scale @ np.linalg.lstsq(scale @ matrix @ scale, scale @ values)[0]
