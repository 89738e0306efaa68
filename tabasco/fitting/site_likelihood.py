"""The log likelihood of the counts, with any site effects integrated out, and its first two derivatives.

A site multiplies its expected counts by a gamma variable with mean 1. A lognormal one would take its upper tail from
the many sites that are far poorer than expected, and so inflate every mean. The effect, which is the logarithm of that
variable, is integrated by the Laplace approximation, refined by Gauss–Hermite nodes about its mode. Derivatives are
expectations over those nodes (Louis's identity), so only each survey's own derivatives are needed.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse, special

from tabasco.model.likelihoods import Likelihood
from tabasco.numerics.arrays import Array, compiled, on_device, pad, padded_size

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(14)
_LOG_NODE_WEIGHTS = np.log(_NODE_WEIGHTS) + _NODES**2 / 2


class _Family(NamedTuple):
    likelihood: Likelihood
    site_effects: bool


class _Data(NamedTuple):
    count: Array
    area_m2: Array
    weight: Array
    """Relative to the site's, where there are site effects."""
    site: Array
    site_weight: Array


class CountDerivatives(NamedTuple):
    """Of −ln L. The variables are each survey's ln(expected count), followed by the likelihood's own parameters."""

    value: float
    by_site: sparse.csr_array
    """Each site's gradient."""
    hessian: sparse.csr_array


def _surveys(family: _Family, data: _Data, log_mean: Array, noise: Array) -> Array:
    """The weighted log probability of each survey, along the last axis."""
    counted = data.weight > 0  # one that is left out may be impossible, and 0 × NaN is NaN
    log_mean = jnp.where(counted, log_mean, 0.0)
    return data.weight * family.likelihood.log_probability(log_mean, noise, data.count, data.area_m2)


def _by_site(data: _Data, values: Array) -> Array:
    return jax.ops.segment_sum(values.T, data.site, len(data.site_weight)).T


def _site_nodes(family: _Family, data: _Data, log_mean: Array, noise: Array) -> tuple[Array, Array]:
    """Where to evaluate each site's effect, and ln of the weight of each node."""
    shape = jnp.exp(-2 * noise[-1])

    def slope_and_curvature(effect: Array) -> tuple[Array, Array]:
        def slope(at: Array) -> Array:
            return jax.jvp(lambda u: _surveys(family, data, u, noise), (at,), (jnp.ones_like(at),))[1]

        first, second = jax.jvp(slope, (log_mean + effect[data.site],), (jnp.ones_like(log_mean),))
        pull = shape * jnp.exp(effect)
        return _by_site(data, first) + shape - pull, jnp.maximum(pull - _by_site(data, second), pull / 4)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        effect, _, last, limit, done = state
        slope, curvature = slope_and_curvature(effect)
        limit = jnp.where(slope * last < 0, limit / 2, limit)  # an overshoot halves the stride, so nothing cycles
        step = jnp.clip(slope / curvature, -limit, limit)
        return effect + step, curvature, step, limit, done + 1

    ones = jnp.ones(len(data.site_weight))
    mode, curvature, *_ = jax.lax.while_loop(
        lambda state: (jnp.abs(state[2]).max() > 1e-7) & (state[4] < 60),
        improve,
        (0 * ones, ones, 1e-6 * ones, 2 * ones, 0),
    )
    # The nodes follow the skew of a log-gamma with this curvature: each solves eᵛ − 1 − v = z² / (2·curvature).
    z = _NODES[:, None] / jnp.sqrt(curvature)
    start = jnp.where(z > 0, jnp.log1p(z + z**2 / 2), z - z**2 / 2)
    away = jax.lax.fori_loop(0, 6, lambda _, v: v - (jnp.expm1(v) - v - z**2 / 2) / jnp.expm1(v), start)
    return mode + away, _LOG_NODE_WEIGHTS[:, None] + jnp.log(z / jnp.expm1(away) / jnp.sqrt(curvature))


def _posterior(family: _Family, data: _Data, log_mean: Array, noise: Array) -> tuple[Array, Array, Array]:
    """Each site's log likelihood; its nodes; and the posterior probability of each node."""
    if not family.site_effects:
        sites = _by_site(data, _surveys(family, data, log_mean, noise))
        return sites, jnp.zeros((1, len(sites))), jnp.ones((1, len(sites)))
    nodes, log_weights = _site_nodes(family, data, *jax.lax.stop_gradient((log_mean, noise)))
    shape = jnp.exp(-2 * noise[-1])
    prior = shape * (nodes - jnp.exp(nodes) - 2 * noise[-1]) - jax.lax.lgamma(shape)
    joint = log_weights + prior + _by_site(data, _surveys(family, data, log_mean + nodes[:, data.site], noise))
    sites = jax.nn.logsumexp(joint, axis=0)
    return sites, nodes, jnp.exp(joint - sites)


