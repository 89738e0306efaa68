"""What the report's map draws, packed so that the page stays small and quick for any size of network."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.ids import as_text, find
from tabasco.report import legends
from tabasco.report.language import Language
from tabasco.report.legends import ALIASES, DOUBT, Legend, density_legend, least_drawn, line_widths
from tabasco.report.rendering import encoded

EelsByYear = Callable[[np.ndarray, Sequence[int]], np.ndarray]
"""Takes the rows of some reaches, and years. Gives their eels, by year and reach."""

_MOST_BYTES = 22_000_000
"""With its pictures, the report then stays under 25 MB."""
_MOST_POINTS = 500_000
_MOST_OBSTACLES = 20_000
_SHOWN = ["density_100m2", "density_100m2_no_obstacles", "density_lower", "density_upper"]
_SHOWN += ["eels", "sea_distance_km", "obstacles_downstream"]
_STEPS_PER_LOG = 1500
_LEAST_LOG = -30


def _packed(values: Any, kind: str = "<f4") -> str:
    return encoded(np.asarray(values, kind).tobytes())


def _in_two_bytes(density: np.ndarray) -> str:
    """code = 1500 × (ln density + 30), which keeps a density to 0.04%. The code 0 stands for no eels."""
    log_density = np.log(np.maximum(np.nan_to_num(density), np.exp(_LEAST_LOG)))
    return _packed(np.minimum(np.rint(_STEPS_PER_LOG * (log_density - _LEAST_LOG)), 2**16 - 1), "<u2")


def _named(names: pd.Series) -> dict[str, Any]:
    """Each name once, and for each row its place among those. The place 0 is for no name."""
    places, distinct = pd.factorize(as_text(names))
    size = 2 if len(distinct) < 2**16 - 1 else 4
    return {"names": ["", *distinct], "size": size, "places": _packed(places + 1, f"<u{size}")}


def _simplified(lines: np.ndarray, side_m: float) -> np.ndarray:
    tolerance = side_m / 1e5
    while shapely.get_num_coordinates(lines).sum() > max(_MOST_POINTS, 2.5 * len(lines)):
        lines = shapely.simplify(lines, tolerance, preserve_topology=False)
        tolerance = 3 * tolerance
    return lines


def _key(legend: Legend, language: Language) -> dict[str, Any]:
    return legend._asdict() | {"title": language(legend.title), "labels": legend.labels_in(language)}


def _evenly(years: Sequence[int], most: int) -> list[int]:
    places = np.linspace(0, len(years) - 1, min(max(most, 0), len(years)))
    return [years[place] for place in np.rint(places).astype(int)]


def _of_one_year(layers: dict[str, gpd.GeoDataFrame], rows: np.ndarray, language: Language) -> dict[str, Any]:
    reaches = layers["reaches"]
    legend = density_legend(reaches.density_100m2)
    reaches = reaches.iloc[rows]
    west, south, east, north = reaches.total_bounds
    lines = _simplified(reaches.geometry.to_numpy(), max(east - west, north - south))
    obstacles = layers["obstacles"]
    obstacles = obstacles[(find(obstacles.reach_id, reaches.reach_id) >= 0) & (obstacles.count_coordinates() == 1)]
    obstacles = obstacles.sort_values("blocked", ascending=False, kind="stable").head(_MOST_OBSTACLES)

    def on_page(shapes: Any) -> str:
        return _packed((shapely.get_coordinates(shapes) - [west, north]) * [1, -1])

    def names(frame: pd.DataFrame, column: str) -> dict[str, Any]:
        return _named(frame[column] if column in frame else pd.Series(None, frame.index, "str"))

    return {
        "size": [east - west, north - south],
        "points": on_page(lines),
        "starts": _packed(np.append(0, np.cumsum(shapely.get_num_coordinates(lines))), "<u4"),
        "widths": _packed(line_widths(reaches.width_m) * (18 if len(lines) < 10_000 else 9), "u1"),
        "ids": as_text(reaches.reach_id).tolist(),
        "units": names(reaches, "unit"),
        "rivers": names(reaches, "river_name"),
        "values": {name: _packed(reaches[name]) for name in _SHOWN},
        "order": _SHOWN,
        "labels": {name: language(ALIASES[name]) for name in ("reach_id", "river_name", "unit", *_SHOWN)},
        "has_intervals": bool(reaches.density_lower.notna().any()),
        "surveys": on_page(layers["surveys"].geometry.drop_duplicates()),
        "obstacles": {
            "ids": as_text(obstacles.obstacle_id).tolist(),
            "names": names(obstacles, "name"),
            "points": on_page(obstacles.geometry),
        },
        "legends": {"density": _key(legend, language), "doubt": _key(DOUBT, language)},
        "code": [_STEPS_PER_LOG, _LEAST_LOG],
    }


def map_data(
    layers: dict[str, gpd.GeoDataFrame], year: int, years: Sequence[int], eels_by_year: EelsByYear, language: Language
) -> dict[str, Any]:
    """`layers` are those of `year`. The densities of as many other `years` are added as there is room for."""
    reaches = layers["reaches"]
    for share in (1, 1 / 2, 1 / 4):  # very long ids and names leave room for fewer reaches
        least_km2 = least_drawn(reaches.catchment_km2, int(share * legends.MOST_DRAWN))
        rows = np.flatnonzero(~(reaches.catchment_km2 <= least_km2))
        data = _of_one_year(layers, rows, language) | {"year": year, "least_km2": max(least_km2, 0)}
        if (spare_bytes := _MOST_BYTES - len(json.dumps(data))) >= 0:
            break
    bytes_a_year = 2 * len(rows) * 4 / 3
    others = _evenly([each for each in years if each != year], int(spare_bytes / bytes_a_year))
    hundreds_m2 = (10 * reaches.length_km * reaches.width_m).where(reaches.length_km > 0).to_numpy()[rows]
    densities = eels_by_year(rows, others) / hundreds_m2 if others else []
    return data | {"years": {each: _in_two_bytes(own) for each, own in zip(others, densities, strict=True)}}
