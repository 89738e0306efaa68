"""The account of silver eels, for one set of parameters and assumed rates.

An eel is stopped at the first obstacle that it fails to pass, on the way to where it would settle in a free river. In
the Gaussian engine those are its `blocked` eels, which are missing from the stock: any that do not die are added, at
the foot of the obstacle. In the others, stopped eels settle elsewhere and the surveys see them, so the fitted stock is
the survivors, and those that die come on top of it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tabasco.colonisation import Fate
from tabasco.management.segments import Segments
from tabasco.model.population import Population

SHUT = 1e-30
"""Stands for a passability of 0, so that what lies above can still be divided by it."""


class Rates(NamedTuple):
    silvering: np.ndarray
    """By size class."""
    weight_kg: np.ndarray
    """By size class and basin."""
    blocked_mortality: float
    before_surveys: np.ndarray
    """By basin: the share of eels that the glass and yellow eel fisheries leave."""
    silver_fishing: np.ndarray
    """By basin."""


class Setting:
    """What one set of parameters says of a year, whatever is done to the obstacles. Arrays are by size class."""

    def __init__(self, population: Population, segments: Segments, year: int) -> None:
        self.population, self.segments, self.year = population, segments, year
        self.keeps_blocked, self.scale = population.rivers.engine.keeps_blocked, np.exp(population.log_scale(year))
        self.unhindered_by_piece = self.eels(self.fates(np.ones(segments.obstacles)))
        self.unhindered = segments.gather(self.unhindered_by_piece)
        self.unhindered_above = segments.above(self.unhindered)[:, : segments.obstacles]

    def fates(self, passability: np.ndarray) -> list[Fate]:
        return self.population.with_passability(passability).fates(self.year)

    def eels(self, fates: list[Fate]) -> np.ndarray:
        return np.array([fate.settled for fate in fates]) * self.scale


@dataclass(frozen=True)
class Ledger:
    """Arrays are by size class, and by node, obstacle or basin. `passability` and `survival` are by obstacle."""

    setting: Setting
    rates: Rates
    passability: np.ndarray
    survival: np.ndarray
    """Of a silver eel on its way down."""
    recruitment: np.ndarray
    """Against the fit's, by basin."""
    present: "Ledger | None" = None
    """The river as it was fitted, unless this is it."""

    def with_(self, **changes: np.ndarray) -> "Ledger":
        return replace(self, present=self.present or self, **changes)  # type: ignore[arg-type]

    def without(self, removed: np.ndarray) -> "Ledger":
        return self.with_(
            passability=np.where(removed, 1.0, self.passability), survival=np.where(removed, 1.0, self.survival)
        )

    @property
    def segments(self) -> Segments:
        return self.setting.segments

    @cached_property
    def fates(self) -> list[Fate]:
        return self.setting.fates(self.passability)

    @cached_property
    def settled_by_piece(self) -> np.ndarray:
        """As the engine has them, at the fitted recruitment."""
        if self.setting.keeps_blocked:
            return self.setting.eels(self.fates)
        return self.setting.unhindered_by_piece * self.segments.through(self.passability)[self.segments.of_piece]

    @cached_property
    def settled(self) -> np.ndarray:
        return self.segments.gather(self.settled_by_piece)

    @cached_property
    def _stopped(self) -> np.ndarray:
        return self.setting.unhindered_above * self.segments.below(self.passability) * (1 - self.passability)

    @cached_property
    def spared(self) -> np.ndarray:
        """By basin, the share of recruits that do not die at an obstacle."""
        stopped, everyone = self.segments.by_basin(self._stopped), self.segments.by_basin(self.setting.unhindered)
        return np.maximum(1 - self.rates.blocked_mortality * stopped / np.maximum(everyone, 1e-300), 1e-12)

    @cached_property
    def recruits(self) -> np.ndarray:
        """By basin, against the engine's."""
        now = (self.present or self).spared
        return self.recruitment / (now if self.setting.keeps_blocked else np.ones_like(now))

    @cached_property
    def kept(self) -> np.ndarray:
        """By basin, what multiplies `settled`."""
        return self.recruits * self.spared if self.setting.keeps_blocked else self.recruits

    @cached_property
    def stopped(self) -> np.ndarray:
        return self._stopped * self.recruits[:, self.segments.basin[: self.segments.obstacles]]

    @cached_property
    def waiting(self) -> np.ndarray:
        """By obstacle, the stopped eels that live on at its foot, and are not among the settled."""
        return self.stopped * (0 if self.setting.keeps_blocked else 1 - self.rates.blocked_mortality)

    @cached_property
    def living(self) -> np.ndarray:
        living, segments = self.settled * self.kept[:, self.segments.basin], self.segments
        return living + [
            np.bincount(segments.parent[: segments.obstacles], row, len(segments.parent)) for row in self.waiting
        ]

    def worth(self, in_kg: bool) -> np.ndarray:
        """By basin: the silver eels, or their kilograms, that one eel stands for in a year."""
        return self.rates.silvering[:, None] * (self.rates.weight_kg if in_kg else np.ones_like(self.rates.weight_kg))

    def passing(self, in_kg: bool = False) -> np.ndarray:
        """By node, the silver eels that come down to its lower end."""
        silver = (self.living * self.worth(in_kg)[:, self.segments.basin]).sum(axis=0, keepdims=True)
        return self.segments.above(silver, self.survival)[0]

    def escaped(self, in_kg: bool) -> np.ndarray:
        """By basin."""
        return self.passing(in_kg)[self.segments.obstacles :] * (1 - self.rates.silver_fishing)

    def deaths(self, in_kg: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """By obstacle, in silver eels: of those stopped on the way up, and of those killed on the way down."""
        count = self.segments.obstacles
        upstream = self.rates.blocked_mortality * (self.stopped * self.worth(in_kg)[:, self.segments.basin[:count]])
        return upstream.sum(axis=0), self.passing(in_kg)[:count] * (1 - self.survival)

    def account(self, in_kg: bool) -> dict[str, np.ndarray]:
        """By basin. `unfished` is what would escape with no fishery, and `best` with no obstacle either."""
        segments, worth, rates = self.segments, self.worth(in_kg), self.rates
        upstream, downstream = map(segments.by_basin, self.deaths(in_kg))
        at_mouth = self.passing(in_kg)[segments.obstacles :]
        return {
            "produced": (segments.by_basin(self.living) * worth).sum(axis=0),
            "turbine_deaths": downstream,
            "fished": at_mouth * rates.silver_fishing,
            "escaped": at_mouth * (1 - rates.silver_fishing),
            "blocked_deaths": upstream,
            "unfished": at_mouth / rates.before_surveys,
            "best": (segments.by_basin(self.setting.unhindered) * self.recruits * worth).sum(axis=0)
            / rates.before_surveys,
        }
