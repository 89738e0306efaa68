"""Put points on reaches."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.ids import find
from tabasco.common.input_problems import InputProblems
from tabasco.network.evidence import river_codes, sizes

_RIVAL_M = 250.0  # how much farther than the nearest reach another may be, and still be considered
_ERROR_M = 30.0  # a usual error in a point's place
_TALL_M = 5.0
_ASTRAY_M = 100.0  # farther than this, a point that its reach contradicts is not on it
_MUCH_SMALLER = {"catchment_km2": 20.0, "width_m": 6.0}
_TOO_LARGE_FOR_A_CULVERT_KM2 = 100.0


def _against(reaches: pd.DataFrame, points: pd.DataFrame, point: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The evidence against each pairing but its distance, in units of −ln probability."""
    against = np.zeros(len(point))
    for column, spread, most in (("catchment_km2", 0.5, 8.0), ("width_m", 0.6, 4.0)):
        if column in points and pd.api.types.is_numeric_dtype(points[column]):
            own = points[column].where(points[column] > 0).to_numpy(float, na_value=np.nan)
            ratio = np.log(own[point] / reaches[column].to_numpy()[reach])
            against += np.nan_to_num(np.minimum((ratio / spread) ** 2 / 2, most))
    if "height_m" in points:  # tall dams stand on large rivers
        against -= (points.height_m.to_numpy(float)[point] >= _TALL_M) * np.log(reaches.catchment_km2.to_numpy()[reach])
    if "river_name" in points and "river_name" in reaches:
        code = river_codes(points, reaches)
        against -= 5.0 * ((code[point] == code[len(points) + reach]) & (code[point] >= 0))
    return against


def _best(point: np.ndarray, reach: np.ndarray, cost: np.ndarray, reaches: pd.DataFrame, count: int) -> np.ndarray:
    """For each point, its reach of least cost; of equals, the larger, then the lower. −1 where it has none."""
    order = np.lexsort(
        (reaches.sea_distance_km.to_numpy()[reach], -reaches.catchment_km2.to_numpy()[reach], cost, point)
    )
    points, first = np.unique(point[order], return_index=True)
    best = np.full(count, -1)
    best[points] = reach[order[first]]
    return best


def choose_reaches(
    reaches: gpd.GeoDataFrame,
    points: gpd.GeoDataFrame,
    max_snap_m: float,
    weigh: bool,
    what: str,
    problems: InputProblems,
) -> np.ndarray:
    """The row of each point's reach, or −1. A `reach_id` that the user gave wins."""
    lines = reaches.geometry.to_numpy()
    where = points.geometry.to_numpy()
    ids = points.iloc[:, 0]
    given = find(points.reach_id, reaches.reach_id)
    loose = np.flatnonzero((given < 0) & ~shapely.is_missing(where))
    if not len(loose):
        return given
    tree = shapely.STRtree(lines)
    (found, _), nearest_m = tree.query_nearest(where[loose], max_snap_m, return_distance=True, all_matches=False)
    point, reach = tree.query(where[loose[found]], "dwithin", np.minimum(nearest_m + _RIVAL_M, max_snap_m) + 1e-6)
    point = loose[found][point]
    distance = shapely.distance(where[point], lines[reach])
    nearest = _best(point, reach, distance, reaches, len(points))

    # Evidence chooses between rivers. Along one river, it must not carry a point past its neighbours.
    parent = find(reaches.downstream_id, reaches.reach_id)
    catchment = reaches.catchment_km2.to_numpy()
    near = nearest[point]
    ratio = catchment[reach] / catchment[near]
    rival = (reach == near) | ~(((parent[reach] == near) | (parent[near] == reach)) & (ratio < 2) & (ratio > 0.5))
    cost = np.log1p((distance / _ERROR_M) ** 2) + _against(reaches, points, point, reach)
    favoured = _best(point[rival], reach[rival], cost[rival], reaches, len(points))
    moved = favoured != nearest
    kind = "put on a farther reach that suits it better" if weigh else "a farther reach suits it better"
    problems.add(what, ids[moved], kind, where[moved])
    doubtful = np.zeros(len(points), bool)
    dam = points["type"].isin(["dam"]).to_numpy()[point] if "type" in points else False
    is_nearly_as_close = distance < 2 * shapely.distance(where[point], lines[near]) + _ERROR_M
    doubtful[point[(ratio > 10) & (dam | is_nearly_as_close)]] = True
    problems.add(what, ids[doubtful & ~moved], "a much larger river is nearly as close", where[doubtful & ~moved])
    return np.where(given >= 0, given, favoured if weigh else nearest)


def contradicted(
    reaches: gpd.GeoDataFrame, obstacles: gpd.GeoDataFrame, row: np.ndarray, weigh: bool, problems: InputProblems
) -> np.ndarray:
    """A mask of the obstacles to leave out, since they are far from their reach and belong to a much smaller stream.

    Those with less against them, and all of them if the evidence is not to be weighed, are only flagged.
    """
    own = reaches.iloc[row]
    was_snapped = (row >= 0) & obstacles.reach_id.isna().to_numpy()
    where = obstacles.geometry.to_numpy()
    is_far = shapely.distance(where, own.geometry.to_numpy()) > _ASTRAY_M
    name, reach_name = np.split(river_codes(obstacles, own), 2)
    same_name = (name >= 0) & (name == reach_name)
    other_name = (name >= 0) & (reach_name >= 0) & ~same_name
    is_small = np.any(
        [sizes(obstacles, column) * ratio < sizes(own, column) for column, ratio in _MUCH_SMALLER.items()], axis=0
    )
    is_culvert = obstacles["type"].isin(["culvert", "ford"]).to_numpy(bool)
    is_small |= is_culvert & is_far & (own.catchment_km2.to_numpy() > _TOO_LARGE_FOR_A_CULVERT_KM2)
    is_astray = was_snapped & is_small & is_far & ~same_name & weigh
    is_doubtful = was_snapped & (is_small | (other_name & is_far)) & ~is_astray
    ids = obstacles.obstacle_id
    kind = "far from a river that is much too large for it, and left out"
    problems.add("obstacles", ids[is_astray], kind, where[is_astray], "Give a reach_id to any that does stand on it.")
    kind = "its size, its type or its river's name contradicts its reach"
    problems.add("obstacles", ids[is_doubtful], kind, where[is_doubtful], "Check which river each stands on.")
    return is_astray


def put_on(reaches: gpd.GeoDataFrame, points: gpd.GeoDataFrame, row: np.ndarray) -> gpd.GeoDataFrame:
    """The points on the reaches in `row`, with `reach_id`, `position` and `snap_distance_m`."""
    lines = reaches.geometry.to_numpy()[row]
    where = points.geometry.to_numpy().copy()
    along = np.nan_to_num(1 - shapely.line_locate_point(lines, where, normalized=True), nan=0.5)
    position = np.where(points.position.notna() & points.reach_id.notna(), points.position, along)
    on_line = shapely.line_interpolate_point(lines, 1 - position, normalized=True)
    columns = {
        "reach_id": reaches.reach_id.array[row],
        "position": position,
        "snap_distance_m": shapely.distance(where, on_line),
    }
    return points.reset_index(drop=True).assign(**columns).set_geometry(gpd.GeoSeries(on_line, crs=reaches.crs))
