"""Match the points that say where the sea is to the ends of rivers, or cut a river where one lies on it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from tabasco.common.errors import InputError
from tabasco.common.input_problems import InputProblems
from tabasco.network import forest
from tabasco.network.tree import Topology

OUTLET_SNAP_M = 1000.0
_ERROR_M = 10.0
ON_THE_LINE_M = 25.0
_BESIDE_THE_LINE_M = 250.0
# Evidence against a place, in units of −ln probability.
AGAINST_A_SOURCE = 3.0
_AGAINST_A_CUT = 3.0
_AGAINST_A_DISTANT_CUT = 6.0


class Matches(NamedTuple):
    ends: np.ndarray
    """Which of the ends that were offered are mouths."""
    cut_lines: np.ndarray
    cut_points: np.ndarray


def match(
    outlets: np.ndarray, ends: pd.DataFrame, lines: np.ndarray, size: np.ndarray, problems: InputProblems
) -> Matches:
    """Each outlet takes the place of least cost: ln(1 + (distance / 10 m)²) − ½ ln size + what is against the place.

    `ends` has each one's `point`, its `line`, and what is `against` it. `size` is that of each line's river.
    """
    points = ends.point.to_numpy()
    outlet, end = shapely.STRtree(points).query(outlets, "dwithin", OUTLET_SNAP_M)
    at_ends = pd.DataFrame({"outlet": outlet, "end": end, "line": ends.line.to_numpy()[end]})
    at_ends["distance_m"] = shapely.distance(outlets[outlet], points[end])
    at_ends["against"] = ends.against.to_numpy()[end]

    outlet, line = shapely.STRtree(lines).query(outlets, "dwithin", _BESIDE_THE_LINE_M)
    on_lines = pd.DataFrame({"outlet": outlet, "end": -1, "line": line})
    on_lines["distance_m"] = shapely.distance(outlets[outlet], lines[line])
    on_lines["against"] = np.where(on_lines.distance_m <= ON_THE_LINE_M, _AGAINST_A_CUT + 1e-6, _AGAINST_A_DISTANT_CUT)

    places = pd.concat([at_ends, on_lines], ignore_index=True)
    if places.empty:
        raise InputError(
            f"[network] outlets: no point is within {OUTLET_SNAP_M:,.0f} m of the end of a river, or "
            f"{_BESIDE_THE_LINE_M:.0f} m of its line. Check their places and their crs."
        )
    cost = (
        np.log1p((places.distance_m / _ERROR_M) ** 2) - np.log(np.maximum(size[places.line], 1e-9)) / 2 + places.against
    )
    best = places.loc[cost.groupby(places.outlet).idxmin()]
    unused = np.setdiff1d(np.arange(len(outlets)), best.outlet)
    problems.add(
        "outlets", pd.Series(unused + 1), "near no river, and not used", outlets[unused], "Check their places."
    )
    cuts = best[best.end < 0]
    return Matches(best.end[best.end >= 0].to_numpy(), cuts.line.to_numpy(), outlets[cuts.outlet])


def cut(tree: Topology, lines: np.ndarray, matches: Matches, ids: pd.Series, problems: InputProblems) -> Topology:
    """Make a mouth of each place where an outlet lies on a river. All that drains to it then reaches the sea."""
    if not len(matches.cut_lines):
        return tree
    line = matches.cut_lines
    from_first = np.nan_to_num(shapely.line_locate_point(lines[line], matches.cut_points, normalized=True))
    position = np.where(tree.backwards[line], from_first, 1 - from_first)
    length = shapely.length(lines[line])
    position[(1 - position) * length < ON_THE_LINE_M] = 1
    position[position * length < ON_THE_LINE_M] = 0
    starts_at = np.full(len(lines), np.nan)
    np.fmin.at(starts_at, line, position)
    # An outlet at a confluence is at the head of the reach below, and serves all that meet there.
    at_confluence = np.flatnonzero((starts_at == 0) & (tree.parent >= 0) & (tree.position == 1))
    starts_at[tree.parent[at_confluence]] = np.fmin(starts_at[tree.parent[at_confluence]], 1)

    cut_below = np.where(tree.parent >= 0, starts_at[tree.parent], np.nan)
    is_mouth = (starts_at < 1) | ((cut_below == 1) & (tree.position == 1))
    joins_seaward = (cut_below < 1) & (tree.position < cut_below)
    parent = np.where(is_mouth | joins_seaward, -1, tree.parent)
    starts_at = np.where(starts_at < 1, starts_at, 0)
    joined = np.where(parent < 0, 1.0, (tree.position - starts_at[parent]) / (1 - starts_at[parent]))
    root = forest.roots(parent)
    reaches_sea = (is_mouth | (tree.reaches_sea & ~joins_seaward))[root]
    advice = "What lies seaward of it is not counted as river."
    problems.add("reaches", ids.iloc[line], "cut where an outlet lies on it", matches.cut_points, advice)
    return tree._replace(parent=parent, position=joined, reaches_sea=reaches_sea, starts_at=starts_at)
