"""Whether the default recovers a France that it made up itself, with the real network, sites and dates.

Usage: python benchmarks/simulated_france.py [STUDIES]

Each study keeps the parameters that were fitted to the real surveys, and draws a new field and new counts.
"""

import sys

import numpy as np
import pandas as pd
from common import SHARED

from tabasco import Study
from tabasco.fitting.field.objective import FieldObjective
from tabasco.model.population import Field, Population

YEAR = 2009
SPREADS = ["field_sd", "field_range_km", "crowding_bend", "site_sd"]


def made_up(fitted, seed):
    """The counts, and the true stock."""
    model = fitted.model
    rng = np.random.default_rng(seed)
    x = fitted.estimate.x
    field, at_nodes = model.field.tree.draw(model.field_shape(x), [rng])
    objective = FieldObjective(model)
    state = np.concatenate([x, at_nodes[:, 0], np.zeros(len(objective.site_weight))])
    count = model.noise.draw_counts(x[model.noise.at], objective.predict(state)[0], model.site, rng)
    return count, Population.of(model, x, Field(field[:, 0].astype(float))).eels(YEAR).sum()


def spreads(fit):
    return fit.tidy().set_index("name").estimate[SPREADS]


if __name__ == "__main__":
    study = Study.from_file(SHARED / "studies" / "france-all.toml")
    real = study.fit()
    surveys = pd.DataFrame(real._fitted.model.surveys[study.surveys.columns.drop(["snap_distance_m", "geometry"])])
    rows = []
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 8):
        count, truth = made_up(real._fitted, seed)
        fit = Study(study.network, surveys=surveys.assign(count=count), model={"reference_unit": "FR_Loir"}).fit()
        stock = fit.stock().query("year == @YEAR").iloc[-1][["eels", "lower", "upper"]].astype(float)
        rows.append(pd.concat([stock / truth, spreads(fit) / spreads(real)]))
        print(seed, fit.converged, rows[-1].round(2).to_dict(), flush=True)
    table = pd.DataFrame(rows)
    print("Estimate ÷ truth", table.agg(["mean", "sem"]).round(2), sep="\n")
    print("Intervals that held the stock:", ((table.lower <= 1) & (table.upper >= 1)).sum(), "of", len(table))
