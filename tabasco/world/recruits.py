"""The glass eels that enter each basin in each year."""

import numpy as np
import pandas as pd

from tabasco.network import Network
from tabasco.world.chance import factors
from tabasco.world.settings import WorldSettings

RECENT_YEARS = 5


def glass_eels(network: Network, years: np.ndarray, settings: WorldSettings, rng: np.random.Generator) -> np.ndarray:
    """By year and basin.

    glass eels = glass_eels_km2 × catchment × index(year) × basin's factor × year's factor × unit's drift

    The index averages 1 over the last five years. Half of the variance of a year's factor is common to all units.
    """
    pieces = network.pieces
    unit, names = pd.factorize(network.reaches.unit.to_numpy()[pieces.reach[pieces.outlets]], sort=True)
    of_basin = pieces.catchment_km2[pieces.outlets] * factors(rng, settings.basin_sd, len(unit))
    drift = np.exp(np.outer(years - years[-1], settings.unit_trend_sd * rng.standard_normal(len(names))))
    # The last year is drawn first, so that a world which starts earlier has the same later years.
    draws = factors(rng, settings.year_sd / np.sqrt(2), len(years) * (len(names) + 1)).reshape(len(years), -1)[::-1]
    of_unit = draws[:, :1] * draws[:, 1:] * drift
    return settings.glass_eels_km2 * _index(years, settings)[:, None] * of_unit[:, unit] * of_basin


def _index(years: np.ndarray, settings: WorldSettings) -> np.ndarray:
    """A given index is bridged across its gaps, and held level beyond its ends."""
    if settings.recruitment_index is None:
        index = (1 + settings.recruitment_trend) ** (years - years[-1])
    else:
        known, values = zip(*sorted(settings.recruitment_index.items()), strict=True)
        index = np.exp(np.interp(years, known, np.log(values)))
    return index / index[-RECENT_YEARS:].mean()
