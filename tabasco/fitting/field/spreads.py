"""Find the spreads and shapes at which the marginal likelihood is greatest, by a quasi-Newton method with bounds.

The slope leaves out how the engine's own slopes change the determinant, so a step is judged by the slope that follows
it. The value only guards against a step that went badly wrong.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from tabasco.fitting.field.marginal import Laplace
from tabasco.fitting.field.mode import find_mode
from tabasco.fitting.field.objective import FieldObjective

NEAR_ENOUGH = 0.01
"""The most that −ln L may still be able to fall: the spreads are then within 0.15 standard errors."""
_MOST_ROUNDS = 80
_STRIDE = 1.0  # in any parameter on the optimiser's scale
_NUDGE = 0.15  # standard errors, with the other spreads held
_LONGEST_NUDGE = 0.03


class Found(NamedTuple):
    laplace: Laplace
    hessian: np.ndarray
    """In all the parameters, with 0 for those that are not searched."""
    iterations: int
    remaining: float


class Doubts(NamedTuple):
    """How sure the spreads and shapes are."""

    hessian: np.ndarray
    """In all the parameters, with 0 for those that are not searched."""
    root: np.ndarray
    """R, with a row for each entry of the state, where R·Rᵀ is the covariance that their doubt gives its mode."""
    is_sound: bool = True
    """False if the likelihood seemed to curve downwards, which it cannot do at its optimum."""


def moved(laplace: Laplace, change: np.ndarray, free: np.ndarray, tolerance: float = 1e-3) -> Laplace:
    """With the spreads changed, and the mode found anew over the parameters that `free` marks."""
    state = laplace.point.state.copy()
    state[: len(change)] += change
    return Laplace(find_mode(laplace.point.objective, state, free, laplace.mode, tolerance))


def measure_doubts(laplace: Laplace, searched: np.ndarray, free: np.ndarray, rough: np.ndarray) -> Doubts:
    """By differences of the slope. `rough` is the Hessian that the search ended with, which sets the size of the steps.

    No direction is left flatter than half its prior.
    """
    objective = laplace.point.objective
    x = laplace.point.x
    parameters = objective.model.parameters
    searched = searched & (x > parameters.lower + 1e-6) & (x < parameters.upper - 1e-6)
    slopes = []
    following = []
    for k in np.flatnonzero(searched):
        nudge = min(_NUDGE / np.sqrt(rough[k, k]), _LONGEST_NUDGE)
        if x[k] + nudge > parameters.upper[k]:
            nudge = -nudge
        there = moved(laplace, nudge * (np.arange(len(x)) == k), free, tolerance=1e-6)
        slopes.append((there.gradient - laplace.gradient)[searched] / nudge)
        following.append((there.point.state + there.shift - laplace.point.state - laplace.shift) / nudge)
    measured = np.reshape(slopes, (len(slopes), len(slopes)))
    measured, is_sound = _curving_up((measured + measured.T) / 2, rough[np.ix_(searched, searched)])
    scale = np.maximum(objective.penalty.prior_precision[searched], 0.1) ** 0.5
    curvature, axes = np.linalg.eigh(measured / np.outer(scale, scale))
    curvature = np.maximum(curvature, 0.5)
    hessian = np.zeros((len(x), len(x)))
    hessian[np.ix_(searched, searched)] = (axes * curvature) @ axes.T * np.outer(scale, scale)
    root = np.reshape(following, (len(slopes), len(laplace.shift))).T @ (axes / np.sqrt(curvature) / scale[:, None])
    return Doubts(hessian, root, is_sound)


def _curving_up(measured: np.ndarray, rough: np.ndarray) -> tuple[np.ndarray, bool]:
    """`measured`, with the `rough` curvature in any direction where it clearly curves down; and whether none does.

    Above the ceiling the mode can jump, and the slope with it, so that a difference means nothing.
    """
    if not measured.size:
        return measured, True
    ratios, axes = linalg.eigh(measured, rough)
    is_wrong = ratios < -0.1
    directions = rough @ axes
    return (directions * np.where(is_wrong, 1, ratios)) @ directions.T, not is_wrong.any()


def _first_hessian(objective: FieldObjective, searched: np.ndarray) -> np.ndarray:
    """A guess: a spread's curvature is about the number of effects that it governs and that the surveys tell."""
    model = objective.model
    caught = float(((objective.count > 0) & (objective.weight > 0)).sum())
    sites = len(set(objective.design.site[objective.count > 0]))
    guess = np.zeros(len(searched))
    guess[model.sd_at] = [min(len(effect.contrasts), sites) / 4 for effect in model.random_effects]
    guess[model.field.at] = sites / 2, sites / 8
    guess[model.noise.at] = caught / 2
    if model.noise.site_effects:
        guess[model.noise.at.stop - 1] = sites / 3
    guess[model.crowding.at] = np.array([2 * sites, sites / 20])[: len(model.crowding.parameters)]
    return np.diag(searched * (guess + np.maximum(objective.penalty.prior_precision, 1)))


