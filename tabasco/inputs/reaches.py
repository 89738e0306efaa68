"""Read reaches, in the product's own columns or through a layout."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.common.input_problems import InputProblems
from tabasco.gis_io.places import in_metres, with_crs
from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts import NETWORK_LAYOUTS
from tabasco.inputs.layouts.layout import OWN, Request, known_names, read_as
from tabasco.inputs.shapes import single_lines
from tabasco.inputs.sources import NetworkSource
from tabasco.inputs.units import UNIT_COLUMNS, unit_names, units_from
from tabasco.inputs.unused_columns import mention_unused

_MEASURES = {  # each with the column that it becomes, and how many of its units make one of that column's
    "length_km": ("length_km", 1),
    "length_m": ("length_km", 1e3),
    "width_m": ("width_m", 1),
    "least_width_m": ("least_width_m", 1),
    "most_width_m": ("most_width_m", 1),
    "catchment_km2": ("catchment_km2", 1),
    "catchment_m2": ("catchment_km2", 1e6),
    "downstream_position": ("downstream_position", 1),
    "still_water_m2": ("still_water_m2", 1),
}
_CLUES = ("flows_as_drawn", "main_channel", "man_made", "is_coastline")
_PASSED_ON = ("altitude_m", "slope_permille", "from_node", "to_node", "still_water_type")
_OTHERS = ("reach_id", "downstream_id", "unit", "river_name", "reaches_sea", "at_border", "inland")
_COLUMNS: dict[str, tuple[str, ...]] = dict.fromkeys((*_OTHERS, *_MEASURES, *_CLUES, *_PASSED_ON), ())
_COLUMNS |= {"from_node": ("fnode", "start_node"), "to_node": ("tnode", "end_node")}


class Reaches(NamedTuple):
    frame: gpd.GeoDataFrame
    coast: gpd.GeoSeries
    name: str
    layout: str
    hashes: dict[str, str | None]
    dropped: list[tuple[str, pd.Series, str]]
    """The table, the ids and the reason of rows that are left out."""
    has_ids: bool
    """False where the numbers of the rows stand in for them."""


class _Read(NamedTuple):
    table: Table
    layout: str
    values: pd.DataFrame
    reasons: np.ndarray
    has_ids: bool


def _read(source: Any, what: str, settings: NetworkSource, problems: InputProblems) -> _Read:
    table = Table(source, what, known_names(_COLUMNS, NETWORK_LAYOUTS), settings.columns)
    request = Request(settings.layout if what == "network" else None, has_outlets=settings.outlets is not None)
    layout, table, conversion = read_as(NETWORK_LAYOUTS, table, request)
    problems.warnings += [*table.warnings, *conversion.warnings]
    has_ids = "reach_id" in table
    is_linked_by_ids = settings.attributes is not None or "downstream_id" in table
    if not has_ids and not is_linked_by_ids and (table.geometry is not None or "from_node" in table):
        table.number_rows("reach_id")
    table.require("reach_id")
    return _Read(table, layout, _values(table, problems), conversion.reasons(table), has_ids)


def _values(table: Table, problems: InputProblems) -> pd.DataFrame:
    values = {"reach_id": table.ids("reach_id", unique=True)}
    if "downstream_id" in table:
        values["downstream_id"] = table.ids("downstream_id")
    for name, (column, divisor) in _MEASURES.items():
        if name in table and (column not in values or name in table.mapped):
            numbers = table.numbers(name)
            if (numbers < 0).any():
                reach = values["reach_id"][numbers < 0].iloc[0]
                table.refuse(numbers < 0, name, f"is negative, for reach {reach}. Correct it, or leave it empty.")
            values[column] = numbers / divisor
    if "downstream_position" in table:
        table.refuse(values["downstream_position"] > 1, "downstream_position", "is over 1. Give a share of a length.")
    if "unit" in table:
        values["unit"] = unit_names(table, problems)
    if "river_name" in table:
        values["river_name"] = table.text("river_name")
    if any(name in table for name in ("reaches_sea", "at_border", "inland")):
        stated = table.optional_flags("reaches_sea") != 0
        values["reaches_sea"] = stated & ~table.flags("at_border") & ~table.flags("inland")
    values |= {name: table.optional_flags(name) for name in _CLUES if name in table}
    for name in _PASSED_ON:
        table.pass_on_as(name)
    return table.with_others(values).reset_index(drop=True)


def read_reaches(settings: NetworkSource, problems: InputProblems) -> Reaches:
    source = {"source": settings.source, "layer": settings.layer, "query": settings.query}
    table, layout, frame, reasons, has_ids = _read(source, "network", settings, problems)
    if frame.empty:
        raise InputError(f"{table.name} has no reaches. Check that it is the right file.")
    tables = {"network": table}
    dropped = []
    if settings.attributes is not None:
        extra = _read(settings.attributes, "attributes", settings, problems)
        tables["attributes"] = extra.table
        layout = extra.layout if layout == OWN else layout
        row = find(frame.reach_id, extra.values.reach_id)
        table.refuse(row < 0, "reach_id", f"has no row in {extra.table.name}. Add one there, or take the reach out.")
        dropped.append(("attributes", extra.values.reach_id.drop(row), "no reach has its id"))
        joined = extra.values.iloc[row].reset_index(drop=True).assign(reach_id=frame.reach_id)
        frame = joined.join(frame.drop(columns=extra.values.columns, errors="ignore"))
    present = {*frame, *(name for name in _COLUMNS for each in tables.values() if name in each)}
    table.require(*(name for name in settings.columns if name not in present))
    for each in tables.values():
        mention_unused(each, "network", present, problems)
    hashes: dict[str, str | None] = {key: each.digest for key, each in tables.items()}

    reaches = _with_geometry(frame, table, settings)
    is_coast = (frame.get("is_coastline", pd.Series(0, frame.index)) == 1).to_numpy()
    coast = reaches.geometry[is_coast].force_2d()
    reasons[is_coast] = "it is a coastline, and no river"
    if is_coast.any() and "downstream_id" in reaches:
        ends_at_coast = find(reaches.downstream_id, reaches.reach_id[is_coast]) >= 0
        reaches["downstream_id"] = reaches.downstream_id.mask(ends_at_coast)
    reaches = _without(reaches.drop(columns="is_coastline", errors="ignore"), reasons, dropped)
    if reaches.empty:
        raise InputError(f"{table.name} has no rivers: {reasons[0]} in its first row. Check that it is the right file.")
    if table.geometry is not None:
        reaches = _without(*single_lines(reaches, table.name, settings.tolerance_m, problems), dropped)
    if settings.units is not None:
        polygons = Table(settings.units, "units", UNIT_COLUMNS)
        reaches["unit"] = units_from(polygons, reaches, problems)
        hashes["units"] = polygons.digest
    return Reaches(reaches, coast, table.name, layout, hashes, dropped, has_ids)


def _with_geometry(frame: pd.DataFrame, table: Table, settings: NetworkSource) -> gpd.GeoDataFrame:
    if table.geometry is not None:
        geometry = in_metres(with_crs(table.geometry, settings.crs, table.name), table.name)
        return gpd.GeoDataFrame(frame, geometry=geometry.to_numpy(), crs=geometry.crs)
    needed = ["length_km"] if {"from_node", "to_node"} <= set(frame) else ["downstream_id", "length_km"]
    table.require(*(name for name in needed if name not in frame))
    if settings.outlets is not None or settings.units is not None:
        raise InputError(f"{table.name} has no geometry, which outlets and units need. Take those keys out.")
    return gpd.GeoDataFrame(frame, geometry=gpd.GeoSeries([None] * len(frame)))


def _without(
    reaches: gpd.GeoDataFrame, reasons: np.ndarray, dropped: list[tuple[str, pd.Series, str]]
) -> gpd.GeoDataFrame:
    """The reaches that have no reason to be left out. The others are added to `dropped`."""
    for reason in np.unique(reasons[reasons != ""]):
        dropped.append(("reaches", reaches.reach_id[reasons == reason], reason))
    return reaches[reasons == ""].reset_index(drop=True)
