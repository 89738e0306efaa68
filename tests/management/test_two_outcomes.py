import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import tabasco
from tabasco import InputError
from tabasco.management.preferences import _best_utility, _shape_of_both
from tests.conftest import ROOT

STORED = ROOT / "tests" / "promises" / "format_2"
JUDGED = ["utility_lower", "utility_upper", "greatest_regret"]


def test_the_programmes_agree_with_every_rising_step_utility():
    """On a lattice, the rising utilities of only 0 and 1 are the corners of the set of all rising ones."""
    rng = np.random.default_rng(0)
    chances = rng.dirichlet(np.ones(9), 3)
    cells = np.array([rng.choice(9, 200, p=own) for own in chances])
    draws = pd.DataFrame({"plan": np.repeat(list("abc"), 200), "x": cells.ravel() // 3, "y": cells.ravel() % 3})
    steps = np.array(list(itertools.product([0, 1], repeat=9))).reshape(-1, 3, 3)
    rising = (np.diff(steps, axis=1) >= 0).all(axis=(1, 2)) & (np.diff(steps, axis=2) >= 0).all(axis=(1, 2))
    expected = steps[rising & (steps[:, 0, 0] == 0) & (steps[:, 2, 2] == 1)].reshape(-1, 9)[:, cells].mean(axis=-1)
    exact = np.c_[expected.min(axis=0), expected.max(axis=0), (expected.max(axis=1) - expected.T).max(axis=1)]
    assert tabasco.decide(draws)[JUDGED].to_numpy() == pytest.approx(exact, abs=1e-7)
    mirrored = tabasco.decide(draws.assign(y=-draws.y), {"less_is_better": "y"})
    assert mirrored[JUDGED].to_numpy() == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("concave", [False, True])
def test_a_programme_on_part_of_the_grid_gives_the_answer_of_the_whole(concave):
    rng = np.random.default_rng(0)
    grids = [np.sort(rng.random(7)), np.sort(rng.random(9))]
    limits = np.tile([0.0, 1.0], (63, 1))
    limits[[0, 31, 62]] = [(0, 0), (0.6, 0.8), (1, 1)]
    shape = _shape_of_both(grids, concave)
    for _ in range(10):
        goal = rng.normal(size=63) * np.outer(rng.random(7) < 0.6, rng.random(9) < 0.4).ravel()
        whole = optimize.linprog(-goal, shape, np.zeros(shape.shape[0]), bounds=limits)
        utility = _best_utility(goal, grids, limits, concave)
        assert goal @ utility == pytest.approx(-whole.fun, abs=1e-7)
        assert (shape @ utility).max() < 1e-7


@pytest.mark.parametrize(
    ("plans", "utility", "best"),
    [
        ({"worst": [(1, 1)], "fair": [(2, 2)], "good": [(3, 2)], "other": [(1, 3)]}, {}, ["good", "other"]),
        ({"low": [(0, 0), (1000, 9)], "a hair more": [(0.001, 0), (1000, 9)]}, {}, ["a hair more"]),
        ({"one": [(2, 2)], "twin": [(2, 2)], "less": [(1, 2)]}, {}, ["one", "twin"]),
        ({"x": [(1, 0)], "y": [(0, 1)], "a toss": [(1, 0), (0, 0.9)]}, {}, ["x", "y"]),
        ({"sure": [(5, 5)], "gamble": [(0, 5), (10, 5)]}, {}, ["sure", "gamble"]),
        ({"sure": [(5, 5)], "gamble": [(0, 5), (10, 5)]}, {"concave": True}, ["sure"]),
        ({"few": [(1, 1)], "enough": [(5, 1)], "more": [(9, 1)]}, {"bounds": [(5, 1, 1, 1)]}, ["enough", "more"]),
    ],
)
def test_a_plan_that_can_at_most_tie_with_a_better_one_is_ruled_out(plans, utility, best):
    draws = pd.DataFrame([(plan, *draw) for plan, own in plans.items() for draw in own], columns=["plan", "x", "y"])
    assert tabasco.decide(draws, utility).query("may_be_best").plan.tolist() == best


@pytest.mark.parametrize(("lucky_draws", "may_be_best"), [(1, False), (20, True)])
def test_one_stray_draw_does_not_make_a_worse_plan_the_best_but_a_real_chance_does(lucky_draws, may_be_best):
    adults = np.random.default_rng(0).uniform(100, 200, 2000)
    fished = np.where(np.arange(2000) < lucky_draws, 300, 0.8 * adults)
    draws = pd.DataFrame({"plan": np.repeat(["open", "fished"], 2000), "adults": [*adults, *fished], "wild": 100})
    assert tabasco.decide(draws).may_be_best.tolist() == [True, may_be_best]


def test_the_best_plan_within_some_budget_is_not_ruled_out():
    """The second is poor value, and lies where neither the even points of the grid nor most of the draws do."""
    plans = pd.DataFrame({"plan": list("abcd"), "fish": [0, 1, 9, 100], "cost": [0, 1, 2, 100]})
    draws = plans.loc[plans.index.repeat([100, 1, 1, 1])]
    assert tabasco.decide(draws).may_be_best.all()


def test_a_small_gain_in_every_draw_may_be_worth_its_cost():
    """One weir adds little to a country's eels, beside the doubt in their number."""
    eels = np.random.default_rng(0).lognormal(14, 0.3, 200)
    draws = pd.DataFrame({"plan": np.repeat(["nothing", "a weir"], 200), "eels": [*eels, *(eels * 1.0002)]})
    assert tabasco.decide(draws.assign(cost=np.repeat([0, 5], 200))).may_be_best.all()


def test_bruns_bounds_are_themselves_the_extreme_utilities():
    rng = np.random.default_rng(0)
    x, wild = rng.lognormal(1, 1, 400), rng.uniform(0, 100, 400)
    draws = pd.DataFrame({"action": ["a", "b"] * 200, "times_limit": x, "wild_percent": wild})
    bounds = pd.DataFrame({"lower": np.clip((x - 1) / 18, 0, 1) * wild / 100, "upper": np.clip((x - 1) / 2, 0, 1)})
    table = tabasco.decide(draws, {"preset": "brun"})
    assert table[JUDGED[:2]].to_numpy() == pytest.approx(bounds.groupby(draws.action).mean().to_numpy())


def test_a_concave_utility_never_prefers_a_gamble_to_its_mean():
    draws = pd.DataFrame({"plan": ["sure", "gamble", "gamble"], "x": [5, 0, 10], "y": 1})
    limits = {"range": {"y": [0, 2]}}
    assert tabasco.decide(draws, limits).greatest_regret[0] == pytest.approx(0.5)
    assert tabasco.decide(draws, limits | {"concave": True}).greatest_regret[0] == pytest.approx(0, abs=1e-7)


def test_an_outcome_that_never_varies_leaves_the_choice_to_the_other():
    """With no stocking, every adult is wild."""
    draws = pd.DataFrame({"action": ["open", "open", "total", "total"], "adults": [2, 3, 1, 2], "wild_percent": 100})
    assert tabasco.decide(draws)[JUDGED].to_numpy() == pytest.approx(np.array([[0.5, 1, 0], [0, 0.5, 0.5]]))
    with pytest.raises(InputError, match="Every plan has the same adults and wild_percent"):
        tabasco.decide(draws.assign(adults=5))


@pytest.mark.long
def test_eel_scenarios_are_judged_by_escapement_and_cost(cli, tmp_path):
    (tmp_path / "plans.toml").write_text('[[scenario]]\nname = "now"\n[[scenario]]\nname = "more"\nrecruitment = 3\n')
    utility = tmp_path / "utility.toml"
    tables = []
    for cost in (0, 9):
        costs = f"cost = {{ now = 1, more = {cost} }}\nrange = {{ cost = [10, -1] }}"
        utility.write_text(f'[utility]\noutcomes = ["escapement", "cost"]\n{costs}\n')
        files = "--file", tmp_path / "plans.toml", "--utility", utility
        outcome = cli("decide", STORED / "fitted", *files, "--draws", 5, "--out", tmp_path / "out")
        assert outcome.status == 0, outcome.err
        tables.append(pd.read_csv(tmp_path / "out" / "plans.csv", index_col="plan"))
    cheaper, dearer = tables
    assert cheaper.escapement["more"] == pytest.approx(3 * cheaper.escapement["now"])
    assert cheaper.greatest_regret["more"] == pytest.approx(0, abs=1e-7)
    assert dearer.greatest_regret["more"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("utility", "message"),
    [
        ({"outcomes": ["x", "z"]}, "no column for z"),
        ({"bounds": [[1, 0.2, 0.5]]}, r"must be \[x, y, least, most\]"),
        ({"range": {"x": [9, 0]}}, "from the worst to the best"),
        ({"bounds": [[1, 1, 0.8, 1], [2, 2, 0, 0.3]], "range": {"x": [0, 3]}}, "no rising utility"),
        ({"outcomes": ["x", "cost"], "cost": {"a": 1}}, "none for the plan 'b'"),
        ({"preset": "brun", "outcomes": "x"}, "Give it, or those"),
    ],
)
def test_a_wrong_utility_is_named(utility, message):
    with pytest.raises(InputError, match=message):
        tabasco.decide(pd.DataFrame({"plan": ["a", "b"], "x": [1, 2], "y": [2, 1]}), utility)
