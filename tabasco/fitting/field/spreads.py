"""Find the spreads and shapes at which the marginal likelihood is greatest, by a quasi-Newton method with bounds.

A step is judged by the slope that follows it, because a rough mode spoils the value more than the slope. The value only
guards against a step that went badly wrong. Between the steps, the centre of the straight engine follows the mean.
"""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from tabasco.common.progress import progress
from tabasco.common.threads import in_threads
from tabasco.fitting.field.centring import Pace, off_centre, recentred
from tabasco.fitting.field.marginal import Laplace
from tabasco.fitting.field.mode import find_mode

_log = logging.getLogger(__name__)

NEAR_ENOUGH = 0.0033
"""A search ends when −ln L can fall by no more: the spreads are then within 0.1 standard errors.

One that stalls within three times that has converged all the same.
"""
_MOST_ROUNDS = 80
_FAR = 30.0
"""In −ln L, for up to 1,500 sites with eels. From further off, steps teach nothing about the curvature at the end."""
_MOST_CENTRINGS = 20
STRIDE = 0.8  # in any parameter on the optimiser's scale
_NUDGE = 0.15  # standard errors, with the other spreads held
_LONGEST_NUDGE = 0.03
_LEAST_SHARE = 1e-6  # of the curvature on a Hessian's diagonal, that it must have in every direction
_TRIED_SHARES = 0.5, 1.0
_OF_SITES = ["field_sd", "field_range_km", "crowding_bend", "crowding_ceiling", "site_sd"]
_USUAL_CURVATURE = pd.DataFrame(
    [
        [0.5, -0.05, -0.2, 0.1, 0.2],
        [-0.05, 0.025, 0.0, -0.01, -0.03],
        [-0.2, 0.0, 2.0, -0.2, -0.15],
        [0.1, -0.01, -0.2, 0.12, 0.07],
        [0.2, -0.03, -0.15, 0.07, 0.5],
    ],
    _OF_SITES,
    _OF_SITES,
)
"""Roughly what each site with eels adds to the Hessian. It guides the first steps, and has no say in where they end."""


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
    """`rough` is the Hessian that the search ended with, which sets the size of the steps.

    For the shapes, and the spreads of the field and the sites, it takes differences of the slope. The other spreads
    have a closed form. No direction is left flatter than half its prior.
    """
    objective = laplace.point.objective
    x = laplace.point.x
    parameters = objective.model.parameters
    searched = searched & (x > parameters.lower + 1e-6) & (x < parameters.upper - 1e-6)
    sd_at = objective.model.sd_at
    measured = np.diag(objective.penalty.prior_precision)
    measured[sd_at, sd_at] += laplace.information.observed
    gradient = laplace.gradient

    def nudged(k: int) -> tuple[np.ndarray | None, np.ndarray]:
        nudge = min(_NUDGE / np.sqrt(rough[k, k]), _LONGEST_NUDGE)
        if x[k] + nudge > parameters.upper[k]:
            nudge = -nudge
        change = nudge * (np.arange(len(x)) == k)
        if k >= sd_at.start:
            return None, (_following(laplace, change) + np.pad(change, (0, len(laplace.shift) - len(x)))) / nudge
        there = moved(laplace, change, free, tolerance=1e-5)
        following = there.point.state + there.shift - laplace.point.state - laplace.shift
        return (there.gradient - gradient) / nudge, following / nudge

    places = np.flatnonzero(searched).tolist()
    found = in_threads(nudged, places)
    for k, (slopes, _) in zip(places, found, strict=True):
        if slopes is not None:
            measured[k] = slopes
            measured[sd_at, k] = slopes[sd_at]
    measured = measured[np.ix_(searched, searched)]
    measured, is_sound = _curving_up((measured + measured.T) / 2, rough[np.ix_(searched, searched)])
    scale = np.maximum(objective.penalty.prior_precision[searched], 0.1) ** 0.5
    curvature, axes = np.linalg.eigh(measured / np.outer(scale, scale))
    curvature = np.maximum(curvature, 0.5)
    hessian = np.zeros((len(x), len(x)))
    hessian[np.ix_(searched, searched)] = (axes * curvature) @ axes.T * np.outer(scale, scale)
    following = np.reshape([each for _, each in found], (len(found), len(laplace.shift)))
    root = following.T @ (axes / np.sqrt(curvature) / scale[:, None])
    return Doubts(hessian, root, is_sound)


