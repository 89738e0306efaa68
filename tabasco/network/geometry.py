"""Measurements of many lines at once."""

import geopandas as gpd
import numpy as np
import pyproj
import shapely

_TRUE_SCALE = 0.005  # a map's own lengths are used where they are this close to those on the ground
_HEADING_OVER_M = 100.0


def line_ends(lines: np.ndarray, include_z: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last point of each line."""
    points = shapely.get_coordinates(lines, include_z=include_z)
    after_last = np.cumsum(shapely.get_num_coordinates(lines))
    return points[np.append(0, after_last[:-1])], points[after_last - 1]


def ground_lengths_m(lines: gpd.GeoSeries) -> np.ndarray:
    """Geodesic lengths, unless the projection is true to scale over the whole layer. NaN where there is no line."""
    if lines.crs is None:
        return np.full(len(lines), np.nan)
    projection = pyproj.Proj(lines.crs)
    points, line = shapely.get_coordinates(lines.to_numpy(), return_index=True)
    extremes = points[np.append(points.argmin(axis=0), points.argmax(axis=0))]
    factors = projection.get_factors(*projection(extremes[:, 0], extremes[:, 1], inverse=True))
    if np.abs(np.append(factors.tissot_semimajor, factors.tissot_semiminor) - 1).max() < _TRUE_SCALE:
        return np.asarray(shapely.length(lines.to_numpy()))
    steps_m = lines.crs.get_geod().line_lengths(*projection(points[:, 0], points[:, 1], inverse=True))
    within_a_line = line[1:] == line[:-1]
    return np.bincount(line[1:][within_a_line], steps_m[within_a_line], len(lines))


def headings(lines: np.ndarray, from_first: np.ndarray | bool) -> np.ndarray:
    """The direction in which each line leaves one of its ends, as a complex number."""
    length = shapely.length(lines)
    step = np.minimum(length, _HEADING_OVER_M)
    start = shapely.line_interpolate_point(lines, np.where(from_first, 0, length))
    ahead = shapely.line_interpolate_point(lines, np.where(from_first, step, length - step))
    return (shapely.get_coordinates(ahead) - shapely.get_coordinates(start)) @ [1, 1j]


def degrees_between(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """From 0 to 180, between two headings."""
    return np.abs(np.angle(one * np.conj(other), deg=True))
