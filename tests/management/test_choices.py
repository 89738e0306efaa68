from itertools import product

import numpy as np
import pandas as pd
import pytest

import tabasco
from tabasco import InputError, Management, Study
from tabasco.management import budget, pareto
from tabasco.management.preferences import compare_outcomes, weights_on_grid
from tabasco.management.settings import Utility
from tests.studies import PUBLISHED, TRUTH, random_rivers, surveyed

RATES = {"turbine_share": 0.8, "turbine_mortality": 0.6, "silver_weight_kg": 0.3, "silver_fishing[B]": 0.2}
CLASSES = {"sigma_km[0-300]": 20.0, "sigma_km[300+]": 70.0, "class_effect[300+]": -0.5}
MODELS = {
    "gaussian": ({}, {}),
    "gaussian with habitat": ({}, {"habitat[altitude]": -0.004}),
    "mirror": ({"engine": "mirror"}, {"habitat[altitude]": -0.002}),
    "classes": ({"engine": "mirror", "size_classes": [300]}, CLASSES),
    "markov": ({"engine": "markov"}, {"steps": 30, "upstream_probability": 0.6, "stay_intercept": 0}),
}


def simulated(kind, seed, barriers=14, drop=()):
    reaches, obstacles = random_rivers(seed, count=40, barriers=barriers)
    rng = np.random.default_rng(seed)
    obstacles = obstacles.assign(
        turbine=rng.random(barriers) < 0.4,
        passability=rng.choice([0, 1, np.nan, *rng.random(7)], barriers),
        cost=rng.uniform(1, 10, barriers),
    )
    model, parameters = MODELS[kind]
    kept = obstacles[~obstacles.obstacle_id.isin(drop)]
    return Study(reaches, kept, model=PUBLISHED | model, parameters=TRUTH | parameters).simulate()


def recruits_by_basin(fit):
    return fit.stock("basin").query("year == 2001").recruits.to_numpy()[:-1]


def escaped(fit, rates, recruits):
    """With each basin's recruits scaled to those given."""
    by_basin = Management(fit, rates, draws=0).escapement("basin", 2001).escaped.to_numpy()[:-1]
    return by_basin @ (recruits / recruits_by_basin(fit))


@pytest.mark.parametrize("kind", ["gaussian", "gaussian with habitat", "mirror", "classes"])
def test_a_scenario_is_a_fresh_simulation_without_those_obstacles_and_with_the_same_recruits(kind, tmp_path):
    gone, rates = ["O1", "O4", "O7"], RATES | {"blocked_mortality": 1 if "gaussian" in kind else 0}
    before, fresh = simulated(kind, 3), simulated(kind, 3, drop=gone)
    scenario = Management(before, rates, draws=0).scenario(remove=gone)
    reaches, change = scenario.reaches(), scenario.change().query("unit == 'all'").set_index("quantity")
    expected = fresh.reaches().eels * (recruits_by_basin(before) / recruits_by_basin(fresh))[reaches.basin_id]
    np.testing.assert_allclose(reaches.eels, expected, rtol=1e-10)
    np.testing.assert_allclose(reaches.eels_change, expected - before.reaches().eels, atol=1e-6)
    if kind != "classes":  # where the rate of each class follows from the fit's own mix of classes
        assert change.after["silver eels"] == pytest.approx(escaped(fresh, rates, recruits_by_basin(before)), rel=1e-10)
    scenario.save(tmp_path)
    np.testing.assert_allclose(tabasco.load(tmp_path).reaches().eels, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [*product(["gaussian", "gaussian with habitat", "mirror"], range(3)), ("classes", 3), ("markov", 4)],
)
def test_the_ranking_is_that_of_removing_each_in_turn(kind, seed):
    fit = simulated(kind, seed)
    management = Management(fit, RATES | {"blocked_mortality": [0.4, 0, 1][seed % 3]}, draws=0)
    ranking = management.rank()
    changes = [management.scenario(remove=name).change().query("unit == 'all'") for name in ranking.obstacle_id]
    np.testing.assert_allclose(ranking.gain, [each.change.iloc[1] for each in changes], rtol=1e-7, atol=1e-6)
    assert ranking.gain.is_monotonic_decreasing
    assert ranking.gain[0] > 1


