"""The truth of a world, as tables laid out like those of a fit."""

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.settings import suggestion
from tabasco.world.history import History
from tabasco.world.life import AGES, FEMALE, MALE, SEX_AGE


def _column(history: History, by: str) -> str:
    column = "basin_id" if by == "basin" else by
    known = history.network.reaches.columns.drop("geometry", errors="ignore")
    if column not in known:
        raise InputError(f"The reaches have no column '{by}' to group by. {suggestion(by, known)}")
    return column


def _grouped(years: np.ndarray, values: dict[str, np.ndarray], groups: pd.Series) -> pd.DataFrame:
    """A row for each year and group, and for `all`. The values are by year, and by member of a group."""
    code, names = pd.factorize(groups, sort=True, use_na_sentinel=False)
    labels = [*(str(name) for name in names), "all"]
    table = pd.DataFrame({"year": np.repeat(years, len(labels)), groups.name: labels * len(years)})
    for name, by_year in values.items():
        table[name] = np.concatenate([np.append(np.bincount(code, row), row.sum()) for row in by_year])
    return table


def stock(history: History, by: str) -> pd.DataFrame:
    return _grouped(history.years, history.by_reach, history.network.reaches[_column(history, by)])


def trend(history: History, by: str) -> pd.DataFrame:
    """ln eels = a + b × year, by least squares, and yearly_change = exp(b) − 1."""
    table = stock(history, by)
    groups = table[table.year == history.years[0]].iloc[:, [1]]
    log_eels = np.log(table.eels.where(table.eels > 0).to_numpy()).reshape(len(history.years), -1)
    centred = history.years - history.years.mean()
    slope = centred @ log_eels / (centred @ centred) if len(centred) > 1 else np.nan
    return groups.assign(yearly_change=np.expm1(slope))


def escapement(history: History, by: str) -> pd.DataFrame:
    if by not in ("unit", "basin"):
        raise InputError(f"Escapement is by 'unit' or by 'basin', and not by '{by}'.")
    pieces = history.network.pieces
    outlets = history.network.reaches.iloc[pieces.reach[pieces.outlets]]
    return _grouped(history.years, history.by_basin, outlets[_column(history, by)])


def ages(history: History, year: int) -> pd.DataFrame:
    """A row for each age and sex."""
    eels = history.state(year).eels.sum(axis=2)
    age, sex = np.indices(eels.shape)
    names = np.where(age < SEX_AGE, "undecided", np.where(sex == FEMALE, "female", "male"))
    life = history.life
    columns = {"age": age, "sex": names, "eels": eels, "length_mm": life.mean_mm, "silvering_rate": life.silvering}
    exists = (age >= SEX_AGE) | (sex != MALE)
    return pd.DataFrame({name: values[exists] for name, values in columns.items()})


def reaches(history: History, eels: np.ndarray, span: tuple[int, int]) -> gpd.GeoDataFrame:
    """`eels` are those of one year, by age, sex and piece. Only the ages within `span` count."""
    table = history.network.reaches
    age = np.arange(AGES)
    counted = eels * ((span[0] <= age) & (age <= span[1]))[:, None, None]
    number = history.sum_by_reach(counted.sum(axis=(0, 1)))
    area_m2 = history.sum_by_reach(history.population.rivers.area_m2)
    present = np.where(number > 0, number, np.nan)
    found = {
        "eels": number,
        "density_100m2": 100 * number / np.where(area_m2 > 0, area_m2, np.inf),
        "mean_age": history.sum_by_reach(age @ counted.sum(axis=1)) / present,
        "mean_length_mm": history.sum_by_reach(np.tensordot(history.life.mean_mm, counted, axes=2)) / present,
    }
    return table.rename(columns={name: f"{name}_input" for name in found}).assign(**found)


def obstacles(history: History, valued: np.ndarray) -> gpd.GeoDataFrame:
    """With the worth of those in the rows `valued`, the best first."""
    gains = history.gains
    worth = np.full(len(history.network.obstacles), np.nan)
    worth[valued] = [gains.of([row]) for row in valued]
    table = history.network.obstacles.assign(
        passability=1 - gains.by_obstacle(1 - history.population.rivers.passing()),
        failed_tries=gains.by_obstacle(history.last.failed),
        worth=worth,
    )
    return table.sort_values(["worth", "failed_tries"], ascending=False, kind="stable").reset_index(drop=True)
