"""Choose between plans when the utility of an outcome is known only within bounds (after Brun's thesis).

A utility is its values on a grid of outcomes, and linear between them. That it rises, is concave, and keeps within
bounds are linear constraints, and expected utility is linear too, so linear programmes give each answer exactly.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import optimize

from tabasco.common.errors import InputError
from tabasco.management.settings import Utility

_GRID = 201


def weights_on_grid(outcomes: Mapping[str, np.ndarray], utility: Utility) -> tuple[np.ndarray, np.ndarray]:
    """The grid, and for each plan the weights whose product with a utility is its expectation."""
    marks = np.array([outcome for outcome, _, _ in utility.bounds])
    seen = np.concatenate([*outcomes.values(), marks])
    worst, best = utility.range or (seen.min(), seen.max())
    if not worst < best or ((marks < worst) | (marks > best)).any():
        raise InputError("[utility] the outcomes must differ, and range must hold every bound. Check the range.")
    even = np.linspace(worst, best, _GRID)
    apart = np.abs(even[:, None] - marks).min(axis=1, initial=np.inf) > (best - worst) * 1e-4
    grid = np.unique([worst, *even[apart], *marks, best])
    places = [np.interp(draws, grid, np.arange(len(grid))) for draws in outcomes.values()]
    return grid, np.array([np.maximum(1 - np.abs(at[:, None] - np.arange(len(grid))), 0).mean(axis=0) for at in places])


def compare_outcomes(outcomes: Mapping[str, np.ndarray], utility: Utility) -> pd.DataFrame:
    grid, weights = weights_on_grid(outcomes, utility)
    rises = np.diff(np.eye(len(grid)), axis=0)
    slopes = rises / np.diff(grid)[:, None] * (grid[-1] - grid[0]) / _GRID
    shape = np.vstack([-rises, np.diff(slopes, axis=0)] if utility.concave else [-rises])
    limits = np.tile([0.0, 1.0], (len(grid), 1))
    limits[0, 1] = 0
    limits[-1, 0] = 1
    for outcome, least, most in utility.bounds:
        at = np.searchsorted(grid, outcome)
        limits[at] = max(limits[at, 0], least), min(limits[at, 1], most)

    def greatest(goal: np.ndarray, more: np.ndarray = shape[:0]) -> float:
        rows = np.vstack([shape, more])
        found = optimize.linprog(-goal, rows, np.zeros(len(rows)), bounds=limits, method="highs")
        return -found.fun if found.success else np.nan

    if (limits[:, 0] > limits[:, 1]).any() or np.isnan(greatest(weights[0])):
        shape_words = "rising and concave" if utility.concave else "rising"
        raise InputError(
            f"[utility] no {shape_words} utility goes from 0 at {grid[0]:,.4g} to 1 at {grid[-1]:,.4g} within these "
            "bounds. Widen the bounds, or give a range."
        )
    return pd.DataFrame(
        {
            "plan": list(outcomes),
            "utility_lower": [-greatest(-own) for own in weights],
            "utility_upper": [greatest(own) for own in weights],
            "may_be_best": [not np.isnan(greatest(own, weights - own)) for own in weights],
            "greatest_regret": [max(0.0, *(greatest(other - own) for other in weights)) for own in weights],
        }
    )
