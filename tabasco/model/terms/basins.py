"""How recruitment changes from basin to basin."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from tabasco.common.errors import InputError
from tabasco.common.settings import AS_TYPED, Section, suggestion
from tabasco.model.terms.term import Context, LinearTerm, Role, Stored
from tabasco.network import Network
from tabasco.numerics.parameters import Parameter, RandomEffect, contrasts_without, sd_parameter

REFERENCE_CATCHMENT_KM2 = 1000.0
_BASINS_FOR_EXPONENT = 5


class _Keys(Section):
    reference_unit: Annotated[str, BeforeValidator(lambda unit: str(unit) if type(unit) is int else unit)] | None = None
    unit_effects: Annotated[Literal["free", "shrunk"], AS_TYPED] | None = None


def basin_units(network: Network) -> np.ndarray:
    """The unit of each basin's outlet, which is the unit that its recruits belong to."""
    return network.reaches.unit.iloc[network.pieces.reach[network.pieces.outlets]].to_numpy()


def outlet_units(network: Network) -> np.ndarray:
    """The same for each piece."""
    return basin_units(network)[network.pieces.basin]


class BasinTerm(LinearTerm):
    """The part of ln recruits that changes with the basin, whose catchment is S.

        ln R(basin) = unit_effect[unit] + catchment_exponent × ln(S / 1000 km²)

    Shrunk unit effects are Normal(their mean, unit_effect_sd).
    """

    name = "basins"
    keys = _Keys
    off: ClassVar = {"unit_effects": "free"}
    families = ("unit_effect", "unit_effect_sd")
    role = Role.RECRUITS

    @classmethod
    def in_2026(cls, study: Context) -> dict[str, Any]:
        return {"unit_effects": "shrunk"}

    @classmethod
    def from_data(cls, study: Context) -> dict[str, Any]:
        units = sorted(set(basin_units(study.network)))
        stated = study.settings.reference_unit
        if stated is not None and stated not in units:
            raise InputError(
                f"[model] reference_unit: no basin of this study is in the unit '{stated}'. {suggestion(stated, units)}"
            )
        without_effect = [unit for unit in units if unit not in study.given("unit_effect")]
        if study.simulating and len(without_effect) == 1:
            return {"reference_unit": without_effect[0]}
        by_piece = outlet_units(study.network)
        commonest = pd.Series(by_piece[study.surveyed] if len(study.surveys) else by_piece).mode()[0]
        return {"reference_unit": str(commonest)}

    @classmethod
    def choose(cls, study: Context) -> Stored:
        basins = np.unique(study.network.pieces.basin[study.surveyed])
        # Each unit's effect takes up what one of its basins could have said of the exponent.
        telling = len(basins) - len(set(basin_units(study.network)[basins])) + 1
        return {"free_catchment_exponent": not study.settings.is_published and telling >= _BASINS_FOR_EXPONENT}

    def __init__(self, study: Context, stored: Stored) -> None:
        settings = study.settings
        pieces = study.network.pieces
        unit_of_basin, self.units = pd.factorize(basin_units(study.network), sort=True)
        self._unit = np.zeros(len(study.network.reaches), int)
        self._unit[pieces.reach] = unit_of_basin[pieces.basin]
        self._log_size = np.zeros(len(study.network.reaches))
        self._log_size[pieces.reach] = np.log(pieces.catchment_km2[pieces.outlet] / REFERENCE_CATCHMENT_KM2)

        limit = 3 if settings.is_published else 10
        effects = [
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
        if settings.unit_effects == "shrunk" and len(self.units) > 1:
            about_mean = contrasts_without(np.ones(len(self.units)))
            names = [effect.name for effect in effects]
            self.random_effects = [RandomEffect(sd_parameter("unit_effect_sd", 1.0), names, about_mean)]
        prior_sd = None if settings.is_published else 0.5
        fixed = not stored["free_catchment_exponent"]
        least = -2 if settings.field else 0  # crowding takes most from small basins, and the exponent makes up for it
        self.parameters = [*effects, Parameter("catchment_exponent", 1, least, 2, fixed=fixed, prior_sd=prior_sd)]

    def rows(self, reaches: np.ndarray, years: np.ndarray) -> np.ndarray:
        return np.column_stack([self._unit[reaches, None] == np.arange(len(self.units)), self._log_size[reaches]])

    def values(self, x: np.ndarray, reach_count: int, year: int) -> np.ndarray:
        return x[self._unit] + x[-1] * self._log_size