def steep_side_shares(laplace: Laplace, doubts: Doubts, free: np.ndarray, least_error: float) -> np.ndarray:
    """Downwards and upwards, by parameter: the share of two standard errors that it can move by, before −ln L has
    risen by 2. Only those with a standard error above `least_error` are tried.

    Few surveys leave a spread free to be next to nothing, but not to be huge, so its doubt is lopsided. That of
    `nb_size` is lopsided the other way. A normal curve would draw values that the surveys rule out, and the stock's
    upper limit would rest on them.
    """
    model = laplace.point.objective.model
    x = laplace.point.x
    is_spread = model.held_in_refits & ~model.parameters.fixed
    root = doubts.root[: len(x)] * is_spread[:, None]
    errors = np.linalg.norm(root, axis=1)

    is_steep_upwards = np.array([parameter.is_spread for parameter in model.parameters.items])
    is_steep_downwards = np.array([parameter.harmless_bound == "upper" for parameter in model.parameters.items])

    def share_of(k: int) -> float:
        two_errors = (2 if is_steep_upwards[k] else -2) * root @ root[k] / errors[k]  # with the others following
        shares = [0.0]
        roots = [0.0]
        for share in _TRIED_SHARES:
            there = np.clip(x + share * two_errors, model.parameters.lower, model.parameters.upper)
            rise = moved(laplace, (there - x) * is_spread, free, tolerance=0.02).value - laplace.value
            shares.append(share)
            roots.append(np.sqrt(2 * max(rise, 0)) if np.isfinite(rise) else 100)
            if roots[-1] > 2:
                return float(np.interp(2, roots[-2:], shares[-2:]))
        return 1.0

    found = np.ones(len(x))
    loose = np.flatnonzero((errors > least_error) & (is_steep_upwards | is_steep_downwards))
    found[loose] = in_threads(share_of, loose.tolist())
    return np.where([is_steep_downwards, is_steep_upwards], found, 1)


def _following(laplace: Laplace, change: np.ndarray) -> np.ndarray:
    """How far the mode moves with a small `change` in the spreads of random effects."""
    x = laplace.point.x
    penalty = laplace.point.objective.penalty
    pull = np.zeros(len(laplace.shift))
    pull[: len(x)] = (penalty.matrix(x) - penalty.matrix(x + change)) @ (x + laplace.shift[: len(x)] - penalty.centre)
    return laplace.matrix.solve(pull)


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


def _sites_with_eels(laplace: Laplace) -> int:
    objective = laplace.point.objective
    return len(np.unique(objective.design.site[objective.count > 0]))


def guessed_hessian(laplace: Laplace, searched: np.ndarray) -> np.ndarray:
    objective = laplace.point.objective
    model = objective.model
    guess = np.diag(np.maximum(objective.penalty.prior_precision, 1))
    guess[model.sd_at, model.sd_at] += laplace.information.safe
    guess[np.ix_(laplace.point.shape_at, laplace.point.shape_at)] += laplace.noise_information
    names = [name for name in _USUAL_CURVATURE if name in model.parameters.index]
    places = [model.parameters.index[name] for name in names]
    guess[np.ix_(places, places)] += _sites_with_eels(laplace) * _USUAL_CURVATURE.loc[names, names].to_numpy()
    return guess * np.outer(searched, searched)


def _step(laplace: Laplace, hessian: np.ndarray, searched: np.ndarray, stride: float = np.inf) -> np.ndarray:
    """Newton's, in the parameters that are not pressed against a bound.

    One that would move by more than `stride` is given more curvature, so that it does not hold the others back.
    """
    parameters = laplace.point.objective.model.parameters
    x = laplace.point.x

    def pressed(direction: np.ndarray) -> np.ndarray:
        return ((x <= parameters.lower + 1e-9) & (direction < 0)) | ((x >= parameters.upper - 1e-9) & (direction > 0))

    moving = searched & ~pressed(-laplace.gradient)
    inner = hessian[np.ix_(moving, moving)]
    while True:
        step = np.zeros(len(x))
        inverse = np.linalg.inv(inner)
        step[moving] = -inverse @ laplace.gradient[moving]
        too_far = np.abs(step[moving]) / stride - 1
        if pressed(step).any():
            stays = ~pressed(step)[moving]
            inner = inner[np.ix_(stays, stays)]
            moving &= ~pressed(step)
        elif too_far.max(initial=0) > 0.1:
            k = too_far.argmax()
            inner[k, k] += too_far[k] / inverse[k, k]
        else:
            return step


