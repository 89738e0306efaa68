"""The likelihood of the redds: redds[zone] ~ Poisson(redds per female × females[zone]).

The females are unknown, and an exact sum over them grows with the run and with each further zone. So each count has
the law with the same mean and variance as that sum. A place's total is negative binomial, and its split between zones
is Dirichlet-multinomial.
"""

import jax.numpy as jnp
import numpy as np

from tabasco.inputs.salmon.adults import ABOVE, PLACES, AdultCounts
from tabasco.numerics.arrays import Array
from tabasco.salmon.counts import log_gamma, log_negative_binomial
from tabasco.salmon.indexing import pick
from tabasco.salmon.spawners.unseen import Moments

_NEARLY_POISSON = 1e-6
_LEAST_CONCENTRATION = 0.02  # a lone female digs all her redds in one zone


def informative_redds(counts: AdultCounts) -> np.ndarray:
    """By year and zone: whether redds were counted where there could be a female."""
    none_above = counts.fish["spawners_above"][:, counts.is_female].sum(axis=1) == 0
    return np.isfinite(counts.redds) & ~np.outer(none_above, counts.place == ABOVE)


def zones_in_places(counts: AdultCounts) -> np.ndarray:
    """By zone and place: 1 if the zone lies there."""
    return np.eye(len(PLACES))[counts.place]


def log_redds(counts: AdultCounts, females: Moments, zone_share: Array, redds_per_female: Array) -> Array:
    """By year and place, as `females` and `redds_per_female` are. `zone_share` is by year and zone."""
    counted = informative_redds(counts)
    in_place = zones_in_places(counts)
    redds = np.where(counted, counts.redds, 0)
    total = redds @ in_place
    zones_counted = counted @ in_place

    # Where only some of a place's zones were surveyed, each female is in one of those by chance.
    surveyed = jnp.where(zones_counted > 0, (zone_share * counted) @ in_place, 1)
    mean = jnp.where(zones_counted > 0, surveyed * females.mean, 1)
    variance = surveyed**2 * females.variance + (1 - surveyed) * mean
    of_total = log_negative_binomial(total, redds_per_female * mean, 1 / (variance / mean**2 + _NEARLY_POISSON))

    if zones_counted.max() < 2:
        return jnp.where(zones_counted > 0, of_total, 0)

    # A zone's share q of F females has the variance q(1 − q)/F, as in a Dirichlet law of concentration F − 1.
    concentration = jnp.maximum(mean - 1, _LEAST_CONCENTRATION)
    weights = zone_share * pick(concentration / surveyed, counts.place)
    of_zones = log_gamma(weights + redds) - log_gamma(weights) - log_gamma(redds + 1)
    of_split = of_zones @ in_place + log_gamma(total + 1) + log_gamma(concentration) - log_gamma(concentration + total)
    return jnp.where(zones_counted > 0, of_total, 0) + jnp.where(zones_counted > 1, of_split, 0)
