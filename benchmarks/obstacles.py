"""Whether Brittany's obstacles help prediction, and whether what is made of them holds up.

Usage: python benchmarks/obstacles.py [scores] [top_twenty]
"""

import sys

import pandas as pd
from common import SHARED

from tabasco import Management, Study, compare

DATA = SHARED / "data"
SCORE = "eel_passability_score"


def show_comparison(fits):
    table = compare(fits, folds=5)
    print(table[["name", "converged", "log_score", "predicted_over_caught", "score_gap", "score_gap_se"]].round(4))
    for name, fit in fits.items():
        print(name, fit.tidy().query("name.str.startswith('passability')").round(3).to_string(), sep="\n", flush=True)


def brittany(**model):
    return Study.from_file(SHARED / "studies" / "brittany.toml", model={"preset": "recommended"} | model)


def scores():
    """The OFB scores how hard each obstacle is for eels, from 0 for no hindrance to 5 for a wall."""
    reaches, surveys = brittany().network.reaches, DATA / "brittany" / "surveys.csv"
    surveys = {"source": surveys, "years": [1990, 2025], "max_area_m2": 5000}
    obstacles = DATA / "brittany" / "obstacles_2023.csv"
    fits = {
        "no obstacles": Study(reaches, None, surveys).fit(),
        "obstacles": Study(reaches, obstacles, surveys).fit(),
        "obstacles, by the OFB's score": Study(reaches, obstacles, surveys, model={"passability_by": SCORE}).fit(),
    }
    show_comparison(fits)
    scored = fits["obstacles"].obstacles().dropna(subset=SCORE).query("year_removed.isna()")
    print(scored.groupby(SCORE).passability.agg(["size", "median", "mean"]).round(2))
    print("Spearman's correlation:", scored.passability.corr(scored[SCORE], "spearman").round(2), flush=True)


def top_twenty():
    fits = {
        "mirror": brittany().fit(),
        "gaussian": brittany(engine="gaussian").fit(),
        "2026": brittany(preset="2026").fit(),
    }
    management = Management(fits["mirror"])
    ranking = management.rank()
    columns = ["obstacle_id", "name", "height_m", "reach_catchment_km2", "passability", "gain", "gain_lower"]
    print(ranking[[*columns, "gain_upper", "chance_in_top", "place_in_doubt"]].head(20).round(2).to_string())
    print("Negative gains:", (ranking.gain < 0).sum(), management.escapement(years=2025).iloc[-1], sep="\n")
    others = {
        f"blocked_mortality {rate}": (fits["mirror"], {"blocked_mortality": rate}, "gain") for rate in (0.05, 0.8)
    }
    others |= {"by eels_regained": (fits["mirror"], {}, "eels_regained")}
    others |= {name: (fits[name], {}, "gain") for name in ("gaussian", "2026")}
    for name, (fit, rates, by) in others.items():
        top = Management(fit, rates, draws=0).rank(by=by).head(20)
        shared = top.obstacle_id.isin(ranking.obstacle_id[:20]).sum()
        print(
            f"{name}: {shared} of the same twenty, with {top.gain.sum() / ranking.gain[:20].sum():.2f} times the gain"
        )


if __name__ == "__main__":
    pd.set_option("display.width", 250, "display.max_columns", 20)
    for part in sys.argv[1:] or ("scores", "top_twenty"):
        {"scores": scores, "top_twenty": top_twenty}[part]()
