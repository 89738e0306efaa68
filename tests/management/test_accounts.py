"""Worked by hand on the example, from the eels and the blocked eels of its independent calculation."""

import numpy as np
import pandas as pd
import pytest

from tabasco import InputError, Management, Study

RATES = {
    "silver_weight_kg": 0.4,
    "turbine_share": 0.5,
    "turbine_mortality": 0.2,
    "turbine_mortality[kaplan]": 0.4,
    "silver_fishing[North]": 0.25,
}
PLANTS = pd.DataFrame({"id": ["B", "mill"], "type": ["kaplan", "wheel"], "reach_id": [2, 3], "position": [1, 0.0]})


@pytest.fixture(scope="module")
def fit(example):
    return Study.from_file(example / "study.toml").simulate()


@pytest.fixture(scope="module")
def eels(example):
    return pd.read_csv(example / "expected_eels.csv", index_col="reach_id")


def test_deaths_and_escapement_are_those_worked_by_hand(fit, eels, example):
    management = Management(fit, RATES, plants=PLANTS, year=2000, draws=0)
    silver, blocked = 0.05 * eels.constant, pd.read_csv(example / "expected_blocked.csv").blocked
    at_b, at_mill = 0.2 * silver[[4, 5, 6]].sum(), 0.1 * silver[[3, 7]].sum()
    obstacles = management.obstacles().set_index("obstacle_id")
    np.testing.assert_allclose(obstacles.blocked_deaths, 0.05 * blocked, rtol=1e-9)
    assert (obstacles.turbine_deaths[["A", "B"]].tolist(), obstacles.turbine_deaths[["C", "D"]].sum()) == (
        pytest.approx([0, at_b]),
        pytest.approx(at_mill),
    )
    survival = [0.75, 0.75, 0.675, 0.6, 0.6, 0.6, 0.675, 1]
    np.testing.assert_allclose(management.reaches()[["silver_eels", "survival_to_sea"]].T, [silver, survival])

    table = management.escapement().set_index(["year", "unit"])
    north, escaped = table.loc[2000, "North"], 0.75 * (silver[:7].sum() - at_b - at_mill)
    assert [north.escaped, north.bcurrent_kg] == pytest.approx([escaped, 0.4 * escaped])
    assert north.bbest_kg == pytest.approx(0.4 * 0.05 * 1000 * np.exp(5))
    assert [north.sum_f, north.sum_a] == pytest.approx([-np.log(0.75), np.log(north.bbest_kg / north.bcurrent_kg)])
    assert north.sum_h + north.sum_f == pytest.approx(north.sum_a)
    assert table.escaped[2001, "all"] == pytest.approx((escaped + silver[8]) * np.exp(-0.5))
    assert table.share_of_b0.isna().all()
    assert management.passing(2).silver_eels[0] == pytest.approx(silver[[2, 4, 5, 6]].sum() - at_b)


def test_blocked_eels_that_survive_turn_silver_below_their_obstacle(fit, eels, example):
    management = Management(fit, {"blocked_mortality": 0.3}, year=2000, draws=0)
    blocked = pd.read_csv(example / "expected_blocked.csv").blocked
    np.testing.assert_allclose(management.obstacles().blocked_deaths, 0.05 * 0.3 * blocked)
    waiting = np.array([blocked[2:].sum() * 0, blocked[:2].sum(), blocked[2:].sum(), 0, 0, 0, 0, 0])
    np.testing.assert_allclose(management.reaches().silver_eels, 0.05 * (eels.constant + 0.7 * waiting))


@pytest.mark.parametrize("engine", ["gaussian", "mirror", "markov"])
def test_silver_eels_produced_escape_or_die(example, engine):
    walk = {"steps": 9, "upstream_probability": 0.6, "stay_intercept": 0}
    fit = Study.from_file(example / "study.toml", model={"engine": engine}, parameters=walk).simulate()
    rates = RATES | {"blocked_mortality": 0.6, "glass_fishing": 0.2, "yellow_fishing": 0.5}
    table = Management(fit, rates, plants=PLANTS, draws=0).escapement("basin")
    np.testing.assert_allclose(table.produced, table.escaped + table.turbine_deaths + table.fished)
    np.testing.assert_allclose(table.bbest_kg, 0.4 * (table.produced + table.blocked_deaths) / (0.8 * 0.5))
    opened = (
        Management(fit, rates, plants=PLANTS, draws=0).scenario(remove=["A", "B", "C", "D", "mill"]).change("basin")
    )
    unfished = opened.query("quantity == 'silver eels, kg'").after.to_numpy()[:2] / [0.75 * 0.4, 0.4]
    np.testing.assert_allclose(table.query("year == 2001").bbest_kg[:2], unfished)
    assert table.turbine_deaths.iloc[-1] > 0 < table.blocked_deaths.iloc[-1]
    if engine != "gaussian":  # the surveys saw the survivors
        assert table.produced.iloc[-1] == pytest.approx(0.05 * fit.stock().eels.iloc[-1])


