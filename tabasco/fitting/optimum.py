"""What every optimiser takes and returns."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tabasco.fitting.objective import Expansion, Objective
from tabasco.model.population import Population

NEAR_ENOUGH = 1e-3
"""The most that −ln L may still be able to fall at an optimum: estimates are then within 0.05 standard errors."""


@dataclass(frozen=True)
class Optimum:
    x: np.ndarray
    converged: bool
    iterations: int
    message: str
    """If it did not converge, why, and what to try."""
    expansion: Expansion
    remaining: float
    """How much further the objective could fall, by its gradient and Hessian."""
    sd_covariance: np.ndarray | None = None
    """Of the logarithms of the random effects' spreads."""


class Refit(NamedTuple):
    x: np.ndarray
    """The parameters, and after them any field and site effects."""
    converged: bool


class Optimiser(Protocol):
    def __call__(self, objective: Objective, start: np.ndarray, free: np.ndarray, max_iterations: int) -> Optimum:
        """Minimise over the parameters that the mask `free` marks, within the model's bounds."""


class Quadratic:
    """The objective about a point, in the parameters that are free to move from it."""

    def __init__(
        self, objective: Objective, x: np.ndarray, free: np.ndarray, expansion: Expansion | None = None
    ) -> None:
        self.x = x
        self.expansion = expansion or objective.expand(x)
        self.value, self.gradient, self.hessian = objective.penalised(x, self.expansion)
        self.lower = objective.model.parameters.lower
        self.upper = objective.model.parameters.upper
        self.moving = free & ~self.pressed(-self.gradient)
        self.finite = bool(np.isfinite(self.value) and np.isfinite(self.hessian[np.ix_(free, free)]).all())
        self.remaining = np.inf
        if self.finite:
            self._spectrum = self._decompose(self.moving)
            curvature, _, pull = self._spectrum
            self.remaining = float((pull**2 / curvature).sum() / 2)

    def pressed(self, direction: np.ndarray) -> np.ndarray:
        return ((self.x <= self.lower) & (direction < 0)) | ((self.x >= self.upper) & (direction > 0))

    def _decompose(self, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # Sizes of eigenvalues, so that a step goes downhill; and a floor, so that it stays put where all is flat.
        curvature, axes = np.linalg.eigh(self.hessian[np.ix_(moving, moving)])
        curvature = np.abs(curvature)
        return curvature + 1e-10 + 1e-13 * curvature.max(initial=0), axes, axes.T @ self.gradient[moving]

    def step(self, radius: float) -> np.ndarray:
        """The point that Newton's step leads to, damped to a length of `radius` and kept within bounds."""
        moving = self.moving
        (curvature, axes, pull) = self._spectrum
        while True:
            damping = 0.0
            for _ in range(30):
                along = pull / (curvature + damping)
                length = np.linalg.norm(along)
                if length <= 1.05 * radius:
                    break
                damping += (length / radius - 1) * length**2 / (along**2 / (curvature + damping)).sum()
            step = np.zeros(len(self.x))
            step[moving] = -axes @ along
            if not (stuck := self.pressed(step)).any():
                return np.where(moving, np.clip(self.x + step, self.lower, self.upper), self.x)
            moving = moving & ~stuck
            curvature, axes, pull = self._decompose(moving)

    def gain(self, x: np.ndarray) -> float:
        """The fall in the objective that the quadratic predicts at `x`."""
        moved = np.flatnonzero(x != self.x)
        step = (x - self.x)[moved]
        return -float(self.gradient[moved] @ step + step @ self.hessian[np.ix_(moved, moved)] @ step / 2)

    def optimum(self, iterations: int, max_iterations: int) -> Optimum:
        converged = self.remaining < NEAR_ENOUGH
        if converged:
            message = ""
        elif not self.finite:
            message = "the likelihood is not finite at the start. Give starts nearer the data in [parameters]."
        elif iterations >= max_iterations:
            message = f"it was still moving after {iterations} iterations. Raise max_iterations in [model]."
        else:
            message = (
                "no step lowered −ln L any further. Try other starts, or fix the parameters that are not determined."
            )
        return Optimum(self.x, converged, iterations, message, self.expansion, self.remaining)


MOVES_A_COUNT = 1e-3
"""The least change in ln(expected count), along a flat direction, that makes it unknown."""


class PartialFit(NamedTuple):
    """A fit to some of the surveys, which is to predict the others."""

    population: Population
    converged: bool
    is_open: np.ndarray
    """By survey: whether its expected count changes along a flat direction."""
