"""The quadratic penalty of a model's random effects and weak priors."""

import copy

import jax.numpy as jnp
import numpy as np

from tabasco.model.model import Model
from tabasco.numerics.arrays import Array


class Penalty:
    """½·(x − centre)ᵀ·matrix(x)·(x − centre), where the matrix depends only on the random effects' spreads."""

    def __init__(self, model: Model) -> None:
        index = model.parameters.index
        self.centre, self.prior_precision = model.parameters.priors()
        self.sd_at = model.sd_at
        self.members = [np.array([index[name] for name in effect.members]) for effect in model.random_effects]
        self._contrasts = [effect.contrasts for effect in model.random_effects]
        self.blocks = [effect.contrasts.T @ effect.contrasts for effect in model.random_effects]
        self.ranks = np.array([len(effect.contrasts) for effect in model.random_effects])

    def matrix(self, x: np.ndarray) -> np.ndarray:
        matrix = np.diag(self.prior_precision)
        for members, block, log_sd in zip(self.members, self.blocks, x[self.sd_at], strict=True):
            matrix[np.ix_(members, members)] += block * np.exp(-2 * log_sd)
        return matrix

    def redrawn(self, x: np.ndarray, rng: np.random.Generator) -> "Penalty":
        """With centres drawn from the penalty itself, for refits that hold the spreads.

        Resampled data vary only what the data tell. With these centres, refits also vary in what they do not.
        """
        other = copy.copy(self)
        sd = np.where(self.prior_precision > 0, self.prior_precision, np.inf) ** -0.5
        other.centre = self.centre + sd * rng.normal(size=len(sd))
        for members, contrasts, log_sd in zip(self.members, self._contrasts, x[self.sd_at], strict=True):
            drawn = np.exp(log_sd) * rng.normal(size=len(contrasts))
            other.centre[members] += contrasts.T @ np.linalg.solve(contrasts @ contrasts.T, drawn)
        return other

    def value(self, x: np.ndarray) -> float:
        return float((x - self.centre) @ self.matrix(x) @ (x - self.centre)) / 2

    def traced(self, x: Array) -> Array:
        """`value` as a JAX expression. A density in the spreads too needs `ranks @ x[sd_at]` added."""
        total = self.prior_precision @ (x - self.centre) ** 2
        for k, (members, block) in enumerate(zip(self.members, self.blocks, strict=True)):
            total += x[members] @ block @ x[members] * jnp.exp(-2 * x[self.sd_at][k])
        return total / 2
