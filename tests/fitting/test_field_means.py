"""A model with a field reports means over its doubt. Each test has much doubt of one kind."""

import numpy as np
import pandas as pd
import pytest

from tabasco import Study
from tabasco.fitting.field.curvature import Curvature
from tabasco.fitting.field.objective import FieldObjective
from tabasco.fitting.folds import hold_out
from tabasco.fitting.methods import refit
from tabasco.model.terms.crowding import Variances, mean_factor
from tabasco.numerics.arrays import membership
from tests import worlds
from tests.studies import coast, estimates, fished, known


@pytest.mark.parametrize("bend", [0, 0.6])
def test_the_mean_under_crowding_is_that_of_many_draws(bend):
    free, outside = np.random.default_rng(0).multivariate_normal([0, 0], [[1.5, -0.6], [-0.6, 0.5]], 1_000_000).T
    log_density = np.array([-4.0, 0, 3, 60])
    drawn = [np.mean(np.exp(free + outside - bend * np.logaddexp(0, each + free))) for each in log_density]
    found = mean_factor(log_density, Variances(np.full(4, 1.5), np.full(4, 1.0), 0.5, -0.6), bend, 0.0)
    np.testing.assert_allclose(np.exp(found), drawn, rtol=0.005)


def test_doubt_that_sigma_shares_with_passability_does_not_inflate_the_eels_above_weirs():
    rng, (reaches, _) = np.random.default_rng(1), coast(basins=1, per=120, units="A")
    obstacles = pd.DataFrame({"obstacle_id": range(120), "reach_id": reaches.reach_id, "position": 0.5})
    truth = known(reaches, obstacles, passability=0.85, **{"log_recruitment[2020]": 7.0})
    fit = Study(reaches, obstacles, fished(truth, rng, rng.choice(reaches.reach_id, 60))).fit()
    found, surveys = fit.reaches(), fit.surveys()
    assert (found.density_100m2 < found.density_upper).all()
    is_far = found.obstacles_downstream > found.obstacles_downstream.median()
    far = surveys[surveys.reach_id.map(is_far)]
    assert far.expected_count.sum() == pytest.approx(far["count"].sum(), rel=0.15)

    # A manager's draws, which go through the engine, give these eels the doubt that the stock's draws do.
    inner = fit._fitted
    weights = membership(is_far.to_numpy(int)[inner.network.pieces.reach], 2)
    of_the_stock = inner.doubt.drawn_sums(inner.population, weights, [2020])[::30, 0]
    drawer = inner.doubt.drawer(inner.population, 20, 0)
    np.testing.assert_allclose([weights @ drawer(k).eels(2020) for k in range(20)], of_the_stock, rtol=0.01)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_reach_that_does_not_lead_to_the_sea_leaves_a_draw_finite():
    rng, (reaches, obstacles) = np.random.default_rng(1), coast(barriers=10)
    surveys = fished(known(reaches, obstacles), rng, rng.choice(reaches.reach_id, 60))
    cut_off = reaches.head(1).assign(reach_id=9000, reaches_sea=False)
    inner = Study(pd.concat([reaches.assign(reaches_sea=True), cut_off]), obstacles, surveys).fit()._fitted
    assert not inner.network.reaches.reaches_sea.all()
    weights = membership(inner.network.pieces.basin, 2)
    drawn = inner.doubt.drawer(inner.population, 20, 0)(0)
    of_the_stock = inner.doubt.drawn_sums(inner.population, weights, [2020])[0, 0]
    np.testing.assert_allclose(weights @ drawn.eels(2020), of_the_stock, rtol=0.01)


def test_a_rich_year_is_not_capped_where_crowding_leaves_little_of_its_level():
    rng, (reaches, _) = np.random.default_rng(0), coast(basins=6, units="A")
    plain = known(reaches, years=(), sigma_km=30, **{"log_recruitment[2019]": 5, "log_recruitment[2020]": 12})

    def crowded(surveys):
        richer = np.where(surveys.year == 2020, np.exp(7), 1)
        return richer * (1 + richer * plain.predict(surveys).expected_count / 500 / 0.1) ** -0.75

    surveys = fished(plain, rng, rng.choice(reaches.reach_id, 60), (2019, 2020), crowded)
    given = {"crowding_bend": 0.75, "crowding_ceiling": 0.1}
    fit = Study(reaches, surveys=surveys, model={"crowding": True}, parameters=given).fit()
    assert estimates(fit).estimate["log_recruitment[2020]"] == pytest.approx(19, abs=1)
    assert fit.stock().lower.notna().all()


def test_a_strong_field_keeps_its_whole_variance_in_the_stock():
    rng, rivers = np.random.default_rng(0), worlds._rivers(5.0, basins=40, per=50, units="A")
    field = worlds.along_the_river(rivers[0], rng, 2.2, 8)
    fit = worlds._world(
        rivers, rng, rng.choice(2000, 90), worlds._factors(rivers[0], [2020], np.exp(field)[:, None])
    ).fit()
    inner = fit._fitted
    drawn = inner.doubt.drawn_sums(inner.population, membership(0 * inner.network.pieces.reach, 1), [2020])
    assert fit.stock().eels.iloc[-1] > np.quantile(drawn, 0.45)


