"""Capture probability that varies between operations and falls with each pass.

    logit p(operation, pass j) = logit(capture_probability) + capture_sd·z(operation) − pass_decline·(j − 1)

z is standard normal, and is integrated over a grid. The first three entries of `theta` are those three parameters; the
first is a logit, and the sign of the second plays no part.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, special

from tabasco.common.errors import InputError
from tabasco.common.passes import steepest_decline
from tabasco.numerics.arrays import Array, compiled, pad, padded_size

_STEP = 1e-4  # of the central differences that give the Hessian
NODES = np.linspace(-4.4, 4.4, 45)
LOG_WEIGHTS = special.log_softmax(-(NODES**2) / 2)
_LOGITS = np.linspace(-5, 5, 81)  # of the first pass, where their scatter may have any shape
_EM_STEPS = 200

PRIOR = np.array([[0.0, 0.0, 0.0], [1.5, 1.0, 0.25]])
"""Means and standard deviations. Catches hardly tell a decline from a higher probability, so its prior matters.

The spread's must allow 0. Otherwise operations that are all alike would be explained by a low probability, at which
a spread does not show, and a steep decline.
"""


def log_chances(theta: Array, passes: int) -> tuple[Array, Array]:
    """By node and pass: ln of the chance that a fish is caught in that pass, and that it is still free after it.

    free(j) = (1 − p₁) … (1 − pⱼ)        caught(j) = free(j − 1) × pⱼ = free(j) × pⱼ / (1 − pⱼ)
    """
    logit_capture, capture_sd, pass_decline = theta[:3]
    logit = logit_capture + capture_sd * NODES[:, None] - pass_decline * jnp.arange(passes)
    log_free = jnp.cumsum(jax.nn.log_sigmoid(-logit), axis=1)
    return log_free + logit, log_free


def laplace(
    loss: Callable[..., Array], prior: np.ndarray, *data: Any, decline: tuple[float, float] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The minimum of `loss(theta, *data)` with no negative decline, and a covariance no wider than the `prior`'s.

    A `decline` that is given, as an estimate and its standard error, is held. The rest follow it within that error.
    """

    def gradient(theta: np.ndarray) -> Any:
        return _value_and_gradient(loss, theta, *data)

    prior_mean, prior_sd = prior
    is_spread = np.arange(len(prior_mean)) == 1
    is_decline = np.arange(len(prior_mean)) == 2
    free = ~is_decline if decline else np.ones(len(prior_mean), bool)
    best = np.where(is_spread, 0.5, prior_mean)  # at a spread of 0 its slope is always 0
    of_decline = (decline[0], decline[0]) if decline else (0, None)
    bounds = [of_decline if bounded else (None, None) for bounded in is_decline]
    for _ in range(20):  # L-BFGS-B stalls along the ridge, and goes on when started afresh
        best = optimize.minimize(gradient, best, jac=True, bounds=bounds, options={"ftol": 1e-14, "gtol": 1e-4}).x
        _, slope = gradient(best)
        held_at_bound = is_decline & (best == 0) & (slope > 0)
        slope = np.where(held_at_bound, 0, slope)[free]
        if np.abs(slope).max() < 0.01:
            break
    steps = _STEP * np.eye(len(best))
    differences = np.array([gradient(best + step)[1] - gradient(best - step)[1] for step in steps])
    hessian = np.nan_to_num(differences + differences.T) / (4 * _STEP)
    scaled = hessian * np.outer(prior_sd, prior_sd)  # the prior's own curvature is then 1
    curvature, axes = np.linalg.eigh(scaled[np.ix_(free, free)])
    root = prior_sd[free, None] * axes / np.sqrt(np.maximum(curvature, 1))
    if not np.linalg.norm(slope @ root) < 0.3:
        raise InputError("The model of catches by pass found no optimum. Check the catches for a misplaced column.")
    covariance = np.zeros_like(hessian)
    covariance[np.ix_(free, free)] = root @ root.T
    if decline:
        following = is_decline - covariance @ hessian @ is_decline
        covariance += decline[1] ** 2 * np.outer(following, following)
    return best, covariance


@compiled
def _value_and_gradient(loss: Callable[..., Array], theta: Array, *data: Any) -> tuple[Array, Array]:
    return jax.value_and_grad(loss)(theta, *data)


def _given_totals(theta: Array, catches: Array, passes: Array) -> Array:
    """−ln of the posterior, from how each operation's fish split between its passes. Density plays no part.

    P(split) ∝ Π caught(j)^catch(j) / (1 − free(last pass))^total, averaged over z
    """
    log_caught, log_free = log_chances(theta, catches.shape[1])
    log_ever_caught = jnp.log(-jnp.expm1(log_free)).T[passes - 1]
    by_node = catches @ log_caught.T - catches.sum(axis=1)[:, None] * log_ever_caught
    prior_mean, prior_sd = PRIOR
    of_prior = (((theta - prior_mean) / prior_sd) ** 2).sum() / 2
    return of_prior - jax.nn.logsumexp(by_node + LOG_WEIGHTS, axis=1).sum()


