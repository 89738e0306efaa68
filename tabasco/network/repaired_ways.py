"""Name the obstacles that a repair of the network put on the way from the sea, or took off it."""

import numpy as np
import pandas as pd

from tabasco.common.ids import find
from tabasco.common.input_problems import InputProblems
from tabasco.network import forest
from tabasco.network.network import Network
from tabasco.network.tree import SECOND_CHANNEL, TURNED, WIDE_GAP

_MOST_NAMED = 50
_ADVICE = {
    SECOND_CHANNEL: "Eels are taken to go up the main channel alone, past its obstacles and no others. "
    "To choose another, mark it in a column main_channel.",
    WIDE_GAP: "If those lines do not truly meet, lower tolerance_m.",
    TURNED: "If those lines were drawn rightly, say where the sea is with outlets.",
}


def name_obstacles(network: Network, ways: pd.DataFrame, problems: InputProblems) -> None:
    """`ways` are pairs of places, by reach id. An obstacle is named if it is below one of a pair and not the other."""
    if ways.empty or network.obstacles.empty:
        return
    pieces = network.pieces
    for kind, pairs in ways.groupby("kind"):
        one = _piece_at(network, pairs.reach, pairs.position)
        other = _piece_at(network, pairs.other, pairs.other_position)
        place = np.append(one, other)
        partner = np.append(other, one)[place >= 0]
        rows = pieces.obstacle[forest.below_one_only(pieces.downstream, place[place >= 0], partner)]
        named = network.obstacles.iloc[np.sort(rows[rows >= 0])]
        problems.add("obstacles", named.obstacle_id, str(kind), named.geometry, _ADVICE[str(kind)], _MOST_NAMED)


def _piece_at(network: Network, reach_ids: pd.Series, positions: pd.Series) -> np.ndarray:
    """−1 for the sea, and for a reach that is not in the network or has no way to the sea."""
    row = find(reach_ids, network.reaches.reach_id)
    is_there = (row >= 0) & network.reaches.reaches_sea.to_numpy()[row]
    found = np.full(len(row), -1)
    found[is_there] = network.pieces.at(row[is_there], positions.to_numpy()[is_there], above=True)
    return found
