"""Guess where the sea is, for lines that come with no outlets and no coastline."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csgraph

from tabasco.network import forest
from tabasco.network.evidence import largest_by, numbers, river_codes, sizes
from tabasco.network.geometry import degrees_between, headings
from tabasco.network.routing import Routes, has_stated_direction, may_drain
from tabasco.network.touches import FOOT, HEAD, Touches, graph_of

_LEVEL_M = 3.0  # altitudes closer than this do not tell up from down
_STRAIGHT_DEGREES = 30
_SHARP_DEGREES = 60
_CLEARLY_DEGREES = 10
_BESIDE_M = 100.0
_INLAND_M = 1000.0
_MUCH_LONGER = 10  # a river is not taken for the tributary of a stream this many times shorter
_HIGH_END_M = 50.0
_HIGH_REACH_M = 150.0  # the altitude of a whole reach may be well above that of its foot


def _lines_to_turn(touches: Touches, weight: np.ndarray) -> np.ndarray:
    """By node, the weight of the lines that would have to be turned round if the mouth were there.

    Moving the mouth across a line turns that line round, so this is a sum along a spanning tree.
    """
    line = touches.line
    vertex = touches.vertex
    size = touches.size
    seeds = vertex[np.unique(touches.piece[vertex], return_index=True)[1]]
    joined = graph_of(np.append(line, np.full(len(seeds), size)), np.append(vertex, seeds), 1.0, size + 1)
    before = csgraph.breadth_first_order(joined, size, directed=False)[1][:size]
    parent = np.where(before == size, -1, before)
    is_turned = (touches.position > FOOT) * weight[line]
    entered = parent[line] == vertex
    left = parent[vertex] == line
    step = np.zeros(size)
    step[line[entered]] = -is_turned[entered]
    step[vertex[left]] = is_turned[left]
    at_seed = np.bincount(touches.piece[line[entered]], is_turned[entered], size)
    return (at_seed[touches.piece] + forest.path_sums(parent, step))[touches.line_count :]


def drawn_from_the_sea(reaches: gpd.GeoDataFrame, touches: Touches) -> np.ndarray:
    """A mask of the lines that belong to a layer, or to a piece of it, that was drawn upstream throughout.

    Rivers join far more often than they fork, so such a drawing needs many lines turned, and its reverse hardly any.
    """
    none = np.zeros(len(reaches), bool)
    if has_stated_direction(reaches).any() or reaches.crs is None:
        return none
    catchment = sizes(reaches, "catchment_km2")
    arriving = largest_by(touches.foot_node, catchment, len(touches.places))[touches.head_node]
    if (catchment > arriving).sum() > (catchment < arriving).sum():  # they grow in the direction of the drawing
        return none
    piece_of_node = touches.piece[touches.line_count :]

    def fewest_turned(drawing: Touches) -> np.ndarray:
        turned = _lines_to_turn(drawing, np.ones(len(reaches)))
        return np.nan_to_num(-largest_by(piece_of_node, -turned, touches.size))

    as_drawn = fewest_turned(touches)
    if not as_drawn.any():
        return none
    reverse = fewest_turned(touches.reversing(~none))
    if reverse.sum() < as_drawn.sum() / 2 and (as_drawn.sum() > 1 or _forks_like_a_confluence(reaches, touches)):
        return ~none
    return ((reverse == 0) & (as_drawn > 1))[touches.piece[: len(reaches)]]


def _forks_like_a_confluence(reaches: gpd.GeoDataFrame, touches: Touches) -> bool:
    """Whether the two lines that leave the first fork lie closer to each other than to the one that arrives."""
    leaving = np.bincount(touches.head_node, minlength=len(touches.places))
    arriving = np.bincount(touches.foot_node, minlength=len(touches.places))
    forks = np.flatnonzero((leaving == 2) & (arriving == 1))
    if not len(forks):
        return False
    lines = reaches.geometry.to_numpy()
    arms = headings(lines[touches.head_node == forks[0]], from_first=True)
    stem = headings(lines[touches.foot_node == forks[0]], from_first=False)
    return bool(degrees_between(arms[0], arms[1]) <= degrees_between(arms, stem).min() - _CLEARLY_DEGREES)


def _altitudes(reaches: pd.DataFrame, touches: Touches) -> np.ndarray:
    """By node: from the Z of the lines' ends, or else from the altitudes of the reaches that meet there."""
    ends = np.append(numbers(reaches, "foot_altitude_m"), numbers(reaches, "head_altitude_m"))
    if np.isnan(ends).all():
        ends = np.tile(numbers(reaches, "altitude_m"), 2)
    by_node = pd.Series(ends).groupby(np.append(touches.foot_node, touches.head_node)).mean()
    return by_node.reindex(range(len(touches.places))).to_numpy()


