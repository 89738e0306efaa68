"""Where lines meet: at their ends, part-way along each other, or across a gap."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from tabasco.network.geometry import line_ends

FOOT = 0.0
HEAD = 1.0
SAME_POINT_M = 1.0
"""Ends this close are one point, if the tolerance allows. Anything wider is a gap, which is crossed only at need."""
_EXACT_M = 0.01
_ABOUT_AS_SHORT = 3.0  # as a ratio of two gaps


def graph_of(first: np.ndarray, second: np.ndarray, weight: np.ndarray | float, size: int) -> sparse.csr_array:
    weights = np.broadcast_to(weight, first.shape)
    return sparse.csr_array((weights, (first.astype(np.int32), second.astype(np.int32))), (size, size))


@dataclass(frozen=True)
class Touches:
    """Each place where a line meets a node. In graphs, the vertices are the lines and then the nodes."""

    foot_node: np.ndarray
    """By line, the node at its last point as drawn."""
    head_node: np.ndarray
    places: np.ndarray
    """By node, its coordinates. They are NaN for a bare table."""
    line: np.ndarray
    node: np.ndarray
    position: np.ndarray
    """From `FOOT` to `HEAD`."""
    gap_m: np.ndarray

    @property
    def line_count(self) -> int:
        return len(self.foot_node)

    @property
    def size(self) -> int:
        return self.line_count + len(self.places)

    @cached_property
    def vertex(self) -> np.ndarray:
        """That of each touch's node."""
        return self.line_count + self.node

    def count_at_nodes(self, which: np.ndarray) -> np.ndarray:
        return np.bincount(self.node[which], minlength=len(self.places))

    @cached_property
    def is_free_end(self) -> np.ndarray:
        """By node, whether a single line ends there."""
        return self.count_at_nodes(self.gap_m == 0) == 1

    @cached_property
    def is_sink(self) -> np.ndarray:
        """By node, whether no line leaves it as drawn."""
        return self.count_at_nodes((self.gap_m == 0) & (self.position > FOOT)) == 0

    @cached_property
    def is_lone_foot(self) -> np.ndarray:
        """By node, whether one line arrives there and no other ends there, though one may pass by."""
        nodes = len(self.places)
        return (np.bincount(self.foot_node, minlength=nodes) == 1) & (np.bincount(self.head_node, minlength=nodes) == 0)

    @cached_property
    def piece(self) -> np.ndarray:
        """By vertex, a label shared by all that are connected."""
        return csgraph.connected_components(graph_of(self.line, self.vertex, 1.0, self.size), directed=False)[1]

    def with_more(self, line: np.ndarray, node: np.ndarray, position: np.ndarray, gap_m: np.ndarray) -> "Touches":
        return Touches(
            self.foot_node,
            self.head_node,
            self.places,
            np.append(self.line, line),
            np.append(self.node, node),
            np.append(self.position, position),
            np.append(self.gap_m, gap_m),
        )

    def reversing(self, lines: np.ndarray) -> "Touches":
        """As if the lines in a mask had been drawn the other way."""
        foot_node = np.where(lines, self.head_node, self.foot_node)
        head_node = np.where(lines, self.foot_node, self.head_node)
        position = np.where(lines[self.line], 1 - self.position, self.position)
        return Touches(foot_node, head_node, self.places, self.line, self.node, position, self.gap_m)


def at_nodes(foot_node: np.ndarray, head_node: np.ndarray, lines: np.ndarray | None) -> Touches:
    """From the numbers of the nodes at each line's ends."""
    places = np.full((max(foot_node.max(), head_node.max()) + 1, 2), np.nan)
    if lines is not None:
        places[head_node], places[foot_node] = line_ends(lines)
    every = np.arange(len(foot_node))
    open_lines = every[foot_node != head_node]  # a ring meets its node once
    line = np.append(every, open_lines)
    node = np.append(foot_node, head_node[open_lines])
    position = np.append(np.full(len(every), FOOT), np.full(len(open_lines), HEAD))
    return Touches(foot_node, head_node, places, line, node, position, np.zeros(len(line)))


def from_geometry(lines: np.ndarray, tolerance_m: float) -> Touches:
    same_point_m = min(tolerance_m, SAME_POINT_M)
    foot_node, head_node = np.split(_nodes_of_ends(lines, same_point_m), 2)
    tree = shapely.STRtree(lines)
    touches = _with_side_joins(at_nodes(foot_node, head_node, lines), lines, tree, same_point_m)
    return _with_gaps(touches, lines, tree, tolerance_m)


def _nodes_of_ends(lines: np.ndarray, same_point_m: float) -> np.ndarray:
    """For each foot, then for each head. Ends are not merged where that would swallow a short line."""
    first, last = line_ends(lines)
    distinct, exact = np.unique(np.vstack([last, first]) @ [1, 1j], return_inverse=True)
    pairs = KDTree(np.column_stack([distinct.real, distinct.imag])).query_pairs(same_point_m, output_type="ndarray")

    def merged(pairs: np.ndarray) -> np.ndarray:
        return csgraph.connected_components(graph_of(pairs[:, 0], pairs[:, 1], 1.0, len(distinct)), directed=False)[1]

    cluster = merged(pairs)
    foot, head = np.split(exact, 2)
    is_swallowed = (cluster[foot] == cluster[head]) & (foot != head)
    if is_swallowed.any():
        is_exact = np.abs(distinct[pairs[:, 0]] - distinct[pairs[:, 1]]) < _EXACT_M
        cluster = merged(pairs[is_exact | ~np.isin(cluster[pairs[:, 0]], cluster[foot[is_swallowed]])])
    return cluster[exact]


