"""Which channel carries the river where it forks."""

import numpy as np
import pandas as pd

from tabasco.network.evidence import largest_by, numbers, river_codes, sizes
from tabasco.network.touches import FOOT, HEAD, Touches

_MAN_MADE = r"(?i)\b(?:canal|leat|bief|race|lade|cut|ditch|sluice|d[ée]rivation|foss[ée]|kanal|acequia)\b"


def _widths(reaches: pd.DataFrame) -> np.ndarray:
    width = sizes(reaches, "width_m")
    of_class = np.fmin(numbers(reaches, "most_width_m"), 2 * numbers(reaches, "least_width_m") + 2)
    return np.where(np.isnan(width), of_class, width)


def evidence_against(reaches: pd.DataFrame, touches: Touches) -> np.ndarray:
    """By touch, for a line that leaves a fork: 0 for the main channel, and more for stronger evidence against it.

    The clues are tried in turn, each among the channels that the earlier ones left.
    """
    is_firm = touches.gap_m == 0
    leaves = is_firm & (touches.position == HEAD)
    at_fork = np.flatnonzero(leaves & (touches.count_at_nodes(leaves)[touches.node] > 1))
    against = np.zeros(len(touches.line))
    if not len(at_fork):
        return against
    line = touches.line[at_fork]
    node = touches.node[at_fork]
    log_width = np.log(_widths(reaches))[line]
    log_catchment = np.log(sizes(reaches, "catchment_km2"))[line]
    name = river_codes(reaches)
    arrives = is_firm & (touches.position == FOOT) & (name[touches.line] >= 0)
    arriving = pd.MultiIndex.from_arrays([touches.node[arrives], name[touches.line[arrives]]])
    keeps_name = pd.MultiIndex.from_arrays([node, name[line]]).isin(arriving)
    label = reaches.get("river_name", pd.Series(None, reaches.index)).astype("str").iloc[line]
    is_man_made = label.str.contains(_MAN_MADE).to_numpy(bool) | (numbers(reaches, "man_made")[line] == 1)
    clues = [  # each with the margin by which a channel must trail to lose
        (np.nan_to_num(numbers(reaches, "main_channel")[line], nan=0.5), 0),
        (log_catchment, np.log(2)),
        (log_width, np.log(2)),
        (keeps_name, 0),
        (~is_man_made, 0),
        (log_width, np.log(1.1)),
        (log_catchment, np.log(1.1)),
        (name[line] >= 0, 0),
        (np.isfinite(log_catchment), 0),
    ]
    lost_by = np.zeros(len(line))
    for rank, (clue, margin) in enumerate(clues):
        score = np.where(lost_by == 0, clue, np.nan)
        best = largest_by(node, score, len(touches.places))[node]
        lost_by[score < best - margin] = len(clues) - rank
    against[at_fork] = lost_by
    return against


def is_minor(reaches: pd.DataFrame, touches: Touches) -> np.ndarray:
    """By touch, whether two other lines at its node are each over twice as large, whichever way they are drawn."""
    minor = np.zeros(len(touches.line), bool)
    nodes = len(touches.places)
    for size in (_widths(reaches), sizes(reaches, "catchment_km2")):
        own = np.where(touches.gap_m == 0, size[touches.line], np.nan)
        largest = largest_by(touches.node, own, nodes)
        is_largest = own == largest[touches.node]
        second = largest_by(touches.node, np.where(is_largest, np.nan, own), nodes)
        second = np.where(touches.count_at_nodes(is_largest) > 1, largest, second)
        minor |= own < second[touches.node] / 2
    return minor & (numbers(reaches, "main_channel")[touches.line] != 1)
