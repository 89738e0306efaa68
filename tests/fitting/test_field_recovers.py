"""The default model finds the truth in worlds where years, units and basins differ.

These are a few studies each. benchmarks/field_coverage.py measures the same worlds over many.
"""

import numpy as np
import pandas as pd
import pytest

from tabasco import Management, Study
from tests import worlds
from tests.studies import coast, estimates, failed_checks, fished, known, poor_year_and_rich_year


def test_units_that_fall_and_rise_each_get_their_own_trend_and_chance_of_the_target():
    world = worlds.opposite_units(0)
    fit = world.fit()
    trend = fit.trend().set_index("unit")
    np.testing.assert_allclose(trend.yearly_change[["A", "B"]], [-0.1, 0.05], atol=0.02)
    assert worlds.held(trend, world.trends().to_numpy()).all()
    assert (fit.site_trends().z.abs() < 2.5).all()
    assert not failed_checks(fit)
    rates = {"b0_years": [2008, 2009], "silver_weight_kg": 0.3}
    chance = Management(fit, rates, draws=100).escapement(years=2020).set_index("unit").chance_of_target
    assert (chance["A"] < 0.2, chance["B"]) == (True, 1)  # the true shares of B0 are 0.30 and 1.75


@pytest.mark.parametrize(
    "make",
    [
        worlds.noisy_years,
        pytest.param(worlds.few_index_sites, marks=pytest.mark.long),
        pytest.param(worlds.random_walk, marks=pytest.mark.long),
    ],
)
def test_good_and_bad_years_are_followed_and_held(make):
    tables = []
    for seed in range(3):
        world = make(seed)
        table = worlds.stock_beside_truth(world, world.fit()).query("unit == 'all'")
        log_truth = np.log(table.truth)
        error = np.log(table.eels) - log_truth
        tables.append(table.assign(error=error - error.mean(), swing=log_truth - log_truth.mean()))
    table = pd.concat(tables)
    assert table.error.std() < 0.7 * table.swing.std()
    assert table.held.mean() > 0.8


def test_intervals_widen_where_nobody_fished_and_hold_as_often():
    tables = []
    for seed in range(4):
        world = worlds.unsurveyed_basins(seed)
        tables.append(worlds.stock_beside_truth(world, world.fit(), "basin").iloc[:-1])
    table = pd.concat(tables).eval("width = log(upper / lower)")
    surveyed, others = (table[(table.basin_id.astype(int) < 20_000) == wanted] for wanted in (True, False))
    assert min(surveyed.held.mean(), others.held.mean()) > 0.85
    assert others.width.median() > 2.5 * surveyed.width.median()
    assert others.width.median() == pytest.approx(3.92 * 0.7, rel=0.25)
    assert others.eels.sum() == pytest.approx(others.truth.sum(), rel=0.25)  # a stock is a mean, and not a median


def test_a_unit_with_no_survey_has_a_wide_interval_though_the_others_are_alike():
    reaches, _ = coast(basins=3, units="ABC")
    rng = np.random.default_rng(0)
    surveys = fished(known(reaches), rng, rng.choice(reaches.reach_id[reaches.unit != "C"], 80))
    width = np.log(Study(reaches, surveys=surveys).fit().stock().set_index("unit").eval("upper / lower"))
    assert width["C"] > 2 > 5 * width["A"]


@pytest.mark.parametrize("make", [worlds.patchy_rivers, worlds.scarce_eels])
def test_the_field_does_not_swallow_the_obstacles(make):
    passability = estimates(make(0).fit()).loc["passability"]
    assert 0.5 < passability.lower < 0.7 < passability.upper < 0.95


def test_thirty_surveys_in_one_basin_give_a_stock_with_an_interval():
    world = worlds.thirty_surveys(0)
    fit = world.fit()
    total = worlds.stock_beside_truth(world, fit).iloc[-1]
    assert (fit.converged, total.held) == (True, True)
    assert total.upper / total.lower < 2.5


def test_crowding_is_found_where_it_is_and_not_where_it_is_not():
    for bend in (0.6, 0):
        fit = poor_year_and_rich_year(bend).fit()
        assert estimates(fit).estimate["crowding_bend"] == pytest.approx(bend, abs=0.15)
        assert fit.calibration().predicted_over_caught[0] == pytest.approx(1, abs=0.06)
        doubled = Management(fit, draws=0).scenario(recruitment=2)
        assert any("The fit found crowding" in warning for warning in doubled.warnings) == bool(bend)


def test_basins_of_one_unit_may_have_trends_of_their_own():
    rng, (reaches, _), years = np.random.default_rng(0), coast(basins=4, units="A"), range(2008, 2021)
    rates = np.array([0.9, 1.05, 1, 0.95])
    surveys = fished(
        known(reaches, years=years),
        rng,
        rng.choice(reaches.reach_id, 60),
        years,
        lambda s: rates[s.reach_id // 1000] ** (s.year - 2014),
    )
    trend = Study(reaches, surveys=surveys.groupby("site_id").sample(8, random_state=0)).fit().trend("basin")
    np.testing.assert_allclose(trend.yearly_change[:4], rates - 1, atol=0.025)


def test_a_nearly_empty_unit_does_not_blow_up_one_that_has_no_survey():
    rng, (reaches, _) = np.random.default_rng(2), coast(basins=4, units="ABCD")
    truth = known(reaches, **{"unit_effect[B]": -7})
    surveys = fished(truth, rng, rng.choice(reaches.reach_id[reaches.unit != "D"], 45))
    stock = Study(reaches, surveys=surveys).fit().stock()
    assert stock.eels.iloc[-1] == pytest.approx(truth.stock().eels.iloc[-1], rel=0.5)
    assert not stock.eval("eels > upper").any()


def test_doubt_that_density_and_catchability_share_does_not_inflate_the_expected_counts():
    rng, (reaches, _) = np.random.default_rng(0), coast(basins=4)
    surveys = fished(known(reaches), rng, rng.choice(reaches.reach_id, 80))
    in_one_unit = surveys.assign(protocol=np.where(surveys.reach_id // 1000 % 2, "points", "complete"))
    for given, model in ((in_one_unit, {}), (surveys, {"efficiency": 0.5, "efficiency_sd": 0.25})):
        table = Study(reaches, surveys=given, model=model).fit().calibration()
        np.testing.assert_allclose(table.query("by == 'protocol'").predicted_over_caught, 1, atol=0.06)
