import jax
import numpy as np
import pandas as pd
import pytest

from tabasco import Study
from tabasco.fitting.objective import Objective
from tabasco.model.gradients import log_gradients
from tabasco.model.population import Population
from tests.studies import PUBLISHED, TRUTH, estimates, surveyed

LEVELS = {name: value for name, value in TRUTH.items() if "[" in name}
MIRROR = LEVELS | {
    "sigma_km": 30.0,
    "width_exponent": 0.6,
    "passability": 0.8,
    "passability_height": -1.2,
    "habitat[altitude]": -0.002,
    "nb_size": 4.0,
    "nb_size_exponent": 0.2,
    "site_sd": 0.5,
}
MARKOV = {name: value for name, value in TRUTH.items() if name != "sigma_km"}
MARKOV |= {"steps": 60.5, "upstream_probability": 0.6, "stay_intercept": 0.0, "stay_slope": 1.0}
CASES = {
    "censored": (PUBLISHED, TRUTH, {}),
    "delta": (
        PUBLISHED | {"likelihood": "delta-lognormal"},
        TRUTH | {"presence_intercept": -2.0, "presence_slope": 1.2},
        {},
    ),
    "2026": ({"preset": "2026", "habitat": ["altitude"], "site_effects": True, "branch_effects": 0}, MIRROR, {}),
    "markov": (PUBLISHED | {"engine": "markov"}, MARKOV, {"stay_intercept": 0}),
}


@pytest.fixture(scope="module")
def tables():
    return surveyed()


@pytest.fixture(scope="module")
def fit(tables):
    return Study(*tables, model=PUBLISHED | {"reference_unit": "A"}).fit()


@pytest.mark.parametrize("case", [pytest.param(case, marks=[pytest.mark.long] * (case == "markov")) for case in CASES])
def test_true_values_are_recovered_and_derivatives_are_exact(case):
    model, truth, fixed = CASES[case]
    model = model | {"reference_unit": "A"}
    fit = Study(*surveyed(model, truth), model=model, parameters=fixed).fit()
    table = estimates(fit).loc[[name for name in truth if name not in fixed]]
    assert fit.converged
    assert (table.status == "ok").all(), table
    assert (abs(table.estimate - table.index.map(truth)) < 3.3 * table.se).all(), table

    # Away from the optimum, against finite differences: of the objective, and of the stock.
    inner, objective = fit._fitted.model, Objective(fit._fitted.model)
    free = fit._fitted.uncertainty.in_hessian
    rng = np.random.default_rng(0)
    x, step = (
        fit._fitted.estimate.x + 0.03 * free * rng.normal(size=len(free)),
        1e-6 * free * rng.normal(size=len(free)),
    )
    here, ahead, behind = (objective.penalised(at, objective.expand(at)) for at in (x, x + step, x - step))
    assert here[1] @ step == pytest.approx((objective.value(x + step) - objective.value(x - step)) / 2, rel=1e-4)
    np.testing.assert_allclose((here[2] @ step)[free], (ahead[1] - behind[1])[free] / 2, rtol=1e-3, atol=1e-9)
    everywhere = np.ones((1, len(inner.network.pieces.end)))
    slope = log_gradients(Population.of(inner, x), everywhere, [2000])[0, 0]
    more, fewer = (np.log(Population.of(inner, at).eels(2000).sum()) for at in (x + step, x - step))
    assert slope @ step == pytest.approx((more - fewer) / 2, rel=1e-5)


@pytest.mark.long
def test_both_optimisers_reach_the_same_optimum(tables, fit):
    other = Study(*tables, model=PUBLISHED | {"reference_unit": "A", "optimiser": "lbfgsb"}).fit()
    assert other.converged
    np.testing.assert_allclose(other.tidy()[["estimate", "se"]], fit.tidy()[["estimate", "se"]], rtol=1e-4)
    assert not jax.config.jax_enable_x64


def test_uncertainty_follows_from_the_hessian(fit):
    hessian, table = fit.hessian(), estimates(fit)
    covariance = pd.DataFrame(np.linalg.inv(hessian), hessian.index, hessian.index)
    error = pd.Series(np.sqrt(np.diag(covariance)), hessian.index)
    assert table.se["confluence_exponent"] == pytest.approx(error["confluence_exponent"])
    assert table.upper["sigma_km"] == pytest.approx(table.estimate["sigma_km"] * np.exp(1.959964 * error["sigma_km"]))
    np.testing.assert_allclose(fit.correlation(), covariance / np.outer(error, error), atol=1e-9)
    assert (fit.summary()["hessian_rank"], fit.aic) == (7, pytest.approx(2 * fit.neg_log_likelihood + 14))
    assert fit.surveys().log_likelihood.sum() == pytest.approx(-fit.neg_log_likelihood)


