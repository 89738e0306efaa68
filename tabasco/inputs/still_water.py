"""Lakes, reservoirs and marshes: from polygons, or from a column of the reaches."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, list_a_few
from tabasco.common.input_problems import InputProblems
from tabasco.common.still_water import WATER_TYPES, water_types
from tabasco.gis_io.places import with_crs
from tabasco.gis_io.tables import Table
from tabasco.inputs.record import left_out
from tabasco.inputs.sources import NetworkSource

_COLUMNS = {"water_id": ["id", "cleabs", "hylak_id"], "type": ["still_water_type", "nature", "natureseh", "fclass"]}
_UNCROSSED = "no reach of the study that leads to the sea crosses it"
_LEAST_STRETCH = 1e-9  # of a reach


class StillWater(NamedTuple):
    reaches: gpd.GeoDataFrame
    """With `still_water_m2` and `still_water_type`, if there are polygons."""
    stretches: pd.DataFrame | None
    """The row of a `reach`, the positions `bottom` and `top` in it, and the `type` and `area_m2` of the water there."""
    table: Table | None = None
    excluded: pd.DataFrame | None = None


def with_still_water(reaches: gpd.GeoDataFrame, settings: NetworkSource, problems: InputProblems) -> StillWater:
    if settings.water is not None:
        return _from_polygons(reaches.reset_index(drop=True), settings, problems)
    if settings.shore_band_m:
        raise InputError('[network] shore_band_m needs polygons. Add water = "…", or take the key out.')
    if "still_water_m2" not in reaches:
        return StillWater(reaches, None)
    rows = np.flatnonzero((reaches.still_water_m2 > 0) & reaches.reaches_sea)
    labels = reaches.get("still_water_type", pd.Series(None, reaches.index, "str")).iloc[rows]
    kind = _known_types(labels, problems)
    if len(odd := labels[~np.isin(kind, WATER_TYPES)]):
        raise InputError(f"still_water_type = {odd.iloc[0]} is no still water. Write lake, reservoir or marsh.")
    area_m2 = reaches.still_water_m2.to_numpy()[rows]
    return StillWater(
        reaches, pd.DataFrame({"reach": rows, "bottom": 0.0, "top": 1.0, "type": kind, "area_m2": area_m2})
    )


def _known_types(labels: pd.Series, problems: InputProblems) -> np.ndarray:
    kind = water_types(labels)
    if len(unknown := as_text(labels[kind == ""]).unique()):
        problems.warnings.append(
            f"Still water of the type {list_a_few(unknown)} counts as lake. The types are {', '.join(WATER_TYPES)}."
        )
    return np.where(kind == "", "lake", kind)


def _polygons(table: Table, crs: object) -> np.ndarray:
    if crs is None:
        raise InputError("[network] water needs reaches with geometry. Give them a column still_water_m2 instead.")
    if table.geometry is None or not table.geometry.dropna().geom_type.isin(["Polygon", "MultiPolygon"]).all():
        raise InputError(f"{table.name} is not a layer of polygons. Give the outlines of the lakes.")
    if table.geometry.crs is None:
        raise InputError(f"{table.name} does not say what its coordinates are. Save it again with its system.")
    shapes = with_crs(table.geometry, None, table.name).to_crs(crs).force_2d().to_numpy()
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)


def _without_overlaps(shapes: np.ndarray) -> np.ndarray:
    """Water that two polygons share goes to the smaller, such as a pond within a marsh."""
    rank = np.argsort(np.argsort(shapely.area(shapes), kind="stable"))
    own, other = shapely.STRtree(shapes).query(shapes, "intersects")
    yields = rank[own] > rank[other]
    found = shapes.copy()
    for row, others in pd.Series(other[yields]).groupby(own[yields]):
        found[row] = shapely.difference(shapes[row], shapely.union_all(shapes[others.to_numpy()]))
    return found


def _along_the_shore(shapes: np.ndarray, band_m: float | None) -> np.ndarray:
    """Where one lake is drawn as several polygons, the lines between them are no shore."""
    if not band_m:
        return shapes
    deep = shapely.buffer(shapely.get_parts(shapely.union_all(shapes)), -band_m)
    found = shapes.copy()
    for row, part in shapely.STRtree(deep).query(shapes, "intersects").T:
        found[row] = shapely.difference(found[row], deep[part])
    return found


def _crossings(shapes: np.ndarray, reaches: gpd.GeoDataFrame) -> pd.DataFrame:
    """Each stretch of a reach inside a polygon. Lines run downstream, and positions upstream."""
    lines = reaches.geometry.where(reaches.reaches_sea & (reaches.length_km > 0)).to_numpy()
    polygon, reach = shapely.STRtree(lines).query(shapes, "intersects")
    inside = shapely.intersection(lines[reach], shapes[polygon])
    parts, pair = shapely.get_parts(inside, return_index=True)
    is_line = shapely.length(parts) > 0
    parts = parts[is_line]
    pair = pair[is_line]
    whole = lines[reach[pair]]
    ends = [1 - shapely.line_locate_point(whole, shapely.get_point(parts, end), normalized=True) for end in (0, -1)]
    found = {"polygon": polygon[pair], "reach": reach[pair], "bottom": np.minimum(*ends), "top": np.maximum(*ends)}
    crossings = pd.DataFrame(found | {"line": parts})
    return crossings[crossings.top - crossings.bottom > _LEAST_STRETCH]


def _from_polygons(reaches: gpd.GeoDataFrame, settings: NetworkSource, problems: InputProblems) -> StillWater:
    """A polygon is shared among the reaches that cross it, by their lengths inside it:

    still water = the polygon's area − Σ (length of a reach inside it × that reach's width)
    """
    table = Table(settings.water, "water", _COLUMNS)
    problems.warnings += table.warnings
    given = _polygons(table, reaches.crs)
    kind = _known_types(table.cells("type"), problems)
    faults = {
        "it has no outline": ~(shapely.area(given) > 0),
        "it is flowing water, which the reaches stand for": kind == "flowing",
        "it is salt water": kind == "salt",
    }
    reasons = np.select(list(faults.values()), list(faults), "").astype(object)
    used = np.flatnonzero(reasons == "")
    shapes = _without_overlaps(given[used])
    crossings = _crossings(shapes, reaches)
    polygon = crossings.polygon.to_numpy()
    reasons[np.delete(used, polygon)] = _UNCROSSED
    reasons[used[shapely.area(shapes) == 0]] = "other polygons cover it"

    habitat = _along_the_shore(shapes, settings.shore_band_m)
    lines = crossings.line.to_numpy()
    length_m = shapely.length(lines)
    in_habitat_m = shapely.length(shapely.intersection(lines, habitat[polygon])) if settings.shore_band_m else length_m
    river_m2 = np.bincount(polygon, in_habitat_m * reaches.width_m.to_numpy()[crossings.reach], len(shapes))
    still_m2 = np.maximum(shapely.area(habitat) - river_m2, 0)
    share = length_m / np.bincount(polygon, length_m)[polygon]
    stretches = crossings[["reach", "bottom", "top"]].assign(
        type=kind[used][polygon], area_m2=still_m2[polygon] * share
    )

    if uncrossed_m2 := shapely.area(given[reasons == _UNCROSSED]).sum():
        problems.warnings.append(
            f"No reach crosses {(reasons == _UNCROSSED).sum():,} of the polygons of {table.name}, which cover "
            f"{uncrossed_m2 / 1e6:,.3g} km². They hold no eels here, and excluded.csv lists them."
        )
    if "still_water_m2" in reaches:
        problems.warnings.append(f"The reaches' own still_water_m2 is replaced by the polygons of {table.name}.")
    by_type = stretches.groupby(["reach", "type"], as_index=False).area_m2.sum().sort_values("area_m2")
    reaches = reaches.assign(
        still_water_m2=np.bincount(stretches.reach, stretches.area_m2, len(reaches)),
        still_water_type=by_type.groupby("reach")["type"].last().astype("str"),
    )
    ids = table.text("water_id") if "water_id" in table else table.frame.index.to_series()
    return StillWater(reaches, stretches, table, left_out("water", ids[reasons != ""], reasons[reasons != ""]))
