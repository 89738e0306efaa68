"""Run a world through its years, keep its truth, and fish it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.network import Network
from tabasco.world.gains import Gains
from tabasco.world.life import AGES, Life
from tabasco.world.population import Population, Year, total
from tabasco.world.recruits import RECENT_YEARS, glass_eels
from tabasco.world.rivers import absent, draw_rivers
from tabasco.world.settings import WorldSettings
from tabasco.world.surveys import PLAN_COLUMNS, Fishing, random_plan

_RUN_IN_YEARS = AGES + 5


class History:
    """The rivers start empty, thirty years before the first of `years`.

    `by_reach` and `by_basin` hold the truth: arrays by year and reach, and by year and basin.
    """

    def __init__(self, network: Network, surveys: pd.DataFrame, settings: WorldSettings, seed: int) -> None:
        if not network.basins:
            raise InputError("No river of this study reaches the sea, so it can have no eels. Check its outlets.")
        # Each part has its own stream, so that a change to one leaves the others' draws as they were.
        for_rivers, for_recruits, for_plan, for_catches = np.random.default_rng(seed).spawn(4)
        self.network = network
        self.settings = settings
        self.years = _years(surveys, settings)
        self.life = Life(settings)
        self._rivers = draw_rivers(network, settings, for_rivers)
        self._all_years = np.arange(self.years[0] - _RUN_IN_YEARS, self.years[-1] + 1)
        self._glass_eels = glass_eels(network, self._all_years, settings, for_recruits)
        self._fishing = Fishing(self.life, settings)
        if surveys.empty:
            plan = random_plan(network, self.years, settings.sites, for_plan)
        else:
            plan = pd.DataFrame(surveys[PLAN_COLUMNS]).reset_index(drop=True)

        piece = network.locate(plan.reach_id, plan.position)
        density_m2 = np.zeros((len(plan), AGES, 2))
        by_reach, by_basin = [], []
        for year, population, state in self._run():
            fished = plan.year.to_numpy() == year
            density_m2[fished] = np.moveaxis(state.eels[..., piece[fished]] / self._rivers.area_m2[piece[fished]], 2, 0)
            by_reach.append(self._stock(state))
            by_basin.append(self._accounts(year, population, state))
        self.population, self.last = population, state
        self.by_reach = {name: np.array([each[name] for each in by_reach]) for name in by_reach[0]}
        self.by_basin = {name: np.array([each[name] for each in by_basin]) for name in by_basin[0]}
        self.surveys, self.lengths = self._fishing.fish(plan, density_m2, self._rivers.width_m[piece], for_catches)

    def _run(self) -> Iterator[tuple[int, Population, Year]]:
        state = None
        standing = None
        for year, arriving in zip(self._all_years.tolist(), self._glass_eels, strict=True):
            gone = absent(self.network.obstacles, year)
            if standing is None or not np.array_equal(gone, standing[0]):
                standing = gone, Population(self._rivers.without(gone), self.life, self.settings)
            population = standing[1]
            state = population.year(state, arriving)
            if year >= self.years[0]:
                yield year, population, state

    def state(self, year: int) -> Year:
        """Only the last year is kept whole, to spare memory. Any other is run again."""
        return self.last if year == self.years[-1] else next(state for when, _, state in self._run() if when == year)

    def sum_by_reach(self, by_piece: np.ndarray) -> np.ndarray:
        return np.bincount(self.network.pieces.reach, by_piece, len(self.network.reaches))

    def _stock(self, state: Year) -> dict[str, np.ndarray]:
        by_piece = {
            "eels": state.eels.sum(axis=(0, 1)),
            "catchable": self._fishing.catchable(state.eels, self._rivers.width_m),
            "kg": total(self.life.mean(self.life.kg), state.eels),
        }
        return {name: self.sum_by_reach(values) for name, values in by_piece.items()}

    def _accounts(self, year: int, population: Population, state: Year) -> dict[str, np.ndarray]:
        produced = total(self.life.silvering, state.eels)
        escaped = population.escaped(state.eels)
        by_piece = {
            "blocked_deaths": state.failed * self.settings.blocked_mortality,
            "natural_deaths": state.natural_deaths,
            "crowding_deaths": state.crowding_deaths,
            "eels": state.eels.sum(axis=(0, 1)),
            "produced": produced,
            "turbine_deaths": np.maximum(produced - escaped, 0),
            "escaped": escaped,
            "escaped_females": population.escaped(state.eels, np.array([[1.0], [0.0]])),
            "escaped_kg": population.escaped(state.eels, self.life.kg),
        }
        sums = {name: self.network.pieces.sum_by_basin(values) for name, values in by_piece.items()}
        return {"glass_eels": self._glass_eels[year - self._all_years[0]]} | sums

    @cached_property
    def gains(self) -> Gains:
        """With the obstacles of the last year, and the mean glass eels of the last five."""
        recent = self._glass_eels[-RECENT_YEARS:].mean(axis=0)
        return Gains(self.population, recent, self.last, len(self.network.obstacles))


def _years(surveys: pd.DataFrame, settings: WorldSettings) -> np.ndarray:
    if settings.years is None and surveys.empty:
        raise InputError('This study has no surveys to take the years from. Give them, as in {"years": [2005, 2024]}.')
    first, last = settings.years or (surveys.year.min(), surveys.year.max())
    outside = ~surveys.year.between(first, last)
    if outside.any():
        raise InputError(
            f"{outside.sum():,} surveys are outside the world's years, {first} to {last}. "
            "Widen those, or give the same years in the study's [surveys]."
        )
    return np.arange(first, last + 1)
