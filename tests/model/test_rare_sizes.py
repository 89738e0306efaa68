"""Size classes in which few eels were measured, at sites that all lie well inland."""

import numpy as np
import pandas as pd
import pytest

from tabasco import Study
from tabasco.fitting import search
from tabasco.fitting.laplace import Marginal
from tabasco.fitting.optimise import optimise
from tabasco.model import sizes
from tabasco.model.rivals import rivals_of
from tests.studies import coast, estimates, failed_checks, fished, known

REACHES, _ = coast(basins=3)
LENGTHS_MM = np.array([110, 225, 375, 525, 675, 820])
WEIGHTS_KG = np.exp(-12.66) * LENGTHS_MM**2.896 / 1000
NO_LARGE_EELS = [0.15, 0.3, 0.3, 0.25, 0, 0]
USUAL_SHARES = [0.45, 0.33, 0.15, 0.05, 0.015, 0.005]
QUICK = {"field": False, "size_classes": [150, 300], "spread_by": []}


def sized_study(sigmas_km, shares, places=None, seed=3, beyond_km=20, **model):
    """Each class is spread by a simulation of its own. Gives the study, and the true eels of each class."""
    rng = np.random.default_rng(seed)
    classes = [known(REACHES, sigma_km=sigma_km) for sigma_km in sigmas_km]
    inland = classes[0].reaches().query(f"sea_distance_km > {beyond_km}").reach_id
    surveys = fished(classes[0], rng, rng.choice(inland[:places], 70))
    expected = np.array([each.predict(surveys).expected_count for each in classes]) * np.array(shares)[:, None]
    caught = rng.poisson(expected * rng.gamma(5, 1 / 5, 70))
    size_class, survey = np.repeat(np.indices(caught.shape).reshape(2, -1), caught.ravel(), axis=1)
    lengths = pd.DataFrame({"operation_id": survey, "length_mm": LENGTHS_MM[size_class]})
    source = {"source": surveys.assign(count=caught.sum(axis=0)), "lengths": lengths}
    true_eels = np.array([each.stock().eels.iloc[-1] for each in classes]) * shares
    return Study(REACHES, surveys=source, model=model), true_eels


def by_class(fit):
    return fit.size_classes().query("unit == 'all'").set_index("size_class")


@pytest.mark.parametrize("model", [{}, pytest.param({"field": False}, marks=pytest.mark.long)])
def test_large_eels_that_are_never_caught_are_not_put_below_the_lowest_site(model):
    study, true_eels = sized_study([60] * 6, NO_LARGE_EELS, **model)
    fit = study.fit()
    found = by_class(fit)
    true_kg = true_eels @ WEIGHTS_KG
    assert found.eels[["600-750", "750+"]].sum() < 0.005 * true_eels.sum()
    assert found.kg["all"] == pytest.approx(true_kg, rel=0.25)
    assert found.kg_lower["all"] < true_kg < found.kg_upper["all"] < 2.5 * true_kg
    assert not [warning for warning in fit.warnings if "size class" in warning]


@pytest.mark.parametrize(("beyond_km", "is_seen"), [(0, True), (20, False)])
def test_large_eels_that_stay_near_the_sea_are_either_counted_or_warned_of(beyond_km, is_seen):
    study, true_eels = sized_study([60, 60, 60, 30, 15, 10], [0.4, 0.4, 0.14, 0.04, 0.015, 0.005], beyond_km=beyond_km)
    fit = study.fit()
    found = by_class(fit).loc["all"]
    if is_seen:
        assert fit.sanity().set_index("check").passed["rare sizes"]
        assert found.kg_lower < true_eels @ WEIGHTS_KG < found.kg_upper
    else:
        assert "Eels of 600-750, 750+ mm were seldom caught" in failed_checks(fit)["rare sizes"]


