"""Rank the obstacles, choose some for a budget, and compare plans."""

import logging
from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find, list_a_few
from tabasco.common.settings import suggestion
from tabasco.management.budget import best_sets
from tabasco.management.costs import read_costs
from tabasco.management.draws import Assessor, Draw
from tabasco.management.escapement import basin_groups
from tabasco.management.gains import has_turbines
from tabasco.management.goals import EelsRegained, Escapement, Goal, HabitatRegained
from tabasco.management.hydropower import named
from tabasco.management.pareto import Front, Steps, members
from tabasco.management.placement import place_doubts
from tabasco.management.preferences import compare_outcomes
from tabasco.management.scenario import QUANTITIES, Intervention
from tabasco.management.settings import Utility
from tabasco.management.silver_eels import Ledger
from tabasco.management.tables import eels_arriving, unknown_obstacles, with_obstacles

_log = logging.getLogger(__name__)
_SETS_OF_EACH_MEMBER = 12
_SLACK = 1 + 1e-12  # so that costs of 0.1 and 0.2 fit a budget of 0.3


class BestSet(NamedTuple):
    obstacles: gpd.GeoDataFrame
    cost: float
    gain: float
    lower: float
    upper: float
    most_possible: float
    curve: pd.DataFrame


def _goals(assessor: Assessor, year: int, by: str, in_kg: bool) -> dict[str, Callable[[Ledger], Goal]]:
    barriers = assessor.barriers(year)
    goals: dict[str, Callable[[Ledger], Goal]] = {
        "gain": lambda ledger: Escapement(ledger, in_kg),
        "eels_regained": EelsRegained,
        "habitat_regained_m2": lambda ledger: HabitatRegained(ledger, barriers),
    }
    if by not in goals:
        raise InputError(f"Obstacles cannot be chosen by '{by}'. {suggestion(by, goals)}")
    if in_kg and by != "gain":
        raise InputError(f"Only the gain in silver eels can be in kilograms, and not {by}. Leave out kg.")
    return goals


def _passability(assessor: Assessor, year: int) -> np.ndarray:
    return assessor.mean(lambda draw: draw.river.passability(year))


def _about_their_places(assessor: Assessor, year: int) -> dict[str, Any]:
    reaches = assessor.network.reaches.iloc[
        find(assessor.network.obstacles.reach_id, assessor.network.reaches.reach_id)
    ]
    return {
        "basin_id": reaches.basin_id.array,
        "reach_catchment_km2": reaches.catchment_km2.to_numpy(),
        "place_in_doubt": place_doubts(assessor.network, assessor.fit, _passability(assessor, year)),
    }


def doubtful_places(chosen: pd.DataFrame) -> list[str]:
    """The warning, if any, for the obstacles of a ranking's top or of a plan."""
    doubtful = chosen.obstacle_id[chosen.place_in_doubt != ""]
    if doubtful.empty:
        return []
    return [
        f"{len(doubtful):,} of the {len(chosen):,} obstacles chosen may stand on another river than the one that they "
        f"were put on ({list_a_few(doubtful)}). See place_in_doubt, check each on a map, and give it a reach_id."
    ]


def _ranks(values: np.ndarray) -> np.ndarray:
    """Along the last axis, from 1 for the greatest."""
    return pd.DataFrame(-np.atleast_2d(values)).rank(axis=1, method="min").to_numpy(int).reshape(values.shape)


def ranking(assessor: Assessor, year: int, top: int, by: str, in_kg: bool) -> gpd.GeoDataFrame:
    if not assessor.segments.obstacles:
        raise InputError("A ranking needs a study with obstacles.")
    goals = _goals(assessor, year, by, in_kg)

    def gains(draw: Draw) -> dict[str, np.ndarray]:
        ledger = draw.ledger(year)
        return {name: goals[name](ledger).gains() for name in ("gain", "eels_regained")}

    drawn = assessor.over_draws(gains)
    unknown = unknown_obstacles(assessor, year)
    figures = drawn["gain"].columns("gain", unknown) | drawn["eels_regained"].columns("eels_regained", unknown)
    figures["habitat_regained_m2"] = goals["habitat_regained_m2"](assessor.lead.central.ledger(year)).gains()
    chance = np.full(assessor.segments.obstacles, np.nan)
    if by in drawn and len(draws := drawn[by].draws):
        in_top = (_ranks(draws) <= top) & (draws > 0)
        chance = np.where(np.isnan(figures[f"{by}_lower"]), np.nan, in_top.mean(axis=0))
    columns = {
        "rank": _ranks(figures[by]),
        **figures,
        "chance_in_top": chance,
        "passability": _passability(assessor, year),
        "eels_arriving": eels_arriving(assessor, year),
    }
    table = with_obstacles(assessor, columns | _about_their_places(assessor, year))
    return table.sort_values("rank", kind="stable").reset_index(drop=True)


