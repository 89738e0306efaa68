"""Check `design` and `power` against full refits to simulated surveys.

    python -m benchmarks.surveying design|trend|power|null [--refits 20] [--checkpoint FOLDER]

The study is that of tests/plans.py, with 320 reaches in four units, and 120 sites fished for six years. The model is
the default. With a checkpoint folder, the same command resumes.
"""

import argparse

import numpy as np
import pandas as pd

import tabasco
from tabasco.common.cache import keep_compilations
from tabasco.fitting.jobs import keeping_checkpoints
from tests.plans import tables

SITES = 40
RANDOM_SETS = 5


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string(index=False)}", flush=True)


def design(fit, refits, workers):
    found = tabasco.design(fit, SITES, refits=refits, workers=workers)
    show(f"{SITES} designed sites", found.units)
    rng = np.random.default_rng(0)
    at_random = []
    for seed in range(RANDOM_SETS):
        candidates = fit.network.reaches[["reach_id"]].sample(SITES, random_state=rng)
        how = {"refits": refits // RANDOM_SETS, "seed": seed, "workers": workers}
        at_random.append(tabasco.design(fit, SITES, candidates=candidates, calibrate=False, **how).units)
    by_unit = pd.concat(at_random).groupby("unit", as_index=False)
    means = by_unit.agg(width=("width", "mean"), refit_width=("refit_width", "mean"), se=("refit_width", "sem"))
    show(f"{RANDOM_SETS} sets of as many random sites", means)


def trend(fit, refits, workers):
    found = tabasco.design(fit, SITES, target="trend", units="each", years=6, refits=refits, workers=workers)
    show(f"{SITES} sites for each unit's trend over 6 years", found.units)


def power(fit, refits, workers, change=-0.3, seed=1):
    found = tabasco.power(fit, change, 6, refits=refits, seed=seed, workers=workers)
    show(f"A change of {change:.0%} in 6 years", found.units)
    units = found.units[:-1]
    print(f"Mean over the units: {units.power.mean():.3f} stated, {units.refit_power.mean():.3f} in refits.")
    print(*(warning for warning in found.warnings if "refits" in warning))


def null(fit, refits, workers):
    power(fit, refits, workers, change=0, seed=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    tasks = {task.__name__: task for task in (design, trend, power, null)}
    parser.add_argument("task", choices=tasks)
    parser.add_argument("--refits", type=int, default=20)
    parser.add_argument("--checkpoint")
    given = parser.parse_args()
    keep_compilations()
    study = tabasco.Study(*tables(basins=8, per=40, sites=120, units="ABCD"))
    with keeping_checkpoints(tabasco.Workers(checkpoint=given.checkpoint)) as pool:
        tasks[given.task](study.fit(), given.refits, pool)