@compiled
def _efficiencies(passes: int, thetas: Array) -> Array:
    """By theta and number of passes: efficiency = 1 − free, averaged over z."""

    def efficiency(theta: Array) -> Array:
        _, log_free = log_chances(theta, passes)
        return np.exp(LOG_WEIGHTS) @ -jnp.expm1(log_free)

    return jax.vmap(efficiency)(thetas)


def _best_with_any_scatter(catches: np.ndarray, declines: np.ndarray) -> np.ndarray:
    """ln P(splits) at each decline, for the scatter of capture probability that suits them best, whatever its shape.

    The scatter is a share of the operations at each of `_LOGITS`. The EM algorithm finds those shares.
    """
    has_fish = np.nansum(catches, axis=1) > 0
    if not has_fish.any():
        return np.zeros(len(declines))
    kinds, operations = np.unique(np.nan_to_num(catches[has_fish], nan=-1), axis=0, return_counts=True)
    passes = (kinds >= 0).sum(axis=1)
    caught = np.maximum(kinds, 0)

    def best_at(decline: float) -> float:
        logit = _LOGITS[:, None] - decline * np.arange(catches.shape[1])
        log_free = special.log_expit(-logit).cumsum(axis=1)
        log_ever_caught = np.log(-np.expm1(log_free)).T[passes - 1]
        by_logit = caught @ (log_free + logit).T - caught.sum(axis=1)[:, None] * log_ever_caught
        greatest = by_logit.max(axis=1)
        chances = np.exp(by_logit - greatest[:, None])
        shares = np.full(len(_LOGITS), 1 / len(_LOGITS))
        for _ in range(_EM_STEPS):
            shares *= (operations / (chances @ shares)) @ chances / operations.sum()
        return float(operations @ (np.log(chances @ shares) + greatest))

    return np.array([best_at(decline) for decline in declines])


def decline_from_third_passes(catches: np.ndarray, prior: np.ndarray = PRIOR) -> tuple[float, float]:
    """The estimate of `pass_decline` and its standard error, from the third and later passes.

    Two passes show only the ratio of their catches, which a high and steady probability gives as well as a low and
    falling one. How that ratio scatters would seem to choose between them, but only if z were exactly normal. It would
    outweigh even third passes, so here the scatter may have any shape.

    Crews often make a third pass because the second caught many. So those operations cannot be taken on their own,
    and all are fitted. What the first two passes say is then cut down to the share of operations that have a third:

        ln L = ln P(all the passes) − (1 − that share) × ln P(the first two passes)
    """
    mean, sd = map(float, prior[:, 2])
    passes = np.isfinite(catches).sum(axis=1)[np.nansum(catches, axis=1) > 0]
    if not (passes > 2).any():
        of_any_possible = steepest_decline(catches) / np.sqrt(3)  # from 0, if they are all as likely
        return max(mean, 0.0), float(min(sd, max(of_any_possible, PRIOR[1, 2])))
    least = max(mean - 4 * sd, 0)
    declines, step = np.linspace(least, min(max(mean, 0) + 4 * sd, least + 2), 41, retstep=True)
    of_catches = _best_with_any_scatter(catches, declines)
    if share_with_no_third := np.mean(passes[passes > 1] == 2):
        of_catches -= share_with_no_third * _best_with_any_scatter(catches[:, :2], declines)
    posterior = special.softmax(of_catches - ((declines - mean) / sd) ** 2 / 2)
    best = declines[posterior.argmax()]
    return float(best), float(np.sqrt(posterior @ (declines - best) ** 2 + step**2 / 12))


def pooled_efficiency(catches: np.ndarray, decline_from_two_passes: bool = False) -> tuple[np.ndarray, float, float]:
    """The mean share caught in one pass, two, and so on; the mean over these operations; and the error of its log."""
    passes = np.isfinite(catches).sum(axis=1)
    decline = None if decline_from_two_passes else decline_from_third_passes(catches)
    size = padded_size(len(catches))
    padded = pad(np.nan_to_num(catches), size), pad(passes, size, 1)
    best, covariance = laplace(_given_totals, PRIOR, *padded, decline=decline)
    draws = np.random.default_rng(0).multivariate_normal(best, covariance, 2000)
    by_passes = _efficiencies(catches.shape[1], np.vstack([best, draws]))
    means = by_passes @ np.bincount(passes - 1, minlength=catches.shape[1]) / len(passes)
    return by_passes[0], float(means[0]), float(np.log(means[1:]).std())