def search_spreads(
    laplace: Laplace,
    searched: np.ndarray,
    free: np.ndarray,
    hessian: np.ndarray | None = None,
    enough: float = NEAR_ENOUGH,
) -> Found:
    """`hessian` is that of a like problem, if there is one. Without it, each long step starts from a new guess."""
    objective = laplace.point.objective
    parameters = objective.model.parameters
    guess = guessed_hessian(laplace, searched)
    hessian = np.zeros_like(guess) if hessian is None else hessian
    is_guessed = not hessian.any()
    hessian = guess if is_guessed else hessian + np.diag(np.diag(guess) * (np.diag(hessian) == 0))
    far = _FAR * max(_sites_with_eels(laplace) / 1500, 1)
    centrings = 0
    pace = Pace()
    stride = STRIDE
    iterations = laplace.mode.iterations
    remaining = np.inf
    tolerance = 0.3
    for number in range(min(_MOST_ROUNDS, objective.model.settings.max_iterations)):
        x = laplace.point.x
        remaining = -float(laplace.gradient @ _step(laplace, hessian, searched)) / 2
        gap = off_centre(laplace)
        if gap > max(enough, remaining / 2) and centrings < _MOST_CENTRINGS:
            progress(_log, "Round %d: moving the engine's parameters to their means", number + 1)
            laplace = recentred(laplace, free, pace, min(tolerance, max(gap / 300, enough / 10)))
            iterations += laplace.mode.iterations
            centrings += 1
            continue
        pace = Pace()
        if remaining < enough or stride < 1e-4:
            break
        is_guessed = is_guessed and remaining > far
        progress(_log, "Round %d of the spreads: −ln L may still fall by %.3g", number + 1, remaining)
        step = _step(laplace, hessian, searched, stride)
        step = np.where(step != 0, np.clip(x + step, parameters.lower, parameters.upper) - x, 0.0)
        tolerance = min(tolerance, max(remaining / 1000, 1e-3))
        trial = moved(laplace, step, free, tolerance)
        iterations += trial.mode.iterations
        turn = np.where(searched, trial.gradient - laplace.gradient, 0.0)
        if not np.isfinite(trial.value + turn.sum()):
            stride = np.abs(step).max() / 3
            continue
        rise_by_slopes = (laplace.gradient + turn / 2) @ step
        rise = trial.value - laplace.value
        if min(rise, rise_by_slopes) < 0 and rise < 0.5:
            if is_guessed:
                hessian = guessed_hessian(trial, searched)
            laplace = trial
            stride = min(STRIDE, 2 * stride)
        else:
            stride = np.abs(step).max() / 2
        if not is_guessed:
            hessian = _updated(hessian, step, turn, guess)
    if laplace.mode.remaining > NEAR_ENOUGH:  # a good start may have needed no step, and have only a rough mode
        laplace = moved(laplace, np.zeros(len(searched)), free)
    return Found(laplace, hessian, iterations, remaining)


def _updated(hessian: np.ndarray, step: np.ndarray, turn: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The BFGS update, with Powell's damping, which keeps it positive.

    Where the mode jumps, ever shorter steps turn the slope as much. They teach a curvature that grows without end,
    until the matrix is singular. Before that, it starts again from the `guess`.
    """
    expected = hessian @ step
    along = step @ expected
    if step @ turn < 0.2 * along:
        share = 0.8 * along / (along - step @ turn)
        turn = share * turn + (1 - share) * expected
    updated = hessian - np.outer(expected, expected) / along + np.outer(turn, turn) / (step @ turn)
    searched = np.diag(guess) > 0
    inner = updated[np.ix_(searched, searched)]
    floor = _LEAST_SHARE * np.diag(np.diag(inner))
    is_usable = np.isfinite(inner).all() and np.linalg.eigvalsh(inner - floor)[0] > 0
    return updated if is_usable else guess
