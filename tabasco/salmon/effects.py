"""Values that differ between years, written so that the sampler meets no funnel.

Each is sampled as its distance from where its prior and a rough look at the data would put it. `seen` is that rough
value, and `information` is 1 / its variance. They change how fast the chains mix, and never the posterior.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jax.lax import rsqrt
from numpyro import distributions as dist

from tabasco.numerics.arrays import Array


def free(name: str, shape: tuple[int, ...]) -> Array:
    """Any real numbers, with no prior yet."""
    return numpyro.sample(f"{name}_away", dist.ImproperUniform(dist.constraints.real, (), shape))


def standard_normal(name: str, count: int) -> Array:
    values = free(name, (int(count),))
    numpyro.factor(f"{name}_noise", -(values**2).sum() / 2)
    return values


def near(name: str, mean: Any, sd: Any, seen: Any, information: Any) -> Array:
    """A value whose prior has about this `mean` and `sd`. The caller adds that prior."""
    precision = 1 / sd**2 + information
    centre = mean + information / precision * (seen - mean)
    numpyro.factor(f"{name}_jacobian", -jnp.log(jnp.broadcast_to(precision, centre.shape)).sum() / 2)
    return centre + free(name, centre.shape) * rsqrt(precision)


def normal_effect(name: str, mean: Any, sd: Any, seen: Any, information: Any) -> Array:
    """value ~ Normal(mean, sd)"""
    value = near(name, mean, sd, seen, information)
    numpyro.factor(f"{name}_prior", log_normal(value, mean, sd).sum())
    return value


def wandering_effect(
    name: str, mean: Any, sd: Any, correlation: Any, seen: Any, information: Any, level: Any = 0
) -> Array:
    """A stationary series: value[t] ~ Normal(mean + correlation × (value[t − 1] − mean), sd).

    A slow one may lie away from its mean in all the years at once. `level` is a rough look at how far.
    """
    long_run_sd = sd / jnp.sqrt(1 - correlation**2)
    value = near(name, mean + level, sd, seen, information)
    of_first = log_normal(value[0], mean, long_run_sd)
    of_steps = log_normal(value[1:], mean + correlation * (value[:-1] - mean), sd)
    numpyro.factor(f"{name}_prior", of_first + of_steps.sum())
    return value


def seen_logit(successes: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `seen` and the `information` of a binomial count, on the logit scale."""
    share = (successes + 0.5) / (trials + 1)
    return np.log(share / (1 - share)), trials * share * (1 - share)


def log_normal(value: Any, mean: Any, sd: Any) -> Array:
    """ln of the normal density."""
    return -(((value - mean) / sd) ** 2) / 2 - jnp.log(sd) - np.log(2 * np.pi) / 2
