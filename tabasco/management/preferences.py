"""Choose between plans when the utility of an outcome is known only within bounds (after Brun's thesis).

A utility is its values on a grid of one outcome or of two, and linear between them. That it rises, is concave, and
keeps within bounds are linear constraints. Expected utility is linear too, so linear programmes give exact answers.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy import optimize, sparse

from tabasco.common.errors import InputError
from tabasco.common.settings import AS_TYPED, Names, Section
from tabasco.management.settings import Utility

_GRID = 201
_SIDE = 20  # of the grid of two outcomes
_MOST_SURE = 50  # values of one outcome that get points of their own
_ROUNDING = 1e-9  # in expected utility
_LEAST_LEAD = 1e-6  # as a share of the largest difference between two plans' weights
_STRAY_LEAD = 0.001  # in expected utility: what a few of thousands of draws can give by chance
_OUTCLASSED = 50  # times
_LOSSES = ("cost", "turbine_deaths", "blocked_deaths")


class Preferences(Section):
    """A utility of one or two named outcomes. Each of `bounds` holds their values, then its least and its most."""

    preset: Annotated[Literal["brun"], AS_TYPED] | None = None
    outcomes: Annotated[Names, Field(max_length=2)] = ()
    less_is_better: Names = ()
    concave: bool = False
    bounds: tuple[tuple[float, ...], ...] = ()
    range: dict[str, tuple[float, float]] = Field(default_factory=dict)
    cost: dict[str, float] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _preset_alone(self) -> Self:
        if self.preset and (self.outcomes or self.bounds or self.range or self.less_is_better):
            raise ValueError("the preset sets the outcomes, their range and the bounds. Give it, or those.")
        return self

    def spelt_out(self) -> "Preferences":
        """With x the run ÷ the conservation limit, Brun's lies from (x − 1)/18 × the wild share to (x − 1)/2."""
        if not self.preset:
            return self
        bounds = [
            (x, wild, np.clip((x - 1) / 18, 0, 1) * wild / 100, np.clip((x - 1) / 2, 0, 1))
            for x in np.arange(_SIDE, dtype=float)
            for wild in np.linspace(0, 100, _SIDE)
        ]
        ranges = {"times_limit": (0.0, _SIDE - 1.0), "wild_percent": (0.0, 100.0)}
        return Preferences(outcomes=tuple(ranges), concave=self.concave, bounds=tuple(bounds), range=ranges)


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
    return grid, np.array([_nearness(draws, grid).mean(axis=0) for draws in outcomes.values()])


