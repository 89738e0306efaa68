"""Which reach flows into which: from the id of the reach below, or from nodes, or else from the lines."""

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, list_a_few
from tabasco.common.input_problems import InputProblems
from tabasco.network import forest
from tabasco.network.evidence import numbers
from tabasco.network.geometry import line_ends
from tabasco.network.lines import from_touches
from tabasco.network.links import distance_to_ends, from_ids
from tabasco.network.touches import SAME_POINT_M, Touches, at_nodes, from_geometry
from tabasco.network.tree import Sea, Topology

_NODE_APART_M = 500.0
_MOST_APART = 0.05  # the share of lines that may end far from the others of their node


def connect(
    reaches: gpd.GeoDataFrame, name: str, sea: Sea, tolerance_m: float, may_be_clipped: bool, problems: InputProblems
) -> Topology:
    if "downstream_id" in reaches:
        tree = from_ids(reaches, name, sea, may_be_clipped, problems)
    elif "from_node" in reaches and "to_node" in reaches and (found := _from_nodes(reaches, name, problems)):
        touches, flows_as_drawn = found
        tree = from_touches(reaches.assign(flows_as_drawn=flows_as_drawn), touches, sea, tolerance_m, problems)
    else:
        touches = from_geometry(reaches.geometry.to_numpy(), tolerance_m)
        tree = from_touches(reaches, touches, sea, tolerance_m, problems)
    if reaches.crs is None and "downstream_id" not in reaches:
        _refuse_loops(reaches, name, tree)
    may_be_a_mouth = numbers(reaches, "reaches_sea") != 0
    if sea.outlets is not None:  # a column that marks only mouths cannot know of one that an outlet made
        may_be_a_mouth |= np.asarray(tree.starts_at) > 0
    return tree._replace(reaches_sea=tree.reaches_sea & may_be_a_mouth[forest.roots(tree.parent)])


def _refuse_loops(reaches: pd.DataFrame, name: str, tree: Topology) -> None:
    """A table of nodes has no other evidence of a mouth than a node that nothing leaves."""
    flows_on = as_text(reaches.to_node).isin(as_text(reaches.from_node)) & np.isnan(numbers(reaches, "flows_as_drawn"))
    if len(looped := reaches.reach_id[(tree.parent < 0) & flows_on]):
        raise InputError(
            f"{name}: reach {list_a_few(looped)} is on a cycle of nodes that never reaches the sea. "
            "Correct its to_node."
        )


def _from_nodes(reaches: gpd.GeoDataFrame, name: str, problems: InputProblems) -> tuple[Touches, np.ndarray] | None:
    """The touches, and whether each line flows as drawn. None where the lines are a better guide than the nodes."""
    nodes = pd.factorize(pd.concat([as_text(reaches.from_node), as_text(reaches.to_node)]))[0]
    from_node, to_node = np.split(nodes, 2)
    is_blank = (from_node < 0) | (to_node < 0)
    stated = numbers(reaches, "flows_as_drawn")
    if reaches.crs is None:
        if is_blank.any():
            raise InputError(f"{name}: reach {list_a_few(reaches.reach_id[is_blank])} lacks a node. Give it both.")
        return at_nodes(to_node, from_node, None), stated if "flows_as_drawn" in reaches else np.ones(len(reaches))

    lines = reaches.geometry.to_numpy()
    first, last = line_ends(lines)
    first_to_from, first_to_to = np.split(_from_node_mates(nodes, first, first, last), 2)
    last_to_from, last_to_to = np.split(_from_node_mates(nodes, last, first, last), 2)
    as_drawn_m = np.nan_to_num(np.fmax(first_to_from, last_to_to))
    reversed_m = np.nan_to_num(np.fmax(last_to_from, first_to_to))
    is_apart = np.minimum(as_drawn_m, reversed_m) > _NODE_APART_M
    if is_blank.any() or is_apart.mean() > _MOST_APART or _has_split_lines(from_node, to_node, first, last):
        problems.warnings.append(
            f"{name}: its nodes are blank or do not match its lines, so the lines give the topology."
        )
        return None
    kind = f"over {_NODE_APART_M:.0f} m from a line that shares its node"
    problems.add("reaches", reaches.reach_id[is_apart], kind, lines[is_apart], "The nodes are obeyed. Check them.")
    is_reversed = reversed_m < as_drawn_m
    touches = at_nodes(np.where(is_reversed, from_node, to_node), np.where(is_reversed, to_node, from_node), lines)
    return touches, stated if "flows_as_drawn" in reaches else (~is_reversed).astype(float)


def _has_split_lines(from_node: np.ndarray, to_node: np.ndarray, first: np.ndarray, last: np.ndarray) -> bool:
    """When a GIS splits a line, each part keeps both nodes. Unlike two channels, the parts do not share their ends."""
    middles = pd.DataFrame((first + last) / 2)
    apart_m = np.linalg.norm(middles - middles.groupby([from_node, to_node]).transform("first"), axis=1)
    return bool((apart_m > SAME_POINT_M).any())


def _from_node_mates(nodes: np.ndarray, point: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """For each line's from-node, then its to-node: how far its `point` is from another line of that node, if any."""
    line = np.tile(np.arange(len(point)), 2)
    by_node = pd.Series(line).groupby(nodes)
    mate = np.where(by_node.transform("first") == line, by_node.transform("last"), by_node.transform("first"))
    return np.where(mate == line, np.nan, distance_to_ends(point[line], first[mate], last[mate]))
