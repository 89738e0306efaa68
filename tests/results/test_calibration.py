"""Predicted against caught, by group and as trends within sites."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from tabasco import Study, report
from tests.studies import coast, failed_checks, fished, known

FROZEN = {"preset": "2026"}
YEARS = range(2005, 2021)


@pytest.fixture(scope="module")
def tables():
    rng, (reaches, _) = np.random.default_rng(0), coast(basins=4)
    surveys = fished(
        known(reaches, years=YEARS), rng, rng.choice(reaches.reach_id, 80), YEARS, lambda s: 0.95 ** (s.year - 2005)
    )
    return (
        reaches.assign(altitude_m=reaches.reach_id % 1000),
        None,
        surveys.groupby("site_id").sample(5, random_state=0),
    )


@pytest.fixture(scope="module")
def fit(tables):
    return Study(*tables, model=FROZEN).fit()


def test_each_grouping_holds_every_survey_once(fit):
    table, surveys = fit.calibration(), fit.surveys()
    assert table.by.unique().tolist() == ["all", "unit", "period", "catchment_km2", "protocol"]
    totals = table.groupby("by")[["surveys", "caught", "expected"]].sum()
    np.testing.assert_allclose(totals, [[len(surveys), surveys["count"].sum(), surveys.expected_count.sum()]] * 5)
    early = surveys[surveys.year < 2010]
    ratio = table.set_index("group").predicted_over_caught["2005 to 2009"]
    assert ratio == pytest.approx(early.expected_count.sum() / early["count"].sum())
    assert "Altitude (m)" in [panel.get_xlabel() for panel in report.plot_residuals(fit).axes]
    assert report.plot_calibration(fit).axes[4].get_title() == "Trend within sites"


def test_the_raw_trend_is_that_of_a_poisson_regression_with_a_level_for_each_site(fit):
    surveys = fit.surveys().query("reach_id // 1000 % 2 == 0")
    design = np.column_stack([surveys.year - 2012, pd.get_dummies(surveys.site_id, dtype=float)])
    count = surveys["count"].to_numpy()
    best = optimize.root(
        lambda b: design.T @ (np.exp(design @ b) - count),
        np.append(0, np.log(surveys.groupby("site_id")["count"].mean())),
    )
    found = fit.site_trends().set_index("unit").loc["A"]
    assert found.raw_trend == pytest.approx(best.x[0], abs=1e-5)
    assert abs(found.raw_trend - np.log(0.95)) < 3 * found.se < 0.04


def test_a_size_of_river_that_is_predicted_wrongly_fails_a_check(tables, fit):
    reaches, _, surveys = tables
    is_middling = surveys.reach_id.map(reaches.set_index("reach_id").catchment_km2).between(100, 1000)
    thinned = surveys.assign(count=surveys["count"] // np.where(is_middling, 3, 1))
    blind = Study(reaches, None, thinned, model=FROZEN | {"habitat": []}).fit()
    assert "catchment_km2 100 to 1,000" in failed_checks(blind)["groups of surveys"]
    assert "groups of surveys" not in failed_checks(fit)
