"""Draw the whole numbers of fish that the likelihood summed out, for each draw of the parameters.

Fish are drawn from their fates. The redds then say which of many such draws of the females to keep, by Metropolis steps
with their exact Poisson likelihood. Arrays are by draw, year and class, and then by zone.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from tabasco.inputs.salmon.adults import BELOW, AdultCounts
from tabasco.salmon.spawners.redds import informative_redds
from tabasco.salmon.spawners.unseen import Fates, fish_in_hand

_STEPS = 40
_NO_FEMALE = 1e-9  # makes a redd with no female all but impossible, and keeps the logarithm finite


class Fish(NamedTuple):
    returns: np.ndarray
    spawners: np.ndarray


def poisson_at_least(mean: np.ndarray, least: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws that fall short are made again: the time of the last event needed, and then the events after it."""
    count = rng.poisson(mean)
    short = count < least
    needed = np.broadcast_to(least, count.shape)[short]
    time = special.gammaincinv(needed, rng.random(len(needed)) * special.gammainc(needed, mean[short]))
    count[short] = needed + rng.poisson(np.maximum(mean[short] - time, 0))
    return count


class _Classes:
    """Draws the fish of some classes, with no regard to the redds."""

    def __init__(self, counts: AdultCounts, draws: Mapping[str, np.ndarray], chosen: np.ndarray) -> None:
        self._place = counts.place
        self._zone_share = draws["yearly_zone_share"][:, :, None, :]
        self._fish = {name: values[:, chosen] for name, values in counts.fish.items()}
        self._after_losses = fish_in_hand(counts)[:, chosen] - self._fish["lost_between"]
        self._fates = Fates(*(draws[name][..., chosen] for name in Fates._fields))
        self._released = self._fish["released_unmarked"] > 0
        self._twice_at_most = self._chances_of_seen_twice().cumsum(axis=-1)

    def _chances_of_seen_twice(self) -> np.ndarray:
        at = self._released
        if not at.any():
            return np.ones((len(self._fates.counted), 0, 1))
        released = self._fish["released_unmarked"][at][:, None]
        recaptured = self._fish["recaptured_unmarked"][at][:, None]
        counted, missed = self._fates.counted[:, at, None], self._fates.missed[:, at, None]
        twice = np.arange(np.minimum(released, recaptured).max() + 1)
        terms = stats.binom.logpmf(twice, released, counted) + stats.poisson.logpmf(
            recaptured - twice, missed * counted
        )
        return special.softmax(terms, axis=-1)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fish that stay below the trap, those that reach it, and the spawners by zone."""
        fish = self._fish
        fates = self._fates
        below = poisson_at_least(fates.below, fish["lost_below"], rng)

        twice = np.zeros(below.shape)
        chance = rng.random(self._twice_at_most.shape[:-1])[..., None]
        twice[:, self._released] = (self._twice_at_most[..., :-1] < chance).sum(axis=-1)
        in_hand = np.maximum(self._after_losses - twice, 0).astype(int)
        lost_unseen = np.maximum(twice - self._after_losses, 0)
        never_seen = fates.missed * (1 - fates.counted)
        unseen_stay = poisson_at_least(never_seen * (1 - fates.slips), lost_unseen, rng)
        unseen_slip = rng.poisson(never_seen * fates.slips)
        in_hand_slip = rng.binomial(in_hand, fates.slips)

        between = in_hand - in_hand_slip + unseen_stay - lost_unseen
        at_pass = fish["recaptured_marked"] + fish["recaptured_unmarked"]
        above = np.where(np.isnan(fish["spawners_above"]), at_pass + in_hand_slip + unseen_slip, fish["spawners_above"])
        reach_trap = fish["caught"] + fish["recaptured_unmarked"] - twice + unseen_stay + unseen_slip
        return below, reach_trap, self._in_zones([below - fish["lost_below"], between, above], rng)

    def _in_zones(self, by_place: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
        parts = []
        for place in np.unique(self._place):
            spawners = by_place[place].astype(int)
            shares = self._zone_share[..., self._place == place]
            shares = shares / shares.sum(axis=-1, keepdims=True)
            parts.append(spawners[..., None] if shares.shape[-1] == 1 else rng.multinomial(spawners, shares))
        return np.concatenate(parts, axis=-1)


def draw_fish(
    counts: AdultCounts, draws: Mapping[str, np.ndarray], redds_per_female: np.ndarray, rng: np.random.Generator
) -> Fish:
    """`redds_per_female` is by draw, year and zone."""
    below, reach_trap, spawners = _Classes(counts, draws, np.ones(len(counts.classes), bool)).draw(rng)
    female = counts.is_female
    kept = _keep_by_redds(counts, _Classes(counts, draws, female), redds_per_female, rng)
    below[:, :, female], reach_trap[:, :, female], spawners[:, :, female] = kept
    return Fish(below + reach_trap, spawners)


def _keep_by_redds(
    counts: AdultCounts, females: _Classes, redds_per_female: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fish below the trap are independent of the others, so each group takes its own steps."""
    counted = informative_redds(counts)
    redds = np.where(counted, counts.redds, 0)
    is_below = counts.place == BELOW

    def log_likelihood(spawners: np.ndarray) -> np.ndarray:
        mean = redds_per_female * (spawners.sum(axis=2) + _NO_FEMALE)
        return counted * (redds * np.log(mean) - mean)

    below, reach_trap, spawners = females.draw(rng)
    for _ in range(_STEPS):
        new_below, new_reach_trap, new_spawners = females.draw(rng)
        gain = log_likelihood(new_spawners) - log_likelihood(spawners)
        for zones, total, new_total in ((is_below, below, new_below), (~is_below, reach_trap, new_reach_trap)):
            accepted = gain[..., zones].sum(axis=-1) > -rng.exponential(size=gain.shape[:2])
            np.copyto(total, new_total, where=accepted[..., None])
            np.copyto(spawners, new_spawners, where=accepted[..., None, None] & zones)
    return below, reach_trap, spawners
