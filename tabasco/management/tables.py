"""The tables of the river as it is: by obstacle, by reach, and at a trap."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.management.counts import Station
from tabasco.management.draws import Assessor, Draw
from tabasco.results.tables import with_results

_SHOWN = ["obstacle_id", "name", "river_name", "river", "type", "height_m", "turbine", "plant_id", "plant_type"]
_SHOWN += ["turbine_type", "rack_mm"]
_SHOWN += ["reach_id", "snap_distance_m", "geometry"]


def with_obstacles(assessor: Assessor, columns: Mapping[str, Any]) -> gpd.GeoDataFrame:
    return with_results(assessor.network.obstacles.filter(_SHOWN), dict(columns))


def unknown_obstacles(assessor: Assessor, year: int) -> np.ndarray:
    return assessor.unknown([year])[0][assessor.segments.obstacle_basin]


def eels_arriving(assessor: Assessor, year: int) -> np.ndarray:
    """An engine may let stopped eels try again, and all that live above an obstacle must have come to it."""

    def at_least(draw: Draw) -> np.ndarray:
        now = draw.ledger(year)
        living_above = now.segments.above(now.living)[:, : now.segments.obstacles]
        return np.maximum(now.arriving, living_above).sum(axis=0)

    return assessor.mean(at_least) * assessor.barriers(year)


def obstacle_table(assessor: Assessor, year: int) -> gpd.GeoDataFrame:
    names = ("blocked_deaths", "turbine_deaths")
    count = assessor.segments.obstacles

    def as_it_is(draw: Draw) -> list[np.ndarray]:
        now = draw.ledger(year)
        arriving = now.passing()[:, :count]
        killed = np.average(1 - now.survival, axis=0, weights=arriving + 1e-300)
        return [now.passability, now.stopped.sum(axis=0), arriving.sum(axis=0), killed]

    shown = ("passability", "stopped", "silver_eels_arriving", "downstream_mortality")
    columns = dict(zip(shown, assessor.mean(as_it_is), strict=True))
    drawn = assessor.over_draws(lambda draw: dict(zip(names, np.sum(draw.ledger(year).deaths(), axis=1), strict=True)))
    unknown = unknown_obstacles(assessor, year)
    for name in names:
        columns |= drawn[name].columns(name, unknown)
    return with_obstacles(assessor, columns)


def reach_table(assessor: Assessor, year: int) -> gpd.GeoDataFrame:
    reaches = assessor.network.reaches

    def by_reach(draw: Draw) -> list[np.ndarray]:
        now = draw.ledger(year)
        silver = np.bincount(assessor.pieces.reach, now.silver_by_piece().sum(axis=0), len(reaches)) + 1e-300
        return [silver, silver * now.survival_by_reach()]

    silver, at_sea = assessor.mean(by_reach)
    shown = reaches[["reach_id", "basin_id", "unit", "width_m", "geometry"]]
    return with_results(
        shown, {"silver_eels": np.where(silver > 1e-299, silver, 0), "survival_to_sea": at_sea / silver}
    )


def passing_table(assessor: Assessor, reach_id: Any) -> pd.DataFrame:
    years = assessor.fit.model.years
    station = Station(assessor.lead.river.network, assessor.segments, reach_id)
    drawn = assessor.over_draws(lambda draw: {"silver": draw.each_year(years, station.silver_eels)})["silver"]
    unknown = assessor.unknown(years)[:, station.basin]
    return pd.DataFrame({"year": years} | drawn.columns("silver_eels", unknown, prefix=""))


def count_table(assessor: Assessor) -> pd.DataFrame:
    counts = assessor.counts
    if not counts:
        raise InputError("No counts of silver eels were given. Give counts, or [counts] in the scenario file.")

    def predicted(draw: Draw) -> dict[str, np.ndarray]:
        calibrated = counts.predicted(draw.ledger)
        level = np.broadcast_to(draw.level, assessor.segments.basins)[counts.basin]
        return {"predicted": calibrated / level, "calibrated": calibrated}

    drawn = assessor.over_draws(predicted)
    years, year = np.unique(counts.rows.year, return_inverse=True)
    unknown = assessor.unknown(years.tolist())[year, counts.basin]
    table = counts.rows.assign(**drawn["predicted"].columns("predicted", unknown))
    table["predicted_over_counted"] = table.predicted / table.counted.where(table.counted > 0)
    return table.assign(**drawn["calibrated"].columns("calibrated", unknown)) if assessor.evidence.calibrate else table
