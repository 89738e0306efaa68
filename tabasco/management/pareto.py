"""Sets of obstacles that no cheaper set beats, and how those of separate rivers combine.

A front that grows too long is thinned. It keeps real sets, and beside them an envelope that no set can exceed, so the
distance from the best is always known.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from tabasco.model.segments import Segments

_LONGEST = 700
_EXACT_UP_TO = 15  # obstacles, whose front is never thinned


class Steps(NamedTuple):
    """Rising in both cost and value."""

    cost: np.ndarray
    value: np.ndarray

    def at(self, budget: np.ndarray) -> np.ndarray:
        return self.value[np.searchsorted(self.cost, budget, "right") - 1]


class Front(NamedTuple):
    real: Steps
    sets: np.ndarray
    """For each real step, a Python integer with a bit for each obstacle in it."""
    envelope: Steps
    obstacles: int
    """How many there were to choose from."""

    def shifted(self, value: float) -> "Front":
        real, envelope = (Steps(steps.cost, steps.value + value) for steps in (self.real, self.envelope))
        return self._replace(real=real, envelope=envelope)


def members(bits: int, count: int) -> np.ndarray:
    packed = np.frombuffer(int(bits).to_bytes(count // 8 + 1, "little"), np.uint8)
    return np.unpackbits(packed, bitorder="little")[:count].astype(bool)


def as_bits(rows: np.ndarray) -> int:
    return sum(1 << row for row in rows.tolist())


def _best(cost: np.ndarray, value: np.ndarray, budget: float) -> np.ndarray:
    order = np.flatnonzero(cost <= budget)
    order = order[np.argsort(cost[order], kind="stable")]
    order = order[np.append(True, value[order][1:] > np.maximum.accumulate(value[order])[:-1])]
    return order[np.append(cost[order][1:] > cost[order][:-1], True)]


def _bins(value: np.ndarray, obstacles: int) -> np.ndarray:
    """Where each run of nearly equal values starts."""
    if len(value) <= _LONGEST or obstacles <= _EXACT_UP_TO:
        return np.arange(len(value))
    return np.unique((_LONGEST * (value - value[0]) / (value[-1] - value[0])).astype(int), return_index=True)[1]


def _kept(cost: np.ndarray, value: np.ndarray, budget: float, obstacles: int) -> np.ndarray:
    best = _best(cost, value, budget)
    return best[np.union1d(_bins(value[best], obstacles), [len(best) - 1])]


def _envelope(cost: np.ndarray, value: np.ndarray, budget: float, obstacles: int) -> Steps:
    best = _best(cost, value, budget)
    starts = _bins(value[best], obstacles)
    return Steps(cost[best][starts], np.maximum.reduceat(value[best], starts))


def front_of(steps: Steps, sets: np.ndarray, envelope: Steps | None, budget: float, obstacles: int) -> Front:
    """From sets in any order. Without an `envelope`, they are taken to include every good one."""
    kept = _kept(*steps, budget, obstacles)
    bound = _envelope(*(envelope or steps), budget, obstacles)
    return Front(Steps(steps.cost[kept], steps.value[kept]), sets[kept], bound, obstacles)


def _pairs(first: Steps, second: Steps) -> Steps:
    return Steps(*(np.add.outer(a, b).ravel() for a, b in zip(first, second, strict=True)))


def combined(fronts: Sequence[Front], budget: float) -> Front:
    """Of rivers that do not affect each other. The smallest go first, so that thinning happens late."""

    def join(first: Front, second: Front) -> Front:
        pairs = _pairs(first.real, second.real)
        obstacles = first.obstacles + second.obstacles
        kept = _kept(*pairs, budget, obstacles)
        left, right = np.divmod(kept, len(second.sets))
        envelope = _envelope(*_pairs(first.envelope, second.envelope), budget, obstacles)
        return Front(
            Steps(pairs.cost[kept], pairs.value[kept]), first.sets[left] | second.sets[right], envelope, obstacles
        )

    if fronts:
        return reduce(join, sorted(fronts, key=lambda front: len(front.sets)))
    nothing = Steps(np.zeros(1), np.zeros(1))
    return Front(nothing, np.zeros(1, object), nothing, 0)


def linear_fronts(
    segments: Segments, own: np.ndarray, share: np.ndarray, aside: np.ndarray, cost: np.ndarray, budget: float
) -> list[Front]:
    """Each basin's front, where a node is worth `share` × (`own` + the nodes just above) + `aside` while its obstacle
    stands, and `own` + the nodes just above once it is gone. An obstacle that may not go costs infinity."""
    above: list[list[Front]] = [[] for _ in segments.parent]
    basins: list[Front] = []
    for node in np.argsort(-segments.piece).tolist():
        front = combined(above[node], budget).shifted(own[node])
        above[node].clear()
        if node >= segments.obstacles:
            basins.append(front)
            continue
        real, envelope = (
            Steps(np.append(costs, costs + cost[node]), np.append(share[node] * values + aside[node], values))
            for costs, values in (front.real, front.envelope)
        )
        sets = np.append(front.sets, front.sets | 1 << node)
        count = front.obstacles + int(cost[node] <= budget)
        above[segments.parent[node]].append(front_of(real, sets, envelope, budget, count))
    return basins[::-1]


def separate_fronts(segments: Segments, value: np.ndarray, cost: np.ndarray, budget: float) -> list[Front]:
    """Each basin's front, where every obstacle has a `value` of its own, whatever is done to the others."""
    alone: list[list[Front]] = [[] for _ in range(segments.basins)]
    for row in np.flatnonzero(cost <= budget).tolist():
        steps = Steps(np.array([0, cost[row]]), np.array([0, value[row]]))
        alone[segments.obstacle_basin[row]].append(front_of(steps, np.array([0, 1 << row], object), None, budget, 1))
    return [combined(fronts, budget) for fronts in alone]
