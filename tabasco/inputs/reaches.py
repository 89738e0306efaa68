"""Read reaches, in the product's own columns or through a layout."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.common.input_problems import InputProblems
from tabasco.gis_io.places import PLACE_COLUMNS, in_metres, read_points, with_crs
from tabasco.gis_io.tables import Table, plain
from tabasco.inputs.layouts import NETWORK_LAYOUTS
from tabasco.inputs.layouts.layout import OWN, Request, known_names, read_as
from tabasco.inputs.sources import NetworkSource

_COLUMNS: dict[str, list[str]] = {
    "reach_id": [],
    "downstream_id": [],
    "downstream_position": [],
    "length_km": [],
    "length_m": [],
    "width_m": [],
    "catchment_km2": [],
    "catchment_m2": [],
    "altitude_m": [],
    "slope_permille": [],
    "unit": [],
    "river_name": [],
    "reaches_sea": [],
    "at_border": [],
    "inland": [],
}
_END_CODES = {"nextdownid": "-9999", "nextdown": "0"}
_MEASURES = {
    "length_m": ("length_km", 1e3),
    "length_km": ("length_km", 1),
    "width_m": ("width_m", 1),
    "catchment_m2": ("catchment_km2", 1e6),
    "catchment_km2": ("catchment_km2", 1),
    "downstream_position": ("downstream_position", 1),
}


class Reaches(NamedTuple):
    frame: gpd.GeoDataFrame
    outlets: np.ndarray | None
    name: str
    layout: str
    hashes: dict[str, str | None]
    dropped: list[tuple[str, pd.Series, str]]
    """The table, the ids and the reason of rows that are left out."""


def _table(
    source: object,
    what: str,
    settings: NetworkSource,
    problems: InputProblems,
    layer: str | None = None,
    query: str | None = None,
) -> tuple[str, Table]:
    table = Table(source, what, known_names(_COLUMNS, NETWORK_LAYOUTS), settings.columns, layer, query)
    request = Request(settings.layout, has_outlets=settings.outlets is not None)
    layout, table, conversion = read_as(NETWORK_LAYOUTS, table, request)
    problems.warnings += conversion.warnings
    table.pass_on_as("altitude_m")
    table.pass_on_as("slope_permille")
    if (
        "reach_id" not in table
        and table.geometry is not None
        and settings.attributes is None
        and "downstream_id" not in table
    ):
        table.number_rows("reach_id")
    table.require("reach_id")
    return layout, table


def _values(table: Table) -> pd.DataFrame:
    values = {"reach_id": table.ids("reach_id", unique=True)}
    if "downstream_id" in table:
        end_code = _END_CODES.get(plain(table.found["downstream_id"]))
        values["downstream_id"] = table.ids("downstream_id")
        if end_code:
            values["downstream_id"] = values["downstream_id"].mask(table.text("downstream_id") == end_code)
    for name, (column, divisor) in _MEASURES.items():
        if name in table:
            numbers = table.numbers(name)
            if (numbers < 0).any():
                reach = values["reach_id"][numbers < 0].iloc[0]
                table.refuse(numbers < 0, name, f"is negative, for reach {reach}. Correct it, or leave it empty.")
            values[column] = numbers / divisor
    if "downstream_position" in table:
        table.refuse(values["downstream_position"] > 1, "downstream_position", "is over 1. Give a share of a length.")
    if "unit" in table:
        values["unit"] = _units(table, "unit")
    if "river_name" in table:
        values["river_name"] = table.text("river_name")
    if table.found.keys() & {"reaches_sea", "at_border", "inland"}:
        stated = table.flags("reaches_sea") | table.text("reaches_sea").isna()
        values["reaches_sea"] = stated & ~table.flags("at_border") & ~table.flags("inland")
    return table.with_others(values).reset_index(drop=True)


def _units(table: Table, name: str) -> pd.Series:
    unit = table.text(name)
    table.refuse(unit.isna() & unit.notna().any(), name, "is empty. Give every row a unit, or none.")
    table.refuse(unit == "all", name, "is the name kept for totals. Call the unit something else.")
    return unit


def read_reaches(settings: NetworkSource, problems: InputProblems) -> Reaches:
    layout, table = _table(settings.source, "network", settings, problems, settings.layer, settings.query)
    frame, hashes, found = _values(table), {"network": table.digest}, dict(table.found)
    dropped = []
    if frame.empty:
        raise InputError(f"{table.name} has no reaches. Check that it is the right file.")
    if settings.attributes is not None:
        extra_layout, extra = _table(settings.attributes, "attributes", settings, problems)
        layout = extra_layout if layout == OWN else layout
        attributes, hashes["attributes"], found = _values(extra), extra.digest, extra.found | found
        row = find(frame.reach_id, attributes.reach_id)
        table.refuse(row < 0, "reach_id", f"has no row in {extra.name}. Add one there, or take the reach out.")
        dropped.append(("attributes", attributes.reach_id.drop(row), "no reach has its id"))
        joined = attributes.iloc[row].reset_index(drop=True).assign(reach_id=frame.reach_id)
        frame = joined.join(frame.drop(columns=attributes.columns, errors="ignore"))
    table.require(*(name for name in settings.columns if name not in found and name not in frame))

    if table.geometry is None:
        table.require(*{"downstream_id", "length_km"} - set(frame))
        if settings.outlets is not None or settings.units is not None:
            raise InputError(f"{table.name} has no geometry, which outlets and units need. Take those keys out.")
        bare = gpd.GeoDataFrame(frame, geometry=gpd.GeoSeries([None] * len(frame)))
        return Reaches(bare, None, table.name, layout, hashes, dropped)

    geometry = in_metres(with_crs(table.geometry, settings.crs, table.name), table.name)
    lines, surplus = _single_lines(table, geometry, settings.tolerance_m, "downstream_id" in frame)
    dropped += [("reaches", frame.reach_id[surplus == reason], reason) for reason in np.unique(surplus[surplus != ""])]
    reaches = gpd.GeoDataFrame(frame, geometry=lines, crs=geometry.crs)[surplus == ""].reset_index(drop=True)
    outlets = None
    if settings.outlets is not None:
        mouths = Table(settings.outlets, "outlets", PLACE_COLUMNS)
        points, hashes["outlets"] = read_points(mouths, None, reaches.geometry), mouths.digest
        if points is None or points.isna().any() or points.empty:
            raise InputError(
                f"{mouths.name} does not say where each outlet is. Give points, or lon and lat, or x and y."
            )
        outlets = shapely.get_coordinates(points.to_numpy())
    if settings.units is not None:
        polygons = Table(settings.units, "units", {"unit": ["emu_nameshort", "name", "nom", "code"]})
        reaches["unit"], hashes["units"] = _units_from(polygons, reaches, problems), polygons.digest
    return Reaches(reaches, outlets, table.name, layout, hashes, dropped)


def _single_lines(
    table: Table, geometry: gpd.GeoSeries, tolerance_m: float, linked: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Flat lines of one part each, and why each surplus one is left out. Lines that ids link cannot be surplus."""
    lines = shapely.force_2d(geometry.to_numpy())
    for merge in (
        lambda parts: shapely.line_merge(parts, directed=True),
        lambda parts: shapely.line_merge(np.array([_closed(line, tolerance_m) for line in parts], object)),
    ):
        multiple = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
        lines[multiple] = merge(lines[multiple])
    surplus = np.full(len(lines), "", object)
    if not linked:
        surplus[pd.Series(shapely.to_wkb(shapely.normalize(lines))).duplicated()] = "it doubles another line"
        surplus[~(shapely.length(lines) > 0) & (shapely.get_dimensions(lines) != 0)] = (
            "its line is empty or has no length"
        )
    bad = (shapely.get_type_id(lines) != shapely.GeometryType.LINESTRING) | shapely.is_empty(lines)
    table.refuse(bad & (surplus == ""), "reach_id", "is not one unbroken line. Redraw it, or split it into reaches.")
    if (surplus != "").all():
        raise InputError(f"{table.name} has only empty lines. Check that it is the right file.")
    return lines, surplus


