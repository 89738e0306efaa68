"""Two likelihoods in which a catch above 0 is lognormal. Both score it as a density of eels per 100 m²."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit, ndtr

from tabasco.model.likelihoods.likelihood import Likelihood
from tabasco.numerics.arrays import Array
from tabasco.numerics.normal import LOG_ROOT_TWO_PI, log_tail
from tabasco.numerics.parameters import Parameter


def _observation_sd() -> Parameter:
    return Parameter("observation_sd", math.exp(-0.5), math.exp(-2), math.exp(1), "log", needs_value=True)


def _log_density_per_100m2(median: Array, log_sd: Array, count: Array, area_m2: Array) -> Array:
    count = jnp.where(count > 0, count, 1.0)
    error = (jnp.log(count) - median) * jnp.exp(-log_sd)
    return -log_sd - LOG_ROOT_TWO_PI - jnp.log(100 * count / area_m2) - error**2 / 2


@dataclass(frozen=True)
class CensoredLognormal(Likelihood):
    """A lognormal catch, seen as zero when it is under one eel.

    With s = observation_sd and μ = ln m − s²/2, a zero has the chance Φ(−μ/s), and ln count is Normal(μ, s).
    """

    name = "censored-lognormal"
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
class DeltaLognormal(Likelihood):
    """Presence with probability p = logistic(a + b·ln m), then a lognormal catch with mean m/p."""

    name = "delta-lognormal"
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
        odds = shape[1] + shape[2] * log_mean
        sd = np.exp(shape[0])
        catch = rng.lognormal(log_mean + np.logaddexp(0, -odds) - sd**2 / 2, sd)
        return np.where(rng.random(len(odds)) < expit(odds), np.maximum(np.round(catch), 1), 0.0)

    def at_most(self, log_mean: np.ndarray, shape: np.ndarray, count: np.ndarray) -> np.ndarray:
        odds = shape[1] + shape[2] * log_mean
        sd = np.exp(shape[0])
        below = ndtr((np.log(count + 0.5) - log_mean - np.logaddexp(0, -odds)) / sd + sd / 2)
        return expit(-odds) + expit(odds) * below * (count > 0)
