"""The fish that nobody counted, summed out of the likelihood.

Splitting a Poisson number of fish gives independent Poisson numbers. So the catch at the trap, the unmarked fish that
are recaptured, and the fish never seen in each place can be taken one at a time. Arrays are by year and class.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from tabasco.inputs.salmon.adults import AdultCounts
from tabasco.numerics.arrays import Array
from tabasco.salmon.counts import log_binomial, log_poisson
from tabasco.salmon.indexing import put, take

_TINY = 1e-12
_TAIL_TERMS = 15


class Fates(NamedTuple):
    """What the parameters say of each year and class."""

    caught: Array
    """The mean catch at the trap."""
    below: Array
    """The mean number that stay below the trap."""
    missed: Array
    """The mean number that get by the trap without being caught."""
    counted: Array
    """The chance that a fish above the trap is recaptured."""
    slips: Array
    """The chance that a fish which was not recaptured went up the pass while it was not trapped."""


class Moments(NamedTuple):
    mean: Array
    variance: Array


def fish_in_hand(counts: AdultCounts) -> np.ndarray:
    """The fish known to be left between the trap and the pass, if every unmarked recapture was a new fish."""
    fish = counts.fish
    stay_after_recapture = (counts.method == "fishing")[:, None]
    let_go = fish["marked"] + fish["released_unmarked"]
    return let_go + np.where(stay_after_recapture, fish["recaptured_unmarked"], -fish["recaptured_marked"])


def _seen_twice_terms(released: np.ndarray, recaptured: np.ndarray, counted: Array, missed: Array) -> Array:
    """ln P(the unmarked recaptures, and that j of them had been let go at the trap), with j = 0, 1, … on a last axis.

    j ~ Binomial(released, counted)     recaptured − j ~ Poisson(missed × counted)
    """
    most = np.minimum(released, recaptured)[..., None]
    every = np.arange(most.max(initial=0) + 1)
    twice = np.minimum(every, most)
    of_released = log_binomial(twice, released[..., None], counted[..., None])
    of_missed = log_poisson(recaptured[..., None] - twice, (missed * counted)[..., None])
    return jnp.where(every <= most, of_released + of_missed, -jnp.inf)


def _unmarked_recaptures(counts: AdultCounts, fates: Fates) -> tuple[Array, Moments]:
    """Their ln probability, and how many of them had been seen at the trap."""
    released = counts.fish["released_unmarked"]
    recaptured = counts.fish["recaptured_unmarked"]
    log_chance = log_poisson(recaptured, fates.missed * fates.counted)
    at = released > 0
    if not at.any():
        return log_chance, Moments(np.zeros(at.shape), np.zeros(at.shape))
    terms = _seen_twice_terms(released[at], recaptured[at], take(fates.counted, at), take(fates.missed, at))
    log_sum = logsumexp(terms, axis=-1)
    chances = jnp.exp(terms - log_sum[:, None])
    twice = np.arange(terms.shape[-1])
    mean = chances @ twice
    variance = chances @ twice**2 - mean**2
    return ~at * log_chance + put(log_sum, at), Moments(put(mean, at), put(variance, at))


def _left_after(mean: Array, lost: np.ndarray) -> tuple[Array, Moments]:
    """ln P(N ≥ lost) for N ~ Poisson(mean), and the moments of N − lost given that.

    With h = lost × P(N = lost) / P(N ≥ lost), N has the mean m = mean + h, and the variance mean + h × (lost − m).
    """
    at = lost > 0
    if not at.any():
        return np.zeros(at.shape), Moments(mean, mean)
    own, least = take(mean, at), lost[at]
    fish = np.arange(least.max() + _TAIL_TERMS)
    chances = jnp.exp(log_poisson(fish, own[:, None]))
    too_few = (chances * (fish < least[:, None])).sum(axis=-1)
    tail = (chances * (fish >= least[:, None])).sum(axis=-1)
    enough = jnp.where(too_few < 1 - 1e-6, 1 - too_few, tail + 1e-300)  # 1 − too_few loses its digits near 0
    lift = least * (chances * (fish == least[:, None])).sum(axis=-1) / enough
    left = jnp.maximum(own + lift - least, _TINY)
    variance = jnp.maximum(own - lift * left, _TINY)
    return put(jnp.log(enough), at), Moments(~at * mean + put(left, at), ~at * mean + put(variance, at))


def marks_and_spawners(counts: AdultCounts, fates: Fates) -> tuple[Array, Moments]:
    """ln P(the counts of adults), and the moments of the spawners given those, by year, class and place.

    caught ~ Poisson(its mean)     recaptured_marked ~ Binomial(marked, counted)
    below   = those that stay − lost_below
    between = those in hand, and those never seen, that do not slip up the pass − lost_between
    above   = spawners_above where it is known, or else those counted at the pass + those that slip by
    """
    fish = counts.fish
    of_catch = log_poisson(fish["caught"], fates.caught)
    of_marked = log_binomial(fish["recaptured_marked"], fish["marked"], fates.counted)
    of_unmarked, twice = _unmarked_recaptures(counts, fates)
    of_lost_below, below = _left_after(fates.below, fish["lost_below"])

    # The fish lost between the trap and the pass come first from those in hand, and then from those never seen.
    after_losses = fish_in_hand(counts) - fish["lost_between"]
    in_hand = jnp.maximum(after_losses - twice.mean, 0)
    never_seen = fates.missed * (1 - fates.counted)
    of_lost_between, unseen = _left_after(never_seen * (1 - fates.slips), np.maximum(-after_losses, 0))
    slip_variance = in_hand * fates.slips * (1 - fates.slips)
    between = Moments(
        unseen.mean + in_hand * (1 - fates.slips),
        unseen.variance + slip_variance + twice.variance * (1 - fates.slips) ** 2,
    )

    at_pass = fish["recaptured_marked"] + fish["recaptured_unmarked"]
    known_above = np.where(np.isnan(fish["spawners_above"]), at_pass, fish["spawners_above"])
    above = Moments(
        known_above + (in_hand + never_seen) * fates.slips,
        never_seen * fates.slips + slip_variance + twice.variance * fates.slips**2,
    )

    log_chance = of_catch + of_marked + of_unmarked + of_lost_below + of_lost_between
    return log_chance, Moments(*(jnp.stack(each, axis=-1) for each in zip(below, between, above, strict=True)))