def _closed(multipart: shapely.MultiLineString, tolerance_m: float) -> shapely.MultiLineString:
    """With ends that nearly meet moved onto each other."""
    parts = [shapely.get_coordinates(part) for part in multipart.geoms if part.length]
    ends = [part[end] for part in parts for end in (0, -1)]
    for k, end in enumerate(ends):
        end[:] = next((other for other in ends[: k - k % 2] if np.hypot(*(end - other)) <= tolerance_m), end)
    return shapely.MultiLineString(parts)


def _units_from(polygons: Table, reaches: gpd.GeoDataFrame, problems: InputProblems) -> np.ndarray:
    polygons.require("unit")
    if polygons.geometry is None:
        raise InputError(f"{polygons.name} has no polygons. Give a layer of them, or a unit column in the reaches.")
    shapes = with_crs(polygons.geometry, None, polygons.name).to_crs(reaches.crs).to_numpy()
    middles, row = (
        shapely.line_interpolate_point(reaches.geometry.to_numpy(), 0.5, normalized=True),
        np.full(len(reaches), -1),
    )
    shape, inside = shapely.STRtree(middles).query(shapes, "intersects")
    row[inside] = shape
    outside = row < 0
    row[outside] = shapely.STRtree(shapes).nearest(middles[outside])
    problems.add(
        "reaches", reaches.reach_id[outside], "outside every unit, and given the nearest", middles[outside], ""
    )
    return _units(polygons, "unit").to_numpy()[row]
