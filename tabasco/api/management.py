"""A manager's questions, answered from one fit."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import geopandas as gpd
import pandas as pd

from tabasco.api.fit import Fit, fitted_model
from tabasco.api.scenario import Scenario, actions_of
from tabasco.common.arguments import as_list, as_number, as_path, as_table, as_whole, as_word
from tabasco.common.errors import InputError
from tabasco.inputs.sources import PointSource
from tabasco.management import choices, tables
from tabasco.management.assumptions import Assumptions
from tabasco.management.caveats import assumption_table, management_warnings
from tabasco.management.draws import Assessor
from tabasco.management.escapement import escapement_table
from tabasco.management.hydropower import with_plants
from tabasco.management.scenario import Intervention
from tabasco.management.settings import Actions, ScenarioFile, Utility
from tabasco.network import Network


class Plan(NamedTuple):
    obstacles: gpd.GeoDataFrame
    """Those to remove, with their costs."""
    cost: float
    gain: float
    lower: float
    upper: float
    most_possible: float
    """No set within the budget gains more than this, at the estimates. NaN if no such bound is known."""
    curve: pd.DataFrame
    """For each smaller budget at which the choice changes: its gain, that bound, and its obstacles."""


class Management:
    """Escapement, mortality and choices, for the `year` of a fit; by default its last.

    `assumptions` and `plants` are the scenario file's tables; `plants` may also be a path or a data frame. Intervals
    come from `draws` of the fit's parameters and of the assumptions' ranges; 0 gives none, and is quick.
    """

    def __init__(
        self,
        fit: Fit,
        assumptions: Mapping[str, Any] | None = None,
        *,
        plants: Any = None,
        year: int | None = None,
        draws: int = 200,
        seed: int = 0,
    ) -> None:
        fitted = fitted_model(fit)
        if fitted.is_scenario:
            raise InputError("These results are already a scenario. Start from those of the run, with every action.")
        self._fit = fit
        self.year = fitted.year(year)
        source = None if plants is None else PointSource.of(plants, "[plants]")
        obstacles, self.excluded = with_plants(fitted.network, source)
        rates = Assumptions(as_table(assumptions, "assumptions"), fitted.model, obstacles, self.excluded)
        network = Network(fitted.network.reaches, obstacles)
        self._assessor = Assessor(fitted, network, rates, as_whole(draws, "draws"), as_whole(seed, "seed"))

    @classmethod
    def from_file(cls, fit: Fit, path: str | os.PathLike[str], **options: Any) -> Self:
        """With the `[assumptions]` and `[plants]` of a scenario file."""
        file = ScenarioFile.read(as_path(path, "path"))
        try:
            return cls(fit, file.assumptions, plants=file.plants, **options)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def assumptions(self) -> pd.DataFrame:
        """Each rate that is assumed, with its range and its source."""
        return assumption_table(self._assessor, Actions())

    @property
    def warnings(self) -> list[str]:
        return management_warnings(self._assessor, self.assumptions, self.excluded) + self._fit.warnings

    def escapement(self, by: str = "unit", years: Iterable[int] | int | None = None) -> pd.DataFrame:
        """Silver eels produced, killed and escaped, and the EU's indicators, by `unit` or `basin`; in every year."""
        wanted = [] if years is None else [self._assessor.fit.year(year) for year in as_list(years)]
        return escapement_table(self._assessor, as_word(by, "by"), list(dict.fromkeys(wanted or self._fit.years)))

    def obstacles(self) -> gpd.GeoDataFrame:
        """The two mortalities of each obstacle, side by side, in silver eels a year."""
        return tables.obstacle_table(self._assessor, self.year)

    def reaches(self) -> gpd.GeoDataFrame:
        """The silver eels that each reach produces in a year, and their `survival_to_sea`."""
        return tables.reach_table(self._assessor, self.year)

    def passing(self, reach_id: Any) -> pd.DataFrame:
        """By year, the silver eels that come down to the foot of a reach, as a trap there would see them."""
        ids = as_list(reach_id)
        if len(ids) != 1:
            raise InputError("passing takes the id of one reach.")
        return tables.passing_table(self._assessor, ids[0])

    def _intervention(self, actions: Any, **keys: Any) -> Intervention:
        if isinstance(actions, Scenario):
            actions = actions_of(actions)
        given = dict(actions) if isinstance(actions, Actions) else as_table(actions, "A scenario's actions")
        return Intervention(self._assessor, Actions.parse(given | keys, "[[scenario]]"), self.year)

    def scenario(self, actions: Mapping[str, Any] | Actions | None = None, **keys: Any) -> Scenario:
        """From a `[[scenario]]`'s keys: remove, add_pass, add_screen, stop_turbine, build and recruitment."""
        intervention = self._intervention(actions, **keys)
        assumptions = assumption_table(intervention.assessor, intervention.actions)
        warnings = management_warnings(intervention.assessor, assumptions, self.excluded)
        return Scenario(intervention, assumptions, warnings + self._fit.warnings)

    def rank(self, top: int = 20, *, kg: bool = False, by: str = "gain") -> gpd.GeoDataFrame:
        """Every obstacle, by what it would gain if it alone went, and its chance of the `top`."""
        return choices.ranking(self._assessor, self.year, as_whole(top, "top", 1), as_word(by, "by"), bool(kg))

    def plan(
        self,
        budget: float,
        cost: Any = "cost",
        *,
        among: Iterable[Any] | None = None,
        kg: bool = False,
        by: str = "gain",
    ) -> Plan:
        """The obstacles whose removal gains most for a `budget`, from all or from `among`.

        `cost` is a column of the obstacles; a table, as a path or a data frame, of `obstacle_id` and `cost`; or a dict.
        """
        budget = as_number(budget, "The budget")
        return Plan(*choices.best_set(self._assessor, self.year, budget, cost, among, as_word(by, "by"), bool(kg)))

    def compare(
        self,
        plans: Mapping[str, Mapping[str, Any] | Scenario],
        utility: Mapping[str, Any] | None = None,
        *,
        kg: bool = False,
    ) -> pd.DataFrame:
        """Named scenarios, judged by escapement in silver eels (or `kg`) under every utility that `utility` allows.

        For each: the range of its expected utility, whether some utility makes it the best, and its greatest regret.
        """
        named = as_table(plans, "plans")
        if len(named) < 2 or self._assessor.draws < 2:
            raise InputError("A comparison needs two plans or more, and draws. An empty plan stands for doing nothing.")
        allowed = Utility.parse(as_table(utility, "utility"), "[utility]")
        return choices.comparison({name: self._intervention(each) for name, each in named.items()}, allowed, bool(kg))
