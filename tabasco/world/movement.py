"""Young eels move in steps. In each, some set off upstream and some downstream, and each stops where it will.

A step is in kilometres, so it matters little how the reaches are cut. The numbers fixed here are placeholders.
"""

import numpy as np
from scipy.special import exprel

from tabasco.network import forest
from tabasco.world.life import FEMALE, Life
from tabasco.world.relay import Relay
from tabasco.world.rivers import WIDE_M, Rivers
from tabasco.world.settings import WorldSettings

MOVING_AGES = 8
STEPS_A_YEAR = 2
_CALMING_YEARS = 3


class Movement:
    def __init__(self, rivers: Rivers, life: Life, settings: WorldSettings) -> None:
        self._settings = settings
        self._outlets = rivers.outlets
        self._inland = np.flatnonzero(rivers.downstream >= 0)
        self._parent = rivers.downstream[self._inland]
        # An eel at a mouth that goes down, or fails there, stays in the lowest piece.
        self._below = np.where(rivers.downstream < 0, np.arange(len(rivers.downstream)), rivers.downstream)

        # In a brook, little water calls from above: upward = upstream_share × catchment / (catchment + brook_km2)
        self._upward = settings.upstream_share * rivers.catchment_km2 / (rivers.catchment_km2 + settings.brook_km2)
        self._branch = self._branch_shares(rivers)
        self._passing = [rivers.passing(length) for length in life.mean_mm[:MOVING_AGES, FEMALE]]

        # With a hazard z of stopping in a piece, exp(−z) swim through, and (1 − exp(−z)) / z of its own eels get out.
        up = _upstream_hazard(rivers, settings)
        self._through_up, self._out_up = np.exp(-up), exprel(-up)
        down = rivers.length_km / settings.downstream_step_km
        down[self._outlets] = np.inf
        self._through_down, self._out_down = np.exp(-down), exprel(-down)

        onward = self._branch * self._through_up[self._below]
        self._up = [Relay(rivers.downstream, onward * passing) for passing in self._passing]
        self._down = Relay(rivers.downstream, self._through_down)

    def _branch_shares(self, rivers: Rivers) -> np.ndarray:
        """At a confluence, eels choose in proportion to catchment × patch."""
        call = (rivers.catchment_km2 * rivers.patch)[self._inland] + 1e-12
        share = np.zeros(len(self._below))
        share[self._inland] = call / np.bincount(self._parent, call)[self._parent]
        return share

    def year(
        self, eels: np.ndarray, age: int, crowding: np.ndarray, glass_eels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The eels by sex and piece after a year's steps, and the failed tries at each obstacle.

        leaving = 1 − exp(−moving_rate × (1 + crowding) × exp(−age / 3 years))

        The first step of age 0 is that of the `glass_eels`, which swim up from the sea.
        """
        leaving = -np.expm1(-self._settings.moving_rate * np.exp(-age / _CALMING_YEARS) * (1 + crowding))
        going_up = leaving * self._upward * self._out_up
        going_down = leaving * (1 - self._upward) * self._out_down
        moved = eels.copy()
        failed = np.zeros(len(crowding))
        for step in range(STEPS_A_YEAR):
            entering = glass_eels if age == 0 and step == 0 else 0.0
            for of_one_sex in moved:
                up = of_one_sex * going_up
                down = of_one_sex * going_down
                stopped_going_up, failing = self._swim_up(up, age, entering)
                falling_back = failing * (1 - self._settings.blocked_mortality)
                of_one_sex += stopped_going_up + self._swim_down(down + falling_back) - up - down
                failed += failing
        return np.maximum(moved, 0), failed

    def _swim_up(self, out_of_top: np.ndarray, age: int, entering: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Those that stop in each piece, and those that fail the obstacle at its foot."""
        passing = self._passing[age]
        at_foot = self._branch * out_of_top[self._below]
        at_foot[self._outlets] = entering
        inside = self._up[age].up(at_foot * passing)
        at_foot += self._branch * (inside * self._through_up)[self._below]
        return inside * (1 - self._through_up), at_foot * (1 - passing)

    def _swim_down(self, out_of_foot: np.ndarray) -> np.ndarray:
        """Those that stop in each piece. No obstacle hinders a yellow eel going down."""
        inside = self._down.down(np.bincount(self._below, out_of_foot, len(out_of_foot)))
        return inside * (1 - self._through_down)


def _upstream_hazard(rivers: Rivers, settings: WorldSettings) -> np.ndarray:
    """An eel stops when it tires, sooner in good habitat and in narrow rivers, or when the habitat above runs out.

    z = length × quality / (upstream_step_km × √(width / 10 m)) + ln(habitat from here up / habitat above)

    The second part is infinite at a source. Alone, it spreads eels evenly over the habitat above.
    """
    tiring = rivers.length_km * rivers.quality / (settings.upstream_step_km * np.sqrt(rivers.width_m / WIDE_M))
    habitat = rivers.habitat_m2
    from_here_up = forest.over_upstream(rivers.downstream, habitat)
    inland = rivers.downstream >= 0
    above = np.bincount(rivers.downstream[inland], from_here_up[inland], len(habitat))
    with np.errstate(divide="ignore"):
        return tiring + np.log1p(habitat / above)
