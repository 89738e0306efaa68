"""Where the females lay their eggs. Arrays are by draw, and then by sea age and zone."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import expit, log_expit, logit

from tabasco.common.errors import InputError
from tabasco.inputs.salmon import cells
from tabasco.inputs.salmon.adults import ABOVE, BELOW
from tabasco.salmon.projection.settings import Action
from tabasco.salmon.spawners.shares import log_shares

Stored = Mapping[str, np.ndarray]
_RECENT_YEARS = 10


def matching_age(age: str, among: np.ndarray) -> int:
    """One series may say MSW where the other says 2SW or 3SW."""
    alike = [each for each in among if each == age] or [each for each in among if "1SW" not in (each, age)]
    if not alike:
        raise InputError(f"The life cycle has {age} fish, and the spawners have no such females. Use one river's fits.")
    return list(among).index(alike[0])


class AsBefore:
    """With no fit of the spawners, each year's females share out as the eggs of one recent year did."""

    def __init__(self, cycle: Stored, draws: int) -> None:
        eggs = cycle["past_eggs"][-_RECENT_YEARS:]
        if not len(eggs):
            raise InputError("No year has the eggs of every zone, so nothing says where females go. Give the spawners.")
        self._shares = eggs / eggs.sum(axis=1, keepdims=True)
        self._draws = draws

    def check(self, action: Action) -> None:
        if action.fish_pass is not None:
            raise InputError(
                f"The action '{action.name}' sets fish_pass, which needs the fit of the spawners. Give it."
            )

    def shares(self, action: Action, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self._shares, self._draws)[:, None]


class ByRates:
    """Each year has a new logit-normal chance of staying below the trap, of going up the pass, and of each zone."""

    def __init__(self, cycle: Stored, spawners: Stored, sea_ages: Sequence[str], chosen: np.ndarray) -> None:
        self._spawners = spawners
        self._chosen = chosen
        self._place = spawners["place"]
        females = np.flatnonzero(spawners["sex"] == "F")
        self._class_of_age = females[[matching_age(age, spawners["sea_age"][females]) for age in sea_ages]]
        whole = {cells.zone_key(zone): whole for zone, whole in zip(cycle["all_zones"], cycle["part_of"], strict=True)}
        self._to_cycle = np.array([cycle["zones"] == whole.get(cells.zone_key(zone), "") for zone in spawners["zones"]])
        self._unknown = ~self._to_cycle.any(axis=1)

    def _setting(self, action: Action) -> bool | float:
        return bool(self._spawners["has_pass"]) if action.fish_pass is None else action.fish_pass

    def check(self, action: Action) -> None:
        setting = self._setting(action)
        if setting and ABOVE not in self._place:
            raise InputError(
                f"The action '{action.name}' opens the pass, but the redds have no zone above it. Add one."
            )
        if setting is True and "pass_rate" not in self._spawners:
            raise InputError(
                f"The action '{action.name}' opens a pass that was never counted. Give the share of the fish that "
                "would go up, as in fish_pass = 0.6."
            )
        if len(unknown := self._spawners["zones"][self._unknown & (bool(setting) | (self._place != ABOVE))]):
            raise InputError(
                f"Females spawn in {unknown[0]}, which is not a zone of the life cycle. Fit that with the zone's eggs, "
                "or say among its zones what it is part_of."
            )

    def _logits(self, name: str, columns: np.ndarray | slice, rng: np.random.Generator) -> np.ndarray:
        median, sd = (self._spawners[key][self._chosen][:, columns] for key in (name, f"{name}_sd"))
        return logit(median) + sd * rng.normal(size=median.shape)

    def shares(self, action: Action, rng: np.random.Generator) -> np.ndarray:
        """It takes the same random numbers whatever the action."""
        spawners = self._spawners
        setting = self._setting(action)
        stays = np.zeros((len(self._chosen), 1))
        if BELOW in self._place:
            stays = expit(self._logits("stay_below", np.array([-1 if setting else 0]), rng))
        goes_up = np.full((len(self._chosen), len(self._class_of_age)), float(setting))
        if "pass_rate" in spawners:
            fitted = expit(self._logits("pass_rate", self._class_of_age, rng))
            goes_up = fitted if setting is True else goes_up
        by_place = np.stack(np.broadcast_arrays(stays, (1 - stays) * (1 - goes_up), (1 - stays) * goes_up), axis=-1)
        by_zone = by_place[..., self._place]
        if "zone_share" in spawners:
            logits = self._logits("zone_share", slice(None), rng)
            by_zone = by_zone * np.exp(log_shares(self._place, log_expit(logits), log_expit(-logits)))[:, None]
        shares = by_zone @ self._to_cycle
        return shares / shares.sum(axis=-1, keepdims=True)
