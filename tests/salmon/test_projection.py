"""Projections from hand-made posteriors, against closed forms and a plain recursion."""

import numpy as np
import pytest
from scipy.special import logit

from tabasco import InputError
from tabasco.salmon.projection.results import Projection
from tabasco.salmon.projection.settings import Outlook

QUIET = 1e-4
AREA = {"Low": 1e7, "High": 3e7}
EGGS_PER_ADULT = (4000 + 8000 * np.exp(-1)) / (2 + np.exp(-2) + np.exp(-1))


def cycle(preset="recommended", **changes):
    """A river so large, and years so alike, that chance plays almost no part."""
    drawn = {
        "zone_capacity": [0.1, 0.2],
        "zone_juvenile_sd": [QUIET, QUIET],
        "logit_egg_survival": logit(0.02),
        "egg_survival_correlation": 0.5,
        "egg_survival_sd": QUIET,
        "last_egg_survival": 0.02,
        "log_return_rate": np.log(0.01),
        "river_capacity": 8e6,
        "return_exponent": 0.75,
        "class_effect": [0, -2, -1],
        "stocked_effect": -0.7,
        "young_smolt_share": 0.8,
        "year_correlation": 0.6,
        "year_sd": QUIET,
        "return_sd": QUIET,
        "last_year_effects": [-0.3, 0.5],
        "last_juveniles": [[1e6, 0], [2e6, 5e5], [3e6, 0], [1.5e6, 0], [2.5e6, 0]],
        "fry_survival": 0.24,
        "fry_crowding": 0.73,
        "fry_survival_among_wild": 0.1,
        "unfed_fry_survival": 0.02,
    } | changes
    labels = {
        "by_draw": list(drawn),
        "preset": preset,
        "converged": True,
        "resting_on_priors": ["river_capacity", "stocked_effect"],
        "last_year": 2020,
        "past_eggs": [[1, 3]],
        "past_eggs_per_adult": EGGS_PER_ADULT,
        "zones": list(AREA),
        "all_zones": list(AREA),
        "part_of": list(AREA),
        "area_m2": list(AREA.values()),
        "stocking_effect": [1, 1],
        "sea_age": ["1SW", "1SW", "MSW", "MSW"],
        "sex": ["M", "F", "M", "F"],
    }
    return {name: np.array([value], float) for name, value in drawn.items()} | {
        k: np.array(v) for k, v in labels.items()
    }


SPAWNERS = {
    name: np.array(value)
    for name, value in {
        "converged": True,
        "has_pass": True,
        "zones": ["Low", "High"],
        "place": [1, 2],
        "sea_age": ["1SW", "2SW"],
        "sex": ["F", "F"],
        "fecundity": [4000, 8000],
        "share_of_age": [1, 1],
        "trap_efficiency": [[0.5, 0.5]],
        "pass_rate": [[0.7, 0.4]],
        "pass_rate_sd": [[QUIET, QUIET]],
    }.items()
}


def project(*actions, fit=None, spawners=SPAWNERS, draws=60, **settings):
    named = [{"name": f"action {number}"} | action for number, action in enumerate(actions)]
    return Projection(fit or cycle(), spawners, Outlook.parse({"action": named} | settings, "file"), draws, 0)


def by_recursion(preset, go_up, fry, harvest):
    young = dict(zip(range(2016, 2021), cycle()["last_juveniles"][0], strict=True))
    sea = {2018: -0.3} | {year: 0.5 * 0.6 ** (year - 2019) for year in range(2019, 2035)}
    rows = []
    for year in range(2020, 2035):
        returns = []
        for t, effect in ((year, 0), (year, 0), (year - 1, -2), (year - 1, -1)):
            a, b = young[t - 2], young[t - 3]
            if preset == "brun":
                smolts = (0.8 * a) ** 0.75 + (0.2 * b) ** 0.75
            else:
                smolts = 0.01 * (0.8 * a / (1 + a.sum() / 8e6) + 0.2 * b / (1 + b.sum() / 8e6))
            returns.append(smolts * [1, np.exp(-0.7)] * np.exp(sea[t] + effect))
        adults = np.sum(returns, axis=1)
        eggs = adults[[1, 3]] * (1 - np.array(harvest)[[1, 3]]) * [4000, 8000]
        above = eggs @ go_up
        wild = sum(laid / (50 + laid / most) for laid, most in ((eggs.sum() - above, 1e6), (above, 6e6)))
        young[year + 1] = np.array([wild, fry * 3e7 * (0.1 if above else 0.24) * 0.73**fry])
        rows.append([adults.sum(), np.sum(returns, axis=0)[0], adults @ harvest])
    return np.array(rows)


