"""Complete a table of reaches: topology, basins, distances, and stand-ins for what is missing."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from shapely.ops import substring

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.common.input_problems import InputProblems
from tabasco.network import forest
from tabasco.network.evidence import numbers, sizes
from tabasco.network.geometry import ground_lengths_m
from tabasco.network.topology import connect
from tabasco.network.tree import SECOND_CHANNEL, Sea, Topology

_KM2_PER_KM = 1.5
_WIDTH_FACTOR = 0.71
_LENGTHS_DIFFER = 2.0  # as a ratio, and by more than:
_LENGTHS_DIFFER_KM = 0.5
_ONLY_FOR_BUILDING = [
    "flows_as_drawn",
    "foot_altitude_m",
    "head_altitude_m",
    "least_width_m",
    "most_width_m",
]


class Built(NamedTuple):
    reaches: gpd.GeoDataFrame
    ways_not_taken: pd.DataFrame
    """Those that a repair did not take, by reach id."""
    seaward: pd.DataFrame
    """The parts of lines that outlets cut away: the `reach_id`, the `share` of its length, and the `line`."""


def complete_reaches(
    given: gpd.GeoDataFrame, name: str, sea: Sea, tolerance_m: float, may_be_clipped: bool, problems: InputProblems
) -> Built:
    tree = connect(given, name, sea, tolerance_m, may_be_clipped, problems)
    parent = tree.parent
    reaches_sea = tree.reaches_sea
    ids = given.reach_id
    lines, seaward = _cut_at_outlets(_flowing_lines(given, tree, problems), ids, tree)
    if not reaches_sea.any():
        raise InputError(
            f"{name}: no reach leads to the sea. Check the outlets, and the columns that mark inland ends."
        )
    length = _lengths_km(given, name, problems) * (1 - tree.starts_at)
    upstream_km = forest.over_upstream(parent, length)
    if len(dry := np.flatnonzero((parent < 0) & (upstream_km == 0) & reaches_sea)):
        raise InputError(
            f"{name}: the basin of reach {list_a_few(ids.iloc[dry])} has no length at all. Give it one, or remove it."
        )
    catchment = _catchments_km2(given, tree, length, problems)
    sea_distance = forest.path_sums(parent, np.where(parent < 0, 0.0, tree.position * length[parent]))
    lost = f"They hold {length[~reaches_sea].sum():,.1f} km, and get no eels."
    problems.add("reaches", ids[~reaches_sea], "cut off from the sea", lines[~reaches_sea], lost)
    derived = {
        "reach_id": ids,
        "downstream_id": _ids_at(ids, parent),
        "downstream_position": tree.position,
        "reaches_sea": reaches_sea,
        "basin_id": _ids_at(ids, forest.roots(parent)).where(reaches_sea),
        "unit": given.unit.fillna("main") if "unit" in given else "main",
        "length_km": length,
        "width_m": _widths_m(given, catchment, problems),
        "catchment_km2": catchment,
        "sea_distance_km": np.where(reaches_sea, sea_distance, np.nan),
        "source_distance_km": forest.over_upstream(parent, sea_distance + length, np.maximum) - sea_distance,
    }
    others = given.drop(columns=[*derived, *_ONLY_FOR_BUILDING, "geometry"], errors="ignore")
    reaches = gpd.GeoDataFrame(pd.DataFrame(derived).join(others), geometry=gpd.GeoSeries(lines, crs=given.crs))
    ways = tree.ways_not_taken.reset_index(drop=True)
    ways = ways.assign(reach=_ids_at(ids, ways.reach.to_numpy()), other=_ids_at(ids, ways.other.to_numpy()))
    return Built(reaches, ways, seaward)


def _ids_at(ids: pd.Series, rows: np.ndarray) -> pd.Series:
    return ids.iloc[rows].reset_index(drop=True).mask(rows < 0)


def _flowing_lines(given: gpd.GeoDataFrame, tree: Topology, problems: InputProblems) -> np.ndarray:
    """Each drawn from its head to its foot."""
    lines = given.geometry.to_numpy().copy()
    lines[tree.backwards] = shapely.reverse(lines[tree.backwards])
    unstated = tree.backwards & (numbers(given, "flows_as_drawn") != 0)
    problems.add("reaches", given.reach_id[unstated], "drawn against the flow, and turned round", lines[unstated], "")
    return lines


def _cut_at_outlets(lines: np.ndarray, ids: pd.Series, tree: Topology) -> tuple[np.ndarray, pd.DataFrame]:
    """Each line down to any outlet that lies on it, and the parts beyond."""
    share = np.broadcast_to(tree.starts_at, len(lines))
    rows = np.flatnonzero(share)
    beyond = [substring(lines[row], 1 - share[row], 1, normalized=True) for row in rows]
    lines[rows] = [substring(lines[row], 0, 1 - share[row], normalized=True) for row in rows]
    return lines, pd.DataFrame({"reach_id": ids.array[rows], "share": share[rows], "line": beyond})


def _lengths_km(given: gpd.GeoDataFrame, name: str, problems: InputProblems) -> np.ndarray:
    """A stated length wins over that of the line, unless it is 0."""
    ids = given.reach_id
    lines = given.geometry.to_numpy()
    stated = numbers(given, "length_km")
    drawn = ground_lengths_m(given.geometry) / 1000
    is_false_zero = (stated == 0) & (drawn > 0)
    advice = "The length of the line is used."
    problems.add("reaches", ids[is_false_zero], "a stated length of 0", lines[is_false_zero], advice)
    length = np.where(np.isnan(stated) | is_false_zero, drawn, stated)
    if np.isnan(length).any():
        raise InputError(
            f"{name}: reach {list_a_few(ids[np.isnan(length)])} has no length_km and no geometry. Give it a length."
        )
    differs = np.maximum(length, drawn) > _LENGTHS_DIFFER * np.minimum(length, drawn)
    differs &= np.abs(length - drawn) > _LENGTHS_DIFFER_KM
    kind = "a stated length that is over twice, or under half, that of its line"
    problems.add("reaches", ids[differs], kind, lines[differs], "The stated one is used. Check its unit.")
    return length


def _warn_of_stand_in(missing: np.ndarray, column: str, stand_in: str, problems: InputProblems) -> None:
    if missing.any():
        problems.warnings.append(
            f"{missing.sum():,} of {len(missing):,} reaches have no {column}: {stand_in} stands in for it."
        )


def _catchments_km2(given: gpd.GeoDataFrame, tree: Topology, length: np.ndarray, problems: InputProblems) -> np.ndarray:
    stated = sizes(given, "catchment_km2")
    missing = np.isnan(stated)
    words = f"{_KM2_PER_KM} km² per km of river above"
    if not missing.all():
        words += ", added to the known catchments there,"
    _warn_of_stand_in(missing, "catchment_km2", words, problems)

    # Eels share themselves out by catchment. A dead end that kept the whole river's would take half of them.
    forks = tree.ways_not_taken[tree.ways_not_taken.kind == SECOND_CHANNEL]
    if len(forks) and not missing.all():
        is_side = forest.below_one_only(tree.parent, forks.reach.to_numpy(), forks.other.to_numpy())
        own = _filled_km2(np.where(is_side, np.nan, stated), tree.parent, length)
        is_doubled = is_side & (stated > 2 * own)
        kind = "a dead end whose catchment counted the river that takes the main channel"
        advice = "It is given only what drains to it."
        problems.add("reaches", given.reach_id[is_doubled], kind, given.geometry[is_doubled], advice)
        stated = np.where(is_doubled, np.nan, stated)
    return _filled_km2(stated, tree.parent, length)


def _filled_km2(stated: np.ndarray, parent: np.ndarray, length: np.ndarray) -> np.ndarray:
    """A missing catchment is the sum of those that flow into the reach, and 1.5 km² for each km of its own."""
    missing = np.isnan(stated)
    into_missing = np.where(missing[parent], parent, -1)
    known_km2 = forest.over_upstream(into_missing, np.nan_to_num(stated))
    unknown_km = forest.over_upstream(into_missing, np.where(missing, length, 0))
    return np.where(missing, known_km2 + _KM2_PER_KM * np.maximum(unknown_km, 1e-3), stated)


def _widths_m(given: pd.DataFrame, catchment: np.ndarray, problems: InputProblems) -> np.ndarray:
    stated = sizes(given, "width_m")
    missing = np.isnan(stated)
    words = f"{_WIDTH_FACTOR}·√catchment_km2"
    if "least_width_m" in given:
        words += ", kept within the class of width,"
    _warn_of_stand_in(missing, "width_m", words, problems)
    stand_in = _WIDTH_FACTOR * np.sqrt(catchment)
    stand_in = np.fmin(np.fmax(stand_in, numbers(given, "least_width_m")), numbers(given, "most_width_m"))
    return np.where(missing, stand_in, stated)
