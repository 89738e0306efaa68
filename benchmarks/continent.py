"""Whole runs on France with 50,000 obstacles, and on ten copies of it.

Usage: python benchmarks/continent.py [recommended] [gaussian] [mirror]

The last two are the preset 2016 with that engine, and 5,000 simulated surveys in each copy. The first has 25,000 in
each: the real ones, thinned by the obstacles below them. The copies share the names of their units.
"""

import json
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import SHARED, stages_of_a_run, with_weirs
from selenium import webdriver
from selenium.webdriver.support.ui import WebDriverWait

from tabasco import Study

TRUTH = {"sigma_km": 200, "passability": 0.98, "confluence_exponent": 1, "observation_sd": 1, "unit_effect": 0}
TRUTH |= {f"log_recruitment[{year}]": 7 for year in range(1990, 2010)}
INTO_EUROPE = 3.1e6, -4.1e6  # from Lambert-93, whose region is too small for ten Frances, to their place in EPSG:3035
STUDY = """
[network]
source = {files}
[obstacles]
source = "obstacles.csv"
[surveys]
source = "surveys.csv"
[model]
{model}
"""


def simulated_surveys(network, engine):
    truth = Study(network, model={"preset": "2016", "engine": engine}, parameters=TRUTH).simulate()
    return lambda seed: truth.simulate_surveys(seed, sites=1000, visits=5)


def thinned_surveys(network, real):
    truth = Study(network, model={"preset": "2016"}, parameters=TRUTH).simulate()
    below = truth.reaches().set_index("reach_id").obstacles_downstream

    def drawn(seed):
        rng = np.random.default_rng(seed)
        surveys = pd.concat([real, real.sample(25_000 - len(real), random_state=rng)], ignore_index=True)
        surveys["count"] = rng.binomial(surveys["count"].astype(int), 0.99 ** surveys.reach_id.map(below))
        return surveys.assign(site_id=surveys.site_id.astype(str) + f"-{seed}")

    return drawn


def write_study(folder, network, surveys_of, model, copies):
    columns = ["reach_id", "downstream_id", "length_km", "width_m", "catchment_km2", "unit", "geometry"]
    reaches = network.reaches[[*columns, "altitude_m", "slope_permille"]]
    points = {"obstacles": [], "surveys": []}
    for k in range(copies):
        shift = np.array([(k + 1) % 4 - 1, (k // 4 + 1) % 3 - 1]) * 1.2e6 + INTO_EUROPE
        ids = {name: reaches[name] + 100_000 * k for name in ("reach_id", "downstream_id")}
        copy = reaches.assign(**ids, geometry=reaches.translate(*shift)).set_crs(3035, allow_override=True)
        copy.to_parquet(folder / f"{k}.parquet")
        surveys = surveys_of(k)
        kept = ["year", "area_m2", "count", *([] if model else ["site_id", "protocol"])]
        points["obstacles"].append(network.obstacles.geometry.get_coordinates() + shift)
        points["surveys"].append(surveys[kept].join(surveys.geometry.get_coordinates() + shift))
    for name, label in (("obstacles", "obstacle_id"), ("surveys", "operation_id")):
        pd.concat(points[name], ignore_index=True).to_csv(folder / f"{name}.csv", index_label=label)
    (folder / "study.toml").write_text(STUDY.format(files=[f"{k}.parquet" for k in range(copies)], model=model))


def in_chromium(page):
    """Seconds until a click on the map shows a reach."""
    options = webdriver.ChromeOptions()
    flags = ["headless", "disable-background-networking", "disable-component-update", "window-size=1300,1400"]
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        started = time.perf_counter()
        browser.get(page.as_uri())
        browser.find_element("id", "map").click()
        WebDriverWait(browser, 60).until(lambda _: "Density" in browser.find_element("id", "reach").text)
        return time.perf_counter() - started


def measured(folder, runs):
    """Compiling is the same for any size, and would flatter the ratio. So a first run fills the cache.

    The default's larger run is too long to make twice, and counts its compiling against itself.
    """
    study = folder / "study.toml"
    for _ in range(runs):
        stages = stages_of_a_run(study, folder)
    summary = json.loads((folder / "results" / "summary.json").read_text(encoding="utf-8"))
    found = {name: summary[name] for name in ("n_reaches", "n_obstacles", "n_surveys", "iterations")} | stages
    found["predicted ÷ caught"] = pd.read_csv(folder / "results" / "calibration.csv").predicted_over_caught[0]
    found["stocks with no interval"] = pd.read_csv(folder / "results" / "stock.csv").lower.isna().sum()
    page = folder / "results" / "report.html"
    found["without start-up"] = stages["whole"] - stages["start-up"]
    return found | {"report, MB": page.stat().st_size / 1e6, "to a click": in_chromium(page)}


if __name__ == "__main__":
    national = Study.from_file(SHARED / "studies" / "france-all.toml")
    france = with_weirs(national.network, 50_000)
    for name in sys.argv[1:] or ("recommended", "gaussian", "mirror"):
        model = "" if name == "recommended" else f'preset = "2016"\nengine = "{name}"'
        surveys_of = simulated_surveys(france, name) if model else thinned_surveys(france, national.surveys)
        found = {}
        for copies in (1, 10):
            with tempfile.TemporaryDirectory() as folder:
                write_study(Path(folder), france, surveys_of, model, copies)
                found[copies] = measured(Path(folder), 2 if model or copies == 1 else 1)
            print(found[copies], flush=True)
        table = pd.DataFrame(found)
        print(name, table.assign(ratio=table[10] / table[1]).round(1), sep="\n", flush=True)
