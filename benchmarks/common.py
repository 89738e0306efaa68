"""What the benchmarks on real data share. The data are in ../shared, or where TABASCO_SHARED says."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tabasco import Study

SHARED = Path(os.environ.get("TABASCO_SHARED", Path(__file__).parents[2] / "shared")).resolve()
if not (SHARED / "data").is_dir():
    sys.exit(f"This benchmark needs the real data, and {SHARED} lacks them. Set TABASCO_SHARED to their folder.")


def timed(function):
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


# A process starts with the peak memory of its parent, so each command gets a small parent of its own.
MEASURING = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def run(*command, **options):
    """Seconds, peak memory in MB, and standard output."""
    arguments = [sys.executable, "-S", "-c", MEASURING, *map(str, command)]
    seconds, done = timed(lambda: subprocess.run(arguments, capture_output=True, text=True, **options))
    if done.returncode:
        sys.exit(f"{command} failed with status {done.returncode}:\n{done.stderr[-2000:]}")
    output, _, peak_kb = done.stdout.rstrip().rpartition("\n")
    return seconds, int(peak_kb) / 1024, output


def flatten(first, last, folder):
    """Write the tables that the R baselines read."""
    data = SHARED / "data" / "france"
    return run(
        sys.executable,
        SHARED / "baselines" / "flatten.py",
        data / "reaches.parquet",
        data / "surveys.csv",
        first,
        last,
        folder,
    )


def river_field(train, test, folder, spreads=None):
    """Fit the river field in TMB, which compiles it once for each folder. Its predictions go to predicted.csv there.

    If its `spreads` are given, it does not search for them.
    """
    data, baselines = SHARED / "data" / "france", SHARED / "baselines"
    train.to_csv(folder / "train.csv", index=False)
    test.to_csv(folder / "test.csv", index=False)
    tables = data / "reaches.parquet", data / "terrain.parquet", folder / "train.csv", folder / "test.csv"
    run(sys.executable, baselines / "river_field.py", *tables, folder)
    script = (baselines / "river_field.R").read_text(encoding="utf-8")
    if spreads:
        held = f"c({', '.join(spreads)})"
        script = re.sub(r"nlminb\(.*", f"list(par = {held}, objective = model$fn({held}))", script)
    (folder / "fit.R").write_text(script, encoding="utf-8")
    return run("Rscript", folder / "fit.R", baselines / "river_field.cpp", folder)


def stages_of_a_run(study, folder, command="run"):
    """Seconds by stage, and peak memory. The results and the cache go into `folder`, so a first call compiles."""
    arguments = sys.executable, "-m", "tabasco", command, study, "--out", folder / "results"
    seconds, memory, _ = run(*arguments, env=os.environ | {"TABASCO_CACHE": str(folder / "cache")})
    own = json.loads((folder / "results" / "summary.json").read_text(encoding="utf-8"))["seconds"]
    return {"start-up": seconds - sum(own.values())} | own | {"whole": seconds, "MB": memory}


def spread(values):
    return f"{np.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def with_weirs(network, count):
    """The network with obstacles at random, a tenth of them with turbines."""
    rng = np.random.default_rng(0)
    weirs = {"reach_id": rng.choice(network.reaches.reach_id, count), "position": rng.uniform(0.1, 0.9, count)}
    return Study(network, pd.DataFrame(weirs).assign(turbine=rng.random(count) < 0.1)).network
