"""Which obstacles may stand on another river than the one that they were put on.

A mill on a brook that was snapped to the main river seems to block a whole basin, and rises to the top of a ranking.
"""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from tabasco.common.ids import as_text, find
from tabasco.network import Network
from tabasco.results.fitted import FittedModel

_ERROR_M = 30.0  # a usual error in a point's place
_FAR_M = 250.0
_MUCH_SMALLER = 0.1  # of a catchment
_MISMATCH = 3.0
_COASTAL_DAM_M = 20.0
_STEEPEST_M_PER_KM = 5.0
_NEARLY_SHUT = 0.25


def place_doubts(network: Network, fit: FittedModel, passability: np.ndarray) -> pd.Series:
    """By obstacle: why its place is in doubt, or empty text. `network` is the fit's, with any plants."""
    obstacles = network.obstacles
    reaches = network.reaches
    own = reaches.iloc[find(obstacles.reach_id, reaches.reach_id)]
    catchment = own.catchment_km2.to_numpy()
    sea_distance_km = own.sea_distance_km.to_numpy() + own.length_km.to_numpy() * obstacles.position.to_numpy()
    too_tall = obstacles.height_m.to_numpy(float) > _COASTAL_DAM_M + _STEEPEST_M_PER_KM * sea_distance_km
    contradicted = (passability < _NEARLY_SHUT) & _eels_thrive_above(network, fit.model.surveys)
    problems = fit.record.problems
    moved_m = obstacles.snap_distance_m.fillna(0).to_numpy(float)
    noted = problems[problems.table == "obstacles"].drop_duplicates("id").set_index("id").kind
    reasons = [
        as_text(obstacles.obstacle_id).map(noted).astype("str").fillna(""),
        np.where(too_tall, "it is too tall for a river so near the sea", ""),
        np.where(contradicted, "it seems nearly shut, but surveys above it catch as many eels as elsewhere", ""),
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


def _eels_thrive_above(network: Network, surveys: pd.DataFrame) -> np.ndarray:
    """Whether two sites or more above it caught at least two thirds of what sites as far from the sea do elsewhere."""
    found = np.zeros(len(network.obstacles), bool)
    if surveys.site_id.nunique() < 30:
        return found
    pieces = network.pieces
    sites = surveys.assign(
        piece=network.locate(surveys.reach_id, surveys.position), density=surveys["count"] / surveys.area_m2
    )
    sites = sites.groupby("site_id").agg(piece=("piece", "first"), density=("density", "mean"))
    fifth = pd.qcut(pd.Series(pieces.sea_distance_km[sites.piece]).rank(method="first"), 5, labels=False).to_numpy()
    usual = sites.density.groupby(fifth).transform("mean")
    barred = np.flatnonzero(pieces.obstacle >= 0)

    def above(values: Any) -> np.ndarray:
        running = np.append(0, np.cumsum(np.bincount(sites.piece, values, len(pieces.end))))
        return running[pieces.end[barred]] - running[barred]

    count = above(None)
    comparable = (count >= 2) & (count <= len(sites) / 3)  # or they would mostly be compared with themselves
    found[pieces.obstacle[barred]] = comparable & (above(sites.density) > 2 / 3 * above(usual) + 1e-9)
    return found
