"""The ensemble on France, and its silver eels beside the counts of the Vilaine and the Loire.

Usage: python benchmarks/assessment.py FOLDER

The ensemble is written to FOLDER/results, and is not made again if it is there.
"""

import sys
from pathlib import Path

import pandas as pd
from common import SHARED, stages_of_a_run

import tabasco

VILAINE = 31003
LOIRE = 33931
# Above Ancenis, by marking. Summaries give only a range for each period, so its middle stands for every year.
LOIRE_RANGES = dict.fromkeys((2001, 2002, 2003), (352_000, 383_000)) | {2012: (108_000, 135_000)}


def counts():
    sonar = pd.read_csv(SHARED / "data" / "checks" / "vilaine_silver.csv").dropna(subset="recalculated")
    vilaine = pd.DataFrame(
        {"reach_id": VILAINE, "year": sonar.season.str[:4].astype(int), "silver_eels": sonar.recalculated}
    )
    rows = [(LOIRE, year, (lower + upper) / 2, lower, upper) for year, (lower, upper) in LOIRE_RANGES.items()]
    return pd.concat([vilaine, pd.DataFrame(rows, columns=["reach_id", "year", "silver_eels", "lower", "upper"])])


def main(folder):
    folder = Path(folder)
    if not (folder / "results").is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        print(stages_of_a_run(SHARED / "studies" / "france-all.toml", folder, "ensemble"))
    ensemble = tabasco.load(folder / "results")
    stocks = pd.concat([ensemble.members(), ensemble.stock().assign(member="ensemble")])
    stocks = stocks.query("year == 2009 and unit == 'all'").set_index("member")[["eels", "lower", "upper"]] / 1e6
    print(ensemble.scores().join(stocks, on="member").round(4), ensemble.doubt(2009).round(2), sep="\n", flush=True)

    counted = counts()
    table = tabasco.Management(ensemble, counts=counted, draws=100).counts()
    print(table.round(2), flush=True)
    for told, asked in ((VILAINE, LOIRE), (LOIRE, VILAINE)):
        own = {"source": counted[counted.reach_id == told], "calibrate": True}
        found = tabasco.Management(ensemble, counts=own, draws=100).passing(asked)
        found = found.merge(table[table.reach_id == asked][["year", "counted"]])
        print(f"Reach {asked}, calibrated on reach {told} alone:", found.round(), sep="\n")
        print("Predicted ÷ counted:", round(found.silver_eels.sum() / found.counted.sum(), 2), flush=True)


if __name__ == "__main__":
    pd.set_option("display.width", 250, "display.max_columns", 20)
    main(*sys.argv[1:])
