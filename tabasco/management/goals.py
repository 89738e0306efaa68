"""What removing obstacles is meant to gain. A ranking and a plan may use any of these goals."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from tabasco.common.threads import computed_once
from tabasco.management.gains import escape_gains, has_turbines, mean_loss
from tabasco.management.mirror_sets import JumpSolver
from tabasco.management.pareto import Front, Steps, linear_fronts, separate_fronts
from tabasco.management.silver_eels import Ledger
from tabasco.model.openings import Openings, eels_regained, without_shortcut

_ROUNDING = 1e-13  # of a basin's escapement

SetValues = Callable[[int, np.ndarray, np.ndarray], np.ndarray]
"""Called with a basin, its candidates, and a mask by set and candidate. It gives each set's value."""


class Goal(ABC):
    """`removed` is a mask of the obstacles. An obstacle that may not go costs infinity."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.segments = ledger.segments

    @abstractmethod
    def value(self, removed: np.ndarray) -> np.ndarray:
        """By basin."""

    @abstractmethod
    def gains(self, removed: np.ndarray | None = None) -> np.ndarray:
        """By obstacle: what it would add if it alone went, now or after others."""

    @abstractmethod
    def linear_fronts(self, cost: np.ndarray, budget: float) -> list[Front]:
        """Each basin's best sets, if the value were linear in each obstacle."""

    @abstractmethod
    def is_linear(self) -> np.ndarray:
        """By basin: whether it really is."""

    def bounds(self, cost: np.ndarray, budget: float) -> list[Steps] | None:
        """By basin, values that no set exceeds; or None if none are known."""
        return None

    def quick_basins(self) -> np.ndarray:
        """By basin: whether `all_sets` serves it."""
        return np.zeros(self.segments.basins, bool)

    def all_sets(self, turn: np.ndarray) -> SetValues:
        raise NotImplementedError

    def gain_of(self, removed: np.ndarray) -> float:
        return float((self.value(removed) - self.value(np.zeros_like(removed))).sum())

    def _after(self, removed: np.ndarray | None) -> Ledger:
        return self.ledger.without(removed) if removed is not None and removed.any() else self.ledger

    @computed_once
    def needs_runs(self) -> np.ndarray:
        """By basin: whether `gains` may take a run of the engine for each obstacle."""
        by_obstacle = without_shortcut(self.ledger.population, self.segments, self.ledger.free.year)
        return self.segments.by_basin(by_obstacle) > 0

    @property
    def _densities_are_linear(self) -> bool:
        model = self.ledger.population.model
        return not model.engine.keeps_blocked and not model.has_habitat


