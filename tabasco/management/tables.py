"""The tables of the river as it is: by obstacle, by reach, and at a trap."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.management.draws import Assessor, each_year
from tabasco.management.silver_eels import Ledger
from tabasco.numerics.arrays import membership
from tabasco.results.tables import with_results

_SHOWN = ["obstacle_id", "name", "river_name", "river", "type", "height_m", "turbine", "plant_id", "plant_type"]
_SHOWN += ["reach_id", "snap_distance_m", "geometry"]


def with_obstacles(assessor: Assessor, columns: Mapping[str, Any]) -> gpd.GeoDataFrame:
    return with_results(assessor.network.obstacles.filter(_SHOWN), dict(columns))


def unknown_obstacles(assessor: Assessor, year: int) -> np.ndarray:
    return assessor.unknown([year])[0][assessor.segments.obstacle_basin]


def obstacle_table(assessor: Assessor, year: int) -> gpd.GeoDataFrame:
    names = ("blocked_deaths", "turbine_deaths")
    drawn = assessor.over_draws(lambda draw: dict(zip(names, draw.ledger(year).deaths(), strict=True)))
    now = assessor.central.ledger(year)
    unknown = unknown_obstacles(assessor, year)
    columns = {
        "passability": now.passability,
        "stopped": now.stopped.sum(axis=0),
        "silver_eels_arriving": now.passing()[: assessor.segments.obstacles],
        "downstream_mortality": 1 - now.survival,
    }
    for name in names:
        columns |= drawn[name].columns(name, unknown)
    return with_obstacles(assessor, columns)


def reach_table(assessor: Assessor, year: int) -> gpd.GeoDataFrame:
    now = assessor.central.ledger(year)
    reaches = assessor.network.reaches
    silver = np.bincount(assessor.pieces.reach, now.rates.silvering @ now.living_by_piece(), len(reaches))
    shown = reaches[["reach_id", "basin_id", "unit", "width_m", "geometry"]]
    return with_results(shown, {"silver_eels": silver, "survival_to_sea": now.survival_by_reach()})


def passing_table(assessor: Assessor, reach_id: Any) -> pd.DataFrame:
    pieces = assessor.pieces
    segments = assessor.segments
    years = assessor.fit.model.years
    row = find([reach_id], assessor.network.reaches.reach_id)[0]
    if row not in pieces.reach:
        raise InputError(f"No reach that leads to the sea has the id {reach_id}. Check the trap's reach.")
    foot = np.flatnonzero(pieces.reach == row)[0]
    node = segments.of_piece[foot]
    above = np.arange(foot, pieces.end[foot])
    before_any_obstacle = above[segments.of_piece[above] == node]
    next_up = np.flatnonzero((segments.parent == node) & np.isin(segments.piece, above))

    def silver(ledger: Ledger) -> float:
        near = ledger.rates.silvering @ ledger.living_by_piece()[:, before_any_obstacle].sum(axis=1)
        return float(near + ledger.passing()[next_up] @ ledger.survival[next_up])

    drawn = assessor.over_draws(lambda draw: {"silver": each_year(draw, years, silver)})["silver"]
    own_basin = membership(np.where(np.arange(segments.basins) == pieces.basin[foot], 0, -1), 1)
    unknown = assessor.unknown(years, own_basin)[:, 0]
    return pd.DataFrame({"year": years} | drawn.columns("silver_eels", unknown, prefix=""))
