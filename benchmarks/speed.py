"""The 2016 model on France, in TMB and in tabasco in turn. It needs R with TMB.

Usage: python benchmarks/speed.py [ROUNDS]
"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import SHARED, flatten, run, spread, stages_of_a_run, timed

from tabasco import Study

STUDY = SHARED / "studies" / "france-2016.toml"
TARGETS = {"refit": 0.5, "200 bootstrap refits": 50, "first run": 0.33, "later run": 0.12}


def tmb(folder):
    prepare = flatten(1990, 2009, folder)[0]
    baselines = SHARED / "baselines"
    _, memory, output = run("Rscript", baselines / "tmb_fit.R", baselines / "gaussian.cpp", "constant", cwd=folder)
    found = {
        name: float(re.search(rf"{name} +(\S+)", output)[1])
        for name in ("nll", "compile_s", "fit_s", "log_spread", "confluence", "log_sd")
    }
    return found | {"prepare_s": prepare, "MB": memory}


def one_round(study, folder):
    peer, seconds, stages = tmb(folder), {}, {}
    for name in ("first run", "later run"):
        stages[name] = stages_of_a_run(STUDY, folder)
        seconds[name] = stages[name]["whole"]
    fit = study.fit()
    seconds["refit"] = np.median([timed(study.fit)[0] for _ in range(7)])
    seconds["200 bootstrap refits"] = timed(lambda: fit.bootstrap(200).tidy())[0]

    found = fit.tidy().set_index("name").loc[["sigma_km", "confluence_exponent", "observation_sd"]]
    gaps = (found.estimate - [np.exp(peer["log_spread"]), peer["confluence"], np.exp(peer["log_sd"])]) / found.se
    if abs(fit.neg_log_likelihood - peer["nll"]) > 0.1 or abs(gaps).max() > 0.1:
        sys.exit(f"The optima differ: -ln L {fit.neg_log_likelihood} and {peer['nll']}; {gaps}")
    whole = peer["prepare_s"] + peer["compile_s"] + peer["fit_s"]
    ratios = {name: value / (whole if "run" in name else peer["fit_s"]) for name, value in seconds.items()}
    return peer, seconds, ratios, pd.DataFrame(stages)


def main(rounds=3):
    study, found = Study.from_file(STUDY), []
    for _ in range(int(rounds)):
        with tempfile.TemporaryDirectory() as folder:
            found.append(one_round(study, Path(folder)))
    peers, seconds, ratios = (pd.DataFrame([each[k] for each in found]) for k in range(3))
    print("Both reach the same optimum. Medians, with the least and the most:")
    print("TMB:", {name: spread(peers[name]) for name in ("prepare_s", "compile_s", "fit_s", "MB")})
    for name, target in TARGETS.items():
        print(f"{name}: {spread(seconds[name])} s, {spread(ratios[name])} times TMB; the target is {target}")
    print(pd.concat([each[3] for each in found]).groupby(level=0, sort=False).median().round(2))


if __name__ == "__main__":
    main(*sys.argv[1:])
