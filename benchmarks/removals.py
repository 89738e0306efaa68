"""The hierarchical removal model against Carle–Strub on small catches, and the stock's correction for efficiency.

Usage: python benchmarks/removals.py
"""

import tempfile

import numpy as np
import pandas as pd
from scipy.special import expit

import tabasco
from tabasco.api.demo import TRUE_VALUES


def fished(fish, rng, passes, sd, decline):
    """The first pass catches half, at a typical site."""
    odds, catches = rng.normal(0, sd, len(fish)), {}
    for k in range(passes):
        catches[f"pass_{k + 1}"] = rng.binomial(fish - sum(catches.values()), expit(odds - decline * k))
    return pd.DataFrame(catches)


def estimators(passes, studies=40):
    rows = []
    for rng in map(np.random.default_rng, range(studies)):
        fish = rng.poisson(rng.lognormal(np.log(10), 0.8, 100))
        table = fished(fish, rng, passes, 0.4, 0.15)
        for method in ("carle-strub", "hierarchical"):
            found = tabasco.removal(table, method).table
            held, error = (found.lower <= fish) & (fish <= found.upper), found.abundance - fish
            rows.append({"method": method, "covered": held.mean(), "bias": error.mean(), "rmse": (error**2).mean()})
    table = pd.DataFrame(rows).groupby("method").mean()
    print(
        f"{studies} studies of 100 operations of {passes} passes", table.assign(rmse=table.rmse**0.5).round(3), sep="\n"
    )


def correction(passes, sd=0, decline=0, studies=60):
    with tempfile.TemporaryDirectory() as folder:
        network = tabasco.Study.from_file(tabasco.write_demo(folder)).network
    model, rows = {"preset": "2016", "likelihood": "negative-binomial", "reference_unit": "North"}, []
    truth = tabasco.Study(network, model=model, parameters=TRUE_VALUES | {"nb_size": 3}).simulate()
    for seed in range(studies):
        present = truth.simulate_surveys(seed, sites=600, visits=1)
        surveys = present.drop(columns="count").join(
            fished(present["count"].to_numpy(), np.random.default_rng(seed), passes, sd, decline)
        )
        for efficiency in ("passes", "none"):
            stock = tabasco.Study(network, surveys=surveys, model=model | {"efficiency": efficiency}).fit().stock()
            share = stock[["eels", "lower", "upper"]].iloc[-1] / truth.stock().eels.iloc[-1]
            rows.append({"efficiency": efficiency, "share": share.eels, "covered": share.lower <= 1 <= share.upper})
    table = (
        pd.DataFrame(rows)
        .groupby("efficiency")
        .agg(share=("share", "mean"), se=("share", "sem"), covered=("covered", "mean"))
    )
    print(
        f"{studies} stocks from {passes} passes, spread {sd}, decline {decline}, as shares of the truth",
        table.round(3),
        sep="\n",
        flush=True,
    )


if __name__ == "__main__":
    for passes in (2, 3):
        estimators(passes)
        correction(passes)
        correction(passes, 0.4, 0.2)
