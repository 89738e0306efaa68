"""The packed plugin, in a real QGIS, on layers in memory. One session serves every test.

Each of the session's commands starts Python anew, so it stops after the first fit unless a long test is to run.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import tabasco
from qgis_plugin.pack import pack

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The tutorial's files, with a doubled `fid`, a count under an unknown name, and one survey far out at sea."""
    folder = tmp_path_factory.mktemp("qgis") / "é and a space"
    shutil.copytree(ROOT / "data" / "tutorial", folder)
    pd.read_csv(folder / "weirs.csv").assign(fid=1).to_csv(folder / "weirs.csv", index=False)
    surveys = pd.read_csv(folder / "fishing.csv", parse_dates=["Date"]).rename(columns={"Eels": "Catch 2"})
    surveys.loc[0, "Longitude"] = -3
    points = gpd.points_from_xy(surveys.pop("Longitude"), surveys.pop("Latitude"), crs=4326)
    gpd.GeoDataFrame(surveys, geometry=points).to_file(folder / "fishing.gpkg", VERSION="1.2")
    return folder


@pytest.fixture(scope="module")
def seen(folder, need, request):
    need(Path("/usr/lib/python3/dist-packages/qgis").exists(), "no QGIS: apt-get install python3-qgis")
    pack(folder / "plugin.zip")
    with zipfile.ZipFile(folder / "plugin.zip") as archive:
        archive.extractall(folder / "plugins")
    program = folder / "this-checkout"
    program.write_text(
        f'#!/bin/sh\nPYTHONPATH={shlex.quote(str(ROOT))} exec {shlex.quote(sys.executable)} -m tabasco "$@"'
    )
    program.chmod(0o700)
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(folder), "PATH": "/usr/bin", "LANG": "C.UTF-8"}
    environment["OMP_NUM_THREADS"] = "1"
    environment |= {key: os.environ[key] for key in ("TABASCO_CACHE", "XLA_FLAGS")}
    script = Path(__file__).with_name("use_in_qgis.py")
    is_long = any(item.path == request.path and item.get_closest_marker("long") for item in request.session.items)
    extent = "whole" if is_long else "fit"
    command = ["/usr/bin/python3", script, folder / "plugins", program, folder, folder / "out", extent]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def newest(run):
    assert (run["ok"], run["errors"]) == (True, [])
    title, layers = run["groups"][0]
    assert all(layer["valid"] for layer in layers.values())
    return title, layers


def test_it_says_how_to_install_tabasco_and_what_else_must_come_first(seen, folder):
    assert "-m pip install" in seen["not installed"]["errors"][0]
    assert "Fit the model first" in seen["no fit"]["errors"][0]
    assert "Nothing is selected" in seen["no selection"]["errors"][0]
    assert f"version={tabasco.__version__}\n" in (folder / "plugins" / "tabasco_qgis" / "metadata.txt").read_text()


@pytest.mark.long
def test_check_maps_the_survey_at_sea(seen):
    _, layers = newest(seen["check"])
    assert layers["Rows left out"]["rows"] == 1
    assert (layers["Places to look at"]["rows"], layers["Places to look at"]["style"]) == (1, "categorizedSymbol")


def test_fit_uses_the_layers_values_shows_progress_and_loads_the_styled_maps_under_their_warnings(seen, folder):
    _, layers = newest(seen["fit"])
    assert layers["Eels per 100 m² in 2022"] == {"valid": True, "rows": 993, "style": "graduatedSymbol", "shown": True}
    assert not layers["Share of eels lost to obstacles"]["shown"]
    fit = tabasco.load(folder / "out" / "fit")
    given = pd.read_csv(folder / "fishing.csv")[1:]
    assert fit.surveys().set_index("operation_id")["count"].to_dict() == given.set_index("Survey").Eels.to_dict()
    assert (len(fit.obstacles()), fit.summary()["model"]["preset"]) == (40, "2016")

    assert fit.warnings
    assert seen["fit"]["outputs"]["WARNINGS"].splitlines() == fit.warnings
    assert seen["fit"]["warnings"] == [f"Warning: {text}" for text in fit.warnings]
    name, table = next(iter(layers.items()))
    assert (name.split()[0], table["rows"]) == ("Warnings", len(fit.warnings))
    progress = seen["fit"]["progress"]
    assert (progress == sorted(progress), len(set(progress)) > 3, progress[-1]) == (True, True, 100)


@pytest.mark.long
def test_cancelling_ends_the_process_and_keeps_the_earlier_results(seen, folder):
    cancelled = seen["cancelled"]
    assert (len(cancelled["running"]), cancelled["left running"], cancelled["ok"]) == (1, [], False)
    assert cancelled["groups"] == seen["fit"]["groups"]
    with zipfile.ZipFile(folder / "out" / "fit" / "results.qgz") as project:  # a second run would have mapped 2023
        assert "in 2022" in project.read("results.qgs").decode()


@pytest.mark.long
def test_a_scenario_removes_the_selected_obstacles(seen, folder):
    _, layers = newest(seen["scenario"])
    assert layers["Change in eels (share of the present)"]["shown"]
    left = gpd.read_file(folder / "out" / "scenario" / "results.gpkg", layer="obstacles")
    assert {f"W{k}" for k in range(1, 41)} - set(left.obstacle_id[left.passability < 1]) == {"W11", "W13"}


@pytest.mark.long
def test_rank_starts_from_the_projects_fit(seen):
    title, layers = newest(seen["rank"])
    assert (title, layers["Gain if it alone went"]["rows"]) == ("Eels: ranking", 40)
    assert "No obstacle has a turbine" in seen["rank"]["outputs"]["WARNINGS"]


@pytest.mark.long
def test_a_study_file_is_fitted_in_french(seen):
    _, layers = newest(seen["in French"])
    assert layers["Anguilles pour 100 m² en 2023"]["shown"]