def test_a_few_eels_measured_at_a_mouth_do_not_rule_out_large_ones_there():
    inland, _ = sized_study([60] * 6, NO_LARGE_EELS)
    mouth = known(REACHES).reaches().nsmallest(1, "sea_distance_km").reach_id
    added = fished(known(REACHES), np.random.default_rng(0), mouth).assign(operation_id="mouth", site_id="mouth")
    measured = pd.DataFrame({"operation_id": "mouth", "length_mm": LENGTHS_MM[:3]})
    source = {"source": pd.concat([inland.surveys[added.columns], added])}
    source["lengths"] = pd.concat([inland.lengths[measured.columns], measured])
    assert "rare sizes" in failed_checks(Study(REACHES, surveys=source, model={"field": False}).fit())


def test_grown_eels_that_are_never_caught_are_not_hidden_because_longer_ones_are_common():
    study, true_eels = sized_study([60] * 6, [0, 0, 0, 0, 0.5, 0.5], seed=1)
    assert by_class(study.fit()).eels[["300-450", "450-600"]].sum() < 0.005 * true_eels.sum()


@pytest.mark.parametrize(
    ("sigma_km", "shares"),
    [(30, [0.45, 0.35, 0.2, 0, 0, 0]), (60, [0.6, 0.39, 0.008, 0.002, 0, 0]), (30, [0.3, 0, 0, 0, 0.7, 0])],
)
def test_many_scarce_classes_are_not_all_put_below_the_lowest_site_together(sigma_km, shares):
    study, true_eels = sized_study([sigma_km] * 6, shares, seed=1)
    found = by_class(study.fit()).loc["all"]
    true_kg = true_eels @ WEIGHTS_KG
    assert found.kg == pytest.approx(true_kg, rel=0.35)
    assert found.kg_lower < true_kg < found.kg_upper


def test_classes_that_travel_very_different_distances_keep_them():
    sigmas_km = [15, 30, 60, 90, 100, 110]
    study, true_eels = sized_study(sigmas_km, USUAL_SHARES)
    fit = study.fit()
    np.testing.assert_allclose(estimates(fit).estimate.filter(like="sigma_km[")[:3], sigmas_km[:3], rtol=0.25)
    found = by_class(fit).drop("all")
    assert ((found.lower < true_eels) & (true_eels < found.upper)).all()


@pytest.mark.long
def test_rare_large_classes_may_carry_on_a_trend_in_distance():
    sigmas_km = [25, 35, 50, 70, 90, 110]
    fits = [sized_study(sigmas_km, USUAL_SHARES, seed=seed, field=False)[0].fit() for seed in range(10)]
    largest = pd.DataFrame([estimates(fit).loc["sigma_km[750+]"] for fit in fits])
    assert largest.eval("lower < 110 < upper").sum() >= 9


def test_without_a_field_the_spread_between_classes_does_not_vanish():
    study, _ = sized_study([12, 60, 60, 60, 60, 60], [0.1, 0.5, 0.25, 0.1, 0.04, 0.01], seed=20, field=False)
    found = estimates(study.fit())
    assert found.status["class_spread_sd"] == "ok"
    assert found.lower["sigma_km[0-150]"] < 12 < found.upper["sigma_km[0-150]"]


