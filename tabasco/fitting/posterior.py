"""The posterior of the same model, by NUTS.

A parameter with no prior of the user's is uniform within its bounds on the optimiser's scale, times any weak prior or
random effect that the model gives it. The sampler moves in coordinates where the Laplace approximation is standard.
"""

import copy
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from tabasco.common.errors import InputError
from tabasco.common.settings import suggestion
from tabasco.fitting.objective import Objective
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.model.model import Model
from tabasco.numerics.arrays import Array
from tabasco.numerics.nuts import Chains, run_nuts
from tabasco.numerics.parameters import Parameter, Parameters
from tabasco.numerics.priors import Prior

_SEEN_STEP = 0.3  # about the least difference in ln σ between two size classes that a region's surveys show


def priors_by_place(parameters: Parameters, priors: Mapping[str, Prior]) -> dict[int, Prior]:
    """A name without its brackets applies to the whole family."""
    free = {k: p for k, p in enumerate(parameters.items) if not p.fixed}
    known = dict.fromkeys(name for p in free.values() for name in (p.family, p.name))
    if unknown := [name for name in priors if name not in known]:
        raise InputError(f"[priors] this model estimates no parameter '{unknown[0]}'. {suggestion(unknown[0], known)}")
    return {k: prior for k, p in free.items() if (prior := priors.get(p.name, priors.get(p.family)))}


def _log_prior(parameter: Parameter, prior: Prior, x: Array) -> Array:
    """The user's prior is on the natural scale."""
    x = x / parameter.scale
    if parameter.link == "logit":
        return prior.distribution().log_prob(jax.nn.sigmoid(x)) + jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x)
    return (
        prior.distribution().log_prob(jnp.exp(x)) + x if parameter.link == "log" else prior.distribution().log_prob(x)
    )


def _bounds(parameters: Parameters, priors: Mapping[int, Prior]) -> tuple[np.ndarray, np.ndarray]:
    lower = parameters.lower.copy()
    upper = parameters.upper.copy()
    for k, prior in priors.items():
        p = parameters.items[k]
        low = max(p.lower, prior.support[0])
        high = min(p.upper, prior.support[1])
        if low >= high:
            raise InputError(
                f"[priors] {p.name}: {prior} lies outside its bounds, {p.lower:.4g} to {p.upper:.4g}. "
                "Change the prior, or give other bounds in [parameters]."
            )
        lower[k] = p.to_optimiser(low)
        upper[k] = p.to_optimiser(high)
    return lower, upper


def _drawing_together(model: Model, free: np.ndarray, start: np.ndarray) -> Callable[..., tuple[Array, Array | float]]:
    """A change of coordinates for size classes that lean on each other. It gives the new odds, and ln of its Jacobian.

    The smaller their spread, the closer together they lie, and no one length of step suits such a funnel. So the
    sampler's differences between them are multiplied by sd / √(sd² + _SEEN_STEP²), which is scaled to 1 at `start`.
    """
    if not model.sizes.random_effects:
        return lambda odds, at: (odds, 0.0)
    (walk,) = model.sizes.random_effects
    is_tied = np.isin(free, [model.parameters.index[name] for name in walk.members])
    spread = model.parameters.index[walk.sd.name]
    count = max(is_tied.sum(), 1)

    def log_width(at: Array) -> Array:
        return at[spread] - jnp.log(jnp.exp(2 * at[spread]) + _SEEN_STEP**2) / 2

    def together(odds: Array, at: Array) -> tuple[Array, Array]:
        log_factor = log_width(at) - log_width(start)
        mean = jnp.dot(is_tied, odds) / count
        return jnp.where(is_tied, mean + (odds - mean) * jnp.exp(log_factor), odds), (count - 1) * log_factor

    return together


def sample_posterior(
    objective: Objective,
    x: np.ndarray,
    uncertainty: Uncertainty,
    priors: Mapping[int, Prior],
    draws: int,
    warmup: int,
    chains: int,
    seed: int,
) -> Chains:
    """Values are by chain, draw and parameter."""
    parameters = objective.model.parameters
    penalty = copy.copy(objective.penalty)
    penalty.prior_precision = np.where(np.isin(np.arange(len(x)), list(priors)), 0, penalty.prior_precision)
    objective = objective.changed(penalty=penalty)
    free = np.flatnonzero(~parameters.fixed)
    lower, upper = (ends[free] for ends in _bounds(parameters, priors))
    share = np.clip((x[free] - lower) / (upper - lower), 0.02, 0.98)
    slope = (upper - lower) * share * (1 - share)
    variance, axes = np.linalg.eigh(uncertainty.covariance[np.ix_(free, free)] / np.outer(slope, slope))
    root = axes * np.sqrt(np.where(variance > 1e-13, np.minimum(variance, 1), 0.25))

    def within_bounds(odds: Array) -> Array:
        return jnp.asarray(x).at[free].set(lower + (upper - lower) * jax.nn.sigmoid(odds))

    start = x.copy()
    start[free] = lower + (upper - lower) * share
    together = _drawing_together(objective.model, free, start)

    def placed(standard: Array) -> tuple[Array, Array]:
        """The parameters at a point of the sampler's, and ln of the Jacobian."""
        odds = special.logit(share) + jnp.dot(root, standard)
        odds, log_jacobian = together(odds, within_bounds(odds))
        return within_bounds(odds), log_jacobian + (jax.nn.log_sigmoid(odds) + jax.nn.log_sigmoid(-odds)).sum()

    def potential(standard: Array) -> Array:
        at, log_density = placed(standard)
        log_density += sum(_log_prior(parameters.items[k], prior, at[k]) for k, prior in priors.items())
        return objective.traced(at, normalised=True) - log_density

    starts = np.random.default_rng(seed).normal(size=(chains, len(free)))
    found = run_nuts(draws, warmup, chains, seed, starts=starts, potential_fn=potential)
    with jax.enable_x64(True):
        values, _ = jax.vmap(jax.vmap(placed))(found.values)
    return Chains(np.array(values), found.diverging)
