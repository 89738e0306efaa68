"""A small study to plan surveys for: two protocols, weirs, a field, and a unit that is little fished."""

from functools import cache

import numpy as np
import pandas as pd

from tabasco import Study
from tests.studies import coast, known
from tests.worlds import along_the_river

YEARS = np.arange(2015, 2021)
CROWDED = {"crowding": True, "efficiency": 0.7, "efficiency_sd": 0.05}


@cache
def tables(seed=0, basins=4, per=25, sites=40, units="AB"):
    """Sites lie mostly in brooks and in the first unit. Wide rivers are fished by points, which catch half as many."""
    rng = np.random.default_rng(seed)
    reaches, obstacles = coast(basins=basins, per=per, units=units, barriers=12)
    weight = np.where(reaches.unit == units[0], 3, 1) / reaches.width_m
    row = rng.choice(len(reaches), sites, p=weight / weight.sum())
    places = pd.DataFrame({"site_id": range(sites), "reach_id": reaches.reach_id.to_numpy()[row], "position": 0.3})
    places = places.assign(operation_id=places.site_id, year=2020, area_m2=400.0)
    mean = (
        known(reaches, obstacles).predict(places).expected_count * np.exp(along_the_river(reaches, rng, 0.8, 20))[row]
    )
    by_points = reaches.width_m.to_numpy()[row] > 6
    places = places.assign(
        protocol=np.where(by_points, "points", "complete"),
        mean=mean * np.where(by_points, 0.5, 1) * rng.gamma(6, 1 / 6, sites),
    )
    surveys = places.drop(columns="year").merge(pd.DataFrame({"year": YEARS}), how="cross")
    mean = surveys.pop("mean") * np.exp(rng.normal(0, 0.15, len(YEARS)))[surveys.year - YEARS[0]]
    surveys = surveys.assign(operation_id=range(len(surveys)), count=rng.poisson(rng.gamma(3, mean / 3)))
    return reaches, obstacles, surveys


@cache
def crowded_fit():
    return Study(*tables(), model=CROWDED, parameters={"crowding_bend": 0.5}).fit()
