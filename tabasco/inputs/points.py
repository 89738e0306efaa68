"""Read obstacles and surveys, and mark the rows that a study's rules leave out."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find, plain
from tabasco.common.input_problems import InputProblems
from tabasco.common.passes import PASS_COLUMNS
from tabasco.common.protocols import is_complete, spelling
from tabasco.gis_io.files import file_digest
from tabasco.gis_io.places import PLACE_COLUMNS, crs_if_needed, read_points
from tabasco.gis_io.tables import Table
from tabasco.inputs.catches import main_table, read_lengths, read_passes
from tabasco.inputs.layouts import OBSTACLE_LAYOUTS, SURVEY_LAYOUTS, species
from tabasco.inputs.layouts.by_species import BY_SPECIES
from tabasco.inputs.layouts.layout import Conversion, Request, read_as
from tabasco.inputs.sources import ObstacleSource, PointSource, SurveySource
from tabasco.inputs.unused_columns import mention_unused

_EVIDENCE = ("river_name", "catchment_km2", "width_m")
"""What snapping may use. They come through among the user's own columns."""
_OBSTACLE_COLUMNS = (
    *("obstacle_id", "name", "type", "height_m", "fish_pass", "eel_pass", "fish_pass_type", "turbine", "passability"),
    *("year_built", "year_removed", "turbine_type", "rack_mm", *_EVIDENCE),
)
_SURVEY_COLUMNS = (
    *("operation_id", "site_id", "date", "year", "protocol", "area_m2", "species", "count", "efficiency"),
    *PASS_COLUMNS,
    *_EVIDENCE,
)


class Points(NamedTuple):
    frame: gpd.GeoDataFrame
    """With `reach_id` and `position` as the user gave them, or empty."""
    reasons: np.ndarray
    """Why each row is left out; empty for one that is not."""
    table: Table
    layout: str
    digest: str | None
    lengths: pd.DataFrame | None
    repeated_ids: Sequence[str]
    """Of rows that came twice, and are in `frame` once."""
    notes: InputProblems


def _known(names: tuple[str, ...]) -> dict[str, Sequence[str]]:
    return {**dict.fromkeys(names, ()), **PLACE_COLUMNS}


def _points(
    section: str,
    read: tuple[str, Table, Conversion],
    settings: PointSource,
    rivers: gpd.GeoSeries,
    values: dict[str, pd.Series],
    rules: dict[str, pd.Series],
) -> Points:
    layout, table, conversion = read
    stated_crs = None if conversion.crs == 4326 else settings.crs  # a layout of longitudes leaves no doubt
    crs = stated_crs or conversion.crs or crs_if_needed(table, settings.usual_crs, rivers)
    points = read_points(table, crs, rivers)
    position = table.numbers("position")
    if points is None:
        if "reach_id" not in table and len(table.frame):
            others = "lon and lat, or x and y, or " if rivers.crs else "(since the network has no geometry) "
            raise InputError(
                f"{table.name} does not say where its rows are. Give it {others}reach_id and position, "
                'or name those columns, as in columns = { x = "…", y = "…" }.'
            )
        points = gpd.GeoSeries([None] * len(position), position.index, rivers.crs)
    table.refuse((position < 0) | (position > 1), "position", "is not from 0 to 1. Give a share of the reach's length.")

    notes = InputProblems()
    notes.warnings += [*table.warnings, *conversion.warnings]
    mention_unused(table, section, [name for name in (*_OBSTACLE_COLUMNS, *_SURVEY_COLUMNS) if name in table], notes)
    for name in ("name", "fish_pass_type", *_EVIDENCE):
        table.pass_on_as(name)
    frame = table.with_others(values | {"reach_id": table.ids("reach_id"), "position": position})
    frame = gpd.GeoDataFrame(frame, geometry=points).reset_index(drop=True)
    reasons = conversion.reasons(table, rules)
    return Points(frame, reasons, table, layout, table.digest, conversion.lengths, conversion.repeated_ids, notes)


def read_obstacles(settings: ObstacleSource, rivers: gpd.GeoSeries, other_ids: Sequence[str] = ()) -> Points:
    known = _known(_OBSTACLE_COLUMNS) | {"obstacle_id": other_ids}
    given = Table(settings.source, "obstacles", known, settings.columns, settings.layer, settings.query)
    given.require(*settings.columns)
    request = Request(settings.layout, id_column="obstacle_id", exclude_types=settings.exclude_types)
    read = read_as(OBSTACLE_LAYOUTS, given, request)
    table = read[1]
    if "obstacle_id" not in table:
        table.number_rows("obstacle_id")
    kind = table.text("type").str.lower()
    height = table.numbers("height_m")
    passability = table.numbers("passability")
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
    if "eel_pass" in table:
        values["eel_pass"] = table.flags("eel_pass")
    if "turbine_type" in table:
        values["turbine_type"] = table.text("turbine_type")
    if "rack_mm" in table:
        gap = table.numbers("rack_mm")
        table.refuse(
            gap < 5, "rack_mm", "is too fine for a rack. Give the gap between its bars in mm, or leave it empty."
        )
        values["rack_mm"] = gap
    rules = {"its type is in exclude_types": kind.isin([name.lower() for name in settings.exclude_types])}
    return _points("obstacles", read, settings, rivers, values, rules)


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
    main = main_table(settings.source)
    given = Table(
        main or settings.source, "surveys", _known(_SURVEY_COLUMNS), settings.columns, settings.layer, settings.query
    )
    if main:
        given.digest = file_digest(Path(settings.source))
    is_by_species = "species" in given and not species.includes(settings.species, "eel")
    request = Request(
        settings.layout or (plain(BY_SPECIES.name) if is_by_species else None),
        settings.source,
        id_column="operation_id",
        observations=settings.observations,
        species=settings.species,
        needs_counts=need_count,
    )
    read = read_as(SURVEY_LAYOUTS, given, request)
    _, table, conversion = read
    if conversion.rows is None:
        table.require(*settings.columns.keys() - {"count", "species"})
        table.warnings += species.warn_if_all_another(table.text("species"), table.name)
        table.pass_on_as("species")
    table.require("operation_id", "area_m2", "date" if "date" in table else "year")
    if need_count and "pass_1" not in table:
        table.require("count")
    year = table.years("year").fillna(table.years("date"))
    area = table.numbers("area_m2")
    count = table.numbers("count")
    catch = read_passes(table)
    count = count.fillna(pd.DataFrame(catch, count.index).sum(axis=1, min_count=1))
    if need_count and conversion.rows is None and count.isna().any() and count.min() > 0:
        table.warnings.append(
            f"{table.name} has empty counts, and no count of 0. If an empty cell means that no eel was caught, write 0 "
            "in it, or the stock will be too high."
        )
    if "efficiency" in table:
        share = table.numbers("efficiency")
        catch["efficiency"] = share
        table.refuse((share <= 0) | (share > 1), "efficiency", "is not above 0 and up to 1. Give a share.")
    table.refuse((count > 0) & (count % 1 != 0), "count", "is not a whole number. Give the eels caught, not a density.")
    protocol = _spelt_alike(table.text("protocol").str.lower().fillna("unknown" if "protocol" in table else "complete"))
    first, last = settings.years or (-np.inf, np.inf)
    rules = {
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
    if "date" in table:
        values["date"] = table.text("date")
    return _points("surveys", read, settings, rivers, values, rules)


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
