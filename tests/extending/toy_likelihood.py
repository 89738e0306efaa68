"""A likelihood: Poisson counts, with no parameter of their own."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from tabasco.model.likelihoods import Likelihood


@dataclass(frozen=True)
class Poisson(Likelihood):
    name = "poisson"
    measure = "probability"

    def parameters(self, weak_priors):
        return []

    def log_probability(self, log_mean, shape, count, area_m2):
        return count * log_mean - jnp.exp(log_mean) - jax.lax.lgamma(count + 1)

    def draw(self, log_mean, shape, rng):
        return rng.poisson(np.exp(log_mean)).astype(float)

    def at_most(self, log_mean, shape, count):
        return special.pdtr(count, np.exp(log_mean))
