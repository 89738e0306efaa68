"""What changes if obstacles, turbines or recruitment do."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.api.fit import Fit
from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, find, list_a_few
from tabasco.common.settings import suggestion
from tabasco.management.draws import Assessor, Draw, with_interval
from tabasco.management.escapement import basin_groups
from tabasco.management.settings import Actions
from tabasco.management.silver_eels import SHUT, Ledger
from tabasco.model.passability import standing
from tabasco.model.population import Alteration
from tabasco.model.recruitment import outlet_units
from tabasco.network import Network
from tabasco.results.tables import with_results

_QUANTITIES = ("eels", "silver eels", "silver eels, kg", "deaths in turbines", "deaths below obstacles")


def named(obstacles: pd.DataFrame, ids: Any, where: str) -> np.ndarray:
    """A mask of the obstacles with these ids. A plant's own id serves too."""
    wanted, plants = np.array(list(ids), object), obstacles.plant_id.dropna()
    row = find(wanted, obstacles.obstacle_id)
    row = np.where(row < 0, np.append(plants.index, -1)[find(wanted, plants)], row)
    if (row < 0).any():
        hint = suggestion(str(wanted[row < 0][0]), as_text(obstacles.obstacle_id)) if len(obstacles) else ""
        unknown = list_a_few(wanted[row < 0])
        raise InputError(f"{where}: no obstacle has the id {unknown}. See if excluded.csv lists it. {hint}".strip())
    return np.isin(np.arange(len(obstacles)), row)


