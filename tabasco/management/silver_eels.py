"""The account of silver eels, for one set of parameters and assumed rates.

An eel is stopped at the first obstacle that it fails to pass, on the way to where it would settle in a free river:

    stopped(obstacle) = eels above it in a free river × Π passability below it × (1 − its passability)

A share `blocked_mortality` of the stopped eels die. If the engine lets blocked eels vanish, they are missing from the
stock, so those that live are added at the foot of the obstacle. If it keeps them, they settle elsewhere and the surveys
see them. The fitted stock is then the survivors, and those that die come on top of it.

Whatever is done to the obstacles, each basin keeps its recruits.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tabasco.common.threads import computed_once
from tabasco.model.population import Population
from tabasco.model.segments import Segments


class Fishing(NamedTuple):
    """Shares, by basin."""

    glass: np.ndarray
    """Of the wild glass eels, that are landed."""
    yellow: np.ndarray
    silver: np.ndarray
    stocked: np.ndarray
    """Of the eels in the river, that were released there."""
    commercial: np.ndarray
    """Of ΣF."""
    is_impossible: np.ndarray
    """Whether more eels were landed or released than the model has room for."""

    @property
    def before_surveys(self) -> np.ndarray:
        """The share that the glass and yellow eel fisheries leave."""
        return (1 - self.glass) * (1 - self.yellow)


class Rates(NamedTuple):
    silvering: np.ndarray
    """By size class and basin: the share of eels that turn silver in a year."""
    weight_kg: np.ndarray
    """Of a silver eel, by size class and basin."""
    blocked_mortality: float
    fishing: Fishing


class SilverAccount(NamedTuple):
    """Silver eels (or kg) in a year, by basin. The last five leave out the eels that were stocked."""

    produced: np.ndarray
    turbine_deaths: np.ndarray
    fished: np.ndarray
    escaped: np.ndarray
    blocked_deaths: np.ndarray
    wild: np.ndarray
    """What escapes."""
    without_recreation: np.ndarray
    """What would escape with no recreational fishery."""
    unfished: np.ndarray
    """With no fishery."""
    without_turbines: np.ndarray
    """With no fishery and no turbine."""
    best: np.ndarray
    """With no fishery and no obstacle."""


class FreeRiver:
    """Where the recruits of one year would settle with no obstacle. Arrays are by size class."""

    def __init__(self, population: Population, segments: Segments, year: int) -> None:
        self.population = population
        """The river as it is."""
        self.segments = segments
        self.year = year
        self.keeps_blocked = population.model.engine.keeps_blocked
        free = population.with_passability(np.ones(segments.obstacles)) if segments.obstacles else population
        if self.keeps_blocked:
            by_piece = free.eels_by_class(year)
        else:  # such an engine stops eels on their way, before habitat has any say
            by_piece = free.shares(year) * population.recruits(year)[:, population.network.pieces.basin]
        self.eels = segments.gather(by_piece)
        """By node."""
        self.above = segments.above(self.eels)[:, : segments.obstacles]
        """By obstacle."""
        self.by_basin = np.maximum(segments.by_basin(self.eels), 1e-300)


@dataclass(frozen=True)
class Ledger:
    """Arrays are by size class, and then by piece, node, obstacle or basin."""

    free: FreeRiver
    rates: Rates
    passability: np.ndarray
    """By obstacle, on the way up."""
    survival: np.ndarray
    """By class and obstacle, of a silver eel on its way down."""
    recruitment: np.ndarray
    """By basin, against the fit's."""
    present: "Ledger | None" = None
    """The river as it is, unless this is it."""

    def changed(self, **changes: np.ndarray) -> "Ledger":
        return replace(self, present=self.present or self, **changes)  # type: ignore[arg-type]

    def without(self, removed: np.ndarray) -> "Ledger":
        passability = np.where(removed, 1.0, self.passability)
        return self.changed(passability=passability, survival=np.where(removed, 1.0, self.survival))

    @property
    def segments(self) -> Segments:
        return self.free.segments

    @property
    def kills(self) -> np.ndarray:
        """By obstacle: whether any eel dies in it on the way down."""
        return self.survival.min(axis=0) < 1

    @computed_once
    def population(self) -> Population:
        now = self.free.population
        return now.with_passability(self.passability) if self.present else now

    @property
    def settled_by_piece(self) -> np.ndarray:
        """The eels that the engine settles, at the fitted recruitment."""
        return self.population.eels_by_class(self.free.year)

    @computed_once
    def settled(self) -> np.ndarray:
        """The same by node."""
        return self.segments.gather(self.settled_by_piece)

    @computed_once
    def finds_room(self) -> np.ndarray:
        """By basin: whether stopped eels settle elsewhere. In a sealed basin they cannot, whatever the engine."""
        if not self.free.keeps_blocked:
            return np.zeros(self.segments.basins, bool)
        return ~self.population.sealed(self.free.year)

    @computed_once
    def _arriving_at_fitted_recruitment(self) -> np.ndarray:
        return self.free.above * self.segments.below(self.passability)

    @computed_once
    def _spared(self) -> np.ndarray:
        """By basin: the share of the settled eels that is left after deaths at obstacles."""
        by_obstacle = self._arriving_at_fitted_recruitment * (1 - self.passability)
        stopped = self.segments.by_basin(by_obstacle) / self.free.by_basin
        return np.where(self.finds_room, np.maximum(1 - self.rates.blocked_mortality * stopped, 1e-12), 1.0)

    @computed_once
    def recruits(self) -> np.ndarray:
        """By basin, against the engine's. Where the fit saw only survivors, there were more."""
        return self.recruitment / (self.present or self)._spared

    @computed_once
    def kept(self) -> np.ndarray:
        """By basin: what multiplies the settled eels to give the living ones."""
        return self.recruits * self._spared

    @property
    def arriving(self) -> np.ndarray:
        """By obstacle: the eels that come to it with no stop on their way up, whether they pass it or not."""
        return self._arriving_at_fitted_recruitment * self.recruits[:, self.segments.obstacle_basin]

    @computed_once
    def stopped(self) -> np.ndarray:
        """By obstacle."""
        return self.arriving * (1 - self.passability)

    @computed_once
    def waiting(self) -> np.ndarray:
        """By obstacle: the stopped eels that live on at its foot, and are not among the settled."""
        return self.stopped * (1 - self.rates.blocked_mortality) * ~self.finds_room[self.segments.obstacle_basin]

    @computed_once
    def waiting_by_node(self) -> np.ndarray:
        foot = self.segments.parent[: self.segments.obstacles]
        return np.array([np.bincount(foot, row, len(self.segments.parent)) for row in self.waiting], float)

    @computed_once
    def living(self) -> np.ndarray:
        """By node."""
        return self.settled * self.kept[:, self.segments.basin] + self.waiting_by_node

    def living_by_piece(self) -> np.ndarray:
        pieces = self.population.network.pieces
        segments = self.segments
        foot = pieces.downstream[segments.piece[: segments.obstacles]]
        waiting = [np.bincount(foot, row, len(pieces.end)) for row in self.waiting]
        return self.settled_by_piece * self.kept[:, pieces.basin] + waiting

    def worth(self, in_kg: bool) -> np.ndarray:
        """By basin: the silver eels, or their kilograms, that one eel stands for in a year."""
        return self.rates.silvering * self.rates.weight_kg if in_kg else self.rates.silvering

    def worth_at_sea(self, in_kg: bool) -> np.ndarray:
        """The same, past the silver eel fishery."""
        return self.worth(in_kg) * (1 - self.rates.fishing.silver)

    def silver_by_piece(self) -> np.ndarray:
        """By class and piece: the silver eels that it produces in a year."""
        return self.living_by_piece() * self.worth(in_kg=False)[:, self.population.network.pieces.basin]

    @computed_once
    def _living_above(self) -> np.ndarray:
        return self.segments.above(self.living, self.survival)

    def passing(self, in_kg: bool = False) -> np.ndarray:
        """By node: the silver eels that come down to its lower end."""
        return self._living_above * self.worth(in_kg)[:, self.segments.basin]

    def escaped(self, in_kg: bool) -> np.ndarray:
        """Silver eels (or kg) that reach the sea in a year, by basin: those at the mouth × (1 − silver_fishing)."""
        return self.passing(in_kg)[:, self.segments.obstacles :].sum(axis=0) * (1 - self.rates.fishing.silver)

    def deaths(self, in_kg: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """By obstacle, in silver eels: of those stopped on the way up, and of those killed on the way down."""
        worth = self.worth(in_kg)[:, self.segments.obstacle_basin]
        upstream = self.rates.blocked_mortality * self.stopped * worth
        downstream = self.passing(in_kg)[:, : self.segments.obstacles] * (1 - self.survival)
        return upstream, downstream

    def account_by_class(self, in_kg: bool) -> SilverAccount:
        """Stocked eels are taken to fare as wild ones do."""
        segments = self.segments
        fishing = self.rates.fishing
        blocked_deaths, turbine_deaths = map(segments.by_basin, self.deaths(in_kg))
        at_mouth = self.passing(in_kg)[:, segments.obstacles :]
        wild_unfished = (1 - fishing.stocked) / fishing.before_surveys
        left_by_fisheries = fishing.before_surveys * (1 - fishing.silver)
        return SilverAccount(
            produced=segments.by_basin(self.living) * self.worth(in_kg),
            turbine_deaths=turbine_deaths,
            fished=at_mouth * fishing.silver,
            escaped=at_mouth * (1 - fishing.silver),
            blocked_deaths=blocked_deaths,
            wild=at_mouth * (1 - fishing.silver) * (1 - fishing.stocked),
            without_recreation=at_mouth * wild_unfished * left_by_fisheries**fishing.commercial,
            unfished=at_mouth * wild_unfished,
            without_turbines=(at_mouth + turbine_deaths) * wild_unfished,
            best=(at_mouth + turbine_deaths + blocked_deaths) * wild_unfished,
        )

    def account(self, in_kg: bool) -> SilverAccount:
        return SilverAccount(*np.sum(self.account_by_class(in_kg), axis=1))

    def survival_by_reach(self) -> np.ndarray:
        """Past turbines and the silver eel fishery, for the mean silver eel of each reach."""
        segments = self.segments
        network = self.population.network
        pieces = network.pieces
        by_node = segments.through(self.survival) * (1 - self.rates.fishing.silver)[segments.basin]
        silver = self.settled_by_piece * self.worth(in_kg=False)[:, pieces.basin]
        silver += 1e-200 * (pieces.length_km + 1e-12)  # by length if there is none
        total = np.bincount(pieces.reach, silver.sum(axis=0), len(network.reaches))
        arriving = np.bincount(pieces.reach, (silver * by_node[:, segments.of_piece]).sum(axis=0), len(network.reaches))
        return arriving / np.where(total > 0, total, np.nan)
