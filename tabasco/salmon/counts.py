"""ln probabilities of counts. NumPyro's refuse a count that is not whole, as an estimate seldom is."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from tabasco.numerics.arrays import Array


def log_gamma(x: Any) -> Array:
    """ln Γ(x) for x > 0, to 1e-9. JAX's serves negative x too, which makes it several times slower to compile."""
    return _log_gamma(x) if isinstance(x, jax.Array) else special.gammaln(x)


def _rising(x: Array) -> Array:
    """Γ(x + 6) / Γ(x)"""
    return x * (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5)


@jax.custom_jvp
def _log_gamma(x: Array) -> Array:
    """Stirling's series at x + 6."""
    z = x + 6
    series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / 1680 / z**2) / z**2) / z**2) / z
    return (z - 0.5) * jnp.log(z) - z + np.log(2 * np.pi) / 2 + series - jnp.log(_rising(x))


@_log_gamma.defjvp
def _with_slope(values: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    (x,) = values
    z = x + 6
    series = (1 / 12 - (1 / 120 - (1 / 252 - 1 / 240 / z**2) / z**2) / z**2) / z**2
    slope = jnp.log(z) - 0.5 / z - series - sum(1 / (x + k) for k in range(6))
    return _log_gamma(x), slope * changes[0]


def log_poisson(count: Any, mean: Any) -> Array:
    return count * jnp.log(mean) - mean - log_gamma(count + 1)


def log_binomial(count: Any, trials: Any, chance: Any) -> Array:
    ways = log_gamma(trials + 1) - log_gamma(count + 1) - log_gamma(trials - count + 1)
    return ways + count * jnp.log(chance) + (trials - count) * jnp.log1p(-chance)


def log_negative_binomial(count: Any, mean: Any, size: Any) -> Array:
    """The variance is mean + mean² / size."""
    ways = log_gamma(count + size) - log_gamma(size) - log_gamma(count + 1)
    return ways + count * jnp.log(mean / (mean + size)) - size * jnp.log1p(mean / size)
