"""How often the default model's 95% intervals hold the truth, in the made-up worlds of tests/worlds.py.

Usage: python -m benchmarks.field_coverage [STUDIES [WORLD ...]] [--bootstrap BY] [--preset NAME], from the top of the
checkout.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from tabasco.common.threads import cores
from tests import worlds

WORLDS = [
    *("opposite_units", "noisy_years", "few_index_sites", "random_walk"),
    *("unsurveyed_basins", "patchy_rivers", "scarce_eels", "crowded_coast", "thirty_surveys", "nearly_empty"),
    *("unsurveyed_weirs", "unsurveyed_easy_weirs", "small_units"),
]
PASSABILITY = {"nearly_empty": 0.8, "unsurveyed_weirs": 0.95, "unsurveyed_easy_weirs": 0.99}


def one_study(name, preset, bootstrap, seed):
    threadpool_limits(1)
    world = getattr(worlds, name)(seed)
    fit = world.fit(preset=preset)
    if bootstrap and fit.converged:
        fit = fit.bootstrap(200, bootstrap, workers=1)
    stock = worlds.stock_beside_truth(world, fit)
    total = stock[stock.unit == "all"]
    found = {"converged": fit.converged, "yearly stock": total.held.mean(), "units' stocks": stock.held.mean()}
    found["no interval"] = total.upper.isna().mean()
    found["estimate / truth"] = total.eels.sum() / total.truth.sum()
    if len(fit.years) > 1:
        found["trends"] = worlds.held(fit.trend(), world.trends().to_numpy()).mean()
    basins = worlds.stock_beside_truth(world, fit, "basin").query("basin_id != 'all'")
    surveyed = basins.basin_id.astype(int).isin(world.surveys.reach_id // 1000 * 1000)
    found |= {"surveyed basins": basins.held[surveyed].mean(), "other basins": basins.held[~surveyed].mean()}
    if world.obstacles is not None:
        passability = fit.tidy().query("name == 'passability'")
        truth = PASSABILITY.get(name, 0.7)
        found |= {"passability": worlds.held(passability, truth).mean(), "its estimate": passability.estimate.item()}
    return found, fit.sanity().query("~passed").check.tolist()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", type=int, nargs="?", default=100)
    parser.add_argument("worlds", nargs="*", default=WORLDS)
    parser.add_argument("--bootstrap", choices=["site", "simulation"])
    parser.add_argument("--preset", default="recommended")
    given = parser.parse_args()
    studies = given.studies
    with ProcessPoolExecutor(cores(), mp_context=get_context("spawn")) as pool:
        for name in given.worlds:
            study = partial(one_study, name, given.preset, given.bootstrap)
            rows, failed = zip(*pool.map(study, range(studies)), strict=True)
            means = pd.DataFrame(rows).astype(float).mean().dropna()
            shares = pd.Series(np.concatenate(failed), dtype="str").value_counts() / studies
            print(f"{name}, {studies} studies:", means.round(3).to_dict())
            print("    checks that failed:", shares.round(2).to_dict(), flush=True)
