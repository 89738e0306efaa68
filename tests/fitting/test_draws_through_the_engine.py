"""The draws of a model with a field go through the engine itself, however far a river runs beyond its surveys."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from tabasco import Management, Study
from tabasco.model.joint_draws import Draws, JointDraws
from tabasco.model.population import Population
from tabasco.numerics.arrays import membership
from tests.studies import coast, estimates, fished, known, river_of_weirs

REACHES, WEIRS = river_of_weirs()


def long_river(fished_reaches, seed=3, obstacles=WEIRS, **values):
    """The truth, and 40 surveys in its lowest reaches."""
    rng = np.random.default_rng(seed)
    values = {"sigma_km": 60, "log_recruitment[2020]": 5} | values
    truth = known(REACHES, obstacles, **values, **({} if obstacles is None else {"passability": 0.95}))
    return truth, fished(truth, rng, rng.choice(fished_reaches, 40))


def drawn_stocks(fit):
    inner = fit._fitted
    return inner.doubt.drawn_sums(inner.population, membership(0 * inner.network.pieces.reach, 1), [2020])[:, 0, 0]


@pytest.mark.parametrize(("fished_reaches", "upper_error"), [(6, 0.15), (12, 0.4), (30, 0.15)])
def test_the_limits_are_near_those_of_a_posterior_summed_on_a_grid(fished_reaches, upper_error):
    """The surveys meet no weir, a few, and many. In the Gaussian engine, n weirs multiply density by passability^n.

    With a few, the posterior has a long tail towards a passability of 1, and the draws miss part of it.
    """
    surveys = long_river(fished_reaches)[1]
    model = {"engine": "gaussian", "spread_by": []}
    given = {"sigma_km": 100, "confluence_exponent": 1, "nb_size": 5, "nb_size_exponent": 0}
    given |= {"field_sd": 0.01, "field_range_km": 30}
    fit = Study(REACHES, WEIRS, surveys, model=model, parameters=given).fit()

    def from_the_sea(km):
        return stats.norm.cdf(km / 100)

    free = from_the_sea(3 * np.arange(1, 61)) - from_the_sea(3 * np.arange(60))
    logit = np.linspace(-10, 10, 400)[:, None, None]
    level = np.exp(np.linspace(-1, 1, 200))[:, None] * surveys["count"].mean() / free[0]
    counts = level * free * special.expit(logit) ** np.maximum(np.arange(60) - 5, 0)
    likelihood = stats.nbinom.logpmf(surveys["count"], 5, 5 / (5 + counts[:, :, surveys.reach_id] + 1e-12)).sum(axis=2)
    chances = special.softmax(likelihood + stats.norm.logpdf(logit[:, :, 0], special.logit(0.9), 3))
    stocks = counts.sum(axis=2) * 3000 * 5 / surveys.area_m2[0]
    lower, upper = np.quantile(stocks.ravel(), [0.025, 0.975], weights=chances.ravel(), method="inverted_cdf")
    assert np.quantile(drawn_stocks(fit), 0.025) == pytest.approx(lower, rel=0.15)
    assert np.quantile(drawn_stocks(fit), 0.975) == pytest.approx(upper, rel=upper_error)


def test_many_unsurveyed_weirs_leave_the_stock_and_the_escapement_near_the_truth():
    truth, surveys = long_river(10)
    fit = Study(REACHES, WEIRS, surveys).fit()
    true_eels = truth.stock().eels.iloc[-1]
    for found in (fit.stock().iloc[-1], fit.bootstrap(40).stock().iloc[-1]):
        assert found.eels == pytest.approx(true_eels, rel=0.25)
        assert found.lower < true_eels < found.upper < 5 * true_eels
    escaped, _, upper = Management(fit).escapement().iloc[-1].filter(regex="^escaped")
    assert escaped < upper < 8 * escaped


def test_no_draw_has_more_eels_at_the_source_than_at_the_mouth():
    """Surveys in the lowest 9 km tell σ poorly. Along a straight line in ln σ, density would rise inland."""
    surveys = long_river(3, seed=1, obstacles=None)[1]
    inner = Study(REACHES, surveys=surveys, model={"spread_by": []}, parameters={"field_sd": 0.01}).fit()._fitted
    by_reach = inner.doubt.drawn_sums(inner.population, membership(inner.network.pieces.reach, 60), [2020])[:, 0]
    assert (by_reach[:, -1] < 1.1 * by_reach[:, 0]).all()


def test_every_draw_still_fits_the_surveys_where_sigma_and_passability_stand_in_for_each_other():
    surveys = long_river(40, seed=2)[1]
    inner = Study(REACHES, WEIRS, surveys).fit()._fitted
    is_far = (inner.model.surveys.reach_id > 25).to_numpy()
    drawer = inner.doubt.drawer(inner.population, 200, 0)
    expected = [np.exp(drawer(k).log_expected(inner.model.surveys[is_far])).sum() for k in range(200)]
    over_caught = np.array(expected) / inner.model.surveys["count"][is_far].sum()
    assert over_caught.min() > 0.5
    assert over_caught.max() < 2


def test_a_draw_has_one_stock_for_each_size_class_and_scenario():
    """Stocks add up all the draws at once, and managers take them one by one."""
    rng, (reaches, obstacles) = np.random.default_rng(1), coast(barriers=14)
    surveys = fished(known(reaches, obstacles, sigma_km=15), rng, rng.choice(reaches.reach_id, 15))
    measured = surveys.operation_id.repeat(surveys["count"].clip(upper=10))
    lengths = pd.DataFrame({"operation_id": measured.to_numpy(), "length_mm": rng.uniform(80, 600, len(measured))})
    model = {"engine": "gaussian", "size_classes": [300]}
    inner = Study(reaches, obstacles, {"source": surveys, "lengths": lengths}, model=model).fit()._fitted
    weights = membership(inner.network.pieces.basin, 2)
    for river in (inner.population, inner.population.with_passability(np.ones(14))):
        drawer = inner.doubt.drawer(river, 20, 0)
        one_by_one = np.array([drawer(k).eels_by_class(2020) @ weights.T for k in range(20)])
        for size_class, alone in enumerate(np.eye(2)):
            at_once = inner.doubt.drawn_sums(river, weights, [2020], alone)[::30, 0]
            np.testing.assert_allclose(at_once, one_by_one[:, size_class], rtol=1e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_draw_whose_sigma_leaves_the_headwaters_empty_has_the_stocks_eels_and_its_own_gain():
    rng, (reaches, obstacles) = np.random.default_rng(1), coast(barriers=10)
    surveys = fished(known(reaches, obstacles), rng, rng.choice(reaches.reach_id, 60))
    inner = Study(reaches, obstacles, surveys, model={"engine": "gaussian"}).fit()._fitted
    draws = inner.estimate.field.draws
    x = draws.x[:4].copy()
    x[:, inner.model.parameters.position("sigma_km")] = np.log([30, 3, 0.3, 0.03])
    joint = JointDraws(inner.population, Draws(x, draws.nodes[:4]))
    weights = membership(inner.network.pieces.basin, 2)
    found = [weights @ joint.population(inner.population, k).eels(2020) for k in range(4)]
    np.testing.assert_allclose(found, joint.sums(inner.population, weights, [2020])[:, 0], rtol=0.01)

    # Each basin keeps its recruits, so its eels grow as the share that settles does, whatever the habitat.
    opened = np.ones(len(obstacles))
    for k, before in enumerate(found):
        plain = Population.of(inner.model, x[k])
        growth = (weights @ plain.with_passability(opened).shares(2020)[0]) / (weights @ plain.shares(2020)[0])
        after = weights @ joint.population(inner.population.with_passability(opened), k).eels(2020)
        np.testing.assert_allclose(after, before * growth, rtol=1e-6)


def test_opening_many_weirs_that_a_draw_nearly_shuts_settles_no_more_than_the_recruits():
    rng, (reaches, _) = np.random.default_rng(1), coast(basins=1, per=120, units="A")
    obstacles = pd.DataFrame({"obstacle_id": range(119), "reach_id": reaches.reach_id[1:], "position": 0.5})
    surveys = fished(known(reaches, obstacles, passability=0.95), rng, rng.choice(reaches.reach_id, 60))
    inner = Study(reaches, obstacles, surveys, model={"engine": "gaussian"}).fit()._fitted
    draws = inner.estimate.field.draws
    x = draws.x[:1].copy()
    x[:, inner.model.parameters.position("passability")] = -9
    joint = JointDraws(inner.population, Draws(x, draws.nodes[:1]))
    opened = joint.population(inner.population.with_passability(np.ones(119)), 0)
    plain = Population.of(inner.model, opened.x).with_passability(np.ones(119))
    assert opened.eels(2020).sum() == pytest.approx(opened.recruits(2020).sum() * plain.shares(2020).sum())


def test_a_parameter_with_no_effect_leaves_the_other_estimates_as_they_are():
    """The river has no confluence."""
    surveys = long_river(10)[1]
    model = {"engine": "gaussian", "spread_by": []}
    left_free, fixed = (
        Study(REACHES, WEIRS, surveys, model=model, parameters=given).fit()
        for given in ({}, {"confluence_exponent": 1})
    )
    for name in ("sigma_km", "passability"):
        assert estimates(left_free).estimate[name] == pytest.approx(estimates(fixed).estimate[name], rel=0.02)
    assert left_free.calibration().predicted_over_caught[0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("spread_by", [[], ["unit"]])
def test_a_draw_far_from_what_the_surveys_allow_is_brought_back(spread_by):
    """The preset of 2016 has no prior on σ. Where σ is long, the straight line's draws of it span all its range."""
    rng, (reaches, obstacles) = np.random.default_rng(4), coast(basins=4, units="ABC", barriers=60)
    truth = known(reaches, obstacles, sigma_km=150, passability=0.3)
    surveys = fished(truth, rng, rng.choice(reaches.reach_id, 80))
    model = {"preset": "2016", "field": True, "spread_by": spread_by}
    stocks = drawn_stocks(Study(reaches, obstacles, surveys, model=model).fit())
    assert stocks.max() < 10 * truth.stock().eels.iloc[-1]
