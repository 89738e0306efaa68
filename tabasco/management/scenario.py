"""What changes if obstacles, turbines or recruitment do."""

from collections.abc import Callable
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.common.settings import suggestion
from tabasco.management.drawn import Drawn
from tabasco.management.draws import Assessor, Draw
from tabasco.management.escapement import basin_groups
from tabasco.management.hydropower import OF_PLANTS, named, with_dams
from tabasco.management.settings import Actions
from tabasco.management.silver_eels import Ledger
from tabasco.model.passability import standing
from tabasco.model.population import Alteration
from tabasco.network import Network
from tabasco.results.fitted import FittedModel
from tabasco.results.tables import with_results

QUANTITIES = (
    "eels",
    "silver eels",
    "silver eels, kg",
    "deaths in turbines",
    "deaths below obstacles",
    "eels in still water",
)
_ROUNDING = 1e-11
_CROWDED = 2.0  # times the highest density of the river as it is


def _difference(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return np.where(np.abs(after - before) > _ROUNDING * before, after - before, 0.0)


class Intervention:
    """The `actions` of one scenario, in one year."""

    def __init__(self, assessor: Assessor, actions: Actions, year: int) -> None:
        if actions.build:
            assessor = assessor.with_planned(with_dams(assessor.network, actions.build), len(actions.build))
        self.assessor = assessor
        self.actions = actions
        self.year = year
        obstacles = assessor.network.obstacles
        model = assessor.fit.model
        self._removed = named(obstacles, actions.remove, "remove")
        self._passes = named(obstacles, actions.add_pass, "add_pass")
        self._screens = named(obstacles, actions.add_screen, "add_screen")
        self._stopped = named(obstacles, actions.stop_turbine, "stop_turbine")
        if len(idle := obstacles.obstacle_id[(self._screens | self._stopped) & ~obstacles.turbine.to_numpy(bool)]):
            raise InputError(
                f"Obstacle {list_a_few(idle)} has no turbine to screen or to stop. Check the id, or add [plants]."
            )
        units = list(model.basins.units)
        factors = actions.recruitment
        self._factors = factors if isinstance(factors, dict) else dict.fromkeys(units, factors)
        if unknown := [unit for unit in self._factors if unit not in units]:
            raise InputError(f"recruitment: no basin is in the unit '{unknown[0]}'. {suggestion(unknown[0], units)}")
        self._recruitment = pd.Series(assessor.segments.basin_units).map(self._factors).fillna(1.0).to_numpy(float)
        if obstacles.passability[assessor.planned].isna().any() and not model.movement.passability.parameters:
            raise InputError("build: the fit says nothing of passability. Give each new dam a passability.")
        by_height_alone = assessor.planned & (obstacles.passability.isna() & obstacles.height_m.notna()).to_numpy()
        self._unknown_dams = by_height_alone & (not model.movement.passability.follows_height)
        self._names = QUANTITIES if model.still_water.is_given else QUANTITIES[:-1]
        self._drawn: dict[str, Drawn] = {}

    def in_words(self) -> list[str]:
        ids = self.assessor.network.obstacles.obstacle_id
        masks = {
            "Remove": self._removed,
            "Add a pass to": self._passes,
            "Add a screen to": self._screens,
            "Stop the turbines of": self._stopped,
            "Build": self.assessor.planned,
        }
        found = [f"{words} {list_a_few(ids[mask])}." for words, mask in masks.items() if mask.any()]
        return found + [f"Multiply recruits to {unit} by {k:g}." for unit, k in self._factors.items() if k != 1]

    def warnings(self) -> list[str]:
        obstacles = self.assessor.network.obstacles
        found = []
        touched = self._removed | self._passes | self._screens | self._stopped
        if len(absent := obstacles.obstacle_id[touched & ~standing(obstacles, self.year)]):
            found.append(f"Obstacle {list_a_few(absent)} does not stand in {self.year}, so nothing changes there.")
        if self._passes.any():
            found.append(
                "The intervals of the altered river's stock and densities hold each new pass at its estimate. "
                "Those of the changes include its doubt."
            )
        if self.assessor.fit.model.has_field and (self._recruitment != 1).any():
            found.append(f"The factor on recruitment is taken to be on the eels that settle. {self._of_crowding()}")
        if len(dams := obstacles.obstacle_id[self._unknown_dams]):
            found.append(
                f"The fit says nothing of how passability follows height, so {list_a_few(dams)} passes eels as a usual "
                "obstacle does, however tall it is. The change has no interval. Give each new dam a passability."
            )
        if self.assessor.planned.any() and self.assessor.fit.model.engine.depends_on_cuts:
            found.append(
                "A new dam cuts its reach in two, which alone moves this engine's eels. Both before and after have "
                "that cut, so the change is the dam's own, and the figures before it differ from the fit's."
            )
        pieces = self.assessor.pieces
        water = np.where(pieces.length_km > 0, pieces.length_km * pieces.width_m, np.inf)
        before, after = ((self._in_rivers(ledger) / water).max() for ledger in self._central[0])
        if after > _CROWDED * before > 0:
            found.append(
                f"Eels gather at {after / before:,.0f} times the highest density of the river as it is. More of them "
                "may then die than blocked_mortality says."
            )
        return found

    def _of_crowding(self) -> str:
        """What the factors would make of the stock if they acted before crowding. Surveys often fail to show any."""
        population = self.assessor.lead.fit.population
        pieces = population.network.pieces
        assert population.field
        log_factor = np.zeros(len(population.network.reaches))
        log_factor[pieces.reach] = np.log(np.maximum(self._recruitment, 1e-9))[pieces.basin]
        moved = population.at(population.x, population.field._replace(values=population.field.values + log_factor))
        eels = population.eels(self.year)
        crowded = moved.eels(self.year).sum() / eels.sum()
        in_proportion = eels @ self._recruitment[pieces.basin] / eels.sum()
        if abs(crowded - in_proportion) <= 0.2 * abs(in_proportion - 1):
            return "These surveys show little crowding. If there is more, that factor on glass eels would do less."
        return (
            "The fit found crowding, so the same factor on the glass eels that arrive would multiply the stock by "
            f"only {crowded:.2f}."
        )

    def _ledgers(self, draw: Draw) -> tuple[Ledger, Ledger]:
        """Before and after."""
        before = draw.ledger(self.year)
        population = draw.population
        passability = population.engine.passability(population.movements[0], self.year)  # of planned dams too
        passability += (1 - passability) * self._passes * draw.by_obstacle("pass_efficiency")
        screened = 1 - self._screens * draw.by_obstacle("screen_efficiency")
        survival = 1 - draw.turbine_deaths(self.year) * ~self._stopped * screened
        after = before.changed(passability=passability, survival=survival, recruitment=self._recruitment)
        return before, after.without(self._removed)

    @cached_property
    def _central(self) -> list[tuple[Ledger, Ledger]]:
        """For each member."""
        return [self._ledgers(member.central) for member in self.assessor.members]

    def _mean(self, measure: Callable[[Ledger], np.ndarray]) -> np.ndarray:
        """Before and after, at the estimates."""
        return np.tensordot(self.assessor.weights, [[measure(ledger) for ledger in pair] for pair in self._central], 1)

    @staticmethod
    def _in_rivers(ledger: Ledger) -> np.ndarray:
        """By piece, at the fitted recruitment."""
        return ledger.settled_by_piece.sum(axis=0) / (1 + ledger.population.still_water)

    def _eels_by_reach(self, ledger: Ledger) -> np.ndarray:
        pieces = self.assessor.pieces
        eels = self._in_rivers(ledger) * ledger.recruitment[pieces.basin]
        return np.bincount(pieces.reach, eels, len(self.assessor.network.reaches))

    def _quantities(self, ledger: Ledger) -> list[np.ndarray]:
        account = ledger.account(in_kg=False)
        in_rivers = self._in_rivers(ledger)
        eels, in_still_water = (
            self.assessor.pieces.sum_by_basin(each) * ledger.recruitment
            for each in (in_rivers, in_rivers * ledger.population.still_water)
        )
        found = [eels, account.escaped, ledger.escaped(in_kg=True), account.turbine_deaths, account.blocked_deaths]
        return [*found, in_still_water][: len(self._names)]

    def drawn(self, name: str) -> Drawn:
        """`before` or `after`, by quantity and basin; or the change by `reach`, whose draws also give the other two."""

        def measure(draw: Draw) -> dict[str, object]:
            before, after = self._ledgers(draw)
            found: dict[str, object] = {"before": self._quantities(before), "after": self._quantities(after)}
            if name == "reach":
                found[name] = _difference(self._eels_by_reach(before), self._eels_by_reach(after)).astype(np.float32)
            return found

        if name not in self._drawn:
            self._drawn = self.assessor.over_draws(measure)
        return self._drawn[name]

    @property
    def _unknown_basins(self) -> np.ndarray:
        segments = self.assessor.segments
        return np.bincount(segments.obstacle_basin, self._unknown_dams, segments.basins) > 0

    def change(self, by: str) -> pd.DataFrame:
        groups = basin_groups(self.assessor, by)
        by_basin = groups.weights.toarray().T
        before, after = (self.drawn(name).map(lambda values: values @ by_basin) for name in ("before", "after"))
        unknown = self.assessor.unknown([self.year], groups.weights) | (groups.weights @ self._unknown_basins > 0)
        columns = {"before": before.estimate, "after": after.estimate}
        columns |= before.map(_difference, after).columns("change", unknown, prefix="")
        return groups.table("quantity", self._names, columns)

    @cached_property
    def altered(self) -> FittedModel:
        """The altered river, with the fitted parameters."""
        fit = self.assessor.fit
        network = self.assessor.network
        pieces = self.assessor.pieces
        obstacles = network.obstacles.drop(columns=["plant_id", "plant_type", *OF_PLANTS], errors="ignore")
        obstacles["turbine"] = obstacles.turbine & ~self._stopped
        kept = ~self._removed
        if any(
            member.model.engine.depends_on_cuts for member in fit.members
        ):  # the cut stays, with an obstacle that no longer stands
            obstacles["year_removed"] = obstacles.year_removed.mask(self._removed, fit.model.years[0])
            kept[:] = True
        recruitment = np.ones(len(network.reaches))
        recruitment[pieces.reach] = self._recruitment[pieces.basin]
        river = Network(network.reaches, obstacles[kept])
        has_new_pass = self._passes & standing(obstacles, self.year)
        given = [np.where(has_new_pass, after.passability, np.nan)[kept] for _, after in self._central]
        return fit.altered(*(Alteration(river, passability, recruitment) for passability in given))

    @cached_property
    def reaches(self) -> gpd.GeoDataFrame:
        pieces = self.assessor.pieces
        unknown = np.zeros(len(self.assessor.network.reaches), bool)
        unknown[pieces.reach] = (self.assessor.unknown([self.year])[0] | self._unknown_basins)[pieces.basin]
        before, after = self._mean(self._eels_by_reach)
        change = _difference(before, after)
        lower, upper = self.drawn("reach").interval(unknown)
        relative = change / np.where(before > 0, before, np.nan)
        columns = {
            "eels_before": before,
            "eels_change": change,
            "eels_change_lower": lower,
            "eels_change_upper": upper,
            "relative_change": np.where(before < 1e-20 * after, 1e20, relative),  # a map cannot class infinity
            "survival_to_sea": self._mean(Ledger.survival_by_reach)[1],
        }
        return with_results(self.altered.reaches(self.year), columns)
