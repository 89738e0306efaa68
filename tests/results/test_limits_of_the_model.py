"""Studies that break the model's assumptions fail a check that says so, and sound ones do not."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import tabasco
from tabasco import Management, Study
from tabasco.common.protocols import is_complete, may_be_complete
from tests.studies import PUBLISHED, coast, failed_checks, fished, known

FROZEN = {"preset": "2026"}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    "name",
    [
        "Complète",
        "Pêche complète à un ou plusieurs passages",
        "three-pass",
        "full_survey",
        "De Lury",
        "3-pass depletion",
        "3 passages",
    ],
)
def test_these_protocols_are_complete(name):
    assert is_complete(name)


@pytest.mark.parametrize(
    "name",
    [
        *("incomplete", "non complète", "Pêche partielle par points", "semi-quantitative", "EPA", "unknown"),
        *("Inventaire par sondage", "DEPLETION SAMPLE (PART WIDTH)", "inventaires partiels", "qualitative inventory"),
    ],
)
def test_these_protocols_are_not(name):
    assert not may_be_complete(name)


@pytest.mark.parametrize(
    ("first", "second", "keys", "reference", "is_doubted"),
    [
        ("Pêche complète", "Inventaire par sondage", {}, "Pêche complète", False),
        ("Pêche complète", "Inventaire", {}, "Pêche complète", True),
        ("Inventaire", "points", {}, "Inventaire", True),
        ("depletion", "three-pass", {}, "three-pass", True),
        ("complète", "points", {"model": {"efficiency": 0.25}}, "points", True),
        ("complète", "points", {"parameters": {"catchability[complète]": 4}}, "points", True),
    ],
)
def test_a_reference_protocol_that_is_a_guess_is_said_to_be(rng, first, second, keys, reference, is_doubted):
    reaches, _ = coast(units="A")
    surveys = fished(known(reaches), rng, rng.choice(reaches.reach_id, 40))
    keys = keys | {"model": FROZEN | keys.get("model", {})}
    fit = Study(reaches, surveys=surveys.assign(protocol=np.where(surveys.site_id < 15, first, second)), **keys).fit()
    assert fit.summary()["model"]["reference_protocol"] == reference.lower()
    assert ("reference protocol" in failed_checks(fit)) == is_doubted


@pytest.mark.long
def test_the_reference_protocol_is_recognised_or_else_warned_of(rng):
    reaches, _ = coast(basins=4, units="A")
    truth = known(reaches)
    surveys = fished(truth, rng, rng.choice(reaches.reach_id, 90), factor=lambda s: np.where(s.site_id < 35, 1, 0.25))

    def fit(complete, **model):
        return Study(
            reaches, surveys=surveys.assign(protocol=np.where(surveys.site_id < 35, complete, "points")), model=model
        ).fit()

    plain = fit("complete")
    assert plain.stock().eels.iloc[-1] == pytest.approx(truth.stock().eels.iloc[-1], rel=0.2)
    spelt = (
        fit("Complète"),
        fit(np.where(surveys.site_id % 2, "complète", "complete")),
        fit("A", reference_protocol="A"),
    )
    for other in spelt:
        pd.testing.assert_frame_equal(other.stock(), plain.stock(), rtol=1e-5)
        assert "reference protocol" not in failed_checks(other)
    assert spelt[0].predict(surveys).expected_count.notna().all()
    assert "'points' is taken as the reference protocol" in failed_checks(fit("A"))["reference protocol"]
    kept = Study(reaches, surveys={"source": spelt[0].surveys(), "protocols": "complete"}).surveys
    assert len(kept) == 35


def test_a_partial_protocol_covers_large_rivers_only_if_it_is_calibrated_there(rng):
    reaches, _ = coast(basins=4, units="A")
    brooks, large = (reaches.reach_id[rows] for rows in (reaches.catchment_km2 < 60, reaches.catchment_km2 > 200))
    sites = [*rng.choice(brooks, 60), *rng.choice(large, 45)]
    surveys = fished(known(reaches), rng, sites, factor=lambda s: np.where(s.site_id.between(60, 94), 0.5, 1))
    surveys["protocol"] = np.where(surveys.site_id.between(60, 94), "points", "complete")
    both = {"unsurveyed rivers", "protocols"}
    assert both <= failed_checks(Study(reaches, surveys=surveys[:95]).fit()).keys()
    assert not both & failed_checks(Study(reaches, surveys=surveys).fit()).keys()
    stated = Study(reaches, surveys=surveys[:95], parameters={"catchability[points]": 0.5}).fit()
    assert not both & failed_checks(stated).keys()


@pytest.mark.parametrize(("rates", "fails"), [((0.9, 1.05), True), ((0.95, 0.95), False)])
def test_units_with_trends_of_their_own_fail_a_check(rng, rates, fails):
    years, (reaches, _) = range(2008, 2021), coast(basins=4)

    def trend(surveys):
        return np.where(surveys.reach_id // 1000 % 2, rates[1], rates[0]) ** (surveys.year - 2014)

    surveys = fished(known(reaches, years=years), rng, rng.choice(reaches.reach_id, 120), years, trend)
    fit = Study(reaches, surveys=surveys.groupby("site_id").sample(4, random_state=0), model=FROZEN).fit()
    finding = failed_checks(fit).get("unit trends", "")
    assert ("A have a lower trend" in finding and "B have a higher trend" in finding) == fails == bool(finding)
    assert any("share one series" in warning for warning in Management(fit, draws=0).warnings) == fails


@pytest.mark.parametrize(("years", "sites"), [(4, 60), (12, 8)])
@pytest.mark.parametrize("noise", [0.4, 0])
def test_good_and_bad_years_about_a_trend_fail_a_check(rng, years, sites, noise):
    years, (reaches, _) = range(2021 - years, 2021), coast(units="A")
    levels = pd.Series(np.exp(noise * (-1.0) ** np.array(years)), years)
    surveys = fished(
        known(reaches, years=years), rng, rng.choice(reaches.reach_id, sites), years, lambda s: s.year.map(levels)
    )
    assert ("yearly variation" in failed_checks(Study(reaches, surveys=surveys, model=FROZEN).fit())) == bool(noise)


def test_a_walk_that_is_smoothed_away_fails_a_check(rng):
    years, (reaches, _) = range(2006, 2021), coast(units="A")
    levels, site = pd.Series(np.exp(np.cumsum(rng.normal(0, 0.15, 15))), years), rng.gamma(2, 0.5, 100)
    sites = rng.choice(reaches.reach_id, 100)
    surveys = fished(known(reaches, years=years), rng, sites, years, lambda s: s.year.map(levels) * site[s.site_id])
    assert "yearly variation" in failed_checks(Study(reaches, surveys=surveys, model=FROZEN).fit())


def test_basins_and_units_that_nobody_surveyed_fail_a_check(rng):
    reaches, _ = coast(basins=3, units="AAC")
    truth = known(reaches)
    reaches.loc[reaches.reach_id.between(1010, 1999), "unit"] = "Inland"
    surveys = fished(truth, rng, rng.choice(reaches.reach_id[reaches.unit == "A"], 60))
    fit = Study(reaches, surveys=surveys, model=FROZEN).fit()
    assert failed_checks(fit)["no eels"].startswith("No survey lies in the unit C, Inland,")
    assert failed_checks(fit)["unsurveyed basins"].startswith("No survey lies in 1 of the 3 basins (2000)")
    assert any("Inland has no river mouth" in warning for warning in Management(fit, draws=0).warnings)


@pytest.mark.parametrize("model", [pytest.param(FROZEN, marks=pytest.mark.long), {}])
def test_a_bootstrap_does_not_make_a_year_with_one_site_exact(rng, model):
    reaches, _ = coast(units="A")
    surveys = fished(known(reaches, years=(2020, 2021)), rng, rng.choice(reaches.reach_id, 41), size=1.5)
    surveys.loc[40, "year"] = 2021
    fit = Study(reaches, surveys=surveys, model=model).fit()
    wald, resampled = (np.log(each.stock().eval("upper / lower")) for each in (fit, fit.bootstrap(200)))
    assert (resampled > 0.85 * wald).all()
    assert (resampled < 1.5 * wald).all()


def test_a_prediction_is_undetermined_when_its_catchability_is(rng):
    reaches, _ = coast(units="A")
    surveys = fished(known(reaches, years=(2019, 2020)), rng, rng.choice(reaches.reach_id, 40), (2019, 2020))
    fit = Study(reaches, surveys=surveys.assign(protocol=np.where(surveys.year == 2020, "points", "complete"))).fit()
    new = pd.DataFrame({"year": [2019, 2019, 2020, 2020], "protocol": ["complete", "points"] * 2})
    found = fit.predict(new.assign(operation_id=range(4), reach_id=3, area_m2=500))
    assert found.undetermined.tolist() == [False, True, True, False]


@pytest.mark.long
def test_new_surveys_keep_their_own_coordinate_system(tmp_path):
    tabasco.write_demo(tmp_path)
    surveys = pd.read_csv(tmp_path / "surveys.csv")
    fit = Study(tmp_path / "rivers.gpkg", None, {"source": surveys, "crs": 2154}, model=PUBLISHED).fit()
    points = gpd.GeoDataFrame(
        surveys.drop(columns=["x", "y"]), geometry=gpd.points_from_xy(surveys.x, surveys.y), crs=2154
    )
    degrees = points.to_crs(4326)
    in_columns = pd.DataFrame(degrees.drop(columns="geometry")).assign(lon=degrees.geometry.x, lat=degrees.geometry.y)
    mislabelled = points.set_crs(32631, allow_override=True)
    for new in (surveys, degrees, in_columns, mislabelled):
        np.testing.assert_allclose(fit.predict(new).expected_count, fit.surveys().expected_count)