def _nearness(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """By value and point of the grid: the weights that interpolate. A value beyond an end counts as that end."""
    points = np.arange(len(grid))
    return np.maximum(1 - np.abs(np.interp(values, grid, points)[:, None] - points), 0)


def _shape(grid: np.ndarray, concave: bool) -> np.ndarray:
    """Rows whose product with a utility along one outcome is at most 0."""
    rises = np.diff(np.eye(len(grid)), axis=0)
    slopes = rises / np.diff(grid)[:, None] * (grid[-1] - grid[0]) / _GRID
    return np.vstack([-rises, np.diff(slopes, axis=0)] if concave else [-rises])


def _shape_of_both(grids: Sequence[np.ndarray], concave: bool) -> Any:
    """The `_shape` along each of two outcomes, for a utility that is flattened row by row."""
    first, second = grids
    along_first = sparse.kron(_shape(first, concave), sparse.eye(len(second)), "csr")
    along_second = sparse.kron(sparse.eye(len(first)), _shape(second, concave), "csr")
    return sparse.csr_array(sparse.vstack([along_first, along_second]))


def _best_utility(goal: np.ndarray, grids: Sequence[np.ndarray], limits: np.ndarray, concave: bool) -> Any:
    """The allowed utility whose product with `goal` is greatest, or None if none is allowed.

    Only the rows and columns of the grid that the goal or a limit touches are solved for: few, if a cost is sure.
    A utility that is linear between them keeps its shape, so the answer is that of the whole grid.
    """
    matters = ((goal != 0) | (limits != [0, 1]).any(axis=1)).reshape(len(grids[0]), -1)
    rows, columns = matters.any(axis=1), matters.any(axis=0)
    kept = np.outer(rows, columns).ravel()
    first, second = grids[0][rows], grids[1][columns]
    shape = _shape_of_both([first, second], concave)
    found = optimize.linprog(-goal[kept], shape, np.zeros(shape.shape[0]), bounds=limits[kept], method="highs")
    if not found.success:
        return None
    return (_nearness(grids[0], first) @ found.x.reshape(len(first), -1) @ _nearness(grids[1], second).T).ravel()


def compare_outcomes(outcomes: Mapping[str, np.ndarray], utility: Utility) -> pd.DataFrame:
    grid, weights = weights_on_grid(outcomes, utility)
    bounds = [(np.searchsorted(grid, outcome), least, most) for outcome, least, most in utility.bounds]
    ends = f"from 0 at {grid[0]:,.4g} to 1 at {grid[-1]:,.4g}"
    return _judge(list(outcomes), weights[..., None], [grid, np.zeros(1)], bounds, utility.concave, ends)


def compare_named(outcomes: Mapping[str, np.ndarray], preferences: Preferences) -> pd.DataFrame:
    """Each plan's array is by draw and by outcome of the `preferences`."""
    names = preferences.outcomes
    if unknown := [name for name in [*preferences.range, *preferences.less_is_better] if name not in names]:
        raise InputError(f"[utility] '{unknown[0]}' is not among the outcomes, which are {' and '.join(names)}.")
    if any(len(row) != len(names) + 2 or not 0 <= row[-2] <= row[-1] <= 1 for row in preferences.bounds):
        raise InputError(
            f"[utility] each of bounds must be [{', '.join(names)}, least, most], with those two from 0 to 1."
        )
    signs = np.array([-1 if name in (*preferences.less_is_better, *_LOSSES) else 1 for name in names])
    gains = [signs * draws for draws in outcomes.values()]
    bounds = np.array(preferences.bounds).reshape(-1, len(names) + 2)
    marks = signs * bounds[:, :-2]
    pooled = np.concatenate(gains)
    grids = []
    for k, name in enumerate(names):
        given = signs[k] * np.array(preferences.range[name]) if name in preferences.range else None
        sure = np.unique([own[0, k] for own in gains if np.ptp(own[:, k]) == 0])
        grids.append(_axis(name, pooled[:, k], marks[:, k], sure, given, _SIDE if len(names) > 1 else _GRID))
    if max(map(len, grids)) == 1:
        raise InputError(f"Every plan has the same {' and '.join(names)}. Choose other outcomes in [utility].")

    first, second = grids if len(grids) > 1 else (grids[0], np.zeros(1))
    weights = np.array([_nearness(own[:, 0], first).T @ _nearness(own[:, -1], second) / len(own) for own in gains])
    places = np.ravel_multi_index(
        [np.searchsorted(*pair) for pair in zip(grids, marks.T, strict=True)], list(map(len, grids))
    )
    worst, best = (
        ", ".join(f"{sign * grid[end] + 0:,.4g}" for sign, grid in zip(signs, grids, strict=True)) for end in (0, -1)
    )
    limits = list(zip(places, *bounds[:, -2:].T, strict=True))
    ends = f"from 0 at ({worst}) to 1 at ({best})"
    return _judge(list(outcomes), weights, [first, second], limits, preferences.concave, ends)


def _axis(
    name: str, draws: np.ndarray, marks: np.ndarray, sure: np.ndarray, ends: np.ndarray | None, size: int
) -> np.ndarray:
    """The bounds' outcomes, and then points up to about `size`: half evenly spaced, and half where the draws lie.

    What a plan gives for `sure`, such as its cost, is a point too. Between two points it would count as a gamble on
    them, and the best plan within a budget could be ruled out. An outcome that never varies has one point, and so
    plays no part.
    """
    seen = np.concatenate([draws, marks])
    if ends is None and seen.min() == seen.max():
        return seen[:1]
    worst, best = (seen.min(), seen.max()) if ends is None else ends
    if not worst < best or ((marks < worst) | (marks > best)).any():
        raise InputError(
            f"[utility] the range of {name} must go from the worst to the best, and hold every bound. For an outcome "
            "to keep low, such as cost, write the greater number first."
        )
    grid = np.unique([worst, *marks, best])
    shares = np.linspace(0, 1, max(size - len(grid), 0) // 2 + 2)[1:-1]
    of_plans = sure.clip(worst, best) if len(sure) <= _MOST_SURE else np.empty(0)
    of_draws = np.quantile(draws.clip(worst, best), shares, method="nearest")
    others = [] if np.isin(draws, of_plans).all() else [*of_draws, *(worst + (best - worst) * shares)]
    for point in [*of_plans, *others]:
        if np.abs(grid - point).min() > (best - worst) * 1e-4:
            grid = np.sort(np.append(grid, point))
    return grid


def _gains_throughout(gap: np.ndarray) -> bool:
    """Whether, in one of the outcomes, a plan is at least as likely as its rival to reach each level, and not the same.

    `gap` is its weights less the rival's, by the two outcomes. Such a gain is no stray draw, however small it is.
    """
    short_of_level = (gap.sum(axis=axis).cumsum() for axis in (0, 1))
    return any(each.max() <= _ROUNDING < -each.min() for each in short_of_level)


def _judge(
    plans: Sequence[str],
    on_grid: np.ndarray,
    grids: Sequence[np.ndarray],
    bounds: Sequence[tuple[Any, ...]],
    concave: bool,
    ends: str,
) -> pd.DataFrame:
    """A utility is 0 at the first point and 1 at the last. Each of `bounds` is a point, its least and its most.

    `on_grid` holds the weights, by plan and by the two outcomes.
    """
    weights = on_grid.reshape(len(plans), -1)
    limits = np.tile([0.0, 1.0], (weights.shape[1], 1))
    limits[0, 1] = 0
    limits[-1, 0] = 1
    for at, least, most in bounds:
        limits[at] = max(limits[at, 0], least), min(limits[at, 1], most)
    shape = _shape_of_both(grids, concave)

    tried: list[np.ndarray] = []

    def greatest(goal: np.ndarray) -> float:
        utility = _best_utility(goal, grids, limits, concave)
        if utility is None:
            return np.nan
        tried.append(utility)
        return goal @ utility

    def is_outclassed(own: np.ndarray, rivals: np.ndarray) -> bool:
        """Whether it can lead some rival only by a stray draw, while that rival can lead it by far more."""
        leads_so_far = ((own - rivals) @ np.transpose(tried)).max(axis=1)
        for rival in rivals[leads_so_far <= _STRAY_LEAD]:
            if _gains_throughout((own - rival).reshape(on_grid.shape[1:])):
                continue
            lead = greatest(own - rival)
            if lead <= _STRAY_LEAD and greatest(rival - own) > _OUTCLASSED * lead:
                return True
        return False

    def may_be_best(own: np.ndarray, rivals: np.ndarray) -> bool:
        """Whether some utility puts it ahead of every rival.

        A tie is not enough: under a utility that is flat where two plans differ, the worse ties with the better.
        The lead is one more unknown, which is at most (own − rival) · utility for each rival.
        """
        if is_outclassed(own, rivals):
            return False
        gaps = rivals - own
        gaps /= np.abs(gaps).max(axis=1, keepdims=True)
        rows = sparse.block_array([[shape, None], [gaps, np.ones((len(gaps), 1))]])
        goal = np.append(np.zeros(len(own)), 1)
        found = optimize.linprog(-goal, rows, np.zeros(rows.shape[0]), bounds=[*limits, (None, 1)], method="highs")
        return bool(-found.fun > _LEAST_LEAD)

    def greatest_regret(own: np.ndarray) -> float:
        """A plan that could not gain more even on a utility of no shape needs no programme."""
        gaps = weights - own
        at_most = np.maximum(gaps * limits[:, 0], gaps * limits[:, 1]).sum(axis=1)
        regret = 0.0
        for other in np.argsort(-at_most):
            if at_most[other] > regret:
                regret = max(regret, greatest(gaps[other]))
        return regret

    if (limits[:, 0] > limits[:, 1]).any() or np.isnan(greatest(weights[0])):
        raise InputError(
            f"[utility] no {'rising and concave' if concave else 'rising'} utility goes {ends} within these bounds. "
            "Widen the bounds, or give a range."
        )
    ranges = np.array([(0 - greatest(-own), greatest(own)) for own in weights])

    def rivals_of(plan: int) -> np.ndarray:
        """All but the plans that every utility values as it does this one. One already tried tells most apart."""
        differs = np.abs(ranges - ranges[plan]).max(axis=1) > _ROUNDING
        for other in np.flatnonzero(~differs):
            gap = weights[other] - weights[plan]
            told_apart = any(abs(gap @ utility) > _ROUNDING for utility in reversed(tried))
            differs[other] = told_apart or (gap.any() and max(greatest(gap), greatest(-gap)) > _ROUNDING)
        return weights[differs]

    return pd.DataFrame(
        {
            "plan": plans,
            "utility_lower": ranges[:, 0],
            "utility_upper": ranges[:, 1],
            "may_be_best": [may_be_best(own, rivals_of(plan)) for plan, own in enumerate(weights)],
            "greatest_regret": [greatest_regret(own) for own in weights],
        }
    )
