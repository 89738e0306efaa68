"""Put points on reaches."""

import geopandas as gpd
import numpy as np
import shapely

from tabasco.ids import find


def snap(reaches: gpd.GeoDataFrame, points: gpd.GeoDataFrame, max_snap_m: float) -> tuple[gpd.GeoDataFrame, np.ndarray]:
    """The points that find a place, with `reach_id`, `position` and `snap_distance_m`; and why others do not.

    A `reach_id` that the user gave wins. A point equally near two reaches goes to the one with the larger catchment.
    """
    lines, where = reaches.geometry.to_numpy(), points.geometry.to_numpy().copy()
    row, located = find(points.reach_id, reaches.reach_id), ~shapely.is_missing(where)
    if len(loose := np.flatnonzero((row < 0) & located)):
        which, near = shapely.STRtree(lines).query_nearest(where[loose], max_distance=max_snap_m)
        ties = np.lexsort((-reaches.sea_distance_km.to_numpy()[near], reaches.catchment_km2.to_numpy()[near]))
        row[loose[which[ties]]] = near[ties]
    reasons = np.select([row >= 0, located], ["", "it is farther than max_snap_m from any reach"], "it has no place")

    placed, row, where = points[row >= 0].reset_index(drop=True), row[row >= 0], where[row >= 0]
    along = 1 - shapely.line_locate_point(lines[row], where, normalized=True)
    position = np.where(
        placed.position.notna() & placed.reach_id.notna(), placed.position, np.nan_to_num(along, nan=0.5)
    )
    on_line = shapely.line_interpolate_point(lines[row], 1 - position, normalized=True)
    placed = placed.assign(
        reach_id=reaches.reach_id.array[row], position=position, snap_distance_m=shapely.distance(where, on_line)
    )
    return placed.set_geometry(gpd.GeoSeries(on_line, crs=reaches.crs)), reasons.astype(object)
