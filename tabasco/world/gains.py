"""What removing obstacles truly gains: more silver eels at sea in a year, once the eels have settled to the change."""

import heapq
from collections.abc import Iterable

import numpy as np

from tabasco.network import forest
from tabasco.world.long_run import LongRun, settle
from tabasco.world.population import Population, Year, total

_REDUCTION = 0.01  # which gives a gain to within about a thousandth of the largest
_CANDIDATES_FOR_EACH = 4
_FEWEST_CANDIDATES = 40


class Gains:
    """Obstacles are named by their rows. Basins share no eels, so only one that changes is run again."""

    def __init__(self, population: Population, glass_eels: np.ndarray, last: Year, obstacle_count: int) -> None:
        self._population = population
        self._glass_eels = glass_eels
        self._last = last
        rivers = population.rivers
        self._ends = np.append(rivers.outlets, len(rivers.downstream))
        self._piece = np.full(obstacle_count, -1)
        self._piece[rivers.obstacle[rivers.obstacle >= 0]] = np.flatnonzero(rivers.obstacle >= 0)
        self._basin = np.searchsorted(self._ends, self._piece, "right") - 1
        self._matters = self.by_obstacle((rivers.hindrance > 0) | rivers.turbine) > 0
        self._now: dict[int, LongRun] = {}
        self._gains: dict[frozenset[int], float] = {frozenset(): 0.0}

    def by_obstacle(self, by_piece: np.ndarray) -> np.ndarray:
        return np.append(by_piece, 0)[self._piece]

    def _settle(self, basin: int, removed: Iterable[int], crowding: np.ndarray, reduction: float) -> LongRun:
        rivers = self._population.rivers.basin(*self._ends[basin : basin + 2]).without(np.array(list(removed), int))
        population = Population(rivers, self._population.life, self._population.settings)
        return settle(population, self._glass_eels[basin : basin + 1], crowding, reduction)

    def _in_basin(self, basin: int, removed: frozenset[int]) -> float:
        if removed not in self._gains:
            if basin not in self._now:
                first, end = self._ends[basin : basin + 2]
                self._now[basin] = self._settle(basin, (), self._last.crowding[first:end], 0)
            now = self._now[basin]
            self._gains[removed] = self._settle(basin, removed, now.crowding, _REDUCTION).escaped - now.escaped
        return self._gains[removed]

    def of(self, removed: Iterable[int]) -> float:
        rows = np.array([row for row in removed if self._matters[row]], int)
        basins = self._basin[rows]
        return float(sum(self._in_basin(basin, frozenset(rows[basins == basin])) for basin in np.unique(basins)))

    def likeliest(self) -> np.ndarray:
        """All obstacles, by a rough measure of their harm: the silver eels that they cost, were all else the same.

        That is the eels that fail at one in the last year, as silver eels, and those that its turbine kills.
        """
        population = self._population
        silver = total(population.life.silvering, self._last.eels)
        from_above = forest.over_upstream(population.rivers.downstream, silver)
        killed = population.settings.turbine_share * population.settings.turbine_mortality
        silver_per_eel = silver.sum() / self._last.eels.sum()
        harm = self._last.failed * silver_per_eel + population.rivers.turbine * from_above * killed
        return np.argsort(-self.by_obstacle(harm), kind="stable")

    def best(self, count: int, candidates: np.ndarray | None = None) -> list[int]:
        """Add, one at a time, the obstacle that gains most beside those already chosen.

        An obstacle is tried again only when it heads the queue. One may gain more once another is gone, so a second
        search starts from those that the first chose, and swaps its weakest for as long as that gains.
        """
        if candidates is None:
            candidates = self.likeliest()[: max(_CANDIDATES_FOR_EACH * count, _FEWEST_CANDIDATES)]
        chosen: list[int] = []
        queue = [(-self.of([row]), int(row)) for row in candidates]
        heapq.heapify(queue)
        while queue and len(chosen) < count:
            _, row = heapq.heappop(queue)
            added = self._added(row, chosen)
            if queue and added < -queue[0][0]:
                heapq.heappush(queue, (-added, row))
            elif added > 0:
                chosen.append(row)
        return self._swapped(chosen, [int(row) for row in candidates], count)

    def _added(self, row: int, chosen: list[int]) -> float:
        beside = [other for other in chosen if other != row and self._basin[other] == self._basin[row]]
        return self.of([*beside, row]) - self.of(beside)

    def _swapped(self, chosen: list[int], candidates: list[int], count: int) -> list[int]:
        while others := [row for row in candidates if row not in chosen]:
            trial = [*chosen, max(others, key=lambda row: self._added(row, chosen))]
            if len(trial) > count:
                trial.remove(min(trial, key=lambda row: self._added(row, trial)))
            if self.of(trial) <= self.of(chosen):
                break
            chosen = trial
        return chosen
