"""−ln L of each count in a model with a field, and the derivatives that its Laplace approximation needs.

    ln(expected count) = rest + free − bend × softplus(free − ln ceiling)

`free` is ln of the density in a river with no obstacle. `rest` is the obstacles' effect, the area, the catchability and
the site effect. `shape` holds the bend, ln of the ceiling, and then the likelihood's own parameters.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from tabasco.model.likelihoods import Likelihood
from tabasco.numerics.arrays import Array, compiled, on_device, pad, padded_size

_NUDGE = 1e-6


class _Data(NamedTuple):
    count: Array
    area_m2: Array
    weight: Array


class Local(NamedTuple):
    """By survey."""

    loss: Array
    pull: Array
    """The slope of the loss in ln(expected count)."""
    curvature: Array
    """Its second derivative there."""
    slope: Array
    """Of ln(expected count) in `free`."""
    bending: Array
    """Its second derivative there."""

    @property
    def weight(self) -> Array:
        """The Gauss–Newton weight: the curvature, unless that is negative. It leaves the bending out."""
        return (self.curvature + abs(self.curvature)) / 2


class Moments(NamedTuple):
    """The posterior variances of `free` and of `rest` at each survey, and their covariance."""

    free: Array
    rest: Array
    both: Array


def _local(likelihood: Likelihood, data: _Data, free: Array, rest: Array, shape: Array) -> Local:
    counted = data.weight > 0  # one that is left out may be impossible, and 0 × NaN is NaN
    crowded = jax.nn.sigmoid(free - shape[1])
    log_mean = jnp.where(counted, rest + free - shape[0] * jax.nn.softplus(free - shape[1]), 0.0)
    ones = jnp.ones_like(free)

    def loss(at: Array) -> Array:
        return -data.weight * likelihood.log_probability(at, shape[2:], data.count, data.area_m2)

    (value, pull), (_, curvature) = jax.jvp(lambda at: jax.jvp(loss, (at,), (ones,)), (log_mean,), (ones,))
    return Local(value, pull, curvature, 1 - shape[0] * crowded, -shape[0] * crowded * (1 - crowded))


_compiled_local = compiled(_local)


class Slopes(NamedTuple):
    """By survey, and then in `free`, in `rest` and in each of `shape`."""

    loss: np.ndarray
    determinant: np.ndarray
    """Of ½·ln det of the Hessian, through this survey's weight in it."""
    pull_on_free: np.ndarray
    pull_on_rest: np.ndarray


class FieldCounts:
    def __init__(self, likelihood: Likelihood, count: np.ndarray, area_m2: np.ndarray, weight: np.ndarray) -> None:
        self._likelihood = likelihood
        self._count = len(count)
        self._size = padded_size(len(count))
        self._data = on_device(_Data(pad(count, self._size), pad(area_m2, self._size, 1), pad(weight, self._size)))

    def _padded(self, *columns: np.ndarray) -> list[np.ndarray]:
        return [pad(column, self._size) for column in columns]

    def local(self, free: np.ndarray, rest: np.ndarray, shape: np.ndarray) -> Local:
        found = _compiled_local(self._likelihood, self._data, *self._padded(free, rest), shape)
        return Local(*(values[: self._count] for values in found))

    def slopes(self, local: Local, free: np.ndarray, rest: np.ndarray, shape: np.ndarray, moments: Moments) -> Slopes:
        """`local` is at these same values. The likelihood's part is by differences, which need nothing compiled."""

        def per_nudge(nudged: Local) -> np.ndarray:
            changes = nudged.loss - local.loss, nudged.weight - local.weight, nudged.pull - local.pull
            return np.array(changes)[:, :, None] / _NUDGE

        # The slopes of ln(expected count), and of its own slope, in `free`, `rest`, the bend and ln of the ceiling.
        zeros = np.zeros(len(free))
        crowded = special.expit(free - shape[1])
        of_log_mean = np.column_stack([local.slope, zeros + 1, -np.logaddexp(0, free - shape[1]), 1 - local.slope])
        of_slope = np.column_stack([local.bending, zeros, -crowded, -local.bending, *[zeros] * len(shape[2:])])
        parts = [per_nudge(self.local(free, rest + _NUDGE, shape)) * of_log_mean]
        parts += [per_nudge(self.local(free, rest, shape + nudge)) for nudge in _NUDGE * np.eye(len(shape))[2:]]
        loss, weight, pull = np.concatenate(parts, axis=-1)

        slope = local.slope[:, None]
        with_free = slope * moments.free[:, None] + moments.both[:, None]
        variance = slope * (with_free + moments.both[:, None]) + moments.rest[:, None]
        determinant = weight * variance / 2 + local.weight[:, None] * with_free * of_slope
        return Slopes(loss, determinant, pull * slope + local.pull[:, None] * of_slope, pull)
