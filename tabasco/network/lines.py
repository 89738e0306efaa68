"""Topology from where lines meet, or from their nodes, with the repairs that real layers need."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.input_problems import InputProblems
from tabasco.network import forest, mouths, outlets
from tabasco.network.evidence import numbers, sizes
from tabasco.network.geometry import line_ends
from tabasco.network.routing import Routes, route
from tabasco.network.touches import FOOT, HEAD, SAME_POINT_M, Touches
from tabasco.network.tree import ON_THE_COAST_M, SECOND_CHANNEL, TURNED, WIDE_GAP, Sea, Topology, ways

_SUSPECT_TOLERANCES = 25


def turned_round(reaches: gpd.GeoDataFrame, which: np.ndarray) -> gpd.GeoDataFrame:
    """With the lines in a mask drawn the other way."""
    if not which.any():
        return reaches
    lines = reaches.geometry.to_numpy().copy()
    lines[which] = shapely.reverse(lines[which])
    foot = numbers(reaches, "foot_altitude_m")
    head = numbers(reaches, "head_altitude_m")
    turned = reaches.assign(foot_altitude_m=np.where(which, head, foot), head_altitude_m=np.where(which, foot, head))
    return turned.set_geometry(gpd.GeoSeries(lines, reaches.index, reaches.crs))


def from_touches(
    reaches: gpd.GeoDataFrame, touches: Touches, sea: Sea, tolerance_m: float, problems: InputProblems
) -> Topology:
    is_stated_backwards = numbers(reaches, "flows_as_drawn") == 0
    turned_first = is_stated_backwards | mouths.drawn_from_the_sea(reaches, touches)
    reaches = turned_round(reaches, turned_first)
    touches = touches.reversing(turned_first)
    lines = reaches.geometry.to_numpy()
    length = shapely.length(lines) if reaches.crs else np.nan_to_num(numbers(reaches, "length_km"))

    known = np.empty(0, int) if sea.coast is None else _on_the_coast(touches, sea.coast, tolerance_m)
    matches = None
    if sea.outlets is not None:
        matches, at_ends = _match_outlets(reaches, length, touches, sea.outlets, problems)
        known = np.append(known, at_ends)
    is_guessed = sea.outlets is None and sea.coast is None
    guessed = np.empty(0, int)
    if is_guessed:
        guessed = mouths.guess(reaches, length, touches)
    elif matches is not None and len(matches.cut_lines):  # a guess tells which side of each cut is upstream
        piece_of_node = touches.piece[len(reaches) :]
        pieces = np.setdiff1d(touches.piece[matches.cut_lines], piece_of_node[known])
        guessed = mouths.guess(reaches, length, touches)
        guessed = guessed[np.isin(piece_of_node[guessed], pieces)]
    routes = route(reaches, length, touches, np.append(known, guessed))
    if len(guessed) and len(more := mouths.of_linked_rivers(reaches, touches, routes)):
        guessed = np.append(guessed, more)
        routes = route(reaches, length, touches, np.append(known, guessed))
    inland = np.empty(0, int)
    if is_guessed and reaches.crs:
        inland = _inland_ends(reaches, length, touches, routes, problems)
    if len(inland):
        routes = route(reaches, length, touches, np.setdiff1d(guessed, inland), last_resort=inland)

    tree = _tree(reaches, touches, routes, problems)
    mouth = touches.node[routes.exit_touch]
    is_mouth = (
        routes.reached & (routes.parent < 0) & np.isin(mouth, np.setdiff1d(guessed, inland) if is_guessed else known)
    )
    tree = tree._replace(reaches_sea=is_mouth[forest.roots(tree.parent)])
    if is_guessed and reaches.crs:
        _warn_of_guesses(reaches, np.flatnonzero(is_mouth), touches.places[mouth], routes.parent, tolerance_m, problems)
        turned = ways(TURNED, np.flatnonzero(routes.backwards), HEAD, -1, FOOT)
        tree = tree._replace(ways_not_taken=pd.concat([tree.ways_not_taken, turned]))
    if matches is not None:
        tree = outlets.cut(tree, lines, matches, reaches.reach_id, problems)
    return tree._replace(backwards=tree.backwards ^ turned_first)


def _on_the_coast(touches: Touches, coast: np.ndarray, tolerance_m: float) -> np.ndarray:
    """The nodes where a river meets the coast. A piece with no foot near the coast may meet it with any end."""
    points = shapely.points(touches.places)
    tree = shapely.STRtree(coast)
    near = np.unique(tree.query(points, "dwithin", max(ON_THE_COAST_M, tolerance_m))[0])
    on = np.unique(tree.query(points, "dwithin", tolerance_m)[0])
    piece = touches.piece[touches.line_count :]
    feet = near[touches.is_sink[near]]
    return np.append(feet, on[~np.isin(piece[on], piece[feet])])


def _match_outlets(
    reaches: gpd.GeoDataFrame, length: np.ndarray, touches: Touches, points: np.ndarray, problems: InputProblems
) -> tuple[outlets.Matches, np.ndarray]:
    """Also gives the nodes that are mouths. Where a river runs on through a node, an outlet there is a cut."""
    nodes = np.flatnonzero(touches.is_sink | touches.is_free_end)
    line_at = np.zeros(len(touches.places), int)
    line_at[touches.head_node] = np.arange(len(reaches))
    line_at[touches.foot_node] = np.arange(len(reaches))
    against = np.where(touches.is_sink[nodes], 0, outlets.AGAINST_A_SOURCE)
    ends = pd.DataFrame({"point": shapely.points(touches.places[nodes]), "line": line_at[nodes], "against": against})
    piece = touches.piece[: len(reaches)]
    size = sizes(reaches, "catchment_km2")
    size = np.where(np.isnan(size), np.bincount(piece, length / 1000)[piece], size)
    matches = outlets.match(points, ends, reaches.geometry.to_numpy(), size, problems)
    return matches, nodes[matches.ends]


def _tree(reaches: gpd.GeoDataFrame, touches: Touches, routes: Routes, problems: InputProblems) -> Topology:
    """The routes as a tree, with a note of every repair that they needed."""
    ids = reaches.reach_id
    lines = reaches.geometry.to_numpy()
    parent = routes.parent
    from_foot = np.where(routes.backwards[touches.line], 1 - touches.position, touches.position)
    entry = routes.onward_touch[touches.node[routes.exit_touch]]
    joined = np.where(parent < 0, 1.0, from_foot[entry])

    # From a foot that is no mouth, a gap that stays open is a way not taken too.
    is_open_gap = (touches.is_sink | touches.is_lone_foot)[touches.node] & (routes.onward_touch[touches.node] >= 0)
    is_unused = ((touches.gap_m == 0) | is_open_gap) & routes.reached[touches.line]
    is_unused[routes.exit_touch[routes.reached]] = False
    is_unused[routes.onward_touch[routes.onward_touch >= 0]] = False
    unused = np.flatnonzero(is_unused)
    taken = routes.onward_touch[touches.node[unused]]
    main_line = np.where(taken < 0, -1, touches.line[taken])
    bypasses = ways(SECOND_CHANNEL, touches.line[unused], from_foot[unused], main_line, from_foot[taken])
    side = np.unique(touches.line[is_unused & (touches.gap_m == 0) & (from_foot == HEAD)])
    problems.add(
        "reaches", ids.iloc[side], "a second channel, kept as a dead end", lines[side], "Eels enter it only from below."
    )
    if reaches.crs is None:
        return Topology(parent, joined, routes.backwards, routes.reached, bypasses)

    first, last = line_ends(lines)
    foot = np.where(routes.backwards[:, None], first, last)
    head = np.where(routes.backwards[:, None], last, first)
    feet = shapely.points(foot)
    gap_m = np.where(parent < 0, 0, np.maximum(touches.gap_m[entry], touches.gap_m[routes.exit_touch]))
    has_gap = (gap_m > 0) | ((parent >= 0) & (joined == HEAD) & (np.linalg.norm(foot - head[parent], axis=1) > 1e-3))
    problems.add("reaches", ids[has_gap], "a gap was closed", feet[has_gap])
    part_way = joined < HEAD
    problems.add("reaches", ids[part_way], "joined part-way along another line, which is cut there", feet[part_way])
    middle = routes.reached & (from_foot[routes.exit_touch] > FOOT)
    kind = "drained by its middle, and taken to drain by its end"
    problems.add("reaches", ids[middle], kind, lines[middle], "Split it there.")

    # Joined across a wide gap, a river gains the obstacles below the gap, and those on any line that had to be turned.
    is_wide = gap_m > SAME_POINT_M
    is_turned_by_gap = routes.backwards & forest.over_downstream(parent, is_wide, np.logical_or)
    gaps = ways(WIDE_GAP, parent[is_wide], joined[is_wide], -1, FOOT)
    turned = ways(WIDE_GAP, np.flatnonzero(is_turned_by_gap), HEAD, -1, FOOT)
    return Topology(parent, joined, routes.backwards, routes.reached, pd.concat([bypasses, gaps, turned]))


def _inland_ends(
    reaches: gpd.GeoDataFrame, length: np.ndarray, touches: Touches, routes: Routes, problems: InputProblems
) -> np.ndarray:
    """The nodes among the guessed mouths that cannot be at the sea."""
    inland = []
    for kind, (rows, advice) in mouths.doubts(reaches, length, touches, routes).items():
        nodes = touches.node[routes.exit_touch[rows]]
        problems.add("reaches", reaches.reach_id.iloc[rows], kind, shapely.points(touches.places[nodes]), advice)
        inland.append(nodes)
    return np.concatenate(inland)


def _warn_of_guesses(
    reaches: gpd.GeoDataFrame,
    roots: np.ndarray,
    feet: np.ndarray,
    parent: np.ndarray,
    tolerance_m: float,
    problems: InputProblems,
) -> None:
    ids = reaches.reach_id.iloc[roots]
    points = shapely.points(feet[roots])
    advice = "Look at them on the map that `tabasco check` draws, or say where the sea is with outlets."
    problems.add("mouths", ids, "guessed, since nothing says where the sea is", points, advice)
    mouth, other = shapely.STRtree(reaches.geometry.to_numpy()).query(
        points, "dwithin", _SUSPECT_TOLERANCES * tolerance_m
    )
    near = np.unique(mouth[forest.roots(parent)[other] != roots[mouth]])
    advice = "If that is not the sea, raise tolerance_m, or say where the sea is with outlets."
    problems.add(
        "reaches", ids.iloc[near], "taken to end at the sea, though beside another river", points[near], advice
    )
