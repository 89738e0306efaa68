from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

from tabasco import Ensemble, InputError, Management, Study, Workers, load
from tabasco.api.fit import fitted_model
from tabasco.fitting import jobs
from tabasco.fitting.whole_fits import fit_from, fitting_job
from tabasco.results import totals
from tabasco.results.mixing import mixture_ends
from tabasco.results.trial import weights_from
from tests import worlds
from tests.studies import PUBLISHED, surveyed

RIVALS = {
    "counts half": {"model": {"efficiency": 0.5}},
    "counts all": {"model": {"efficiency": 1.0}},
    "weirs do nothing": {"parameters": {"passability": 1}},
}


@pytest.fixture(scope="module")
def study():
    return Study(*surveyed(sites=200), model=PUBLISHED | {"efficiency": 1.0})


@pytest.fixture(scope="module")
def ensemble(study):
    """Two members predict alike, and one has twice the stock of the other."""
    return study.ensemble(RIVALS, folds=3)


def test_the_ends_of_a_mixture_are_those_of_many_draws_from_it():
    rng = np.random.default_rng(0)
    centre, spread, weights = np.array([0, 1, 0.3]), np.array([0.1, 0.2, 0.8]), np.array([0.5, 0.3, 0.2])
    member = rng.choice(3, 400_000, p=weights)
    drawn = rng.lognormal(centre[member], spread[member])
    ends = mixture_ends(np.exp(centre - 1.96 * spread)[:, None], np.exp(centre + 1.96 * spread)[:, None], weights)
    np.testing.assert_allclose(ends[:, 0], np.quantile(drawn, [0.025, 0.975]), rtol=0.01)
    edges = mixture_ends(np.array([[0, 1.0], [0, np.nan]]), np.array([[0, 2.0], [0, np.nan]]), np.array([0.5, 0.5]))
    np.testing.assert_array_equal(edges, [[0, np.nan], [0, np.nan]])


def test_a_gap_within_its_error_costs_no_weight_and_a_clear_one_costs_all():
    weights = weights_from(pd.Series([0, -0.09, -0.2, -0.31, -10]), pd.Series([0, 0.1, 0.1, 0.1, 10]), 200)
    np.testing.assert_allclose(weights, [0.4, 0.4, 0.2, 0, 0], atol=1e-3)
    of_a_small_study = weights_from(pd.Series([0, -0.35, -0.8]), pd.Series([0, 0.4, 0.4]), 90)
    np.testing.assert_allclose(of_a_small_study, [0.4, 0.4, 0.2], atol=1e-3)


def test_estimates_are_the_mean_of_the_members_and_intervals_span_them(study, ensemble):
    alone = study.fit()
    assert ensemble.scores().weight.tolist() == [0.5, 0.5, 0, 1]
    single, both = alone.stock(), ensemble.stock()
    np.testing.assert_allclose(both.eels, 1.5 * single.eels, rtol=1e-4)
    # The members lie far apart, so each end is the 5% point of one of them.
    inner = (single.upper / single.eels) ** (1.645 / 1.96)
    np.testing.assert_allclose([both.lower, both.upper], [single.eels / inner, 2 * single.eels * inner], rtol=1e-3)
    pd.testing.assert_frame_equal(ensemble.trend(), alone.trend(), rtol=1e-3)
    assert ensemble.reaches().eels.sum() == pytest.approx(both.eels.iloc[-1])
    np.testing.assert_allclose(ensemble.surveys().expected_count, alone.surveys().expected_count, rtol=1e-3, atol=1e-6)
    assert ensemble.members().columns[:5].tolist() == ["member", "weight", "year", "unit", "eels"]

    total = ensemble.doubt().set_index("group").loc["all"]
    between, within = (np.log(2) / 2) ** 2, (np.log(single.upper / single.eels).iloc[-1] / 1.96) ** 2
    assert [total.log_sd**2, total.share_from_model] == pytest.approx(
        [between + within, between / (between + within)], 1e-3
    )
    scores = ensemble.cross_validate(folds=3).scores
    assert scores.log_score.iloc[-1] == pytest.approx(ensemble.scores().log_score.iloc[-1])


def test_escapement_ranks_plans_and_scenarios_take_an_ensemble(ensemble, tmp_path):
    rates = {"silvering_rate": 0.05, "silver_weight_kg": 0.4}
    both, single = Management(ensemble, rates, draws=40), Management(ensemble.member("counts all"), rates, draws=0)
    total, own = both.escapement().iloc[-1], single.escapement().iloc[-1]
    assert [total.escaped, total.sum_a] == pytest.approx([1.5 * own.escaped, own.sum_a], 1e-3)
    assert total.escaped_lower < own.escaped < 2 * own.escaped < total.escaped_upper
    np.testing.assert_allclose(both.rank().gain, 1.5 * single.rank().gain, rtol=1e-3, atol=1e-6)
    costs = dict.fromkeys(ensemble.network.obstacles.obstacle_id, 1)
    assert both.plan(3, costs).gain == pytest.approx(1.5 * single.plan(3, costs).gain, 1e-3)
    assert both.doubt().set_index("group").share_from_model["all"] > 0.8

    scenario = both.scenario(remove=both.rank().obstacle_id[0])
    scenario.save(tmp_path)
    after = scenario.change().query("quantity == 'eels'").after.iloc[-1]
    assert load(tmp_path).stock().eels.iloc[-1] == pytest.approx(after)


