"""The rivers as eels find them: how good each stretch is, and how hard each obstacle. Surveyors see neither."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from tabasco.network import Network, forest
from tabasco.world.chance import factors
from tabasco.world.settings import WorldSettings

WIDE_M = 10
_SHORTEST_KM = 0.001  # so that eels stopped between two obstacles on one spot are in some water
_CLIMBER_MM = 150
_UNKNOWN_HEIGHT_M = 1.0


@dataclass(frozen=True)
class Rivers:
    """Every array is by piece of river, in the order of `Network.pieces`. An obstacle is at the foot of its piece."""

    downstream: np.ndarray
    length_km: np.ndarray
    width_m: np.ndarray
    catchment_km2: np.ndarray
    patch: np.ndarray
    """The quality of its habitat, before width is allowed for."""
    quality: np.ndarray
    obstacle: np.ndarray
    """Its row among the network's obstacles, or −1."""
    hindrance: np.ndarray
    """−ln of the chance that an eel of 150 mm climbs the obstacle at one try."""
    size_exponent: np.ndarray
    bypassed: np.ndarray
    """The share of failed climbers that a fish pass lets up."""
    turbine: np.ndarray

    @property
    def area_m2(self) -> np.ndarray:
        return 1000 * self.length_km * self.width_m

    @property
    def habitat_m2(self) -> np.ndarray:
        return self.area_m2 * self.quality

    @property
    def outlets(self) -> np.ndarray:
        return np.flatnonzero(self.downstream < 0)

    def passing(self, length_mm: float = _CLIMBER_MM) -> np.ndarray:
        """climbed = exp(−hindrance × (length / 150 mm)^size_exponent), and a pass lets up some of the rest."""
        climbed = np.exp(-self.hindrance * (length_mm / _CLIMBER_MM) ** self.size_exponent)
        return climbed + (1 - climbed) * self.bypassed

    def without(self, obstacles: np.ndarray) -> Self:
        """With the obstacles of these rows gone, and their turbines too."""
        gone = np.isin(self.obstacle, obstacles)
        return replace(self, hindrance=np.where(gone, 0, self.hindrance), turbine=self.turbine & ~gone)

    def basin(self, first: int, end: int) -> Self:
        """The pieces from an outlet up to the next one."""
        arrays = {field.name: getattr(self, field.name)[first:end] for field in fields(self)}
        return type(self)(**arrays | {"downstream": np.maximum(arrays["downstream"] - first, -1)})


def draw_rivers(network: Network, settings: WorldSettings, rng: np.random.Generator) -> Rivers:
    """quality = patch × (width / 10 m)^wide_habitat_exponent, the last only in rivers wider than 10 m."""
    pieces = network.pieces
    obstacles = network.obstacles
    patch = _patches(network, settings, rng)

    def by_piece(values: np.ndarray) -> np.ndarray:
        return np.append(values, 0)[pieces.obstacle]

    is_known = obstacles.passability.notna().to_numpy()
    has_pass = obstacles.fish_pass.fillna(False).to_numpy(bool)
    return Rivers(
        downstream=pieces.downstream,
        length_km=np.maximum(pieces.length_km, _SHORTEST_KM),
        width_m=pieces.width_m,
        catchment_km2=pieces.catchment_km2,
        patch=patch,
        quality=patch * np.maximum(pieces.width_m / WIDE_M, 1) ** settings.wide_habitat_exponent,
        obstacle=pieces.obstacle,
        hindrance=by_piece(_hindrances(obstacles, settings, rng)),
        size_exponent=by_piece(np.where(is_known, 0, settings.obstacle_size_exponent)),
        bypassed=by_piece(np.where(has_pass & ~is_known, settings.pass_efficiency, 0)),
        turbine=by_piece(obstacles.turbine.fillna(False).to_numpy(bool)) > 0,
    )


def absent(obstacles: pd.DataFrame, year: int) -> np.ndarray:
    """The rows of those that are not yet built in that year, or are already removed."""
    built = obstacles.year_built.to_numpy(float, na_value=np.nan)
    removed = obstacles.year_removed.to_numpy(float, na_value=np.nan)
    return np.flatnonzero((built > year) | (removed <= year))


def _patches(network: Network, settings: WorldSettings, rng: np.random.Generator) -> np.ndarray:
    """Going upstream, a new patch begins every `patch_km` on average, at the foot of a reach.

    The draws are by reach, so that other obstacles leave the habitat as it is.
    """
    pieces = network.pieces
    count = len(network.reaches)
    begins = rng.random(count) < -np.expm1(-network.reaches.length_km.to_numpy() / settings.patch_km)
    is_foot = pieces.reach != pieces.reach[pieces.downstream]
    first_piece = forest.roots(np.where(begins[pieces.reach] & is_foot, -1, pieces.downstream))
    return factors(rng, settings.habitat_sd, count)[pieces.reach[first_piece]]


def _hindrances(obstacles: pd.DataFrame, settings: WorldSettings, rng: np.random.Generator) -> np.ndarray:
    """hindrance = ln 2 × height / half_passed_m × a factor of the obstacle's own, unless its passability is given.

    An obstacle of unknown height takes that of another, at random.
    """
    own = factors(rng, settings.obstacle_sd, len(obstacles))
    height = obstacles.height_m.to_numpy(float, na_value=np.nan)
    measured = height[np.isfinite(height)]
    borrowed = rng.choice(measured if len(measured) else [_UNKNOWN_HEIGHT_M], len(height))
    drawn = np.log(2) * np.where(np.isfinite(height), height, borrowed) / settings.half_passed_m * own
    given = obstacles.passability.to_numpy(float, na_value=np.nan)
    with np.errstate(divide="ignore"):
        return np.where(np.isfinite(given), -np.log(given), drawn)
