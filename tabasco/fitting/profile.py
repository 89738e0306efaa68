"""Profile-likelihood limits: how far one parameter can be pushed while the others make up for it."""

from typing import NamedTuple

import numpy as np

from tabasco.fitting.jobs import Result
from tabasco.fitting.methods import AnyObjective, refit
from tabasco.numerics.normal import Z95

_CLOSE = 0.004  # in the root of the likelihood ratio


class Limit(NamedTuple):
    x: np.ndarray
    """The parameters at the limit; or at the bound, if there is no limit before it."""
    found: bool
    settled: bool
    """Whether the last refit converged."""
    fall: float
    """How much better than the estimate any refit was."""


def push(
    objective: AnyObjective, x: np.ndarray, at: int, stride: float, inflation: float = 1.0, close: float = _CLOSE
) -> Limit:
    """Move parameter `at` by growing strides, up or down as `stride` says, then close in on where

    root = √(2 × rise in the objective / inflation) = 1.96
    """
    parameters = objective.model.parameters
    best = objective.value(x)
    lower = parameters.lower[at]
    upper = parameters.upper[at]
    inside = x
    inside_root = 0.0
    outside = None
    outside_root = np.inf
    lowest = best
    settled = True
    for _ in range(60):
        if outside is None:
            if inside[at] == (upper if stride > 0 else lower):
                return Limit(inside, False, settled, best - lowest)
            value = np.clip(inside[at] + stride, lower, upper)
            stride *= 1.5
        else:
            share = np.clip((Z95 - inside_root) / (outside_root - inside_root), 0.05, 0.95)
            value = inside[at] + share * (outside[at] - inside[at])
        optimum = refit(objective, np.where(np.arange(len(x)) == at, value, inside), at)
        reached = np.nan_to_num(objective.value(optimum.x), nan=np.inf)
        root = min(np.sqrt(2 * max(reached - best, 0) / inflation), 50.0)
        lowest = min(lowest, reached)
        settled = optimum.converged
        if abs(root - Z95) < close:
            return Limit(optimum.x, True, settled, best - lowest)
        if root < Z95:
            inside = optimum.x
            inside_root = root
        else:
            outside = optimum.x
            outside_root = root
    return Limit(inside, True, False, best - lowest)


def limit(
    objective: AnyObjective, x: np.ndarray, number: int, places: np.ndarray, strides: np.ndarray, inflation: np.ndarray
) -> Result:
    """The lower limit of parameter `places[number // 2]` for an even number, and the upper for an odd one."""
    k, upwards = divmod(number, 2)
    end = push(objective, x, places[k], strides[k] if upwards else -strides[k], inflation[k])
    return {"limit": end.x[places[k]] if end.found else np.nan, "settled": end.settled, "fall": end.fall}
