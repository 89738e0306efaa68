"""The default model on France, beside a river field in TMB. It needs R with TMB, and a machine with nothing else to do.

Usage: python benchmarks/default_speed.py [ROUNDS]
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from common import SHARED, river_field, spread, stages_of_a_run, timed

from tabasco import Study
from tabasco.common.threads import cores

STUDY = SHARED / "studies" / "france-all.toml"


def peer(folder):
    surveys = pd.read_csv(SHARED / "data" / "france" / "surveys.csv")
    _, memory, output = river_field(
        surveys, surveys.query("protocol == 'complete'").sample(200, random_state=0), folder
    )
    return {name: float(re.search(rf"{name} +(\S+)", output)[1]) for name in ("compile_s", "fit_s")} | {"MB": memory}


def processor_time(function):
    started = time.process_time()
    seconds, result = timed(function)
    return seconds, time.process_time() - started, result


def beside_busy_processes(function):
    busy = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(cores())]
    try:
        return processor_time(function)
    finally:
        for process in busy:
            process.kill()
            process.wait()


def one_round(study, folder):
    tmb = peer(folder)
    stages = stages_of_a_run(STUDY, folder)
    seconds, alone, fit = processor_time(study.fit)
    folds = timed(fit.cross_validate)[0]
    busy = beside_busy_processes(study.fit)[1]
    ratios = {
        "fit ÷ TMB's (target 0.33)": seconds / tmb["fit_s"],
        "first run ÷ TMB's compile and fit (target 0.5)": stages["whole"] / (tmb["compile_s"] + tmb["fit_s"]),
        "five folds ÷ one fit (target 3)": folds / seconds,
        "processor time when busy ÷ alone (target 1.3)": busy / alone,
    }
    ours = {"fit, s": seconds, "its processor time": alone, "five folds, s": folds}
    found = {f"TMB {name}": value for name, value in tmb.items()} | ours
    return found | {f"first run, {name}": value for name, value in stages.items()} | ratios


def main(rounds=3):
    study, found = Study.from_file(STUDY), []
    study.fit()  # so that the timed fits have nothing to read or to compile
    for _ in range(int(rounds)):
        with tempfile.TemporaryDirectory() as folder:
            found.append(one_round(study, Path(folder)))
        print({name: round(value, 2) for name, value in found[-1].items()}, flush=True)
    print("Medians, with the least and the most:")
    for name, values in pd.DataFrame(found).items():
        print(f"{name}: {spread(values)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