_compiled_posterior = compiled(_posterior)


@compiled
def _local_derivatives(
    family: _Family, data: _Data, log_mean: Array, noise: Array, chance: Array
) -> tuple[Array, Array]:
    """Each survey's gradient at each node, and its Hessian averaged over the nodes."""

    def shifted(shift: Array) -> Array:
        return _surveys(family, data, log_mean + shift[0], noise[: len(shift) - 1] + shift[1:])

    def gradient(shift: Array) -> tuple[Array, Array]:
        return (jax.jacfwd(shifted)(shift),) * 2

    second, first = jax.jacfwd(gradient, has_aux=True)(jnp.zeros(1 + len(noise) - family.site_effects))
    return first, (chance[:, :, None, None] * second).sum(axis=0)


class SiteLikelihood:
    """`site` numbers the sites from 0. `noise` is the likelihood's own parameters, then ln site_sd if there is one."""

    def __init__(
        self,
        likelihood: Likelihood,
        site_effects: bool,
        count: np.ndarray,
        area_m2: np.ndarray,
        site: np.ndarray,
        weight: np.ndarray,
    ) -> None:
        self._family = _Family(likelihood, site_effects)
        self._site = site
        self._size = padded_size(len(count))
        self._site_weight = np.zeros(site.max() + 1)
        np.maximum.at(self._site_weight, site, weight)
        relative = np.divide(weight, self._site_weight[site], out=np.zeros(len(site)), where=weight > 0)
        self._last: tuple[bytes, list[np.ndarray]] = b"", []
        sites = padded_size(len(self._site_weight))
        columns = (pad(count, self._size), pad(area_m2, self._size, 1), pad(relative, self._size))
        self._data = on_device(_Data(*columns, pad(site, self._size, sites - 1), pad(self._site_weight, sites)))

    def _posterior(self, log_mean: np.ndarray, noise: np.ndarray) -> list[np.ndarray]:
        (at, found) = self._last
        key = log_mean.tobytes() + noise.tobytes()
        if at != key:
            found = _compiled_posterior(self._family, self._data, pad(log_mean, self._size), noise)
            self._last = key, found
        return [values[..., : len(self._site_weight)] for values in found]

    def log_likelihood_by_site(self, log_mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self._site_weight * self._posterior(log_mean, noise)[0]

    def traced(self, log_mean: Array, noise: Array) -> Array:
        """−ln L as a JAX expression."""
        log_mean = jnp.pad(log_mean, (0, self._size - len(log_mean)))
        return -self._data.site_weight @ _posterior(self._family, self._data, log_mean, noise)[0]

    def derivatives(self, log_mean: np.ndarray, noise: np.ndarray) -> CountDerivatives:
        site = self._site
        weight = self._site_weight
        count = len(self._site)
        values, nodes, chance = self._posterior(log_mean, noise)
        at_nodes, chances = (pad(by_node.T, self._size).T for by_node in (log_mean + nodes[:, site], chance[:, site]))
        first, second = _local_derivatives(self._family, self._data, at_nodes, noise, chances)
        first = first[:, :count]
        second = second[:count] * weight[site, None, None]

        # Survey i has the variables i, then the shared ones. Sparse matrices add up entries that meet.
        own = first.shape[2]
        total = count + len(noise)
        variable = np.column_stack([np.arange(count), np.broadcast_to(count + np.arange(own - 1), (count, own - 1))])
        hessian = _scattered(second, variable[:, :, None], variable[:, None, :], (total, total))
        row = np.arange(nodes.size).reshape(nodes.shape)
        scores = _scattered(first, row[:, site, None], variable, (nodes.size, total))
        if self._family.site_effects:
            shape = math.exp(-2 * noise[-1])
            slope = -2 * shape * (nodes - np.expm1(nodes) + math.log(shape) - special.digamma(shape))
            bend = 4 * shape * (1 - shape * special.polygamma(1, shape)) - 2 * (chance * slope).sum(axis=0)
            scores += _scattered(slope, row, total - 1, scores.shape)
            hessian += _scattered(weight * bend, total - 1, total - 1, hessian.shape)
        site_of_row = np.broadcast_to(np.arange(len(weight)), nodes.shape)
        mean = _scattered(chance, site_of_row, row, (len(weight), nodes.size)) @ scores
        if self._family.site_effects:
            spread = sparse.diags_array(np.sqrt(chance * weight).ravel()) @ (scores - mean[site_of_row.ravel()])
            hessian += spread.T @ spread
        return CountDerivatives(-float(weight @ values), sparse.diags_array(-weight) @ mean, -hessian)


def _scattered(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    values, rows, columns = (part.ravel() for part in np.broadcast_arrays(values, rows, columns))
    return sparse.csr_array((values, (rows, columns)), shape=shape)
