"""Put hydropower plants, and dams that a scenario builds, among a network's obstacles."""

from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.arguments import as_ids
from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, find, list_a_few, plain
from tabasco.common.input_problems import InputProblems
from tabasco.common.settings import suggestion
from tabasco.inputs.placing import place
from tabasco.inputs.points import read_obstacles
from tabasco.inputs.record import left_out
from tabasco.inputs.sources import ObstacleSource, PointSource
from tabasco.management.settings import Dam
from tabasco.network import Network

OF_PLANTS = ["plants_here", "plant_built", "plant_removed"]
"""Columns that the obstacles gain from plants."""
_SAME_WORK_M = 500
_IDLE = ("hors", "horsservice", "closed", "outofservice", "decommissioned")


def named(obstacles: pd.DataFrame, ids: Any, where: str) -> np.ndarray:
    """A mask of the obstacles with these ids. A plant's own id serves too."""
    wanted = np.array(as_ids(ids, "obstacle_id"), object)
    plants = obstacles.plant_id.dropna()
    row = find(wanted, obstacles.obstacle_id)
    row = np.where(row < 0, np.append(plants.index, -1)[find(wanted, plants)], row)
    if (row < 0).any():
        hint = suggestion(str(wanted[row < 0][0]), as_text(obstacles.obstacle_id)) if len(obstacles) else ""
        unknown = list_a_few(wanted[row < 0])
        raise InputError(f"{where}: no obstacle has the id {unknown}. See if excluded.csv lists it. {hint}".strip())
    return np.isin(np.arange(len(obstacles)), row)


def _placed(settings: ObstacleSource, network: Network, what: str) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    points = read_obstacles(settings, network.reaches.geometry, ("plant_id", "id"))
    placed, excluded = place(points, what, settings, network.reaches, network.reaches, InputProblems())
    return placed, excluded.assign(type=points.frame["type"].array[find(excluded.id, points.frame.obstacle_id)])


def _joined(obstacles: gpd.GeoDataFrame, new: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    parts = [part.assign(obstacle_id=as_text(part.obstacle_id)) for part in (obstacles, new)]
    if (taken := parts[1].obstacle_id.isin(parts[0].obstacle_id)).any():
        raise InputError(f"An obstacle already has the id {new.obstacle_id[taken].iloc[0]}. Give the new one another.")
    if obstacles.empty:
        return parts[1].reindex(columns=obstacles.columns).reset_index(drop=True)
    return pd.concat([parts[0], parts[1][obstacles.columns.intersection(new.columns)]], ignore_index=True)


def with_plants(network: Network, source: PointSource | None) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """The obstacles with `plant_id` and `plant_type`, and the plants left out.

    A plant takes the obstacle that has its id, or else the nearest within 500 m on its own reach or the next one.
    Any other becomes an obstacle that lets every eel go up, because the fit did without it.
    """
    nothing = pd.Series(None, network.obstacles.index, "str")
    obstacles = network.obstacles.assign(plant_id=nothing, plant_type=nothing)
    if source is None:
        return obstacles, pd.DataFrame(columns=["table", "id", "reason", "type"], dtype="str")
    plants, excluded = _placed(ObstacleSource(**dict(source), exclude_types=()), network, "plants")
    states = as_text(plants.get("state", pd.Series(None, plants.index, "str"))).fillna("")
    is_idle = states.map(plain).isin(_IDLE).to_numpy()
    idle = left_out("plants", plants.obstacle_id[is_idle], "it is out of service").assign(
        type=plants["type"].array[is_idle]
    )
    excluded = pd.concat([excluded, idle], ignore_index=True)
    plants = plants[~is_idle].reset_index(drop=True)
    plants = plants.assign(plant_id=as_text(plants.obstacle_id), plant_type=plants["type"], turbine=True)
    host = _nearby(network, plants)
    by_name = find(plants.obstacle_id, obstacles.obstacle_id)
    if not pd.api.types.is_integer_dtype(plants.obstacle_id):  # two lists of numbers would match by chance
        host = np.where(by_name >= 0, by_name, host)
    # An eel goes through only one of the plants at a dam. Each is kept, and takes an equal part of the eels.
    plants["plants_here"] = np.where(host < 0, 1, pd.Series(host).groupby(host).transform("size"))
    host[pd.Series(host).duplicated().to_numpy()] = -1
    plants = plants.assign(plant_built=plants.year_built, plant_removed=plants.year_removed)
    for column in ("plant_id", "plant_type", "turbine"):
        obstacles.loc[host[host >= 0], column] = plants[column][host >= 0].to_numpy()
    for column in plants.columns.intersection(["turbine_type", "rack_mm", *OF_PLANTS]):
        of_plants = plants[column][host >= 0].set_axis(host[host >= 0]).reindex(obstacles.index)
        obstacles[column] = of_plants.fillna(obstacles[column]) if column in obstacles else of_plants
    alone = plants[host < 0].assign(passability=1.0, obstacle_id="plant " + plants.plant_id[host < 0])
    return (_joined(obstacles, alone) if len(alone) else obstacles), excluded


def _nearby(network: Network, plants: gpd.GeoDataFrame) -> np.ndarray:
    reaches = network.reaches
    obstacles = network.obstacles
    host = np.full(len(plants), -1)
    parent = find(reaches.downstream_id, reaches.reach_id)
    own, theirs = (find(points.reach_id, reaches.reach_id) for points in (plants, obstacles))
    if network.has_geometry:
        plant, obstacle = shapely.STRtree(obstacles.geometry).query(plants.geometry, "dwithin", _SAME_WORK_M)
    else:
        pairs = pd.merge(*(pd.DataFrame({"reach": rows}).reset_index() for rows in (own, theirs)), on="reach")
        plant = pairs.index_x.to_numpy()
        obstacle = pairs.index_y.to_numpy()
    a = own[plant]
    b = theirs[obstacle]
    start = reaches.sea_distance_km.to_numpy()
    length = reaches.length_km.to_numpy()
    gap_km = np.abs(
        start[a]
        + length[a] * plants.position.to_numpy()[plant]
        - start[b]
        - length[b] * obstacles.position.to_numpy()[obstacle]
    )
    near = np.flatnonzero(((a == b) | (parent[a] == b) | (parent[b] == a)) & (1000 * gap_km <= _SAME_WORK_M))
    near = near[np.argsort(-gap_km[near], kind="stable")]
    host[plant[near]] = obstacle[near]  # the last, which is the nearest, stays
    return host


def with_dams(network: Network, dams: Sequence[Dam]) -> gpd.GeoDataFrame:
    """The new dams come last."""
    obstacles = network.obstacles
    for number, dam in enumerate(dams, 1):
        row = {"obstacle_id": f"new {number}"} | dam.model_dump(exclude_none=True)
        placed, excluded = _placed(ObstacleSource(source=pd.DataFrame([row]), exclude_types=()), network, "dams")
        if len(excluded):
            raise InputError(f"The dam '{row['obstacle_id']}' cannot be built: {excluded.reason[0]}. Check its place.")
        obstacles = _joined(obstacles, placed)
    return obstacles
