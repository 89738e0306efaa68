"""From landings and releases to the shares that fisheries take, and the share of the stock that was stocked.

A young eel counts as the silver eels that it would have become, in the year in which it would have:

    equivalents(year) = eels landed or released in (year − years_to_silver) × silver_per_eel

The surveys saw what the glass and yellow eel fisheries left, and the stocked eels among the wild ones. So, in a unit:

    grown          = silver eels produced + deaths below obstacles + equivalents of the yellow eel landings
    yellow share   = those equivalents / grown
    stocked share  = equivalents of the releases / grown
    glass share    = equivalents of the glass eel landings / (the same + grown × (1 − stocked share))
    silver share   = silver eel landings / silver eels at the mouths
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.rates import value_for
from tabasco.management.assumptions import YOUNG_STAGES, Assumptions, Values, spread_over
from tabasco.management.silver_eels import Fishing, Ledger

FISHED_STAGES = ("glass", "yellow", "silver")
_MOST_TAKEN = 0.99
_NO_ROWS = pd.DataFrame(columns=["unit", "year", "stage", "fishery", "kg", "number"])


class _Sums(NamedTuple):
    """The rows of one stage and year. Arrays are by fishery, the commercial one first, and by unit."""

    kg: np.ndarray
    """Of the rows that have no number."""
    number: np.ndarray
    is_filled: np.ndarray
    """Whether some row has an amount."""
    is_blank: np.ndarray
    """Whether some row has none."""


class _Amounts:
    """A table of landings or of releases, summed by unit."""

    def __init__(self, rows: pd.DataFrame | None, units: Sequence[str]) -> None:
        self.rows = rows = _NO_ROWS if rows is None else rows
        self.stages = set(rows.stage)
        kg = rows.kg.astype(float).where(rows.number.isna()).fillna(0).to_numpy()
        number = rows.number.astype(float).fillna(0).to_numpy()
        is_blank = (rows.kg.isna() & rows.number.isna()).to_numpy()
        cell = np.where(rows.fishery == "commercial", 0, len(units)) + pd.Index(units).get_indexer(rows.unit)

        def sums_of(own: np.ndarray) -> _Sums:
            def total(by_row: np.ndarray) -> np.ndarray:
                return np.bincount(cell[own], by_row[own], 2 * len(units)).reshape(2, -1)

            return _Sums(total(kg), total(number), total(~is_blank) > 0, total(is_blank) > 0)

        self._nothing = sums_of(np.empty(0, int))
        self._sums = {key: sums_of(own) for key, own in rows.groupby(["stage", "year"]).indices.items()}
        self._of_all_years = {stage: sums_of(own) for stage, own in rows.groupby("stage").indices.items()}

    def _in(self, stage: str, year: int, values: Values) -> _Sums:
        """Of the eels that would turn silver in `year`."""
        lag = 0 if stage == "silver" else round(value_for(values, "years_to_silver", stage))
        return self._sums.get((stage, year - lag), self._nothing)

    def is_known(self, stage: str, year: int, values: Values) -> np.ndarray:
        """By unit. A fishery that has an amount in some year must have one in this."""
        sums = self._in(stage, year, values)
        is_missing = self._of_all_years.get(stage, self._nothing).is_filled & ~sums.is_filled
        return sums.is_filled.any(axis=0) & ~(is_missing | sums.is_blank).any(axis=0)

    def silver_kg(self, stage: str, year: int, values: Values, silver_weight_kg: np.ndarray) -> np.ndarray:
        """The equivalents by unit: of all rows, and then of the commercial ones."""
        sums = self._in(stage, year, values)
        if stage == "silver":
            commercial, other = sums.kg + sums.number * silver_weight_kg
        else:
            eels = sums.number + sums.kg / value_for(values, "eel_weight_kg", stage)
            commercial, other = eels * value_for(values, "silver_per_eel", stage) * silver_weight_kg
        return np.array([commercial + other, commercial])


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.where(part > 0, part / np.maximum(whole, 1e-300), 0.0)


class Fisheries:
    """What is known of fishing and stocking: shares among the assumptions, and the tables of `read_landings`."""

    def __init__(
        self, landings: pd.DataFrame | None, releases: pd.DataFrame | None, basin_units: np.ndarray, stated: Assumptions
    ) -> None:
        self._unit, units = pd.factorize(basin_units, sort=True)
        self.units = pd.Series(units)
        self._landed = _Amounts(landings, units)
        self._released = _Amounts(releases, units)
        self._stated = stated
        self.has_tables = bool(self._landed.stages or self._released.stages)
        tables = {f"{stage}_fishing": self._landed.rows[self._landed.rows.stage == stage] for stage in FISHED_STAGES}
        for family, rows in (tables | {"stocked_share": self._released.rows}).items():
            if len(twice := rows.unit[stated.is_given(family, rows.unit)]):
                raise InputError(
                    f"[assumptions] {family} and a table both speak of the unit {twice.iloc[0]}. Keep one."
                )
        young = (self._landed.stages | self._released.stages) & set(YOUNG_STAGES)
        self.in_use = {f"{family}[{stage}]" for family in ("silver_per_eel", "years_to_silver") for stage in young}
        """The names of the defaults that play a part."""
        for amounts in (self._landed, self._released):
            weighed = amounts.rows.stage[amounts.rows.number.isna() & amounts.rows.kg.notna()]
            self.in_use |= {f"eel_weight_kg[{stage}]" for stage in weighed}
        self.in_use |= {f"{stage}_fishing" for stage in FISHED_STAGES if stage not in self._landed.stages}

    def stated_shares(self, values: Values) -> Fishing:
        families = [*(f"{stage}_fishing" for stage in FISHED_STAGES), "stocked_share"]
        glass, yellow, silver, stocked = (spread_over(values, family, self.units)[self._unit] for family in families)
        return Fishing(glass, yellow, silver, stocked, np.ones(len(glass)), np.zeros(len(glass), bool))

    def shares(self, ledger: Ledger, values: Values) -> Fishing:
        """The stated shares of `ledger`, and where there are tables, the equations above."""
        year = ledger.free.year
        first_basin = np.unique(self._unit, return_index=True)[1]
        stated = Fishing(*(by_basin[first_basin] for by_basin in ledger.rates.fishing))
        kg = ledger.account(in_kg=True)
        at_mouths = np.bincount(self._unit, kg.produced - kg.turbine_deaths)
        weight_kg = _ratio(*(np.bincount(self._unit, each.produced) for each in (kg, ledger.account(in_kg=False))))
        landed, commercial = np.swapaxes(
            [self._landed.silver_kg(stage, year, values, weight_kg) for stage in FISHED_STAGES], 0, 1
        )
        landed_glass, landed_yellow, landed_silver = landed
        released = sum(self._released.silver_kg(stage, year, values, weight_kg)[0] for stage in YOUNG_STAGES)

        grown = np.bincount(self._unit, kg.produced + kg.blocked_deaths) / (1 - stated.yellow) + landed_yellow
        yellow = stated.yellow + _ratio(landed_yellow, grown)
        stocked = stated.stocked + _ratio(np.asarray(released), grown)
        silver = stated.silver + _ratio(landed_silver, at_mouths)
        is_impossible = (stocked >= 1) | ((silver >= 1) & (landed_silver > 0))
        stocked = np.where(stocked >= 1, _MOST_TAKEN, stocked)
        silver = np.where((silver >= 1) & (landed_silver > 0), _MOST_TAKEN, silver)
        glass = stated.glass + _ratio(landed_glass, landed_glass + grown * (1 - stocked))

        rates = -np.log1p(-np.minimum([glass, yellow, silver], 1 - 1e-12))
        commercial_share = _ratio((rates * _ratio(commercial, landed)).sum(axis=0), rates.sum(axis=0))
        by_unit = glass, yellow, silver, stocked, commercial_share, is_impossible
        return Fishing(*(each[self._unit] for each in by_unit))

    def gaps(self, year: int) -> dict[str, np.ndarray]:
        """By unit: what is not known of the eels that turn silver in `year`, and is therefore left out."""
        values = self._stated.central()
        found = {}
        for stage in FISHED_STAGES:
            is_stated = self._stated.is_given(f"{stage}_fishing", self.units)
            found[f"{stage} eel fishing"] = ~is_stated & ~self._landed.is_known(stage, year, values)
        rows = self._released.rows
        is_known = self.units.isin(rows.unit).to_numpy()
        for stage in self._released.stages:  # a stage that a unit never released needs no rows of zeros
            is_used = self.units.isin(rows.unit[rows.stage == stage]).to_numpy()
            is_known = is_known & (~is_used | self._released.is_known(stage, year, values))
        return found | {"stocking": ~self._stated.is_given("stocked_share", self.units) & ~is_known}

    def gaps_in_tables(self, gaps: Mapping[str, np.ndarray]) -> np.ndarray:
        """By unit, from a year's `gaps`: whether the landings have a stage, but not for this unit and year."""
        return np.any(
            [gaps[f"{stage} eel fishing"] & (stage in self._landed.stages) for stage in FISHED_STAGES], axis=0
        )

    def tells_apart(self, fishery: str) -> np.ndarray:
        """By unit: whether its part of ΣF is known. A share among the assumptions does not say whose it is."""
        rows = self._landed.rows
        stated = [spread_over(self._stated.central(), f"{s}_fishing", self.units) for s in FISHED_STAGES]
        has_no_fishery = ~self.units.isin(rows.unit)
        return (self.units.isin(rows.unit[rows.fishery == fishery]) | has_no_fishery).to_numpy() & ~np.any(
            stated, axis=0
        )
