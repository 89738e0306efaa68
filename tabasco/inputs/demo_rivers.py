"""Made-up rivers and weirs for the demo: a straight coast in the west, with six branching basins."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.network import forest

_CELL_M = 2500.0
_CELLS_INLAND = 36
_CELLS_ALONG_COAST = 56
_MOUTHS = (4, 14, 21, 33, 44, 52)  # cells along the coast, from the south
_CORNER_M = (400_000, 6_400_000)  # in Lambert-93


def _grow(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each reach, and the reach that it flows into: −1 at the sea."""
    cells = [(0, mouth) for mouth in _MOUTHS]
    downstream = [-1 for _ in cells]
    taken = set(cells)
    growing = list(range(len(cells)))
    while growing:
        tip = growing[rng.integers(len(growing))]
        x, y = cells[tip]
        around = [(x + 1, y), (x + 1, y), (x, y + 1), (x, y - 1)]  # inland is twice as likely as either side
        free = [cell for cell in around if _is_on_land(*cell) and cell not in taken]
        if free:
            chosen = free[rng.integers(len(free))]
            growing.append(len(cells))
            cells.append(chosen)
            downstream.append(tip)
            taken.add(chosen)
        else:
            growing.remove(tip)
    return np.array(cells), np.array(downstream)


def _is_on_land(x: int, y: int) -> bool:
    return 0 < x < _CELLS_INLAND and 0 <= y < _CELLS_ALONG_COAST


def make_rivers(rng: np.random.Generator) -> gpd.GeoDataFrame:
    """Rivers grow inland from their mouths over a grid, one random cell at a time, until they fill it.

    A reach drains its own cell and all those above it, and width_m = 0.7 × √catchment_km2.
    """
    cells, downstream = _grow(rng)
    off_centre = rng.uniform(-0.33, 0.33, cells.shape)
    top = (cells + off_centre) * _CELL_M + _CORNER_M
    is_mouth = downstream < 0
    bottom = np.where(is_mouth[:, None], top - [_CELL_M, 0], top[downstream])
    bend = (top + bottom) / 2 + rng.normal(0, _CELL_M / 14, top.shape)
    lines = shapely.linestrings(np.stack([top, bend, bottom], axis=1))

    cell_km2 = (_CELL_M / 1000) ** 2
    catchment_km2 = forest.over_upstream(downstream, np.full(len(cells), cell_km2))
    is_southern = forest.roots(downstream) < len(_MOUTHS) // 2
    columns = {
        "reach_id": np.arange(len(cells)) + 1,
        "downstream_id": pd.Series(downstream + 1, dtype="Int64").mask(is_mouth),
        "width_m": (0.7 * np.sqrt(catchment_km2)).round(2),
        "catchment_km2": catchment_km2,
        "unit": np.where(is_southern, "South", "North"),
    }
    return gpd.GeoDataFrame(columns, geometry=lines, crs=2154)


def make_weirs(rivers: gpd.GeoDataFrame, rng: np.random.Generator, count: int = 150) -> pd.DataFrame:
    """Weirs at random places. A reach's chance of each one is in proportion to its width."""
    reach = rng.choice(len(rivers), count, p=rivers.width_m / rivers.width_m.sum())
    along = rng.uniform(0.1, 0.9, count)
    places = shapely.line_interpolate_point(rivers.geometry.to_numpy()[reach], along, normalized=True)
    x, y = shapely.get_coordinates(places).round().T
    return pd.DataFrame({"obstacle_id": [f"W{i + 1}" for i in range(count)], "type": "weir", "x": x, "y": y})


def survey_sheet(surveys: gpd.GeoDataFrame) -> pd.DataFrame:
    """Simulated surveys as a field team would hand them in: with coordinates to 10 cm, and no reach."""
    sheet = surveys[["operation_id", "site_id", "year", "area_m2", "count"]]
    return sheet.assign(x=surveys.geometry.x.round(1), y=surveys.geometry.y.round(1))
