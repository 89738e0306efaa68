"""The best way from each line to a mouth.

It runs with the flow as drawn where that is possible, and otherwise turns the fewest lines round. At a fork it takes
the main channel. A line on no other's way, such as the second channel of a braid, stays as a dead end.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from tabasco.network import channels
from tabasco.network.evidence import numbers, sizes
from tabasco.network.touches import FOOT, HEAD, Touches, graph_of

# Each cost outweighs any likely sum of those before it. The lengths of all lines together cost 1.
_GAP = 2.0
_WEAKER_CHANNEL = 1e4
_TURNING = 1e6
_AGAINST_THE_FLOW_ACROSS_A_GAP = 1.5e6
_MINOR_CHANNEL = 3e6
_DRAINING_BY_THE_MIDDLE = 1e9


class Routes(NamedTuple):
    """Positions are along lines as they are drawn."""

    reached: np.ndarray
    """By line, whether it has a way to a mouth."""
    parent: np.ndarray
    exit_touch: np.ndarray
    """By line, the touch that it drains through; −1 if it is not reached."""
    onward_touch: np.ndarray
    """By node, the touch that its water goes on through; −1 at a mouth."""
    backwards: np.ndarray


def has_stated_direction(reaches: pd.DataFrame) -> np.ndarray:
    return np.isfinite(numbers(reaches, "flows_as_drawn"))


def may_drain(reaches: pd.DataFrame, touches: Touches) -> np.ndarray:
    """By touch, whether its line may drain through it. A line whose direction is stated is never turned round."""
    return (touches.position == FOOT) | ~has_stated_direction(reaches)[touches.line]


def route(
    reaches: pd.DataFrame,
    length: np.ndarray,
    touches: Touches,
    mouths: np.ndarray,
    last_resort: np.ndarray | None = None,
) -> Routes:
    """`mouths` are nodes. A line drains to a node of `last_resort` only if it can reach none of them."""
    line = touches.line
    vertex = touches.vertex
    is_gap = touches.gap_m > 0
    # With no other evidence, the shorter and larger of two channels carries the river.
    effort = length / np.sqrt(np.nan_to_num(sizes(reaches, "catchment_km2"), nan=1.0))
    entering = (effort / max(effort.sum(), 1e-9) + 1e-9)[line]
    entering += is_gap * (_GAP + np.minimum(touches.gap_m**2, _WEAKER_CHANNEL / 2) + touches.gap_m)
    entering += _AGAINST_THE_FLOW_ACROSS_A_GAP * (is_gap & ~touches.is_sink[touches.node])
    entering += _WEAKER_CHANNEL * channels.evidence_against(reaches, touches)
    entering += _MINOR_CHANNEL * channels.is_minor(reaches, touches)
    draining = np.select(
        [touches.position == FOOT, touches.position == HEAD], [1e-9, _TURNING], _DRAINING_BY_THE_MIDDLE
    )
    draining += is_gap * (2 * _AGAINST_THE_FLOW_ACROSS_A_GAP + touches.gap_m)
    allowed = may_drain(reaches, touches)

    # The search starts at the sea, so its edges point upstream.
    below = np.append(vertex[allowed], line)
    above = np.append(line[allowed], vertex)
    graph = graph_of(below, above, np.append(draining[allowed], entering), touches.size)
    before = np.full(touches.size, -1)
    for nodes in (last_resort, mouths):
        if nodes is not None and len(nodes):
            starts = touches.line_count + np.unique(nodes)
            cost, previous, _ = csgraph.dijkstra(graph, indices=starts, min_only=True, return_predecessors=True)
            before = np.where(np.isfinite(cost), previous, before)

    exits = np.flatnonzero(before[line] == vertex)
    exit_touch = np.full(touches.line_count, -1)
    exit_touch[line[exits]] = exits
    onward = np.flatnonzero(before[vertex] == line)
    onward_touch = np.full(len(touches.places), -1)
    onward_touch[touches.node[onward]] = onward
    reached = exit_touch >= 0
    entry = onward_touch[touches.node[exit_touch]]
    parent = np.where(reached & (entry >= 0), line[entry], -1)
    return Routes(reached, parent, exit_touch, onward_touch, reached & (touches.position[exit_touch] == HEAD))
