"""The stated power beside a closed form, a dense regression, and full refits."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tabasco
from tabasco import InputError, Study
from tabasco.api.design import present_of
from tabasco.model.population import Field
from tabasco.surveying.future import Future
from tabasco.surveying.power import _power
from tabasco.surveying.programme import planned
from tabasco.surveying.refits import drawn_change
from tabasco.surveying.trend import Monitoring, UnitTrend
from tests import plans


@pytest.fixture(scope="module")
def fit():
    return plans.crowded_fit()


@pytest.fixture(scope="module")
def future(fit):
    return Future(present_of(fit))


@pytest.mark.long
def test_a_yearly_panel_has_the_power_of_a_straight_line_through_its_means():
    """With plenty of eels, each ln catch has the variance 1 / size. So the slope has 1 / (size × sites × Σ t²)."""
    reaches, obstacles, surveys = plans.tables()
    surveys = surveys.assign(count=np.random.default_rng(0).negative_binomial(3, 3 / 2003, len(surveys)))
    given = {"nb_size": 3, "nb_size_exponent": 0}
    fit = Study(reaches, obstacles, surveys, model={"local_trends": False}, parameters=given).fit()
    found = tabasco.power(fit, -0.3, 6)
    sites = surveys.merge(reaches).groupby("unit").site_id.nunique().to_numpy()

    def power(years):
        error = (3 * sites * years * (years + 1) * (years + 2) / 12) ** -0.5
        needed = stats.chi2.ppf(0.95, 1) * (1 + (error * years / 2) ** 2)  # the prior on the slope raises the bar
        return stats.ncx2.sf(needed, 1, (np.log(0.7) / 6 / error) ** 2)

    units = found.units[:2]
    assert units.sites.tolist() == units.surveys_a_year.tolist() == sites.tolist()
    np.testing.assert_allclose(units.power, power(6), atol=0.005)
    enough = np.array([power(years) >= 0.8 for years in range(1, 31)])
    assert units.years_needed.tolist() == (enough.argmax(axis=0) + 1).tolist()
    assert tabasco.power(fit, units.detectable_change[1], 6).units.power[1] == pytest.approx(0.8, abs=0.005)


def test_the_error_of_a_trend_is_that_of_a_dense_regression_on_uneven_visits(future):
    """Here the covariance of all the catches is written out, and the trend is predicted from them."""
    present, years = future.present, 5
    surveys = planned(present, years).sample(frac=0.5, random_state=1)
    path = future.path(-0.1, years)
    monitoring = Monitoring(future, surveys, path)
    own = present.unit[present.rows_of(surveys)] == 0
    time, site = (surveys.year - 2020).to_numpy()[own], surveys.site_id.to_numpy()[own]
    centred = np.arange(years + 1) - years / 2
    sd = present.fit.parameters.set_index("name").estimate
    levels = 100 + np.outer(centred, centred) * (2 / years) ** 2
    levels += (sd["recruitment_sd"] ** 2 + sd["unit_walk_sd"] ** 2) * np.minimum.outer(*[range(years + 1)] * 2)
    levels += (sd["year_sd"] ** 2 + sd["unit_year_sd"] ** 2) * np.eye(years + 1)
    local = future.local_rows.toarray() * future.local_sd
    at_sites = local[present.rows_of(surveys)[own]] * centred[time, None]
    of_stock = np.outer(centred, future.local_of_stocks[0] * future.local_sd)
    slope, noise = monitoring._slope[own], 1 / monitoring._weight[own]
    of_sites = pd.Series(monitoring._site_variance[own]).groupby(site).transform("first").to_numpy()
    catches = np.outer(slope, slope) * (levels[np.ix_(time, time)] + at_sites @ at_sites.T)
    catches += np.diag(noise) + of_sites * np.equal.outer(site, site)
    weights = np.polyfit(centred, np.diag(path.slope[0]), 1)[0]
    with_catches = weights @ (levels[:, time] + of_stock @ at_sites.T) * slope
    variance = weights @ (levels + of_stock @ of_stock.T) @ weights - with_catches @ np.linalg.solve(
        catches, with_catches
    )
    assert monitoring.estimates(years).error[0] == pytest.approx(np.sqrt(variance), rel=1e-3)


def test_the_stock_falls_as_stated_although_crowding_damps_it(future):
    present = future.present
    unit = present.unit[present.model.network.pieces.reach]
    shift = future.path(np.log(0.7) / 4, 4).shift[:, -1]
    field = present.population.field
    then = present.population.at(present.x, field._replace(values=field.values + shift[present.unit])).eels(2020)
    np.testing.assert_allclose(np.bincount(unit, then) / future.stocks, 0.7, rtol=0.01)
    assert (shift < np.log(0.7) - 0.05).all()


def test_a_simulated_future_has_exactly_the_stated_trend(future):
    present = future.present
    truth = present.population.at(present.x, Field(present.population.field.values))
    change = drawn_change(future, truth, -0.05, 6, np.random.default_rng(0))
    reach = present.model.network.pieces.reach
    stocks = np.log([np.bincount(present.unit[reach], truth.eels(2020) * np.exp(row[reach])) for row in change])
    np.testing.assert_allclose(np.polyfit(range(7), stocks, 1)[0], -0.05, atol=1e-5)
    assert np.diff(stocks, axis=0).std() > 0.02


@pytest.mark.long
def test_a_design_for_the_trend_narrows_it_as_the_power_then_finds(fit):
    design = tabasco.design(fit, 15, target="trend", units="B", years=8)
    assert (design.sites.unit == "B").all()
    before, after = (tabasco.power(fit, 0, 8, design=each).units for each in (None, design))
    np.testing.assert_allclose(design.units.present_width, 3.92 * before.trend_se, rtol=1e-3)
    np.testing.assert_allclose(design.units.width, 3.92 * after.trend_se, rtol=0.01)
    assert design.units.width[1] < design.units.random_width[1] < design.units.present_width[1]
    np.testing.assert_allclose(after.power, 0.05, atol=0.002)


def test_new_sites_take_turns_and_a_unit_with_none_detects_nothing(fit):
    sites = pd.DataFrame({"reach_id": range(6)})
    found = tabasco.power(fit, -0.5, 5, design=sites, every=3, present=False)
    assert found.units[["sites", "surveys_a_year"]].to_numpy().tolist() == [[6, 2], [0, 0], [6, 2]]
    assert found.units.power[1] == 0 and pd.isna(found.units.years_needed[1])
    assert 0.05 < found.units.power[0] < found.units.present_power[0]
    assert found.warnings[0].startswith("No survey is planned in B")


def test_a_design_that_lists_the_present_sites_adds_nothing_to_them(fit):
    own = plans.tables()[2].query("year == 2020")[["site_id", "reach_id"]]
    found = tabasco.power(fit, -0.3, 6, design=own)
    units = found.units
    assert units.sites.iloc[-1] == units.surveys_a_year.iloc[-1] == 40
    np.testing.assert_allclose(units.power, units.present_power)
    assert any("where eels are scarce" in warning for warning in found.warnings)


@pytest.mark.parametrize("change", [-0.9, 3])
def test_surveys_that_can_catch_nothing_detect_nothing(fit, change):
    sites = pd.DataFrame({"reach_id": [24, 1024], "area_m2": 1e-30})
    units = tabasco.power(fit, change, 5, design=sites, present=False).units
    assert (units.power < 1e-3).all()
    assert units.detectable_change.isna().all()
    assert units.years_needed.isna().all()


def test_the_detectable_change_has_its_power_although_a_fall_leaves_fewer_eels_to_count(fit):
    def found(change, area_m2):
        sites = pd.DataFrame({"reach_id": range(1, 7), "area_m2": area_m2})
        return tabasco.power(fit, change, 5, design=sites, present=False).units.iloc[0]

    least = found(-0.1, 60).detectable_change
    again = found(least, 60)
    assert again.power == pytest.approx(0.8, abs=0.01)
    assert again.detectable_change == least
    assert np.isnan(found(-0.3, 8).detectable_change)


def test_weak_surveys_have_the_power_of_their_test_on_simulated_slopes():
    """A slope of 0.3 is measured with an error of 0.25, under a prior of 0.4."""
    measured = np.random.default_rng(0).normal(0.3, 0.25, 200_000)
    variance = 1 / (0.25**-2 + 0.4**-2)
    detected = abs(measured * variance / 0.25**2) > 1.96 * variance**0.5
    trend = UnitTrend(np.array([[variance]]), np.empty(0), np.ones(1), 0.4**2)
    one_unit = SimpleNamespace(future=SimpleNamespace(stocks=np.ones(1)), of_unit=lambda *_: trend)
    np.testing.assert_allclose(_power(0.3, Monitoring.estimates(one_unit, 5)), detected.mean(), atol=0.003)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"change": -30}, "give -0.3"),
        ({"change": float("nan")}, "change must be"),
        ({"years": 2035}, "not a date"),
        ({"years": 0}, "1 or more"),
        ({"present": False}, "Give a design"),
    ],
)
def test_a_bad_question_is_refused_with_its_remedy(fit, arguments, message):
    with pytest.raises(InputError, match=message):
        tabasco.power(fit, **arguments)


@pytest.mark.long
@pytest.mark.parametrize("change", [0, -0.3])
def test_full_refits_detect_a_change_as_often_as_stated(fit, change):
    units = tabasco.power(fit, change, 6, refits=25).units
    assert (abs(units.refit_power - units.power) < 2.5 * units.refit_power_se).all()
