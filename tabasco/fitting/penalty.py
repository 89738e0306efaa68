"""The quadratic penalty of a model's random effects and weak priors."""

import copy
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from tabasco.model.model import Model
from tabasco.numerics.arrays import Array


class _Block(NamedTuple):
    """Parameters whose contrasts have the covariance Σ sd² × kernel."""

    members: np.ndarray
    contrasts: np.ndarray
    spreads: np.ndarray
    """The places of the logarithms of its sds."""
    kernels: np.ndarray

    def covariance(self, x: np.ndarray) -> np.ndarray:
        return np.tensordot(np.exp(2 * x[self.spreads]), self.kernels, 1)


class Penalty:
    """½·(x − centre)ᵀ·matrix(x)·(x − centre), where the matrix depends only on the random effects' spreads."""

    def __init__(self, model: Model) -> None:
        index = model.parameters.index
        self.centre, self.prior_precision = model.parameters.priors()
        self._blocks = []
        for members in dict.fromkeys(tuple(effect.members) for effect in model.random_effects):
            effects = [effect for effect in model.random_effects if tuple(effect.members) == members]
            contrasts = effects[0].contrasts
            kernels = [np.eye(len(contrasts)) if effect.kernel is None else effect.kernel for effect in effects]
            places = np.array([index[name] for name in members])
            spreads = np.array([index[effect.sd.name] for effect in effects])
            self._blocks.append(_Block(places, contrasts, spreads, np.array(kernels)))
        self.members = np.concatenate([np.empty(0, int), *(block.members for block in self._blocks)])
        """The places of all the random effects."""
        self._sd_at = model.sd_at
        self._last = b"", np.empty(0)

    def matrix(self, x: np.ndarray) -> np.ndarray:
        """It is kept until the spreads change, and is not to be changed in place."""
        key = x[self._sd_at].tobytes() + self.prior_precision.tobytes()
        last_key, matrix = self._last
        if key != last_key:
            matrix = np.diag(self.prior_precision)
            for block in self._blocks:
                precision = block.contrasts.T @ np.linalg.solve(block.covariance(x), block.contrasts)
                matrix[np.ix_(block.members, block.members)] += (precision + precision.T) / 2
            self._last = key, matrix
        return matrix

    def value(self, x: np.ndarray) -> float:
        return float((x - self.centre) @ self.matrix(x) @ (x - self.centre)) / 2

    def normaliser(self, x: np.ndarray) -> float:
        """½·ln det of the random effects' covariance. With `value`, it makes −ln of their density."""
        return sum(float(np.linalg.slogdet(block.covariance(x))[1]) for block in self._blocks) / 2

    def spread_gradient(self, x: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Of the mean of `value`, plus `normaliser`, in the random effects' spreads; 0 for other parameters.

        `moments` is the mean of x·xᵀ. With P the inverse of a block's covariance, and M its moments, the slope is
        sd² × trace((P − P·M·P) × kernel).
        """
        gradient = np.zeros(len(x))
        for block in self._blocks:
            precision = np.linalg.inv(block.covariance(x))
            own = block.contrasts @ moments[np.ix_(block.members, block.members)] @ block.contrasts.T
            traces = np.tensordot(block.kernels, precision - precision @ own @ precision)
            gradient[block.spreads] = np.exp(2 * x[block.spreads]) * traces
        return gradient

    def redrawn(self, x: np.ndarray, rng: np.random.Generator) -> "Penalty":
        """With centres drawn from the penalty itself, for refits that hold the spreads.

        Resampled data vary only what the data tell. With these centres, refits also vary in what they do not.
        """
        other = copy.copy(self)
        sd = np.where(self.prior_precision > 0, self.prior_precision, np.inf) ** -0.5
        other.centre = self.centre + sd * rng.normal(size=len(sd))
        for block in self._blocks:
            contrasts = block.contrasts
            drawn = np.linalg.cholesky(block.covariance(x)) @ rng.normal(size=len(contrasts))
            other.centre[block.members] += contrasts.T @ np.linalg.solve(contrasts @ contrasts.T, drawn)
        return other

    def traced(self, x: Array, normalised: bool = False) -> Array:
        """`value` as a JAX expression; with `normaliser` too, it is a density in the spreads as well."""
        total = self.prior_precision @ (x - self.centre) ** 2
        for block in self._blocks:
            contrasts = jnp.dot(block.contrasts, x[block.members])
            if len(block.spreads) == 1:
                log_sd = x[block.spreads[0]]
                total += contrasts @ jnp.dot(np.linalg.inv(block.kernels[0]), contrasts) * jnp.exp(-2 * log_sd)
                total += normalised * 2 * len(contrasts) * log_sd
            else:
                covariance = jnp.tensordot(jnp.exp(2 * x[block.spreads]), block.kernels, 1)
                total += contrasts @ jnp.linalg.solve(covariance, contrasts)
                total += normalised * jnp.linalg.slogdet(covariance)[1]
        return total / 2