class Scenario:
    """Get one from `Management.scenario`. `fit` is the altered river, with the fitted parameters."""

    def __init__(
        self, assessor: Assessor, actions: Actions, year: int, assumptions: pd.DataFrame, warnings: list[str]
    ) -> None:
        self._assessor, self.year, self.name = assessor, year, actions.name
        self.assumptions, self.warnings, obstacles = assumptions, list(warnings), assessor.network.obstacles
        self._removed, self._passes, self._screens, self._stopped = (
            named(obstacles, getattr(actions, key), key) for key in ("remove", "add_pass", "add_screen", "stop_turbine")
        )
        if len(idle := obstacles.obstacle_id[(self._screens | self._stopped) & ~obstacles.turbine.to_numpy(bool)]):
            raise InputError(
                f"Obstacle {list_a_few(idle)} has no turbine to screen or to stop. Check the id, or add [plants]."
            )
        touched = self._removed | self._passes | self._screens | self._stopped
        if len(absent := obstacles.obstacle_id[touched & ~standing(obstacles, year)]):
            self.warnings.append(f"Obstacle {list_a_few(absent)} does not stand in {year}, so nothing changes there.")
        units, factors = list(assessor.fit._model.basin.units), actions.recruitment
        self._factors = factors if isinstance(factors, dict) else dict.fromkeys(units, factors)
        if unknown := [unit for unit in self._factors if unit not in units]:
            raise InputError(f"recruitment: no basin is in the unit '{unknown[0]}'. {suggestion(unknown[0], units)}")
        modelled = assessor.network.obstacles.passability[assessor.planned].isna().any()
        if modelled and not assessor.fit._model.movement.passability.parameters:
            raise InputError("build: the fit says nothing of passability. Give each new dam a passability.")

    def __repr__(self) -> str:
        return f"<Scenario '{self.name}' in {self.year}: {' '.join(self.actions) or 'nothing changes'}>"

    @property
    def actions(self) -> list[str]:
        """In words."""
        ids = self._assessor.network.obstacles.obstacle_id
        masks = {"Remove": self._removed, "Add a pass to": self._passes, "Add a screen to": self._screens}
        masks |= {"Stop the turbines of": self._stopped, "Build": self._assessor.planned}
        found = [f"{words} {list_a_few(ids[mask])}." for words, mask in masks.items() if mask.any()]
        return found + [f"Multiply recruits to {unit} by {k:g}." for unit, k in self._factors.items() if k != 1]

    def _recruitment(self, units: np.ndarray) -> np.ndarray:
        return pd.Series(units).map(self._factors).fillna(1.0).to_numpy(float)

    def _ledgers(self, draw: Draw) -> tuple[Ledger, Ledger]:
        before, passability = draw.ledger(self.year), np.maximum(draw.population.passability(self.year), SHUT)
        passability += (1 - passability) * self._passes * draw.by_obstacle("pass_efficiency")
        deaths = (
            draw.turbine_deaths(self.year)
            * ~self._stopped
            * (1 - self._screens * draw.by_obstacle("screen_efficiency"))
        )
        recruitment = self._recruitment(before.segments.basin_units)
        return before, before.with_(passability=passability, survival=1 - deaths, recruitment=recruitment).without(
            self._removed
        )

    @staticmethod
    def _eels_by_piece(ledger: Ledger) -> np.ndarray:
        return ledger.settled_by_piece.sum(axis=0) * ledger.recruitment[ledger.segments.basin[ledger.segments.of_piece]]

    @cached_property
    def _totals(self) -> np.ndarray:
        """By draw, before and after, quantity, and basin."""

        def totals(ledger: Ledger) -> list[np.ndarray]:
            account, eels = ledger.account(False), ledger.segments.by_basin(ledger.settled).sum(axis=0)
            deaths = account["turbine_deaths"], account["blocked_deaths"]
            return [eels * ledger.recruitment, account["escaped"], ledger.escaped(True), *deaths]

        return self._assessor.over_draws(lambda draw: {"all": [totals(each) for each in self._ledgers(draw)]})["all"]

    def change(self, by: str = "unit") -> pd.DataFrame:
        """Each quantity before and after, by `unit` or `basin` and in `all`, with the 95% interval of the change."""
        column, names, groups = basin_groups(self._assessor, by)
        before, after = np.moveaxis(self._totals @ groups.toarray().T, 1, 0)
        columns = {"before": before[0].ravel(), "after": after[0].ravel()}
        change = np.where(np.abs(after - before) > 1e-11 * before, after - before, 0.0)
        columns |= with_interval("change", change, self._assessor.unknown(groups, [self.year]), prefix="")
        return pd.DataFrame(
            columns, pd.MultiIndex.from_product([_QUANTITIES, names], names=["quantity", column])
        ).reset_index()

    @cached_property
    def fit(self) -> Fit:
        base, network, kept = self._assessor.fit, self._assessor.network, ~self._removed
        obstacles = network.obstacles.assign(turbine=network.obstacles.turbine & ~self._stopped)[kept]
        obstacles = obstacles.drop(columns=["plant_id", "plant_type"])
        given = np.where(self._passes, self._ledgers(self._assessor.central)[1].passability, np.nan)
        recruitment = np.ones(len(network.reaches))
        recruitment[network.pieces.reach] = self._recruitment(outlet_units(network))
        alteration = Alteration(Network(network.reaches, obstacles), given[kept], recruitment)
        return Fit(base._model, base._estimate, base._uncertainty, base._record, alteration)

    @cached_property
    def _reaches(self) -> gpd.GeoDataFrame:
        assessor, network = self._assessor, self._assessor.network
        at, count = network.pieces.reach, len(network.reaches)

        def by_reach(draw: Draw) -> list[np.ndarray]:
            return [np.bincount(at, self._eels_by_piece(each), count) for each in self._ledgers(draw)]

        before, after = by_reach(assessor.central)
        change = assessor.over_draws(lambda draw: {"change": -np.subtract(*by_reach(draw)).astype(np.float32)})[
            "change"
        ]
        unknown = np.bincount(at, assessor.unknown_nodes(self.year)[assessor.segments.of_piece], count) > 0
        columns = (
            {"eels_before": before} | with_interval("eels_change", change, unknown) | {"eels_change": after - before}
        )
        columns["relative_change"] = (after - before) / np.where(before > 0, before, np.nan)
        columns["relative_change"][(before < 1e-20 * after)] = 1e20
        columns["survival_to_sea"] = survival_by_reach(self._ledgers(assessor.central)[1])
        return with_results(self.fit.reaches(self.year), columns)

    def reaches(self) -> gpd.GeoDataFrame:
        """The altered river's reaches, with `eels_before`, `eels_change` and its interval, and `relative_change`."""
        return self._reaches.copy()

    def save(self, folder: str | os.PathLike[str]) -> None:
        """A results folder of the altered river, with the change in its layer, its report and `change.csv`."""
        from tabasco.output.folder import save

        save(self.fit, Path(folder), self.year, self)


def survival_by_reach(ledger: Ledger) -> np.ndarray:
    """Past turbines and the silver eel fishery, for the mean eel of each reach."""
    segments, network = ledger.segments, ledger.setting.population.network
    survival = (segments.through(ledger.survival) * (1 - ledger.rates.silver_fishing)[segments.basin])[
        segments.of_piece
    ]
    weight = ledger.settled_by_piece.sum(axis=0) + 1e-200 * (network.pieces.length_km + 1e-12)
    total, count = np.bincount(network.pieces.reach, weight, len(network.reaches)), len(network.reaches)
    return np.bincount(network.pieces.reach, weight * survival, count) / np.where(total > 0, total, np.nan)