def _near_lines(
    touches: Touches, nodes: np.ndarray, lines: np.ndarray, tree: shapely.STRtree, within_m: float
) -> pd.DataFrame:
    """The lines that pass near each of the `nodes` and do not end there."""
    points = shapely.points(touches.places[nodes])
    point, line = tree.query(points, "dwithin", within_m)
    is_other = (touches.foot_node[line] != nodes[point]) & (touches.head_node[line] != nodes[point])
    point = point[is_other]
    line = line[is_other]
    from_head = shapely.line_locate_point(lines[line], points[point], normalized=True)
    near = pd.DataFrame({"node": nodes[point], "line": line, "position": np.nan_to_num(1 - from_head)})
    near["gap_m"] = shapely.distance(points[point], lines[line])
    near["to_end_m"] = np.minimum(near.position, 1 - near.position) * shapely.length(lines[line])
    return near


def _is_loose(touches: Touches) -> np.ndarray:
    """By node: lines only arrive there, or only leave."""
    return touches.is_sink | (touches.count_at_nodes(touches.position < HEAD) == 0)


def _with_side_joins(touches: Touches, lines: np.ndarray, tree: shapely.STRtree, same_point_m: float) -> Touches:
    near = _near_lines(touches, np.arange(len(touches.places)), lines, tree, same_point_m)
    joins = near[(near.to_end_m > _EXACT_M) & ((near.gap_m < _EXACT_M) | _is_loose(touches)[near.node])]
    joins = joins[~(_are_neighbours(touches, joins) & (joins.gap_m >= _EXACT_M))]
    return touches.with_more(joins.line, joins.node, joins.position, np.zeros(len(joins)))


def _are_neighbours(touches: Touches, near: pd.DataFrame) -> np.ndarray:
    """Whether one line already runs from the node to an end of the line that is near it."""
    nodes = len(touches.places)
    foot_node = touches.foot_node.astype(np.int64)
    head_node = touches.head_node.astype(np.int64)
    links = np.append(foot_node * nodes + head_node, head_node * nodes + foot_node)
    nearer_end = np.where(near.position < 0.5, foot_node[near.line], head_node[near.line])
    return np.isin(near.node.to_numpy(np.int64) * nodes + nearer_end, links)


def _with_gaps(touches: Touches, lines: np.ndarray, tree: shapely.STRtree, tolerance_m: float) -> Touches:
    """Gaps start only at loose ends, and go to the nearest line, so ends that meet keep their own link."""
    near = _near_lines(touches, np.flatnonzero(_is_loose(touches) | touches.is_lone_foot), lines, tree, tolerance_m)
    near["position"] = near.position.mask(near.to_end_m <= SAME_POINT_M, near.position.round())
    near["own_piece"] = touches.piece[touches.line_count + near.node]
    near["piece"] = touches.piece[near.line]
    near["is_nearest"] = near.gap_m <= near.groupby(["node", "piece"]).gap_m.transform("min") + _EXACT_M
    is_inner = near.piece == near.own_piece
    gaps = pd.concat(
        [_between_pieces(near[~is_inner & near.is_nearest], touches.size), _within_pieces(touches, near[is_inner])]
    )
    known = pd.MultiIndex.from_arrays([touches.node, touches.line])
    gaps = gaps[~pd.MultiIndex.from_frame(gaps[["node", "line"]]).isin(known)]
    return touches.with_more(gaps.line, gaps.node, gaps.position, np.maximum(gaps.gap_m, _EXACT_M))


def _between_pieces(near: pd.DataFrame, pieces: int) -> pd.DataFrame:
    """The shortest gaps that join the pieces up, and any about as short. A wide tolerance then adds no short cut."""
    pairs = near.assign(one=np.minimum(near.own_piece, near.piece), other=np.maximum(near.own_piece, near.piece))
    shortest = pairs.groupby(["one", "other"], as_index=False).gap_m.min()
    joined = graph_of(shortest.one.to_numpy(), shortest.other.to_numpy(), shortest.gap_m.to_numpy() + _EXACT_M, pieces)
    needed = sparse.coo_array(csgraph.minimum_spanning_tree(joined))
    is_needed = pd.MultiIndex.from_frame(pairs[["one", "other"]]).isin(
        pd.MultiIndex.from_arrays([needed.row, needed.col])
    )
    nearest_m = np.full(pieces, np.inf)
    np.minimum.at(nearest_m, np.append(shortest.one, shortest.other), np.tile(shortest.gap_m, 2))
    of_pair_m = pairs.groupby(["one", "other"]).gap_m.transform("min")
    usual_m = np.where(is_needed, of_pair_m, np.maximum(nearest_m[pairs.one], nearest_m[pairs.other]))
    return near[near.gap_m <= _ABOUT_AS_SHORT * usual_m + _EXACT_M]


def _within_pieces(touches: Touches, near: pd.DataFrame) -> pd.DataFrame:
    """From a lone foot to a free head close by; or to the nearest line, if the piece has another foot to drain by."""
    sinks = np.bincount(touches.piece[touches.line_count :][touches.is_sink], minlength=touches.size)
    is_only_sink = touches.is_sink[near.node] & (sinks[near.piece] == 1)
    near = near[touches.is_lone_foot[near.node] & ~is_only_sink]
    is_own_river = _are_neighbours(touches, near)
    nearest_is_own_river = near.node.isin(near.node[near.is_nearest & is_own_river])
    is_free_head = (near.position == HEAD) & touches.is_free_end[touches.head_node[near.line]]
    is_free_head &= near.gap_m <= _ABOUT_AS_SHORT * near.groupby("node").gap_m.transform("min") + 2 * SAME_POINT_M
    return near[~is_own_river & (is_free_head | (near.is_nearest & touches.is_sink[near.node] & ~nearest_is_own_river))]
