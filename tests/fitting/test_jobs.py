import os
import signal
import subprocess
import sys
import threading
import time

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from tabasco import InputError, Study, Workers, load, write_demo
from tabasco.common import threads
from tabasco.fitting import jobs
from tabasco.network import forest
from tests.studies import PUBLISHED, TRUTH, surveyed

REFITS = 120


@pytest.fixture(scope="module")
def fit():
    return Study(*surveyed(sites=200), model=PUBLISHED).fit()


@pytest.fixture(scope="module")
def alone(fit):
    return fit.bootstrap(REFITS, workers=Workers(1))._fitted.uncertainty.draws


def saved(folder):
    return list(folder.glob("**/[0-9]*.npz"))


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.long
def test_the_number_of_threads_changes_nothing(fit, alone):
    np.testing.assert_array_equal(fit.bootstrap(REFITS, workers=Workers(3))._fitted.uncertainty.draws, alone)
    assert not np.array_equal(fit.bootstrap(2, seed=1)._fitted.uncertainty.draws, alone[:2])


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.long
def test_a_worker_killed_on_a_real_cluster_changes_nothing(fit, alone, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        pids, done_by_then = list(client.run(os.getpid).values()), []

        def kill():
            wait_for(lambda: len(saved(tmp_path)) >= 5)
            os.kill(pids[0], signal.SIGKILL)
            done_by_then.append(len(saved(tmp_path)))

        killer = threading.Thread(target=kill)
        killer.start()
        workers = Workers(scheduler=cluster.scheduler_address, checkpoint=tmp_path)
        found = fit.bootstrap(REFITS, workers=workers)._fitted.uncertainty.draws
        killer.join()
        profile = fit.profile("sigma_km", workers=workers)
    assert os.getpid() not in pids
    assert 5 <= done_by_then[0] < REFITS
    np.testing.assert_array_equal(found, alone)
    pd.testing.assert_frame_equal(profile, fit.profile("sigma_km"))


@pytest.mark.long
def test_a_command_that_is_killed_resumes_and_gives_the_same(fit, alone, tmp_path, cli, monkeypatch):
    fit.save(tmp_path / "fit")
    monkeypatch.setenv("TABASCO_CACHE", str(tmp_path / "cache"))
    command = ["bootstrap", tmp_path / "fit", "--refits", REFITS, "--out", tmp_path / "out"]
    with subprocess.Popen([sys.executable, "-m", "tabasco", *map(str, command)], stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: len(saved(tmp_path)) >= 10)
        process.kill()
    kept = saved(tmp_path)
    kept[0].write_bytes(b"cut short")
    assert list((tmp_path / "cache").glob("compiled-*/*"))

    calls, call = [], jobs._call
    monkeypatch.setattr(jobs, "_call", lambda *arguments: calls.append(1) or call(*arguments))
    assert cli(*command, "--seed", 5, "--refits", 3).status == 0  # another job takes up none of them
    assert "Resuming" in cli(*command).err
    assert len(calls) == 3 + REFITS - len(kept) + 1 < REFITS
    np.testing.assert_array_equal(load(tmp_path / "out")._fitted.uncertainty.draws, alone)
    assert not saved(tmp_path)


def test_a_task_that_fails_stops_the_others_within_their_loops():
    turns = []

    def task(number):
        wait_for(lambda: number or turns)
        if not number:
            raise InputError("cut short")
        for _ in range(20_000):
            turns.append(time.sleep(0.001))
            threads.stop_if_unwanted()

    with pytest.raises(InputError):
        list(threads.as_they_finish(task, range(2), 2))
    assert len(turns) < 20_000


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
@pytest.mark.long
def test_ctrl_c_stops_a_fit_with_a_message_and_leaves_earlier_results(fit, tmp_path):
    study = write_demo(tmp_path)
    study.write_text(study.read_text().replace('"2016"', '"recommended"'))
    fit.save(tmp_path / "out")
    command = [sys.executable, "-m", "tabasco", "run", study, "--out", tmp_path / "out"]
    before = signal.signal(
        signal.SIGINT, signal.default_int_handler
    )  # a background job would pass on that it ignores it
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        signal.signal(signal.SIGINT, before)
        next(line for line in process.stderr if "may still fall" in line)
        process.send_signal(signal.SIGINT)
        said = process.stderr.read()
    assert (process.returncode, "Stopped" in said, "Traceback" in said) == (130, True, False)
    pd.testing.assert_frame_equal(load(tmp_path / "out").stock(), fit.stock())


def test_workers_are_given_one_way_only():
    with pytest.raises(InputError, match="not both"):
        Workers(2, "tcp://127.0.0.1:1")


def test_a_network_in_a_file_for_each_group_of_basins_gives_the_same(tmp_path):
    study = write_demo(tmp_path)
    whole, rivers = Study.from_file(study).fit(), gpd.read_file(tmp_path / "rivers.gpkg")
    rivers[rivers.unit == "North"].to_parquet(tmp_path / "north.parquet")
    rivers[rivers.unit == "South"].to_crs(4326).to_parquet(tmp_path / "south.parquet")
    study.write_text(study.read_text().replace('"rivers.gpkg"', '["north.parquet", "south.parquet"]'))
    grouped = Study.from_file(study).fit()
    pd.testing.assert_frame_equal(grouped.stock(), whole.stock(), rtol=1e-5)
    assert grouped.counts.equals(whole.counts)
    study.write_text(study.read_text().replace("south.", "north."))
    with pytest.raises(InputError, match="is also in an earlier file"):
        Study.from_file(study).fit()


@pytest.mark.parametrize("engine", ["gaussian", "mirror"])
def test_groups_of_basins_give_what_the_whole_network_does(engine, monkeypatch):
    tables, model = surveyed(truth=TRUTH), PUBLISHED | {"engine": engine}
    whole = Study(*tables, model=model).fit()
    expected = whole.tidy(), whole.reaches(), whole.stock()
    monkeypatch.setattr(forest, "GROUP_SIZE", 100)
    grouped = Study(*tables, model=model).fit()
    assert len(grouped._fitted.population.engine._groups) == 2
    for found, table in zip((grouped.tidy(), grouped.reaches(), grouped.stock()), expected, strict=True):
        pd.testing.assert_frame_equal(found, table, rtol=1e-6)
