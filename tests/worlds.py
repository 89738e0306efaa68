"""Made-up studies whose eels vary by year, unit, basin and reach, with the truth beside them.

Each takes the mirror engine's density, and multiplies it by factors that are drawn here with plain loops.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from tabasco import Study
from tests.studies import coast, known, river_of_weirs


class World(NamedTuple):
    reaches: pd.DataFrame
    obstacles: pd.DataFrame | None
    surveys: pd.DataFrame
    eels: pd.DataFrame
    """By reach and year."""

    def fit(self, **model):
        return Study(self.reaches, self.obstacles, self.surveys, model=model).fit()

    def stock(self, by):
        """By group, then `all`, and year."""
        groups = self.reaches.unit if by == "unit" else self.reaches.reach_id // 1000 * 1000
        totals = self.eels.groupby(groups.astype(str).to_numpy()).sum()
        return pd.concat([totals, self.eels.sum().to_frame("all").T])

    def trends(self):
        stock = np.log(self.stock("unit"))
        return np.expm1(stock.apply(lambda row: np.polyfit(row.index.to_numpy(float), row, 1)[0], axis=1))


@cache
def _rivers(level=5.0, **shape):
    reaches, obstacles = coast(**shape)
    return reaches, obstacles, known(reaches, obstacles, **{"log_recruitment[2020]": level})


def _world(rivers, rng, sites, factors, visits=None, site_sd=0.0):
    """`sites` holds rows of the reaches, and `factors` is by reach and year."""
    reaches, obstacles, plain = rivers
    places = pd.DataFrame({"site_id": range(len(sites)), "reach_id": reaches.reach_id.to_numpy()[sites], "row": sites})
    places = places.assign(operation_id=places.site_id, year=2020, area_m2=500.0, position=rng.random(len(sites)))
    places["mean"] = plain.predict(places).expected_count
    if site_sd:
        places["mean"] *= rng.gamma(site_sd**-2, site_sd**2, len(sites))
    surveys = places.drop(columns="year").merge(pd.DataFrame({"year": factors.columns}), how="cross")
    if visits:
        surveys = surveys.groupby("site_id").sample(visits, random_state=rng)
    mean = surveys.pop("mean") * factors.to_numpy()[surveys.pop("row"), factors.columns.get_indexer(surveys.year)]
    surveys = surveys.assign(operation_id=range(len(surveys)), count=rng.poisson(rng.gamma(5, mean / 5)))
    return World(reaches, obstacles, surveys, factors.mul(plain.reaches().eels.to_numpy(), axis=0))


def _factors(reaches, years, values):
    return pd.DataFrame(np.broadcast_to(values, (len(reaches), len(years))), columns=years)


def along_the_river(reaches, rng, sd, range_km):
    """An Ornstein–Uhlenbeck field over plain distance, which is not quite the model's own."""
    field = {}
    for reach in reaches.itertuples():
        rho = 0 if pd.isna(reach.downstream_id) else np.exp(-reach.length_km / range_km)
        field[reach.reach_id] = rho * field.get(reach.downstream_id, 0) + sd * np.sqrt(1 - rho**2) * rng.normal()
    return reaches.reach_id.map(field).to_numpy()


def opposite_units(seed):
    """Unit A falls by 10% a year, and unit B rises by 5%. 120 sites are fished in 4 of 13 years."""
    rng, rivers, years = np.random.default_rng(seed), _rivers(basins=4), np.arange(2008, 2021)
    reaches = rivers[0]
    rates = np.where(reaches.unit == "A", 0.9, 1.05)[:, None]
    sites = rng.choice(len(reaches), 120)
    return _world(rivers, rng, sites, _factors(reaches, years, rates ** (years - 2014)), visits=4, site_sd=0.4)


def noisy_years(seed, years=4, sites=60):
    """Years are good and bad about a flat line, with a spread of 0.4."""
    rng, rivers, years = np.random.default_rng(seed), _rivers(units="A"), np.arange(2021 - years, 2021)
    factors = _factors(rivers[0], years, np.exp(rng.normal(0, 0.4, len(years))))
    return _world(rivers, rng, rng.choice(len(factors), sites), factors)


def few_index_sites(seed):
    """The same, with 8 sites for 12 years."""
    return noisy_years(seed, years=12, sites=8)


def random_walk(seed):
    """Recruitment walks with steps of 0.15. 100 sites that differ are fished in each of 15 years."""
    rng, rivers, years = np.random.default_rng(seed), _rivers(units="A"), np.arange(2006, 2021)
    factors = _factors(rivers[0], years, np.exp(np.cumsum(rng.normal(0, 0.15, len(years)))))
    return _world(rivers, rng, rng.choice(len(factors), 100), factors, site_sd=0.7)


