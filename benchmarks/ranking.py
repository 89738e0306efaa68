"""What ranking and planning cost. Usage: python benchmarks/ranking.py"""

import numpy as np
import pandas as pd
from common import SHARED, timed, with_weirs

from tabasco import Management, Study

RATES = {"blocked_mortality": 0.3, "silver_weight_kg": 0.3}
TRUTH = {"sigma_km": 200, "passability": 0.98, "confluence_exponent": 1, "unit_effect": 0, "log_recruitment[2009]": 7}


def brittany(**model):
    return Study.from_file(SHARED / "studies" / "brittany.toml", model={"preset": "2026"} | model)


def ranking_cost(name, fit):
    """One simulation is the eels of every piece, with the engine compiled and the network prepared."""
    population, year = fit._fitted.population, fit.years[-1]
    works = [
        lambda: population.at(population.x, population.field).eels(year),
        lambda: Management(fit, RATES, draws=0).rank(),
    ]
    one, ranking = (np.median([timed(work)[0] for _ in range(9)]) for work in works)
    drawn = timed(Management(fit, RATES).rank)[0]
    print(f"{name}: ranking takes {ranking:.3f} s, or {ranking / one:.1f} simulations; with 200 draws, {drawn:.1f} s")


def planning_cost(name, fit):
    obstacles = fit.network.obstacles
    costs = pd.DataFrame({"obstacle_id": obstacles.obstacle_id, "cost": 20 + 60 * obstacles.height_m.fillna(1) ** 1.5})
    seconds, plan = timed(lambda: Management(fit, RATES).plan(5000, costs))
    found = f"gains {plan.gain:,.0f}, and the bound is {plan.most_possible:,.0f}"
    print(f"{name}: a plan of {len(plan.obstacles)} takes {seconds:.0f} s, {found}")


if __name__ == "__main__":
    france = with_weirs(Study(SHARED / "data" / "france" / "reaches.parquet").network, 50_000)
    for engine, fit in {"mirror": brittany().fit(), "gaussian": brittany(preset="2016").fit()}.items():
        ranking_cost(f"Brittany, {engine}", fit)
        planning_cost(f"Brittany, {engine}", fit)
        ranking_cost(
            f"France, {engine}", Study(france, model={"preset": "2016", "engine": engine}, parameters=TRUTH).simulate()
        )
