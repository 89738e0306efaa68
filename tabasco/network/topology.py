"""Which reach flows into which: from ids, or else from the ends of lines."""

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from tabasco.errors import InputError
from tabasco.ids import find, some
from tabasco.network import forest

TOLERANCE_M = 1.0
_SUSPECT_M = 10.0


def _ends(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points, last = shapely.get_coordinates(lines), np.cumsum(shapely.get_num_coordinates(lines))
    return points[np.append(0, last[:-1])], points[last - 1]


def connect(reaches: gpd.GeoDataFrame, name: str, warnings: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each reach's parent row, −1 at the sea; and the lines, drawn downstream."""
    lines, ids = reaches.geometry.to_numpy().copy(), reaches.reach_id
    if "downstream_id" in reaches:
        parent = find(reaches.downstream_id, ids)
        if len(unknown := np.flatnonzero((parent < 0) & reaches.downstream_id.notna())):
            raise InputError(
                f"{name}: the downstream_id {some(reaches.downstream_id.iloc[unknown])}, of reach "
                f"{some(ids.iloc[unknown])}, is unknown: no reach has that id. "
                "Correct it, or leave it empty where the reach ends at the sea."
            )
        backwards = _drawn_upstream(lines, parent) if lines[0] is not None else np.zeros(len(lines), bool)
    else:
        parent, backwards = _from_ends(reaches, name, warnings)
    root = forest.roots(parent)
    if len(looped := np.unique(root[parent[root] >= 0])):
        raise InputError(
            f"{name}: the reaches {some(ids.iloc[looped])} form a cycle, and never reach the sea. "
            "Correct the downstream_id, or the direction, of one of them."
        )
    if backwards.any():
        lines[backwards] = shapely.reverse(lines[backwards])
        warnings.append(f"Lines drawn against the flow were turned round: {some(ids[backwards])}.")
    return parent, lines


def _drawn_upstream(lines: np.ndarray, parent: np.ndarray) -> np.ndarray:
    first, last = _ends(lines)
    child = np.full(len(parent), -1)
    child[parent[parent >= 0]] = np.flatnonzero(parent >= 0)
    neighbour = np.where(parent >= 0, parent, child)
    from_first, from_last = (
        np.minimum(*(np.linalg.norm(end - other[neighbour], axis=1) for other in (first, last)))
        for end in (first, last)
    )
    return np.where(parent >= 0, from_first < from_last, (child >= 0) & (from_last < from_first))


def _from_ends(reaches: gpd.GeoDataFrame, name: str, warnings: list[str]) -> tuple[np.ndarray, np.ndarray]:
    lines, ids = reaches.geometry.to_numpy(), reaches.reach_id
    first, last = _ends(lines)
    forks = [KDTree(end).query_pairs(TOLERANCE_M, output_type="ndarray") for end in (first, last)]
    backwards = len(forks[0]) > 0 and len(forks[1]) == 0  # the whole layer is drawn from the sea
    if backwards:
        first, last = last, first
    elif len(forks[0]):
        raise InputError(
            f"{name}: the reaches {some(ids.iloc[forks[0].ravel()])} start at the same place as another, so a line is "
            "drawn against the flow, or the river divides. Turn or remove the line, or add a downstream_id column."
        )
    distance, parent = KDTree(first).query(last, distance_upper_bound=TOLERANCE_M)
    parent = np.where(np.isfinite(distance), parent, -1)

    # An end that meets no start is taken for the sea. Beside another line, it is more likely a fault.
    outlets = np.flatnonzero(parent < 0)
    outlet, other = shapely.STRtree(lines).query(shapely.points(last[outlets]), "dwithin", _SUSPECT_M)
    outlet, root = outlets[outlet], forest.roots(parent)
    foreign, shared = root[other] != outlet, np.linalg.norm(last[outlet] - last[other], axis=1) <= TOLERANCE_M
    if len(loose := np.unique(outlet[foreign & ~shared])):
        raise InputError(
            f"{name}: the reaches {some(ids.iloc[loose])} end on or beside another line, but not at its start. "
            "Join the lines and split them where they meet, or add a downstream_id column."
        )
    if len(twins := np.unique(outlet[foreign])):
        warnings.append(
            f"The reaches {some(ids.iloc[twins])} share their mouth with another, and are taken as separate basins. "
            "If that place is not the sea, the line below it is missing or drawn against the flow."
        )
    return parent, np.full(len(lines), backwards)
