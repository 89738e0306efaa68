"""Coordinates and their reference systems."""

from contextlib import suppress

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from tabasco.common.errors import InputError
from tabasco.gis_io.tables import Table

_SPARE_LON = 20  # degrees by which a projection may be stretched beyond its region
_SPARE_LAT = 10
PLACE_COLUMNS = {"lon": ["longitude"], "lat": ["latitude"], "x": [], "y": [], "reach_id": ["id_drain"], "position": []}


def with_crs(geometry: gpd.GeoSeries, crs: str | int | None, name: str) -> gpd.GeoSeries:
    """`crs` is the study's word on a source that does not say, or says wrongly."""
    try:
        geometry = geometry if crs is None else geometry.set_crs(crs, allow_override=True)
    except pyproj.exceptions.CRSError:
        raise InputError(f'{name}: the crs "{crs}" is not known. Write it like "EPSG:2154".') from None
    if geometry.crs is None:
        raise InputError(f'{name} does not say what its coordinates are. Add a line like crs = "EPSG:2154".')
    if not (geometry.crs.is_geographic or geometry.crs.is_projected):
        raise InputError(
            f'{name} is in "{geometry.crs.name}", which is no system for maps of the Earth. '
            'Add a line like crs = "EPSG:2154".'
        )
    corners = np.abs(shapely.bounds(geometry.to_numpy()))
    if geometry.crs.is_geographic and (corners > [360, 90, 360, 90]).any():
        raise InputError(f'{name}: its coordinates are too large to be degrees. Give their true system with crs = "…".')
    return geometry


def _check_suits(geometry: gpd.GeoSeries, name: str) -> None:
    """Refuse a projection under which the shapes would lie far outside the region that it was made for."""
    crs = geometry.crs
    corners = shapely.bounds(geometry.to_numpy())[:, :2]
    corners = corners[np.isfinite(corners).all(axis=1)]
    if not crs.is_projected or not len(corners):
        return
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.median(corners, axis=0))
    region = crs.area_of_use or pyproj.CRS(crs.to_epsg() or 4326).area_of_use
    west, south, east, north = region.bounds if region else (-180, -90, 180, 90)
    is_in_longitudes = (lon - west + _SPARE_LON) % 360 <= (
        east - west if east > west else east - west + 360
    ) + 2 * _SPARE_LON
    if not (is_in_longitudes and south - _SPARE_LAT <= lat <= north + _SPARE_LAT):
        raise InputError(
            f"{name}: its coordinates do not suit {crs.name}, since they fall outside its region. "
            'Give their true system with crs = "…".'
        )


def in_metres(geometry: gpd.GeoSeries, name: str) -> gpd.GeoSeries:
    """Kept as it is if its unit is a true metre there; otherwise in the UTM zone of its centre."""
    crs = geometry.crs
    west, south, east, north = geometry.total_bounds
    if not np.isfinite([west, south, east, north]).all():
        raise InputError(f"{name} has only empty lines, or coordinates that are no numbers. Check the file.")
    if crs.is_projected:
        if max(abs(west), abs(east)) <= 180 and max(abs(south), abs(north)) <= 90 and east - west < 30:
            raise InputError(
                f'{name}: its coordinates look like degrees, but are labelled {crs.name}. Add crs = "EPSG:4326".'
            )
        _check_suits(geometry, name)
        projection = pyproj.Proj(crs)
        scale = projection.get_factors(*projection((west + east) / 2, (south + north) / 2, inverse=True))
        if crs.axis_info[0].unit_conversion_factor == 1 and abs(scale.areal_scale - 1) < 0.04:
            return geometry
    try:
        moved = geometry.to_crs(geometry.estimate_utm_crs())
    except RuntimeError:
        raise InputError(f'{name} lies beyond the UTM zones. If it does not, give its true crs = "…".') from None
    if not np.isfinite(moved.total_bounds).all():
        raise InputError(f"{name} spans too much of the Earth for one map. Split the study by regions.")
    return moved


def crs_if_needed(table: Table, usual: str | int | None, rivers: gpd.GeoSeries) -> str | int | None:
    """`usual`, unless the table's own word on its coordinates puts its points near the rivers."""
    if usual is None or rivers.crs is None:
        return None
    says_own = ("lon" in table and "lat" in table) if table.geometry is None else table.geometry.crs is not None
    if says_own:
        with suppress(InputError):
            if _any_near(read_points(table, None, rivers), rivers):
                return None
    return usual


def read_points(table: Table, crs: str | int | None, rivers: gpd.GeoSeries) -> gpd.GeoSeries | None:
    """Each row's point in the network's system, if both have coordinates."""
    if rivers.crs is None:
        return None
    if table.geometry is not None:
        points = with_crs(table.geometry, crs, table.name)
        if not points.geom_type.dropna().isin(["Point", "MultiPoint"]).all():
            raise InputError(f"{table.name} holds lines or polygons. Give one point for each row.")
        points = gpd.GeoSeries(shapely.centroid(points.to_numpy()), points.index, points.crs)
    elif pair := next((pair for pair in (("lon", "lat"), ("x", "y")) if all(name in table for name in pair)), None):
        x, y = (table.numbers(name) for name in pair)
        points = gpd.GeoSeries.from_xy(x, y).where(x.notna() & y.notna(), None)
        points = with_crs(points, crs or (4326 if pair[0] == "lon" else rivers.crs.to_wkt()), table.name)
    else:
        return None
    placed = points.to_crs(rivers.crs)
    if points.notna().any() and not _any_near(placed, rivers):
        swapped = gpd.GeoSeries(shapely.transform(points.to_numpy(), lambda xy: xy[:, ::-1]), crs=points.crs)
        if _any_near(swapped.to_crs(rivers.crs), rivers):
            raise InputError(
                f"{table.name}: latitude and longitude seem swapped: as they are, no point is near a river. Swap them."
            )
        if points.crs.is_projected and _any_near(points.set_crs(4326, allow_override=True).to_crs(rivers.crs), rivers):
            raise InputError(
                f'{table.name}: its coordinates look like degrees, not {points.crs.name}. Add crs = "EPSG:4326".'
            )
        _check_suits(points, table.name)
    return placed.where(np.isfinite(shapely.bounds(placed.to_numpy())).all(axis=1), None)


def _any_near(points: gpd.GeoSeries, rivers: gpd.GeoSeries) -> bool:
    box = rivers.total_bounds
    corners = shapely.bounds(points.to_numpy())[:, :2]
    return bool(((corners > box[:2] - 5000) & (corners < box[2:] + 5000)).all(axis=1).any())