def test_the_stock_interval_is_that_of_its_recruitment_when_no_eel_is_lost(tables):
    fit = Study(tables[0], None, tables[2], model=PUBLISHED | {"reference_unit": "A"}).fit()
    stock = fit.stock().set_index(["year", "unit"]).loc[(2000, "A"), ["eels", "lower", "upper"]]
    level = estimates(fit).loc["log_recruitment[2000]", ["estimate", "lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(stock, tables[0].catchment_km2[0] * np.exp(level), rtol=1e-9)


def test_a_parameter_at_a_bound_is_marked_and_acts_as_fixed(tables):
    bounded, fixed = (
        estimates(Study(*tables, model=PUBLISHED, parameters={"sigma_km": given}).fit())
        for given in ({"start": 20, "bounds": [10, 40]}, 40)
    )
    assert (bounded.status["sigma_km"], fixed.status["sigma_km"]) == ("at_bound", "fixed")
    np.testing.assert_allclose(bounded[["estimate", "se", "lower"]], fixed[["estimate", "se", "lower"]], rtol=1e-5)


def test_a_unit_surveyed_only_in_a_year_of_its_own_spoils_nothing_else(tables):
    reaches, obstacles, surveys = tables
    confounded = surveys[(surveys.reach_id % 2 == 1) == (surveys.year == 2001)]
    model = PUBLISHED | {"reference_unit": "A"}
    fit = Study(reaches, obstacles, confounded, model=model).fit()
    table = estimates(fit)
    assert set(table.index[table.status == "unidentified"]) == {"log_recruitment[2001]", "unit_effect[B]"}
    assert fit.summary()["hessian_rank"] == 6
    pinned = estimates(Study(reaches, obstacles, confounded, model=model, parameters={"unit_effect[B]": 0}).fit())
    np.testing.assert_allclose(table.se[table.status == "ok"], pinned.se[table.status == "ok"], rtol=1e-4)
    known = fit.stock().dropna()
    assert set(zip(known.year, known.unit, strict=True)) == {(2000, "A"), (2001, "B")}
    assert fit.predict(surveys).undetermined.tolist() == (~surveys.index.isin(confounded.index)).tolist()


def test_a_year_without_eels_and_a_unit_without_surveys_get_no_stock_interval(tables):
    reaches, obstacles, surveys = tables
    surveys = surveys[surveys.reach_id % 2 == 0].assign(count=lambda rows: rows["count"] * (rows.year == 2000))
    fit = Study(reaches, obstacles, surveys, model=PUBLISHED).fit()
    assert estimates(fit).status[["log_recruitment[2001]", "unit_effect[B]"]].tolist() == ["at_bound", "unidentified"]
    assert fit.stock().dropna()[["year", "unit"]].to_numpy().tolist() == [[2000, "A"]]
    assert any("No survey lies in the unit B" in warning for warning in fit.warnings)


def test_surveys_above_a_closed_obstacle_are_left_out_and_reported(tables):
    reaches, obstacles, surveys = tables
    wall = pd.DataFrame({"obstacle_id": ["wall"], "reach_id": 1, "position": 1.0, "passability": 0.0})
    fit = Study(reaches, pd.concat([obstacles, wall]), surveys, model=PUBLISHED).fit()
    assert fit.converged
    assert len(fit.excluded) == ((surveys.reach_id % 2 == 1) & (surveys.reach_id > 1)).sum()
    assert any("caught eels above an obstacle" in warning for warning in fit.warnings)


def test_a_protocol_has_its_catchability_recovered(tables):
    reaches, obstacles, surveys = tables
    design = surveys.assign(protocol=np.where(surveys.site_id % 2, "complete", "partial"))
    truth = Study(reaches, obstacles, design, model=PUBLISHED, parameters=TRUTH | {"catchability[partial]": 0.4})
    found = estimates(Study(reaches, obstacles, truth.simulate().simulate_surveys(3), model=PUBLISHED).fit())
    assert found.estimate["catchability[partial]"] == pytest.approx(0.4, rel=0.12)


def test_a_walk_finds_its_step_size_and_bridges_a_year_without_surveys():
    levels = 6.5 + np.cumsum(np.random.default_rng(4).normal(0, 0.3, 30))
    truth = TRUTH | {f"log_recruitment[{2000 + i}]": level for i, level in enumerate(levels)}
    reaches, obstacles, surveys = surveyed(truth=truth)
    model = PUBLISHED | {"recruitment": "walk", "reference_unit": "A"}
    table = estimates(Study(reaches, obstacles, surveys[surveys.year != 2010], model=model).fit())
    assert table.lower["recruitment_sd"] < np.diff(levels).std() < table.upper["recruitment_sd"] < 0.5
    before, gap, after = (table.loc[f"log_recruitment[{year}]"] for year in (2009, 2010, 2011))
    assert gap.estimate == pytest.approx((before.estimate + after.estimate) / 2, abs=1e-4)
    assert gap.se > 1.3 * max(before.se, after.se)


def test_the_default_model_copes_with_thirty_surveys_in_one_basin():
    reaches, obstacles, surveys = surveyed({}, MIRROR)
    few = surveys[surveys.reach_id % 2 == 0].head(30)
    fit = Study({"source": reaches, "basins": [0]}, obstacles, few).fit()
    truth = Study(reaches, obstacles, parameters=MIRROR).simulate().stock().query("unit == 'A'").eels.to_numpy()
    stock = fit.stock().query("unit == 'all'")
    assert fit.converged
    assert ((stock.lower < truth) & (truth < stock.upper) & (stock.upper < 4 * stock.lower)).all()


def test_too_few_catches_are_warned_of_and_a_sound_study_is_not(example, tables):
    few = Study(example / "reaches.csv", surveys=example / "surveys.csv", model=PUBLISHED).fit()
    assert any(warning.startswith("Only 4 surveys caught eels") for warning in few.warnings)
    assert Study(*tables[:2], tables[2].drop_duplicates("site_id"), model=PUBLISHED).fit().warnings == []
