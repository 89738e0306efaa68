"""The best set of obstacles to remove for a budget. Basins are independent, and each takes the first way that suits it:

1. Where the goal is linear in each obstacle, a recursion over the tree of obstacles finds the best set.
2. A basin with few candidates has every set worked out.
3. Any other has likely sets run through the engine, under a bound from an easier problem if the goal knows one.
"""

from typing import NamedTuple

import numpy as np

from tabasco.management.goals import Goal, SetValues
from tabasco.management.pareto import Front, Steps, as_bits, combined, front_of, members
from tabasco.model.openings import turns

_MOST_BY_JUMPS = 15  # candidates, for every set to be worked out by a linear system
_MOST_BY_RUNS = 7  # and by a run of the engine for each
_MOST_TRIED = 150
_MOST_GREEDY = 300


class Choice(NamedTuple):
    front: Front
    is_bounded: bool
    """Whether no set exceeds the front's envelope."""


def best_sets(goal: Goal, cost: np.ndarray, budget: float) -> Choice:
    """An obstacle that may not go costs infinity."""
    basin = goal.segments.obstacle_basin
    cost = np.where(cost <= budget, cost, np.inf)
    fronts = goal.linear_fronts(cost, budget)
    hinders = (goal.ledger.passability < 1) | goal.ledger.kills
    candidate = np.isfinite(cost) & hinders
    counts = goal.segments.by_basin(candidate)

    left = ~goal.is_linear()
    by_jumps = left & goal.quick_basins() & (counts <= _MOST_BY_JUMPS)
    by_runs = left & ~by_jumps & (counts <= _MOST_BY_RUNS)
    searched = left & ~by_jumps & ~by_runs
    bounds = None
    if searched.any():
        own_cost = np.where(candidate & searched[basin], cost, np.inf)
        bounds = goal.bounds(own_cost, budget)
        search = _Search(goal, own_cost, budget)
        search.try_likely_sets([front if wanted else None for front, wanted in zip(fronts, searched, strict=True)])
        for b in np.flatnonzero(searched).tolist():
            fronts[b] = search.front(b, bounds[b] if bounds else None)
    for basins, solver in ((by_jumps, goal.all_sets), (by_runs, lambda turn: _by_runs(goal, turn))):
        if basins.any():
            values_of = solver(turns(basin, candidate & basins[basin]))
            for b in np.flatnonzero(basins).tolist():
                fronts[b] = _front_of_all_sets(values_of, b, np.flatnonzero(candidate & (basin == b)), cost, budget)
    return Choice(combined(fronts, budget), bounds is not None or not searched.any())


def _front_of_all_sets(values_of: SetValues, basin: int, rows: np.ndarray, cost: np.ndarray, budget: float) -> Front:
    sets = np.zeros(1, object)
    for row in rows.tolist():
        sets = np.append(sets, sets | 1 << row)
    gone = (np.arange(len(sets))[:, None] >> np.arange(len(rows)) & 1).astype(bool)
    affordable = gone @ cost[rows] <= budget
    gone = gone[affordable]
    return front_of(Steps(gone @ cost[rows], values_of(basin, rows, gone)), sets[affordable], None, budget, len(rows))


def _by_runs(goal: Goal, turn: np.ndarray) -> SetValues:
    """Run number n removes, in every basin, the candidates whose turns are the bits of n."""
    numbers = range(2 ** (turn.max(initial=-1) + 1))
    values = np.array([goal.value((turn >= 0) & (number >> np.maximum(turn, 0) & 1 > 0)) for number in numbers])
    return lambda basin, rows, gone: values[gone @ 2 ** np.arange(len(rows)), basin]


class _Search:
    """Sets with their exact values, the empty set first. One run tries a set in every basin."""

    def __init__(self, goal: Goal, cost: np.ndarray, budget: float) -> None:
        self._goal = goal
        self._cost = cost
        self._budget = budget
        self._basin = goal.segments.obstacle_basin
        self._sets: list[np.ndarray] = []
        self._spent: list[np.ndarray] = []
        self._values: list[np.ndarray] = []

    def _run(self, removed: np.ndarray) -> None:
        self._sets.append(removed)
        self._spent.append(self._goal.segments.by_basin(np.where(removed, self._cost, 0.0)))
        self._values.append(self._goal.value(removed))

    def _climb(self, removed: np.ndarray) -> None:
        """Add, in each basin, the obstacle that gains most for its cost, until none is left."""
        self._run(removed)
        slow = self._goal.needs_runs[self._basin[np.isfinite(self._cost)]].all()
        for _ in range(0 if slow else _MOST_GREEDY):
            affordable = ~removed & (self._spent[-1][self._basin] + self._cost <= self._budget)
            merit = np.where(affordable, self._goal.gains(removed) / (self._cost + 1e-200), 0)
            order = np.lexsort((-merit, self._basin))
            best = order[np.unique(self._basin[order], return_index=True)[1]]
            best = best[merit[best] > 0]
            if not len(best):
                return
            removed = removed | np.isin(np.arange(len(removed)), best)
            self._run(removed)

    def try_likely_sets(self, linear: list[Front | None]) -> None:
        fronts = [front for front in linear if front]

        def linear_sets(share: float) -> np.ndarray:
            bits = sum(front.sets[round(share * (len(front.sets) - 1))] for front in fronts)
            return members(bits, len(self._cost)) & np.isfinite(self._cost)

        self._climb(np.zeros(len(self._cost), bool))
        for share in np.linspace(0, 1, min(_MOST_TRIED, max(len(front.sets) for front in fronts))):
            self._run(linear_sets(share))
        for share in (0.25, 0.5, 0.75, 1):
            self._climb(linear_sets(share))

    def front(self, basin: int, bound: Steps | None) -> Front:
        rows = np.flatnonzero((self._basin == basin) & np.isfinite(self._cost))
        steps = Steps(*(np.array([each[basin] for each in runs]) for runs in (self._spent, self._values)))
        sets = np.array([as_bits(rows[removed[rows]]) for removed in self._sets], object)
        if bound:  # for less than the cheapest obstacle, nothing changes
            costs = np.maximum(bound.cost, self._cost[rows].min())
            bound = Steps(np.append(0, costs), np.append(steps.value[0], bound.value))
        return front_of(steps, sets, bound, self._budget, len(rows))
