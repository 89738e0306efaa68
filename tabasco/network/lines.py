"""Topology from geometry alone, with the repairs that real layers need.

Ends within the tolerance are one node. Each line then drains through one node, along the best way to the sea: with the
flow as drawn where that is possible, and otherwise with the fewest lines turned round. A line on no other's way, such
as the second channel of a braid, stays as a dead end.
"""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from tabasco.common.errors import InputError
from tabasco.common.input_problems import InputProblems
from tabasco.network import forest

OUTLET_SNAP_M = 1000.0
_SUSPECT_TOLERANCES = 25


class Topology(NamedTuple):
    parent: np.ndarray
    """The row of the reach below, or −1."""
    position: np.ndarray
    """Where on that reach it joins."""
    backwards: np.ndarray
    reaches_sea: np.ndarray


def line_ends(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points, last = shapely.get_coordinates(lines), np.cumsum(shapely.get_num_coordinates(lines))
    return points[np.append(0, last[:-1])], points[last - 1]


def nearest_ends(ends: np.ndarray, outlets: np.ndarray) -> np.ndarray:
    """For each outlet point that has an end near it, that end."""
    distance, end = KDTree(ends).query(outlets)
    if not (distance <= OUTLET_SNAP_M).any():
        raise InputError(
            f"[network] outlets: no point is within {OUTLET_SNAP_M:,.0f} m of the end of a river. Check their crs."
        )
    return end[distance <= OUTLET_SNAP_M]


def _graph(first: np.ndarray, second: np.ndarray, weight: np.ndarray | float, size: int) -> sparse.csr_array:
    return sparse.csr_array(
        (np.broadcast_to(weight, first.shape), (first.astype(np.int32), second.astype(np.int32))), (size, size)
    )


class _Touches(NamedTuple):
    """Each place where a line meets a node. Vertices of the graph are the lines, then the nodes."""

    line: np.ndarray
    node: np.ndarray
    position: np.ndarray
    """0 at the last point as drawn, 1 at the first."""
    places: np.ndarray
    """Of the nodes."""


def _touches(lines: np.ndarray, tree: shapely.STRtree, tolerance_m: float) -> _Touches:
    count, ends = len(lines), np.vstack(line_ends(lines)[::-1])
    distinct, end = np.unique(ends[:, 0] + 1j * ends[:, 1], return_inverse=True)
    distinct = np.column_stack([distinct.real, distinct.imag])
    pairs = KDTree(distinct).query_pairs(tolerance_m, output_type="ndarray")
    nodes, label = csgraph.connected_components(_graph(pairs[:, 0], pairs[:, 1], 1.0, len(distinct)), directed=False)
    node, places = label[end], np.empty((nodes, 2))
    places[label] = distinct
    points = shapely.points(places)
    at, line = tree.query(points, "dwithin", tolerance_m)
    inner = (node[line] != at) & (node[count + line] != at)
    at, line = at[inner], line[inner]
    position = np.clip(1 - shapely.line_locate_point(lines[line], points[at], normalized=True), 1e-9, 1 - 1e-9)
    own = np.arange(count)
    line, node = np.concatenate([own, own, line]), count + np.concatenate([node, at])
    position = np.concatenate([np.zeros(count), np.ones(count), position])
    keep = np.concatenate([np.ones(count, bool), node[:count] != node[count : 2 * count], np.ones(len(at), bool)])
    return _Touches(line[keep], node[keep], position[keep], places)


def _mouths(touches: _Touches, catchment: np.ndarray, length: np.ndarray) -> np.ndarray:
    """One node for each connected piece: the free end of its largest river, or where fewest lines need turning."""
    line, node, position = touches[:3]
    count, size = len(length), len(length) + len(touches.places)
    pieces, piece = csgraph.connected_components(_graph(line, node, 1.0, size), directed=False)
    seeds = np.unique(piece[node], return_index=True)[1]
    # Moving the mouth across a line turns that line round, so the cost of each mouth is a sum along a spanning tree.
    signed = np.where(position == 0, 1.0, -1.0) * (1 + 1e-3 * length[line] / length.sum())
    both = _graph(np.append(line, np.full(pieces, size)), np.append(node, node[seeds]), 1.0, size + 1)
    before = csgraph.breadth_first_order(both, size, directed=False)[1][:size]
    parent, step = np.where(before == size, -1, before), np.zeros(size)
    entered, left = parent[line] == node, parent[node] == line
    step[line[entered]], step[node[left]] = signed[entered], -signed[left]
    cost = forest.path_sums(parent, step)

    degree, largest = np.bincount(node, minlength=size), np.zeros(pieces)
    known = np.nan_to_num(catchment)
    np.maximum.at(largest, piece[:count], known)
    rivals = np.bincount(piece[:count], known == largest[piece[:count]], pieces)
    trunk = (known[line] == largest[piece[line]]) & (rivals[piece[line]] == 1) & (degree[node] == 1)
    cost[node[trunk]] -= 4 * size
    best = count + np.lexsort((cost[count:], piece[count:]))
    return best[np.unique(piece[best], return_index=True)[1]]


def from_lines(
    reaches: gpd.GeoDataFrame, outlets: np.ndarray | None, tolerance_m: float, problems: InputProblems
) -> Topology:
    lines, ids, count = reaches.geometry.to_numpy(), reaches.reach_id, len(reaches)
    tree, length = shapely.STRtree(lines), shapely.length(lines)
    touches = _touches(lines, tree, tolerance_m)
    line, node, position, places = touches
    catchment = reaches.catchment_km2.to_numpy(float) if "catchment_km2" in reaches else np.full(count, np.nan)
    mouths = _mouths(touches, catchment, length) if outlets is None else count + nearest_ends(places, outlets)

    # Of two channels, the shorter and larger carries the river. Turning a line costs more than any detour.
    effort = length / np.sqrt(np.where(catchment > 0, catchment, 1.0))
    effort = effort / effort.sum() + 1e-9
    turning = np.select([position == 0, position == 1], [1e-9, 2.0], 2.0 * count)
    graph = _graph(np.append(node, line), np.append(line, node), np.append(turning, effort[line]), count + len(places))
    cost, before, _ = csgraph.dijkstra(graph, indices=np.unique(mouths), min_only=True, return_predecessors=True)
    reached, leaves, joins = np.isfinite(cost[:count]), np.zeros(count), np.ones(len(before))
    leaves[line[before[line] == node]] = position[before[line] == node]
    joins[node[before[node] == line]] = position[before[node] == line]
    exit_node = np.where(reached, before[:count], 0)
    parent = np.where(reached, np.maximum(before[exit_node], -1), -1)
    backwards = leaves == 1
    joined = np.where(parent < 0, 1.0, np.where(backwards[parent], 1 - joins[exit_node], joins[exit_node]))

    first, last = line_ends(lines)
    foot, head = np.where(backwards[:, None], first, last), np.where(backwards[:, None], last, first)
    gap = (parent >= 0) & (joined == 1) & (np.linalg.norm(foot - head[parent], axis=1) > 1e-3)
    at_head = (position == 1 - leaves[line]) & reached[line] & (before[node] != line)
    side = np.isin(np.arange(count), line[at_head])
    feet = shapely.points(foot)
    problems.add("reaches", ids[gap], "a gap was closed", feet[gap])
    problems.add("reaches", ids[joined < 1], "joined part-way along another line, which is cut there", feet[joined < 1])
    problems.add(
        "reaches", ids[side], "a second channel, kept as a dead end", lines[side], "Eels enter it only from below."
    )
    middle = (leaves > 0) & (leaves < 1)
    problems.add(
        "reaches", ids[middle], "drained by its middle, and taken to drain by its end", lines[middle], "Split it there."
    )
    if outlets is None:
        roots = np.flatnonzero(parent < 0)
        mouth, other = tree.query(feet[roots], "dwithin", _SUSPECT_TOLERANCES * tolerance_m)
        near = np.unique(roots[mouth[forest.roots(parent)[other] != roots[mouth]]])
        advice = "If that is not the sea, raise tolerance_m, or say where the sea is with outlets."
        problems.add(
            "reaches", ids.iloc[near], "taken to end at the sea, though beside another river", feet[near], advice
        )
    return Topology(parent, joined, backwards, reached)