def unsurveyed_basins(seed):
    """40 basins differ with a spread of 0.7. Half of them have 6 sites, and half have none."""
    rng, rivers = np.random.default_rng(seed), _rivers(basins=40, per=15, units="A")
    factors = _factors(rivers[0], [2020], np.repeat(np.exp(rng.normal(0, 0.7, 40)), 15)[:, None])
    sites = np.concatenate([15 * basin + rng.choice(15, 6, replace=False) for basin in range(20)])
    return _world(rivers, rng, sites, factors)


def small_units(seed):
    """16 units of one basin each differ with a spread of 0.3, and each has only 3 sites."""
    rng, rivers = np.random.default_rng(seed), _rivers(basins=16, per=10, units="ABCDEFGHIJKLMNOP")
    factors = _factors(rivers[0], [2020], np.repeat(np.exp(rng.normal(0, 0.3, 16)), 10)[:, None])
    sites = np.concatenate([10 * basin + rng.choice(10, 3, replace=False) for basin in range(16)])
    return _world(rivers, rng, sites, factors)


def patchy_rivers(seed, level=5.0, sd=0.7):
    """A field, and 120 weirs of passability 0.7, in 12 basins. 8 of them share 200 sites, each fished twice."""
    rng, rivers = np.random.default_rng(seed), _rivers(level, basins=12, per=50, barriers=120)
    field = along_the_river(rivers[0], rng, sd, range_km=30)
    factors = _factors(rivers[0], [2018, 2019, 2020], np.exp(field)[:, None])
    return _world(rivers, rng, rng.choice(8 * 50, 200), factors, visits=2, site_sd=0.5)


def scarce_eels(seed):
    """The same with a stronger field, and so few eels that half of the surveys catch none."""
    return patchy_rivers(seed, level=1.0, sd=1.0)


def crowded_coast(seed):
    """A field, and crowding with a bend of 0.6, in 6 basins. 200 sites are fished in a poor year and in a rich one."""
    rng = np.random.default_rng(seed)
    rivers = _rivers(basins=6, units="A")
    free = _factors(rivers[0], [2019, 2020], np.outer(np.exp(along_the_river(rivers[0], rng, 1.0, 30)), [0.05, 1]))
    density_m2 = free.mul(rivers[2].reaches().density_100m2.to_numpy() / 100, axis=0)
    return _world(rivers, rng, rng.choice(len(free), 200), free * (1 + density_m2 / 0.03) ** -0.6)


def thirty_surveys(seed):
    """One basin with a field, fished once at 30 sites."""
    rng, rivers = np.random.default_rng(seed), _rivers(basins=1, per=80, units="A")
    factors = _factors(rivers[0], [2020], np.exp(along_the_river(rivers[0], rng, 0.5, 30))[:, None])
    return _world(rivers, rng, rng.choice(80, 30), factors)


@cache
def _rivers_with_weirs(per):
    reaches, obstacles = coast(basins=2, per=per, units="A", barriers=2 * per)
    reaches["length_km"] *= 8
    return reaches, obstacles, known(reaches, obstacles, passability=0.8, sigma_km=3000)


def _strong_field(reaches, rng):
    return _factors(reaches, [2020], np.exp(along_the_river(reaches, rng, 1.5, 200))[:, None])


def many_weirs(seed, sites=300):
    """Two long rivers with a strong field, and 600 weirs of passability 0.8. Most sites are far above the last eel."""
    rng, rivers = np.random.default_rng(seed), _rivers_with_weirs(300)
    factors = _strong_field(rivers[0], rng)
    return _world(rivers, rng, rng.choice(600, sites), factors, site_sd=0.7)


def nearly_empty(seed):
    """The same with rivers twice as long, so that nine surveys in ten catch no eel."""
    rng, rivers = np.random.default_rng(seed), _rivers_with_weirs(600)
    return _world(rivers, rng, rng.choice(1200, 300), _strong_field(rivers[0], rng), site_sd=0.7)


def unsurveyed_weirs(seed, sigma_km=60, passability=0.95):
    """A river with 54 weirs. Its 40 sites lie in the lowest 30 km, and meet only four of them."""
    rng, (reaches, obstacles) = np.random.default_rng(seed), river_of_weirs()
    rivers = reaches, obstacles, known(reaches, obstacles, sigma_km=sigma_km, passability=passability)
    return _world(rivers, rng, rng.choice(10, 40), _factors(reaches, [2020], 1.0))


def unsurveyed_easy_weirs(seed):
    """The same, where next to nothing holds the eels back."""
    return unsurveyed_weirs(seed, sigma_km=1000, passability=0.99)


def held(table, truth):
    """Whether each interval holds the truth. A missing one does not."""
    return (table.lower.to_numpy() <= truth) & (truth <= table.upper.to_numpy())


def stock_beside_truth(world, fit, by="unit"):
    table = fit.stock(by)
    truth = world.stock(by).stack().loc[list(zip(table.iloc[:, 1], table.year, strict=True))].to_numpy()
    return table.assign(truth=truth, held=held(table, truth))
