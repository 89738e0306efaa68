"""Check `design` and `power` against full refits to simulated surveys.

    python -m benchmarks.surveying design|trend|power|null [--refits 20] [--checkpoint FOLDER]

The studies are those of tests/plans.py, with 320 reaches in four units, and 120 sites fished for six years. The model
is the default. With a checkpoint folder, the same command resumes.
"""

import argparse

import pandas as pd

import tabasco
from tabasco.common.cache import keep_compilations
from tabasco.fitting.jobs import keeping_checkpoints
from tests.plans import tables

SITES = 40
STUDIES = 8


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string(index=False)}", flush=True)


def fitted(seed=0):
    return tabasco.Study(*tables(seed, basins=8, per=40, sites=120, units="ABCD")).fit()


def design(refits, workers):
    """Today's width comes from draws, and its error passes into the promise. So several studies are tried."""
    rows = []
    for seed in range(STUDIES):
        fit = fitted(seed)
        candidates = fit.network.reaches[["reach_id"]].sample(SITES, random_state=seed)
        for sites, how in {"designed": {}, "random": {"candidates": candidates, "calibrate": False}}.items():
            found = tabasco.design(fit, SITES, refits=refits, seed=seed, workers=workers, **how)
            rows.append(found.units.assign(study=seed, sites=sites))
    widths = pd.concat(rows).eval("ratio = refit_width / width")
    figures = ["present_width", "width", "refit_width", "ratio"]
    show(f"The whole stock with {SITES} more sites", widths.query("unit == 'all'")[["study", "sites", *figures]])
    by_unit = widths.groupby(["sites", "unit"])
    show("Means over the studies", by_unit[figures].mean().assign(ratio_se=by_unit.ratio.sem()).reset_index())


def trend(refits, workers):
    found = tabasco.design(fitted(), SITES, target="trend", units="each", years=6, refits=refits, workers=workers)
    show(f"{SITES} sites for each unit's trend over 6 years", found.units)


def power(refits, workers, change=-0.3, seed=1):
    found = tabasco.power(fitted(), change, 6, refits=refits, seed=seed, workers=workers)
    show(f"A change of {change:.0%} in 6 years", found.units)
    units = found.units[:-1]
    print(f"Mean over the units: {units.power.mean():.3f} stated, {units.refit_power.mean():.3f} in refits.")
    print(*(warning for warning in found.warnings if "refits" in warning))


def null(refits, workers):
    power(refits, workers, change=0, seed=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    tasks = {task.__name__: task for task in (design, trend, power, null)}
    parser.add_argument("task", choices=tasks)
    parser.add_argument("--refits", type=int, default=20)
    parser.add_argument("--checkpoint")
    given = parser.parse_args()
    keep_compilations()
    with keeping_checkpoints(tabasco.Workers(checkpoint=given.checkpoint)) as pool:
        tasks[given.task](given.refits, pool)
