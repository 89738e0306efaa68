"""Where the engine is made straight.

The field and the curves can make up for nearly any change in movement, so the objective is a narrow valley. With the
engine itself that valley is bent, and Newton's steps creep along it. Worse, the straight way from the mode to the
posterior mean leaves it: where surveys tell σ poorly, it ends at a σ that empties the inland rivers.

So modes are found with a straight line in the engine's place. Its centre, where it touches the engine, is moved until
it is the posterior mean of movement. The estimates are then those of the engine itself.
"""

import numpy as np

from tabasco.fitting.field.marginal import Laplace
from tabasco.fitting.field.mode import Mode, find_mode
from tabasco.fitting.field.objective import FieldObjective
from tabasco.numerics.arrays import solve_scaled

_STRIDE = 1.0  # in any movement parameter, on the optimiser's scale
_SHARES = 0.1, 2.0  # the least and the most of the way that one step goes
_MOST_LINES = 60


class Pace:
    """Takes the centre towards a target that moves with it. Each step learns from the one before."""

    def __init__(self) -> None:
        self._way = self._step = np.zeros(0)

    def step(self, way: np.ndarray) -> np.ndarray:
        """`way` leads from the centre to the target. The share is that at which the last step would have closed it."""
        share = 1.0
        if self._step.any():
            closed = (self._way - way) @ self._step / (self._step @ self._step)
            share = np.clip(1 / max(closed, 1e-9), *_SHARES)
        self._way = way
        self._step = way * min(share, _STRIDE / np.abs(way).max(initial=1e-9))
        return self._step


def _way_to_the_mean(laplace: Laplace) -> np.ndarray:
    objective = laplace.point.objective
    parameters = objective.model.parameters
    at = objective.design.moving
    mean = np.clip(laplace.point.movement + laplace.shift[at], parameters.lower[at], parameters.upper[at])
    return np.where(parameters.fixed[at], 0, mean - objective.centre)


def _pull(laplace: Laplace, change: np.ndarray) -> np.ndarray:
    """C⁻¹ × `change`, where C is the covariance of movement. It is 0 for a parameter that is held."""
    at = laplace.point.objective.design.moving
    return solve_scaled(laplace.matrix.corner_covariance[at, at], change)


def off_centre(laplace: Laplace) -> float:
    """Half the square of the distance from the centre to the mean, in standard deviations.

    A parameter that is pressed against a bound has none, so 0.1 stands in for its standard deviation.
    """
    way = _way_to_the_mean(laplace)
    pressed = way[~laplace.mode.moving[laplace.point.objective.design.moving]]
    return float(way @ _pull(laplace, way) + 100 * pressed @ pressed) / 2


def recentred(laplace: Laplace, free: np.ndarray, pace: Pace, tolerance: float) -> Laplace:
    """With the centre moved towards the mean, and the mode found anew over the parameters that `free` marks."""
    objective = laplace.point.objective
    centre = objective.centre + pace.step(_way_to_the_mean(laplace))
    return Laplace(
        find_mode(objective.curved().straightened(centre), laplace.point.state, free, laplace.mode, tolerance)
    )


def mean_state(laplace: Laplace) -> np.ndarray:
    """The posterior mean of the state, given that movement is exactly at the centre."""
    objective = laplace.point.objective
    parameters = objective.model.parameters
    at = objective.design.moving
    state = laplace.point.state + laplace.shift
    pull = np.zeros(len(state))
    pull[at] = _pull(laplace, objective.centre - state[at])
    state += laplace.matrix.solve(pull)
    state[at] = objective.centre
    inside = np.clip(state[: len(parameters)], parameters.lower, parameters.upper)
    state[: len(parameters)] = np.where(parameters.fixed, laplace.point.x, inside)
    return state


def find_curved_mode(objective: FieldObjective, state: np.ndarray, free: np.ndarray, tolerance: float) -> Mode:
    """The mode with curved engines. The centre follows it, until a straight line gives the objective's own value."""
    centre = state[objective.design.moving]
    pace = Pace()
    mode = None
    for _ in range(_MOST_LINES):
        mode = find_mode(objective.straightened(centre), state, free, mode, tolerance)
        state = mode.point.state
        error = abs(objective.value(state) - mode.point.value)
        is_lost = not np.isfinite(mode.remaining) or mode.iterations >= objective.model.settings.max_iterations
        if error < tolerance or is_lost:
            break
        centre = centre + pace.step(mode.point.movement - centre)
    assert mode
    return mode._replace(remaining=mode.remaining + error)
