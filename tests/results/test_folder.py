import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyogrio
import pytest

import tabasco
from tests.studies import PUBLISHED, TRUTH, random_rivers, surveyed


@pytest.fixture(scope="module")
def tables():
    return surveyed()


@pytest.fixture(scope="module")
def fit(tables):
    return tabasco.Study(*tables, model=PUBLISHED).fit()


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_folder_loads_whole_after_it_is_moved(fit, tables, tmp_path):
    fit.save(tmp_path / "here")
    loaded = tabasco.load(shutil.move(tmp_path / "here", tmp_path / "there"))
    for table in ("tidy", "stock", "reaches", "obstacles", "surveys", "correlation", "hessian"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)())
    assert loaded.summary() == fit.summary()
    predicted = loaded.predict(tables[2].drop(columns="count")).expected_count
    assert predicted.tolist() == pytest.approx(fit.surveys().expected_count.tolist())


def test_saving_again_keeps_files_that_are_not_ours(fit, tmp_path):
    fit.save(tmp_path, 2000)
    for name in ("notes.txt", "model/mine.txt"):
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    fit.save(tmp_path, 2001)
    after = contents(tmp_path)
    assert after.keys() == before.keys()
    assert after[Path("summary.json")] != before[Path("summary.json")]


def test_a_file_of_the_same_name_that_is_not_ours_is_not_replaced(fit, tmp_path):
    (tmp_path / "stock.csv").write_text("mine")
    with pytest.raises(tabasco.OutputError, match=r"stock\.csv that is not from an earlier run"):
        fit.save(tmp_path)
    assert contents(tmp_path) == {Path("stock.csv"): b"mine"}


@pytest.mark.parametrize("failing", [0, 1, 7, 13, 20, 25])
def test_a_failure_at_any_rename_leaves_the_earlier_results(fit, tmp_path, monkeypatch, failing):
    fit.save(tmp_path, 2000)
    before, rename, calls = contents(tmp_path), Path.replace, iter(range(1000))

    def unreliable(source, target):
        if next(calls) == failing:
            raise PermissionError("open in another program")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(tabasco.OutputError, match="open in another program"):
        fit.save(tmp_path, 2001)
    assert contents(tmp_path) == before


def test_a_damaged_folder_is_named_as_such(fit, tmp_path):
    with pytest.raises(tabasco.InputError, match="not a results folder"):
        tabasco.load(tmp_path)
    fit.save(tmp_path)
    (tmp_path / "model" / "arrays.npz").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(tabasco.InputError, match="damaged"):
        tabasco.load(tmp_path)


def test_users_columns_come_through_and_their_text_stays_text(tmp_path):
    reaches, obstacles = random_rivers(0)
    obstacles.loc[0, "obstacle_id"] = "=1+1"
    obstacles["type"] = ["bridge"] + ["weir"] * 29
    mine = reaches.assign(fid=7, Eels="many", code="007")
    tabasco.Study(mine, obstacles, model=PUBLISHED, parameters=TRUTH).simulate().save(tmp_path)
    layer = pyogrio.read_dataframe(tmp_path / "results.gpkg", layer="reaches")
    assert layer.loc[5, ["fid", "Eels_input", "code"]].tolist() == [7, "many", "007"]
    assert pd.read_csv(tmp_path / "excluded.csv").id.tolist() == ["'=1+1"]


ACCIDENTS = {
    "killed within the swap": """
rename, calls = Path.replace, iter(range(1000))
Path.replace = lambda source, target: os._exit(9) if next(calls) == 18 else rename(source, target)
""",
    "out of space": "resource.setrlimit(resource.RLIMIT_FSIZE, (110_000, 110_000))",
}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize(
    ("accident", "status"), [("killed within the swap", 9), pytest.param("out of space", 2, marks=pytest.mark.long)]
)
def test_an_accident_to_the_process_leaves_the_earlier_results(fit, tmp_path, accident, status):
    fit.save(tmp_path, 2000)
    before = contents(tmp_path)
    script = f"""
import os, resource, sys, tabasco
from pathlib import Path
fit = tabasco.load(sys.argv[1])
{ACCIDENTS[accident]}
try:
    fit.save(sys.argv[1], 2001)
except tabasco.OutputError:
    sys.exit(2)
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == status
    tabasco.load(tmp_path)
    assert contents(tmp_path).items() >= before.items()
