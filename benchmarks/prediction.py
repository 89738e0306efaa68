"""Cross-validate France by site, beside both GAMs on the same folds. It needs R with mgcv.

Usage: python benchmarks/prediction.py [SEED [MODEL ...]]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import SHARED, flatten, run, timed

from tabasco import Study
from tabasco.fitting.folds import log_scores, measures

MODELS = {
    "recommended": {},
    "doubled knots": {"smooth_knots": 400},
    "no branch effects": {"branch_effects": 0},
    "site effects": {"site_effects": True},
    "gaussian engine": {"engine": "gaussian"},
    "2016": {"preset": "2016"},
}


def gams(held):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        flatten(1990, 2025, folder)
        surveys, found = pd.read_csv(folder / "surveys.csv").join(held.fold, on="operation_id", how="inner"), []
        for fold in sorted(set(surveys.fold)):
            surveys[surveys.fold != fold].to_csv(folder / "train.csv")
            surveys[surveys.fold == fold].to_csv(folder / "test.csv")
            run("Rscript", SHARED / "baselines" / "gam_fit.R", "train.csv", "test.csv", "out.csv", cwd=folder)
            found.append(pd.read_csv(folder / "out.csv", index_col="operation_id"))
    return pd.concat(found)[["plain", "spatial"]].add_suffix(" GAM")


def main(seed=0, *names):
    expected, notes = {}, {}
    for name in names or MODELS:
        seconds, fit = timed(Study.from_file(SHARED / "studies" / "france.toml", model=MODELS[name]).fit)
        found = fit.cross_validate(seed=int(seed))
        held = found.predictions.set_index("operation_id")
        stock, by_fold = fit.stock().query("year == 2009").iloc[-1], found.stocks.query("year == 2009").eels
        expected[name] = held.expected_count
        notes[name] = {
            "stock 2009": f"{stock.eels / 1e6:.1f} M ({stock.lower / 1e6:.0f} to {stock.upper / 1e6:.0f})",
            "folds": " ".join(f"{share:+.0%}" for share in by_fold / stock.eels - 1),
            "fit, s": round(seconds),
            "converged": fit.converged and not found.warnings,
        }
        print(name, notes[name], file=sys.stderr, flush=True)
    expected = gams(held).join(pd.DataFrame(expected)).dropna()
    held, rows = held.loc[expected.index], {}
    count = held["count"].to_numpy()
    for name, values in expected.items():
        gain = log_scores(count, values) - log_scores(count, expected["spatial GAM"])
        error = np.sqrt(((gain - gain.mean()).groupby(held.site_id).sum() ** 2).sum()) / len(gain)
        rows[name] = (
            measures(count, values.to_numpy()) | {"over spatial GAM": gain.mean(), "se": error} | notes.get(name, {})
        )
    print(f"{len(count):,} surveys at {held.site_id.nunique():,} sites")
    print(pd.DataFrame.from_dict(rows, orient="index").round(4).to_string(na_rep=""))


if __name__ == "__main__":
    main(*sys.argv[1:])
