"""Where eels would settle if one obstacle alone were opened, for all the obstacles at once.

Opening an obstacle of passability p multiplies the engine's share of every piece above it by

    growth = 1 / (p × (1 + feedback × (1 − p)))

If blocked eels vanish, the feedback is 0 and no other piece changes. If they settle elsewhere, every share changes by
its slope in p × (1 − p) / (1 + feedback × (1 − p)), so one pass backwards through the engine serves all obstacles.
An engine with neither property is run once for each obstacle of its largest basin.
"""

from collections.abc import Callable

import numpy as np

from tabasco.model.population import SHUT, Population, ajar
from tabasco.model.segments import Segments


def turns(basin: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Number the `wanted` obstacles of each basin from 0. The others get −1."""
    rows = np.flatnonzero(wanted)
    rows = rows[np.argsort(basin[rows], kind="stable")]
    turn = np.full(len(basin), -1)
    turn[rows] = np.arange(len(rows)) - np.searchsorted(basin[rows], basin[rows])
    return turn


def in_turn(segments: Segments, wanted: np.ndarray, measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """`measure(opened)`, which is by obstacle, with each wanted one opened alone. One run opens one in every basin."""
    turn = turns(segments.obstacle_basin, wanted)
    found = np.zeros(segments.obstacles)
    for number in range(turn.max(initial=-1) + 1):
        found[turn == number] = measure(turn == number)[turn == number]
    return found


def without_shortcut(population: Population, segments: Segments, year: int) -> np.ndarray:
    """The obstacles for which `Openings` does not hold. In a sealed basin, eels have nowhere to settle instead."""
    engine = population.model.engine
    if not engine.keeps_blocked:
        return np.zeros(segments.obstacles, bool)
    return population.sealed(year)[segments.obstacle_basin] | (not engine.has_feedback)


class Openings:
    """Arrays are by size class and obstacle. Eels are counted before a basin's total is put right again."""

    def __init__(self, population: Population, segments: Segments, year: int) -> None:
        self._segments = segments
        self._year = year
        passability = population.passability(year)
        self.passability = ajar(passability)
        self.population = population.with_passability(self.passability) if (passability < SHUT).any() else population
        self.eels = self.population.eels_by_class(year)
        """By class and piece, as things are."""
        self._damping = np.ones((len(self.eels), segments.obstacles))
        if population.model.engine.has_feedback:
            feedback = self.population.shares(year, "feedback")[:, segments.piece[: segments.obstacles]]
            self._damping += feedback * (1 - self.passability)
        self.growth = 1 / (self.passability * self._damping)

    def above(self, shares: np.ndarray | None = None) -> np.ndarray:
        """The eels above each obstacle now, times the `shares` of the obstacles in between."""
        return self._segments.above(self._segments.gather(self.eels), shares)[:, : self._segments.obstacles]

    def change(self, weights: np.ndarray) -> np.ndarray:
        """Of Σ `weights` × eels over the obstacle's basin. `weights` is by class and piece."""
        segments = self._segments
        population = self.population
        weighted = weights * self.eels
        if not population.model.engine.keeps_blocked:
            return segments.above(segments.gather(weighted))[:, : segments.obstacles] * (self.growth - 1)
        by_logit = [
            population.engine.by_obstacle(movement, self._year, self.passability, own)
            for movement, own in zip(population.movements, weighted, strict=True)
        ]
        return np.array(by_logit) * self.growth

    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The eels in each obstacle's basin now, and once it is open."""
        segments = self._segments
        model = self.population.model
        now = self.population.network.pieces.sum_by_basin(self.eels)[:, segments.obstacle_basin]
        if model.engine.keeps_blocked and not model.has_habitat:
            return now, now
        return now, now + self.change(np.ones_like(self.eels))


def eels_regained(population: Population, segments: Segments, year: int) -> np.ndarray:
    """By obstacle: how many more eels would settle above it if it alone went, with its basin's recruits kept."""
    passability = population.passability(year)
    by_runs = without_shortcut(population, segments, year)

    def above(counterfactual: Population) -> np.ndarray:
        return segments.above(segments.gather(counterfactual.eels(year)[None]))[0, : segments.obstacles]

    def regained(opened: np.ndarray) -> np.ndarray:
        return above(population.with_passability(np.where(opened, 1.0, passability))) - above(population)

    found = in_turn(segments, by_runs & (passability < 1), regained)
    if not by_runs.all():
        found = np.where(by_runs, found, _regained_at_once(Openings(population, segments, year), segments, year))
    return np.where(passability < 1, np.maximum(found, 0), 0.0)


def _regained_at_once(openings: Openings, segments: Segments, year: int) -> np.ndarray:
    """regained = eels of the basin once open × their share above once open − eels above now"""
    population = openings.population
    now, opened = openings.totals()
    settled = now
    if not population.model.engine.keeps_blocked:  # the basin also gains the eels that no longer vanish
        shares = segments.above(segments.gather(population.shares(year)))[:, : segments.obstacles]
        settled = now + population.recruits(year)[:, segments.obstacle_basin] * shares * (openings.growth - 1)
    kept = np.divide(settled, opened, out=np.zeros_like(now), where=opened > 0)
    return (openings.above() * (kept * openings.growth - 1)).sum(axis=0)