def _groups_that_need_a_mouth(reaches: pd.DataFrame, touches: Touches) -> tuple[np.ndarray, np.ndarray]:
    """By vertex, a label shared by all that can drain to each other, and whether that group can drain to no other.

    Where no direction is stated, such a group is a whole connected piece.
    """
    drains = may_drain(reaches, touches)
    fills = (touches.position > FOOT) | ~has_stated_direction(reaches)[touches.line]
    source = np.append(touches.line[drains], touches.vertex[fills])
    target = np.append(touches.vertex[drains], touches.line[fills])
    group = csgraph.connected_components(graph_of(source, target, 1.0, touches.size), connection="strong")[1]
    return group, ~np.isin(group, group[source[group[source] != group[target]]])


def guess(reaches: pd.DataFrame, length: np.ndarray, touches: Touches) -> np.ndarray:
    """One node in each group: the free end of its largest river, or else its lowest, or else the one that needs the
    fewest lines turned.
    """
    group, needs_mouth = _groups_that_need_a_mouth(reaches, touches)
    of_line = group[: len(reaches)]
    of_node = group[len(reaches) :]
    turned = _lines_to_turn(touches, 1 + 1e-3 * length / max(length.sum(), 1e-9))
    is_free = touches.is_free_end & (touches.count_at_nodes(touches.gap_m > 0) == 0)

    def ends_the_largest(size: np.ndarray) -> np.ndarray:
        is_largest = size == largest_by(of_line, size, touches.size)[of_line]
        is_largest &= np.bincount(of_line, is_largest, touches.size)[of_line] == 1
        return is_free & (touches.count_at_nodes(is_largest[touches.line]) > 0)

    altitude = _altitudes(reaches, touches)
    lowest = -largest_by(of_node, np.where(is_free | touches.is_sink, -altitude, np.nan), touches.size)
    is_high = altitude > lowest[of_node] + _LEVEL_M
    # A lake at a river's head is wide too, so width counts only where the drawing contradicts itself.
    is_contradictory = -largest_by(of_node, -turned, touches.size)[of_node] > 0.5
    ends_widest = ends_the_largest(sizes(reaches, "width_m")) & is_contradictory
    ends_trunk = ends_the_largest(sizes(reaches, "catchment_km2"))
    ranked = np.lexsort((turned, ~ends_widest, is_high, ~ends_trunk, of_node))
    best = ranked[np.unique(of_node[ranked], return_index=True)[1]]
    return best[needs_mouth[len(reaches) + best]]


def of_linked_rivers(reaches: gpd.GeoDataFrame, touches: Touches, routes: Routes) -> np.ndarray:
    """The mouths of rivers that were turned round only because a canal links them to another.

    Such a river would drain uphill, or through a much smaller channel, or leave its own course by a sharp bend.
    """
    ends_freely = routes.backwards & touches.is_free_end[touches.foot_node]
    if not ends_freely.any():
        return np.empty(0, int)
    catchment = sizes(reaches, "catchment_km2")
    altitude = _altitudes(reaches, touches)
    smallest_below = forest.over_downstream(routes.parent, catchment, np.fmin)
    highest_below = forest.over_downstream(routes.parent, altitude[touches.head_node], np.fmax)
    is_by_size = (smallest_below < catchment / 2) | (highest_below > altitude[touches.foot_node] + _LEVEL_M)
    among_turned = np.where(routes.backwards[routes.parent], routes.parent, -1)

    def rivers(by_heading: bool) -> np.ndarray:
        continues = _continues_a_river(reaches, touches, routes, by_heading)
        return ends_freely & (is_by_size | forest.over_downstream(among_turned, continues, np.logical_or))

    is_river = rivers(by_heading=reaches.crs is not None)
    if is_river.sum() < ends_freely.sum() / 2:  # where brooks are often drawn backwards, a heading proves nothing
        is_river = rivers(by_heading=False)
    return touches.foot_node[is_river]


