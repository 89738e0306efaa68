"""How many eels enter each basin in each year."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tabasco.model.settings import ModelSettings
from tabasco.network import Network
from tabasco.numerics.parameters import Parameter, RandomEffect, contrasts_without, sd_parameter

REFERENCE_CATCHMENT_KM2 = 1000.0


def outlet_units(network: Network) -> np.ndarray:
    """For each piece, the unit of its basin's outlet, which is the unit that its recruits belong to."""
    is_outlet = network.pieces.downstream < 0
    return network.reaches.unit.iloc[network.pieces.reach[is_outlet]].to_numpy()[np.cumsum(is_outlet) - 1]


class YearTerm:
    """The part of ln recruits that changes with the year: free, a trend, or a random walk about a trend."""

    def __init__(self, settings: ModelSettings, years: Sequence[int]) -> None:
        lower, upper = (3, 10) if settings.preset == "2016" else (-5, 15)
        self.years = np.array(years)
        self.random_effects: list[RandomEffect] = []
        names = ["log_recruitment"] if settings.recruitment == "trend" else [f"log_recruitment[{y}]" for y in years]
        self.parameters = [Parameter(name, 4.5, lower, upper, needs_value=True, is_level=True) for name in names]
        self.design = np.eye(len(years))
        if settings.recruitment == "trend":
            self.parameters.append(Parameter("recruitment_trend", 0, -1, 1, scale=10, fixed=len(years) == 1))
            self.design = np.column_stack([np.ones(len(years)), (self.years - self.years[0]) / 10])
        elif settings.recruitment == "walk" and len(years) > 2:
            steps = np.diff(np.eye(len(years)), axis=0)
            about_trend = contrasts_without(np.ones(len(steps))) @ steps
            self.random_effects.append(RandomEffect(sd_parameter("recruitment_sd", 0.2), names, about_trend))

    def rows(self, years: np.ndarray) -> np.ndarray:
        return self.design[np.searchsorted(self.years, years)]


class BasinTerm:
    """The part of ln recruits that changes with the basin: its unit's effect, and a power of its catchment."""

    def __init__(self, settings: ModelSettings, network: Network, free_exponent: bool) -> None:
        pieces = network.pieces
        outlets = np.flatnonzero(pieces.downstream < 0)
        unit, self.units = pd.factorize(outlet_units(network)[outlets], sort=True)
        basin = np.searchsorted(outlets, pieces.outlet)
        self._unit, self._log_size = np.zeros(len(network.reaches), int), np.zeros(len(network.reaches))
        self._unit[pieces.reach] = unit[basin]
        self._log_size[pieces.reach] = np.log(pieces.catchment_km2[pieces.outlet] / REFERENCE_CATCHMENT_KM2)

        limit = 3 if settings.preset == "2016" else 10
        self.parameters = [
            Parameter(
                f"unit_effect[{name}]",
                0,
                -limit,
                limit,
                fixed=name == settings.reference_unit,
                needs_value=name != settings.reference_unit,
                is_level=True,
                listed=len(self.units) > 1,
            )
            for name in self.units
        ]
        self.random_effects: list[RandomEffect] = []
        if settings.unit_effects == "shrunk" and len(self.units) > 1:
            about_mean = contrasts_without(np.ones(len(self.units)))
            names = [parameter.name for parameter in self.parameters]
            self.random_effects.append(RandomEffect(sd_parameter("unit_effect_sd", 1.0), names, about_mean))
        prior_sd = None if settings.preset == "2016" else 0.5
        self.parameters.append(Parameter("catchment_exponent", 1, 0, 2, fixed=not free_exponent, prior_sd=prior_sd))

    def rows(self, reaches: np.ndarray) -> np.ndarray:
        return np.column_stack([self._unit[reaches, None] == np.arange(len(self.units)), self._log_size[reaches]])

    def values(self, x: np.ndarray) -> np.ndarray:
        """`rows(every reach) @ x`, without the matrix."""
        return x[self._unit] + x[-1] * self._log_size
