"""Complete a table of reaches: topology, basins, distances, and stand-ins for what is missing."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.common.input_problems import InputProblems
from tabasco.network import forest
from tabasco.network.topology import connect

_KM2_PER_KM = 1.5
_WIDTH_FACTOR = 0.71


def complete_reaches(
    given: gpd.GeoDataFrame, name: str, outlets: np.ndarray | None, tolerance_m: float, problems: InputProblems
) -> gpd.GeoDataFrame:
    parent, position, backwards, reaches_sea = connect(given, name, outlets, tolerance_m, problems)
    ids, lines, warnings = given.reach_id, given.geometry.to_numpy().copy(), problems.warnings
    lines[backwards] = shapely.reverse(lines[backwards])
    problems.add("reaches", ids[backwards], "drawn against the flow, and turned round", lines[backwards], "")
    if not reaches_sea.any():
        raise InputError(
            f"{name}: no reach leads to the sea. Check the outlets, and the columns that mark inland ends."
        )

    def column(label: str) -> np.ndarray:
        return given[label].to_numpy(float) if label in given else np.full(len(given), np.nan)

    def filled(label: str, stand_in: np.ndarray, words: str) -> np.ndarray:
        missing = ~(column(label) > 0)
        if missing.any():
            warnings.append(f"{missing.sum():,} of {len(ids):,} reaches have no {label}: {words} stands in for it.")
        return np.where(missing, stand_in, column(label))

    length = np.where(np.isnan(column("length_km")), given.length / 1000, column("length_km"))
    if np.isnan(length).any():
        raise InputError(
            f"{name}: reach {list_a_few(ids[np.isnan(length)])} has no length_km and no geometry. Give it a length."
        )
    upstream_km = forest.over_upstream(parent, length)
    root = forest.roots(parent)
    if len(dry := np.flatnonzero((parent < 0) & (upstream_km == 0) & reaches_sea)):
        raise InputError(
            f"{name}: the basin of reach {list_a_few(ids.iloc[dry])} has no length at all. Give it one, or remove it."
        )
    catchment = filled(
        "catchment_km2", _KM2_PER_KM * np.maximum(upstream_km, 1e-3), f"{_KM2_PER_KM} km² per km of river above"
    )
    sea_distance = forest.path_sums(parent, np.where(parent < 0, 0.0, position * length[parent]))
    lost = f"They hold {length[~reaches_sea].sum():,.1f} km, and get no eels."
    problems.add("reaches", ids[~reaches_sea], "cut off from the sea", lines[~reaches_sea], lost)
    derived = {
        "reach_id": ids,
        "downstream_id": ids.iloc[parent].reset_index(drop=True).mask(parent < 0),
        "downstream_position": position,
        "reaches_sea": reaches_sea,
        "basin_id": ids.iloc[root].reset_index(drop=True).where(reaches_sea),
        "unit": given.unit.fillna("main") if "unit" in given else "main",
        "length_km": length,
        "width_m": filled("width_m", _WIDTH_FACTOR * np.sqrt(catchment), f"{_WIDTH_FACTOR}·√catchment_km2"),
        "catchment_km2": catchment,
        "sea_distance_km": np.where(reaches_sea, sea_distance, np.nan),
        "source_distance_km": forest.over_upstream(parent, sea_distance + length, np.maximum) - sea_distance,
    }
    others = given.drop(columns=[*derived, "geometry"], errors="ignore")
    return gpd.GeoDataFrame(pd.DataFrame(derived).join(others), geometry=gpd.GeoSeries(lines, crs=given.crs))