def best_set(assessor: Assessor, year: int, budget: float, cost: Any, among: Any, by: str, in_kg: bool) -> BestSet:
    obstacles = assessor.network.obstacles
    if obstacles.empty:
        raise InputError("A plan needs a study with obstacles.")
    goal_of = _goals(assessor, year, by, in_kg)[by]
    candidate = np.ones(len(obstacles), bool) if among is None else named(obstacles, among, "among")
    costs = read_costs(obstacles, cost, candidate, optional=assessor.lone_plants & (among is None))
    _log.info("Choosing among %s obstacles", f"{candidate.sum():,}")
    goals = [goal_of(member.central.ledger(year)) for member in assessor.members]
    choices = [best_sets(goal, np.where(_could_help(goal, by), costs, np.inf), budget * _SLACK) for goal in goals]
    nothing = np.zeros(len(obstacles), bool)
    now = np.array([goal.value(nothing).sum() for goal in goals])
    if len(goals) == 1:
        front = choices[0].front
        steps = Steps(front.real.cost, np.where(front.sets != 0, front.real.value - now[0], 0.0))
        sets = [members(bits, len(obstacles)) for bits in front.sets]
    else:
        steps, sets = _best_for_all(goals, assessor.weights, [choice.front for choice in choices], costs)
    chosen = sets[-1]

    drawn = assessor.over_draws(lambda draw: {"gain": goal_of(draw.ledger(year)).gain_of(chosen)})["gain"]
    lower, upper = drawn.interval(unknown_obstacles(assessor, year)[chosen].any())
    budgets = np.append(steps.cost, budget) * _SLACK
    bounds = assessor.weights @ ([choice.front.envelope.at(budgets) for choice in choices] - now[:, None])
    bounds = np.maximum(bounds, [*steps.value, drawn.estimate])
    if not all(choice.is_bounded for choice in choices):
        bounds[:] = np.nan
    ids = obstacles.obstacle_id.astype(str).to_numpy()
    curve = pd.DataFrame({"budget": steps.cost, "gain": steps.value, "most_possible": bounds[:-1]})
    curve["obstacles"] = [",".join(ids[each]) for each in sets]
    table = with_obstacles(assessor, {"cost": costs} | _about_their_places(assessor, year))[chosen]
    figures = steps.cost[-1], drawn.estimate, lower, upper, bounds[-1]
    return BestSet(table.reset_index(drop=True), *map(float, figures), curve)  # type: ignore[call-arg]


def _best_for_all(
    goals: list[Goal], weights: np.ndarray, fronts: list[Front], costs: np.ndarray
) -> tuple[Steps, list[np.ndarray]]:
    """For an ensemble: some of each member's best sets, judged by their mean gain over all the members."""
    shares = np.linspace(0, 1, _SETS_OF_EACH_MEMBER)
    tried = {0} | {front.sets[round(share * (len(front.sets) - 1))] for front in fronts for share in shares}
    sets = [members(bits, len(costs)) for bits in sorted(tried)]
    spent = np.array([costs[each].sum() for each in sets])
    gains = np.array([weights @ [goal.gain_of(each) for goal in goals] for each in sets])
    order = np.lexsort((-gains, spent))
    order = order[np.append(True, gains[order][1:] > np.maximum.accumulate(gains[order])[:-1])]
    return Steps(spent[order], gains[order]), [sets[k] for k in order]


def _could_help(goal: Goal, by: str) -> np.ndarray:
    """Rounding must not make an obstacle that hinders nothing seem worth its cost."""
    ledger = goal.ledger
    if by == "habitat_regained_m2":
        return goal.gains() > 0
    if by == "eels_regained":
        return ledger.passability < 1
    matters = (ledger.rates.blocked_mortality > 0) | has_turbines(ledger)
    return ((ledger.passability < 1) & matters[ledger.segments.obstacle_basin]) | ledger.kills


def comparison(plans: Mapping[str, Intervention], utility: Utility, in_kg: bool) -> pd.DataFrame:
    """Every plan meets the same draws. Nothing is judged if a total, or a gap between two plans, is not determined."""
    quantity = QUANTITIES.index("silver eels, kg" if in_kg else "silver eels")
    totals = [plan.drawn("after").map(lambda values: values[..., quantity, :].sum(axis=-1)) for plan in plans.values()]
    first = next(iter(plans.values()))
    unknown = first.assessor.unknown([first.year], basin_groups(first.assessor, "unit").weights[[-1]]).item()
    table = pd.DataFrame(
        [{name: float(value) for name, value in total.columns("escapement", unknown, "").items()} for total in totals]
    )
    table.insert(0, "plan", list(plans))

    gaps = [
        one.map(lambda a, b: np.where(np.abs(a - b) > 1e-11 * a, a - b, 0.0), other)
        for one, other in combinations(totals, 2)
    ]
    if unknown or any(figure.undetermined() for figure in totals + gaps):
        _log.warning("These plans are not judged, because they rest on what the surveys do not determine.")
        table[["utility_lower", "utility_upper"]] = np.nan
        return table.assign(may_be_best=pd.array([None] * len(table), "boolean"), greatest_regret=np.nan)
    return table.merge(
        compare_outcomes({name: total.draws for name, total in zip(plans, totals, strict=True)}, utility)
    )
