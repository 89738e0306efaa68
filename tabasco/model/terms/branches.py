"""Branch effects: a factor on all the rivers above a confluence, for barriers and habitat that the inputs lack.

A smooth of position leaks across watersheds, and cannot drop at an unrecorded dam. These follow the rivers.
"""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from tabasco.common.settings import Section
from tabasco.model.terms.term import MANY_SITES, Context, LinearTerm, Role, Stored
from tabasco.network import Network
from tabasco.numerics.parameters import Parameter, RandomEffect, sd_parameter

_MAIN_STEM_KM2 = 1000.0


class _Keys(Section):
    branch_effects: Annotated[int, Field(ge=0, le=2000)] | None = None


def choose_branches(network: Network, surveyed: np.ndarray, count: int) -> np.ndarray:
    """The lowest reaches of the `count` basins and tributaries with most surveyed places, and with at least two."""
    pieces = network.pieces
    before = np.append(0, np.cumsum(np.bincount(np.unique(surveyed), minlength=len(pieces.end))))
    above = before[pieces.end] - before[:-1]
    below = np.where(pieces.downstream < 0, np.inf, above[pieces.downstream])
    is_foot = network.pieces.feet(len(network.reaches))[pieces.reach] == np.arange(len(above))
    found = np.flatnonzero(is_foot & (above >= 2) & (above <= below / 2))
    order = np.lexsort((pieces.sea_distance_km[found], -pieces.catchment_km2[found], -above[found]))
    return pieces.reach[found[order[:count]]]


class BranchTerm(LinearTerm):
    """ln density gains the effect of each chosen branch that holds the reach. Effects are Normal(0, branch_sd).

    A basin's effect acts on all of it. A tributary's is divided by 1 + S / 1000 km², where S is the reach's catchment,
    because large rivers vary less than brooks do.
    """

    name = "branches"
    keys = _Keys
    off: ClassVar = {"branch_effects": 0}
    families = ("branch_sd",)
    role = Role.HABITAT

    @classmethod
    def in_2026(cls, study: Context) -> dict[str, Any]:
        return {"branch_effects": min(300, study.sites // 4)} if study.sites >= MANY_SITES else {}

    @classmethod
    def recommended(cls, study: Context) -> dict[str, Any]:
        """The field does their work."""
        return {}

    @classmethod
    def choose(cls, study: Context) -> Stored:
        if not study.settings.branch_effects:
            return {}
        return {"lowest_reaches": choose_branches(study.network, study.surveyed, study.settings.branch_effects)}

    def __init__(self, study: Context, stored: Stored) -> None:
        lowest = stored.get("lowest_reaches", ())
        pieces = study.network.pieces
        if len(lowest):
            self._foot = study.network.pieces.feet(len(study.network.reaches))
            self._piece_count = len(pieces.end)
            self._first = self._foot[lowest]
            self._end = pieces.end[self._first]
            self._is_basin = pieces.downstream[self._first] < 0
            self._strength = 1 / (1 + study.network.reaches.catchment_km2.to_numpy() / _MAIN_STEM_KM2)
            names = [f"branch[{k}]" for k in range(len(lowest))]
            self.parameters = [Parameter(name, 0, -50, 50, listed=False) for name in names]
            self.random_effects = [RandomEffect(sd_parameter("branch_sd"), names, np.eye(len(names)))]

    def rows(self, reaches: np.ndarray, years: np.ndarray) -> np.ndarray:
        foot = self._foot[reaches, None]
        within = (foot >= self._first) & (foot < self._end)
        return within * np.where(self._is_basin, 1.0, self._strength[reaches, None])

    def values(self, x: np.ndarray, reach_count: int, year: int) -> np.ndarray:
        return self._summed(x * self._is_basin) + self._summed(x * ~self._is_basin) * self._strength

    def _summed(self, effects: np.ndarray) -> np.ndarray:
        """A branch is a run of pieces, so a running sum adds each effect at its first piece and drops it at its end."""
        starting = np.bincount(self._first, effects, self._piece_count + 1)
        ending = np.bincount(self._end, effects, self._piece_count + 1)
        return np.cumsum(starting - ending)[self._foot]