def test_a_catchability_that_is_not_known_cancels_in_the_counts_of_its_own_protocol():
    rng, (reaches, _) = np.random.default_rng(0), coast(basins=4, units="ABCD")
    truth = known(reaches, **{"unit_effect[B]": -3, "unit_effect[C]": 2.5, "unit_effect[D]": 0})
    surveys = fished(truth, rng, rng.choice(reaches.reach_id, 80))
    surveys["protocol"] = np.where(surveys.reach_id // 1000 == 3, "points", "complete")
    fit = Study(reaches, surveys=surveys).fit()
    np.testing.assert_allclose(fit.calibration().query("by == 'protocol'").predicted_over_caught, 1, atol=0.2)

    # A fold that is not asked for its stock skips the reaches with no survey, and predicts the same.
    inner = fit._fitted
    fold = inner.objective, inner.estimate.state, 0, np.arange(80) % 5, inner.estimate.field.spread_hessian
    np.testing.assert_allclose(hold_out(*fold, False)["log_expected"], hold_out(*fold, True)["log_expected"], atol=1e-5)


def test_the_engine_at_the_estimates_gives_the_densities_that_were_fitted_far_above_many_weirs():
    """Passability's mean lies well below its mode here, and a hundred weirs multiply whatever the engine bends by."""
    fit = worlds.many_weirs(1).fit()
    inner = fit._fitted
    field, at = inner.estimate.field, inner.model.parameters.position("passability")
    assert fit.converged
    assert field.mode[at] - field.mean_state[at] > 0.1

    at_mode = inner.objective.at(field.mode)
    along_slopes = at_mode.free + at_mode.rest + np.add(*Curvature(at_mode).along(field.mean_state - field.mode))
    at_mean = FieldObjective(inner.model).at(field.mean_state)
    np.testing.assert_allclose(at_mean.free + at_mean.rest, along_slopes, atol=1e-6)

    # Refits share the fit's centre: one with nothing changed stays put, and a profile holds it and the truth.
    np.testing.assert_allclose(refit(inner.objective, field.mode).x[at], field.mode[at], atol=0.02)
    profile = fit.profile(["passability"]).iloc[0]
    assert profile.lower < min(0.8, profile.estimate) <= max(0.8, profile.estimate) < profile.upper

    # A bootstrap's refits still fit the surveys once they go through the engine.
    plain, resampled = (each.stock().iloc[-1] for each in (fit, fit.bootstrap(20)))
    assert 0.5 < resampled.upper / plain.upper < 2


def test_few_surveys_give_no_upper_limit_that_rests_on_a_field_that_they_rule_out():
    world = worlds.many_weirs(3, sites=30)
    fit = world.fit()
    stock = worlds.stock_beside_truth(world, fit).iloc[-1]
    assert stock.held
    assert stock.upper < 20 * stock.eels  # a normal curve for ln field_sd gives 600


def test_a_mean_that_is_held_back_by_a_bound_is_marked():
    world = worlds.many_weirs(1)
    bounded = {"passability": {"bounds": (0.85, 0.99)}}
    fit = Study(world.reaches, world.obstacles, world.surveys, parameters=bounded).fit()
    assert fit.tidy().set_index("name").loc["passability", ["estimate", "status"]].tolist() == [
        pytest.approx(0.85),
        "at_bound",
    ]


@pytest.mark.long
def test_no_upper_limit_rests_on_an_nb_size_that_the_surveys_rule_out():
    """The field can take up all the scatter here, so the size may be huge. It cannot be tiny."""
    world = worlds.nearly_empty(1)
    stock = worlds.stock_beside_truth(world, world.fit()).iloc[-1]
    assert stock.held
    assert stock.upper < 5 * stock.eels  # a normal curve for ln nb_size gives 95


@pytest.mark.long
def test_poor_catches_are_not_explained_by_huge_densities():
    """With a negative exponent this fit expects 7.5 times the catch."""
    fit = worlds.nearly_empty(3).fit()
    assert fit.tidy().set_index("name").estimate["nb_size_exponent"] >= 0
    assert fit.calibration().predicted_over_caught[0] < 4
    assert not fit.sanity().set_index("check").passed["predicted against caught"]


def test_a_study_may_still_start_or_bound_that_exponent_as_it_likes():
    world = worlds.thirty_surveys(0)
    started, bounded = (
        Study(world.reaches, surveys=world.surveys, parameters={"nb_size_exponent": given}).fit()
        for given in ({"start": -0.2}, {"bounds": (0.9, 1)})
    )
    assert started.converged
    assert any("nb_size_exponent" in warning for warning in bounded.warnings)
    assert not world.fit().tidy().set_index("name").lower["nb_size_exponent"] < 0


def test_a_bootstrap_by_simulation_is_centred_on_the_stock_and_about_as_wide_as_the_joint_draws():
    fit = worlds.scarce_eels(1).fit()
    again = fit.bootstrap(30, by="simulation")
    middles = [np.sqrt(each.stock().eval("lower * upper").iloc[-1]) for each in (fit, again)]
    assert middles[1] == pytest.approx(middles[0], rel=0.07)
    joint, simulated = (each._fitted.estimate.field.draws.nodes for each in (fit, again))
    assert np.median(simulated.std(axis=0) / joint.std(axis=0)) == pytest.approx(1, abs=0.2)
