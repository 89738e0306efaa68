"""A manager's questions, answered from one fit."""

import logging
import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.api.fit import Fit
from tabasco.common.errors import InputError
from tabasco.common.ids import find, list_a_few
from tabasco.inputs.record import tally
from tabasco.inputs.sources import PointSource, Source
from tabasco.management.assumptions import PLACEHOLDER, Assumptions
from tabasco.management.budget import best_sets
from tabasco.management.costs import read_costs
from tabasco.management.draws import Assessor, Draw, with_interval
from tabasco.management.escapement import each_year, escapement_table
from tabasco.management.gains import escape_gains
from tabasco.management.hydropower import with_dams, with_plants
from tabasco.management.pareto import members
from tabasco.management.preferences import compare_outcomes
from tabasco.management.scenario import Scenario, named, survival_by_reach
from tabasco.management.settings import Actions, ScenarioFile, Utility
from tabasco.management.silver_eels import Ledger
from tabasco.network import Network
from tabasco.results.tables import with_results

_log = logging.getLogger(__name__)
_SHOWN = ["obstacle_id", "name", "type", "height_m", "turbine", "plant_id", "plant_type", "reach_id"]
_SHOWN += ["snap_distance_m", "geometry"]


class Plan(NamedTuple):
    obstacles: gpd.GeoDataFrame
    """Those to remove, with their costs."""
    cost: float
    gain: float
    lower: float
    upper: float
    most_possible: float
    """No set within the budget gains more than this, at the estimates."""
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
        if fit._population.alteration:
            raise InputError("These results are already a scenario. Start from those of the run, with every action.")
        if draws < 0:
            raise InputError("draws must be 0 or more.")
        if plants is not None:
            plants = PointSource.parse(
                plants if isinstance(plants, Mapping | Source) else {"source": plants}, "[plants]"
            )
        obstacles, self.excluded = with_plants(fit.network, plants)
        self._fit, self.year, self._draws, self._seed = fit, fit._year(year), draws, seed
        self._assumptions = Assumptions(assumptions or {}, fit._model, obstacles, self.excluded)
        self._assessor = Assessor(fit, Network(fit.network.reaches, obstacles), self._assumptions, draws, seed)

    @classmethod
    def from_file(cls, fit: Fit, path: str | os.PathLike[str], **options: Any) -> Self:
        """With the `[assumptions]` and `[plants]` of a scenario file."""
        file = ScenarioFile.read(path)
        try:
            return cls(fit, file.assumptions, plants=file.plants, **options)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _listed(self, assessor: Assessor, actions: Actions) -> pd.DataFrame:
        obstacles, model = assessor.network.obstacles, self._fit._model
        idle = {
            "pass_efficiency": not actions.add_pass,
            "screen_efficiency": not actions.add_screen,
            "silver_weight_kg": assessor.weighs_classes,
            "blocked_mortality": obstacles.empty,
        } | dict.fromkeys(("turbine_share", "turbine_mortality"), not obstacles.turbine.any())
        table = self._assumptions.table({name for name, unused in idle.items() if unused})
        if model.sizes.columns:
            rates, labels = assessor.central.ledger(self.year).rates, model.sizes.labels
            derived = {"silvering_rate": (rates.silvering, "silvering_rate, borne by eels over 300 mm")}
            if assessor.weighs_classes:
                derived["silver_weight_kg"] = (rates.weight_kg[:, 0], "the mean weight of the class")
            rows = [
                (f"{key}[{c}]", v, v, v, source)
                for key, (vs, source) in derived.items()
                for c, v in zip(labels, vs, strict=True)
            ]
            table = pd.concat([table, pd.DataFrame(rows, columns=table.columns)]).drop_duplicates("name")
        return table.reset_index(drop=True)

    @property
    def assumptions(self) -> pd.DataFrame:
        """Each rate that is assumed, with its range and its source."""
        return self._listed(self._assessor, Actions())

    def _warnings(self, assumptions: pd.DataFrame) -> list[str]:
        fit, found, obstacles = self._fit, [], self._assessor.network.obstacles
        if len(names := assumptions.name[assumptions.source == PLACEHOLDER]):
            found.append(f"No value was given for {', '.join(names)}, so placeholders stand in. Give your own.")
        if len(obstacles) and "blocked_mortality" not in self._assumptions.given:
            assumed = "none" if fit._model.movement.engine.keeps_blocked else "all"
            found.append(
                f"No blocked_mortality was given, so {assumed} of the eels that obstacles stop are taken to die."
            )
        if len(obstacles) and fit._model.movement.engine.keeps_blocked and fit._model.habitat.parameters:
            found.append(
                "Changes and Bbest count eels that move to reaches of better or worse fitted habitat, which can "
                'outweigh deaths at obstacles. Check a choice against a fit with engine = "gaussian".'
            )
        if fit.network.obstacles.empty:
            found.append("The fit has no obstacles, so Bbest lacks the eels that they keep out, and is too low.")
        if not obstacles.turbine.any():
            found.append("No obstacle has a turbine, so no eel dies on the way down. If some do, give [plants].")
        if fit._model.specification.efficiency is None and not fit._model.specification.simulating:
            found.append("The stock is not corrected for eels that surveys miss, so escapement is too low as well.")
        if period := self._assumptions.b0_years:
            found.append(
                f"B0 is the mean Bbest of {period[0]} to {period[-1]}. Recruitment fell from about 1980: if that "
                "period is later, B0 is too low, and the share of it too high."
            )
        if len(self.excluded):
            found.append(f"Plants left out: {tally(self.excluded)}.")
        return found + fit.warnings

    @property
    def warnings(self) -> list[str]:
        return self._warnings(self.assumptions)

    def escapement(self, by: str = "unit", years: Iterable[int] | None = None) -> pd.DataFrame:
        """Silver eels produced, killed and escaped, and the EU's indicators, by `unit` or `basin`; in every year."""
        return escapement_table(self._assessor, by, [self._fit._year(year) for year in years or self._fit.years])

    def _obstacle_table(self, columns: dict[str, np.ndarray]) -> gpd.GeoDataFrame:
        obstacles = self._assessor.network.obstacles
        return with_results(obstacles[[name for name in _SHOWN if name in obstacles]], columns)

    @cached_property
    def _present(self) -> Ledger:
        return self._assessor.central.ledger(self.year)

    @cached_property
    def _unknown(self) -> np.ndarray:
        return self._assessor.unknown_nodes(self.year)[: self._assessor.segments.obstacles]

    def obstacles(self) -> gpd.GeoDataFrame:
        """The two mortalities of each obstacle, side by side, in silver eels a year."""
        drawn = self._assessor.over_draws(lambda draw: {"deaths": draw.ledger(self.year).deaths()})["deaths"]
        now = self._present
        columns = {"passability": now.passability.round(25), "stopped": now.stopped.sum(axis=0)}
        columns |= {
            "silver_eels_arriving": now.passing()[: len(now.survival)],
            "downstream_mortality": 1 - now.survival,
        }
        for k, name in enumerate(("blocked_deaths", "turbine_deaths")):
            columns |= with_interval(name, drawn[:, k], self._unknown)
        return self._obstacle_table(columns)

    def reaches(self) -> gpd.GeoDataFrame:
        """The silver eels that each reach produces in a year, and their `survival_to_sea`."""
        now, network, segments = self._present, self._assessor.network, self._assessor.segments
        silver = now.rates.silvering @ (now.settled_by_piece * now.kept[:, segments.basin[segments.of_piece]])
        np.add.at(
            silver, network.pieces.downstream[segments.piece[: segments.obstacles]], now.rates.silvering @ now.waiting
        )
        columns = {"silver_eels": np.bincount(network.pieces.reach, silver, len(network.reaches))}
        shown = network.reaches[["reach_id", "basin_id", "unit", "width_m", "geometry"]]
        return with_results(shown, columns | {"survival_to_sea": survival_by_reach(now)})

    def passing(self, reach_id: Any) -> pd.DataFrame:
        """By year, the silver eels that come down to the foot of a reach, as a trap there would see them."""
        network, segments = self._assessor.network, self._assessor.segments
        row = find([reach_id], network.reaches.reach_id)[0]
        if row not in network.pieces.reach:
            raise InputError(f"No reach that leads to the sea has the id {reach_id}. Check the trap's reach.")
        foot = np.flatnonzero(network.pieces.reach == row)[0]
        node, span = segments.of_piece[foot], slice(foot, network.pieces.end[foot])
        next_up = np.flatnonzero((segments.parent == node) & (segments.piece > foot) & (segments.piece < span.stop))

        def silver(ledger: Ledger) -> float:
            near = (
                ledger.settled_by_piece[:, span]
                @ (segments.of_piece[span] == node)
                * ledger.kept[:, segments.basin[node]]
            )
            near = ledger.rates.silvering @ (near + ledger.waiting[:, next_up].sum(axis=1))
            return float(near + ledger.passing()[next_up] @ ledger.survival[next_up])

        years = self._fit.years
        drawn = self._assessor.over_draws(lambda draw: {"silver": each_year(draw, years, silver)})["silver"]
        unknown = np.array([self._assessor.unknown_nodes(year)[node] for year in years])
        return pd.DataFrame({"year": years} | with_interval("silver_eels", drawn, unknown, prefix=""))

    def scenario(self, actions: Mapping[str, Any] | Actions | None = None, **keys: Any) -> Scenario:
        """From a `[[scenario]]`'s keys: remove, add_pass, add_screen, stop_turbine, build and recruitment."""
        actions = Actions.parse(dict(actions or {}) | keys, "[[scenario]]")
        assessor = self._assessor
        if actions.build:
            network = Network(assessor.network.reaches, with_dams(assessor.network, actions.build))
            assessor = Assessor(self._fit, network, self._assumptions, self._draws, self._seed, len(actions.build))
        assumptions = self._listed(assessor, actions)
        return Scenario(assessor, actions, self.year, assumptions, self._warnings(assumptions))

    def rank(self, top: int = 20, *, kg: bool = False) -> gpd.GeoDataFrame:
        """Every obstacle, by the silver eels (or `kg`) gained at sea if it alone went, and its chance of the `top`."""
        if top < 1 or not self._assessor.segments.obstacles:
            raise InputError("A ranking needs a study with obstacles, and a top of 1 or more.")

        def gains(draw: Draw) -> dict[str, np.ndarray]:
            ledger = draw.ledger(self.year)
            found, scale = escape_gains(ledger, kg), ledger.escaped(kg)[ledger.segments.basin[: len(ledger.survival)]]
            return {"gain": np.where(np.abs(found) > 1e-13 * scale, found, 0.0)}

        drawn = self._assessor.over_draws(gains)["gain"]
        ranks = pd.DataFrame(-drawn.T).rank(method="min").to_numpy(int).T
        columns = {"rank": ranks[0]} | with_interval("gain", drawn, self._unknown)
        in_top = (ranks[1:] <= top) & (drawn[1:] > 0)
        columns["chance_in_top"] = (in_top.mean(axis=0) if len(in_top) else np.nan) + 0 * columns["gain_lower"]
        columns["passability"] = self._present.passability.round(25)
        return self._obstacle_table(columns).sort_values("rank", kind="stable").reset_index(drop=True)

    def plan(self, budget: float, cost: Any = "cost", *, among: Iterable[Any] | None = None, kg: bool = False) -> Plan:
        """The obstacles whose removal gains most silver eels (or `kg`) for a `budget`, from all or from `among`.

        `cost` is a column of the obstacles; or a table, as a path or a data frame, of `obstacle_id` and `cost`.
        """
        obstacles = self._assessor.network.obstacles
        if not 0 <= budget < np.inf or obstacles.empty:
            raise InputError("A plan needs a study with obstacles, and a budget of 0 or more.")
        candidate = np.ones(len(obstacles), bool) if among is None else named(obstacles, among, "among")
        lone_plant = np.arange(len(obstacles)) >= len(self._fit.network.obstacles)
        costs = read_costs(obstacles, cost, candidate, lone_plant & (among is None))
        _log.info("Choosing among %s obstacles", f"{candidate.sum():,}")
        slack = budget * (1 + 1e-12)  # so that costs of 0.1 and 0.2 fit a budget of 0.3
        front = best_sets(self._present, costs, slack, kg)
        now, ids = self._present.escaped(kg).sum(), obstacles.obstacle_id.astype(str).to_numpy()
        sets = [members(bits, len(ids)) for bits in front.sets]

        def gain(draw: Draw) -> dict[str, float]:
            ledger = draw.ledger(self.year)
            return {"gain": ledger.without(sets[-1]).escaped(kg).sum() - ledger.escaped(kg).sum()}

        found = with_interval("gain", self._assessor.over_draws(gain)["gain"], self._unknown[sets[-1]].any())
        gains = np.where([each.any() for each in sets], front.real.value - now, 0.0)
        bounds = np.maximum(
            front.envelope.at(np.append(front.real.cost * (1 + 1e-12), slack)) - now, [*gains, gains[-1]]
        )
        curve = {"budget": front.real.cost, "gain": gains, "most_possible": bounds[:-1]}
        return Plan(
            self._obstacle_table({"cost": costs})[sets[-1]].reset_index(drop=True),
            float(front.real.cost[-1]),
            float(found["gain"][0]),
            float(found["gain_lower"][0]),
            float(found["gain_upper"][0]),
            float(max(bounds[-1], found["gain"][0])),
            pd.DataFrame(curve | {"obstacles": [",".join(ids[each]) for each in sets]}),
        )

    def compare(
        self, plans: Mapping[str, Mapping[str, Any]], utility: Mapping[str, Any] | None = None, *, kg: bool = False
    ) -> pd.DataFrame:
        """Named scenarios, judged by escapement in silver eels (or `kg`) under every utility that `utility` allows.

        For each: the range of its expected utility, whether some utility makes it the best, and its greatest regret.
        """
        if len(plans) < 2 or self._draws < 2:
            raise InputError("A comparison needs two plans or more, and draws. An empty plan stands for doing nothing.")
        allowed = Utility.parse(utility or {}, "[utility]")
        totals = [self.scenario(actions)._totals[:, 1, 2 if kg else 1].sum(axis=-1) for actions in plans.values()]
        if self._assessor.unknown_nodes(self.year).any():
            basins = self._assessor.segments
            vague = basins.basin_ids[self._assessor.unknown_nodes(self.year)[basins.obstacles :]]
            _log.warning(
                "The eels of basin %s are not determined, and the draws leave that doubt out.", list_a_few(vague)
            )
        # One factor for all plans, so that each draw still compares them like with like.
        drawn = np.array(totals).T
        drawn[1:] *= drawn[0, 0] / max(np.median(drawn[1:, 0]), 1e-300)
        table = compare_outcomes(dict(zip(plans, drawn[1:].T, strict=True)), allowed)
        return pd.DataFrame({"plan": table.plan} | with_interval("escapement", drawn, prefix="")).merge(table)
