"""Turn the shapes of a layer into flat lines of one part each."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from shapely import GeometryType

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, find, list_a_few
from tabasco.common.input_problems import InputProblems
from tabasco.network.geometry import line_ends

_LOWEST_M = -100.0  # a Z below this is a code for "unknown"
_HIGHEST_M = 9000.0


def single_lines(
    reaches: gpd.GeoDataFrame, name: str, tolerance_m: float, problems: InputProblems
) -> tuple[gpd.GeoDataFrame, np.ndarray]:
    """The reaches with one line each, and why each surplus one is left out. A line that ids link is never surplus."""
    is_linked = "downstream_id" in reaches
    shapes = _merged(reaches.geometry.to_numpy(), tolerance_m)
    if not (shapely.get_dimensions(shapes) == 1).any():
        raise InputError(f"{name} has no lines, but only points, polygons or empty shapes. Give the layer of rivers.")
    if is_linked:
        shapes = _points_as_links(reaches, shapes)
    reaches = reaches.set_geometry(gpd.GeoSeries(shapes, crs=reaches.crs))
    if not is_linked:
        reaches = _split(reaches, name, problems)

    lines = shapely.force_2d(reaches.geometry.to_numpy())
    dimensions = shapely.get_dimensions(lines)
    surplus = np.full(len(lines), "", object)
    if not is_linked:
        surplus[pd.Series(shapely.to_wkb(shapely.normalize(lines))).duplicated()] = "it doubles another line"
        surplus[~(shapely.length(lines) > 0)] = "its line is empty or has no length"
        surplus[dimensions == 2] = "it is a polygon, and no line"
    surplus[dimensions == 0] = "it is a point, and no line"
    is_whole = (shapely.get_type_id(lines) == GeometryType.LINESTRING) & ~shapely.is_empty(lines)
    if len(broken := reaches.reach_id[~is_whole & (surplus == "")]):
        raise InputError(
            f"{name}: reach {list_a_few(broken)} is not one unbroken line. Redraw it, or split it into reaches."
        )
    if (surplus != "").all():
        raise InputError(f"{name} has only empty lines. Check that it is the right file.")
    reaches = _with_end_altitudes(reaches, is_whole)
    return reaches.set_geometry(gpd.GeoSeries(lines, crs=reaches.crs)), surplus


def _is_multipart(shapes: np.ndarray) -> np.ndarray:
    return shapely.get_type_id(shapes) == GeometryType.MULTILINESTRING


def _merged(shapes: np.ndarray, tolerance_m: float) -> np.ndarray:
    """Parts that follow each other become one line. A shape that branches stays in parts, each drawn as it was."""
    shapes = shapes.copy()
    mixed = (shapely.get_type_id(shapes) == GeometryType.GEOMETRYCOLLECTION) & (shapely.get_dimensions(shapes) == 1)
    merging = np.flatnonzero(_is_multipart(shapes) | mixed)
    shapes[merging] = shapely.line_merge(shapes[merging], directed=True)
    for row in np.flatnonzero(_is_multipart(shapes)):
        whole = shapely.line_merge(_closed(shapes[row], tolerance_m))
        if isinstance(whole, shapely.LineString):
            shapes[row] = whole
    return shapes


def _closed(multipart: shapely.MultiLineString, tolerance_m: float) -> shapely.MultiLineString:
    """With ends that nearly meet moved onto each other."""
    parts = [shapely.get_coordinates(part) for part in multipart.geoms if part.length]
    ends = [part[end] for part in parts for end in (0, -1)]
    points = shapely.points(np.reshape(ends, (-1, 2)))
    later, earlier = shapely.STRtree(points).query(points, "dwithin", tolerance_m)
    for one, other in sorted(zip(later, earlier, strict=True)):
        if other // 2 < one // 2:
            ends[one][:] = ends[other]
    return shapely.MultiLineString(parts)


def _points_as_links(reaches: gpd.GeoDataFrame, shapes: np.ndarray) -> np.ndarray:
    """A reach that a clip shrank to a point stays, as a line of no length, if others flow through it."""
    is_needed = np.isin(np.arange(len(reaches)), find(reaches.downstream_id, reaches.reach_id))
    is_needed &= (shapely.get_type_id(shapes) == GeometryType.POINT) & ~shapely.is_empty(shapes)
    shapes[is_needed] = shapely.shortest_line(shapes[is_needed], shapes[is_needed])
    return shapes


def _split(reaches: gpd.GeoDataFrame, name: str, problems: InputProblems) -> gpd.GeoDataFrame:
    """Each part of a branching shape becomes a reach, with the shape's id and a number: `12-1`, `12-2`."""
    shapes = reaches.geometry.to_numpy()
    branches = _is_multipart(shapes) & ~shapely.is_empty(shapes)
    if not branches.any():
        return reaches
    advice = "Each part is a reach, numbered after a hyphen. The whole shape's catchment and nodes are not used for it."
    problems.add(
        "reaches", reaches.reach_id[branches], "several lines in one shape, which is split", shapes[branches], advice
    )
    row = np.repeat(np.arange(len(shapes)), np.where(branches, shapely.get_num_geometries(shapes), 1))
    is_part = branches[row]
    lines = shapes[row]
    lines[is_part] = shapely.get_parts(shapes[branches])
    split = reaches.iloc[row].reset_index(drop=True).set_geometry(gpd.GeoSeries(lines, crs=reaches.crs))
    ids = as_text(split.reach_id)
    split["reach_id"] = ids.mask(is_part, ids + "-" + (ids.groupby(row).cumcount() + 1).astype("str"))
    if len(taken := split.reach_id[split.reach_id.duplicated()]):
        raise InputError(
            f"{name}: a part of a shape would get the id {list_a_few(taken)}, which a reach has. Split the shape."
        )
    if "length_km" in split:
        split.loc[is_part, "length_km"] *= shapely.length(lines[is_part]) / shapely.length(shapes[row[is_part]])
    for column in split.columns.intersection(["catchment_km2", "from_node", "to_node"]):
        split[column] = split[column].mask(is_part)
    return split


def _with_end_altitudes(reaches: gpd.GeoDataFrame, is_whole: np.ndarray) -> gpd.GeoDataFrame:
    """From the Z of the lines. A line that is at 0 at both ends probably has none."""
    has_z = is_whole & shapely.has_z(reaches.geometry.to_numpy())
    if not has_z.any():
        return reaches
    first, last = line_ends(reaches.geometry.to_numpy()[has_z], include_z=True)
    ends = np.full((len(reaches), 2), np.nan)
    ends[has_z] = np.column_stack([first[:, 2], last[:, 2]])
    ends[(ends < _LOWEST_M) | (ends > _HIGHEST_M) | (ends == 0).all(axis=1, keepdims=True)] = np.nan
    return reaches.assign(head_altitude_m=ends[:, 0], foot_altitude_m=ends[:, 1])
