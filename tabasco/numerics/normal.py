"""The normal distribution in logarithms, with values and derivatives that stay right far into the tail."""

import math

import jax
import jax.numpy as jnp

from tabasco.numerics.arrays import Array

Z95 = 1.959963984540054
"""A 95% interval reaches this many standard errors each way."""
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)

_FAR = 12.0  # from here 15 terms of the asymptotic series are exact to rounding, and below it erfc⁻³ cannot overflow
_SERIES = [float((-1) ** n * math.prod(range(1, 2 * n, 2))) for n in range(15)]
_NARROW = 0.25


def _polynomial(coefficients: list[float], x: Array) -> Array:
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


@jax.custom_jvp
def _tail(x: Array) -> tuple[Array, Array]:
    """ln Q(x), and the hazard φ(x) / Q(x)."""
    far = jnp.maximum(x, _FAR)
    near = jnp.minimum(x, _FAR)
    mills = _polynomial(_SERIES, far**-2) / far
    tail = jax.lax.erfc(near / math.sqrt(2)) / 2
    log_density = -(x**2) / 2 - LOG_ROOT_TWO_PI
    return (
        jnp.log(jnp.where(x > _FAR, mills, tail)) + jnp.where(x > _FAR, log_density, 0.0),
        jnp.where(x > _FAR, 1 / mills, jnp.exp(log_density) / tail),
    )


@_tail.defjvp
def _tail_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (x,) = primals
    (change,) = tangents
    value, hazard = _tail(x)
    # The hazard's slope is h·(h − x). Very far out that difference is lost to rounding, and its own series is exact.
    far = jnp.maximum(x, 1e3)
    slope = jnp.where(x > 1e3, 1 - far**-2 + 6 * far**-4, hazard * (hazard - x))
    return (value, hazard), (-hazard * change, slope * change)


def log_tail(x: Array) -> Array:
    """ln Q(x), where Q is the upper tail of the standard normal."""
    return _tail(x)[0]


def log_mean_density(start: Array, width: Array) -> Array:
    """ln((Q(start) − Q(start + width)) / width), which is ln φ(start) at a width of 0."""
    middle = start + width / 2
    narrow = width * jnp.maximum(jnp.abs(middle), 1.0) < _NARROW
    # Narrow: φ(m) · Σ He₂ₖ(m)·(w/2)²ᵏ / (2k+1)!, written in u = (m·w/2)² and v = (w/2)².
    half = jnp.where(narrow, width / 2, 0.0)
    u = (middle * half) ** 2
    v = half**2
    series = (
        (u - v) / 6
        + (u * (u - 6 * v) + 3 * v**2) / 120
        + (u * (u * (u - 15 * v) + 45 * v**2) - 15 * v**3) / 5040
        + (u * (u * (u * (u - 28 * v) + 210 * v**2) - 420 * v**3) + 105 * v**4) / 362880
    )
    # Wide: by symmetry, on the side where the tails are small and their difference keeps its digits.
    width = jnp.where(narrow, 1.0, width)
    start = jnp.where(middle < 0, -start - width, start)
    nearer = log_tail(start)
    share = -jnp.expm1(log_tail(start + width) - nearer) / width
    return jnp.log(jnp.where(narrow, 1 + series, share)) + jnp.where(narrow, -(middle**2) / 2 - LOG_ROOT_TWO_PI, nearer)
