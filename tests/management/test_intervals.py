"""An interval holds the doubt that was stated, and there is none where the surveys leave a figure open."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tabasco import Management, Study
from tests.studies import PUBLISHED, coast, estimates, fished, known

TURBINES = {"silvering_rate": 0.05, "turbine_share": 0.5, "turbine_mortality": 0.2}


def triangle(low, peak, high):
    return stats.triang((peak - low) / (high - low), low, high - low)


@pytest.fixture(scope="module")
def truth():
    reaches, obstacles = coast(units="A", barriers=12)
    return known(reaches, obstacles.assign(turbine=True))


def test_a_skewed_weight_gives_its_own_quantiles_and_chance_of_the_target(truth):
    rates = TURBINES | {"blocked_mortality": 0.3}
    silver = Management(truth, rates, draws=0).escapement().escaped.iloc[-1]
    total = Management(truth, rates | {"b0_kg": silver * 0.45 / 0.4}).escapement().iloc[-1]  # met from 0.45 kg
    weight = triangle(0.1, 0.3, 0.8)
    ends = np.array([total.bcurrent_kg_lower, total.bcurrent_kg_upper]) / silver
    np.testing.assert_allclose(ends, weight.ppf([0.025, 0.975]), rtol=1e-3)
    assert total.chance_of_target == pytest.approx(weight.sf(0.45), abs=0.003)


@pytest.mark.parametrize(("low", "peak", "high"), [(0, 0, 0.5), (0.1, 0.1, 0.6), (0, 0.05, 0.6), (0.2, 0.9, 0.9)])
def test_a_skewed_mortality_gives_the_deaths_at_its_own_quantiles(truth, low, peak, high):
    def total(mortality, draws):
        return Management(truth, TURBINES | {"blocked_mortality": mortality}, draws=draws).escapement().iloc[-1]

    found = total({"value": peak, "range": [low, high]}, 200)
    expected = [total(end, 0).blocked_deaths for end in triangle(low, peak, high).ppf([0.025, 0.975])]
    np.testing.assert_allclose([found.blocked_deaths_lower, found.blocked_deaths_upper], expected, rtol=3e-3)


def test_a_gain_has_no_interval_when_passability_is_at_its_bound():
    reaches, obstacles = coast(units="A", barriers=10)
    given = {
        "sigma_km": 60,
        "passability": 1,
        "confluence_exponent": 1,
        "observation_sd": 1,
        "log_recruitment[2020]": 6,
    }
    truth = Study(reaches, obstacles, model=PUBLISHED, parameters=given).simulate()
    fits = (Study(reaches, obstacles, truth.simulate_surveys(k, 40, 1), model=PUBLISHED).fit() for k in range(20))
    fit = next(fit for fit in fits if estimates(fit).status["passability"] == "at_bound")
    management = Management(fit, draws=30)
    ranking, total = management.rank(3), management.escapement().iloc[-1]
    assert ranking[["gain_lower", "gain_upper", "eels_regained_lower", "chance_in_top"]].isna().all(axis=None)
    assert np.isnan(
        [total.blocked_deaths_lower, total.sum_a_lower, management.plan(1, {"O1": 1}, among="O1").lower]
    ).all()
    assert management.scenario(remove="O1").change().query("change != 0").lower.isna().all()
    assert management.compare({"nothing": {}, "open": {"remove": "O1"}}).greatest_regret.isna().all()


@pytest.mark.parametrize("preset", ["2016", "recommended"])
def test_nor_when_no_survey_feels_any_obstacle_but_the_other_basin_keeps_its_interval(preset):
    reaches, obstacles = coast(units="A", barriers=10)
    obstacles = obstacles[obstacles.reach_id >= 1000]
    rng = np.random.default_rng(3)
    surveys = fished(known(reaches, obstacles), rng, rng.choice(60, 40))
    fit = Study(reaches, obstacles, surveys, model={"preset": preset, "engine": "mirror"}).fit()
    management = Management(fit, draws=30)
    assert management.rank().gain_lower.isna().all()
    table = management.escapement("basin").set_index("basin_id")
    assert table.sum_a_lower.isna().tolist() == [False, True, True]
    assert table.escaped_lower["0"] > 0
    above = fit.reaches().query("obstacles_downstream > 0")
    assert above.density_lower.isna().all()


def test_a_fit_that_did_not_converge_has_no_interval_and_every_command_exits_3(cli, tmp_path):
    reaches, obstacles = coast(units="A", barriers=10)
    rng = np.random.default_rng(3)
    surveys = fished(known(reaches, obstacles), rng, rng.choice(reaches.reach_id, 40))
    surveys.to_csv(tmp_path / "surveys.csv", index=False)
    (tmp_path / "plans.toml").write_text('[[scenario]]\nname = "a"\n[[scenario]]\nname = "b"\nremove = ["O1"]\n')
    Study(reaches, obstacles.assign(cost=1), surveys, model={"max_iterations": 1}).fit().save(tmp_path / "fit")
    commands = {
        "escapement": [],
        "rank": [],
        "plan": ["--budget", 2],
        "scenario": ["--remove", "O1"],
        "decide": ["--file", tmp_path / "plans.toml"],
        "export": ["--format", "csv"],
        "bootstrap": [],
        "bayes": [],
        "validate": [],
        "stock.csv": [],
        "sanity.csv": [],
        "profile.csv": [],
        "compare.csv": ["--by", "none"],
        "predict.csv": ["--surveys", tmp_path / "surveys.csv"],
    }
    for name, options in commands.items():
        outcome = cli(name.removesuffix(".csv"), tmp_path / "fit", "--out", tmp_path / "out" / name, *options)
        assert (outcome.status, "did not converge" in outcome.err) == (3, True), name
    tables = {path: pd.read_csv(path) for path in (tmp_path / "out").rglob("*.csv")}
    ends = {path: table.filter(regex="lower$|upper$|^chance|regret") for path, table in tables.items()}
    assert sum(not table.empty for table in ends.values()) > 10
    assert [path for path, table in ends.items() if table.notna().any(axis=None)] == []
    assert tables[tmp_path / "out" / "predict.csv"].undetermined.all()


@pytest.mark.long
def test_the_breaks_between_size_classes_hardly_change_the_silver_eels():
    reaches, _ = coast(units="A")
    rng = np.random.default_rng(0)
    surveys = fished(known(reaches), rng, rng.choice(reaches.reach_id, 40))
    ids = np.repeat(surveys.operation_id, surveys["count"])
    length = rng.lognormal(np.log(190), 0.45, len(ids)).clip(65, 900)
    lengths = pd.DataFrame({"operation_id": ids, "length_mm": length})
    grown_kg = np.exp(2.896 * np.log(length[length >= 300]) - 12.66).mean() / 1000
    for breaks in (True, [150], [300], [350], [450]):
        fit = Study(reaches, surveys={"source": surveys, "lengths": lengths}, model={"size_classes": breaks}).fit()
        total = Management(fit, draws=0).escapement().iloc[-1]
        assert total.escaped == pytest.approx(0.05 * fit.stock().eels.iloc[-1])
        assert total.bcurrent_kg / total.escaped == pytest.approx(grown_kg, rel=0.15), breaks

        # Results of format 2 kept only each class's mean weight.
        chosen = fit._fitted.model.specification.choices["movement"]
        for name in set(chosen) - {"weights_g"}:
            del chosen[name]
        older = type(fit._fitted.model)(fit._fitted.model.specification, fit.network, fit._fitted.model.surveys).sizes
        eels = fit._fitted.population.eels_by_class(2020).sum(axis=1)
        assert np.average(older.grown_weights_g, weights=older.grown_shares * eels) == pytest.approx(
            1000 * grown_kg, rel=0.2
        )


def test_escapement_has_the_interval_of_the_stock_when_no_rate_is_in_doubt():
    """Many loose branch effects would lift most draws of their sum above its estimate."""
    rng, (reaches, _) = np.random.default_rng(0), coast(basins=40, per=15)
    basin = np.exp(rng.normal(0, 1, 40))
    surveys = fished(
        known(reaches), rng, rng.choice(reaches.reach_id, 120), factor=lambda s: basin[s.reach_id // 1000], size=0.5
    )
    fit = Study(reaches, surveys=surveys, model={"preset": "2026"}).fit()
    stock = fit.stock().iloc[-1]
    rates = {"silvering_rate": 0.05, "silver_weight_kg": 1, "b0_kg": 0.05 * stock.eels / 0.4}
    total = Management(fit, rates, draws=1000).escapement().iloc[-1]
    ends = np.array([total.escaped_lower, total.escaped_upper]) / 0.05
    np.testing.assert_allclose(ends, [stock.lower, stock.upper], rtol=0.06)
    assert total.chance_of_target == pytest.approx(0.5, abs=0.04)


def test_a_wide_assumption_does_not_hide_a_parameter_that_is_not_determined():
    reaches, obstacles = coast(units="A", barriers=2)
    obstacles = obstacles.assign(reach_id=[1000, 1001])
    surveys = fished(known(reaches, obstacles), np.random.default_rng(3), np.arange(40))
    fit = Study(reaches, obstacles, surveys, model={"preset": "2026"}).fit()
    weights = (0.3, {"value": 0.3, "range": [0.05, 1.5]})
    tables = [Management(fit, {"silver_weight_kg": weight}, draws=50).escapement("basin") for weight in weights]
    assert tables[0].bbest_kg_lower.isna().tolist() == tables[1].bbest_kg_lower.isna().tolist()
    assert tables[1].bbest_kg_lower.isna()[1]


def test_a_new_dam_has_no_interval_if_the_fit_knows_nothing_of_height(truth):
    management = Management(truth, TURBINES, draws=20)
    tall, known_dam = (
        management.scenario(build={"reach_id": 3} | dam) for dam in ({"height_m": 50}, {"passability": 0.1})
    )
    assert tall.change().lower.isna().all()
    assert any("how passability follows height" in warning for warning in tall.warnings)
    assert known_dam.change().query("change != 0").lower.notna().all()
