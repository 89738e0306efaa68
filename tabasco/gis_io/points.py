"""Read obstacles and surveys, and mark the rows that a study's rules leave out."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from tabasco.errors import InputError
from tabasco.gis_io.places import PLACE_COLUMNS, read_points
from tabasco.gis_io.settings import ObstacleSource, PointSource, SurveySource
from tabasco.gis_io.tables import Table

_OBSTACLE_COLUMNS = (
    "obstacle_id",
    "type",
    "height_m",
    "fish_pass",
    "turbine",
    "passability",
    "year_built",
    "year_removed",
)
_SURVEY_COLUMNS = ("operation_id", "site_id", "date", "year", "protocol", "area_m2", "count")


class Points(NamedTuple):
    frame: gpd.GeoDataFrame
    """With `reach_id` and `position` as the user gave them, or empty."""
    reasons: np.ndarray
    """Why each row is left out; empty for one that is not."""
    table: Table


def _table(settings: PointSource, what: str, names: tuple[str, ...]) -> Table:
    table = Table(
        settings.source, what, {**dict.fromkeys(names, ()), **PLACE_COLUMNS}, settings.columns, settings.layer
    )
    table.require(names[0], *settings.columns)
    return table


def _points(
    table: Table,
    settings: PointSource,
    crs: pyproj.CRS | None,
    values: dict[str, pd.Series],
    rules: dict[str, pd.Series],
) -> Points:
    points, position = read_points(table, settings.crs, crs), table.numbers("position")
    if points is None:
        if "reach_id" not in table and len(table.frame):
            others = "lon and lat, or x and y, or " if crs else "(since the network has no geometry) "
            raise InputError(f"{table.name} does not say where its rows are. Give it {others}reach_id and position.")
        points = gpd.GeoSeries([None] * len(position), position.index, crs)
    table.refuse((position < 0) | (position > 1), "position", "is not from 0 to 1. Give a share of the reach's length.")
    frame = table.with_others(values | {"reach_id": table.ids("reach_id"), "position": position})
    frame = gpd.GeoDataFrame(frame, geometry=points)
    reasons = np.select([rule.to_numpy(bool) for rule in rules.values()], list(rules), "").astype(object)
    return Points(frame.reset_index(drop=True), reasons, table)


def read_obstacles(settings: ObstacleSource, crs: pyproj.CRS | None) -> Points:
    table = _table(settings, "obstacles", _OBSTACLE_COLUMNS)
    kind, height, passability = table.text("type").str.lower(), table.numbers("height_m"), table.numbers("passability")
    table.refuse(
        (passability < 0) | (passability > 1), "passability", "is not from 0 to 1. Give a share, not a percentage."
    )
    values = {
        "obstacle_id": table.ids("obstacle_id", unique=True),
        "type": kind,
        "height_m": height.where(height >= 0),  # a negative height is a code for "unknown"
        "fish_pass": table.flags("fish_pass"),
        "turbine": table.flags("turbine"),
        "passability": passability,
        "year_built": table.years("year_built"),
        "year_removed": table.years("year_removed"),
    }
    unwanted = kind.isin([name.lower() for name in settings.exclude_types])
    return _points(table, settings, crs, values, {"its type is in exclude_types": unwanted})


def read_surveys(settings: SurveySource, crs: pyproj.CRS | None, need_count: bool = True) -> Points:
    table = _table(settings, "surveys", _SURVEY_COLUMNS)
    table.require("area_m2", *["count"] * need_count, "date" if "date" in table else "year")
    year, area, count = (
        table.years("year").fillna(table.years("date")),
        table.numbers("area_m2"),
        table.numbers("count"),
    )
    table.refuse((count > 0) & (count % 1 != 0), "count", "is not a whole number. Give the eels caught, not a density.")
    protocol = table.text("protocol").str.lower().fillna("unknown" if "protocol" in table else "complete")
    first, last = settings.years or (-np.inf, np.inf)
    rules = {
        "its protocol is not in protocols": ~protocol.isin(
            [name.lower() for name in settings.protocols or protocol.unique()]
        ),
        "it has no date": year.isna(),
        "it is outside the study's years": ~year.between(first, last),
        "it has no area": ~(area > 0),
        "its area is over max_area_m2": area > (settings.max_area_m2 or np.inf),
        "its count is missing or negative": ~(count >= 0) & need_count,
    }
    values = {
        "operation_id": table.ids("operation_id", unique=True),
        "site_id": table.ids("site_id"),
        "year": year.fillna(0).astype(int),
        "protocol": protocol,
        "area_m2": area,
        "count": count,
    }
    return _points(table, settings, crs, values | ({"date": table.text("date")} if "date" in table else {}), rules)