def _step(laplace: Laplace, hessian: np.ndarray, searched: np.ndarray) -> np.ndarray:
    """Newton's, in the parameters that are not pressed against a bound."""
    parameters = laplace.point.objective.model.parameters
    x = laplace.point.x

    def pressed(direction: np.ndarray) -> np.ndarray:
        return ((x <= parameters.lower + 1e-9) & (direction < 0)) | ((x >= parameters.upper - 1e-9) & (direction > 0))

    moving = searched & ~pressed(-laplace.gradient)
    while True:
        step = np.zeros(len(x))
        step[moving] = -np.linalg.solve(hessian[np.ix_(moving, moving)], laplace.gradient[moving])
        if not pressed(step).any():
            return step
        moving &= ~pressed(step)


def search_spreads(
    laplace: Laplace, searched: np.ndarray, free: np.ndarray, hessian: np.ndarray | None = None
) -> Found:
    """`hessian` is that of a like problem, if there is one."""
    objective = laplace.point.objective
    parameters = objective.model.parameters
    guess = _first_hessian(objective, searched)
    hessian = guess if hessian is None else hessian + guess * (np.diag(hessian) == 0)
    stride = _STRIDE
    iterations = laplace.mode.iterations
    remaining = np.inf
    for _ in range(min(_MOST_ROUNDS, objective.model.settings.max_iterations)):
        x = laplace.point.x
        step = _step(laplace, hessian, searched)
        remaining = -float(laplace.gradient @ step) / 2
        if remaining < NEAR_ENOUGH / 3 or stride < 1e-4:
            break
        step *= min(1.0, stride / np.abs(step).max())
        step = np.where(step != 0, np.clip(x + step, parameters.lower, parameters.upper) - x, 0.0)
        trial = moved(laplace, step, free)
        iterations += trial.mode.iterations
        turn = np.where(searched, trial.gradient - laplace.gradient, 0.0)
        if not np.isfinite(trial.value + turn.sum()):
            stride = np.abs(step).max() / 3
            continue
        hessian = _updated(hessian, step, turn)
        rise_by_slopes = (laplace.gradient + turn / 2) @ step
        rise = trial.value - laplace.value
        if min(rise, rise_by_slopes) < 0 and rise < 0.5:
            laplace = trial
            stride = min(_STRIDE, 2 * stride)
        else:
            stride = np.abs(step).max() / 2
    return Found(laplace, hessian, iterations, remaining)


def _updated(hessian: np.ndarray, step: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """The BFGS update, with Powell's damping, which keeps it positive."""
    expected = hessian @ step
    along = step @ expected
    if step @ turn < 0.2 * along:
        share = 0.8 * along / (along - step @ turn)
        turn = share * turn + (1 - share) * expected
    return hessian - np.outer(expected, expected) / along + np.outer(turn, turn) / (step @ turn)
