"""The negative binomial likelihood."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import betainc, expit

from tabasco.model.likelihoods.likelihood import Likelihood
from tabasco.numerics.arrays import Array
from tabasco.numerics.parameters import Parameter


@dataclass(frozen=True)
class NegativeBinomial(Likelihood):
    """Mean m and size k = nb_size · m^nb_size_exponent, so that the variance is m + m²/k."""

    name = "negative-binomial"
    measure = "probability"

    def parameters(self, weak_priors: bool) -> list[Parameter]:
        return [
            Parameter(
                "nb_size",
                1,
                0.001,
                1000,
                "log",
                needs_value=True,
                prior_sd=3.0 if weak_priors else None,
                harmless_bound="upper",
            ),
            Parameter("nb_size_exponent", 0, -0.5, 1, prior_sd=0.5 if weak_priors else None),
        ]

    def log_probability(self, log_mean: Array, shape: Array, count: Array, area_m2: Array) -> Array:
        log_size = shape[0] + shape[1] * log_mean
        size = jnp.exp(jnp.clip(log_size, -100, 100))
        log_one_plus = jax.nn.softplus(log_mean - log_size)  # ln(1 + m/k)
        positive = jnp.maximum(count, 1.0)
        # The first factor of Γ(k + y)/Γ(k) is k itself, taken in logs so that a tiny size keeps its slope.
        rising = log_size + _log_rising(size + 1, positive - 1) - jax.lax.lgamma(positive + 1)
        return jnp.where(count > 0, rising + count * (log_mean - log_size - log_one_plus), 0.0) - size * log_one_plus

    def draw(self, log_mean: np.ndarray, shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        size = np.exp(np.clip(shape[0] + shape[1] * log_mean, -100, 100))
        return rng.poisson(np.minimum(rng.gamma(size) / size * np.exp(log_mean), 1e15)).astype(float)

    def at_most(self, log_mean: np.ndarray, shape: np.ndarray, count: np.ndarray) -> np.ndarray:
        log_size = np.clip(shape[0] + shape[1] * log_mean, -100, 100)
        return betainc(np.exp(log_size), count + 1, expit(log_size - log_mean))


def _log_rising(start: Array, count: Array) -> Array:
    """ln Γ(start + count) − ln Γ(start) for start ≥ 1, by Stirling's series 7 further on.

    Unlike a difference of `lgamma`s it keeps its digits near the Poisson limit, and its derivatives are cheap.
    """

    def correction(z: Array) -> Array:
        u = z**-2
        return (1 / 12 + u * (-1 / 360 + u * (1 / 1260 + u * (-1 / 1680 + u / 1188)))) / z

    low = start + 7
    high = start + 7 + count
    shifted = math.prod(1 + count / (start + j) for j in range(7))
    stirling = (low - 0.5) * jnp.log1p(count / low) + count * (jnp.log(high) - 1)
    return stirling + correction(high) - correction(low) - jnp.log(shifted)