def test_the_command_resumes_and_its_folder_loads_whole(ensemble, tmp_path, cli, monkeypatch):
    for name, table in zip(("reaches", "obstacles", "surveys"), surveyed(sites=200), strict=True):
        table.drop(columns="geometry", errors="ignore").to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "study.toml").write_text("""
        network.source = "reaches.csv"
        obstacles.source = "obstacles.csv"
        surveys.source = "surveys.csv"
        model = { preset = "2016", efficiency = 1.0 }
        [[member]]
        name = "counts half"
        model.efficiency = 0.5
        [[member]]
        name = "<b>all</b>"
    """)
    monkeypatch.setenv("TABASCO_CACHE", str(tmp_path / "cache"))
    calls, call = [], jobs._call

    def cut_short(*arguments, **options):
        raise InputError("cut short")

    def failing_once(*arguments):
        calls.append(1)
        return cut_short() if len(calls) == 5 else call(*arguments)

    monkeypatch.setattr(jobs, "_call", failing_once)
    command = ["ensemble", tmp_path / "study.toml", "--folds", 3, "--workers", 1, "--out", tmp_path / "out"]
    assert cli(*command).status == 2
    before = len(calls)
    with monkeypatch.context() as patch:
        patch.setattr(Ensemble, "save", cut_short)  # every fit is done by then, and none may be lost
        assert cli(*command).status == 2
    assert cli(*command).status == 0
    assert len(calls) - before == 2 + 2 * 3 - 4
    assert not list((tmp_path / "cache").glob("jobs*/*/*.npz"))

    loaded = load(tmp_path / "out")
    assert isinstance(loaded, Ensemble)
    with monkeypatch.context() as patch:
        patch.delattr(totals, "stock_tables")  # so the warnings must make do with what was saved
        assert loaded.sanity().set_index("check").passed["stock intervals"]
    pd.testing.assert_frame_equal(loaded.stock(), ensemble.stock(), rtol=1e-4)
    assert pd.read_csv(tmp_path / "out" / "members.csv").member.nunique() == 2
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "from the choice of model" in page
    assert "<b>all</b>" not in page
    first_year = fitted_model(loaded).eels_by_year(np.arange(9), loaded.years[:1])[0]  # as the report's map has it
    np.testing.assert_allclose(first_year, loaded.reaches(loaded.years[0]).eels[:9])
    with pytest.raises(InputError, match="needs one model"):
        loaded.bootstrap(2)
    loaded.member("counts half").save(tmp_path / "out")
    assert not [*(tmp_path / "out").rglob("member*"), *(tmp_path / "out").glob("doubt*")]


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_gives_the_same(study, ensemble, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path, "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=2, protocol="tcp", **options) as cluster:
        found = study.ensemble(RIVALS, folds=3, workers=Workers(scheduler=cluster.scheduler_address))
    pd.testing.assert_frame_equal(found.scores(), ensemble.scores())
    pd.testing.assert_frame_equal(found.stock(), ensemble.stock())


@pytest.fixture(scope="module")
def by_default():
    world = worlds.noisy_years(0)
    return world, Study(world.reaches, world.obstacles, world.surveys).ensemble(folds=2)


@pytest.mark.long
def test_a_member_that_starts_very_near_its_own_fit_converges(by_default):
    lead = by_default[1].member("as given")._fitted
    objective, field = lead.objective, lead.estimate.field
    step = 0.01 * (np.arange(len(field.mode)) >= len(lead.estimate.x))
    rise = np.mean([objective.value(field.mode + way * step) for way in (-1, 1)]) - objective.value(field.mode)
    near = field._replace(mode=field.mode + step * np.sqrt(0.025 / rise))  # so −ln L can fall by 0.025
    job = fitting_job(objective, (lead.model, replace(lead.estimate, field=near)))
    assert fit_from(jobs.run_jobs([job], Workers())[0][0])[0].converged


@pytest.mark.long
def test_the_default_members_hold_the_truth_and_a_warm_start_changes_no_fit(by_default, tmp_path):
    world, ensemble = by_default
    assert len(ensemble.scores()) == 8
    assert ensemble.scores().converged.all()
    assert worlds.stock_beside_truth(world, ensemble).held.all()
    cold = Study(world.reaches, None, world.surveys, model={"crowding": True}, parameters={"crowding_bend": 0.4}).fit()
    warm = ensemble.members().query("member == 'weak crowding'")
    np.testing.assert_allclose(warm.eels, cold.stock().eels, rtol=0.02)
    ensemble.save(tmp_path)
    pd.testing.assert_frame_equal(load(tmp_path).stock(), ensemble.stock())


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"one": {}}, "two members or more"),
        ({"a": {}, "b": {"engine": "mirror"}}, r"\[\[member\]\] b.*engine"),
        ({"a": {}, "b": {"parameters": {"crowding_bend": 0.5}}}, "has no parameter crowding_bend"),
        ({"a": {}, "b": {"model": {"efficiency": False}}}, "efficiency"),
    ],
)
def test_a_member_that_cannot_be_one_is_named(study, members, message):
    with pytest.raises(InputError, match=message):
        study.ensemble(members)
