"""Whole runs on France with 50,000 obstacles, and on ten copies of it. Usage: python benchmarks/continent.py"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import SHARED, run, with_weirs

from tabasco import Study

TRUTH = {"sigma_km": 200, "passability": 0.98, "confluence_exponent": 1, "observation_sd": 1, "unit_effect": 0}
TRUTH |= {f"log_recruitment[{year}]": 7 for year in range(1990, 2010)}
STUDY = """
[network]
source = {files}
[obstacles]
source = "obstacles.csv"
[surveys]
source = "surveys.csv"
[model]
preset = "2016"
engine = "{engine}"
"""


def write_study(folder, network, engine, copies):
    truth = Study(network, model={"preset": "2016", "engine": engine}, parameters=TRUTH).simulate()
    reaches = network.reaches[
        ["reach_id", "downstream_id", "length_km", "width_m", "catchment_km2", "unit", "geometry"]
    ]
    points = {"obstacles": [], "surveys": []}
    for k in range(copies):
        shift = np.array([(k + 1) % 4 - 1, (k // 4 + 1) % 3 - 1]) * 1.2e6
        ids = {name: reaches[name] + 100_000 * k for name in ("reach_id", "downstream_id")}
        reaches.assign(**ids, geometry=reaches.translate(*shift)).to_parquet(folder / f"{k}.parquet")
        surveys = truth.simulate_surveys(k, sites=1000, visits=5)
        points["obstacles"].append(network.obstacles.geometry.get_coordinates() + shift)
        points["surveys"].append(surveys[["year", "area_m2", "count"]].join(surveys.geometry.get_coordinates() + shift))
    for name, label in (("obstacles", "obstacle_id"), ("surveys", "operation_id")):
        pd.concat(points[name], ignore_index=True).to_csv(folder / f"{name}.csv", index_label=label)
    (folder / "study.toml").write_text(STUDY.format(files=[f"{k}.parquet" for k in range(copies)], engine=engine))


if __name__ == "__main__":
    france = with_weirs(Study(SHARED / "data" / "france" / "reaches.parquet").network, 50_000)
    for engine in sys.argv[1:] or ("gaussian", "mirror"):
        found = {}
        for copies in (1, 10):
            with tempfile.TemporaryDirectory() as temporary:
                folder, command = (
                    Path(temporary),
                    (sys.executable, "-m", "tabasco", "run", "study.toml", "--out", "out"),
                )
                write_study(folder, france, engine, copies)
                for _ in range(2):  # the second has nothing to compile, which would flatter the ratio
                    seconds, memory, _ = run(
                        *command, cwd=folder, env=os.environ | {"TABASCO_CACHE": str(folder / "cache")}
                    )
                summary = json.loads((folder / "out" / "summary.json").read_text(encoding="utf-8"))
            found[copies] = {name: summary[name] for name in ("n_reaches", "n_obstacles", "n_surveys", "iterations")}
            found[copies] |= summary["seconds"] | {
                "stages": sum(summary["seconds"].values()),
                "whole": seconds,
                "MB": memory,
            }
        table = pd.DataFrame(found)
        print(engine, table.assign(ratio=table[10] / table[1]).round(1), sep="\n", flush=True)
