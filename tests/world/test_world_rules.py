"""The made-up world against conservation laws, closed forms, and eels followed one by one."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from tabasco import Study, World
from tabasco.world.life import AGES, SEX_AGE, Life
from tabasco.world.movement import Movement
from tabasco.world.rivers import draw_rivers
from tabasco.world.settings import WorldSettings

STEADY = {"recruitment_trend": 0, "year_sd": 0, "unit_trend_sd": 0, "basin_sd": 0}
PLAIN = STEADY | {"years": [2020, 2020], "sites": 1, "habitat_sd": 0, "obstacle_sd": 0, "growth_sd": 0}
UNCROWDED = PLAIN | {"capacity_100m2": 1e15, "glass_eels_km2": 1000}
ONE_STEP = UNCROWDED | {"moving_rate": 0}


def channel(count, length_km, width_m=10.0):
    ids = np.arange(count)
    below = pd.Series(ids - 1, dtype="Int64").mask(ids == 0)
    sizes = {"length_km": length_km, "width_m": width_m, "catchment_km2": 100.0}
    return pd.DataFrame({"reach_id": ids, "downstream_id": below, **sizes})


def branching(seed, count=40, weirs=8):
    """Two basins, with obstacles at a mouth, on one spot, shut, built and removed, and with turbines."""
    rng = np.random.default_rng(seed)
    below = [None, None, *(int(rng.integers(max(k - 6, 0), k)) for k in range(2, count))]
    catchment = np.full(count, 8.0)
    for k in range(count - 1, 1, -1):
        catchment[below[k]] += catchment[k]
    reaches = channel(count, rng.uniform(0.5, 4, count), catchment**0.5).assign(
        downstream_id=pd.array(below, "Int64"), catchment_km2=catchment
    )
    obstacles = pd.DataFrame(
        {
            "obstacle_id": [f"W{k}" for k in range(weirs)],
            "reach_id": [0, 5, 5, *rng.integers(2, count // 2, weirs - 3)],
            "position": [0, 0.5, 0.5, *rng.random(weirs - 3)],
            "height_m": [1, 2, np.nan, *rng.uniform(1, 9, weirs - 3)],
            "turbine": np.arange(weirs) % 3 == 1,
            "passability": [*[np.nan] * (weirs - 1), 0],
        }
    )
    return reaches, obstacles


@pytest.mark.parametrize(("seed", "settings"), [(0, {}), (1, {"glass_eels_km2": 1e5, "blocked_mortality": 0.6})])
def test_every_eel_is_accounted_for_in_every_basin_and_year(seed, settings):
    reaches, obstacles = branching(seed)
    obstacles.loc[3, "year_built"] = 2012
    obstacles.loc[4, "year_removed"] = 2015
    world = World(Study(reaches, obstacles), settings | {"years": [2010, 2020]}, seed=seed)
    for _, basin in world.escapement("basin").groupby("basin_id"):
        deaths = basin.blocked_deaths + basin.natural_deaths + basin.crowding_deaths
        expected = (basin.eels - basin.produced).shift() + basin.glass_eels - deaths
        np.testing.assert_allclose(basin.eels[1:], expected[1:], rtol=1e-10)
        np.testing.assert_allclose(basin.produced, basin.escaped + basin.turbine_deaths)
    last = world.escapement().iloc[-1]
    assert (last.drop(["year", "unit"]) > 0).all()
    totals = [world.stock().eels.iloc[-1], world.reaches().eels.sum(), world.ages().eels.sum()]
    np.testing.assert_allclose(totals, last.eels)


def test_without_crowding_or_obstacles_the_stock_is_a_life_table():
    world = World(Study(branching(0)[0]), UNCROWDED)
    glass_eels = world.escapement().glass_eels.iloc[-1]
    assert glass_eels == pytest.approx(1000 * 40 * 8)
    ages = world.ages().set_index(["sex", "age"]).sort_index()
    silver = 0
    for sex, share, longest, silver_mm, spread in [("female", 0.9, 1000, 650, 50), ("male", 0.1, 550, 380, 20)]:
        alive = glass_eels * share
        for age in range(AGES):
            young_mm = 1000 - 900 * (1 - 60 / 1000) ** min(age, SEX_AGE)
            length = longest - (longest - young_mm) * (1 - 60 / longest) ** max(age - SEX_AGE, 0)
            alive *= np.exp(-0.14 * 300 / length)
            if age >= SEX_AGE:
                assert ages.loc[(sex, age), ["eels", "length_mm"]].tolist() == pytest.approx([alive, length])
                leaving = alive if age == AGES - 1 else alive / (1 + np.exp((silver_mm - length) / spread))
                silver += leaving
                alive -= leaving
    assert world.escapement().escaped.iloc[-1] == pytest.approx(silver)


def test_the_stock_follows_a_steady_fall_of_glass_eels_at_the_same_rate():
    world = World(Study(channel(3, 5)), UNCROWDED | {"recruitment_trend": -0.07, "years": [2010, 2020]})
    np.testing.assert_allclose(world.trend().yearly_change, -0.07)


def test_a_sudden_fall_of_glass_eels_reaches_the_stock_one_age_a_year():
    index = {2010: 1, 2011: 0.2}
    world = World(Study(channel(3, 5)), UNCROWDED | {"recruitment_index": index, "years": [2010, 2020]})
    younger = world.ages(2010).groupby("age").eels.sum().cumsum().to_numpy()
    stock = world.stock().query("unit == 'all'").eels.to_numpy()
    np.testing.assert_allclose(stock[1:], stock[0] - 0.8 * younger[:10])


def test_one_step_up_a_channel_is_exponential_and_cut_off_at_the_source():
    eels = World(Study(channel(50, 2.0)), ONE_STEP).reaches().eels
    km = 2.0 * np.arange(50)
    np.testing.assert_allclose(eels[::-1].cumsum()[::-1] / eels.sum(), np.exp(-km / 15) * (1 - km / 100))


def test_tireless_eels_spread_evenly_over_the_habitat():
    widths = np.array([80.0, 40, 10, 3])
    density = World(Study(channel(4, 3.0, widths)), ONE_STEP | {"upstream_step_km": 1e12}).reaches().density_100m2
    np.testing.assert_allclose(density / density[3], [8**-0.5, 4**-0.5, 1, 1])


@pytest.mark.parametrize(
    ("weir", "passing"),
    [
        ({"passability": 0.3}, 0.3),
        ({"height_m": 6}, 0.5 ** (100 / 150) ** 0.5),
        ({"height_m": 1e6, "fish_pass": True}, 0.7),
    ],
)
def test_a_weir_lets_its_share_up_and_kills_a_share_of_the_rest(weir, passing):
    obstacles = pd.DataFrame([{"obstacle_id": "W", "reach_id": 0, "position": 1.0} | weir])
    world = World(Study(channel(2, 10.0), obstacles), ONE_STEP)
    arriving = np.exp(-10 / 15) / 2
    lost = 0.1 * arriving * (1 - passing)
    below, above = world.reaches().eels
    assert above / (below + above) == pytest.approx(arriving * passing / (1 - lost), rel=1e-3)
    assert world.gain("W") == pytest.approx(world.escapement().escaped.iloc[-1] * lost / (1 - lost), rel=1e-3)


def test_turbines_kill_by_length_one_after_another():
    turbines = pd.DataFrame({"reach_id": 0, "position": [0.0, 0.0], "passability": 1.0, "turbine": True})
    world = World(Study(channel(2, 1000.0), turbines), ONE_STEP | {"upstream_step_km": 1e12})
    ages = world.ages()
    escaped = ages.eels * ages.silvering_rate * (1 - 0.5 * 0.19 * ages.length_mm / 700) ** 2
    assert world.escapement().escaped.iloc[-1] == pytest.approx(escaped.sum(), rel=1e-5)


def test_in_one_pond_crowding_settles_where_its_equations_say():
    world = World(Study(channel(1, 1.0)), PLAIN | {"glass_eels_km2": 10, "natural_mortality": 0, "years": [2000, 2020]})
    ages = world.ages()
    crowd_survival = ages.eels[0] / 1000
    crowding = (1 / crowd_survival - 1) / 0.1
    room = (ages.eels * (ages.length_mm / 300) ** 2).sum() / crowd_survival
    assert crowding > 1
    assert crowding == pytest.approx(room / (10_000 * 12 / 100), rel=1e-4)
    sexes = ages[ages.age == SEX_AGE].eels
    assert sexes.iloc[0] / sexes.sum() == pytest.approx(0.9 / (1 + crowding), rel=1e-4)


def test_a_years_steps_match_eels_that_walk_one_by_one():
    """On a channel with a weir at 20 km. The walkers know nothing of reaches."""
    weir = pd.DataFrame({"reach_id": [100], "position": 0.0, "passability": 0.4})
    network = Study(channel(200, 0.2), weir).network
    settings = WorldSettings.parse(PLAIN, "")
    rng = np.random.default_rng(0)
    rivers = draw_rivers(network, settings, rng)
    foot_km = network.pieces.sea_distance_km
    start = ((foot_km > 13.9) & (foot_km < 17.9)) / 20
    moved, _ = Movement(rivers, Life(settings), settings).year(start[None], 3, np.ones(len(start)), np.zeros(1))

    count = 200_000
    km = rng.uniform(14, 18, count)
    for _ in range(2):
        leaves = rng.random(count) < 1 - np.exp(-1.5 * 2 * np.exp(-1))
        goes_up = rng.random(count) < 0.8 * 100 / 120
        up = km + np.minimum(rng.exponential(15, count), rng.random(count) * (40 - km))
        fails = (km < 20) & (up > 20) & (rng.random(count) > 0.4)
        fallen = np.where(rng.random(count) < 0.1, np.inf, 20 - rng.exponential(2, count))
        down = km - rng.exponential(2, count)
        with np.errstate(invalid="ignore"):
            km = np.where(leaves, np.where(goes_up, np.where(fails, fallen, up), down), km)
        km = np.where(np.isfinite(km), km, np.nan)
    edges = np.array([-99, 10, 14, 18, 20, 25, 30, 41]) - 1e-6
    walked = np.histogram(km[np.isfinite(km)], edges)[0] / count
    np.testing.assert_allclose(np.histogram(foot_km, edges, weights=moved[0])[0], walked, atol=0.003)


@pytest.mark.long
def test_eels_are_fewer_and_older_inland_however_the_reaches_are_cut():
    crowded = PLAIN | {"glass_eels_km2": 1000}
    coarse, fine = (World(Study(channel(n, 120 / n)), crowded).reaches() for n in (60, 240))
    thirds = [table.eels.to_numpy().reshape(3, -1).sum(axis=1) for table in (coarse, fine)]
    np.testing.assert_allclose(*thirds, rtol=0.05)
    assert (np.diff(thirds[0]) < 0).all()
    assert coarse.mean_age[::10].is_monotonic_increasing


@pytest.fixture(scope="module")
def crowded():
    reaches, obstacles = branching(2, weirs=6)
    settings = STEADY | {"years": [2010, 2020], "glass_eels_km2": 200, "half_passed_m": 2}
    return reaches, obstacles, settings, World(Study(reaches, obstacles), settings)


@pytest.mark.long
def test_a_gain_is_what_a_world_without_those_obstacles_comes_to(crowded):
    reaches, obstacles, settings, world = crowded
    gone = obstacles.obstacle_id.isin(["W0", "W1", "W5"])
    opened = World(Study(reaches, obstacles.assign(year_removed=np.where(gone, 1900, np.nan))), settings)
    change = opened.escapement().escaped.iloc[-1] - world.escapement().escaped.iloc[-1]
    assert change > 10
    assert world.gain(obstacles[gone]) == pytest.approx(change, rel=0.01)
    assert opened.gain(obstacles[gone]) == world.gain([]) == 0


def test_the_best_set_is_that_of_an_exhaustive_search(crowded):
    _, obstacles, _, world = crowded
    assert set(world.best(2)) == set(max(combinations(obstacles.obstacle_id, 2), key=world.gain))
    worth = world.obstacles(None).set_index("obstacle_id").worth
    assert worth.to_dict() == {name: world.gain(name) for name in obstacles.obstacle_id}
    assert world.obstacles(2).worth.count() == 2


@pytest.mark.long
def test_catches_are_what_density_and_the_chance_of_capture_lead_to():
    visits = 1500
    plan = pd.DataFrame({"reach_id": np.repeat([0, 1, 1], visits), "year": 2020, "area_m2": 500.0, "count": 0})
    plan = plan.assign(protocol=np.repeat(["complete", "complete", "points"], visits), operation_id=plan.index)
    plan = plan.assign(site_id=plan.index)
    settings = ONE_STEP | {"glass_eels_km2": 50, "site_sd": 0.3, "visit_sd": 0.2, "partial_catchability": 0.5}
    world = World(Study(channel(2, 5.0, [40.0, 4.0]), surveys=plan), settings)
    study = world.study(lengths=True)
    ages = world.ages()
    shares = ages.eels / ages.eels.sum()
    in_a_brook = 0.55 / (1 + np.exp((100 - ages.length_mm) / 25))
    present = world.reaches().density_100m2 * 5
    by_kind = study.surveys.groupby(["reach_id", "protocol"])
    for reach, chance in [(0, in_a_brook * 8**-0.3), (1, in_a_brook)]:
        caught = by_kind.get_group((reach, "complete"))[["pass_1", "pass_2"]].mean().to_numpy()
        expected = np.array([shares @ chance, shares @ (chance * (1 - chance))])
        np.testing.assert_allclose(caught, present[reach] * expected, rtol=0.06)
        truth = world.stock("reach_id").iloc[reach]
        assert truth.catchable / truth.eels == pytest.approx(expected.sum())
    points = by_kind.get_group((1, "points"))
    assert points["count"].mean() == pytest.approx(present[1] * 0.5 * shares @ in_a_brook, rel=0.06)
    lengths = study.lengths[study.lengths.operation_id.isin(points.operation_id)].length_mm
    assert len(lengths) == points["count"].sum()
    assert lengths.mean() == pytest.approx(np.average(ages.length_mm, weights=shares * in_a_brook), rel=0.02)
