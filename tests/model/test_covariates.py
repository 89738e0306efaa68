"""Terrain, a recruitment index, catchability by width, and any column of the obstacles."""

import numpy as np
import pandas as pd
import pytest

import tabasco
from tabasco import InputError, Management, Study
from tests.studies import coast, estimates, failed_checks, fished, known

FROZEN = {"preset": "2026"}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_recovers(fit, name, truth, within):
    found = estimates(fit).loc[name]
    assert abs(found.estimate - truth) < 3 * found.se < within, found


def test_altitude_is_used_unasked_with_its_curve_and_its_gaps_are_filled(rng):
    reaches, _ = coast(basins=4, units="A")
    altitude = pd.Series(rng.uniform(0, 30, len(reaches)) ** 2, reaches.reach_id)
    hump = np.exp(-(((np.sqrt(altitude) - 12) / 10) ** 2))
    truth = known(reaches)
    surveys = fished(truth, rng, rng.choice(reaches.reach_id, 150), factor=lambda s: s.reach_id.map(hump))
    reaches = reaches.assign(altitude_m=altitude.to_numpy(), slope_permille=np.nan)
    reaches.loc[[0, 5, 6, 7], "altitude_m"] = np.nan, -9999, np.nan, -2
    fit = Study(reaches, surveys=surveys).fit()
    straight = Study(reaches, surveys=surveys, model={"habitat_curves": False}).fit()
    errors = [np.log(each.reaches().eels / truth.reaches().eels / hump.to_numpy()) for each in (fit, straight)]
    assert errors[0].abs().median() < 0.5 * errors[1].abs().median()
    assert fit.summary()["model"]["habitat"] == ["log(catchment_km2)", "sqrt(altitude_m)"]
    assert any(each.startswith("altitude_m is missing") and "1.2% of" in each for each in fit.warnings)


def test_catchability_falls_with_width_as_the_sites_fished_both_ways_show(rng):
    reaches, _ = coast(basins=4, units="A")
    width, site = reaches.set_index("reach_id").width_m, rng.gamma(2, 0.5, 60)

    def factor(surveys):
        by_points = 0.5 * (surveys.reach_id.map(width) / 8) ** -0.6
        return site[surveys.site_id] * np.where(surveys.index % 2, by_points, 1)

    surveys = fished(known(reaches), rng, rng.choice(reaches.reach_id, 60), [2020] * 4, factor)
    surveys["protocol"] = np.where(surveys.index % 2, "points", "complete")
    assert_recovers(Study(reaches, surveys=surveys).fit(), "catchability_width[points]", -0.6, 0.4)
    given = Study(reaches, surveys=surveys, parameters={"catchability[points]": 0.5}).fit()
    assert "catchability_width[points]" not in estimates(given).index


def test_a_recruitment_index_explains_the_years_and_fills_those_with_no_survey(rng, tmp_path):
    years, (reaches, _) = range(2005, 2021), coast(units="A")
    index = pd.Series(np.exp(rng.normal(0, 0.7, 21)), range(2000, 2021))
    level = index.shift(2) ** 0.8
    truth = known(reaches, years=years)
    surveys = fished(truth, rng, rng.choice(reaches.reach_id, 20), years, lambda s: s.year.map(level))
    table = pd.DataFrame({"year": index.index, "index": index.to_numpy()})
    pd.concat([table.assign(area="here"), table.assign(area="there", index=1)]).to_csv(
        tmp_path / "index.csv", index=False
    )

    def fit(given, **keys):
        model = {"recruitment_index": given, "recruitment_lags": 2} | keys
        return Study(reaches, surveys=surveys[surveys.year != 2012], model=model).fit()

    found = fit({"source": tmp_path / "index.csv", "area": "here"})
    assert_recovers(found, "index_exponent", 0.8, 0.3)
    unsurveyed = found.stock().query("year == 2012").eels.iloc[-1]
    assert unsurveyed == pytest.approx(level[2012] * truth.stock().eels.iloc[-1], rel=0.25)
    assert not failed_checks(found)
    found.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(tabasco.load(tmp_path / "fit").stock(), found.stock())
    for given, keys, message in [
        (tmp_path / "index.csv", {}, "say which area"),
        (index.loc[2004:], {}, "no value for 2003"),
        (table.assign(index=np.log(index.to_numpy())), {}, "not its logarithm"),
        (index, {"recruitment": "free"}, "can add nothing"),
    ]:
        with pytest.raises(InputError, match=message):
            fit(given, **keys)


def test_passability_may_follow_any_column_and_the_place_in_the_network(rng):
    reaches, obstacles = coast(basins=8, units="A", barriers=90)
    obstacles = obstacles.assign(score=rng.integers(0, 5, 90), owner=rng.choice(["mill", "state"], 90, p=[0.7, 0.3]))
    catchment = obstacles.reach_id.map(reaches.set_index("reach_id").catchment_km2)
    logit = 2 - 0.8 * obstacles.score + 1.5 * (obstacles.owner == "state") + 0.7 * np.log(catchment / 100)
    truth = known(reaches, obstacles.assign(passability=1 / (1 + np.exp(-logit))))
    surveys = fished(truth, rng, rng.choice(reaches.reach_id, 900), size=20)
    by = ["score", "owner", "log(catchment_km2)", "sea_distance_km", "obstacles_downstream"]
    model = FROZEN | {"passability_by": by, "branch_effects": 0}
    fit = Study(reaches, obstacles, surveys, model=model).fit()
    for name, value in {"score": -0.8, "owner=state": 1.5, "log(catchment_km2)": 0.7, "sea_distance_km": 0}.items():
        assert_recovers(fit, f"passability_effect[{name}]", value, 0.7)
    built = Management(fit, draws=0).scenario(build={"reach_id": 3}).fit.obstacles().passability
    np.testing.assert_allclose(built[:90], fit.obstacles().passability)
    with pytest.raises(InputError, match="Did you mean 'score'"):
        Study(reaches, obstacles, surveys, model={"passability_by": "scroe"}).fit()


def test_with_only_large_dams_passability_is_fitted_at_their_own_height(rng):
    reaches, obstacles = coast(basins=8, units="A", barriers=60)
    obstacles["height_m"] = rng.uniform(8, 60, 60)
    truth = known(reaches, obstacles, passability=0.95, passability_height=-1.0)
    fit = Study(reaches, obstacles, fished(truth, rng, rng.choice(reaches.reach_id, 400))).fit()
    assert abs(fit.correlation().loc["passability_typical", "passability_height"]) < 0.6
    low_fall = estimates(fit).loc["passability"]
    assert low_fall.lower < 0.95 < low_fall.upper
    np.testing.assert_allclose(fit.obstacles().passability, truth.obstacles().passability, atol=0.12)