class Escapement(Goal):
    """Silver eels, or their kilograms, that reach the sea in a year."""

    def __init__(self, ledger: Ledger, in_kg: bool) -> None:
        super().__init__(ledger)
        self._in_kg = in_kg

    def value(self, removed: np.ndarray) -> np.ndarray:
        return self._after(removed).escaped(self._in_kg)

    def gains(self, removed: np.ndarray | None = None) -> np.ndarray:
        after = self._after(removed)
        gains = escape_gains(after, self._in_kg)
        rounding = _ROUNDING * has_turbines(after) * after.escaped(self._in_kg)
        return np.where(np.abs(gains) > rounding[self.segments.obstacle_basin], gains, 0.0)

    def is_linear(self) -> np.ndarray:
        """With no turbine, where eels settle plays no part, and only deaths at obstacles count."""
        by_length = self.segments.by_basin(np.ptp(self.ledger.survival, axis=0)) > 0
        return ~has_turbines(self.ledger) | (self._densities_are_linear & ~by_length)

    def _fronts(self, worth: np.ndarray, share: np.ndarray, cost: np.ndarray, budget: float) -> list[Front]:
        ledger = self.ledger
        segments = self.segments
        own = (ledger.free.eels * (worth * ledger.recruits)[:, segments.basin]).sum(axis=0)
        stopped = (1 - ledger.passability) * segments.above(own[None])[0, : segments.obstacles]
        return linear_fronts(segments, own, share, (1 - ledger.rates.blocked_mortality) * stopped, cost, budget)

    def linear_fronts(self, cost: np.ndarray, budget: float) -> list[Front]:
        ledger = self.ledger
        silver = (ledger.free.by_basin * ledger.worth(self._in_kg)).sum(axis=1) + 1e-300
        survival = 1 - np.average(1 - ledger.survival, axis=0, weights=silver)
        return self._fronts(ledger.worth_at_sea(self._in_kg), ledger.passability * survival, cost, budget)

    def bounds(self, cost: np.ndarray, budget: float) -> list[Steps]:
        """Escapement is the eels that live × their mean survival. The first is linear, and the second has a ceiling."""
        worth = self.ledger.worth_at_sea(self._in_kg) * self._best_survival(np.isfinite(cost))
        return [front.envelope for front in self._fronts(worth, self.ledger.passability, cost, budget)]

    def _best_survival(self, candidate: np.ndarray) -> np.ndarray:
        """By class and basin: the most that any removals, at no cost, can make the mean survival.

        Whether to open an obstacle is a local choice in a Markov chain, so policy iteration finds the best.
        """
        ledger = self.ledger
        best = np.ones_like(self.ledger.recruits)
        survival = np.where(candidate, 1.0, ledger.survival)
        for k in range(len(best) if self.quick_basins().any() else 0):
            opened = np.zeros(len(candidate), bool)
            for _ in range(100):
                passability = np.where(opened, np.maximum(ledger.passability, 1 - 1e-9), ledger.passability)
                openings = Openings(ledger.population.with_passability(passability), self.segments, ledger.free.year)
                loss, change = mean_loss(ledger, openings, survival)
                better = np.where(candidate & (change[k] != 0), change[k] < 0, opened)
                if (better == opened).all():
                    best[k] = np.where(self.quick_basins(), np.minimum((1 - loss[k]) * (1 + 1e-7), 1), 1)
                    break
                opened = better
        return best

    def quick_basins(self) -> np.ndarray:
        return ~self.needs_runs & self.ledger.population.model.engine.has_feedback

    def all_sets(self, turn: np.ndarray) -> SetValues:
        return JumpSolver(self.ledger, turn, self._in_kg).escapement


class EelsRegained(Goal):
    """More eels that settle above the obstacles removed. It needs no assumed rate.

    For a set, it is the sum of the rises in all the stretches above any of its obstacles.
    """

    def value(self, removed: np.ndarray) -> np.ndarray:
        rise = (self._after(removed).settled - self.ledger.settled).sum(axis=0)
        above_one = self.segments.through(~removed) == 0
        return self.segments.by_basin(np.maximum(rise, 0) * above_one)

    def gains(self, removed: np.ndarray | None = None) -> np.ndarray:
        return eels_regained(self._after(removed).population, self.segments, self.ledger.free.year)

    def is_linear(self) -> np.ndarray:
        return np.full(self.segments.basins, self._densities_are_linear)

    def linear_fronts(self, cost: np.ndarray, budget: float) -> list[Front]:
        own = self.ledger.free.eels.sum(axis=0)
        passability = self.ledger.passability
        fronts = linear_fronts(self.segments, own, passability, np.zeros_like(passability), cost, budget)
        now = self.segments.by_basin(own * self.segments.through(passability))
        return [front.shifted(-eels) for front, eels in zip(fronts, now, strict=True)]


class HabitatRegained(Goal):
    """The water from each obstacle removed up to the next ones, in m². It needs no assumed rate, and no fit.

    `barriers` marks the obstacles that stand in the way of an eel going up.
    """

    def __init__(self, ledger: Ledger, barriers: np.ndarray) -> None:
        super().__init__(ledger)
        pieces = ledger.population.network.pieces
        water_m2 = self.segments.gather(pieces.area_m2[None])
        self._water_m2 = barriers * self.segments.above(water_m2, ~barriers)[0, : self.segments.obstacles]

    def value(self, removed: np.ndarray) -> np.ndarray:
        return self.segments.by_basin(self._water_m2 * removed)

    def gains(self, removed: np.ndarray | None = None) -> np.ndarray:
        return self._water_m2 if removed is None else self._water_m2 * ~removed

    def is_linear(self) -> np.ndarray:
        return np.ones(self.segments.basins, bool)

    def linear_fronts(self, cost: np.ndarray, budget: float) -> list[Front]:
        return separate_fronts(self.segments, self._water_m2, cost, budget)
