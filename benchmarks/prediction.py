"""Cross-validate France by site, with every model on the same five folds. The peer needs R with TMB.

Usage: python benchmarks/prediction.py [SEED [MODEL ...]]
"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import SHARED, river_field, timed

from tabasco import Study
from tabasco.fitting.folds import assign_folds, hold_out, log_scores, measures
from tabasco.results.calibration import calibration_table

STUDIES = SHARED / "studies"
FRANCE = SHARED / "data" / "france"
MODELS = {
    "recommended": ("france-all.toml", {}, {}),
    "2026": ("france.toml", {"preset": "2026"}, {}),
    "2016": ("france.toml", {"preset": "2016"}, {}),
    "large dams": ("france-all.toml", {}, {}),
}


def ours(name, fold_of_site):
    """The predictions for each survey, and some notes."""
    file, model, parameters = MODELS[name]
    study = Study.from_file(STUDIES / file, model=model, parameters=parameters)
    if name == "large dams":
        dams = {"source": FRANCE / "large_dams.csv", "columns": {"year_built": "year"}}
        surveys = pd.DataFrame(study.surveys.drop(columns=["snap_distance_m", "geometry"]))
        study = Study(study.network.reaches, dams, surveys, model={"reference_unit": "FR_Loir"})
    seconds, fit = timed(study.fit)
    if name == "large dams":
        print(study.counts, fit.tidy().query("name.str.startswith('passability')"), sep="\n", flush=True)
    inner, surveys = fit._fitted, fit.surveys()
    fold, expected = surveys.site_id.map(fold_of_site).to_numpy(), np.zeros(len(surveys))
    spread_hessian = inner.estimate.field.spread_hessian if inner.estimate.field else None
    refits = [hold_out(inner.objective, inner.estimate.state, k, fold, spread_hessian) for k in range(5)]
    for k, refit in enumerate(refits):
        expected[fold == k] = np.exp(refit["log_expected"])
    stock = fit.stock().query("year == 2009").iloc[-1]
    by_fold = np.array([refit["stock"][fit.years.index(2009)] for refit in refits]) / stock.eels - 1
    notes = {
        "stock 2009": f"{stock.eels / 1e6:.1f} M ({stock.lower / 1e6:.0f} to {stock.upper / 1e6:.0f})",
        "folds": f"{by_fold.min():+.0%} to {by_fold.max():+.0%}",
        "fit, s": round(seconds),
        "converged": fit.converged and all(refit["converged"] for refit in refits),
    }
    if name == "recommended":
        print(fit.site_trends().round(3).to_string(), flush=True)
    return pd.Series(expected, surveys.operation_id), notes


def in_tmb(fold_of_site, folder):
    """Its spreads are estimated once, from all the surveys, and held in the folds. That flatters it a little.

    It uses the exact Hessian, and a search for the spreads in a fold can end where it expects eels in empty rivers.
    """
    surveys, found = pd.read_csv(FRANCE / "surveys.csv"), []
    fold = surveys.site_id.map(fold_of_site)
    output = river_field(surveys, surveys[fold == 0], folder)[2]
    spreads = re.findall(r"-?\d+\.\d+", output.partition("log_field_sd")[2])
    for k in range(5):
        river_field(surveys[fold != k], surveys[fold == k], folder, spreads)
        found.append(pd.read_csv(folder / "predicted.csv", index_col="operation_id"))
        complete = found[-1].query("protocol == 'complete'")
        print(k, measures(complete["count"].to_numpy(), complete.expected_count.to_numpy()), flush=True)
    return pd.concat(found).expected_count


PEERS = {"river field in TMB": in_tmb}


def main(seed=0, *names):
    every, complete = (
        Study.from_file(STUDIES / file, model={"preset": "2016"}).fit()._fitted.model
        for file in ("france-all.toml", "france.toml")
    )
    fold_of_site = dict(zip(every.surveys.site_id, assign_folds(every, "site", 5, int(seed), None), strict=True))
    surveys, rows, scores = complete.surveys, {}, {}
    count = surveys["count"].to_numpy()
    for name in dict.fromkeys(["2026", *(names or [*MODELS, *PEERS])]):
        with tempfile.TemporaryDirectory() as folder:
            found, notes = ours(name, fold_of_site) if name in MODELS else (PEERS[name](fold_of_site, Path(folder)), {})
        expected = found.reindex(surveys.operation_id).to_numpy()
        scores[name] = log_scores(count, expected)
        rows[name] = measures(count, expected) | notes
        for other in {"2026", "recommended"} & set(scores):
            gain = pd.Series(scores[name] - scores[other])
            error = np.linalg.norm((gain - gain.mean()).groupby(surveys.site_id).sum()) / len(gain)
            rows[name][f"gain on {other}"] = f"{gain.mean():.4f} ({error:.4f})"
        by_fold = surveys.assign(expected=expected).groupby(surveys.site_id.map(fold_of_site))
        print(name, rows[name], [log_scores(own["count"], own.expected).mean().round(3) for _, own in by_fold])
        print(calibration_table(complete, expected).query("by in ('all', 'catchment_km2')").round(2), flush=True)
    print(pd.DataFrame.from_dict(rows, orient="index").round(4).to_string(na_rep=""))


if __name__ == "__main__":
    pd.set_option("display.width", 250, "display.max_columns", 20)
    main(*sys.argv[1:])