def _continues_a_river(reaches: gpd.GeoDataFrame, touches: Touches, routes: Routes, by_heading: bool) -> np.ndarray:
    """By line that was turned: a river arrives at its head and goes on into it, by its name or by its heading."""
    turned = np.flatnonzero(routes.backwards & (routes.parent >= 0))
    catchment = sizes(reaches, "catchment_km2")
    turned = turned[np.isnan(catchment[turned] + catchment[routes.parent[turned]])]  # or catchments have the last word
    arriving = np.flatnonzero(routes.reached & ~routes.backwards)
    pairs = pd.merge(
        pd.DataFrame({"turned": turned, "node": touches.head_node[turned]}),
        pd.DataFrame({"arriving": arriving, "node": touches.foot_node[arriving]}),
    )
    onward = routes.onward_touch[pairs.node]
    pairs = pairs.assign(exit=touches.line[onward], leaves_by=touches.position[onward])
    pairs = pairs[pairs.leaves_by.isin([FOOT, HEAD])]
    name = river_codes(reaches)
    into_turned = (name[pairs.arriving] >= 0) & (name[pairs.arriving] == name[pairs.turned])
    into_exit = (name[pairs.arriving] >= 0) & (name[pairs.arriving] == name[pairs.exit])
    if by_heading:
        lines = reaches.geometry.to_numpy()
        course = -headings(lines[pairs.arriving], from_first=False)
        bend_to_turned = degrees_between(course, headings(lines[pairs.turned], from_first=True))
        bend_to_exit = degrees_between(course, headings(lines[pairs.exit], pairs.leaves_by.to_numpy() == HEAD))
        is_unnamed = ~into_turned & ~into_exit
        into_turned |= is_unnamed & (bend_to_turned < _STRAIGHT_DEGREES)
        into_exit |= is_unnamed & (bend_to_exit < _SHARP_DEGREES)
    return np.isin(np.arange(len(reaches)), np.setdiff1d(pairs.turned[into_turned], pairs.turned[into_exit]))


def doubts(
    reaches: gpd.GeoDataFrame, length: np.ndarray, touches: Touches, routes: Routes
) -> dict[str, tuple[np.ndarray, str]]:
    """The lowest lines of guessed basins that cannot be at the sea: for each reason, their rows and a remedy."""
    roots = np.flatnonzero(routes.reached & (routes.parent < 0))
    mouth = touches.node[routes.exit_touch[roots]]
    altitude = _altitudes(reaches, touches)[mouth]
    has_z = np.isfinite(numbers(reaches, "foot_altitude_m")).any()
    is_high = altitude > np.fmin.reduce(altitude) + (_HIGH_END_M if has_z else _HIGH_REACH_M)

    lines = reaches.geometry.to_numpy()
    feet = shapely.points(touches.places[mouth])
    foot, other = shapely.STRtree(lines).query(feet, "dwithin", _BESIDE_M)
    from_head_m = shapely.line_locate_point(lines[other], feet[foot])
    from_foot_m = np.where(routes.backwards[other], from_head_m, length[other] - from_head_m)
    inland_m = forest.path_sums(routes.parent, length)[other] - length[other] + from_foot_m
    is_beside = (forest.roots(routes.parent)[other] != roots[foot]) & (inland_m > _INLAND_M)
    basin_m = forest.over_upstream(routes.parent, length)
    is_beside &= basin_m[roots[foot]] < _MUCH_LONGER * basin_m[forest.roots(routes.parent)[other]]
    if len(np.unique(foot[is_beside])) == len(roots):  # the largest basin must drain somewhere
        is_beside &= foot != np.argmax(basin_m[roots])
    foot = foot[is_beside]
    gap_m = pd.Series(shapely.distance(feet[foot], lines[other[is_beside]])).groupby(foot).min()
    return {
        "ends beside another river, far inland, and is not taken for a mouth": (
            roots[gap_m.index],
            f"Join the lines, or close the gaps with tolerance_m = {np.ceil(gap_m.max() + 0.5):g}; "
            "if it is the sea, give outlets.",
        ),
        "ends high above the lowest mouth, and is not taken for one": (
            np.setdiff1d(roots[is_high], roots[gap_m.index]),
            "Add the missing lines; if it is the sea, give outlets.",
        ),
    }
