"""The steps of the life cycle. The fit calls them with JAX's arrays, and a projection with NumPy's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tabasco.numerics.arrays import Array


def juvenile_density(eggs_m2: Array, egg_survival: Array, capacity: Array) -> Array:
    """Beverton and Holt's curve: the median wild juveniles per m² = w / (1/τ + w/κ)."""
    return eggs_m2 / (1 / egg_survival + eggs_m2 / capacity)


def survival_of_releases(
    rates: Mapping[str, Array], stage: Any, per_m2: Any, stocking_effect: Any, among_wild: Any
) -> Array:
    """The share that lives to the autumn. Parr are released then, so they all do.

    fry in an empty zone: fry_survival × the zone's stocking_effect × fry_crowding^(fry per m²), and at most 1
    fry among wild ones:  fry_survival_among_wild × fry_crowding^(fry per m²)
    unfed fry:            unfed_fry_survival
    """
    uncrowded = ~among_wild * rates["fry_survival"] * stocking_effect + among_wild * rates["fry_survival_among_wild"]
    of_fry = (uncrowded * rates["fry_crowding"] ** per_m2).clip(max=1)
    return (stage == "fry") * of_fry + (stage == "unfed_fry") * rates["unfed_fry_survival"] + (stage == "autumn_parr")


def returns_before_the_sea(preset: str, shared: Mapping[str, Array], younger: Array, older: Array) -> Array:
    """The mean returns of the first class in a usual year at sea. The last axis is by origin: wild, then stocked.

    `younger` juveniles left the river at age 1, and `older` ones at age 2. With ψ the young_smolt_share:

    recommended: return_rate × (ψ·E[younger] + (1 − ψ)·E[older]),  E = Y / (1 + (wild + stocked) / river_capacity)
    brun:        (ψ·Y[younger])^δ + ((1 − ψ)·Y[older])^δ,  δ = return_exponent

    Stocked fish are then multiplied by exp(stocked_effect).
    """
    share = shared["young_smolt_share"]
    worth = np.e ** (shared["stocked_effect"] * np.array([0, 1]))
    if preset == "brun":
        return worth * (_power(share * younger, shared) + _power((1 - share) * older, shared))
    smolts = share * _after_crowding(younger, shared) + (1 - share) * _after_crowding(older, shared)
    return worth * smolts * np.e ** shared["log_return_rate"]


def _after_crowding(juveniles: Array, shared: Mapping[str, Array]) -> Array:
    return juveniles / (1 + juveniles.sum(axis=-1, keepdims=True) / shared["river_capacity"])


def _power(juveniles: Array, shared: Mapping[str, Array]) -> Array:
    """No juveniles give no adults, and a gradient of 0."""
    any_there = juveniles > 0
    return any_there * (juveniles + ~any_there) ** shared["return_exponent"]
