"""Indexing, written as products with matrices of 0 and 1.

XLA turns an index array, or its gradient, into a loop, which is slow to compile and to run on arrays this small.
"""

import numpy as np

from tabasco.numerics.arrays import Array


def pick(values: Array, index: np.ndarray) -> Array:
    """`values[..., index]`"""
    return values @ np.eye(values.shape[-1])[:, index]


def take(values: Array, mask: np.ndarray) -> Array:
    """`values[mask]`"""
    return pick(values.ravel(), np.flatnonzero(mask))


def put(values: Array, mask: np.ndarray) -> Array:
    """`values` in the cells of `mask`, and 0 in the others."""
    return (values @ np.eye(mask.size)[mask.ravel()]).reshape(mask.shape)
