"""The most likely parameters and effects, with the spreads held.

Each step is Newton's, found by conjugate gradients. The Gauss–Newton Hessian guides those, and an old one guides them
nearly as well, so it is seldom factored.
"""

import logging
from typing import NamedTuple

import numpy as np

from tabasco.common.progress import progress
from tabasco.common.threads import stop_if_unwanted
from tabasco.fitting.field.curvature import Curvature
from tabasco.fitting.field.gauss_newton import factored
from tabasco.fitting.field.objective import FieldObjective, Point
from tabasco.numerics.tree_matrix import BorderedMatrix

_log = logging.getLogger(__name__)

_TOLERANCE = 1e-3  # of the fall that is left in the objective
_LONGEST_STEP = 3.0  # in any survey's ln density
_MOST_SOLVES = 25
_STALE = 10  # solves in one step, after which the guide is factored anew


class Mode(NamedTuple):
    curvature: Curvature
    guide: BorderedMatrix
    """The factor that was last used, which may be of an earlier state."""
    moving: np.ndarray
    """Marks the parameters that are free, and not pressed against a bound."""
    iterations: int
    remaining: float
    """How much further the objective could fall."""

    @property
    def point(self) -> Point:
        return self.curvature.point

    def given_movement(self) -> BorderedMatrix:
        """The Gauss–Newton Hessian, with the parameters of movement held."""
        others = self.moving.copy()
        others[self.point.objective.design.moving] = False
        return factored(self.curvature, others)


def newton_solve(
    curvature: Curvature, guide: BorderedMatrix, values: np.ndarray, accuracy: float, guided: np.ndarray
) -> tuple[np.ndarray, int]:
    """The exact Hessian⁻¹ × `values`, and the solves that it took. It stops short where the objective curves down.

    `guided` is the guide's own solution.
    """
    found = np.zeros(len(values))
    residual = values.copy()
    direction = guided
    size = first_size = residual @ direction
    for solves in range(1, _MOST_SOLVES + 1):
        pushed = curvature.exact_times(direction)
        along = direction @ pushed
        if not along > 0.05 * size:
            return found + direction, solves
        found += size / along * direction
        residual -= size / along * pushed
        guided = guide.solve(residual)
        last_size = size
        size = residual @ guided
        if size <= accuracy**2 * first_size:
            break
        direction = guided + size / last_size * direction
    return found, solves


def find_mode(
    objective: FieldObjective,
    state: np.ndarray,
    free: np.ndarray,
    near: Mode | None = None,
    tolerance: float = _TOLERANCE,
) -> Mode:
    """Over the effects, and the parameters that `free` marks. `near` is a mode of a like problem, if there is one."""
    parameters = objective.model.parameters
    point = objective.at(state)
    iterations = 0
    guide, guided = (near.guide, near.moving) if near else (None, free)
    while True:
        stop_if_unwanted()
        curvature = Curvature(point)
        downhill = -curvature.gradient[: len(free)]
        pressed = ((point.x <= parameters.lower) & (downhill < 0)) | ((point.x >= parameters.upper) & (downhill > 0))
        moving = free & ~pressed
        if guide is None or (moving != guided).any():
            guide = factored(curvature, moving)
            guided = moving
        first_guess = guide.solve(-curvature.gradient)
        remaining = -float(curvature.gradient @ first_guess) / 2
        if not remaining > tolerance or iterations >= objective.model.settings.max_iterations:
            return Mode(curvature, guide, moving, iterations, remaining)

        if near is None:
            progress(_log, "Step %d towards the first fit: −ln L may still fall by %.3g", iterations + 1, remaining)
        accuracy = np.clip(np.sqrt(tolerance / remaining) / 2, 0.1 if remaining > 1 else 0.02, 0.3)
        step, solves = newton_solve(curvature, guide, -curvature.gradient, accuracy, first_guess)
        better, share = _lower_point(curvature, step)
        if better is None:  # the exact Hessian misleads, or a bound is in the way
            guide = factored(curvature, moving)
            better, share = _lower_point(curvature, -guide.solve(curvature.gradient))
            if better is None:
                return Mode(curvature, guide, moving, iterations, remaining)
        if solves > _STALE or share < 1:
            guide = None
        point = better
        iterations = iterations + 1


def known_mode(objective: FieldObjective, state: np.ndarray) -> Mode:
    """The mode that a fit ended at, from the state that it kept. No step is taken."""
    return find_mode(objective, state, objective.model.free_in_refits, tolerance=np.inf)


def _lower_point(curvature: Curvature, step: np.ndarray) -> tuple[Point | None, float]:
    """A point along the step where the objective is lower, and the share of the step that leads to it."""
    point = curvature.point
    objective = curvature.point.objective
    parameters = objective.model.parameters
    movement = objective.model.movement.at
    longest = max(
        np.abs(np.add(*curvature.along(step))[objective.weight > 0]).max(), 2 * np.abs(step[movement]).max(initial=0)
    )
    share = min(1.0, _LONGEST_STEP / max(longest, 1e-300))
    for _ in range(12):
        state = point.state + share * step
        inside = np.clip(state[: len(parameters)], parameters.lower, parameters.upper)
        state[: len(parameters)] = np.where(step[: len(parameters)] == 0, point.x, inside)
        trial = objective.at(state)
        if trial.value < point.value + min(0.0, 0.05 * float(curvature.gradient @ (state - point.state))):
            return trial, share
        share /= 2
    return None, share
