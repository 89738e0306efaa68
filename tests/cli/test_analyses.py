"""The commands that start from a results folder."""

import json
import os
import subprocess
import sys

import pandas as pd
import pyogrio
import pytest

import tabasco
from tabasco.common import cache

SCENARIOS = """
[assumptions]
blocked_mortality = { value = 0.5, range = [0.2, 0.8], source = "a trial" }
b0_kg = 100_000

[plants]
source = "plants.csv"

[[scenario]]
name = "nothing"

[[scenario]]
name = "open"
remove = ["W1", "W2"]
stop_turbine = ["mill"]

[utility]
concave = true
"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    study = tabasco.write_demo(tmp_path_factory.mktemp("demo"))
    weirs = pd.read_csv(study.with_name("obstacles.csv"))
    weirs.assign(cost=10).to_csv(study.with_name("obstacles.csv"), index=False)
    weirs.loc[[7], ["x", "y"]].assign(id="mill").to_csv(study.with_name("plants.csv"), index=False)
    study.with_name("scenarios.toml").write_text(SCENARIOS)
    tabasco.Study.from_file(study).fit().save(study.with_name("results"), 2020)
    return study.parent


def test_each_check_of_a_fit_is_a_command(cli, demo, tmp_path):
    results, table = demo / "results", tmp_path / "table.csv"
    assert "passed  flat directions" in cli("sanity", results).out
    assert all(check["passed"] for check in json.loads((results / "summary.json").read_text("utf-8"))["sanity"])
    assert cli("stock", results, "--by", "basin", "--out", table).status == 0
    assert pd.read_csv(table).groupby("year").size().tolist() == [7] * 5
    assert "yearly_change" in cli("stock", results, "--reaches", "1,2,3", "--trend").out
    assert cli("profile", results, "--parameters", "sigma_km", "--out", table).status == 0
    assert pd.read_csv(table).eval("lower < estimate < upper").tolist() == [True]
    assert cli("search", results, "--starts", 4, "--out", tmp_path / "best").status == 0
    assert pd.read_csv(tmp_path / "best" / "optima.csv").starts[0] >= 2
    assert cli("validate", results, "--by", "block", "--out", tmp_path / "folds").status == 0
    assert pd.read_csv(tmp_path / "folds" / "scores.csv").rank_correlation.min() > 0.5
    assert cli("compare", results, demo / "study.toml", "--folds", 2, "--out", table).status == 0
    assert pd.read_csv(table).score_gap.tolist() == pytest.approx([0, 0], abs=1e-9)
    assert "not from an earlier run of this kind" in cli("validate", results, "--folds", 2, "--out", results).err


def test_each_question_of_a_manager_is_a_command(cli, demo, tmp_path):
    def run(command, *options):
        outcome = cli(
            command,
            demo / "results",
            "--file",
            demo / "scenarios.toml",
            "--draws",
            20,
            "--out",
            tmp_path / command,
            *options,
        )
        assert outcome.status == 0, outcome.err
        return lambda name: pd.read_csv(tmp_path / command / f"{name}.csv")

    read = run("escapement")
    total = read("escapement").query("year == 2020").iloc[-1]
    assert total.share_of_b0 == pytest.approx(total.bcurrent_kg / 100_000)
    assert read("obstacles").query("turbine_deaths > 0").obstacle_id.tolist() == ["W8"]
    assert "a trial" in read("assumptions").source.tolist()

    change = run("scenario", "--name", "open")("change").query("unit == 'all'").set_index("quantity")
    assert (change.before["silver eels"], change.after["deaths in turbines"]) == (pytest.approx(total.escaped), 0)
    layer = pyogrio.read_dataframe(tmp_path / "scenario" / "results.gpkg", layer="reaches")
    assert layer.eels_change.sum() == pytest.approx(change.change["eels"])
    assert "already a scenario" in cli("rank", tmp_path / "scenario", "--out", tmp_path / "again").err

    best = run("rank")("obstacles").obstacle_id[0]
    assert run("plan", "--budget", 10)("obstacles").obstacle_id.tolist() == [best]
    assert run("decide")("plans").greatest_regret.tolist()[1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["scenario", "--remove", "W1,W999"], "no obstacle has the id W999"),
        (["scenario", "--stop-turbine", "W1"], "has no turbine"),
        (["scenario", "--recruitment", -1], "greater than 0"),
        (["scenario"], "Say what changes"),
        (["plan", "--budget", 5, "--cost", "price"], "no column of costs 'price'"),
        (["bootstrap", "--by", "year"], "by 'site' or by 'simulation'"),
        (["validate", "--by", "sites"], "Did you mean 'site'"),
    ],
)
def test_a_wrong_request_exits_2_and_writes_nothing(cli, demo, tmp_path, options, message):
    outcome = cli(options[0], demo / "results", "--out", tmp_path / "out", *options[1:])
    assert (outcome.status, message in outcome.err, (tmp_path / "out").exists()) == (2, True, False), outcome.err


@pytest.mark.long
def test_kept_programs_give_the_same_results_and_damaged_ones_are_replaced(example, tmp_path):
    def simulate():
        command = [sys.executable, "-m", "tabasco", "simulate", example / "study.toml", "--out", tmp_path / "out"]
        subprocess.run(
            command, env=os.environ | {"TABASCO_CACHE": str(tmp_path / "cache")}, check=True, capture_output=True
        )
        return [(tmp_path / "out" / name).read_bytes() for name in ("stock.csv", "report.html")]

    first, programs = simulate(), sorted((tmp_path / "cache").glob("compiled-*/*"))
    programs[0].write_bytes(programs[0].read_bytes()[:-100])
    files = [path.stat().st_ino for path in programs]
    assert simulate() == first
    assert [path.stat().st_ino == file for path, file in zip(programs, files, strict=True)] == [False] + [True] * (
        len(files) - 1
    )
    assert len(files) > 1 < first[1].count(b"data:image/png")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX rights")
def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("TABASCO_CACHE", str(tmp_path))
    assert cache.private_folder("compiled") == tmp_path / "compiled"
    tmp_path.chmod(0o777)
    assert cache.private_folder("compiled") is None