@pytest.mark.long
def test_the_ranking_holds_against_fresh_simulations_too():
    fit, rates = simulated("mirror", 5), RATES | {"blocked_mortality": 0}
    ranking, recruits = Management(fit, rates, draws=0).rank(), recruits_by_basin(fit)
    now = escaped(fit, rates, recruits)
    fresh = [escaped(simulated("mirror", 5, drop=[name]), rates, recruits) - now for name in ranking.obstacle_id]
    np.testing.assert_allclose(ranking.gain, fresh, rtol=1e-7, atol=1e-6)


def every_set(management, limit):
    """The costs and gains of all sets within the limit, each from a run of the engine."""
    ledger, cost = management._assessor.lead.central.ledger(2001), management._fit.network.obstacles.cost.to_numpy()
    sets = [np.array(each) for each in product([False, True], repeat=len(cost)) if np.dot(each, cost) <= limit]
    gains = [ledger.without(each).escaped(False).sum() - ledger.escaped(False).sum() for each in sets]
    return np.array(sets) @ cost, np.array(gains)


@pytest.mark.parametrize(
    ("kind", "seed", "barriers"),
    [
        ("gaussian", 0, 15),
        ("gaussian", 1, 12),
        ("gaussian with habitat", 1, 9),
        ("mirror", 2, 15),
        ("mirror", 3, 10),
        ("classes", 4, 9),
        ("markov", 5, 7),
    ],
)
def test_the_plan_is_that_of_exhaustive_search(kind, seed, barriers):
    management = Management(simulated(kind, seed, barriers), RATES | {"blocked_mortality": 0.5}, draws=0)
    plan, (costs, gains) = management.plan(22), every_set(management, 22)
    assert [plan.gain, plan.most_possible] == pytest.approx([gains.max()] * 2, rel=1e-8)
    assert plan.obstacles.cost.sum() == pytest.approx(plan.cost)
    best = [gains[costs <= limit + 1e-9].max() for limit in plan.curve.budget]
    np.testing.assert_allclose(plan.curve.gain, best, rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize(
    ("kind", "seed"), [("gaussian", 6), ("gaussian with habitat", 6), ("mirror", 7), ("mirror", 8), ("markov", 9)]
)
def test_where_the_search_is_cut_short_its_bound_still_holds(kind, seed, monkeypatch):
    monkeypatch.setattr(pareto, "_LONGEST", 3)
    monkeypatch.setattr(pareto, "_EXACT_UP_TO", 0)
    monkeypatch.setattr(budget, "_MOST_BY_JUMPS", 0)
    monkeypatch.setattr(budget, "_MOST_BY_RUNS", 0)
    management = Management(simulated(kind, seed, 10), RATES | {"blocked_mortality": 0.5}, draws=0)
    plan, (costs, gains) = management.plan(22), every_set(management, 22)
    assert plan.cost <= 22
    assert 0.5 * gains.max() < plan.gain <= gains.max() * (1 + 1e-9) <= plan.most_possible * (1 + 2e-9)
    assert all(gains[costs <= row.budget].max() <= row.most_possible + 1e-6 for row in plan.curve.itertuples())


def test_opening_a_river_above_a_turbine_lowers_escapement_and_each_remedy_helps():
    reaches = pd.DataFrame({"reach_id": [1, 2, 3], "downstream_id": [None, 1, 2]})
    reaches = reaches.assign(length_km=20, width_m=10, catchment_km2=100)
    dam = pd.DataFrame({"obstacle_id": ["dam"], "reach_id": 2, "position": 0, "turbine": True, "passability": 0.2})
    parameters = {"sigma_km": 60, "log_recruitment[2000]": 7}
    rates = RATES | {"blocked_mortality": 0, "pass_efficiency": 0.5, "screen_efficiency": 0.75}
    del rates["silver_fishing[B]"]

    def management(obstacles):
        return Management(Study(reaches, obstacles, parameters=parameters).simulate(), rates, draws=0)

    def after(river, **actions):
        return river.scenario(**actions).change().query("unit == 'all'").set_index("quantity").after["silver eels"]

    river, silver = management(dam), 0.05 * 100 * np.exp(7)
    now = after(river)
    assert after(river, add_pass="dam") == pytest.approx(after(management(dam.assign(passability=0.6))))
    assert after(river, add_pass="dam") < now < silver
    assert after(river, add_screen="dam") == pytest.approx(silver - (silver - now) / 4)
    assert [after(river, stop_turbine="dam"), after(river, remove="dam")] == pytest.approx([silver] * 2)
    assert after(river, recruitment=1.5) == pytest.approx(1.5 * now)
    built = [{"reach_id": 2, "position": 0, "turbine": True, "passability": 0.2}]
    assert after(management(None), build=built) == pytest.approx(now)


@pytest.mark.long
def test_the_fit_s_doubt_reaches_gains_and_the_chance_of_the_top():
    fit = Study(*surveyed(sites=60), model=PUBLISHED).fit()
    management = Management(fit, {"silvering_rate": 0.05, "silver_weight_kg": 1}, draws=400)
    stock, silver = fit.stock().iloc[-1], management.escapement().iloc[-1]
    found = silver[["escaped", "escaped_lower", "escaped_upper"]].to_numpy(float)
    np.testing.assert_allclose(found, 0.05 * stock[["eels", "lower", "upper"]].to_numpy(float), rtol=0.04)
    ranking = management.rank(top=5)
    assert ranking.chance_in_top.sum() == pytest.approx(5, abs=0.5)
    assert ranking.chance_in_top[0] > 0.9 > ranking.chance_in_top[8]
    change = management.scenario(remove=ranking.obstacle_id[0]).change().query("unit == 'all'").iloc[1]
    first = ranking.loc[0, ["gain", "gain_lower", "gain_upper"]].tolist()
    assert first == pytest.approx([change.change, change.lower, change.upper])
    assert first[1] < first[0] < first[2]


def test_an_unknown_obstacle_and_a_missing_cost_are_named():
    management = Management(simulated("gaussian", 0), draws=0)
    with pytest.raises(InputError, match="no obstacle has the id O99"):
        management.scenario(remove=["O1", "O99"])
    with pytest.raises(InputError, match="no column of costs 'price'"):
        management.plan(10, "price")
    costs = pd.DataFrame({"obstacle_id": ["O0", "O1"], "cost": [1, None]})
    with pytest.raises(InputError, match="no cost for obstacle O1, O2"):
        management.plan(10, costs)
    assert set(management.plan(10, costs, among=["O0"]).obstacles.obstacle_id) <= {"O0"}


@pytest.mark.parametrize("concave", [False, True])
def test_utility_bounds_contain_and_are_approached_by_sampled_utilities(concave):
    rng = np.random.default_rng(0)
    outcomes = {"safe": rng.normal(50, 4, 300), "bold": rng.normal(54, 15, 300)}
    outcomes["poor"] = outcomes["safe"] - 8
    utility = Utility(concave=concave, bounds=[(50, 0.55, 0.8)], range=(0, 110))
    table = compare_outcomes(outcomes, utility).set_index("plan")

    # Mixtures of a few steps, or of a few ramps if concave, with knees on the grid.
    grid, expected = weights_on_grid(outcomes, utility)[0], []
    for _ in range(12_000):
        knees = np.where(rng.random(3) < 0.3, rng.choice([grid[1], 50, 110], 3), rng.choice(grid[1:], 3))[:, None]
        values = rng.dirichlet([0.5] * 3) @ (np.minimum(grid / knees, 1) if concave else grid >= knees)
        if 0.55 <= np.interp(50, grid, values) <= 0.8:
            expected.append([np.interp(draws, grid, values).mean() for draws in outcomes.values()])
    expected = np.array(expected)
    sampled = np.array([-expected.min(axis=0), expected.max(axis=0), (expected.max(axis=1) - expected.T).max(axis=1)])
    gaps = np.array([-table.utility_lower, table.utility_upper, table.greatest_regret]) - sampled
    assert gaps.min() > -1e-7
    assert gaps.max() < 0.06
    assert table.may_be_best[["safe", "bold"]].all()
    assert not table.may_be_best["poor"]
    with pytest.raises(InputError, match="no rising"):
        compare_outcomes(outcomes, Utility(bounds=[(40, 0.8, 1), (60, 0, 0.5)]))


def test_an_obstacle_whose_place_is_in_doubt_is_flagged(tmp_path):
    tabasco.write_demo(tmp_path)
    reaches = Study(tmp_path / "rivers.gpkg").network.reaches
    rivers = reaches[reaches.catchment_km2.between(600, 1500) & (reaches.sea_distance_km > 10)]
    mouth = reaches[reaches.downstream_id.isna()].nsmallest(1, "catchment_km2").iloc[0]
    middles = [line.interpolate(0.5, normalized=True) for line in (*rivers.geometry[:3], mouth.geometry)]
    obstacles = pd.DataFrame({"obstacle_id": ["sure", "far", "brook", "tall"], "height_m": [2, 2, 2, 50]}).assign(
        x=[point.x for point in middles] + np.array([0, 330, 0, 0]),
        y=[point.y for point in middles] + np.array([0, 330, 0, 0]),
        catchment_km2=[None, None, 5, None],
        passability=[0.8, 0.8, 0.8, 0.02],
    )
    parameters = {
        "sigma_km": 45,
        "confluence_exponent": 0.9,
        "observation_sd": 0.7,
        "log_recruitment": 6,
        "unit_effect": 0,
    }
    study = Study(reaches, obstacles, tmp_path / "surveys.csv", model=PUBLISHED, parameters=parameters)
    doubts = Management(study.simulate(), draws=0).rank().set_index("obstacle_id").place_in_doubt
    assert doubts["sure"] == ""
    assert "its own catchment_km2 is not that of its reach" in doubts["brook"]
    assert "it was moved" in doubts["far"]
    assert "too tall" in doubts["tall"]
    assert "surveys above it catch as many eels" in doubts["tall"]


def test_the_eels_that_come_to_each_weir_are_counted_and_those_of_no_height_are_named():
    """In one channel, those that come to a weir would live above it, were it and all above it gone."""
    reaches = pd.DataFrame({"reach_id": [1, 2, 3, 4], "downstream_id": [None, 1, 2, 3], "length_km": 20, "width_m": 5})
    reaches["catchment_km2"] = [400, 300, 200, 100]
    weirs = pd.DataFrame({"obstacle_id": ["low", "middle", "high"], "reach_id": [2, 3, 4], "position": 0})
    weirs = weirs.assign(height_m=[1, None, None], passability=[None, None, 0.9])
    parameters = {"sigma_km": 60, "passability": 0.5, "log_recruitment[2020]": 6}

    def river(obstacles):
        return Study(reaches, obstacles, model=PUBLISHED, parameters=parameters).simulate()

    management = Management(river(weirs), draws=0)
    arriving = management.rank().set_index("obstacle_id").eels_arriving
    for k in (1, 2):
        assert arriving[weirs.obstacle_id[k]] == pytest.approx(river(weirs[:k]).reaches().eels[k + 1 :].sum())
    assert any("Of the 3 obstacles" in text and "1 have no height" in text for text in management.warnings)
    assert any("passability (middle)" in text for text in management.warnings)
    assert not any("no height" in text for text in Management(river(weirs.assign(height_m=1)), draws=0).warnings)

    mill = pd.DataFrame({"id": ["mill"], "reach_id": [1], "position": [0.1]})
    later = Management(river(weirs.assign(year_removed=[None, 2010, None])), plants=mill, draws=0)
    assert set(later.rank().query("eels_arriving > 0").obstacle_id) == {"low", "high"}


def test_no_fewer_eels_come_to_a_weir_than_live_above_it_when_stopped_eels_try_again():
    reaches = pd.DataFrame({"reach_id": [1, 2, 3], "downstream_id": [None, 1, 2], "length_km": 20, "width_m": 5})
    reaches["catchment_km2"] = [300, 200, 100]
    weirs = pd.DataFrame({"obstacle_id": ["low", "high"], "reach_id": [1, 3], "position": [0.02, 0]})
    parameters = {"sigma_km": 200, "log_recruitment[2020]": 6}
    fit = Study(reaches, weirs.assign(passability=[0.1, 0.9]), parameters=parameters).simulate()
    arriving = Management(fit, draws=0).rank().set_index("obstacle_id").eels_arriving
    assert arriving["high"] == pytest.approx(fit.reaches().eels[2])
