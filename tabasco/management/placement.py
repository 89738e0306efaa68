"""Which obstacles may stand on another river than the one that they were put on.

A mill on a brook that was snapped to the main river seems to block a whole basin, and rises to the top of a ranking.
"""

import numpy as np
import pandas as pd
import shapely

from tabasco.common.ids import as_text, find
from tabasco.network import Network

_ERROR_M = 30.0  # a usual error in a point's place
_FAR_M = 250.0
_MUCH_SMALLER = 0.1  # of a catchment
_MISMATCH = 3.0


def place_doubts(network: Network, problems: pd.DataFrame) -> pd.Series:
    """By obstacle: why its place is in doubt, or empty text. `problems` are those found when the inputs were read."""
    obstacles, reaches = network.obstacles, network.reaches
    catchment = reaches.catchment_km2.to_numpy()[find(obstacles.reach_id, reaches.reach_id)]
    moved_m = obstacles.snap_distance_m.fillna(0).to_numpy(float)
    noted = problems[problems.table == "obstacles"].drop_duplicates("id").set_index("id").kind
    reasons = [
        as_text(obstacles.obstacle_id).map(noted).astype("str").fillna(""),
        np.where(_own_catchment_differs(obstacles, catchment), "its own catchment_km2 is not that of its reach", ""),
        np.where(_beside_a_brook(network, catchment, moved_m), "a much smaller stream is about as close", ""),
        [f"it was moved {distance:,.0f} m" if distance > _FAR_M else "" for distance in moved_m],
    ]
    return pd.Series(["; ".join(filter(None, own)) for own in zip(*reasons, strict=True)], dtype="str")


def _own_catchment_differs(obstacles: pd.DataFrame, catchment: np.ndarray) -> np.ndarray:
    if "catchment_km2" not in obstacles:
        return np.zeros(len(obstacles), bool)
    ratio = pd.to_numeric(obstacles.catchment_km2, errors="coerce").to_numpy(float, na_value=np.nan) / catchment
    return (ratio > _MISMATCH) | ((ratio > 0) & (ratio < 1 / _MISMATCH))


def _beside_a_brook(network: Network, catchment: np.ndarray, moved_m: np.ndarray) -> np.ndarray:
    """Only its place on the river is kept, so a stream counts if it comes as near to that as the point itself was."""
    found = np.zeros(len(moved_m), bool)
    moved = np.flatnonzero(moved_m > 1)
    if network.has_geometry and len(moved):
        tree = shapely.STRtree(network.reaches.geometry.to_numpy())
        near, reach = tree.query(network.obstacles.geometry.to_numpy()[moved], "dwithin", moved_m[moved] + _ERROR_M)
        smaller = network.reaches.catchment_km2.to_numpy()[reach] < _MUCH_SMALLER * catchment[moved[near]]
        found[moved[near[smaller]]] = True
    return found
