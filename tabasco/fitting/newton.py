"""Newton's method with exact Hessians, a trust region and bounds."""

import numpy as np

from tabasco.fitting.objective import Objective
from tabasco.fitting.optimum import Optimum, Quadratic

_TOLERANCE = 1e-9
_NOISE = 1e-4  # a gain this small may be hidden by the error of integrating over site effects


def newton(objective: Objective, start: np.ndarray, free: np.ndarray, max_iterations: int) -> Optimum:
    here = Quadratic(objective, start, free)
    radius = 2.0
    iterations = 0
    unproven = 0
    while here.finite and here.remaining > _TOLERANCE and iterations < max_iterations and radius > 1e-10:
        trial = here.step(radius)
        hoped = here.gain(trial)
        gained = here.value - objective.value(trial)
        length = float(np.linalg.norm(trial - here.x))
        on_trust = here.remaining < 10 * _NOISE and gained > -_NOISE and hoped > 0
        if hoped > 0 and gained > 0.75 * hoped:
            radius = max(radius, 2 * length)
        elif not on_trust and not (hoped > 0 and gained > 0.25 * hoped):
            radius = min(radius, length) / 3
        if gained > 0 or on_trust:
            unproven += gained <= 0
            there = Quadratic(objective, trial, free)
            if unproven > 5:
                break
            here, radius = (there, radius) if there.finite else (here, length / 3)
            iterations += 1
    return here.optimum(iterations, max_iterations)
