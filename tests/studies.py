"""Small studies that several tests build on."""

import numpy as np
import pandas as pd

from tabasco import Study

PUBLISHED = {"preset": "2016"}
TRUTH = {
    "sigma_km": 60.0,
    "passability": 0.7,
    "confluence_exponent": 0.8,
    "observation_sd": 0.6,
    "log_recruitment[2000]": 7.0,
    "log_recruitment[2001]": 6.5,
    "unit_effect[B]": 0.4,
}


def random_rivers(seed, count=150, barriers=30):
    """Two basins, in the units A and B, as bare tables of reaches and obstacles."""
    rng = np.random.default_rng(seed)
    parent = [None, None] + [i - 2 * rng.integers(1, min(i // 2, 7) + 1) for i in range(2, count)]
    catchment = rng.uniform(5, 30, count)
    for i in range(count - 1, 1, -1):
        catchment[parent[i]] += catchment[i]
    reaches = pd.DataFrame({"reach_id": range(count), "downstream_id": pd.array(parent, "Int64")}).assign(
        length_km=rng.uniform(1, 8, count),
        width_m=np.sqrt(catchment) * rng.uniform(0.5, 0.9, count),
        catchment_km2=catchment,
        unit=np.where(np.arange(count) % 2, "B", "A"),
        altitude=rng.uniform(0, 400, count),
    )
    obstacles = pd.DataFrame({"obstacle_id": [f"O{i}" for i in range(barriers)]}).assign(
        reach_id=rng.integers(count, size=barriers),
        position=rng.choice([0, 1, 0.5, *rng.random(5)], barriers),
        height_m=rng.lognormal(0, 1, barriers),
    )
    return reaches, obstacles


def surveyed(model=PUBLISHED, truth=TRUTH, seed=0, sites=500, visits=2):
    """Reaches, obstacles, and surveys simulated on them."""
    reaches, obstacles = random_rivers(1)
    simulated = Study(reaches, obstacles, model=model, parameters=truth).simulate()
    return reaches, obstacles, simulated.simulate_surveys(seed, sites=sites, visits=visits)


def estimates(fit):
    return fit.tidy().set_index("name")
