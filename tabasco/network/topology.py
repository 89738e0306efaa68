"""Which reach flows into which: from ids, or else from the lines."""

import geopandas as gpd
import numpy as np

from tabasco.common.errors import InputError
from tabasco.common.ids import find, list_a_few
from tabasco.common.input_problems import InputProblems
from tabasco.network import forest
from tabasco.network.lines import Topology, from_lines, line_ends, nearest_ends


def connect(
    reaches: gpd.GeoDataFrame, name: str, outlets: np.ndarray | None, tolerance_m: float, problems: InputProblems
) -> Topology:
    found = (
        _from_ids(reaches, name, outlets)
        if "downstream_id" in reaches
        else from_lines(reaches, outlets, tolerance_m, problems)
    )
    if "reaches_sea" in reaches:
        return found._replace(
            reaches_sea=found.reaches_sea & reaches.reaches_sea.to_numpy(bool)[forest.roots(found.parent)]
        )
    return found


def _from_ids(reaches: gpd.GeoDataFrame, name: str, outlets: np.ndarray | None) -> Topology:
    ids, count = reaches.reach_id, len(reaches)
    parent = find(reaches.downstream_id, ids)
    if len(unknown := np.flatnonzero((parent < 0) & reaches.downstream_id.notna())):
        raise InputError(
            f"{name}: the downstream_id {list_a_few(reaches.downstream_id.iloc[unknown])}, of reach "
            f"{list_a_few(ids.iloc[unknown])}, is unknown: no reach has that id. "
            "Correct it, or leave it empty where the reach ends at the sea."
        )
    root = forest.roots(parent)
    if len(looped := np.unique(root[parent[root] >= 0])):
        raise InputError(
            f"{name}: the reaches {list_a_few(ids.iloc[looped])} form a cycle, and never reach the sea. "
            "Correct the downstream_id of one of them."
        )
    position = reaches.downstream_position.fillna(1).to_numpy() if "downstream_position" in reaches else np.ones(count)
    if reaches.crs is None:
        return Topology(parent, position, np.zeros(count, bool), np.ones(count, bool))
    first, last = line_ends(reaches.geometry.to_numpy())
    backwards = _drawn_upstream(first, last, np.where(position == 1, parent, -1), parent < 0)
    mouths = np.flatnonzero(parent < 0)
    if outlets is not None:
        mouths = mouths[nearest_ends(np.where(backwards[:, None], first, last)[mouths], outlets)]
    return Topology(parent, position, backwards, np.isin(root, mouths))


def _drawn_upstream(first: np.ndarray, last: np.ndarray, parent: np.ndarray, outlet: np.ndarray) -> np.ndarray:
    child = np.full(len(parent), -1)
    child[parent[parent >= 0]] = np.flatnonzero(parent >= 0)
    neighbour = np.where(parent >= 0, parent, child)
    from_first, from_last = (
        np.minimum(*(np.linalg.norm(end - other[neighbour], axis=1) for other in (first, last)))
        for end in (first, last)
    )
    return np.where(parent >= 0, from_first < from_last, outlet & (child >= 0) & (from_last < from_first))