@pytest.mark.parametrize("preset", ["recommended", "brun"])
@pytest.mark.parametrize(
    ("action", "go_up", "fry", "harvest"),
    [
        ({}, [0.7, 0.4], 0, [0] * 4),
        ({"fish_pass": False, "stocking": {"high": 0.5}}, [0, 0], 0.5, [0] * 4),
        ({"fish_pass": 0.9, "stocking": {"High": 1}, "harvest": 0.3}, [0.9, 0.9], 1, [0.3] * 4),
        ({"harvest": {"MSW,F": 0, "msw": 0.2, "1SW": 0.5}}, [0.7, 0.4], 0, [0.5, 0.5, 0.2, 0]),
    ],
)
def test_with_little_chance_a_projection_follows_the_plain_recursion(preset, action, go_up, fry, harvest):
    years = project(action, fit=cycle(preset)).years
    found = years[["adults", "wild_adults", "harvest"]].to_numpy()
    assert found == pytest.approx(by_recursion(preset, go_up, fry, harvest), rel=0.01)


def test_without_the_spawners_females_go_as_before():
    years = project({}, spawners=None, eggs_per_female={"1SW": 4000, "MSW": 8000}).years
    assert years.adults.to_numpy() == pytest.approx(by_recursion("recommended", [0.75] * 2, 0, [0] * 4)[:, 0], rel=0.01)


def test_with_no_fecundity_given_an_adult_leaves_as_many_eggs_as_in_the_past():
    fit = cycle() | {"past_eggs_per_adult": np.array(1500.0)}
    found = project({}, fit=fit, spawners=None)
    assert (found.outcomes.eggs / found.outcomes.adults).mean() == pytest.approx(1500, rel=0.05)
    assert found.limit["median"] == pytest.approx(7e6 / 0.02 / 1500)
    assert "An adult left 1,500 eggs in the past" in project({}, fit=fit).warnings()[-1]
    assert "An adult left" not in project({}).warnings()[-1]


def test_the_conservation_limit_half_fills_the_river_and_is_met_by_spawners():
    assert project({}).limit["median"] == pytest.approx(7e6 / 0.02 / EGGS_PER_ADULT)
    adults = by_recursion("recommended", [0.7, 0.4], 0, [0] * 4)[0, 0]
    given = project({}, {"harvest": 0.2}, conservation_limit=0.9 * adults, years=1, last_years=1)
    assert given.actions().chance_above_limit.tolist() == [1, 0]


def test_the_noise_of_the_returns_has_its_variance_and_all_actions_meet_the_same_years():
    found = project({}, {}, fit=cycle(year_sd=0.3, return_sd=0.4), draws=4000, years=1, last_years=1).outcomes
    first, second = found.adults.to_numpy().reshape(2, -1)
    assert first.tolist() == second.tolist()
    quiet = project({"harvest": {"1SW": 1}}, years=1, last_years=1).years
    one, two = quiet.harvest.item(), quiet.spawners.item()
    squares = one**2 / 2 * np.exp(2 * 0.09) + two**2 * (1 + np.exp(2)) / (1 + np.e) ** 2
    assert first.mean() == pytest.approx(one * np.exp(0.045) + two, rel=0.02)
    assert first.var() == pytest.approx(one**2 * (np.exp(0.18) - np.exp(0.09)) + 0.16 * squares, rel=0.1)


def test_the_priors_of_stocking_are_named_only_if_an_action_stocks():
    assert "priors of river_capacity. " in project({}).warnings()[0]
    assert "river_capacity, stocked_effect" in project({"stocking": {"High": 1}}).warnings()[0]


@pytest.mark.parametrize(
    ("action", "options", "message"),
    [
        ({"stocking": {"Hihg": 1}}, {}, "Did you mean 'High'"),
        ({"harvest": 30}, {}, "less than or equal to 1"),
        ({"harvest": {"3SW": 0.1}}, {}, "no sea age '3SW'"),
        ({"harvest": {"1SW,X": 0.1}}, {}, "is not a class"),
        ({"fishpass": True}, {}, "Did you mean 'fish_pass'"),
        ({"fish_pass": False}, {"spawners": None}, "needs the fit of the spawners"),
        ({}, {"spawners": SPAWNERS | {"zones": np.array(["Low", "Other"])}}, "Other, which is not a zone"),
        ({}, {"spawners": {k: v for k, v in SPAWNERS.items() if k != "pass_rate"}}, "never counted"),
        ({}, {"years": 3}, "last_years is 5"),
    ],
)
def test_a_wrong_action_is_named(action, options, message):
    with pytest.raises(InputError, match=message):
        project(action, **options)
