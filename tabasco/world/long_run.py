"""The state that a basin settles to if the same glass eels come every year.

Every cohort then lives the same life, so one is followed through a crowding that is guessed. The guess is improved
until it is the crowding which such cohorts make. That is several times quicker than running the years.
"""

from typing import NamedTuple

import numpy as np

from tabasco.common.errors import InputError
from tabasco.world.life import AGES
from tabasco.world.population import Population, by_age

_EMPTY = 1e-4  # added to crowding before its logarithm is taken
_MEMORY = 5
_MOST_TRIES = 300
_CLOSE_ENOUGH = 1e-9


class LongRun(NamedTuple):
    crowding: np.ndarray
    escaped: float


def _follow_cohort(
    population: Population, glass_eels: np.ndarray, crowding: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """By age: the eels after their steps, and in summer."""
    crowd_survival = population.crowd_survival(crowding)
    eels = np.zeros((1, len(crowding)))
    moved, in_summer = [], []
    for age in range(AGES):
        moved.append(population.move(eels, age, crowding, glass_eels)[0])
        in_summer.append(population.survive(moved[-1], age, crowd_survival))
        eels = population.grow_older(in_summer[-1], age, crowding)
    return moved, in_summer


def settle(population: Population, glass_eels: np.ndarray, crowding: np.ndarray, reduction: float = 0) -> LongRun:
    """Start from `crowding`, and stop when the error is next to nothing, or `reduction` times what it was at first.

    The guesses are mixed by Anderson's method. SciPy's own does not hand back the eels of its last guess, and cannot
    hold its steps within bounds.
    """
    guess = np.log(crowding + _EMPTY)
    guesses: list[np.ndarray] = []
    steps: list[np.ndarray] = []
    wanted = _CLOSE_ENOUGH
    for attempt in range(_MOST_TRIES):
        crowding = np.maximum(np.exp(guess) - _EMPTY, 0)
        moved, in_summer = _follow_cohort(population, glass_eels, crowding)
        error = np.log(population.crowding(moved) + _EMPTY) - guess
        if attempt == 0:
            wanted = max(wanted, reduction * np.abs(error).max())
        if np.abs(error).max() <= wanted:
            return LongRun(crowding, float(population.escaped(by_age(in_summer)).sum()))
        # Where crowding kills, it thins a cohort year after year, and a whole step would overshoot.
        step = error / (1 + 4 * (1 - population.crowd_survival(crowding)))
        guesses = [*guesses[-_MEMORY:], guess + step]
        steps = [*steps[-_MEMORY:], step]
        weights = np.linalg.lstsq(np.diff(steps, axis=0).T, step)[0]
        guess = guess + step - np.clip(weights @ np.diff(guesses, axis=0), -1, 1)
    raise InputError(
        "This world has no steady state, so its obstacles have no worth in the long run. "
        "Give it fewer glass_eels_km2, or a smaller crowding_mortality."
    )
