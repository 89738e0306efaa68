"""The distributions of a survey's count, given ln of the count expected, `log_mean`."""

import math
from dataclasses import dataclass
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import betainc, expit, ndtr

from tabasco.numerics.arrays import Array
from tabasco.numerics.normal import LOG_ROOT_TWO_PI, log_tail
from tabasco.numerics.parameters import Parameter


class Likelihood(Protocol):
    """`shape` holds the likelihood's own parameters, on the optimiser's scale."""

    @property
    def measure(self) -> str:
        """Log likelihoods, and so AICs, compare only on one measure."""

    def parameters(self, weak_priors: bool) -> list[Parameter]: ...

    def log_probability(self, log_mean: Array, shape: Array, count: Array, area_m2: Array) -> Array: ...

    def draw(self, log_mean: np.ndarray, shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Whole counts."""

    def at_most(self, log_mean: np.ndarray, shape: np.ndarray, count: np.ndarray) -> np.ndarray:
        """The chance that `draw` gives `count` or fewer, for a count of 0 or more."""


def _observation_sd() -> Parameter:
    return Parameter("observation_sd", math.exp(-0.5), math.exp(-2), math.exp(1), "log", needs_value=True)


def _log_density_per_100m2(median: Array, log_sd: Array, count: Array, area_m2: Array) -> Array:
    count = jnp.where(count > 0, count, 1.0)
    error = (jnp.log(count) - median) * jnp.exp(-log_sd)
    return -log_sd - LOG_ROOT_TWO_PI - jnp.log(100 * count / area_m2) - error**2 / 2


@dataclass(frozen=True)
class CensoredLognormal:
    """A lognormal catch, seen as zero when it is under one eel."""

    measure = "density"

    def parameters(self, weak_priors: bool) -> list[Parameter]:
        return [_observation_sd()]

    def log_probability(self, log_mean: Array, shape: Array, count: Array, area_m2: Array) -> Array:
        sd = jnp.exp(shape[0])
        median = log_mean - sd**2 / 2
        return jnp.where(count > 0, _log_density_per_100m2(median, shape[0], count, area_m2), log_tail(median / sd))

    def draw(self, log_mean: np.ndarray, shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        sd = np.exp(shape[0])
        catch = rng.lognormal(log_mean - sd**2 / 2, sd)
        return np.where(catch < 1, 0.0, np.round(catch))

    def at_most(self, log_mean: np.ndarray, shape: np.ndarray, count: np.ndarray) -> np.ndarray:
        sd = np.exp(shape[0])
        return ndtr((np.log(np.maximum(count + 0.5, 1)) - log_mean) / sd + sd / 2)


@dataclass(frozen=True)
class DeltaLognormal:
    """Presence with probability p = logistic(a + b·ln m), then a lognormal catch with mean m/p."""

    measure = "density"

    def parameters(self, weak_priors: bool) -> list[Parameter]:
        return [
            _observation_sd(),
            Parameter("presence_intercept", 0, -10, 10, needs_value=True, prior_sd=3.0 if weak_priors else None),
            Parameter("presence_slope", 1, 0, 10, needs_value=True, prior_sd=1.0 if weak_priors else None),
        ]

    def log_probability(self, log_mean: Array, shape: Array, count: Array, area_m2: Array) -> Array:
        odds = shape[1] + shape[2] * log_mean
        present = jax.nn.log_sigmoid(odds)
        median = log_mean - present - jnp.exp(2 * shape[0]) / 2
        return present + jnp.where(count > 0, _log_density_per_100m2(median, shape[0], count, area_m2), -odds)

    def draw(self, log_mean: np.ndarray, shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        odds, sd = shape[1] + shape[2] * log_mean, np.exp(shape[0])
        catch = rng.lognormal(log_mean + np.logaddexp(0, -odds) - sd**2 / 2, sd)
        return np.where(rng.random(len(odds)) < expit(odds), np.maximum(np.round(catch), 1), 0.0)

    def at_most(self, log_mean: np.ndarray, shape: np.ndarray, count: np.ndarray) -> np.ndarray:
        odds, sd = shape[1] + shape[2] * log_mean, np.exp(shape[0])
        below = ndtr((np.log(count + 0.5) - log_mean - np.logaddexp(0, -odds)) / sd + sd / 2)
        return expit(-odds) + expit(odds) * below * (count > 0)


@dataclass(frozen=True)
class NegativeBinomial:
    """Mean m and size k = nb_size · m^nb_size_exponent, so that the variance is m + m²/k."""

    measure = "probability"

    def parameters(self, weak_priors: bool) -> list[Parameter]:
        return [
            Parameter("nb_size", 1, 0.001, 1000, "log", needs_value=True, prior_sd=3.0 if weak_priors else None),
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

    low, high = start + 7, start + 7 + count
    shifted = math.prod(1 + count / (start + j) for j in range(7))
    stirling = (low - 0.5) * jnp.log1p(count / low) + count * (jnp.log(high) - 1)
    return stirling + correction(high) - correction(low) - jnp.log(shifted)


LIKELIHOODS: dict[str, Likelihood] = {
    "censored-lognormal": CensoredLognormal(),
    "delta-lognormal": DeltaLognormal(),
    "negative-binomial": NegativeBinomial(),
}
