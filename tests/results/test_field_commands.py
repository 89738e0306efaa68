"""All that can be asked of a fit works when it has a field, or says why not."""

import numpy as np
import pandas as pd
import pytest

import tabasco
from tabasco import InputError, Management, Study
from tabasco.api.fit import fitted_model
from tests import worlds
from tests.studies import coast, estimates, fished, known


@pytest.fixture(scope="module")
def world():
    return worlds.patchy_rivers(1)


@pytest.fixture(scope="module")
def fit(world):
    return world.fit()


@pytest.fixture(scope="module")
def small():
    rng, (reaches, obstacles) = np.random.default_rng(0), coast(units="A", barriers=12)
    return reaches, obstacles, fished(known(reaches, obstacles), rng, rng.choice(reaches.reach_id, 40))


def test_a_saved_fit_loads_with_the_same_figures(fit, tmp_path):
    fit.save(tmp_path)
    loaded = tabasco.load(tmp_path)
    for table in ("stock", "trend", "tidy", "reaches", "calibration", "site_trends"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)())
    assert "Predicted against caught by unit" in (tmp_path / "report.html").read_text(encoding="utf-8")
    first_year = fitted_model(loaded).eels_by_year(np.arange(9), fit.years[:1])[0]  # as the report's map has it
    np.testing.assert_allclose(first_year, fit.reaches(fit.years[0]).eels[:9])
    (tmp_path / "model" / "field.npz").unlink()
    with pytest.raises(InputError, match="damaged or incomplete"):
        tabasco.load(tmp_path)


def test_a_stock_is_the_mean_of_its_joint_draws_and_managers_meet_the_same_draws(fit):
    inner, total = fit._fitted, fit.stock().iloc[-1]
    drawn = inner.doubt.drawn_sums(inner.population, np.ones((1, len(fit.network.pieces.end))), [2020]).ravel()
    assert drawn.mean() == pytest.approx(total.eels, rel=0.03)
    rates = {"silvering_rate": 0.05, "blocked_mortality": 0.3, "silver_weight_kg": 0.3}
    silver = Management(fit, rates, draws=300).escapement(years=2020).iloc[-1]
    ends = [silver.escaped_lower, silver.escaped, silver.escaped_upper]
    np.testing.assert_allclose(np.array(ends) / 0.05, total[["lower", "eels", "upper"]].astype(float), rtol=0.08)


def test_scenarios_keep_the_recruits_and_agree_with_the_ranking(fit, tmp_path):
    management = Management(fit, draws=20)
    ranking = management.rank()
    assert (ranking[["gain", "eels_regained"]] >= 0).all(axis=None)
    scenario = management.scenario(remove=ranking.obstacle_id[0])
    change = scenario.change().query("unit == 'all'").set_index("quantity")
    assert change.change["silver eels"] == pytest.approx(ranking.gain[0])
    assert 0 < change.lower["silver eels"] < ranking.gain[0] < change.upper["silver eels"]
    columns = ["recruits", "eels", "lower", "upper"]
    np.testing.assert_allclose(scenario.fit.stock("basin")[columns], fit.stock("basin")[columns], rtol=1e-3)
    scenario.save(tmp_path)
    pd.testing.assert_frame_equal(tabasco.load(tmp_path).stock(), scenario.fit.stock())


@pytest.mark.long
def test_cross_validation_predicts_what_a_fit_without_the_fold_does_and_beats_no_field(world, fit):
    found = fit.cross_validate(folds=3)
    left_out = (found.predictions.fold == 1).to_numpy()
    without = Study(world.reaches, world.obstacles, world.surveys[~left_out], model=fit.summary()["model"]).fit()
    ratio = (
        without.predict(world.surveys[left_out]).expected_count.to_numpy() / found.predictions.expected_count[left_out]
    )
    assert np.abs(np.log(ratio)).mean() < 0.06
    plain = world.fit(preset="2026", branch_effects=0).cross_validate(folds=3)
    assert found.scores.log_score.iloc[-1] > plain.scores.log_score.iloc[-1] + 0.02
    assert found.calibration.predicted_over_caught[0] == pytest.approx(found.scores.predicted_over_caught.iloc[-1])


@pytest.mark.long
def test_a_profile_a_bootstrap_and_a_search_agree_with_the_fit(fit):
    wald = estimates(fit).loc["passability", ["lower", "upper"]].astype(float)
    np.testing.assert_allclose(fit.profile("passability")[["lower", "upper"]].iloc[0], wald, atol=0.03)
    with pytest.raises(InputError, match="field_sd is fixed, or is a spread"):
        fit.profile("field_sd")
    width = np.log(fit.stock().eval("upper / lower"))
    for by in ("site", "simulation"):
        resampled = fit.bootstrap(60, by=by).stock()
        assert np.log(resampled.eval("upper / lower")).mean() == pytest.approx(width.mean(), rel=0.35), by
        assert resampled.eval("lower < eels < upper").all()
    np.testing.assert_allclose(fit.search(2).stock().eels, fit.stock().eels, rtol=0.01)


def test_an_efficiency_divides_the_stock_and_its_doubt_widens_the_interval(world, fit):
    corrected = world.fit(efficiency=0.5, efficiency_sd=0.15).stock()
    np.testing.assert_allclose(corrected.eels, 2 * np.exp(0.3**2 / 2) * fit.stock().eels, rtol=0.03)
    before, after = (np.log(table.eval("upper / lower")).iloc[-1] / 3.92 for table in (fit.stock(), corrected))
    assert after == pytest.approx(np.hypot(before, 0.3), rel=0.2)


@pytest.mark.long
def test_the_sampler_says_that_it_leaves_the_field_out(small):
    posterior = Study(*small).fit().bayes(draws=60, warmup=60, chains=2)
    assert any("cannot draw a field" in warning for warning in posterior.warnings)
    assert posterior.tidy().name.tolist() == Study(*small, model={"preset": "2026"}).fit().tidy().name.tolist()


@pytest.mark.parametrize("keys", [{"intervals": "clustered"}, {"visit_correlation": 0.3}, {"field": False}])
def test_a_key_that_rules_out_the_field_gives_the_model_of_2026_and_says_so(small, keys):
    fit = Study(*small, model=keys).fit()
    pd.testing.assert_frame_equal(fit.stock(), Study(*small, model=keys | {"preset": "2026"}).fit().stock())
    assert any("field along the river cannot go with" in each for each in fit.warnings) == ("field" not in keys)
    if "field" not in keys:
        with pytest.raises(InputError, match="field = true cannot go with"):
            Study(*small, model=keys | {"field": True}).fit()
