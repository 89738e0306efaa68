import json
import pkgutil
import re
import shutil
import subprocess
import sys

import pandas as pd
import pyogrio
import pytest

import tabasco
from tabasco.cli import commands


def test_the_demo_finds_its_true_values_and_predicts(cli, tmp_path):
    outcome = cli("demo", tmp_path)
    assert (outcome.status, "Warning" in outcome.err, "Fitting" in outcome.err) == (0, False, True)
    assert ["sigma_km", "45"] in [line.split()[:2] for line in outcome.out.splitlines()]
    results = tmp_path / "results"
    table = pd.read_csv(tmp_path / "true_values.csv").merge(pd.read_csv(results / "parameters.csv"))
    assert len(table) == 10
    assert (abs(table.estimate - table.value) < 3 * table.se).all()

    surveys = pd.read_csv(tmp_path / "surveys.csv").drop(columns="count")
    surveys.loc[0, "year"], surveys.loc[1, "x"] = 1950, 0
    surveys.to_csv(tmp_path / "new.csv", index=False)
    (tmp_path / "rivers.gpkg").unlink()
    outcome = cli("predict", results, "--surveys", tmp_path / "new.csv", "--out", tmp_path / "expected.csv")
    fitted = pyogrio.read_dataframe(results / "results.gpkg", layer="surveys").expected_count
    assert pd.read_csv(tmp_path / "expected.csv").expected_count.tolist() == pytest.approx(fitted[2:].tolist())
    assert pd.read_csv(tmp_path / "expected.excluded.csv").operation_id.tolist() == [1, 2]
    assert "no recruitment for its year" in outcome.err


def test_the_demo_does_not_overwrite_a_real_study(cli, tmp_path):
    (tmp_path / "study.toml").write_text("[network]")
    assert cli("demo", tmp_path).status == 2
    assert (tmp_path / "study.toml").read_text() == "[network]"


def test_a_fit_that_does_not_converge_exits_3_and_is_marked(cli, tmp_path):
    study = tabasco.write_demo(tmp_path)
    study.write_text(study.read_text() + "max_iterations = 1\n")
    outcome = cli("run", study, "--out", tmp_path / "out")
    assert (outcome.status, "did not converge" in outcome.err) == (3, True)
    assert json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))["converged"] is False
    assert pd.read_csv(tmp_path / "out" / "stock.csv").lower.isna().all()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.toml", '"reaches.csv"', '"rivers.csv"', "rivers.csv does not exist"),
        ("study.toml", "reference_unit", "refrence_unit", "Did you mean 'reference_unit'"),
        ("study.toml", "[obstacles]", "[obstacle]", "Did you mean 'obstacles'"),
        ("study.toml", "sigma_km = 60", "sigma = 60", "Did you mean 'sigma_km'"),
        ("study.toml", "sigma_km = 60", "", "needs a value for sigma_km"),
        ("study.toml", "sigma_km = 60", "sigma_km = 6,0", "not valid TOML"),
        ("study.toml", "passability = 0.8", "passability = 80", "not a share"),
        ("study.toml", "[South]", "[Sout]", "Did you mean 'unit_effect[South]'"),
        ("study.toml", '"North"', '"Nord"', "Did you mean 'North'"),
        ("study.toml", '"surveys.csv"', '"surveys.csv"\nyears = [1950, 1960]', "no surveys are left"),
        ("study.toml", '"reaches.csv"', '"reaches.csv"\nbasins = [2]', "no basin has the id 2"),
        ("reaches.csv", "length_km", "size", "no column for length_km"),
        ("reaches.csv", "7,3,", "7,33,", "downstream_id 33, of reach 7"),
        ("reaches.csv", "6,2,5", "5,2,5", "row 7: reach_id = 5 is a duplicate"),
        ("reaches.csv", "1,,20", "1,4,20", "1, 2, 4 form a cycle"),
        ("reaches.csv", "4,2,50", "4,2,-50", "row 5: length_km = -50 is negative"),
        ("obstacles.csv", "A,2,", "A,22,", "row 2: reach_id = 22 is unknown"),
        ("obstacles.csv", "0.4", "40", "row 2: position = 40"),
        ("surveys.csv", "400,31", "400,many", "row 2: count = many is not a number"),
        ("surveys.csv", "area_m2", "size", "no column for area_m2"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(cli, example, tmp_path, file, old, new, message):
    shutil.copytree(example, tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_text((example / file).read_text().replace(old, new))
    outcome = cli("simulate", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert outcome.status == 2
    assert message in outcome.err
    assert not (tmp_path / "out").exists()


def test_help_loads_neither_jax_nor_geopandas():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tabasco", "--help"], capture_output=True, text=True
    )
    assert "simulate" in done.stdout
    assert not {"jax", "geopandas"} & {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_help_lists_each_command_once_under_a_task_and_the_version_is_the_packages(cli):
    tasks = cli("--help").out.partition("Commands:")[2]
    assert tasks.startswith("\n\nStart a study:\n  demo ")
    modules = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    assert sorted(re.findall(r"^  (\w+)  ", tasks, re.MULTILINE)) == sorted([*modules, "salmon"])
    assert cli("--version").out == f"tabasco {tabasco.__version__}\n"
