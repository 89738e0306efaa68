"""Read obstacles and surveys, and mark the rows that a study's rules leave out."""

from collections.abc import Sequence
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.common.passes import PASS_COLUMNS
from tabasco.common.protocols import is_complete, spelling
from tabasco.gis_io.places import PLACE_COLUMNS, crs_if_needed, read_points
from tabasco.gis_io.tables import Table
from tabasco.inputs.catches import open_surveys, read_lengths, read_passes
from tabasco.inputs.layouts import OBSTACLE_LAYOUTS, SURVEY_LAYOUTS
from tabasco.inputs.layouts.layout import Request, read_as
from tabasco.inputs.sources import ObstacleSource, PointSource, SurveySource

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
_SURVEY_COLUMNS = (
    "operation_id",
    "site_id",
    "date",
    "year",
    "protocol",
    "area_m2",
    "count",
    "efficiency",
    *PASS_COLUMNS,
)


class Points(NamedTuple):
    frame: gpd.GeoDataFrame
    """With `reach_id` and `position` as the user gave them, or empty."""
    reasons: np.ndarray
    """Why each row is left out; empty for one that is not."""
    table: Table
    layout: str
    digest: str | None
    lengths: pd.DataFrame | None = None


def _known(names: tuple[str, ...]) -> dict[str, Sequence[str]]:
    return {**dict.fromkeys(names, ()), **PLACE_COLUMNS}


def _table(settings: PointSource, what: str, names: tuple[str, ...]) -> Table:
    return Table(settings.source, what, _known(names), settings.columns, settings.layer, settings.query)


def _points(
    table: Table,
    settings: PointSource,
    rivers: gpd.GeoSeries,
    values: dict[str, pd.Series],
    rules: dict[str, pd.Series],
) -> Points:
    crs = settings.crs or crs_if_needed(table, settings.usual_crs, rivers)
    points = read_points(table, crs, rivers)
    position = table.numbers("position")
    if points is None:
        if "reach_id" not in table and len(table.frame):
            others = "lon and lat, or x and y, or " if rivers.crs else "(since the network has no geometry) "
            raise InputError(f"{table.name} does not say where its rows are. Give it {others}reach_id and position.")
        points = gpd.GeoSeries([None] * len(position), position.index, rivers.crs)
    table.refuse((position < 0) | (position > 1), "position", "is not from 0 to 1. Give a share of the reach's length.")
    frame = table.with_others(values | {"reach_id": table.ids("reach_id"), "position": position})
    frame = gpd.GeoDataFrame(frame, geometry=points)
    reasons = np.select([rule.to_numpy(bool) for rule in rules.values()], list(rules), "").astype(object)
    return Points(frame.reset_index(drop=True), reasons, table, "tabasco", table.digest)


def read_obstacles(settings: ObstacleSource, rivers: gpd.GeoSeries, other_ids: Sequence[str] = ()) -> Points:
    table = _table(settings, "obstacles", _OBSTACLE_COLUMNS)
    table.found = table.view({"obstacle_id": other_ids}).found | table.found
    table.require(*settings.columns)
    layout, table, conversion = read_as(
        OBSTACLE_LAYOUTS, table, Request(settings.layout, exclude_types=settings.exclude_types)
    )
    settings = settings.model_copy(update={"crs": settings.crs or conversion.crs})
    table.pass_on_as("name")
    table.pass_on_as("river_name")
    if "obstacle_id" not in table:
        table.number_rows("obstacle_id")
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
    rules = {**conversion.left_out}
    rules.setdefault("its type is in exclude_types", unwanted)
    return _points(table, settings, rivers, values, rules)._replace(layout=layout)


def read_surveys(settings: SurveySource, rivers: gpd.GeoSeries, need_count: bool = True) -> Points:
    points = _read_operations(settings, rivers, need_count)
    if settings.lengths is None:
        return points
    table, lengths = read_lengths(settings.lengths)
    row = find(lengths.operation_id, points.frame.operation_id)
    table.refuse(row < 0, "operation_id", f"is not in {points.table.name}. Correct it, or take the row out.")
    too_many = np.bincount(row, minlength=len(points.frame)) > points.frame["count"].where(points.frame["count"] >= 0)
    table.refuse(too_many.to_numpy()[row], "operation_id", "has more lengths than its count of eels. Correct them.")
    return points._replace(lengths=lengths, digest=f"{points.digest}+{table.digest}")


def _read_operations(settings: SurveySource, rivers: gpd.GeoSeries, need_count: bool) -> Points:
    table = open_surveys(
        settings.source, "surveys", _known(_SURVEY_COLUMNS), settings.columns, settings.layer, settings.query
    )
    request = Request(settings.layout, settings.source, observations=settings.observations)
    layout, table, conversion = read_as(SURVEY_LAYOUTS, table, request)
    if conversion.rows is not None:
        settings = settings.model_copy(update={"crs": None, "columns": {}})
    points = _surveys(table, settings, rivers, need_count, dict(conversion.left_out))
    return points._replace(layout=layout, lengths=conversion.lengths)


def _surveys(
    table: Table, settings: SurveySource, rivers: gpd.GeoSeries, need_count: bool, rules: dict[str, pd.Series]
) -> Points:
    table.require(
        *settings.columns.keys() - {"count"},
        "operation_id",
        "area_m2",
        *["count"] * (need_count and "pass_1" not in table),
        "date" if "date" in table else "year",
    )
    year, area, count = (
        table.years("year").fillna(table.years("date")),
        table.numbers("area_m2"),
        table.numbers("count"),
    )
    catch = read_passes(table)
    count = count.fillna(pd.DataFrame(catch, count.index).sum(axis=1, min_count=1))
    if "efficiency" in table:
        catch["efficiency"] = share = table.numbers("efficiency")
        table.refuse((share <= 0) | (share > 1), "efficiency", "is not above 0 and up to 1. Give a share.")
    table.refuse((count > 0) & (count % 1 != 0), "count", "is not a whole number. Give the eels caught, not a density.")
    protocol = _spelt_alike(table.text("protocol").str.lower().fillna("unknown" if "protocol" in table else "complete"))
    first, last = settings.years or (-np.inf, np.inf)
    rules = rules | {
        "its protocol is not in protocols": ~_among(protocol, settings.protocols),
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
        **catch,
    }
    return _points(table, settings, rivers, values | ({"date": table.text("date")} if "date" in table else {}), rules)


def _spelt_alike(protocol: pd.Series) -> pd.Series:
    """Names that differ only in accents or spaces become one: the plainest of them."""
    names = sorted(protocol.unique(), key=lambda name: (name != spelling(name), name), reverse=True)
    chosen = {spelling(name): name for name in names}
    return protocol.map({name: chosen[spelling(name)] for name in names}).astype("str")


def _among(protocol: pd.Series, wanted: Sequence[str] | None) -> pd.Series:
    """If no protocol is spelt `complete`, that word stands for any that means it."""
    names = protocol.unique()
    asked = {spelling(name) for name in wanted or names}
    by_meaning = "complete" in asked and "complete" not in map(spelling, names)
    return protocol.isin([name for name in names if spelling(name) in asked or (by_meaning and is_complete(name))])
