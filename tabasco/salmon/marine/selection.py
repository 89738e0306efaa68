"""What selection by size does to a cohort whose lengths are normal."""

from typing import NamedTuple

import numpy as np
from jax.nn import sigmoid

from tabasco.numerics.arrays import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_POWERS = _WEIGHTS[:, None] * _NODES[:, None] ** np.arange(3)
_NOBODY = 1e-12


class Selected(NamedTuple):
    """E[chance], E[chance × z] and E[chance × z²], where z is a length in standard deviations from the mean."""

    share: Array
    first: Array
    second: Array

    def others(self) -> "Selected":
        return Selected(1 - self.share, -self.first, 1 - self.second)

    def lengths(self, fish: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The mean and the variance of the lengths of those selected, from `fish` by cohort and sex."""
        share, first, second = ((fish * moment).sum(axis=-1) for moment in self)
        shift = first / share
        return mean + sd * shift, sd**2 * (second / share - shift**2)


def select(logit_at_mean: Array, slope: Array, sd: Array) -> Selected:
    """chance = logistic(logit_at_mean + slope × sd × z), averaged over z by Gauss–Hermite quadrature.

    `logit_at_mean` is by cohort and sex, and `sd` by cohort.
    """
    chance = sigmoid(logit_at_mean[..., None] + slope * sd[:, None, None] * _NODES)
    moments = (_NOBODY + (1 - 2 * _NOBODY) * chance) @ _POWERS
    return Selected(moments[..., 0], moments[..., 1], moments[..., 2])
