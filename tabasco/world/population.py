"""A year in the life of the eels: they move, die, are counted, turn silver, and grow a year older.

Numbers of eels are expected ones, and so need not be whole. The eels of one age are an array by sex and piece, which
has one row until their sex is fixed. The numbers fixed here are placeholders.
"""

from typing import NamedTuple

import numpy as np

from tabasco.network import forest
from tabasco.world.life import AGES, SEX_AGE, Life
from tabasco.world.movement import MOVING_AGES, Movement
from tabasco.world.rivers import Rivers
from tabasco.world.settings import WorldSettings

_MOST_FEMALE = 0.9
_TURBINE_EEL_MM = 700


class Year(NamedTuple):
    """All but `eels` are by piece."""

    eels: np.ndarray
    """In summer, by age, sex and piece."""
    crowding: np.ndarray
    failed: np.ndarray
    """Tries at the obstacle at its foot."""
    natural_deaths: np.ndarray
    crowding_deaths: np.ndarray


class Population:
    """The rules by which eels live in some rivers."""

    def __init__(self, rivers: Rivers, life: Life, settings: WorldSettings) -> None:
        self.rivers = rivers
        self.life = life
        self.settings = settings
        self._movement = Movement(rivers, life, settings)
        self._capacity = rivers.habitat_m2 * settings.capacity_100m2 / 100

        # Each turbine kills turbine_share × turbine_mortality × length / 700 mm of the silver eels that come to it.
        killed = settings.turbine_share * np.minimum(settings.turbine_mortality * life.length_mm / _TURBINE_EEL_MM, 1)
        self._turbines_below = forest.path_sums(rivers.downstream, rivers.turbine.astype(int))
        turbines = np.arange(self._turbines_below.max() + 1)
        self._reaching_sea = (life.silvering[..., None] * life.silver_mix)[..., None] * (
            1 - killed[..., None]
        ) ** turbines
        """Of the eels counted in summer, by age, sex, kind of grower and number of turbines below."""

    def crowding(self, moved: list[np.ndarray]) -> np.ndarray:
        """crowding = Σ eels × (length / 300 mm)² / (habitat × capacity), once the year's steps are made."""
        return sum(self.life.room[age, : len(eels)] @ eels for age, eels in enumerate(moved)) / self._capacity

    def crowd_survival(self, crowding: np.ndarray) -> np.ndarray:
        return 1 / (1 + self.settings.crowding_mortality * crowding)

    def move(
        self, eels: np.ndarray, age: int, crowding: np.ndarray, glass_eels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float]:
        return self._movement.year(eels, age, crowding, glass_eels) if age < MOVING_AGES else (eels, 0.0)

    def survive(self, eels: np.ndarray, age: int, crowd_survival: np.ndarray) -> np.ndarray:
        return eels * self.life.survival[age, : len(eels), None] * crowd_survival

    def grow_older(self, eels: np.ndarray, age: int, crowding: np.ndarray) -> np.ndarray:
        """Those that stay yellow. Crowding makes males: female share = 0.9 / (1 + crowding)."""
        staying = eels * (1 - self.life.silvering[age, : len(eels), None])
        if age + 1 != SEX_AGE:
            return staying
        female = _MOST_FEMALE / (1 + crowding)
        return staying * np.array([female, 1 - female])

    def year(self, before: Year | None, glass_eels: np.ndarray) -> Year:
        """The year after `before`, or the first in empty rivers. Eels move by the crowding of the year before."""
        count = len(self._capacity)
        last_eels, last_crowding = before[:2] if before else (np.zeros((AGES, 2, count)), np.zeros(count))
        in_spring = [np.zeros((1, count))]
        for age in range(AGES - 1):
            in_spring.append(self.grow_older(last_eels[age, : 1 if age < SEX_AGE else 2], age, last_crowding))
        moves = [self.move(eels, age, last_crowding, glass_eels) for age, eels in enumerate(in_spring)]
        moved = [eels for eels, _ in moves]
        crowding = self.crowding(moved)
        crowd_survival = self.crowd_survival(crowding)
        in_summer = by_age([self.survive(eels, age, crowd_survival) for age, eels in enumerate(moved)])
        natural_deaths = sum((1 - self.life.survival[age, : len(eels)]) @ eels for age, eels in enumerate(moved))
        crowding_deaths = in_summer.sum(axis=(0, 1)) * self.settings.crowding_mortality * crowding
        failed = sum(failed for _, failed in moves)
        return Year(in_summer, crowding, np.asarray(failed), np.asarray(natural_deaths), crowding_deaths)

    def escaped(self, eels: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """The silver eels of each piece that reach the sea. `weights` are by age, sex and kind of grower."""
        share = (self._reaching_sea * np.asarray(weights)[..., None]).sum(axis=2)
        by_turbines = np.tensordot(share, eels, axes=([0, 1], [0, 1]))
        return by_turbines[self._turbines_below, np.arange(len(self._turbines_below))]


def by_age(cohorts: list[np.ndarray]) -> np.ndarray:
    """One array, by age, sex and piece."""
    eels = np.zeros((AGES, 2, cohorts[0].shape[1]))
    for age, cohort in enumerate(cohorts):
        eels[age, : len(cohort)] = cohort
    return eels


def total(per_eel: np.ndarray, eels: np.ndarray) -> np.ndarray:
    """By piece, the sum of a quantity that is given by age and sex."""
    return np.tensordot(per_eel, eels, axes=2)
