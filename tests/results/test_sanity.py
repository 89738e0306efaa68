import numpy as np
import pandas as pd
import pytest

from tabasco import Study
from tests.studies import PUBLISHED, TRUTH, failed_checks, random_rivers, surveyed

PRESETS = [PUBLISHED, {"engine": "gaussian"}]


@pytest.fixture(scope="module")
def tables():
    return surveyed(sites=300)


def failures(*tables, model=PUBLISHED, **parameters):
    return failed_checks(Study(*tables, model=model, parameters=parameters).fit())


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_study_raises_nothing(seed):
    assert failures(*surveyed(seed=seed, sites=300)) == {}


@pytest.mark.parametrize("model", PRESETS)
def test_no_obstacle_below_any_survey(tables, model):
    reaches, _, surveys = tables
    source = reaches.reach_id[~reaches.reach_id.isin(reaches.downstream_id)].iloc[0]
    found = failures(reaches, pd.DataFrame({"reach_id": [source], "position": 1.0}), surveys, model=model)
    assert found["flat directions"].startswith("passability has no effect on any survey")


@pytest.mark.parametrize("model", PRESETS)
def test_no_confluence(model):
    river = pd.DataFrame({"reach_id": range(60), "downstream_id": pd.array([None, *range(59)], "Int64")})
    river = river.assign(length_km=2, width_m=np.linspace(9, 3, 60), catchment_km2=300)
    truth = {name: value for name, value in TRUTH.items() if "unit" not in name}
    surveys = Study(river, model=PUBLISHED, parameters=truth).simulate().simulate_surveys(0, sites=80)
    found = failures(river, None, surveys, model=model)["flat directions"]
    assert found == "confluence_exponent has no effect on any survey, and is not determined."


@pytest.mark.parametrize("model", PRESETS)
def test_a_unit_surveyed_only_in_a_year_of_its_own(tables, model):
    surveys = tables[2][(tables[2].reach_id % 2 == 1) == (tables[2].year == 2001)]
    found = failures(*tables[:2], surveys, model=model | {"reference_unit": "A"})["flat directions"]
    assert found.startswith("log_recruitment[2001], unit_effect[B] cannot be told apart")


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_scale_of_a_covariate_neither_hides_a_flat_direction_nor_makes_one(tables, scale):
    reaches = tables[0].assign(feet=scale * tables[0].altitude)
    assert failures(reaches, *tables[1:], model=PUBLISHED | {"habitat": ["feet"]}) == {}
    found = failures(reaches, *tables[1:], model=PUBLISHED | {"habitat": ["feet", "altitude"]})
    assert found["flat directions"].startswith("habitat[feet], habitat[altitude] cannot be told apart")


def test_each_other_fault_fails_its_own_check(tables):
    reaches, obstacles, surveys = tables
    noise = np.random.default_rng(0).normal(0, 8, len(reaches))
    twins = PUBLISHED | {"habitat": ["twin", "altitude"]}
    assert "habitat[twin] with habitat[altitude]" in failures(
        reaches.assign(twin=reaches.altitude + noise), obstacles, surveys, model=twins
    ).get("correlations", "")
    empty = surveys.assign(count=surveys["count"] * (surveys.year == 2000))
    assert failures(reaches, obstacles, empty)["no eels"] == "No eel was caught in 2001."
    brooks = surveys[surveys.reach_id.isin(reaches.reach_id[reaches.catchment_km2 < 60])]
    assert "unsurveyed rivers" in failures(reaches, obstacles, brooks)
    assert "predicted against caught" in failures(*tables, observation_sd=1.6)
    assert "sigma_km is not" in failures(*tables, sigma_km={"start": 20, "bounds": [10, 40]})["bounds"]

    alike = Study(*random_rivers(1), model=PUBLISHED, parameters=TRUTH | {"site_sd": 0.7}).simulate()
    revisited = alike.simulate_surveys(0, sites=200, visits=4)
    assert "repeat visits" in failures(reaches, obstacles, revisited)
    assert "repeat visits" not in failures(reaches, obstacles, revisited, model=PUBLISHED | {"intervals": "clustered"})
