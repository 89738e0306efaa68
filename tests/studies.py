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


def coast(seed=1, basins=2, per=60, units="AB", barriers=0):
    """Bare tables of `basins` random trees. Reach i of basin b has the id 1000·b + i."""
    rng, rows = np.random.default_rng(seed), []
    for b in range(basins):
        parent = [-1] + [i - rng.integers(1, min(i, 5) + 1) for i in range(1, per)]
        catchment = rng.uniform(5, 30, per)
        for i in range(per - 1, 0, -1):
            catchment[parent[i]] += catchment[i]
        for i, below in enumerate(parent):
            ids = 1000 * b + i, None if below < 0 else 1000 * b + below
            rows.append((*ids, rng.uniform(1, 6), 0.7 * catchment[i] ** 0.5, catchment[i], units[b % len(units)]))
    columns = ["reach_id", "downstream_id", "length_km", "width_m", "catchment_km2", "unit"]
    reaches = pd.DataFrame(rows, columns=columns).astype({"downstream_id": "Int64"})
    places = {"reach_id": rng.choice(reaches.reach_id, barriers), "position": 0.5}
    obstacles = pd.DataFrame({"obstacle_id": [f"O{i}" for i in range(barriers)]} | places)
    return reaches, obstacles if barriers else None


def river_of_weirs():
    """One channel of 60 reaches and 180 km, with a weir at the foot of each reach from the seventh."""
    reaches = pd.DataFrame({"reach_id": range(60), "downstream_id": pd.array([None, *range(59)], "Int64")})
    reaches = reaches.assign(length_km=3.0, width_m=5.0, catchment_km2=np.linspace(900, 10, 60), unit="A")
    return reaches, pd.DataFrame({"obstacle_id": range(54), "reach_id": range(6, 60), "position": 0.0})


def known(reaches, obstacles=None, years=(2020,), **parameters):
    """A simulation with the mirror engine."""
    given = {"sigma_km": 60, "nb_size": 5} | {f"log_recruitment[{year}]": 5.0 for year in years}
    given |= {f"unit_effect[{unit}]": 0 for unit in sorted(set(reaches.unit))[1:]}
    given |= {} if obstacles is None else {"passability": 0.7}
    return Study(reaches, obstacles, parameters=given | parameters).simulate()


def fished(truth, rng, reach_ids, years=(2020,), factor=lambda surveys: 1, size=5):
    """A site on each of `reach_ids`, visited in each of `years`. `factor` multiplies the expected counts."""
    rows = [(site, reach, year) for site, reach in enumerate(reach_ids) for year in years]
    surveys = pd.DataFrame(rows, columns=["site_id", "reach_id", "year"])
    surveys = surveys.assign(operation_id=range(len(rows)), area_m2=500.0, position=0.3)
    mean = truth.predict(surveys).expected_count.to_numpy() * np.asarray(factor(surveys))
    return surveys.assign(count=rng.poisson(rng.gamma(size, mean / size)))


def failed_checks(fit):
    checks = fit.sanity()
    assert (checks.advice != "").tolist() == (~checks.passed).tolist()
    return dict(zip(checks.check[~checks.passed], checks.finding[~checks.passed], strict=True))


def poor_year_and_rich_year(bend):
    """Under crowding, the rich coast follows good and bad years less than the uplands do."""
    rng, (reaches, _) = np.random.default_rng(0), coast(basins=6, units="A")
    plain = known(reaches, years=(), sigma_km=15, **{"log_recruitment[2019]": 3, "log_recruitment[2020]": 6})

    def crowded(surveys):
        return (1 + plain.predict(surveys).expected_count / 500 / 0.1) ** -bend

    return Study(reaches, surveys=fished(plain, rng, rng.choice(reaches.reach_id, 200), (2019, 2020), crowded))
