"""The posterior of the same model, by NUTS.

A parameter with no prior of the user's is uniform within its bounds on the optimiser's scale, times any weak prior or
random effect that the model gives it. The sampler moves in coordinates where the Laplace approximation is standard.
"""

import copy
from collections.abc import Mapping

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


def _powers(model: Model, priors: Mapping[str, Prior]) -> np.ndarray:
    """The power to which each parameter's prior is raised.

    Size classes that lean on each other have nearly one distance. They share their family's prior, which would
    otherwise count once for each of them.
    """
    powers = np.ones(len(model.parameters))
    for walk in model.sizes.random_effects:
        tied = [model.parameters.index[name] for name in walk.members if name not in priors]
        sharing = [k for k in tied if not model.parameters.fixed[k]]
        powers[sharing] /= max(len(sharing), 1)
    return powers


def sample_posterior(
    objective: Objective,
    x: np.ndarray,
    uncertainty: Uncertainty,
    given: Mapping[str, Prior],
    draws: int,
    warmup: int,
    chains: int,
    seed: int,
) -> Chains:
    """Values are by chain, draw and parameter."""
    parameters = objective.model.parameters
    priors = priors_by_place(parameters, given)
    powers = _powers(objective.model, given)
    penalty = copy.copy(objective.penalty)
    penalty.prior_precision = np.where(np.isin(np.arange(len(x)), list(priors)), 0, penalty.prior_precision)
    objective = objective.changed(penalty=penalty)
    free = np.flatnonzero(~parameters.fixed)
    lower, upper = (ends[free] for ends in _bounds(parameters, priors))
    share = np.clip((x[free] - lower) / (upper - lower), 0.02, 0.98)
    slope = (upper - lower) * share * (1 - share)
    variance, axes = np.linalg.eigh(uncertainty.covariance[np.ix_(free, free)] / np.outer(slope, slope))
    root = axes * np.sqrt(np.where(variance > 1e-13, np.minimum(variance, 1), 0.25))

    def placed(standard: Array) -> tuple[Array, Array]:
        """The parameters at a point of the sampler's, and ln of the Jacobian."""
        odds = special.logit(share) + jnp.dot(root, standard)
        at = jnp.asarray(x).at[free].set(lower + (upper - lower) * jax.nn.sigmoid(odds))
        return at, (jax.nn.log_sigmoid(odds) + jax.nn.log_sigmoid(-odds)).sum()

    def potential(standard: Array) -> Array:
        at, log_density = placed(standard)
        log_density += sum(powers[k] * _log_prior(parameters.items[k], prior, at[k]) for k, prior in priors.items())
        return objective.traced(at, normalised=True) - log_density

    starts = np.random.default_rng(seed).normal(size=(chains, len(free)))
    found = run_nuts(draws, warmup, chains, seed, starts=starts, potential_fn=potential)
    with jax.enable_x64(True):
        values, _ = jax.vmap(jax.vmap(placed))(found.values)
    return Chains(np.array(values), found.diverging)