def test_the_slope_in_a_spread_that_has_a_prior_is_that_of_the_marginal_likelihood():
    objective = sized_study([60] * 6, USUAL_SHARES, **QUICK)[0].fit()._fitted.objective
    marginal = Marginal(objective, optimise(objective), objective.model.free_in_refits)
    log_sd = np.full(len(objective.model.random_effects), -2.0)
    steps = 1e-5 * np.eye(len(log_sd))
    slopes = [(marginal.solve(log_sd + step)[0] - marginal.solve(log_sd - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(marginal.solve(log_sd)[1], slopes, atol=1e-4)


def test_small_eels_that_are_never_caught_inland_have_no_sure_distance_or_number():
    fit = sized_study([60] * 6, [0, 0.4, 0.3, 0.2, 0.07, 0.03])[0].fit()
    assert estimates(fit).status["sigma_km[0-150]"] == "unidentified"
    assert fit.stock().upper.isna().all()


def test_a_weight_that_has_no_interval_is_warned_of_though_the_stock_has_one():
    fit = sized_study([30] * 6, [1, 0, 0, 0, 0, 0], seed=1)[0].fit()
    assert fit.stock().upper.notna().all()
    assert np.isnan(by_class(fit).kg_upper["all"])
    assert "size classes" in failed_checks(fit)["stock intervals"]
    assert "750+ rest on" in failed_checks(fit)["stock intervals"]


@pytest.mark.long
def test_small_eels_that_stay_below_the_lowest_site_are_not_ruled_out():
    study, true_eels = sized_study([4, 50, 60, 60, 60, 60], USUAL_SHARES)
    fit = study.fit()
    assert not by_class(fit).upper["all"] < true_eels.sum()
    assert [warning for warning in fit.warnings if "class 0-150. Small eels" in warning]


def test_only_the_thin_classes_at_the_small_end_are_left_out_of_the_walk():
    model = sized_study([60] * 6, [0.001, 0.5, 0.001, 0.3, 0.2, 0])[0]._specified[0]
    (walk,) = model.sizes.random_effects
    assert list(walk.members) == [f"sigma_km[{label}]" for label in model.sizes.labels[1:]]
    assert "size class 0-150. Small eels" in model.sizes.caveats[0]


def test_a_bootstrap_of_tied_classes_agrees_with_the_fit():
    fit = sized_study([60] * 6, USUAL_SHARES, **QUICK)[0].fit()
    limits = ["lower", "upper"]
    np.testing.assert_allclose(by_class(fit.bootstrap(40, workers=1))[limits], by_class(fit)[limits], rtol=0.3)


def test_with_a_field_a_bootstrap_by_site_keeps_the_doubt_in_a_class_that_few_sites_have():
    shares = [0.22, 0.43, 0.22, 0.09, 0.03, 0.01]
    fit = sized_study([10, 60, 60, 60, 60, 60], shares, seed=12, size_classes=[150, 300])[0].fit()
    own, drawn = (estimates(each).se["class_effect[0-150]"] for each in (fit, fit.bootstrap(100, workers=1)))
    assert drawn == pytest.approx(own, rel=0.2)


@pytest.mark.parametrize(("by", "classes"), [("site", [150, 300]), ("simulation", True)])
def test_a_bootstrap_keeps_the_stock_where_only_one_site_has_lengths(by, classes):
    rng = np.random.default_rng(1)
    surveys = fished(known(REACHES), rng, rng.choice(REACHES.reach_id, 50))
    richest = surveys.loc[surveys["count"].idxmax()]
    drawn_mm = rng.choice(LENGTHS_MM, int(richest["count"]), p=USUAL_SHARES)
    lengths = pd.DataFrame({"operation_id": int(richest.operation_id), "length_mm": drawn_mm})
    fit = Study(REACHES, surveys={"source": surveys, "lengths": lengths}, model={"size_classes": classes}).fit()
    limits = ["lower", "upper"]
    np.testing.assert_allclose(fit.bootstrap(100, by, workers=1).stock()[limits], fit.stock()[limits], rtol=0.15)


@pytest.mark.parametrize("field", [False, True])
def test_a_bootstrap_by_simulation_is_as_unsure_of_a_rare_class_as_the_fit(field):
    fit = sized_study([40, 60, 80, 80, 80, 80], [0.45, 0.45, 0.02, 0.01, 0, 0], **QUICK | {"field": field})[0].fit()
    drawn = fit.bootstrap(150, "simulation", workers=1)
    own, found = (np.log(by_class(each).eval("upper / lower")) for each in (fit, drawn))
    assert (found / own).between(0.82, 1.3).all()


def test_simulated_eels_of_one_survey_are_worth_as_many_as_the_fit_counts():
    rng, shares, measured = np.random.default_rng(0), np.array([0.7, 0.25, 0.05]), 40
    log_shares = np.tile(np.log(shares)[:, None], 20_000)
    drawn = sizes.draw_classes(np.full(20_000, measured), sizes.shares_among_kin(log_shares, rng), rng)
    worth = sizes.effective(drawn).sum(axis=0).mean()
    np.testing.assert_allclose(drawn.mean(axis=1) / measured, shares, rtol=0.03)
    np.testing.assert_allclose((drawn / measured).var(axis=1), shares * (1 - shares) / worth, rtol=0.06)


@pytest.mark.long
@pytest.mark.parametrize("sigmas_km", [[25] * 6, [12, 22, 35, 35, 35, 35]], ids=["alike", "different"])
def test_the_posterior_of_tied_classes_mixes_and_agrees_with_the_fit(sigmas_km):
    """The units are not shrunk, because the spread of only two gives the sampler a trouble of its own."""
    fit = sized_study(sigmas_km, USUAL_SHARES, unit_effects="free", **QUICK)[0].fit()
    columns = ["eels", "lower", "upper"]
    np.testing.assert_allclose(by_class(fit.bayes())[columns], by_class(fit)[columns], rtol=0.25)


@pytest.mark.long
def test_tied_classes_count_the_prior_of_their_family_once():
    """Surveys at one place say nothing of the distance, so its posterior is its prior."""
    fit = sized_study([60] * 6, USUAL_SHARES, places=1, **QUICK)[0].fit()
    drawn = fit.bayes({"sigma_km": {"lognormal": [100, 0.3]}}, draws=200, warmup=150)._fitted
    tied = [drawn.model.parameters.position(f"sigma_km[{label}]") for label in drawn.model.sizes.labels]
    assert drawn.uncertainty.draws[:, tied].mean(axis=1).std() == pytest.approx(0.3, rel=0.2)


def test_a_search_starts_tied_classes_at_many_distances(monkeypatch):
    fit = sized_study([60] * 6, USUAL_SHARES, **QUICK)[0].fit()
    at = fit._fitted.model.parameters.position("sigma_km[300+]")
    starts_km = []
    refit = search.refit
    monkeypatch.setattr(search, "refit", lambda objective, x: starts_km.append(np.exp(x[at])) or refit(objective, x))
    fit.search(3, workers=1)
    assert max(starts_km) > 100 * min(starts_km)


def test_surveys_at_one_place_do_not_determine_how_far_tied_classes_travel():
    fit = sized_study([60] * 6, USUAL_SHARES, places=1, **QUICK)[0].fit()
    assert set(estimates(fit).status.filter(like="sigma_km[")) == {"unidentified"}


def test_a_dated_preset_fits_its_classes_apart_and_names_the_thin_ones():
    fit = sized_study([60] * 6, NO_LARGE_EELS, preset="2026")[0].fit()
    assert "class_spread_sd" not in estimates(fit).index
    assert [warning for warning in fit.warnings if "in the size class 600-750, 750+." in warning]


@pytest.mark.long
def test_the_member_of_an_ensemble_that_has_no_field_shrinks_its_classes_too():
    own = sized_study([60] * 6, NO_LARGE_EELS)[0]._specified[0]
    study, true_eels = sized_study([60] * 6, NO_LARGE_EELS, **rivals_of(own)["no field"].model)
    assert by_class(study.fit()).eels[["600-750", "750+"]].sum() < 0.005 * true_eels.sum()


@pytest.mark.long
def test_an_ensemble_warns_of_rare_sizes_though_its_first_member_does_not_lean():
    members = {"apart": {"model": {"shrink_classes": False}}, "own": {}}
    ensemble = sized_study([60] * 6, NO_LARGE_EELS, field=False)[0].ensemble(members, folds=2, workers=1)
    assert "rare sizes" in failed_checks(ensemble)
