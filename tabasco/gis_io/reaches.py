"""Read reaches, in the product's own columns or in the layout of the RHT 2020."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.errors import InputError
from tabasco.gis_io.places import in_metres, with_crs
from tabasco.gis_io.settings import NetworkSource
from tabasco.gis_io.tables import Table
from tabasco.ids import find

_COLUMNS = {
    "reach_id": ["id_drain"],
    "downstream_id": [],
    "length_km": [],
    "length_m": ["long_"],
    "width_m": [],
    "catchment_km2": ["surf_bv"],
    "unit": [],
}


class Reaches(NamedTuple):
    frame: gpd.GeoDataFrame
    name: str
    hashes: dict[str, str | None]
    unmatched: pd.Series
    """The ids of the attribute rows that belong to no reach."""


def _table(source: object, what: str, settings: NetworkSource, layer: str | None) -> Table:
    table = Table(source, what, _COLUMNS, settings.columns, layer)
    if "width_m" not in table and table.found.get("catchment_km2", "").lower() == "surf_bv":
        table.found |= dict(zip(["width_m"], table.frame.filter(regex="^[lL]$"), strict=False))  # only in the RHT
    table.require("reach_id")
    return table


def _values(table: Table) -> pd.DataFrame:
    values = {"reach_id": table.ids("reach_id", unique=True)}
    if "downstream_id" in table:
        values["downstream_id"] = table.ids("downstream_id")
    for name in ("length_m", "length_km", "width_m", "catchment_km2"):
        if name in table:
            numbers = table.numbers(name)
            if (numbers < 0).any():
                reach = values["reach_id"][numbers < 0].iloc[0]
                table.refuse(numbers < 0, name, f"is negative, for reach {reach}. Correct it, or leave it empty.")
            values["length_km" if name == "length_m" else name] = numbers / 1000 if name == "length_m" else numbers
    if "unit" in table:
        values["unit"] = unit = table.text("unit")
        table.refuse(unit.isna() & unit.notna().any(), "unit", "is empty. Give every reach a unit, or none.")
        table.refuse(unit == "all", "unit", "is the name kept for totals. Call the unit something else.")
    return table.with_others(values).reset_index(drop=True)


def read_reaches(settings: NetworkSource) -> Reaches:
    table = _table(settings.source, "network", settings, settings.layer)
    frame, hashes, found = _values(table), {"network": table.digest}, set(table.found)
    unmatched = frame.reach_id.iloc[:0]
    if frame.empty:
        raise InputError(f"{table.name} has no reaches. Check that it is the right file.")
    if settings.attributes is not None:
        extra = _table(settings.attributes, "attributes", settings, None)
        attributes, hashes["attributes"] = _values(extra), extra.digest
        row = find(frame.reach_id, attributes.reach_id)
        table.refuse(row < 0, "reach_id", f"has no row in {extra.name}. Add one there, or take the reach out.")
        unmatched, found = attributes.reach_id.drop(row), found | set(extra.found)
        frame = (
            attributes.iloc[row]
            .reset_index(drop=True)
            .join(frame.drop(columns=attributes.columns, errors="ignore"))
            .assign(reach_id=frame.reach_id)
        )
    if absent := [name for name in settings.columns if name not in found]:
        table.require(*absent)
    if table.geometry is None:
        table.require(*{"downstream_id"} - found, *{"length_km"} - set(frame))
        return Reaches(
            gpd.GeoDataFrame(frame, geometry=gpd.GeoSeries([None] * len(frame))), table.name, hashes, unmatched
        )

    geometry = in_metres(with_crs(table.geometry, settings.crs, table.name), table.name)
    lines = shapely.force_2d(geometry.to_numpy()) if geometry.has_z.any() else geometry.to_numpy().copy()
    multiple = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
    lines[multiple] = shapely.line_merge(lines[multiple])
    bad = (shapely.get_type_id(lines) != shapely.GeometryType.LINESTRING) | shapely.is_empty(lines)
    table.refuse(np.asarray(bad), "reach_id", "is not one unbroken line. Redraw it, or split it into reaches.")
    return Reaches(gpd.GeoDataFrame(frame, geometry=lines, crs=geometry.crs), table.name, hashes, unmatched)
