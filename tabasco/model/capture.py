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
from tabasco.numerics.arrays import Array, compiled, pad, padded_size

NODES = np.linspace(-4.4, 4.4, 45)
LOG_WEIGHTS = special.log_softmax(-(NODES**2) / 2)

PRIOR = np.array([[0.0, 0.0, 0.0], [1.5, 1.0, 0.25]])
"""Means and standard deviations. Catches hardly tell a decline from a higher probability, so its prior matters.

The spread's must allow 0. Otherwise operations that are all alike would be explained by a low probability, at which
a spread does not show, and a steep decline.
"""


def log_chances(theta: Array, passes: int) -> tuple[Array, Array]:
    """By node and pass: ln of the chance that a fish is caught in that pass, and that it is still free after it."""
    odds = theta[0] + theta[1] * NODES[:, None] - theta[2] * jnp.arange(passes)
    free = jnp.cumsum(jax.nn.log_sigmoid(-odds), axis=1)
    return free + odds, free


def laplace(loss: Callable[..., Array], prior: np.ndarray, *data: Any) -> tuple[np.ndarray, np.ndarray]:
    """The minimum of `loss(theta, *data)` with no negative decline, and a covariance no wider than the `prior`'s."""

    def gradient(theta: np.ndarray) -> Any:
        return _value_and_gradient(loss, theta, *data)

    (centre, scale), place = prior, np.arange(prior.shape[1])
    best = np.where(place == 1, 0.5, centre)  # at a spread of 0 its slope is always 0
    bounds = [(0 if k == 2 else None, None) for k in place]
    for _ in range(20):  # L-BFGS-B stalls along the ridge, and goes on when started afresh
        best = optimize.minimize(gradient, best, jac=True, bounds=bounds, options={"ftol": 1e-14, "gtol": 1e-4}).x
        slope = gradient(best)[1]
        slope = np.where((place == 2) & (best == 0) & (slope > 0), 0, slope)
        if np.abs(slope).max() < 0.01:
            break
    hessian = np.array([gradient(best + step)[1] - gradient(best - step)[1] for step in 1e-4 * np.eye(len(best))])
    curvature, axes = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 4e-4 * np.outer(scale, scale))
    root = scale[:, None] * axes / np.sqrt(np.maximum(curvature, 1))
    if not np.linalg.norm(slope @ root) < 0.3:
        raise InputError("The model of catches by pass found no optimum. Check the catches for a misplaced column.")
    return best, root @ root.T


@compiled
def _value_and_gradient(loss: Callable[..., Array], theta: Array, *data: Any) -> tuple[Array, Array]:
    return jax.value_and_grad(loss)(theta, *data)


def _given_totals(theta: Array, catches: Array, passes: Array) -> Array:
    """−ln of the posterior, from how each operation's fish split between its passes. Density plays no part."""
    caught, free = log_chances(theta, catches.shape[1])
    by_node = catches @ caught.T - catches.sum(axis=1)[:, None] * jnp.log(-jnp.expm1(free)).T[passes - 1]
    return (((theta - PRIOR[0]) / PRIOR[1]) ** 2).sum() / 2 - jax.nn.logsumexp(by_node + LOG_WEIGHTS, axis=1).sum()


@compiled
def _efficiencies(passes: int, thetas: Array) -> Array:
    return jax.vmap(lambda theta: np.exp(LOG_WEIGHTS) @ -jnp.expm1(log_chances(theta, passes)[1]))(thetas)


def pooled_efficiency(catches: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The mean share caught in one pass, two, and so on; the mean over these operations; and the error of its log."""
    passes, size = np.isfinite(catches).sum(axis=1), padded_size(len(catches))
    best, covariance = laplace(_given_totals, PRIOR, pad(np.nan_to_num(catches), size), pad(passes, size, 1))
    draws = np.random.default_rng(0).multivariate_normal(best, covariance, 2000)
    by_passes = _efficiencies(catches.shape[1], np.vstack([best, draws]))
    means = by_passes @ np.bincount(passes - 1, minlength=catches.shape[1]) / len(passes)
    return by_passes[0], float(means[0]), float(np.log(means[1:]).std())