def test_with_no_obstacle_every_silver_eel_escapes(example):
    parameters = {"sigma_km": 60, "log_recruitment[2000]": 5, "unit_effect[South]": 0}
    management = Management(Study(example / "reaches.csv", parameters=parameters).simulate(), draws=3)
    total = management.escapement().iloc[-1]
    assert [total.escaped, total.sum_a] == pytest.approx([0.05 * 1060 * np.exp(5), 0])
    assert management.obstacles().empty
    assert any("Bbest lacks" in warning for warning in management.warnings)


def test_b0_is_given_or_taken_from_a_period_and_ranges_reach_the_interval(fit):
    rate = {"value": 0.05, "range": [0.03, 0.07], "source": "a local study"}
    rates = {"silver_weight_kg": 1, "silvering_rate": rate}
    given = Management(fit, rates | {"b0_kg[North]": 15_000, "b0_kg[South]": 1000}, draws=600)
    total = given.escapement(years=[2000]).iloc[-1]
    assert (total.b0_kg, total.share_of_b0) == (16_000, pytest.approx(total.escaped / 16_000))
    tail = 0.02 * np.sqrt(0.05)  # of a triangle
    ends = np.array([0.03 + tail, 0.07 - tail]) / 0.05
    np.testing.assert_allclose([total.escaped_lower, total.escaped_upper], total.escaped * ends, rtol=0.04)
    needed = 0.05 * 0.4 / total.share_of_b0
    assert total.chance_of_target == pytest.approx(1 - (needed - 0.03) ** 2 / 0.0008, abs=0.06)
    assert given.assumptions.set_index("name").loc["silvering_rate"].tolist() == [0.05, 0.03, 0.07, "a local study"]

    period = Management(fit, rates | {"b0_years": [2000, 2000]}, draws=0)
    table = period.escapement().query("unit == 'South'")
    assert table.share_of_b0.tolist() == pytest.approx([1, np.exp(-0.5)])
    assert any("B0 is too low" in warning for warning in period.warnings)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"silvering_rate": 5}, "silvering_rate: 5 is not a share"),
        ({"turbine_share": {"value": 0.5, "range": [-0.1, 0.6]}}, "-0.1 is not a share"),
        ({"turbine_share": {"value": 0.9, "range": [0.1, 0.6]}}, "must lie in its range"),
        ({"turbine_mortality[Z]": 0.1}, "there is no obstacle, plant or type 'Z'"),
        ({"silver_fishing[Nord]": 0.1}, "Did you mean 'North'"),
        ({"silvering": 0.1}, "Did you mean 'silvering_rate'"),
        ({"b0_years": [1960, 1979]}, "two of the model's years"),
    ],
)
def test_a_wrong_assumption_is_named(fit, rates, message):
    with pytest.raises(InputError, match=message):
        Management(fit, rates)


def test_the_national_plants_are_placed_or_accounted_for(shared):
    fit = Study.from_file(shared / "studies" / "france-2016.toml").fit()
    plants = {"source": shared / "data" / "samples" / "hydropower.csv", "max_snap_m": 2000}
    management = Management(fit, {"turbine_mortality[HROR]": 0.1}, plants=plants, draws=0)
    obstacles, total = management.obstacles(), management.escapement(years=[2009]).iloc[-1]
    assert len(obstacles) + len(management.excluded) == 153 < 2 * len(obstacles)
    assert total.produced == pytest.approx(0.05 * fit.stock().eels.iloc[-1])
    assert 0 < obstacles.turbine_deaths.sum() == pytest.approx(total.produced - total.escaped)
