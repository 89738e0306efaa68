"""Topology from the id of the reach below."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, find, list_a_few
from tabasco.common.input_problems import InputProblems
from tabasco.network import forest, outlets
from tabasco.network.evidence import numbers, sizes
from tabasco.network.geometry import line_ends
from tabasco.network.touches import HEAD, SAME_POINT_M
from tabasco.network.tree import ON_THE_COAST_M, SECOND_CHANNEL, Sea, Topology, ways


def from_ids(reaches: gpd.GeoDataFrame, name: str, sea: Sea, may_be_clipped: bool, problems: InputProblems) -> Topology:
    """In a publisher's layout, or with outlets, an id that names no reach is one that a clip left behind."""
    ids = reaches.reach_id
    parent = find(reaches.downstream_id, ids)
    named = reaches.downstream_id[(parent < 0) & reaches.downstream_id.notna()]
    unknown = named[~as_text(named).str.fullmatch(r"0+|-\d+")]  # those are codes for an end
    if len(unknown) and not may_be_clipped and sea.outlets is None:
        raise InputError(
            f"{name}: the downstream_id {list_a_few(unknown)}, of reach {list_a_few(ids[unknown.index])}, is unknown: "
            "no reach has that id. Correct it, or leave it empty where the reach ends at the sea. "
            "If the file is a clip of a larger one, give outlets."
        )
    root = forest.roots(parent)
    if len(looped := np.unique(root[parent[root] >= 0])):
        raise InputError(
            f"{name}: the reaches {list_a_few(ids.iloc[looped])} form a cycle, and never reach the sea. "
            "Correct the downstream_id of one of them."
        )
    position = np.nan_to_num(numbers(reaches, "downstream_position"), nan=1.0)
    leaves_file = reaches.index.isin(unknown.index)
    is_mouth = (parent < 0) & ~leaves_file
    backwards = np.zeros(len(reaches), bool)
    feet = reaches.geometry.to_numpy()
    bypasses = ways(SECOND_CHANNEL, np.empty(0, int), HEAD, -1, HEAD)
    matches = None
    if reaches.crs is not None:
        lines = reaches.geometry.to_numpy()
        first, last = line_ends(lines)
        backwards = _drawn_upstream(first, last, np.where(position == 1, parent, -1), parent < 0, reaches)
        foot = np.where(backwards[:, None], first, last)
        feet = np.full(len(reaches), None, object)
        feet[parent < 0] = shapely.points(foot[parent < 0])
        bypasses = _second_channels(reaches, parent, foot, np.where(backwards[:, None], last, first), problems)
        if sea.outlets is not None:
            roots = np.flatnonzero(parent < 0)
            size = sizes(reaches, "catchment_km2")
            size = np.where(np.isnan(size), forest.over_upstream(parent, shapely.length(lines) / 1000), size)
            ends = pd.DataFrame({"point": feet[roots], "line": roots, "against": 0.0})
            matches = outlets.match(sea.outlets, ends, lines, size, problems)
            is_mouth = np.isin(np.arange(len(reaches)), roots[matches.ends])
        elif sea.coast is not None:
            on_the_coast = shapely.STRtree(sea.coast).query(feet, "dwithin", ON_THE_COAST_M)[0]
            is_mouth = np.isin(np.arange(len(reaches)), on_the_coast)

    if sea.outlets is None and not (is_mouth & (numbers(reaches, "reaches_sea") != 0)).any() and leaves_file.any():
        largest = [np.argmax(np.bincount(root, minlength=len(reaches)) * leaves_file)]
        is_mouth[largest] = True
        advice = (
            "The largest river leaves the file there, so its distances from the sea are too short. "
            "Add the reaches below."
        )
        problems.add(
            "mouths", ids.iloc[largest], "guessed, since no river in the file ends at the sea", feet[largest], advice
        )
    is_clipped = leaves_file & ~is_mouth
    advice = "Add the reaches below, or put an outlet there if it is the sea."
    problems.add("reaches", ids[is_clipped], "flows out of the file", feet[is_clipped], advice)
    tree = Topology(parent, position, backwards, is_mouth[root], bypasses)
    return tree if matches is None else outlets.cut(tree, reaches.geometry.to_numpy(), matches, ids, problems)


def _drawn_upstream(
    first: np.ndarray, last: np.ndarray, parent: np.ndarray, is_outlet: np.ndarray, reaches: pd.DataFrame
) -> np.ndarray:
    """A line's foot is its end nearer to the reach below, or farther from one above."""
    child = np.full(len(parent), -1)
    child[parent[parent >= 0]] = np.flatnonzero(parent >= 0)
    neighbour = np.where(parent >= 0, parent, child)
    from_first = distance_to_ends(first, first[neighbour], last[neighbour])
    from_last = distance_to_ends(last, first[neighbour], last[neighbour])
    as_stated = numbers(reaches, "flows_as_drawn") == 0
    return np.select(
        [parent >= 0, is_outlet & (child >= 0)], [from_first < from_last, from_last < from_first], as_stated
    )


def distance_to_ends(point: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    return np.minimum(np.linalg.norm(point - first, axis=1), np.linalg.norm(point - last, axis=1))


def _second_channels(
    reaches: gpd.GeoDataFrame, parent: np.ndarray, foot: np.ndarray, head: np.ndarray, problems: InputProblems
) -> pd.DataFrame:
    """The reaches that the source marks as no main channel, and that start where another flows on elsewhere."""
    marked = np.flatnonzero(numbers(reaches, "main_channel") == 0)
    side = above = marked
    if len(marked):
        start, above = shapely.STRtree(shapely.points(foot)).query(
            shapely.points(head[marked]), "dwithin", SAME_POINT_M
        )
        side = marked[start]
        flows_elsewhere = (parent[above] != side) & (above != side)
        side, first = np.unique(side[flows_elsewhere], return_index=True)
        above = above[flows_elsewhere][first]
    lines = reaches.geometry.to_numpy()[side]
    problems.add(
        "reaches",
        reaches.reach_id.iloc[side],
        "a second channel, kept as a dead end",
        lines,
        "Eels enter it only from below.",
    )
    return ways(SECOND_CHANNEL, side, HEAD, parent[above], HEAD)
