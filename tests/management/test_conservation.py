"""Laws that hold on any network, with any engine, and with any term that scales density."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tabasco
from tabasco import Management, Study
from tabasco.model.gradients import log_gradients
from tests.depth import examples
from tests.studies import PUBLISHED, TRUTH, coast, known, random_rivers

ENGINES = {
    "gaussian": ({}, {}),
    "open drains": ({"drains": "open"}, {}),
    "mirror": ({"engine": "mirror"}, {}),
    "classes": ({"engine": "mirror", "size_classes": [350]}, {"sigma_km[0-350]": 15.0, "class_effect[350+]": -0.5}),
    "markov": ({"engine": "markov"}, {"steps": 30, "upstream_probability": 0.6, "stay_intercept": 0}),
}
each_engine = pytest.mark.parametrize("engine", ENGINES)
seeds = st.integers(0, 10**6)
few = examples(6)


def river(engine, seed, turbines=False):
    """It has walls, obstacles that stop nothing, obstacles at a mouth, and one that was removed."""
    reaches, obstacles = random_rivers(seed, count=30, barriers=9)
    rng = np.random.default_rng(seed)
    obstacles = obstacles.assign(
        turbine=turbines & (rng.random(9) < 0.4),
        passability=rng.choice([0, 1, np.nan, *rng.random(5)], 9),
        year_removed=[2001, *[None] * 8],
        cost=rng.uniform(1, 10, 9),
    )
    if rng.random() < 0.3:
        obstacles.loc[1, ["reach_id", "position", "passability"]] = 0, 0.0, rng.choice([0, 0.5])
    slopes = {"habitat[altitude]": 0.01, "habitat[log(catchment_km2)]": 1.0, "trend[sqrt(sea_distance_km)]": 0.4}
    habitat = {name: rng.uniform(-most, most) for name, most in slopes.items() if rng.random() < 0.7}
    model, parameters = ENGINES[engine]
    return Study(reaches, obstacles, model=PUBLISHED | model, parameters=TRUTH | parameters | habitat).simulate(), rng


def silver_change(scenario):
    return scenario.change("basin").query("quantity == 'silver eels'").change.to_numpy()


def assert_keeps_recruits(fit, scenario, factor=1.0):
    before, after = fit.stock("basin"), scenario.fit.stock("basin")
    np.testing.assert_allclose(after.recruits, factor * before.recruits, rtol=1e-10)
    np.testing.assert_allclose(after.eels + after.blocked + after.lost, after.recruits, rtol=1e-9)
    changed = scenario.change("basin").query("quantity == 'eels'").after
    np.testing.assert_allclose(changed, after.eels[after.year == scenario.year], rtol=1e-9, atol=1e-9)


@each_engine
@few
@given(seeds)
def test_every_scenario_keeps_each_basin_s_recruits(engine, seed):
    fit, rng = river(engine, seed, turbines=True)
    ids = fit.network.obstacles.obstacle_id
    dam = {"reach_id": rng.integers(30), "position": rng.choice([0, 0.4]), "passability": rng.choice([0, 0.3])}
    actions = {"remove": ids[rng.random(9) < 0.4], "add_pass": ids[rng.random(9) < 0.3], "build": [dam]}
    assert_keeps_recruits(fit, Management(fit, draws=0).scenario(actions, recruitment=0.8), 0.8)
    if engine != "open drains":
        free = fit.reaches().groupby("basin_id").eels_no_obstacles.sum()
        np.testing.assert_allclose(free, fit.stock("basin").query("year == 2001").recruits[:2], rtol=1e-10)


@each_engine
@few
@given(seeds, st.sampled_from([0, 0.3, 1]))
def test_with_no_turbine_no_removal_loses_eels_and_no_new_obstacle_gains_any(engine, seed, mortality):
    fit, rng = river(engine, seed)
    management = Management(fit, {"blocked_mortality": mortality}, draws=0)
    for in_kg in (False, True):
        ranking = management.rank(kg=in_kg)
        assert (ranking[["gain", "eels_regained", "habitat_regained_m2"]] >= 0).all(axis=None)
    assert (ranking.gain == 0).all() or mortality > 0
    assert (silver_change(management.scenario(remove=ranking.obstacle_id[rng.random(9) < 0.5])) >= 0).all()
    dam = {"reach_id": rng.integers(6), "position": rng.choice([0, 0.01, 0.5]), "passability": rng.choice([0, 0.3])}
    assert (silver_change(management.scenario(build=dam)) <= 0).all()


@each_engine
@few
@given(seeds, st.sampled_from([0, 0.3, 0.9]))
def test_mortality_is_never_negative_and_bbest_is_what_opening_everything_gives(engine, seed, mortality):
    fit, _ = river(engine, seed, turbines=True)
    management = Management(fit, {"blocked_mortality": mortality}, draws=0)
    table = management.escapement("basin")
    assert (table.sum_h >= 0).all()
    assert (table.bbest_kg >= table.bcurrent_kg).all()
    opened = management.scenario(remove=fit.network.obstacles.obstacle_id).change("basin")
    np.testing.assert_allclose(
        opened.query("quantity == 'silver eels, kg'").after, table.query("year == 2001").bbest_kg
    )


@each_engine
@few
@given(seeds)
def test_each_column_of_a_ranking_is_that_of_removing_the_obstacle(engine, seed):
    fit, _ = river(engine, seed, turbines=True)
    management, pieces = Management(fit, {"blocked_mortality": 0.4}, draws=0), fit.network.pieces
    ranking, now = management.rank().set_index("obstacle_id"), fit._fitted.population
    scale = fit.stock().recruits.iloc[-1]
    standing = np.append(fit.network.obstacles.year_removed.isna(), False)[pieces.obstacle]
    for row, name in enumerate(fit.network.obstacles.obstacle_id):
        assert ranking.gain[name] == pytest.approx(
            silver_change(management.scenario(remove=name))[-1], abs=1e-10 * scale
        )
        first = np.flatnonzero(pieces.obstacle == row)[0]
        opened = now.with_passability(np.where(np.arange(9) == row, 1.0, np.nan))
        rise = (opened.eels(2001) - now.eels(2001))[first : pieces.end[first]].sum()
        assert ranking.eels_regained[name] == pytest.approx(rise, abs=1e-9 * scale)
        water, reached = 0, {first} if standing[first] else set()
        for piece in range(first, pieces.end[first]):
            if piece in reached or (pieces.downstream[piece] in reached and not standing[piece]):
                reached.add(piece)
                water += 1000 * pieces.length_km[piece] * pieces.width_m[piece]
        assert ranking.habitat_regained_m2[name] == pytest.approx(water)


@pytest.mark.parametrize("engine", ["gaussian", "mirror"])
@few
@given(seeds, st.booleans(), st.sampled_from(["gain", "eels_regained", "habitat_regained_m2"]))
def test_a_plan_for_any_goal_is_the_best_of_all_sets(engine, seed, turbines, by):
    fit, _ = river(engine, seed, turbines)
    management, obstacles = Management(fit, draws=0), fit.network.obstacles.iloc[:6]
    water = management.rank().set_index("obstacle_id").habitat_regained_m2
    pieces, now = fit.network.pieces, fit._fitted.population
    stretch = np.arange(len(pieces.end))
    for piece in np.flatnonzero((pieces.obstacle < 0) & (pieces.downstream >= 0)):
        stretch[piece] = stretch[pieces.downstream[piece]]

    def value(chosen):
        gone = np.append(chosen, [False] * 3)
        if by == "habitat_regained_m2":
            return water[obstacles.obstacle_id[chosen]].sum()
        if by == "gain":
            ledger = management._assessor.lead.central.ledger(2001)
            return (ledger.without(gone).escaped(False) - ledger.escaped(False)).sum()
        rise = now.with_passability(np.where(gone, 1.0, np.nan)).eels(2001) - now.eels(2001)
        return np.bincount(stretch, rise * (pieces.count_below(gone & (now.passability(2001) < 1)) > 0)).clip(0).sum()

    sets = [np.array(each) for each in product([False, True], repeat=6) if obstacles.cost @ each <= 14]
    plan = management.plan(14, among=obstacles, by=by)
    assert [plan.gain, plan.most_possible] == pytest.approx([max(map(value, sets))] * 2, rel=1e-7, abs=1e-6)
    assert plan.cost <= 14


@few
@given(seeds)
def test_the_order_of_plans_changes_nothing(seed):
    fit, _ = river("mirror", seed, turbines=True)
    management = Management(fit, {"blocked_mortality": {"value": 0.2, "range": [0.1, 0.9]}}, draws=20)
    wall = {"reach_id": 1, "position": 0.5, "passability": 0.1}
    plans = {"nothing": {}, "open": {"remove": ["O1", "O2", "O3", "O4"]}, "wall": {"build": [wall]}}
    forwards = management.compare(plans, {"concave": True})
    backwards = management.compare(dict(reversed(plans.items())), {"concave": True})
    pd.testing.assert_frame_equal(forwards, backwards[::-1].reset_index(drop=True), atol=1e-7)


def test_a_wall_across_the_mouth_keeps_the_stock_and_kills_its_share_of_the_silver_eels():
    fit = known(*coast(basins=1, units="A", barriers=10), **{"habitat[log(catchment_km2)]": 0.15})
    management = Management(fit, draws=0)
    assert (management.rank().gain > 0).all()
    assert management.assumptions.set_index("name").loc["blocked_mortality", "value":"high"].tolist() == [
        0.3,
        0.05,
        0.8,
    ]
    assert any("blocked_mortality" in warning and "placeholders" in warning for warning in management.warnings)
    wall = management.scenario(build={"reach_id": 0, "position": 0.001, "passability": 0})
    change = wall.change().query("unit == 'all'").set_index("quantity")
    assert change.change["eels"] == 0
    assert change.after["silver eels, kg"] == pytest.approx(0.7 * management.escapement().bbest_kg.iloc[-1], rel=1e-3)
    assert "Eels gather at" in wall.warnings[0]


@pytest.mark.long
def test_a_stored_fit_with_a_smooth_and_branches_keeps_its_recruits_and_has_exact_gradients():
    folder = Path(__file__).parents[1] / "promises" / "format_2"
    fit = tabasco.load(folder / "fitted")
    scenario = Management(fit, draws=0).scenario(remove=fit.network.obstacles.obstacle_id[5:25])
    assert_keeps_recruits(fit, scenario)
    pd.testing.assert_frame_equal(scenario.fit.stock(), fit.stock(), rtol=1e-7)
    stock, stored = (each.stock().query("unit != 'all'") for each in (fit, tabasco.load(folder / "scenario")))
    np.testing.assert_allclose(stored.eels, stock.eels * np.where(stock.unit == "South", 0.8, 1))

    population = scenario.fit._fitted.population
    inland = (population.network.pieces.sea_distance_km > 10)[None] * 1.0
    step = 1e-6 * np.random.default_rng(0).normal(size=len(population.x)) * ~population.model.parameters.fixed
    more, fewer = (np.log(population.at(population.x + way * step).sums(inland, [2012, 2019])) for way in (1, -1))
    np.testing.assert_allclose(log_gradients(population, inland, [2012, 2019]) @ step, (more - fewer) / 2, rtol=1e-5)


@pytest.mark.long
def test_on_brittany_with_every_default_no_removal_loses_eels(shared):
    fit = Study.from_file(shared / "studies" / "brittany.toml", model={"preset": "recommended"}).fit()
    management = Management(fit, draws=0)
    ranking, table = management.rank(), management.escapement("basin", 2025)
    assert ranking.gain.min() >= 0 < ranking.gain.median()
    assert table.sum_a.min() >= 0 < table.sum_a.iloc[-1]
    vilaine = fit.network.reaches.nlargest(1, "catchment_km2").reach_id.item()
    wall = management.scenario(build={"reach_id": vilaine, "position": 0.5, "passability": 0})
    change = wall.change().query("unit == 'all'").set_index("quantity").change
    assert change["eels"] == 0 > change["silver eels"]
    assert (ranking.head(20).place_in_doubt != "").any()
    assert fit.tidy().set_index("name").upper["passability_height"] < 0


def test_a_barrage_at_the_mouth_keeps_its_recruits_even_when_shut_and_is_warned_of():
    reaches, _ = coast(basins=1, units="A")
    fits = [
        known(
            reaches,
            pd.DataFrame({"reach_id": [0], "position": 0.0, "passability": share}),
            **{"habitat[log(catchment_km2)]": 0.3},
        )
        for share in (0.5, 0)
    ]
    assert fits[1].stock().recruits[0] == pytest.approx(fits[0].stock().recruits[0])
    assert any("stands at a river's mouth" in warning for warning in Management(fits[0], draws=0).warnings)
