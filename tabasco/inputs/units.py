"""Give each reach its management unit."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.common.input_problems import InputProblems
from tabasco.gis_io.places import with_crs
from tabasco.gis_io.tables import Table

UNIT_COLUMNS = {"unit": ["emu_nameshort", "name", "nom", "code"]}


def unit_names(table: Table, problems: InputProblems) -> pd.Series:
    unit = table.text("unit")
    table.refuse(unit.isna() & unit.notna().any(), "unit", "is empty. Give every row a unit, or none.")
    table.refuse(unit == "all", "unit", "is the name kept for totals. Call the unit something else.")
    alike = _spelt_alike(unit)
    if len(respelt := unit[unit.notna() & (unit != alike)].unique()):
        problems.warnings.append(
            f"{table.name}: the unit {list_a_few(respelt)} is taken to be another spelling of a unit with nearly the "
            "same name. If it is a unit of its own, rename it."
        )
    return alike


def _spelt_alike(unit: pd.Series) -> pd.Series:
    """Names that differ only in case, in how an accent is stored, or by a full stop, become the commonest of them."""
    names = pd.Series(unit.value_counts().index, dtype="str")
    keys = names.str.normalize("NFKC").str.casefold().str.rstrip(".")
    commonest = names.groupby(keys).transform("first")
    return unit.map(dict(zip(names, commonest, strict=True))).astype("str")


def units_from(polygons: Table, reaches: gpd.GeoDataFrame, problems: InputProblems) -> np.ndarray:
    """A reach takes the polygon that holds its middle, or else the nearest."""
    polygons.require("unit")
    if polygons.geometry is None:
        raise InputError(f"{polygons.name} has no polygons. Give a layer of them, or a unit column in the reaches.")
    shapes = with_crs(polygons.geometry, None, polygons.name).to_crs(reaches.crs).to_numpy()
    middles = shapely.line_interpolate_point(reaches.geometry.to_numpy(), 0.5, normalized=True)
    row = np.full(len(reaches), -1)
    shape, inside = shapely.STRtree(middles).query(shapes, "intersects")
    row[inside] = shape
    outside = row < 0
    row[outside] = shapely.STRtree(shapes).nearest(middles[outside])
    kind = "outside every unit, and given the nearest"
    problems.add("reaches", reaches.reach_id[outside], kind, middles[outside], "")
    return unit_names(polygons, problems).to_numpy()[row]
